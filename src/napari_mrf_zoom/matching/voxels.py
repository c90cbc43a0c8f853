"""A block of data, in the form in which kernels read it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..simd.jit import step, vectorised_kernel
from ..simd.memory import recycled
from ..simd.types import Array, Doubles1, Reals2, Singles1, Singles2

_CACHED = 2**17  # numbers, which stay in the cache from one step to the next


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


def normalise(
    stored: Array, treat: Callable[[Array], Array] = lambda same: same, gains: Array | None = None
) -> Voxels:
    """Vectors of shape (n, size), of any scale, as ``Voxels``.

    They are first ``treat``ed, and multiplied by any ``gains``. A gain of zero drops even a NaN.
    """
    n, size = stored.shape
    # Rows that are an odd number of cache lines long never compete for one set of the cache.
    data = recycled((n, (-(-size // 8) | 1) * 8), np.complex64)
    energy, unit, at_once = np.zeros(n), np.zeros(n), 1 + _CACHED // size
    gains = np.ones(2 * size, np.float32) if gains is None else gains.repeat(2)
    for start in range(0, n, at_once):
        some = slice(start, start + at_once)
        vectors = treat(stored[some])
        kind = np.complex64 if vectors.dtype in (np.complex64, np.float32) else np.complex128
        parts = np.require(vectors, kind, ["C", "A", "W"]).view(np.finfo(kind).dtype)
        _normalise(parts, gains, data[some].view("f4"), energy[some], unit[some])
    return Voxels(data, energy, unit)


@vectorised_kernel
def _normalise(
    vectors: Reals2, gains: Singles1, out: Singles2, energy: Doubles1, unit: Doubles1
) -> None:
    for i in range(len(vectors)):
        total = 0.0  # of moduli, as squares would overflow for data scaled by 1e200
        for t in range(vectors.shape[1]):
            total += abs(_weighted(vectors[i, t], gains[t]))
        if not total < np.inf:
            unit[i] = np.nan
        elif total > 1e-300:
            unit[i] = total / np.sqrt(vectors.shape[1])
            factor, square = 1 / unit[i], 0.0
            for t in range(vectors.shape[1]):
                rounded = np.float32(_weighted(vectors[i, t], gains[t]) * factor)
                out[i, t] = rounded
                square += np.float64(rounded) * np.float64(rounded)
            energy[i] = square
        for t in range(vectors.shape[1] if energy[i] else 0, out.shape[1]):
            out[i, t] = 0


@step
def _weighted(value: float, gain: float) -> float:
    return np.float64(value * gain if gain else gain)
