"""The features of a fit that decide which kernels it needs. ``simd.kernels`` lists those."""

import numpy as np

from ..physics import model_of
from ..physics.axes import B1, DF
from ..physics.fisp import Fisp
from ..search import PaperZoom
from ..search.dictionary import shared_rank
from ..simd.compiling import compile_in_background
from .blocks import thread_count
from .settings import FitSettings

#: Those of the paper's own kind of scan.
USUAL = {"bssfp", "zoom", "df", "hard_pulses", "fixed_b1"}


def features(settings: FitSettings) -> set[str]:
    schedule, is_fisp = settings.schedule, model_of(settings.schedule) is Fisp
    shaped, finite = schedule.rf_pulse is not None, np.any(schedule.rf_duration_ms)
    profile, ideal = shaped and not schedule.slab, is_fisp and Fisp.is_ideal(schedule)
    magnitude, varied_b1 = settings.values == "magnitude", settings.b1_span[0] < settings.b1_span[1]
    is_table = is_fisp and settings.method == "zoom" and not magnitude
    holds = {
        schedule.sequence: True,
        # The pulses
        "hard_pulses": not shaped and not finite,
        "finite_pulses": not shaped and finite,
        "profile": profile,
        "slab": shaped and schedule.slab,
        "waveforms": schedule.preparations,
        "ideal": ideal,
        "sub_slices": profile,
        "one_sub_slice": not profile and not ideal,
        # The parameters
        "df": settings.grid.last[DF],
        "b1": B1 in settings.grid.axes,
        "fixed_b1": B1 not in settings.grid.axes,
        "varied_b1": varied_b1,
        "one_b1": not varied_b1,
        # The frames
        "magnitude": magnitude,
        "weights": settings.weights is not None or settings.automatic_weights,
        "mixed_frames": settings.basis is not None or settings.smoothing > 1 or settings.windows,
        "plain_frames": settings.basis is None and settings.smoothing <= 1,
        # The search
        "table": is_table,
        "zoom": settings.method == "zoom" and not is_table,
        "shared_basis": shared_rank(settings.space, settings.searched, settings.omega),
        "paper": isinstance(settings.method, PaperZoom),
        "exhaustive": settings.method == "exhaustive",
    }
    return {name for name, value in holds.items() if value}


def compile_ahead() -> None:
    """Start compiling every kind of fit, the usual one first, and return at once.

    One core is left for the user. A fit that then has to wait takes it too.
    """
    compile_in_background(USUAL, max(thread_count(None) - 1, 1))
