"""The small symmetric systems of equations that searches and statistics solve inside kernels."""

from ..simd.jit import step
from ..simd.lanes import small_array
from ..simd.types import Floats

_SINGULAR = 1e-12


@step
def solve(h: Floats, x: Floats, held: int) -> float:
    """Replace ``x`` by H⁻¹·x, by Gaussian elimination. An axis whose bit is ``held`` gets zero.

    Returns the determinant of H once its diagonal is scaled to one, or −1 if H has a negative
    eigenvalue. The pivots have a floor, so that a singular H still gives a finite result.
    """
    size, determinant, m = len(x), 1.0, small_array((4, 4))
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
def invert(h: Floats, held: int, inverse: Floats) -> bool:
    """Write H⁻¹ over the axes that are not ``held``. Returns False if H is all but singular."""
    determinant = 0.0
    for a in range(len(h)):
        for b in range(len(h)):
            inverse[a, b] = a == b
        determinant = solve(h, inverse[a], held)
    return determinant > _SINGULAR
