"""Bringing stored voxels into the few dimensions that a table spans."""

import numpy as np

from ...simd.jit import vectorised_kernel
from ...simd.types import Array, Doubles1, Floats, Reals2
from ..space import Space
from ..voxels import Voxels, normalise

_FAINT = 1e-4  # a residual with less of the energy is lost in single precision
_LARGE = 8  # coefficients, which hold over 99% of any signal's energy
_AT_ONCE = 32  # voxels, which stay in the processor's cache


class Projection:
    """Brings stored voxels onto an orthonormal ``span`` of a space, (samples, rank).

    What lies outside the span matches no signal, but counts in the energy.
    """

    def __init__(self, space: Space, span: Array, precise: bool) -> None:
        """Data of single precision stays so, where its residual allows.

        If the result must be ``precise``, the few large coefficients are found in double precision.
        """
        self._space, self._span, self._precise = space, span, precise
        self._direct: Array | None = None
        if space.basis is None and space.taps is None:
            # All that is done to the data is then a factor on each frame, and maybe conjugation.
            gains = np.ones(space.samples) if space.gains is None else space.gains
            factors = np.real_if_close(space.as_modelled(gains + 0j), 1e5)
            self._direct = np.ascontiguousarray(span.conj().T * factors)
            self._weights = gains.astype(float) ** 2

    def __call__(self, stored: Array) -> Voxels:
        if self._direct is None:
            return self._in_double(stored)
        kind = np.complex64 if stored.dtype == np.complex64 else np.complex128
        frames, conjugate = np.ascontiguousarray(stored.T, kind), self._space.schedule.conjugate
        direct = self._direct.conj() if conjugate else self._direct
        inside = _product(direct, frames)
        if self._precise and kind == np.complex64:
            inside = inside.astype(complex)
            for start in range(0, len(stored), _AT_ONCE):
                some = slice(start, start + _AT_ONCE)
                inside[:_LARGE, some] = _product(direct[:_LARGE], frames[:, some].astype(complex))
        total = _energies(frames.view(frames.real.dtype), self._weights)
        voxels = _with_energy(inside.conj() if conjugate else inside, total)
        unsure = ~((total > 1e-50) & (total < 1e60))
        if kind == np.complex64:
            unsure &= total != 0
            unsure |= squares(inside) > (1 - _FAINT) * total
        if unsure.any():
            again = self._in_double(stored[unsure])
            voxels.data[unsure], voxels.energy[unsure] = again.data, again.energy
            voxels.unit[unsure] = again.unit
        return voxels

    def _in_double(self, stored: Array) -> Voxels:
        frames = np.ascontiguousarray(self._space.of_data(stored).T, complex)
        inside = _product(self._span.conj().T, frames)
        if len(inside) == len(frames):
            return normalise(inside.T)
        peaks = np.abs(frames.view(float)).max(axis=0).reshape(-1, 2).max(axis=1)
        peaks[~(peaks > 1e-300)] = 1  # squares would overflow for data scaled by 1e200
        voxels = _with_energy(inside / peaks, squares(frames / peaks))
        voxels.unit *= peaks
        return voxels


def _product(matrix: Array, frames: Array) -> Array:
    """matrix @ frames, in the frames' precision, and at half the cost if the matrix is real."""
    if np.iscomplexobj(matrix):
        return matrix.astype(frames.dtype, copy=False) @ frames
    parts = frames.view(frames.real.dtype)
    return (matrix.astype(parts.dtype, copy=False) @ parts).view(frames.dtype)


def squares(columns: Array) -> Floats:
    """The energy of each column."""
    return _energies(np.ascontiguousarray(columns).view(columns.real.dtype), np.ones(len(columns)))


def _with_energy(inside: Array, total: Floats) -> Voxels:
    """Coefficients (rank, n) as voxels whose frames have a ``total`` energy."""
    voxels = normalise(inside.T)
    voxels.energy += np.maximum(total - squares(inside), 0) / voxels.unit**2
    voxels.unit[(voxels.unit > 0) & ~np.isfinite(voxels.energy)] = np.nan
    return voxels


def _energies(parts: Floats, weights: Floats) -> Floats:
    """The weighted energy of each voxel, from real and imaginary parts, (frames, 2 × voxels)."""
    sums = np.zeros(parts.shape[1])
    _add_squares(np.require(parts, requirements="W"), weights, sums)
    return sums[::2] + sums[1::2]


@vectorised_kernel
def _add_squares(parts: Reals2, weights: Doubles1, sums: Doubles1) -> None:
    for t in range(len(parts)):
        weight = weights[t]
        for k in range(len(sums)):
            sums[k] += weight * np.float64(parts[t, k]) * np.float64(parts[t, k])
