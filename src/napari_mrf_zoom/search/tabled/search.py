"""The search of a table, for a block of voxels."""

import numpy as np

from ...matching.parameters import to_positions
from ...matching.score import Match
from ...matching.table.model import TableModel
from ...matching.table.reading import Reader
from ...physics.axes import B1, DF, T1, T2
from ...simd.types import Floats, Indices
from .. import tuning
from ..grid import Grid
from ..objective import Found, Objective
from .lattice import InitialGuesses
from .newton import (
    CURVATURE,
    GRADIENT,
    INDEX,
    LOOKS,
    MOST_CUTS,
    RESULTS,
    SCALE,
    SCORE,
    GridAxes,
    Searches,
    Workspace,
    best_points,
)
from .score import SUMS


class TableSearch:
    """Takes each voxel from a lattice to its best grid point, all in one kernel."""

    def __init__(self, model: TableModel, grid: Grid) -> None:
        self.model, self.grid, searches_b1 = model, grid, B1 in grid.axes
        self._guesses = InitialGuesses(model, searches_b1)
        rows = [(grid.low, 0), (grid.step, 1), (grid.last, 0)]
        low, step, last = (
            (float(row[T1]), float(row[T2]), float(row[B1] if searches_b1 else fixed))
            for row, fixed in rows
        )
        self._grid = GridAxes(low, step, last, searches_b1)

    def __call__(self, objective: Objective) -> Found:
        n, axes = len(objective), self.grid.axes
        starts = np.full((0 if objective.start is None else n, 7), np.nan)
        if objective.start is not None:
            starts[:, :3], starts[:, 3] = to_positions(objective.start)[:, [T1, T2, B1]], -1
        out = self._run(objective, np.arange(n), starts)
        if self._grid.searches_b1 and objective.start is None:
            self._cross_ripples(objective, out)
        indices, gradient = np.zeros((n, len(axes)), np.int64), np.zeros((n, len(axes)))
        curvature, searched = np.zeros((n, len(axes), len(axes))), (T1, T2, *axes[B1:])
        for j, axis in enumerate(searched):
            indices[:, axis], gradient[:, axis] = out[INDEX + j], out[GRADIENT + j]
            for k, other in enumerate(searched[: j + 1]):
                element = out[CURVATURE + j * (j + 1) // 2 + k]
                curvature[:, axis, other] = curvature[:, other, axis] = element
        scale = (out[SCALE] + 1j * out[SCALE + 1]) * np.sqrt(objective.voxels.energy)
        return Found(indices, Match(out[SCORE], scale, gradient, curvature))

    def _run(self, objective: Objective, rows: Indices, starts: Floats) -> Floats:
        """The kernel's results, (results, searches)."""
        objective.check_stop()
        table, lattice = self.model.interpolant, self._guesses.lattice
        known = np.zeros((len(objective), 2))
        known[:, 0] = 0 if objective.known_df is None else objective.known_df
        known[:, 1] = objective.b1
        # Voxels of like B1 read the same knots, which is worth a sort if those overflow the cache.
        order = np.argsort(known[rows, 1]) if table.singles.size > 5e5 else np.arange(len(rows))
        data, energy = objective.voxels.data, objective.voxels.energy
        voxels = Searches(data, energy, known, self._guesses.nearest(known), rows, order, starts)
        work = Workspace(
            Reader.of(table),
            np.empty(2 * table.length),
            np.zeros(SUMS),
            np.zeros(4 * lattice.atoms.shape[2], np.float32),
            np.empty(lattice.atoms.shape[2], np.intp),
            np.empty(9 * (MOST_CUTS + 2)),
        )
        out = np.empty((RESULTS, len(rows)))
        best_points(table, self.model.planar, lattice, self._grid, voxels, work, out)
        objective.evaluations += np.bincount(rows, out[LOOKS], len(objective)).astype(np.int64)
        return out

    def _cross_ripples(self, objective: Objective, out: Floats) -> None:
        """Long T2 puts ripples on the ridge between T2 and B1. Climb those next to the winner."""
        low, step = np.array(self._grid.low), np.array(self._grid.step)
        rows, across = np.arange(len(objective)), np.array(tuning.B1_RESTARTS)
        for _ in range(tuning.B1_ROUNDS):
            places = low + step * out[INDEX : INDEX + 3, rows].T
            places[:, :DF] = np.log(places[:, :DF])
            rippled = self._guesses.ripple(places[:, :DF]) > tuning.B1_RIPPLE
            rows, places = rows[rippled], places[rippled]
            if not len(rows):
                return
            h00, h01, h11, h02, h12, _ = out[CURVATURE:, rows]
            minor = np.maximum(h00 * h11 - h01**2, 1e-30)
            ridge = np.column_stack([h01 * h12 - h11 * h02, h01 * h02 - h00 * h12, minor])
            ridge = np.clip(ridge / minor[:, None], -5, 5)
            starts = np.empty((len(rows), len(across), 7))
            starts[..., :3] = places[:, None] + across[:, None] * ridge[:, None]
            starts[..., 3], starts[..., 4:] = out[SCORE, rows, None] + 1e-9, places[:, None]
            tried = self._run(objective, rows.repeat(len(across)), starts.reshape(-1, 7))
            tried = tried.reshape(RESULTS, len(rows), -1)
            tried = tried[:, np.arange(len(rows)), tried[SCORE].argmax(axis=1)]
            better = tried[SCORE] > starts[:, 0, 3]
            rows = rows[better]
            out[:, rows] = tried[:, better]
