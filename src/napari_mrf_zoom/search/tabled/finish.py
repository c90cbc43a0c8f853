"""The last steps of a search again, on simulated signals, where a table's error could matter."""

import numpy as np

from ...matching.parameters import to_positions
from ...matching.score import Match
from ...matching.table.model import ProjectedVoxels, TableModel
from ...physics.axes import B1
from ...simd.types import Axes, Flags, Floats, Indices
from .. import tuning
from ..best_fit import BestFit
from ..grid import Grid
from ..objective import Found, Objective, Search

_AT_ONCE = 64  # voxels, so that a cancelled fit soon notices


class Finished:
    """A ``search`` of a table, whose answers are those of the exact model wherever that shows."""

    def __init__(self, search: Search, model: TableModel, grid: Grid) -> None:
        self.search, self.model, self.grid = search, model, grid
        self._of_noise = tuning.SHIFT_OF_SD_IN_SLICE if model.costly else tuning.SHIFT_OF_SD
        # The whole error adds its square to the residual's energy, whose SD is 2·√samples times the
        # square of the noise. Where signals are cheap, any error above the noise is mended.
        scatter = 2 * np.sqrt(model.space.samples)
        self._visible = np.sqrt(self._of_noise * scatter) if model.costly else 1.0
        self._harmless = max(model.negligible[0], tuning.HARMLESS_ERROR)
        self._negligible = max(model.negligible[1], tuning.SHIFT_WITH_B1 if B1 in grid.axes else 0)

    def __call__(self, objective: Objective) -> Found:
        found, voxels = self.search(objective), objective.voxels
        assert found.match is not None and isinstance(voxels, ProjectedVoxels)
        shifted, rough = self._in_doubt(found.indices, found.match)
        doubt = shifted | rough
        if (
            self.model.costly
            and self.model.errors
            and not self.model.space.magnitude
            and doubt.any()
        ):
            self._compensate(objective, found, np.flatnonzero(shifted & ~rough), ())
            before = self.grid.points(found.indices)
            self._compensate(objective, found, np.flatnonzero(rough), self.grid.axes)
            # A rough table's curvature serves for a move of one SD, but no further.
            move = to_positions(self.grid.points(found.indices)) - to_positions(before)
            gain = np.einsum("ni,nij,nj->n", move, found.match.curvature, move)
            doubt &= self._in_doubt(found.indices, found.match, tuning.SHIFT_LEFT)[0]
            doubt |= gain > found.match.score * self._noise(found.match) ** 2
        rows = np.flatnonzero(doubt)
        for start in range(0, len(rows), _AT_ONCE):
            some, exact = rows[start : start + _AT_ONCE], self.model.exact
            part = objective.part(some, exact, exact.load(voxels.stored[some]))
            best = BestFit(part, self.grid, np.inf)
            best.polish_from(found.indices[some])
            _replace(found, some, best.result(), part.voxels.unit / voxels.unit[some])
            objective.evaluations[some] += part.evaluations
        return found

    def _compensate(self, objective: Objective, found: Found, rows: Indices, axes: Axes) -> None:
        """A simulated signal gives the table's error at a point, and nearly that around it."""
        assert found.match is not None and isinstance(objective.voxels, ProjectedVoxels)
        for start in range(0, len(rows), _AT_ONCE):
            some = rows[start : start + _AT_ONCE]
            points = objective.complete(some, self.grid.points(found.indices[some]))
            voxels, scale = objective.voxels[some], found.match.scale[some]
            part = objective.part(
                some, self.model, self.model.compensated(voxels, points, scale, axes)
            )
            _replace(found, some, self.search(part), 1.0)
            objective.evaluations[some] += part.evaluations

    def _noise(self, match: Match) -> Floats:
        """That in each value of a voxel, relative to its signal."""
        score = np.clip(match.score, 1e-30, 1)
        return np.sqrt((1 - score) / score / (2 * self.model.space.samples))

    def _in_doubt(self, indices: Indices, match: Match, share: float = 1.0) -> tuple[Flags, Flags]:
        """Whether a ``share`` of the table's error shifts a voxel against both noise and grid, and
        whether the table is so rough there that it shows in CC."""
        errors, none = self.model.errors, np.zeros(len(indices), bool)
        if errors is None:
            return ~none, ~none
        score, noise = np.clip(match.score, 1e-30, 1), self._noise(match)
        least, searches_b1 = noise.min(), B1 in self.grid.axes
        if (
            errors.whole.max() < max(least, self._harmless)
            and errors.shift_with_b1.max() < self._of_noise * least
        ):
            return none, none
        points = self.grid.points(indices)
        whole, shift = errors.at(points, searches_b1)
        shift = share * shift
        doubt = shift > np.maximum(self._of_noise * noise, self._negligible)
        if doubt.any():
            stiffness = np.abs(match.curvature.diagonal(axis1=1, axis2=2)) / score[:, None]
            change = (self.grid.relative_steps(points) * np.sqrt(stiffness))[:, self.grid.last > 0]
            doubt &= shift > tuning.SHIFT_OF_STEP * change.min(axis=1, initial=1)
        return doubt, whole > np.maximum(self._visible * noise, self._harmless)


def _replace(found: Found, rows: Indices, better: Found, unit: Floats | float) -> None:
    """Take over the results for some rows, whose data was scaled by another ``unit``."""
    assert found.match is not None and better.match is not None
    found.indices[rows] = better.indices
    found.match.put(rows, better.match._replace(scale=better.match.scale * unit))
