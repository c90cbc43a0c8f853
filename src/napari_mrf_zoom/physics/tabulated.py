"""A signal model that reads its signals from a table, for a sequence that does not encode df."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .comparison import compare, project
from .jit import kernel
from .model import SignalModel, Voxels, normalise
from .space import Array, Space, Treatment
from .table import look_up, tabulate


class Tabulated(SignalModel):
    """It compares a few coefficients in place of the frames, unless the data is a magnitude."""

    encodes_df = False

    def __init__(
        self, space: Space, low: Array, high: Array, exact: Callable[[Array], Array]
    ) -> None:
        super().__init__(space, low, high)
        self._spline, basis = tabulate(exact, low, high, 1e-3 if space.rough else 1e-7)
        self._rank, self._expansion, self._span = basis.shape[1], None, None
        if space.magnitude:
            self._expansion, self._frames = np.ascontiguousarray(basis), len(basis)
            self.size, self._of_model, self._of_noise = len(basis), space.of_model, space.of_noise
            return
        self._frames, self._of_model, self._of_noise = self._rank, Treatment(), None
        self._span = basis
        if space.of_model.taps is not None or space.of_model.matrix is not None:
            self._span, matrix = np.linalg.qr(space.of_model(basis.T).T)
            self._of_model = Treatment(matrix=np.ascontiguousarray(matrix))
        if space.of_noise is not None:
            matrix = np.linalg.qr(space.of_noise(basis.T).T, mode="r")
            self._of_noise = Treatment(matrix=np.ascontiguousarray(matrix))
        self.size = self._span.shape[1]

    def load(self, stored: Array) -> Voxels:
        if self._span is None:
            return super().load(stored)
        with np.errstate(all="ignore"):
            frames = np.ascontiguousarray(self.space.of_data(stored).T, complex)
            parts = frames.view(float)
            if np.iscomplexobj(self._span):
                inside = self._span.conj().T @ frames
            else:
                inside = (self._span.T @ parts).view(complex)
            voxels = normalise(inside.T)
            # What lies outside the table's span matches no signal, but counts in the correlation.
            total = np.einsum("tn,tn->n", parts, parts).reshape(-1, 2).sum(axis=1)
            outside = total - (inside.real**2 + inside.imag**2).sum(axis=0)
            voxels.energy += np.maximum(outside, 0) / voxels.unit**2
            voxels.unit[(voxels.unit > 0) & ~np.isfinite(voxels.energy)] = np.nan
        return voxels

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        found = np.empty((len(points), 3, self._spline.knots.shape[-1]))
        look_up(self._spline, np.ascontiguousarray(points, float), found)
        parts = found[:, 0].reshape(len(points), found.shape[2] // self._rank, self._rank)
        if self._expansion is not None:
            parts = parts @ self._expansion.T
        return self._of_model(1j * parts[:, 0] + parts[:, 1:].sum(axis=1))

    def _precision(self, wanted: DTypeLike) -> DTypeLike:
        return np.float64  # a look-up costs the same in either

    def _compare(self, groups: Array, *arguments: Any) -> None:
        points = np.ascontiguousarray(groups.transpose(0, 2, 1))
        _compare(self._spline, self._rank, self._expansion, points, *arguments)


@kernel
def _compare(
    spline: Any, rank: int, expansion: Any, points: Any, work: Any,
    magnitude: Any, taps: Any, matrix: Any, axes: Any, data: Any, rows: Any, sums: Any,
) -> None:  # fmt: skip
    found = np.empty((points.shape[1], 3, spline.knots.shape[-1]))
    coefficients = work[0] if expansion is None else work[1]
    for g in range(len(points)):
        look_up(spline, points[g], found)
        coefficients[:rank].fill(0)
        for lane in range(len(found)):
            for slope in range(min(3, work.shape[2])):
                for part in range(found.shape[2] // rank):
                    for k in range(rank):
                        coefficients[k, slope, 1 - part, lane] = found[lane, slope, part * rank + k]
        if expansion is not None:
            project(coefficients, rank, expansion, axes, work[0])
        compare(work, magnitude, taps, matrix, axes, data, rows[g], sums[g])
