"""The initial guesses where df is known or fixed: a lattice of anchors over T1, T2 and B1.

With a map of df or B1, each voxel's anchors have to be simulated for it alone. A coarse lattice
then goes first. It seldom leads to a wrong peak, unless that lies at the edge of a range or hardly
stands out of the noise, so only such voxels get the fine one.
"""

import numpy as np

from ..matching.parameters import to_points, to_positions
from ..physics.axes import B1, DF, T1, T2
from ..simd.types import Flags, Floats, Indices
from . import tuning
from .best_fit import BestFit
from .grid import Grid
from .lattice import cells, unit_signals
from .objective import Objective


def climb_from_anchors(best: BestFit, objective: Objective, grid: Grid) -> None:
    space, rows = objective.model.space, np.arange(len(objective))
    if not (objective.shares_signals or space.magnitude or space.samples < tuning.SHORT):
        _Anchors(grid, tuning.COARSE_ANCHORS).climb(best, objective, rows)
        ends = to_positions(np.array([grid.low, grid.high]))[:, None]
        at_edge = ((np.abs(best.peak - ends) < 1e-3) & (grid.last > 0)).any(axis=(0, 2))
        is_faint = best.reached * space.used < tuning.CLEAR_PEAK * (1 - best.reached)
        rows = np.flatnonzero(at_edge | is_faint)
    if len(rows):
        spacing = tuning.MAGNITUDE_ANCHORS if space.magnitude else tuning.FINE_ANCHORS
        _Anchors(grid, spacing).climb(best, objective, rows)


class _Anchors:
    def __init__(self, grid: Grid, spacing: tuple[float, float, float]) -> None:
        axes = [
            cells(grid, T1, spacing[0]).centres,
            cells(grid, T2, spacing[1]).centres,
            grid.low[DF:B1],
            *([cells(grid, B1, spacing[2]).centres] if B1 in grid.axes else []),
        ]
        self._shape = tuple(map(len, axes))
        lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self._positions: Floats = lattice.reshape(-1, len(axes))

    def climb(self, best: BestFit, objective: Objective, rows: Indices) -> None:
        """From each voxel's best anchor, then from its other peaks."""
        scores = self._score(objective, rows)
        leaders = scores.argmax(axis=1)
        best.climb_from(rows, self._positions[leaders], np.ones(len(rows)))
        rivals = self._peaks(scores) & (
            scores > (1 - tuning.ANCHOR_MARGIN) * best.reached[rows, None]
        )
        rivals[np.arange(len(rows)), leaders] = False
        who, which = rivals.nonzero()
        best.climb_from(rows[who], self._positions[which], np.ones(len(who)))

    def _score(self, objective: Objective, rows: Indices) -> Floats:
        """(voxels, anchors)."""
        points, model, voxels = to_points(self._positions), objective.model, objective.voxels
        if objective.shares_signals:
            atoms = unit_signals(model, objective.complete(np.zeros(len(points), int), points))
            products = voxels.data[rows, : model.size] @ atoms.conj().T
            return np.abs(products) ** 2 / voxels.energy[rows, None]
        each = rows.repeat(len(points)), np.tile(points, (len(rows), 1))
        return objective.scores(*each, np.float32).reshape(len(rows), -1)

    def _peaks(self, scores: Floats) -> Flags:
        """The anchors that no neighbour beats."""
        highest = scores.reshape(len(scores), *self._shape)
        for axis, length in enumerate(self._shape, start=1):
            places = np.arange(length)
            before, after = (highest.take(places + side, axis, mode="clip") for side in (-1, 1))
            highest = np.maximum(highest, np.maximum(before, after))
        return scores >= highest.reshape(scores.shape)
