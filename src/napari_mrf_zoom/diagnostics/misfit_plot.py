"""What a plot of the shared residual shows, in a figure and in the widget alike."""

from typing import NamedTuple

import numpy as np

from ..maps import Maps
from ..simd.types import Floats
from ..statistics.misfit import LARGE

CURVE_COLOURS = {"amplitude": "#e0484d", "phase": "#3b9ae1"}
MISFIT_AXIS = "Residual (%)"
_LEAST_REACH = 20.0  # percent, so that a small residual looks small


class MisfitCurves(NamedTuple):
    """``curves`` are in percent of the signal, and lie within ±``reach``."""

    title: str
    curves: dict[str, Floats]
    reach: float


def misfit_plot(maps: Maps) -> MisfitCurves:
    """The plot of maps that have a shared residual."""
    assert maps.shared_residual is not None
    percent = 100 * maps.shared_residual
    curves: dict[str, Floats] = {"amplitude": percent.real}
    if not maps.settings.get("magnitude"):
        curves["phase"] = percent.imag
    verdict = "large" if maps.misfit >= LARGE else f"under the limit of {LARGE:.1%}"
    reach = max(1.1 * float(np.abs(percent).max()), _LEAST_REACH)
    return MisfitCurves(
        f"Shared residual: the misfit is {maps.misfit:.1%}, {verdict}", curves, reach
    )
