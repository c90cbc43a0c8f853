"""A signal model that reads its signals from a table, for a sequence that does not encode df."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..simd.jit import kernel
from ..simd.types import Axes, LaneArray
from .axes import TISSUE_AXES
from .comparison import Comparison, compare, project
from .model import Match, SignalModel, Voxels, normalise
from .space import Array, Treatment
from .table import look_up, tabulate


class Tabulated(SignalModel):
    """The signals of an ``exact`` model, whose untreated signals ``echoes`` gives, from a table.

    For one B1 the table is good to seven digits, and a few coefficients are compared in place of
    the frames. Across B1 the signals of long T2 oscillate, and no table of a fair size follows
    them. A rough one then serves single precision, and the exact model double.
    """

    encodes_df = False

    def __init__(
        self, exact: SignalModel, echoes: Callable[[Array], Array], low: Array, high: Array
    ) -> None:
        super().__init__(exact.space, low, high)
        space, self._exact = exact.space, exact
        self._guides = low[3] < high[3] and not space.rough
        tolerance = 1e-3 if space.rough else 3e-4 if self._guides else 1e-7
        self._spline, basis = tabulate(echoes, low, high, tolerance)
        self._rank, self._expansion, self._span = basis.shape[1], None, None
        if space.magnitude or (self._guides and space.basis is None):
            self._expansion = np.ascontiguousarray(basis)
            return
        self._frames, matrix = self._rank, space.of_model(basis.T).T
        if self._guides:
            self._of_model = Treatment(matrix=np.ascontiguousarray(matrix))
            return
        self._span, self._of_model = basis, Treatment()
        if any(part is not None for part in space.of_model):
            self._span, matrix = np.linalg.qr(matrix)
            self._of_model = Treatment(matrix=np.ascontiguousarray(matrix))
        if space.of_noise is not None:
            matrix = np.linalg.qr(space.of_noise(basis.T).T).R
            self._of_noise = Treatment(matrix=np.ascontiguousarray(matrix))
        self.size = self._span.shape[1]

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        return self._exact.m0(voxels, points, scale)

    def noise_curvature(self, voxels: Voxels, points: Array, match: Match) -> Array:
        if self._guides:
            return self._exact.noise_curvature(voxels, points, match)
        return super().noise_curvature(voxels, points, match)

    def match(
        self, voxels: Voxels, rows: Array, points: Array,
        dtype: DTypeLike = float, axes: Axes = TISSUE_AXES,
    ) -> Match:  # fmt: skip
        if self._guides and np.dtype(dtype) == float:
            return self._exact.match(voxels, rows, points, dtype, axes)
        return super().match(voxels, rows, points, float, axes)  # a look-up gains nothing from f4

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
        if self._guides and np.dtype(dtype) == float:
            return self._exact.signals(points)
        found = np.empty((len(points), 3, self._spline.knots.shape[-1]))
        look_up(self._spline, np.ascontiguousarray(points, float), found)
        parts = found[:, 0].reshape(len(points), found.shape[2] // self._rank, self._rank)
        if self._expansion is not None:
            parts = parts @ self._expansion.T
        return self._of_model(1j * parts[:, 0] + parts[:, 1:].sum(axis=1))

    def in_frames(self, vectors: Array) -> Array:
        if self._span is None:
            return vectors
        return vectors.astype(np.complex64) @ self._span.T.astype(np.complex64)

    def _compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        points = np.ascontiguousarray(groups.transpose(0, 2, 1))
        _compare(self._spline, self._rank, self._expansion, points, axes, comparison)


@kernel
def _compare(
    spline: Any, rank: int, expansion: Any, points: Any, axes: Axes, comparison: Comparison
) -> None:
    work = comparison.work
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
        compare(comparison, g, axes)
