"""The last steps of a search again, on simulated signals, where a table's error could matter."""

import numpy as np

from ...physics.axes import B1, DF
from ...physics.model import Match, SignalModel, Voxels
from ...physics.tabulated import ProjectedVoxels, Tabulated
from ...simd.types import Flags, Floats, Indices
from ..grid import Grid
from ..objective import Found, Objective, Search
from ..quadratic import promising_neighbours

_OF_NOISE = 0.1  # of an SD: a shift of the estimate that does not matter
_OF_NOISE_IF_COSTLY = 0.25  # the same, for a sum across the slice, which itself errs by as much
_OF_STEP = 0.05  # of a step of the grid, likewise
_WITH_B1 = 1e-4  # of the signal: a shift of about 0.1%, which a searched B1 may keep
_LEFT = 0.1  # of a table's shift, once its error at the point is allowed for
_HARMLESS = 3e-3  # an error that lowers CC by under 5e-6
_COARSE = 0.011  # a step of T1 or T2, as a share of it, past which the curvature may mislead
_ROUNDS, _CANDIDATES = 24, 4
_AT_ONCE = 64  # voxels, so that a cancelled fit soon notices


class Finished:
    """A ``search`` of a table, whose answers are those of the exact model wherever that shows."""

    def __init__(self, search: Search, model: Tabulated, grid: Grid) -> None:
        self.search, self.model, self.grid = search, model, grid
        self._of_noise = _OF_NOISE_IF_COSTLY if model.costly else _OF_NOISE
        self._harmless = max(model.negligible[0], _HARMLESS)
        self._negligible = max(model.negligible[1], _WITH_B1 if B1 in grid.axes else 0)

    def __call__(self, objective: Objective) -> Found:
        found, voxels = self.search(objective), objective.voxels
        assert found.match is not None and isinstance(voxels, ProjectedVoxels)
        rows = np.flatnonzero(self._in_doubt(found.indices, found.match))
        if self.model.costly and self.model.errors and not self.model.space.magnitude and len(rows):
            # One simulated signal gives the table's error at a point, and nearly that around it.
            for some in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE)):
                points = objective.complete(some, self.grid.points(found.indices[some]))
                mended = self.model.compensated(voxels[some], points, found.match.scale[some])
                part = _part(objective, some, self.model, mended)
                again = self.search(part)
                assert again.match is not None
                found.indices[some], objective.evaluations[some] = again.indices, part.evaluations
                for field, new in zip(found.match, again.match, strict=True):
                    field[some] = new
            rows = rows[self._in_doubt(found.indices[rows], found.match.take(rows), _LEFT)]
        for start in range(0, len(rows), _AT_ONCE):
            some, exact = rows[start : start + _AT_ONCE], self.model.exact
            simulated = _part(objective, some, exact, exact.load(voxels.stored[some]))
            found.indices[some], match = _polish(simulated, self.grid, found.indices[some])
            match.scale[:] *= simulated.voxels.unit / voxels.unit[some]
            for field, new in zip(found.match, match, strict=True):
                field[some] = new
            objective.evaluations[some] = simulated.evaluations
        return found

    def _in_doubt(self, indices: Indices, match: Match, share: float = 1.0) -> Flags:
        """Whether the table's error shows in CC, or a ``share`` of it shifts a voxel against both
        noise and grid."""
        errors = self.model.errors
        if errors is None:
            return np.ones(len(indices), bool)
        score = np.clip(match.score, 1e-30, 1)
        noise = np.sqrt((1 - score) / score / (2 * self.model.space.samples))  # in each value
        least = noise.min()
        if (
            errors.whole.max() < max(least, self._harmless)
            and errors.shift.max() < self._of_noise * least
        ):
            return np.zeros(len(indices), bool)
        points = self.grid.points(indices)
        whole, shift = errors.at(points)
        shift = share * shift
        doubt = shift > np.maximum(self._of_noise * noise, self._negligible)
        if doubt.any():
            stiffness = np.abs(match.curvature.diagonal(axis1=1, axis2=2)) / score[:, None]
            change = (_steps(self.grid, points) * np.sqrt(stiffness))[:, self.grid.last > 0]
            doubt &= shift > _OF_STEP * change.min(axis=1, initial=1)
        return doubt | (whole > np.maximum(noise, self._harmless))


def _part(objective: Objective, rows: Indices, model: SignalModel, voxels: Voxels) -> Objective:
    """The objective of some rows, as these voxels of another model."""
    part = objective.under(model)
    part.voxels, part.b1, part.evaluations = voxels, objective.b1[rows], objective.evaluations[rows]
    part.known_df = None if objective.known_df is None else objective.known_df[rows]
    return part


def _steps(grid: Grid, points: Floats) -> Floats:
    """The grid's steps in (log T1, log T2, df, B1), zero along an axis of one value."""
    steps = np.tile(grid.step * (grid.last > 0), (len(points), 1))
    steps[:, :DF] /= points[:, :DF]
    return steps


def _polish(objective: Objective, grid: Grid, indices: Indices) -> tuple[Indices, Match]:
    """Move each voxel to the best of the points that its curvature suggests, until none is better.

    After a short last move, the derivatives are those of the point before.
    """
    moving = np.arange(len(indices))
    match, reach = objective.match(moving, grid.points(indices)), np.full(len(indices), 0.5)
    for _ in range(_ROUNDS):
        here, steps = match.take(moving), _steps(grid, grid.points(indices[moving]))
        noise = np.sqrt(
            np.abs(1 - here.score) / (here.score + 1e-30) / objective.model.space.samples
        )
        doubt = np.minimum(0.05 + 8 * noise + 3 * steps.max(axis=1), 0.7)
        # On a coarse grid, and at the kinks of magnitudes, the curvature may mislead.
        rough = (steps.max(axis=1) > _COARSE) | objective.model.space.magnitude
        origins, trials = _trials(grid, indices[moving], steps, here, reach[moving], doubt, rough)
        there = objective.rate(moving[origins], grid.points(trials))
        order = np.lexsort((-there.score, origins))
        best = order[np.diff(origins[order], prepend=-1) != 0]
        origins, trials, there = origins[best], trials[best], there.take(best)

        rows, strides = moving[origins], np.abs(trials - indices[moving[origins]])
        gain, far = there.score - match.score[rows], doubt[origins] * strides.max(axis=1) > 0.4
        better = gain > 1e-14
        reach[rows[~better]] = (strides * steps[origins]).max(axis=1)[~better] / 4
        indices[rows[better]] = trials[better]
        match.score[rows[better]], match.scale[rows[better]] = (
            there.score[better],
            there.scale[better],
        )
        again = better & (far | rough[origins] | (gain > 1e-6 * there.score))
        moving, anew = rows[again | (far & (strides.max(axis=1) > 1))], rows[again]
        if not len(moving):
            break
        slopes = objective.match(anew, grid.points(indices[anew]))
        match.gradient[anew], match.curvature[anew] = slopes.gradient, slopes.curvature
    return indices, match


def _trials(
    grid: Grid,
    indices: Indices,
    steps: Floats,
    here: Match,
    reach: Floats,
    doubt: Floats,
    rough: Flags,
) -> tuple[Indices, Indices]:
    """The rows and indices of points within ``reach`` that may be better, or adjoin a rough row."""
    strides = np.ceil(np.minimum(reach[:, None] / (steps + 1e-300), grid.last)).astype(np.int64)
    first, last = np.maximum(indices - strides, 0), np.minimum(indices + strides, grid.last)
    origins, trials, *_ = promising_neighbours(
        indices, first, last, steps, here.gradient, here.curvature, doubt, _CANDIDATES
    )
    free = grid.last > 0
    around = np.indices(tuple(np.where(free, 3, 1))).reshape(len(free), -1).T - free
    around = around[around.any(axis=1)]
    neighbours = np.clip(indices[rough][:, None] + around, 0, grid.last).reshape(-1, len(free))
    return np.append(origins, np.flatnonzero(rough).repeat(len(around))), np.vstack(
        [trials, neighbours]
    )
