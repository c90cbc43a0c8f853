"""The default search of a tabulated model, which docs/tables.md explains.

``lattice`` says where to start, ``newton`` finds the best grid point of the table, and ``finish``
repeats the last steps on simulated signals where the table's error could matter.
"""

import numpy as np

from ...physics.axes import B1, DF
from ...physics.model import Match
from ...physics.table.spline import Reader
from ...physics.tabulated import Tabulated
from ..grid import Grid
from ..objective import Found, Objective
from .finish import Finished
from .lattice import Lattice
from .newton import Axes3, Room, best_points

__all__ = ["Finished", "TableSearch"]


class TableSearch:
    """Takes each voxel from a lattice to its best grid point, all in one kernel."""

    def __init__(self, model: Tabulated, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self._lattice = Lattice.of(model, searches_b1=B1 in grid.axes)
        self._axes = Axes3.of(grid)

    def __call__(self, objective: Objective) -> Found:
        objective.check_stop()
        n, axes, spline = len(objective), len(self.grid.axes), self.model.spline
        known = objective.complete(np.arange(n), np.zeros(B1))[:, DF:].copy()
        indices = np.zeros((n, axes), np.int64)
        match = Match(
            np.zeros(n), np.zeros(n, complex), np.zeros((n, axes)), np.zeros((n, axes, axes))
        )
        best_points(
            spline,
            self._lattice,
            self._axes,
            (objective.voxels.data, objective.voxels.energy, known),
            Room.of(Reader.of(spline), self._lattice),
            (indices, match, objective.evaluations),
        )
        return Found(indices, match)
