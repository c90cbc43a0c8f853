"""The small symmetric systems of equations that searches and statistics solve inside kernels."""

from ..simd.jit import step
from ..simd.lanes import small_array
from ..simd.types import Floats

_SINGULAR, _CLEAR = 1e-12, 1e-5  # determinants, for a diagonal of ones


@step
def solve(h: Floats, x: Floats, held: int) -> float:
    """Replace ``x`` by H⁻¹·x, by Gaussian elimination. An axis whose bit is ``held`` gets zero.

    Returns the determinant of H once its diagonal is scaled to one, or −1 if H has a negative
    eigenvalue. The pivots have a floor, so that a singular H still gives a finite result.
    """
    size, determinant, m = len(x), 1.0, small_array((4, 4))
    regular = _by_cofactors(h, x, held) if size == 3 else 0.0
    if regular > 0:
        return regular
    for a in range(size):
        x[a] = 0.0 if held >> a & 1 else x[a]
        for b in range(a + 1):
            m[a, b] = 1.0 * (a == b) if (held >> a | held >> b) & 1 else h[a, b]
    for p in range(size):
        diagonal = 1.0 if held >> p & 1 else h[p, p]
        is_definite = (m[p, p] >= 0) & (determinant >= 0)
        determinant = determinant * m[p, p] / (diagonal + 1e-300) if is_definite else -1.0
        m[p, p] = 1 / max(m[p, p], max(1e-9 * diagonal, 1e-30))
        for a in range(p + 1, size):
            factor = m[a, p] * m[p, p]
            x[a] -= factor * x[p]
            for b in range(p + 1, a + 1):
                m[a, b] -= factor * m[b, p]
    for p in range(size - 1, -1, -1):
        for a in range(p + 1, size):
            x[p] -= m[a, p] * x[a]
        x[p] *= m[p, p]
    return determinant


@step
def _by_cofactors(h: Floats, x: Floats, held: int) -> float:
    """As ``solve`` for three axes, and far faster. It does nothing unless H is clearly definite."""
    u, v, w = not held & 1, not held & 2, not held & 4
    a, b, c = h[0, 0] if u else 1.0, h[1, 1] if v else 1.0, h[2, 2] if w else 1.0
    ab, ac, bc = h[1, 0] * (u & v), h[2, 0] * (u & w), h[2, 1] * (v & w)
    i00, i11, i22 = b * c - bc * bc, a * c - ac * ac, a * b - ab * ab
    i01, i02, i12 = ac * bc - ab * c, ab * bc - ac * b, ab * ac - a * bc
    determinant, diagonal = a * i00 + ab * i01 + ac * i02, a * b * c
    if not (a > 0) & (i22 > 0) & (determinant > _CLEAR * diagonal) & (diagonal > 1e-80):
        return 0.0
    p, q, r, per = x[0] * u, x[1] * v, x[2] * w, 1 / determinant
    x[0] = (i00 * p + i01 * q + i02 * r) * per
    x[1] = (i01 * p + i11 * q + i12 * r) * per
    x[2] = (i02 * p + i12 * q + i22 * r) * per
    return determinant / diagonal


@step
def invert(h: Floats, held: int, inverse: Floats) -> bool:
    """Write H⁻¹ over the axes that are not ``held``. Returns False if H is all but singular."""
    determinant = 0.0
    for a in range(len(h)):
        for b in range(len(h)):
            inverse[a, b] = a == b
        determinant = solve(h, inverse[a], held)
    return determinant > _SINGULAR
