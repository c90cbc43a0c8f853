"""Models that make their signals outside the comparing kernel, and hand them to it."""

import abc

import numpy as np
from numpy.typing import DTypeLike

from ..simd.jit import kernel
from ..simd.lanes import lane_count, load_complex, store
from ..simd.types import Array, Axes, Floats, LaneArray
from .axes import B1, DF, TISSUE_AXES
from .comparison import Comparison, compare, project
from .model import Match, SignalModel, Voxels
from .space import Space
from .table.samples import Echoes, to_points, to_positions

_NUMBERS = 2**16  # of signals, made at once
_NUDGE = 1e-3  # of log T1, log T2 and B1, for derivatives in single precision


class Supplied(SignalModel):
    """A sequence that does not encode df, whose signals come in double precision as arrays."""

    encodes_df = False
    #: (frames, rank), if what is supplied are coefficients that must be made frames.
    _expansion: Floats | None = None

    @abc.abstractmethod
    def _supply(self, points: Floats, axes: Axes) -> Array:
        """Untreated signals, then their derivatives: complex, of shape (n, 1 + axes, length)."""

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        signals = self._supply(points, ())[:, 0]
        return self._of_model(signals if self._expansion is None else signals @ self._expansion.T)

    def jacobians(self, points: Array, axes: Axes) -> LaneArray:
        lanes = lane_count(np.float32)
        vectors = np.zeros((-(-len(points) // lanes) * lanes, 1 + len(axes), self.size), complex)
        vectors[: len(points), 0] = here = self.signals(points)
        for axis in set(axes) - {DF}:
            there = self.signals(to_points(to_positions(points) + _NUDGE * np.eye(4)[axis]))
            vectors[: len(points), 1 + axis] = (there - here) / _NUDGE
        parts = vectors.view(float).reshape(-1, lanes, 1 + len(axes), self.size, 2)
        return np.ascontiguousarray(parts.transpose(0, 3, 2, 4, 1), np.float32)

    def match(
        self,
        voxels: Voxels,
        rows: Array,
        points: Array,
        dtype: DTypeLike = float,
        axes: Axes = TISSUE_AXES,
    ) -> Match:
        return super().match(voxels, rows, points, float, axes)

    def _compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        length = self._frames if self._expansion is None else self._expansion.shape[1]
        count, lanes = 1 + _NUMBERS // (8 * length), groups.shape[2]
        for first in range(0, len(groups), count):
            points = groups[first : first + count].transpose(0, 2, 1).reshape(-1, 4)
            signals = np.ascontiguousarray(self._supply(points, axes))
            parts = signals.view(float).reshape(-1, lanes, 1 + len(axes), length, 2)
            in_lanes = np.ascontiguousarray(parts.transpose(0, 3, 2, 4, 1))
            _compare(in_lanes, self._expansion, first, axes, comparison)


class Differenced(Supplied):
    """Exact ``echoes`` over B1, as a table holds them, with derivatives by finite differences.

    ``accuracy`` is the relative size of the echoes' rounding and jumps.
    """

    def __init__(self, exact: SignalModel, echoes: Echoes, accuracy: float) -> None:
        space: Space = exact.space
        super().__init__(space, *(np.full(4, b1) for b1 in exact.b1_span))
        self._exact, self._echoes = exact, echoes
        self._nudge = float(np.clip(np.sqrt(accuracy) / 3, 1e-6, 1e-3))

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        return self._exact.m0(voxels, points, scale / points[:, B1])

    def _supply(self, points: Floats, axes: Axes) -> Array:
        moved = [axis for axis in axes if axis != DF]
        nudges = self._nudge * np.vstack([np.zeros(4), np.eye(4)[moved]])
        near = to_points(to_positions(points)[:, None] + nudges).reshape(-1, 4)
        echoes = (self._echoes(near) / near[:, B1, None]).reshape(
            len(points), len(nudges), self._frames
        )
        signals = np.zeros((len(points), 1 + len(axes), self._frames), complex)
        signals[:, 0] = echoes[:, 0]
        signals[:, [1 + axis for axis in moved]] = (echoes[:, 1:] - echoes[:, :1]) / self._nudge
        return signals


@kernel
def _compare(
    signals: LaneArray, expansion: Floats | None, first: int, axes: Axes, comparison: Comparison
) -> None:
    for g in range(len(signals)):
        if expansion is None:
            for t in range(signals.shape[1]):
                store(comparison.work, (0, t), load_complex(signals, (g, t), axes))
        else:
            project(signals[g], signals.shape[1], expansion, axes, comparison.work[0])
        compare(comparison, first + g, axes)
