"""The one interface between a search and the physics.

A search hands a ``SignalModel`` points, rows of (T1, T2, df, B1), and gets back how well each
matches a voxel. A new sequence subclasses it in a module of its own.
"""

import abc
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..simd.jit import kernel, summing_kernel
from ..simd.lanes import aligned, lane_count, scratch
from ..simd.types import Axes, LaneArray
from .axes import TISSUE_AXES
from .comparison import DD, DX, SD, SS, SUMS, SX, Comparison, gram
from .occasion import Occasion
from .schedule import Schedule
from .space import Array, Space, Treatment


@dataclass
class Voxels:
    """A block of data in a model's space.

    ``data`` is complex64 of shape (n, size or more), scaled so that ``energy``, its squared norm,
    is about one. ``unit`` is what it was divided by: zero or NaN for a voxel that cannot be fitted.
    """

    data: Array
    energy: Array
    unit: Array

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Array) -> "Voxels":
        return Voxels(self.data[rows], self.energy[rows], self.unit[rows])


class Match(NamedTuple):
    """How points match their voxels.

    ``score`` is CC², and data ≈ ``scale`` × signal. A small step δ in (log T1, log T2, df, B1),
    or as many of them as were asked for, raises the score
    by 2·gradient·δ − δ·curvature·δ, the Gauss-Newton model with the scale projected out.
    """

    score: Array
    scale: Array
    gradient: Array
    curvature: Array

    def take(self, which: Array) -> "Match":
        return Match(*(field[which] for field in self))


class SignalModel(abc.ABC):
    """The signals of one schedule in one ``Space``. Immutable, so threads share it.

    A ``dtype`` of float32 asks for speed, and may get an approximation. float64 is exact.

    Attributes
    ----------
    name, label
        The sequence, as ``Schedule.sequence`` states it and as people write it.
    encodes_df
        Whether df can be searched.
    size
        The length of the vectors that are compared.
    b1_span
        The lowest and highest B1 that the model is asked for.
    """

    name: str
    label: str
    encodes_df: bool

    def __init__(self, space: Space, low: Array, high: Array) -> None:
        self.space, self.b1_span = space, (low[3], high[3])
        self.size, self._frames = space.samples, space.schedule.frames
        self._of_model, self._of_noise = space.of_model, space.of_noise

    @classmethod
    def build(
        cls, space: Space, low: Array, high: Array, occasion: Occasion | None = None
    ) -> "SignalModel":
        """The fastest model of this sequence for the points from ``low`` to ``high``."""
        return cls(space, low, high)

    @staticmethod
    def fingerprints(schedule: Schedule, points: Array) -> Array:
        """The demodulated signals of any points, for M0 = 1, of shape (n, frames)."""
        raise NotImplementedError

    @staticmethod
    def df_matters(schedule: Schedule) -> bool:
        """Whether df does more to the signal than give all frames one phase."""
        return True

    @staticmethod
    def df_symmetry(space: Space) -> tuple[float | None, bool]:
        """The period of the score in df, if it has one, and whether −df scores as df does."""
        return None, False

    @staticmethod
    def caveats(schedule: Schedule) -> list[str]:
        """What the model leaves out of a schedule, in sentences."""
        return []

    @abc.abstractmethod
    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        """The vectors of ``points``, of shape (n, size), each to within a scale."""

    def jacobians(self, points: Array, axes: Axes) -> LaneArray:
        """The treated frames of ``points``, and their derivatives as in a ``Match``.

        The shape is (groups, samples, 1 + axes, 2, lanes), in single precision.
        """
        groups = in_groups(points, np.float32)
        kept = aligned((len(groups), self.size, 1 + len(axes), 2), np.float32)
        nobody = np.empty((0, 0), np.complex64)
        self._run(groups, axes, self._of_model, nobody, np.arange(0), kept)
        return kept

    def treated_frames(self, voxels: Voxels) -> Array:
        """The data that ``jacobians`` are compared with, each voxel's to within a scale."""
        return voxels.data

    def in_frames(self, vectors: Array) -> Array:
        """Vectors of ``signals`` as treated frames, (n, samples). The map is linear."""
        return vectors

    def _compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        """Simulate each group of lanes, with derivatives along ``axes``, and ``compare`` it.

        Every model that ``build`` returns can.
        """
        raise NotImplementedError

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        """The complex scale from ``simulate`` to the stored data, given that of a ``Match``."""
        m0 = scale * voxels.unit
        return m0.conj() if self.space.schedule.conjugate else m0

    def load(self, stored: Array) -> Voxels:
        """Bring stored voxels of shape (n, samples) into this model's space."""
        with np.errstate(all="ignore"):  # NaN and infinity are marked by `unit`
            return normalise(self.space.of_data(stored))

    def match(
        self,
        voxels: Voxels,
        rows: Array,
        points: Array,
        dtype: DTypeLike = float,
        axes: Axes = TISSUE_AXES,
    ) -> Match:
        """Compare each point with the voxel in its row. Derivatives about double the cost."""
        sums = self._sums(voxels, rows, points, dtype, axes, self._of_model)
        return Match(*_reduce(sums.astype(float, copy=False), voxels.energy[rows], len(axes)))

    def noise_curvature(self, voxels: Voxels, points: Array, match: Match) -> Array:
        """The covariance of twice the gradient of each voxel, for white noise of unit variance.

        It is the curvature itself, unless smoothing has coloured the noise.
        """
        if self._of_noise is None:
            return match.curvature
        rows, axes = np.arange(len(voxels)), tuple(range(match.gradient.shape[1]))
        plain, coloured = (
            gram(self._sums(voxels, rows, points, float, axes, treatment), len(axes))
            for treatment in (self._of_model, self._of_noise)
        )
        overlap = plain[:, :1, 1:] / plain[:, :1, :1]
        across = np.concatenate([-overlap, np.tile(np.eye(len(axes)), (len(plain), 1, 1))], axis=1)
        curvature = (across.conj().transpose(0, 2, 1) @ coloured @ across).real[: len(points)]
        return curvature * (np.abs(match.scale) ** 2 / voxels.energy)[:, None, None]

    def _sums(
        self,
        voxels: Voxels,
        rows: Array,
        points: Array,
        dtype: DTypeLike,
        axes: Axes,
        treatment: Treatment,
    ) -> Array:
        return self._run(in_groups(points, dtype), axes, treatment, voxels.data, rows)

    def _run(
        self,
        groups: LaneArray,
        axes: Axes,
        treatment: Treatment,
        data: Array,
        rows: Array,
        kept: LaneArray | None = None,
    ) -> Array:
        filled = np.zeros((len(groups), groups.shape[2]), np.intp)
        filled.ravel()[: len(rows)] = rows
        work = scratch((2, max(self._frames, self.size), 1 + len(axes), 2), groups.dtype)
        sums = np.empty((len(groups), SUMS, groups.shape[2]), groups.dtype)
        kept = work[:0] if kept is None else kept
        comparison = Comparison(work, self._frames, treatment, data, filled, sums, kept)
        self._compare(groups, axes, comparison)
        return sums


def in_groups(points: Array, dtype: DTypeLike) -> Array:
    """Points (n, 4) as (groups, 4, lanes). The last point fills the last group's spare lanes."""
    lanes = lane_count(dtype)
    filled = np.empty((-(-len(points) // lanes) * lanes, 4), dtype)
    filled[: len(points)], filled[len(points) :] = points, points[-1:]
    return filled.reshape(-1, lanes, 4).transpose(0, 2, 1).copy()


def normalise(vectors: Array) -> Voxels:
    """Vectors of shape (n, size), of any scale, as ``Voxels``."""
    kind = np.complex64 if vectors.dtype in (np.complex64, np.float32) else np.complex128
    vectors = np.require(vectors, kind, ["C", "A", "W"])
    # Rows that are an odd number of cache lines long never compete for one set of the cache.
    data = np.zeros((len(vectors), (-(-vectors.shape[1] // 8) | 1) * 8), np.complex64)
    return Voxels(data, *_normalise(vectors.view(vectors.real.dtype), data.view("f4")))


@summing_kernel
def _normalise(vectors: Array, out: Array) -> tuple[Array, Array]:
    energy, unit = np.zeros(len(vectors)), np.zeros(len(vectors))
    for i in range(len(vectors)):
        total = 0.0  # of moduli, as squares would overflow for data scaled by 1e200
        for t in range(vectors.shape[1]):
            total += abs(np.float64(vectors[i, t]))
        if not total < np.inf:
            unit[i] = np.nan
        elif total > 1e-300:
            unit[i] = total / np.sqrt(vectors.shape[1])
            factor, square = 1 / unit[i], 0.0
            for t in range(vectors.shape[1]):
                rounded = np.float32(vectors[i, t] * factor)
                out[i, t] = rounded
                square += np.float64(rounded) * np.float64(rounded)
            energy[i] = square
    return energy, unit


@kernel
def _reduce(sums: Array, energy: Array, axes: int) -> tuple[Array, Array, Array, Array]:
    n, lanes = len(energy), sums.shape[2]
    score, scale = np.empty(n), np.empty(n, np.complex128)
    gradient, curvature = np.empty((n, axes)), np.empty((n, axes, axes))
    overlap = np.empty(axes, np.complex128)
    for i in range(n):
        s = sums[i // lanes, :, i % lanes]
        ss = np.float64(s[SS]) + 1e-300
        sx = complex(np.float64(s[SX]), np.float64(s[SX + 1]))
        scale[i] = sx / ss
        score[i] = (sx.conjugate() * scale[i]).real / energy[i]
        for j in range(axes):
            overlap[j] = complex(s[SD + 2 * j] / ss, s[SD + 2 * j + 1] / ss)
            across = complex(s[DX + 2 * j], s[DX + 2 * j + 1]) - overlap[j].conjugate() * sx
            gradient[i, j] = (scale[i].conjugate() * across).real / energy[i]
            for k in range(j + 1):
                dd = s[DD + j * (j + 1) // 2 + k]
                along = (overlap[j].conjugate() * overlap[k]).real
                curvature[i, j, k] = curvature[i, k, j] = score[i] * (dd / ss - along)
    return score, scale, gradient, curvature
