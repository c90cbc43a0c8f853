"""The default search: df from a small dictionary, then Gauss-Newton and ZOOM to the grid point.

The dictionary foretells each peak's score, and how wrong that may be. So effort goes where peaks
are close for the noise: the highest is climbed first, and then only those that may still beat it.
docs/search.md gives the reasons.
"""

import numpy as np

from ..matching.model import SignalModel
from ..matching.parameters import to_positions
from ..physics.axes import DF
from ..simd.types import Floats
from . import tuning
from .anchors import climb_from_anchors
from .best_fit import BestFit
from .dictionary import Dictionary
from .grid import Grid
from .objective import Found, Objective
from .ripples import compare_ripples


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
        best.climb_in_turn(
            starts, tuning.MOST_CLIMBS if self.thorough and not dense else tuning.FEW_CLIMBS
        )
        if self.thorough:
            # The dense atoms of short vectors rank ripples well, unless a fit is all but exact.
            allowed = best.reached > (1 - tuning.DENSE_ERROR if dense else tuning.MOSTLY_NOISE)
            compare_ripples(best, self.grid, self.omega, starts, allowed)
