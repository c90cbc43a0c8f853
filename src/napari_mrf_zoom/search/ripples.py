"""Where CC is nearly flat along df, its ripples are too alike for the dictionary to rank.

Smooth trains of flips do that. The ripples are then compared at the T1 and T2 of the best peak so
far, where one Gauss-Newton step each tells their heights, and the high ones are climbed.
"""

import numpy as np

from ..physics.axes import DF, T1, T2
from ..simd.types import Flags, Floats, Indices
from . import tuning
from .best_fit import BestFit
from .grid import Grid
from .starts import POSITION, ROW, UPPER_BOUND

_MOST_STEPS = 1500
_EXACT = 1 - 1e-9


def compare_ripples(
    best: BestFit, grid: Grid, omega: float, starts: Floats, allowed: Flags
) -> None:
    """Compare those of the ``allowed`` voxels that need it. ``starts`` is all the dictionary's."""
    rows = starts[:, ROW].astype(np.intp)
    share = starts[:, UPPER_BOUND] / best.reached[rows]
    crowded = np.bincount(rows[share >= 1], minlength=len(best.peak)) >= tuning.CROWD
    crowded &= allowed & (best.reached > tuning.CROWD_SCORE)
    rows, df = rows[share >= tuning.NEAR_BEST], starts[share >= tuning.NEAR_BEST, POSITION + DF]
    flat = best.df_curvature * _step(best, grid, omega) ** 2 < tuning.FLAT * best.reached
    has_ripples = (
        tuning.RIPPLE_HZ_MS / np.exp(best.peak[:, T2]) < omega / tuning.RIPPLE_STEPS_PER_LOBE
    )
    due = crowded | (allowed & ((flat & has_ripples) | best.has_kinks))
    for _ in range(tuning.RIPPLE_ROUNDS):
        due &= best.reached < _EXACT
        if not due.any():
            break
        before = best.peak.copy()
        _climb_crests(best, grid, _step(best, grid, omega), rows[due[rows]], df[due[rows]])
        due &= np.abs(best.peak[:, T2] - before[:, T2]) > tuning.RIPPLE_T2_CHANGE
    rows = np.flatnonzero(crowded & (best.reached < _EXACT)).repeat(2)
    positions = best.peak[rows]
    positions[:, T1] += tuning.CROWD_T1_STEP * np.resize([-1, 1], len(rows))
    best.climb_from(rows, positions, _step(best, grid, omega)[rows])


def _step(best: BestFit, grid: Grid, omega: float) -> Floats:
    """For each voxel, a whole number of grid steps that meets each ripple two or three times."""
    wanted = tuning.RIPPLE_HZ_MS / np.exp(best.peak[:, T2])
    wanted = np.minimum(wanted, omega / tuning.RIPPLE_STEPS_PER_LOBE)
    wanted /= 1 + best.has_kinks
    return np.maximum(np.floor(wanted / grid.step[DF]), 1) * grid.step[DF]


def _climb_crests(best: BestFit, grid: Grid, step: Floats, rows: Indices, df: Floats) -> None:
    rows, df = np.r_[rows, np.unique(rows)], np.r_[df, best.peak[np.unique(rows), DF]]
    centre = grid.points(grid.nearest(best.peak[:, DF, None]))[:, DF]
    multiples = np.rint((df - centre[rows]) / step[rows]).astype(np.intp)
    multiples = np.clip(
        multiples[:, None] + np.arange(-tuning.RIPPLE_REACH, tuning.RIPPLE_REACH + 1),
        -_MOST_STEPS,
        _MOST_STEPS,
    )
    width = 2 * _MOST_STEPS + 2  # so that no voxel's last step adjoins the next one's first
    keys = np.unique(rows[:, None] * width + multiples + _MOST_STEPS)
    rows, positions = keys // width, best.peak[keys // width]
    positions[:, DF] = centre[rows] + (keys % width - _MOST_STEPS) * step[rows]

    ground = best.one_step(rows, positions)
    gap, rise = np.diff(keys) > 1, np.diff(ground.score)
    crest = np.r_[True, gap | (rise >= 0)] & np.r_[gap | (rise <= 0), True]
    pinned, reached = step[rows] == grid.step[DF], best.reached[rows]
    shortfall = tuning.CREST * (crest & ~pinned)
    worth = (ground.score > reached * (1 - shortfall)) & (pinned | (keys % width != _MOST_STEPS))
    best.climb_from(rows[worth], ground.position[worth], step[rows[worth]], pinned[worth])
