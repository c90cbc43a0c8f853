"""Bringing stored voxels into the few dimensions that a table spans."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...simd.conversions import load_widened
from ...simd.jit import kernel
from ...simd.lanes import aligned, load, prefetch, store
from ...simd.types import Array, Doubles2, Floats, Reals1
from ..space import Space
from ..voxels import Voxels, normalise
from .interpolant import LANES

_FAINT = 1e-4  # a residual with less of the energy is lost in single precision
_LARGE = 8  # coefficients, which hold over 99% of any signal's energy
_AT_ONCE = 16  # frames, which are read side by side


class Projection:
    """Brings stored voxels onto an orthonormal ``span`` of a space, (samples, rank).

    What lies outside the span matches no signal, but counts in the energy.
    """

    def __init__(self, space: Space, span: Array) -> None:
        """Data of single precision stays so, where its residual allows.

        The few large coefficients, and the energy, are always found in double precision.
        """
        self._space, self._span = space, span
        self._is_direct = space.basis is None and space.taps is None and span.shape[1] > _LARGE
        if self._is_direct:
            # All that is done to the data is then a factor on each frame, and maybe conjugation.
            gains = np.ones(space.samples) if space.gains is None else space.gains.astype(float)
            direct = span.conj() * np.real_if_close(space.as_modelled(gains + 0j), 1e5)[:, None]
            direct = direct.conj() if space.schedule.conjugate else direct
            parts = [direct.real, direct.imag] if np.iscomplexobj(direct) else [direct]
            self._large = [np.column_stack([part[:, :_LARGE], gains**2]).copy() for part in parts]
            self._small = direct[:, _LARGE:].T.copy()

    def __call__(self, stored: Array) -> Voxels:
        if not self._is_direct or 2 * len(stored) < LANES:
            return self._in_double(stored)
        kind = np.complex64 if stored.dtype == np.complex64 else np.complex128
        is_in_rows = stored.strides[0] == stored.itemsize and stored.strides[1] > 0
        frames = np.require(stored.T, kind, ["A", "W"] if is_in_rows else ["C", "A", "W"])
        real, *imaginary = (_precise_products(weights, frames) for weights in self._large)
        large = real[:-1] + 1j * imaginary[0][:-1] if imaginary else real[:-1]
        inside = np.vstack([large, _product(self._small, frames)])
        inside = inside.conj() if self._space.schedule.conjugate else inside
        total, within = real[-1].real + real[-1].imag, squares(inside)
        voxels = _with_energy(inside, total - within)
        unsure = ~((total > 1e-50) & (total < 1e60))
        if kind == np.complex64:
            unsure &= total != 0
            unsure |= within > (1 - _FAINT) * total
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
        inside /= peaks
        voxels = _with_energy(inside, squares(frames / peaks) - squares(inside))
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
    parts = np.ascontiguousarray(columns, complex).view(float)
    sums = np.einsum("tk,tk->k", parts, parts)
    return sums[::2] + sums[1::2]


def _with_energy(inside: Array, outside: Floats) -> Voxels:
    """Coefficients (rank, n) as voxels, whose frames have more energy ``outside`` the span."""
    voxels = normalise(inside.T)
    voxels.energy += np.maximum(outside, 0) / voxels.unit**2
    voxels.unit[(voxels.unit > 0) & ~np.isfinite(voxels.energy)] = np.nan
    return voxels


def _precise_products(weights: Floats, frames: Array) -> Array:
    """weights.T @ frames. The last row is that of the squared real and imaginary parts."""
    parts = frames.view(frames.real.dtype)
    width, pitch = parts.shape[1], parts.strides[0] // parts.itemsize
    memory = as_strided(parts, ((len(parts) - 1) * pitch + width,), (parts.itemsize,))
    sums = aligned((_LARGE + 1, -(-width // LANES)), float).reshape(_LARGE + 1, -1)
    sums.fill(0)
    _add_products(memory, width, pitch, weights, sums)
    sums[:, width - LANES : width] = sums[:, -LANES:]
    return sums[:, :width].view(complex)


@kernel
def _add_products(parts: Reals1, width: int, pitch: int, weights: Doubles2, sums: Doubles2) -> None:
    """Frames start ``pitch`` apart. The last lanes of ``sums`` hold the last columns."""
    for first in range(0, len(weights), _AT_ONCE):
        for k in range(0, sums.shape[1], LANES):
            column = min(k, width - LANES)
            a, b, c = load(sums, (0, k)), load(sums, (1, k)), load(sums, (2, k))
            d, e, f = load(sums, (3, k)), load(sums, (4, k)), load(sums, (5, k))
            g, h, square = load(sums, (6, k)), load(sums, (7, k)), load(sums, (8, k))
            for t in range(first, min(first + _AT_ONCE, len(weights))):
                prefetch(parts, ((t + _AT_ONCE) * pitch + column,))
                x, w = load_widened(parts, (t * pitch + column,)), weights[t]
                a, b, c, d = a + w[0] * x, b + w[1] * x, c + w[2] * x, d + w[3] * x
                e, f, g, h = e + w[4] * x, f + w[5] * x, g + w[6] * x, h + w[7] * x
                square = square + w[8] * x * x
            results = a, b, c, d, e, f, g, h, square
            for j in range(_LARGE + 1):
                store(sums, (j, k), results[j])
