"""How the residual of each frame bears on each fitted parameter.

To first order, the error of a parameter is Re Σₜ conj(hₜ)·nₜ, where n is the noise in the frames
and h, the parameter's influence, is its row of the Jacobian's pseudo-inverse. The noise is unknown,
and the residual r stands in for it, in the terms gₜ = conj(hₜ)·rₜ.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..matching.frame_map import FrameMap
from ..matching.model import SignalModel
from ..matching.score import DD, SD, SS, SX, correlation
from ..physics.axes import ALL_AXES, NO_AXES
from ..search.linear import invert
from ..simd import stages
from ..simd.groups import as_complex, rows_in_groups, write_rows
from ..simd.jit import step
from ..simd.lanes import (
    add_product,
    aligned,
    conj,
    gather,
    load,
    load_complex,
    real,
    small_array,
    store,
    zero,
)
from ..simd.types import (
    Array,
    ComplexSingles2,
    Flags,
    Flags1,
    Floats,
    Indices2,
    LaneArray,
    Reals3,
    Reals4,
    Signals,
)

COSINES = 8  # of the slowest over the frames, from the constant on
# The rows of what is worked out for each axis. Its influence h is _ALONG times the signal, plus its
# row of the inverse curvature times the derivatives. A complex number takes two rows.
_ALONG, _TERM, _PER_SCALE, _SANDWICH, _INVERSE = 0, 2, 4, 6, 7


class Influence(NamedTuple):
    """``left``, (n, frames), is data / M0 − signal. The sums are (n, free axes), or NaN."""

    left: Array
    squares: Floats  # Σ|h|²
    sandwich: Floats  # Σ|g|²
    slow: Floats  # Σₖ|Σ cosineₖ·g|²


def influence(model: SignalModel, data: Array, points: Floats, free: Flags) -> Influence:
    """Of treated frames ``data``, (n, frames or more), at their points along the ``free`` axes."""
    n, size, frames = len(points), len(free), model.space.samples
    jacobians, rows = model.jacobians(points, ALL_AXES[:size]), np.arange(len(points))
    correlate, products = correlation(jacobians, data, rows)
    factors = aligned((len(jacobians), size, _INVERSE + size), np.float32)
    left = np.empty((n, frames, 2), np.float32)
    terms = _terms(
        jacobians, data, rows_in_groups(rows, products.shape[2]), products, free, factors
    )
    project, slow = _cosines(frames).call(jacobians, -1)
    stages.run([correlate, terms, write_rows(jacobians, left), project], len(jacobians))
    squares = factors[:, np.arange(size), _INVERSE + np.arange(size)]
    sums = (
        squares,
        factors[:, :, _SANDWICH],
        np.square(slow[:, :, 1:], dtype=float).sum(axis=(1, 3)),
    )
    return Influence(as_complex(left), *(each.mT.reshape(-1, size)[:n, free] for each in sums))


@functools.cache
def _cosines(frames: int) -> FrameMap:
    """The slowest cosines over the frames, each with a mean square of one."""
    waves = np.cos(np.pi * np.outer(np.arange(COSINES), np.arange(frames) + 0.5) / frames)
    return FrameMap(waves / np.sqrt(np.mean(waves**2, axis=1, keepdims=True)))


@stages.Stage
def _terms(
    group: int,
    jacobians: Signals,
    data: ComplexSingles2,
    all_rows: Indices2,
    products: Reals3,
    free: Flags1,
    all_factors: Reals4,
) -> None:
    """Put the residual in the place of the signal, and each axis' g in that of its derivative."""
    jacobian, rows, factors = jacobians[group], all_rows[group], all_factors[group]
    for lane in range(len(rows)):
        _pseudo_inverse(products[group, :, lane], free, factors[:, :, lane])
    per_scale = load_complex(factors, (0, _PER_SCALE), NO_AXES)
    for a in range(len(free)):
        store(factors, (a, _SANDWICH), zero(real(per_scale)))
    for t in range(len(jacobian)):
        signal = load_complex(jacobian, (t, 0), NO_AXES)
        residual = add_product(-signal, per_scale, gather(data, rows, t, signal))
        for a in range(len(free)):
            h = load_complex(factors, (a, _ALONG), NO_AXES) * signal
            for b in range(len(free)):
                slope = load_complex(jacobian, (t, 1 + b), NO_AXES)
                h = add_product(h, load(factors, (a, _INVERSE + b)), slope)
            store(factors, (a, _TERM), conj(h) * residual)
        store(jacobian, (t, 0), residual)
        for a in range(len(free)):
            term = load_complex(factors, (a, _TERM), NO_AXES)
            store(jacobian, (t, 1 + a), term)
            store(factors, (a, _SANDWICH), load(factors, (a, _SANDWICH)) + real(conj(term) * term))


@step
def _pseudo_inverse(p: Floats, free: Flags, factors: LaneArray) -> None:
    """From one lane's inner products. M0 takes up whatever lies along the signal."""
    size, held, per_energy = len(free), np.int64(0), 1 / np.float64(p[SS])
    curvature, inverse = small_array((size, size)), small_array((size, size))
    for j in range(size):
        held |= (not free[j]) << j
        for k in range(j + 1):
            x, y = SD + 2 * j, SD + 2 * k
            along = per_energy * p[x] * p[y] + per_energy * p[x + 1] * p[y + 1]
            curvature[j, k] = curvature[k, j] = p[DD + j * (j + 1) // 2 + k] - along
    factor = 1.0 if invert(curvature, held, inverse) else np.nan
    for j in range(size):
        factors[j, _ALONG] = factors[j, _ALONG + 1] = 0
        for k in range(size):
            factors[j, _INVERSE + k] = element = factor * inverse[j, k]
            factors[j, _ALONG] -= element * per_energy * p[SD + 2 * k]
            factors[j, _ALONG + 1] -= element * per_energy * p[SD + 2 * k + 1]
    factor = 1 / (per_energy * p[SX] * p[SX] + per_energy * p[SX + 1] * p[SX + 1])
    factors[0, _PER_SCALE], factors[0, _PER_SCALE + 1] = factor * p[SX], -factor * p[SX + 1]
