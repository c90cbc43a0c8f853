"""The default search: df from a small dictionary, then Gauss-Newton and ZOOM to the grid point.

The dictionary foretells each peak's score, and how wrong that may be. So effort goes where peaks
are close for the noise: the highest is climbed first, and then only those that may still beat it.
docs/search.md gives the reasons.
"""

import numpy as np

from ..matching.model import SignalModel
from ..matching.parameters import to_positions
from ..physics.axes import DF, T1, T2
from ..simd.types import Flags, Floats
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
            best.climb_from(rows, positions, np.full(len(rows), self.omega / tuning.NODES_PER_LOBE))
        elif self.dictionary is None:
            climb_from_anchors(best, objective, self.grid)
        else:
            starts = self.dictionary.starts(objective, best.ambiguity)
            self._climb_from_dictionary(best, starts, objective.model)
        return best.result(finish_by_zoom=self.thorough)

    def _climb_from_dictionary(self, best: BestFit, starts: Floats, model: SignalModel) -> None:
        dense = model.size < tuning.SHORT
        _climb_in_rounds(best, starts, tuning.ROUNDS[: 3 if dense or not self.thorough else None])
        if self.thorough:
            # The dense atoms of short vectors rank ripples well, unless a fit is all but exact.
            allowed = best.reached > (1 - tuning.DENSE_ERROR if dense else tuning.MOSTLY_NOISE)
            compare_ripples(best, self.grid, self.omega, starts, allowed)


def _climb_in_rounds(best: BestFit, starts: Floats, rounds: tuple[int, ...]) -> None:
    """The likeliest starts go first, so that what they reach rules out most of the others."""
    for count in rounds:
        rows, position = starts[:, ROW].astype(np.intp), starts[:, POSITION:]
        promising = starts[:, UPPER_BOUND] >= best.needed(rows, position[:, DF])
        if count == tuning.ROUNDS[-1]:
            promising &= best.reached[rows] > tuning.MOSTLY_NOISE
        starts = starts[promising & ~_on_known_peak(starts, best.peak[rows])]
        if not len(starts):
            return
        if count == 1:
            chosen = best_of_each(starts[:, ROW].astype(np.intp), starts[:, SCORE].copy())
        else:
            order = np.lexsort((-starts[:, SCORE], starts[:, ROW]))
            rank = np.arange(len(order)) - np.searchsorted(starts[order, ROW], starts[order, ROW])
            chosen = order[rank < count]
        now, starts = starts[chosen], np.delete(starts, chosen, axis=0)
        rows, pinned = now[:, ROW].astype(np.intp), now[:, PINNED] > 0
        best.climb_from(rows, now[:, POSITION:], 2 * now[:, SPACING], pinned)


def _on_known_peak(starts: Floats, peak: Floats) -> Flags:
    """Whether a start is its voxel's best peak as another band of T2 sees it."""
    away = peak - starts[:, POSITION:]
    same_df = np.abs(away[:, DF]) < np.where(starts[:, PINNED], 0.5, 0.9) * starts[:, SPACING]
    lies_there = starts[:, BEYOND_BAND] * away[:, T2] > 0
    return same_df & (
        lies_there | (np.maximum(np.abs(away[:, T1]), np.abs(away[:, T2])) < tuning.SAME_TISSUE)
    )
