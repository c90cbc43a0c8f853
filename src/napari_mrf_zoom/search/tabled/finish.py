"""The last steps of a search again, on simulated signals, where a table's error could matter."""

import numpy as np

from ...matching.score import Match
from ...matching.table.model import ProjectedVoxels, TableModel
from ...physics.axes import B1
from ...simd.types import Flags, Floats, Indices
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
        rows = np.flatnonzero(self._in_doubt(found.indices, found.match))
        if self.model.costly and self.model.errors and not self.model.space.magnitude and len(rows):
            # One simulated signal gives the table's error at a point, and nearly that around it.
            for some in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE)):
                points = objective.complete(some, self.grid.points(found.indices[some]))
                mended = self.model.compensated(voxels[some], points, found.match.scale[some])
                part = objective.part(some, self.model, mended)
                _replace(found, some, self.search(part), 1.0)
                objective.evaluations[some] += part.evaluations
            rows = rows[
                self._in_doubt(found.indices[rows], found.match.take(rows), tuning.SHIFT_LEFT)
            ]
        for start in range(0, len(rows), _AT_ONCE):
            some, exact = rows[start : start + _AT_ONCE], self.model.exact
            part = objective.part(some, exact, exact.load(voxels.stored[some]))
            best = BestFit(part, self.grid, np.inf)
            best.polish_from(found.indices[some])
            _replace(found, some, best.result(), part.voxels.unit / voxels.unit[some])
            objective.evaluations[some] += part.evaluations
        return found

    def _in_doubt(self, indices: Indices, match: Match, share: float = 1.0) -> Flags:
        """Whether the table's error shows in CC, or a ``share`` of it shifts a voxel against both
        noise and grid."""
        errors = self.model.errors
        if errors is None:
            return np.ones(len(indices), bool)
        score = np.clip(match.score, 1e-30, 1)
        noise = np.sqrt((1 - score) / score / (2 * self.model.space.samples))  # in each value
        least, searches_b1 = noise.min(), B1 in self.grid.axes
        if (
            errors.whole.max() < max(least, self._harmless)
            and errors.shift_with_b1.max() < self._of_noise * least
        ):
            return np.zeros(len(indices), bool)
        points = self.grid.points(indices)
        whole, shift = errors.at(points, searches_b1)
        shift = share * shift
        doubt = shift > np.maximum(self._of_noise * noise, self._negligible)
        if doubt.any():
            stiffness = np.abs(match.curvature.diagonal(axis1=1, axis2=2)) / score[:, None]
            change = (self.grid.relative_steps(points) * np.sqrt(stiffness))[:, self.grid.last > 0]
            doubt &= shift > tuning.SHIFT_OF_STEP * change.min(axis=1, initial=1)
        return doubt | (whole > np.maximum(self._visible * noise, self._harmless))


def _replace(found: Found, rows: Indices, better: Found, unit: Floats | float) -> None:
    """Take over the results for some rows, whose data was scaled by another ``unit``."""
    assert found.match is not None and better.match is not None
    found.indices[rows] = better.indices
    found.match.put(rows, better.match._replace(scale=better.match.scale * unit))
