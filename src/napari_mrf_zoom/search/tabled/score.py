"""The score of a looked-up vector against a voxel, and its first and second derivatives.

The voxel x is held as two real vectors, such that ⟨s, x⟩ = v·a + i·v·b for the table's vector v of
a signal s. With the scale α + iβ = ⟨s, x⟩ / v·v and m = α² + β², the score is m·v·v. A step δ
raises it by 2·g·δ − δ·H·δ, where for derivatives d of v

    g_j = d_j·w,  w = αa + βb − m·v
    H_jk = m·d_j·d_k − d_jk·w − (p_j·p_k + q_j·q_k) / v·v,  p = d·(a − 2αv),  q = d·(b − 2βv).

That is Newton's H, which is right at a peak whatever the residual. Gauss-Newton's leaves out the
residual, and is never negative.
"""

from typing import NamedTuple

import numpy as np

from ...matching.table.interpolant import LANES
from ...matching.table.reading import (
    BY_1,
    BY_1B,
    BY_2,
    BY_2B,
    BY_11,
    BY_12,
    BY_22,
    BY_B,
    BY_BB,
    FOUND,
    VALUE,
    six,
)
from ...simd.conversions import lane_sum
from ...simd.jit import step
from ...simd.lanes import load, zero
from ...simd.types import Array, Floats
from .steps import Symmetric, Vector

_TURNED = FOUND  # i·s, for the imaginary parts of products

#: Each vector is multiplied by v, a and b, and its row names a fourth product to take with them.
_PRODUCTS = np.array(
    [
        (VALUE, VALUE, VALUE),
        (BY_1, BY_1, _TURNED),
        (BY_2, BY_2, _TURNED),
        (BY_11, BY_1, BY_1),
        (BY_12, BY_1, BY_2),
        (BY_22, BY_2, BY_2),
        (BY_B, BY_B, _TURNED),
        (BY_1B, BY_1, BY_B),
        (BY_2B, BY_2, BY_B),
        (BY_BB, BY_B, BY_B),
    ]
)
#: For each element of H, the rows above of d_j, d_k and d_jk.
_PAIRS = np.array([(1, 1, 3), (1, 2, 4), (2, 2, 5), (1, 6, 7), (2, 6, 8), (6, 6, 9)])
#: What ``local_model`` keeps: four products of each vector, that with w, and both H.
_NEWTON = 5 * len(_PRODUCTS)
SUMS = _NEWTON + 12


class Local(NamedTuple):
    """The score near a position, along (log T1, log T2, B1), and the scale α + iβ there."""

    score: float
    alpha: float
    beta: float
    gradient: Vector
    newton: Symmetric
    gauss_newton: Symmetric


@step
def set_voxel(data: Array, row: int, factor: float, planar: bool, out: Floats) -> None:
    """Write a, then b, times a factor. The table holds Im s, or else Re s and Im s in turn."""
    length = len(out) // 2
    for k in range(length):
        column = k if planar else k // 2
        x = data[row, column] if column < data.shape[1] else np.complex64(0)
        real, imag = factor * x.real, factor * x.imag
        out[k], out[length + k] = (imag, -real) if planar or k % 2 else (real, imag)


@step
def local_model(
    found: Floats, length: int, by_b1: bool, planar: bool, voxel: Floats, sums: Floats
) -> Local:
    """The model for the vectors that were ``found``."""
    spare = 4 * len(_PRODUCTS)
    for r in range(0, 0 if planar else length, 2):
        found[_TURNED * length + r], found[_TURNED * length + r + 1] = -found[r + 1], found[r]
    for k in range(len(_PRODUCTS) if by_b1 else 6):
        row, one, other = _PRODUCTS[k, 0], _PRODUCTS[k, 1], _PRODUCTS[k, 2]
        with_v = with_a = with_b = fourth = zero(load(found, (0,)))
        for r in range(0, length, LANES):
            d = load(found, (row * length + r,))
            with_v, with_a = with_v + d * load(found, (r,)), with_a + d * load(voxel, (r,))
            with_b = with_b + d * load(voxel, (len(voxel) // 2 + r,))
            fourth = fourth + load(found, (one * length + r,)) * load(found, (other * length + r,))
        sums[4 * k], sums[4 * k + 1] = lane_sum(with_v), lane_sum(with_a)
        sums[4 * k + 2], sums[4 * k + 3] = lane_sum(with_b), lane_sum(fourth)

    inverse = 1 / (sums[0] + 1e-300)
    alpha, beta = sums[1] * inverse, sums[2] * inverse
    m = alpha * alpha + beta * beta
    for j in range(4, spare, 4):  # the derivatives' products with w, and their p and q
        dv, da, db = sums[j], sums[j + 1], sums[j + 2]
        sums[spare + j // 4] = alpha * da + beta * db - m * dv
        sums[j + 1], sums[j + 2] = da - 2 * alpha * dv, db - 2 * beta * dv
    for pair in range(6 if by_b1 else 3):
        j, k, jk = 4 * _PAIRS[pair, 0], 4 * _PAIRS[pair, 1], 4 * _PAIRS[pair, 2]
        across = sums[j + 1] * sums[k + 1] + sums[j + 2] * sums[k + 2]
        along = sums[j] * sums[k] + (not planar) * sums[j + 3] * sums[k + 3]
        sums[_NEWTON + pair] = m * sums[jk + 3] - sums[spare + jk // 4] - across * inverse
        sums[_NEWTON + 6 + pair] = m * (sums[jk + 3] - along * inverse)
    gradient = sums[spare + 1], sums[spare + 2], sums[spare + 6]
    newton, gauss_newton = six(sums, _NEWTON), six(sums, _NEWTON + 6)
    return Local(m * sums[0], alpha, beta, gradient, newton, gauss_newton)
