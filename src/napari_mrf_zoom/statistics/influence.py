"""How the residual of each frame bears on each fitted parameter.

To first order, the error of a parameter is Re Σₜ conj(hₜ)·nₜ, where n is the noise in the frames
and h, the parameter's influence, is its row of the Jacobian's pseudo-inverse. The noise is unknown,
and the residual r stands in for it, in the terms gₜ = conj(hₜ)·rₜ.
"""

import numpy as np

from ..matching.model import SignalModel
from ..matching.score import DD, SD, SS, SX, correlation, empty_sums
from ..physics.axes import ALL_AXES, NO_AXES
from ..search.linear import invert
from ..simd import stages
from ..simd.groups import rows_in_groups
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
    Doubles3,
    Flags,
    Flags1,
    Floats,
    Indices2,
    LaneArray,
    Reals4,
    Signals,
)

# The rows of what is worked out for each axis. Its influence h is _ALONG times the signal, plus its
# row of the inverse curvature times the derivatives. A complex number takes two rows.
_ALONG, _PER_SCALE, _ENERGY, _SANDWICH, _INVERSE = 0, 2, 4, 5, 6


def unevenness(model: SignalModel, data: Array, points: Floats, free: Flags) -> Floats:
    """The sandwich estimate of each variance, Σ|g|², over what an even residual would give.

    ``data`` holds treated frames, (n, frames or more). The result is (n, free axes), or NaN.
    """
    n, size = len(points), len(free)
    jacobians = model.jacobians(points, ALL_AXES[:size])
    rows = rows_in_groups(np.arange(n), jacobians.shape[-1])
    products = empty_sums(*rows.shape)
    factors = aligned((len(jacobians), size, _INVERSE + size), np.float32)
    terms = _terms(jacobians, data, rows, products, free, factors)
    stages.run([correlation(jacobians, data, rows, products), terms], len(jacobians))
    squares = factors[:, np.arange(size), _INVERSE + np.arange(size)].astype(float)
    with np.errstate(all="ignore"):
        ratios = factors[:, :, _SANDWICH] / (squares * factors[:, :1, _ENERGY] / model.space.used)
    return ratios.mT.reshape(-1, size)[:n, free]


def jacobian_rows(model: SignalModel, points: Floats, free: Flags) -> Array:
    """The derivatives of treated frames by the ``free`` axes, and then by the two parts of M0.

    The shape is (n, free axes + 2, frames). The last row but one is the signal itself.
    """
    lanes = model.jacobians(points, ALL_AXES[: len(free)]).transpose(0, 4, 2, 1, 3)
    vectors = np.ascontiguousarray(lanes).view(np.complex64)
    vectors = vectors.reshape(-1, 1 + len(free), model.space.samples)[: len(points)]
    rows = vectors.take([*(1 + np.flatnonzero(free)), 0, 0], axis=1)
    rows[:, -1] *= 1j
    return rows


def influences(jacobian: Array) -> Array:
    """The influence on each free axis, (n, free axes, frames), from ``jacobian_rows``."""
    parts = jacobian.view(jacobian.real.dtype)  # as real vectors of twice the length
    gram = (parts @ parts.mT).astype(float)
    inverse = np.linalg.inv(gram + np.eye(gram.shape[1]) * (1e-7 * gram + 1e-30))
    return (inverse[:, :-2].astype(parts.dtype) @ parts).view(jacobian.dtype)


@stages.Stage
def _terms(
    group: int,
    jacobians: Signals,
    data: ComplexSingles2,
    all_rows: Indices2,
    products: Doubles3,
    free: Flags1,
    all_factors: Reals4,
) -> None:
    """Sum |g|² for each axis, and the energy of the residual."""
    jacobian, rows, factors = jacobians[group], all_rows[group], all_factors[group]
    for lane in range(len(rows)):
        _pseudo_inverse(products[group, :, lane], free, factors[:, :, lane])
    per_scale = load_complex(factors, (0, _PER_SCALE), NO_AXES)
    energy = zero(real(per_scale))
    for a in range(len(free)):
        store(factors, (a, _SANDWICH), energy)
    for t in range(len(jacobian)):
        signal = load_complex(jacobian, (t, 0), NO_AXES)
        residual = add_product(-signal, per_scale, gather(data, rows, t, signal))
        for a in range(len(free)):
            h = load_complex(factors, (a, _ALONG), NO_AXES) * signal
            for b in range(len(free)):
                slope = load_complex(jacobian, (t, 1 + b), NO_AXES)
                h = add_product(h, load(factors, (a, _INVERSE + b)), slope)
            term = conj(h) * residual
            store(factors, (a, _SANDWICH), load(factors, (a, _SANDWICH)) + real(conj(term) * term))
        energy = energy + real(conj(residual) * residual)
    store(factors, (0, _ENERGY), energy)


@step
def _pseudo_inverse(p: Floats, free: Flags, factors: LaneArray) -> None:
    """From one lane's inner products. M0 takes up whatever lies along the signal."""
    size, held, per_energy = len(free), 0, 1 / p[SS]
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
