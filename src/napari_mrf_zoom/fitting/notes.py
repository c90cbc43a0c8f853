"""What a fit cannot determine with its settings, and what is amiss in its maps."""

import functools

import numpy as np

from ..io.schedules import likely_slips
from ..maps import Maps, Status
from ..notes import Caution
from ..physics import Schedule, model_of
from ..physics.axes import B1, DF
from ..search import PaperZoom
from ..statistics.separability import b1_contrast
from .settings import FitSettings

# A smooth FISP train has 0.1 to 0.2. Blocks of 90° and 0°, or a varied bSSFP, have 0.3 to 2.
_LEAST_B1_CONTRAST = 0.25


def of_settings(settings: FitSettings) -> list[str]:
    notes, space, grid = list[str](), settings.space, settings.grid
    period = settings.df_period
    if period is not None and grid.high[DF] - grid.low[DF] >= period:
        notes.append(
            f"With this schedule df repeats exactly every {period:.6g} Hz. The data cannot "
            "tell those values apart, so the one nearest zero was returned. T1 and T2 are the same "
            "for all of them."
        )
    if isinstance(settings.method, PaperZoom) and grid.last[DF]:
        notes.append(
            Caution(
                "The published recipe often ends on a wrong peak (lobe) of df, which makes T1 and "
                "T2 wrong too, unless ω is about 1 Hz. Check the error map, or use the method "
                "'zoom'."
            )
        )
    used = space.used
    if (used - 1) * (1 if space.real else 2) <= np.count_nonzero(grid.last):
        notes.append(
            Caution(
                f"{used} values in a voxel are too few: many grid points fit them exactly. "
                "Give more frames or coefficients, or fix a parameter."
            )
        )
    return notes + _of_searched_b1(settings)


def _of_searched_b1(settings: FitSettings) -> list[str]:
    free = np.flatnonzero(settings.grid.last).tolist()
    if B1 not in free:
        return []
    contrast = b1_contrast(settings.space, float(np.clip(1, *settings.b1_span)), free[:-1])
    if contrast >= _LEAST_B1_CONTRAST:
        return []
    return [
        Caution(
            "This schedule can hardly tell B1 from T2 and T1: when those are adjusted to "
            f"compensate, a 10% change of B1 changes the signal by only {contrast / 10:.1%}. "
            "Noise or a small error in the model can then make all three far off. Give a "
            "measured B1 map, or use a schedule that encodes B1, such as one that ends in blocks "
            "of 90° and 0° pulses."
        )
    ]


@functools.lru_cache(maxsize=8)
def of_schedule(schedule: Schedule) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The notes for every fit with a schedule, and those for a fit that is given no df."""
    always = *model_of(schedule).cautions(schedule), *likely_slips(schedule)
    return always, tuple(_of_unknown_df(schedule))


def _of_unknown_df(schedule: Schedule) -> list[str]:
    """A note where df is neither searched nor known, and yet shapes the signal."""
    model = model_of(schedule)
    if model.encodes_df or not model.df_matters(schedule):
        return []
    taken = f"{model.label} does not encode df, so it was taken as 0 Hz, but"
    remedy = "Give a df map where the field is far from uniform."
    if np.ptp(schedule.te_ms[schedule.acquired]) > 1e-6:
        return [Caution(f"{taken} TE varies, so df changes the phase of each frame. {remedy}")]
    if schedule.spoiler_turns is None and not schedule.preparations:
        return []  # a TR that varies as usual leaves little of it
    return [f"{taken} with this schedule it has some effect on the signal. {remedy}"]


def of_maps(maps: Maps) -> list[str]:
    notes, fitted = list[str](), np.count_nonzero(np.isfinite(maps.cc))
    if moved := np.count_nonzero(maps.status & Status.MOVED):
        notes.append(
            f"{moved} of {fitted} fitted voxels were moved to their neighbours' lobe of df, and "
            "flagged."
        )
    at_edge = np.count_nonzero(maps.status & Status.AT_EDGE)
    if at_edge > max(fitted / 4, 10):
        notes.append(
            Caution(
                f"{at_edge} of {fitted} fitted voxels ended at the edge of a range, where the "
                "value is a bound and not an estimate. Widen the ranges, mask the background, or "
                "check the schedule."
            )
        )
    return notes
