"""The score of a looked-up vector against a voxel, and its first and second derivatives.

The voxel x is held as two real vectors, such that ⟨s, x⟩ = v·a + i·v·b for the table's vector v of
a signal s. With the scale α + iβ = ⟨s, x⟩ / v·v and m = α² + β², the score is m·v·v. A step δ
raises it by 2·g·δ − δ·H·δ, where for derivatives d of v

    g_j = d_j·w,  w = αa + βb − m·v
    H_jk = m·d_j·d_k − d_jk·w − (p_j·p_k + q_j·q_k) / v·v,  p = d·(a − 2αv),  q = d·(b − 2βv).

That is Newton's H, which is right at a peak whatever the residual. Gauss-Newton's leaves out the
residual, and is never negative.
"""

import numpy as np

from ...physics.table.spline import BENDS, LANES, SLOPES, VALUE
from ...simd.jit import step
from ...simd.lanes import load, store, zero
from ...simd.types import Array, Floats, Real

#: The rows of a local model, (ROWS, 3), in (log T1, log T2, B1). ``VALUES`` holds score, α and β.
VALUES, GRADIENT, NEWTON, GAUSS_NEWTON, ROWS = 0, 1, 2, 5, 8


@step
def set_voxel(data: Array, energy: float, planar: bool, out: Floats) -> None:
    """Write a and b, scaled to unit energy. The table holds Im s, or Re s and Im s in turn."""
    factor = 1 / np.sqrt(energy)
    for k in range(min(len(data), out.shape[1] if planar else out.shape[1] // 2)):
        x, y = factor * np.float64(data[k].real), factor * np.float64(data[k].imag)
        if planar:
            out[0, k], out[1, k] = y, -x
        else:
            out[0, 2 * k], out[0, 2 * k + 1], out[1, 2 * k], out[1, 2 * k + 1] = x, y, y, -x


@step
def expand_score(
    found: Floats, length: int, axes: int, planar: bool, voxel: Floats, spare: Floats, out: Floats
) -> None:
    """Write the local model of the score along the first two axes or all three."""
    vv = va = vb = nought = zero(load(found, (0, 0)))
    for r in range(0, length, LANES):
        v = load(found, (VALUE, r))
        vv, va, vb = vv + v * v, va + v * load(voxel, (0, r)), vb + v * load(voxel, (1, r))
    energy = _total(vv, spare) + 1e-300
    inverse = 1 / energy
    alpha, beta = _total(va, spare) * inverse, _total(vb, spare) * inverse
    m = alpha * alpha + beta * beta
    out[VALUES, 0], out[VALUES, 1], out[VALUES, 2] = m * energy, alpha, beta

    for j in range(axes):
        dv = da = db = nought
        for r in range(0, length, LANES):
            d = load(found, (SLOPES[j], r))
            dv = dv + d * load(found, (VALUE, r))
            da, db = da + d * load(voxel, (0, r)), db + d * load(voxel, (1, r))
        along, with_a, with_b, turning = (
            _total(dv, spare),
            _total(da, spare),
            _total(db, spare),
            0.0,
        )
        for r in range(0, 0 if planar else length, 2):  # Im⟨s, d⟩
            turning += found[VALUE, r] * found[SLOPES[j], r + 1]
            turning -= found[VALUE, r + 1] * found[SLOPES[j], r]
        p, q = with_a - 2 * alpha * along, with_b - 2 * beta * along
        spare[1 + j, 0], spare[1 + j, 1], spare[1 + j, 2], spare[1 + j, 3] = p, q, along, turning
        out[GRADIENT, j] = alpha * with_a + beta * with_b - m * along

        for k in range(j + 1):
            dd = bend = nought
            for r in range(0, length, LANES):
                w = alpha * load(voxel, (0, r)) + beta * load(voxel, (1, r))
                bend = bend + load(found, (BENDS[j, k], r)) * (w - m * load(found, (VALUE, r)))
                dd = dd + load(found, (SLOPES[j], r)) * load(found, (SLOPES[k], r))
            product, other = m * _total(dd, spare), spare[1 + k]
            newton = product - _total(bend, spare) - (p * other[0] + q * other[1]) * inverse
            gauss_newton = product - m * (along * other[2] + turning * other[3]) * inverse
            out[NEWTON + j, k] = out[NEWTON + k, j] = newton
            out[GAUSS_NEWTON + j, k] = out[GAUSS_NEWTON + k, j] = gauss_newton


@step
def _total(lanes: Real, spare: Floats) -> float:
    store(spare, (0, 0), lanes)
    total = 0.0
    for k in range(0, LANES, 4):
        total += (spare[0, k] + spare[0, k + 1]) + (spare[0, k + 2] + spare[0, k + 3])
    return total
