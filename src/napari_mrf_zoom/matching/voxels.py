"""A block of data, in the form in which kernels read it."""

from dataclasses import dataclass

import numpy as np

from ..simd.jit import vectorised_kernel
from ..simd.types import Array, Doubles1, Reals2, Singles2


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


def normalise(vectors: Array) -> Voxels:
    """Vectors of shape (n, size), of any scale, as ``Voxels``."""
    kind = np.complex64 if vectors.dtype in (np.complex64, np.float32) else np.complex128
    vectors = np.require(vectors, kind, ["C", "A", "W"])
    # Rows that are an odd number of cache lines long never compete for one set of the cache.
    data = np.zeros((len(vectors), (-(-vectors.shape[1] // 8) | 1) * 8), np.complex64)
    voxels = Voxels(data, np.zeros(len(data)), np.zeros(len(data)))
    _normalise(vectors.view(vectors.real.dtype), data.view("f4"), voxels.energy, voxels.unit)
    return voxels


@vectorised_kernel
def _normalise(vectors: Reals2, out: Singles2, energy: Doubles1, unit: Doubles1) -> None:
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
