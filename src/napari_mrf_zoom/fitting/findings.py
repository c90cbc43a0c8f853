"""What a fit cannot determine with its options, and what is amiss in its maps."""

import numpy as np

from ..maps import Maps, Status
from ..notes import Caution
from ..physics import Schedule, model_of
from ..physics.axes import DF
from ..physics.residuals import used_frames
from ..search import PaperZoom
from .solver import Problem


def of_options(problem: Problem) -> list[str]:
    notes, space, grid = list[str](), problem.space, problem.grid
    period, _ = problem.df_symmetry
    if period is not None and grid.high[DF] - grid.low[DF] >= period:
        notes.append(
            f"With this schedule df repeats exactly every {period:.6g} Hz. The value nearest "
            "zero was returned, and flagged as ambiguous where the range holds another."
        )
    if isinstance(problem.method, PaperZoom) and grid.last[DF]:
        notes.append(
            Caution(
                "The published recipe often settles on a wrong lobe of df, and so on a wrong T1 "
                "and T2, unless ω is about 1 Hz. Check the error map, or use the method 'zoom'."
            )
        )
    used = used_frames(space)
    if (used - 1) * (1 if space.real else 2) <= np.count_nonzero(grid.last):
        notes.append(
            Caution(
                f"{used} values in a voxel are too few: many grid points fit them exactly. "
                "Give more frames or coefficients, or fix a parameter."
            )
        )
    return notes


def of_unknown_df(schedule: Schedule) -> list[str]:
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
