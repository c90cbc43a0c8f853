"""The default search: df from a small dictionary, then Gauss-Newton and ZOOM to the grid point.

The dictionary foretells each peak's score, and how wrong that may be. So effort goes where peaks
are close for the noise: the highest is climbed first, and then only those that may still beat it.
docs/search.md gives the reasons.
"""

import numpy as np

from ..matching.model import SignalModel
from ..matching.parameters import to_positions
from ..physics.axes import DF, T1, T2
from ..simd.types import Flags, Floats, Indices
from . import tuning
from .anchors import climb_from_anchors
from .best_fit import BestFit
from .dictionary import Dictionary
from .grid import Grid
from .objective import Found, Objective
from .ripples import compare_ripples
from .survey import BEYOND_BAND, PINNED, POSITION, ROW, SCORE, SPACING, UPPER_BOUND
from .walkers import best_of_each


class Zoom:
    """Without ``thorough`` it may miss, but is good enough to compare schedules."""

    def __init__(self, model: SignalModel, grid: Grid, omega: float, thorough: bool = True) -> None:
        # Lobes are no nearer than a grid step, and an ω far too small must not exhaust the memory.
        omega = max(omega, grid.step[DF], (grid.high[DF] - grid.low[DF]) / 1000)
        self.grid, self.omega, self.thorough = grid, omega, thorough
        self.dictionary = (
            Dictionary(model, grid, omega, whole_only=not thorough) if grid.last[DF] else None
        )

    def __call__(self, objective: Objective) -> Found:
        best = BestFit(objective, self.grid, self.omega)
        if objective.start is not None:
            positions = to_positions(objective.start[:, : len(self.grid.axes)])
            rows = np.arange(len(objective))
            best.climb_from(rows, positions, np.full(len(rows), tuning.WARM_REACH * self.omega))
        elif self.dictionary is None:
            climb_from_anchors(best, objective, self.grid)
        else:
            starts = self.dictionary.starts(objective, best.ambiguity)
            self._climb_from_dictionary(best, starts, objective.model)
        return best.result(finish_by_zoom=self.thorough)

    def _climb_from_dictionary(self, best: BestFit, starts: Floats, model: SignalModel) -> None:
        dense = model.size < tuning.SHORT
        rounds = tuning.ROUNDS if self.thorough and not dense else tuning.ROUNDS[:-1]
        _climb_in_rounds(best, starts, rounds)
        if self.thorough:
            # The dense atoms of short vectors rank ripples well, unless a fit is all but exact.
            allowed = best.reached > (1 - tuning.DENSE_ERROR if dense else tuning.MOSTLY_NOISE)
            compare_ripples(best, self.grid, self.omega, starts, allowed)


def _climb_in_rounds(best: BestFit, starts: Floats, rounds: tuple[int, ...]) -> None:
    """The likeliest starts go first, so that what they reach rules out most of the others."""
    every_row = starts[:, ROW].astype(np.intp)
    waiting: Indices = np.arange(len(starts))
    for count in rounds:
        if count == 1:
            chosen = best_of_each(every_row, starts[:, SCORE])
        else:
            waiting = _promising(best, starts, every_row, waiting, count == tuning.ROUNDS[-1])
            rows = every_row[waiting]
            order = np.lexsort((-starts[waiting, SCORE], rows))
            rank = np.arange(len(order)) - np.searchsorted(rows[order], rows[order])
            chosen = order[rank < count]
        if not len(chosen):
            return
        now, waiting = starts[waiting[chosen]], np.delete(waiting, chosen)
        rows, pinned = now[:, ROW].astype(np.intp), now[:, PINNED] > 0
        best.climb_from(rows, now[:, POSITION:], 2 * now[:, SPACING], pinned)


def _promising(
    best: BestFit, starts: Floats, rows: Indices, waiting: Indices, is_last: bool
) -> Indices:
    """Those of the ``waiting`` starts that may still matter. ``rows`` are those of all starts."""
    least = best.needed(np.arange(len(best.peak)), np.inf)  # wherever its df lies
    if is_last:
        least[best.reached <= tuning.MOSTLY_NOISE] = np.inf
    waiting = waiting[starts[waiting, UPPER_BOUND] >= least[rows[waiting]]]
    starts, rows = starts[waiting], rows[waiting]
    may_matter = starts[:, UPPER_BOUND] >= best.needed(rows, starts[:, POSITION + DF])
    return waiting[may_matter & ~_on_known_peak(starts, best.peak[rows])]


def _on_known_peak(starts: Floats, peak: Floats) -> Flags:
    """Whether a start is its voxel's best peak as another band of T2 sees it."""
    away = peak - starts[:, POSITION:]
    share = np.where(starts[:, PINNED], tuning.SAME_PINNED_DF, tuning.SAME_DF)
    same_df = np.abs(away[:, DF]) < share * starts[:, SPACING]
    lies_there = starts[:, BEYOND_BAND] * away[:, T2] > 0
    return same_df & (
        lies_there | (np.maximum(np.abs(away[:, T1]), np.abs(away[:, T2])) < tuning.SAME_TISSUE)
    )
