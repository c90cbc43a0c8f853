"""The best step under the model gain(δ) = 2·g·δ − δ·H·δ within a box.

The axes are (log T1, log T2, B1). Vectors are tuples, which stay in registers.
"""

from ...simd.jit import step
from ...simd.lanes import small_array
from ...simd.types import Floats
from ..linear import solve

Vector = tuple[float, float, float]
#: H₀₀, H₀₁, H₁₁, H₀₂, H₁₂, H₂₂
Symmetric = tuple[float, float, float, float, float, float]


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
def _outward(d: Vector, low: Vector, high: Vector) -> int:
    """A bit for each axis on which a step would leave the box at once."""
    bits = 0
    for axis in range(3):
        bits |= int((high[axis] if d[axis] > 0 else -low[axis]) < 1e-12) << axis
    return bits


@step
def unpack(g: Vector, h: Symmetric, vector: Floats, matrix: Floats) -> None:
    """Write them into arrays."""
    vector[0], vector[1], vector[2] = g
    matrix[0, 0], matrix[1, 0], matrix[1, 1], matrix[2, 0], matrix[2, 1], matrix[2, 2] = h
    matrix[0, 1], matrix[0, 2], matrix[1, 2] = h[1], h[3], h[4]


@step
def direction(
    g: Vector, newton: Symmetric, gauss_newton: Symmetric, low: Vector, high: Vector
) -> tuple[Vector, bool]:
    """The step to the model's peak, along those walls of a box that it would pass through at once.

    It is Newton's where that has a peak, or else Gauss-Newton's. Returns whether it is Newton's.
    """
    held = _outward((1.0, 1.0, 1.0), low, high) & _outward((0.0, 0.0, 0.0), low, high)
    is_newton = True
    x, h = small_array((3,)), small_array((3, 3))
    while True:
        unpack(g, newton if is_newton else gauss_newton, x, h)
        positive, d = solve(h, x, held) > 0, (x[0], x[1], x[2])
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
