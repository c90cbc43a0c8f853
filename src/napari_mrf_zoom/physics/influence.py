"""How the residual of each frame bears on each fitted parameter.

To first order, the error of a parameter is Re Σₜ conj(hₜ)·nₜ, where n is the noise in the frames
and h, the parameter's influence, is its row of the Jacobian's pseudo-inverse. The noise is unknown,
and the residual r stands in for it, in the terms gₜ = conj(hₜ)·rₜ.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..simd.jit import kernel, step
from ..simd.lanes import add_product, aligned, conj, gather, load, load_complex, real, store, zero
from ..simd.types import Array, Axes, Flags, Floats, Indices, LaneArray
from .axes import ALL_AXES, NO_AXES
from .comparison import DD, SD, SS, SUMS, SX, correlate, project
from .model import SignalModel

COSINES = 8  # of the slowest over the frames, from the constant on
_SINGULAR = 1e-12  # the determinant of a correlation matrix


class Influence(NamedTuple):
    """``left``, (n, frames), is data / M0 − signal. The sums are (n, free axes), or NaN."""

    left: Array
    squares: Floats  # Σ|h|²
    sandwich: Floats  # Σ|g|²
    slow: Floats  # Σₖ|Σ cosineₖ·g|²


class _Room(NamedTuple):
    products: LaneArray  # as ``correlate`` writes them
    inverse: LaneArray  # (axes, axes): h is this times the derivatives...
    along: LaneArray  # (axes, 2): ...plus this times the signal
    per_scale: LaneArray  # 1 / M0
    terms: LaneArray  # (axes, 2), of one frame
    sandwich: LaneArray
    slow: LaneArray  # (cosines, 1 + axes, 2)


def influence(model: SignalModel, data: Array, points: Floats, free: Flags) -> Influence:
    """Of treated frames ``data``, (n, frames or more), at their points along the ``free`` axes."""
    n, size, frames = len(points), len(free), model.space.samples
    jacobians = model.jacobians(points, ALL_AXES[:size])
    groups, lanes = len(jacobians), jacobians.shape[-1]
    rows = np.minimum(np.arange(groups * lanes), n - 1).reshape(groups, lanes)
    shapes = (SUMS,), (size, size), (size, 2), (2,), (size, 2), (size,), (COSINES, 1 + size, 2)
    room = _Room(*(aligned(shape, np.float32) for shape in shapes))
    left, sums = np.empty((rows.size, frames), np.complex64), np.empty((3, rows.size, size))
    _sum(jacobians, data, rows, ALL_AXES[:size], free, _cosines(frames), room, left, sums)
    return Influence(left[:n], *sums[:, :n, free])


@functools.cache
def _cosines(frames: int) -> Floats:
    """The slowest cosines over the frames, each with a mean square of one."""
    waves = np.cos(np.pi * np.outer(np.arange(COSINES), np.arange(frames) + 0.5) / frames)
    return (waves / np.sqrt(np.mean(waves**2, axis=1, keepdims=True))).astype(np.float32)


@step
def invert(matrix: Floats) -> bool:
    """Invert a small symmetric matrix in place, by sweeping. False if it is not definite."""
    size, determinant = len(matrix), 1.0
    for k in range(size):
        determinant /= matrix[k, k]
    for k in range(size):
        determinant *= matrix[k, k]
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant > _SINGULAR


@kernel
def _sum(
    jacobians: LaneArray,
    data: Array,
    rows: Indices,
    axes: Axes,
    free: Flags,
    cosines: Floats,
    room: _Room,
    left: Array,
    sums: Floats,
) -> None:
    frames, lanes, matrix = left.shape[1], rows.shape[1], np.empty((len(axes), len(axes)))
    for g in range(len(rows)):
        correlate(jacobians[g], frames, data, rows[g], room.products)
        for lane in range(lanes):
            _pseudo_inverse(room, lane, free, matrix)
        _terms(jacobians[g], data, rows[g], axes, room, left[g * lanes :])
        project(jacobians[g], frames, cosines, axes, room.slow)
        for lane in range(lanes):
            for a in range(len(axes)):
                slow = 0.0
                for k in range(len(cosines)):
                    slow += room.slow[k, 1 + a, 0, lane] ** 2 + room.slow[k, 1 + a, 1, lane] ** 2
                sums[0, g * lanes + lane, a] = room.inverse[a, a, lane]
                sums[1, g * lanes + lane, a] = room.sandwich[a, lane]
                sums[2, g * lanes + lane, a] = slow


@step
def _pseudo_inverse(room: _Room, lane: int, free: Flags, matrix: Floats) -> None:
    """From one lane's inner products. M0 takes up whatever lies along the signal."""
    p = room.products[:, lane]
    per_energy = 1 / np.float64(p[SS])
    for j in range(len(free)):
        for k in range(j + 1):
            x, y = SD + 2 * j, SD + 2 * k
            along = per_energy * p[x] * p[y] + per_energy * p[x + 1] * p[y + 1]
            across = p[DD + j * (j + 1) // 2 + k] - along
            matrix[j, k] = matrix[k, j] = across if free[j] and free[k] else 1.0 * (j == k)
    factor = 1.0 if invert(matrix) else np.nan
    for j in range(len(free)):
        room.along[j, 0, lane] = room.along[j, 1, lane] = 0
        for k in range(len(free)):
            room.inverse[j, k, lane] = element = factor * matrix[j, k]
            room.along[j, 0, lane] -= element * per_energy * p[SD + 2 * k]
            room.along[j, 1, lane] -= element * per_energy * p[SD + 2 * k + 1]
    factor = 1 / (per_energy * p[SX] * p[SX] + per_energy * p[SX + 1] * p[SX + 1])
    room.per_scale[0, lane], room.per_scale[1, lane] = factor * p[SX], -factor * p[SX + 1]


@step
def _terms(
    jacobian: LaneArray, data: Array, rows: Indices, axes: Axes, room: _Room, left: Array
) -> None:
    """Write the residual, put each axis' g in the place of its derivative, and sum |g|²."""
    per_scale = load_complex(room.per_scale, (0,), NO_AXES)
    for a in range(len(axes)):
        store(room.sandwich, (a,), zero(real(per_scale)))
    for t in range(len(jacobian)):
        signal = load_complex(jacobian, (t, 0), NO_AXES)
        residual = add_product(-signal, per_scale, gather(data, rows, t, signal))
        for a in range(len(axes)):
            h = load_complex(room.along, (a,), NO_AXES) * signal
            for b in range(len(axes)):
                slope = load_complex(jacobian, (t, 1 + b), NO_AXES)
                h = add_product(h, load(room.inverse, (a, b)), slope)
            store(room.terms, (a,), conj(h) * residual)
        store(jacobian, (t, 0), residual)
        for a in range(len(axes)):
            term = load_complex(room.terms, (a,), NO_AXES)
            store(jacobian, (t, 1 + a), term)
            store(room.sandwich, (a,), load(room.sandwich, (a,)) + real(conj(term) * term))
        for lane in range(len(rows)):
            left[lane, t] = complex(jacobian[t, 0, 0, lane], jacobian[t, 0, 1, lane])
