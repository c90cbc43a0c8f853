"""Models whose signals are made outside the kernels, as arrays."""

import abc

import numpy as np
from numpy.typing import DTypeLike

from ..physics.axes import B1, DF, TISSUE_AXES
from ..physics.fisp import Fisp
from ..simd import stages
from ..simd.types import Array, Axes, Floats, Groups, Indices, Signals
from .model import SignalModel
from .parameters import to_points, to_positions
from .score import Match
from .voxels import Voxels

_NUMBERS = 2**16  # of signals, made at once


class ArrayModel(SignalModel):
    """FISP's signals divided by B1, which then do not vanish with it. All are in double precision.

    They have no derivative by df, which is never searched.
    """

    sequence: Fisp
    _fastest = np.float64

    @property
    def at_once(self) -> int:  # type: ignore[override]
        return 8 * (1 + _NUMBERS // (8 * max(self._frames, self.size)))

    @abc.abstractmethod
    def _with_derivatives(self, points: Floats, axes: Axes) -> Array:
        """Untreated signals, then their derivatives: complex, of shape (n, 1 + axes, length)."""

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        return self._of_model(self._with_derivatives(points, ())[:, 0])

    def with_slopes(self, points: Floats, axes: Axes) -> Array:
        """Complex signals, then their derivatives along ``axes`` but df: (n, 1 to 4, size)."""
        kept = [0, *(1 + axis for axis in axes if axis != DF)]
        vectors = self._with_derivatives(points, axes)[:, kept]
        return self._of_model(vectors.reshape(-1, self._frames)).reshape(*vectors.shape[:2], -1)

    def match(
        self,
        voxels: Voxels,
        rows: Indices,
        points: Array,
        dtype: DTypeLike = float,
        axes: Axes = TISSUE_AXES,
    ) -> Match:
        return super().match(voxels, rows, points, float, axes)

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        return super().m0(voxels, points, scale / points[:, B1])

    def _simulate(self, groups: Groups, axes: Axes, out: Signals, then: list[stages.Call]) -> None:
        points = groups.transpose(0, 2, 1).reshape(-1, 4).astype(float)
        parts = np.ascontiguousarray(self._with_derivatives(points, axes)).view(float)
        shape = len(groups), groups.shape[2], 1 + len(axes), self._frames, 2
        out[:] = parts.reshape(shape).transpose(0, 3, 2, 4, 1)
        stages.run(then, len(groups))


class PhaseGraphModel(ArrayModel):
    """Simulates each signal when it is asked for, with derivatives by finite differences."""

    def _with_derivatives(self, points: Floats, axes: Axes) -> Array:
        nudge = float(np.clip(np.sqrt(self.sequence.accuracy) / 3, 1e-6, 1e-3))
        moved = [axis for axis in axes if axis != DF]
        nudges = nudge * np.vstack([np.zeros(4), np.eye(4)[moved]])
        near = to_points(to_positions(points)[:, None] + nudges).reshape(-1, 4)
        echoes = self.sequence.signals(near) / near[:, B1, None]
        echoes = echoes.reshape(len(points), len(nudges), self._frames)
        signals = np.zeros((len(points), 1 + len(axes), self._frames), complex)
        signals[:, 0] = echoes[:, 0]
        signals[:, [1 + axis for axis in moved]] = (echoes[:, 1:] - echoes[:, :1]) / nudge
        return signals
