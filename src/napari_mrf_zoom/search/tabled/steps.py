"""The best step under the model gain(δ) = 2·g·δ − δ·H·δ: within a box, and on a grid.

The axes are (log T1, log T2, B1). Vectors are tuples, which stay in registers.
"""

import numpy as np

from ...simd.jit import step

Vector = tuple[float, float, float]
#: H₀₀, H₀₁, H₁₁, H₀₂, H₁₂, H₂₂
Symmetric = tuple[float, float, float, float, float, float]

_FARTHEST = 200  # grid steps that a walk along one axis may take


@step
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@step
def clipped(a: Vector, low: Vector, high: Vector) -> Vector:
    a0, a1, a2 = max(a[0], low[0]), max(a[1], low[1]), max(a[2], low[2])
    return min(a0, high[0]), min(a1, high[1]), min(a2, high[2])


@step
def form(h: Symmetric, d: Vector) -> float:
    """d·H·d."""
    x, y, z = d
    return x * (h[0] * x + 2 * (h[1] * y + h[3] * z)) + y * (h[2] * y + 2 * h[4] * z) + h[5] * z * z


@step
def gain_of(g: Vector, h: Symmetric, d: Vector) -> float:
    return 2 * (g[0] * d[0] + g[1] * d[1] + g[2] * d[2]) - form(h, d)


@step
def _outward(d: Vector, low: Vector, high: Vector) -> int:
    """A bit for each axis on which a step would leave the box at once."""
    bits = 0
    for axis in range(3):
        bits |= int((high[axis] if d[axis] > 0 else -low[axis]) < 1e-12) << axis
    return bits


@step
def _solve(g: Vector, h: Symmetric, held: int) -> tuple[Vector, bool]:
    """H⁻¹·g over the axes whose bit is not ``held``, by LDLᵀ, and whether that H is positive."""
    f0, f1, f2 = 1.0 - (held & 1), 1.0 - (held >> 1 & 1), 1.0 - (held >> 2 & 1)
    h00, h11, h22 = f0 * h[0] + (1 - f0), f1 * h[2] + (1 - f1), f2 * h[5] + (1 - f2)
    h01, h02, h12 = f0 * f1 * h[1], f0 * f2 * h[3], f1 * f2 * h[4]
    i0 = 1 / max(h00, 1e-30)
    l10, l20 = h01 * i0, h02 * i0
    p1 = h11 - l10 * h01
    i1 = 1 / max(p1, 1e-9 * h11 + 1e-30)
    l21 = (h12 - l10 * h02) * i1
    p2 = h22 - l20 * h02 - l21 * (h12 - l10 * h02)
    r0, r1 = f0 * g[0], f1 * g[1] - l10 * f0 * g[0]
    z = (f2 * g[2] - l20 * r0 - l21 * r1) / max(p2, 1e-9 * h22 + 1e-30)
    y = r1 * i1 - l21 * z
    return (r0 * i0 - l10 * y - l20 * z, y, z), (h00 > 0) & (p1 > 0) & (p2 > 0)


@step
def direction(
    g: Vector, newton: Symmetric, gauss_newton: Symmetric, low: Vector, high: Vector
) -> tuple[Vector, bool]:
    """The step to the model's peak, along those walls of a box that it would pass through at once.

    It is Newton's where that has a peak, or else Gauss-Newton's. Returns whether it is Newton's.
    """
    held, is_newton = (
        _outward((1.0, 1.0, 1.0), low, high) & _outward((0.0, 0.0, 0.0), low, high),
        True,
    )
    while True:
        d, positive = _solve(g, newton if is_newton else gauss_newton, held)
        blocked = _outward(d, low, high) & ~held
        if is_newton and not positive:
            is_newton = False
        elif blocked:
            pushed = blocked & _outward(g, low, high)
            held, is_newton = held | (pushed if pushed else blocked), True
        else:
            return d, is_newton


@step
def share_within(d: Vector, low: Vector, high: Vector) -> float:
    """How much of a step stays in a box."""
    share = 1.0
    for axis in range(3):
        room = high[axis] if d[axis] > 0 else -low[axis]
        if abs(d[axis]) * share > room:
            share = max(room, 0.0) / abs(d[axis])
    return share


@step
def best_move(
    g: Vector, h: Symmetric, low: Vector, high: Vector, barred: Vector
) -> tuple[Vector, float]:
    """The whole-numbered step in a box with the highest gain, other than zero and ``barred``.

    A narrow ridge can put it many steps away. So this walks outward along B1, and for each B1 along
    the stiffer of the other axes, for as long as the best real value of the third leaves hope.
    """
    swap = h[2] > h[0]
    if swap:
        g, h = (g[1], g[0], g[2]), (h[2], h[1], h[0], h[4], h[3], h[5])
        low, high, barred = _swapped(low), _swapped(high), _swapped(barred)
    best, top, softness = (0.0, 0.0, 0.0), 0.0, 1 / max(h[2], 1e-30)
    z, z_side, z_hope, first_hope, start, first_start = 0.0, 1.0, -np.inf, 0.0, 0.0, 0.0
    while True:
        x, side, last_hope, hope, ridge = start, 1.0, -np.inf, -np.inf, start
        while True:
            y = min(max((g[1] - h[1] * x - h[4] * z) * softness, low[1]), high[1])
            here, move = gain_of(g, h, (x, y, z)), (x, np.rint(y), z)
            gain = gain_of(g, h, move)
            if (gain > top) & ((x != barred[0]) | (move[1] != barred[1]) | (z != barred[2])):
                best, top = move, gain
            hope, ridge = (here, x) if here > hope else (hope, ridge)
            onward = (here > min(top, last_hope)) & (abs(x - start) < _FARTHEST)
            x, last_hope = x + side, here
            if not (onward & (low[0] <= x) & (x <= high[0])):
                if (side < 0) | (start - 1 < low[0]) | (ridge > start + 1):
                    break
                x, side, last_hope = start - 1, -1.0, hope
        if z == 0:
            first_hope, first_start = hope, ridge
        onward = (hope > min(top - h[0] / 4, z_hope)) & (abs(z) < _FARTHEST)
        z, z_hope, start = z + z_side, hope, ridge
        if not (onward & (low[2] <= z) & (z <= high[2])):
            if (z_side < 0) | (low[2] > -1):
                return _swapped(best) if swap else best, top
            z, z_side, z_hope, start = -1.0, -1.0, first_hope, first_start


@step
def _swapped(a: Vector) -> Vector:
    return a[1], a[0], a[2]
