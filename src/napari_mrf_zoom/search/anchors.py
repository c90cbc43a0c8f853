"""The initial guesses where df is known or fixed: a lattice of anchors over T1, T2 and B1."""

import numpy as np

from ..matching.parameters import to_points
from ..physics.axes import B1, T1, T2
from ..simd.types import Flags, Floats
from . import tuning
from .grid import Grid
from .lattice import cells, unit_signals
from .objective import Objective


class Anchors:
    def __init__(self, grid: Grid, magnitude: bool) -> None:
        axes = [
            cells(
                grid, T1, tuning.ANCHOR_MAGNITUDE_T1_RATIO if magnitude else tuning.ANCHOR_T1_RATIO
            ).centres,
            cells(grid, T2, tuning.ANCHOR_T2_RATIO).centres,
            grid.low[2:3],
            *([cells(grid, B1, tuning.ANCHOR_B1_STEP).centres] if B1 in grid.axes else []),
        ]
        self._shape = tuple(map(len, axes))
        lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self.positions: Floats = lattice.reshape(-1, len(axes))

    def score(self, objective: Objective) -> Floats:
        """(voxels, anchors)."""
        points, n, voxels = to_points(self.positions), len(objective), objective.voxels
        if objective.shares_signals:
            atoms = unit_signals(
                objective.model, objective.complete(np.zeros(len(points), int), points)
            )
            products = voxels.data[:, : objective.model.size] @ atoms.conj().T
            return np.abs(products) ** 2 / voxels.energy[:, None]
        rows = np.repeat(np.arange(n), len(points))
        return objective.scores(rows, np.tile(points, (n, 1)), np.float32).reshape(n, -1)

    def peaks(self, scores: Floats) -> Flags:
        """The anchors that no neighbour beats."""
        highest = scores.reshape(len(scores), *self._shape)
        for axis, length in enumerate(self._shape, start=1):
            places = np.arange(length)
            before, after = (highest.take(places + side, axis, mode="clip") for side in (-1, 1))
            highest = np.maximum(highest, np.maximum(before, after))
        return scores >= highest.reshape(scores.shape)
