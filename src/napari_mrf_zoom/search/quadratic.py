"""The Gauss-Newton model of the score, gain(δ) = 2·g·δ − δ·H·δ, maximised in a box or on a grid."""

import numpy as np

from ..physics.space import Array
from ..simd.jit import kernel, step

_FARTHEST = 48  # grid steps that a walk along one axis may take


@step
def form(h: Array, d: Array) -> float:
    """d·H·d."""
    squares = h[0, 0] * d[0] * d[0] + h[1, 1] * d[1] * d[1] + h[2, 2] * d[2] * d[2]
    return squares + 2 * (h[0, 1] * d[0] * d[1] + h[0, 2] * d[0] * d[2] + h[1, 2] * d[1] * d[2])


@step
def dot(a: Array, b: Array) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def best_step(g: Array, h: Array, low: Array, high: Array, d: Array) -> float:
    """Write the best step from ``low`` to ``high`` into ``d``, and return its gain.

    An active-set method: an axis is held at a bound for as long as the slope pushes against it.
    """
    held = np.int64(0)
    for a in range(3):
        d[a] = min(max(0.0, low[a]), high[a])
        if low[a] >= high[a]:
            held |= 1 << a
    for _ in range(8):
        newton = _newton(g, h, d, held)
        share, blocked = 1.0, -1
        for a in range(3):
            room = (high[a] if newton[a] > 0 else low[a]) - d[a]
            if abs(newton[a]) * share > abs(room):
                share, blocked = room / newton[a], a
        for a in range(3):
            d[a] += share * newton[a]
        if blocked >= 0:
            held |= 1 << blocked
            continue
        was_held = held
        for a in range(3):
            slope = g[a] - dot(h[a], d)
            if low[a] < high[a] and slope * (low[a] + high[a] - 2 * d[a]) > 0:
                held &= ~(1 << a)
        if held == was_held:
            break
    return 2 * dot(g, d) - form(h, d)


@step
def _newton(g: Array, h: Array, d: Array, held: int) -> tuple[float, float, float]:
    """The step from ``d`` to the optimum over the free axes, by LDLᵀ with floors on its pivots."""
    f0, f1, f2 = 1 - (held & 1), 1 - (held >> 1 & 1), 1 - (held >> 2 & 1)
    r0, r1, r2 = f0 * (g[0] - dot(h[0], d)), f1 * (g[1] - dot(h[1], d)), f2 * (g[2] - dot(h[2], d))
    h01, h02, h12 = f0 * f1 * h[0, 1], f0 * f2 * h[0, 2], f1 * f2 * h[1, 2]
    p0 = max(h[0, 0], 1e-30)
    l1, l2 = h01 / p0, h02 / p0
    p1 = max(h[1, 1] - l1 * h01, 1e-9 * h[1, 1], 1e-30)
    l3 = (h12 - l1 * h02) / p1
    p2 = max(h[2, 2] - l2 * h02 - l3 * l3 * p1, 1e-9 * h[2, 2], 1e-30)
    r1 -= l1 * r0
    x2 = (r2 - l2 * r0 - l3 * r1) / p2
    x1 = r1 / p1 - l3 * x2
    return r0 / p0 - l1 * x1 - l2 * x2, x1, x2


@kernel
def promising_neighbours(
    indices: Array, last: Array, steps: Array, gradient: Array, curvature: Array,
    doubt: Array, most: int,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """For each grid point, up to ``most`` others that might score higher, the likeliest first.

    ``steps`` is the grid's step at each point, in the units of the gradient. A point might score
    higher if it would with a curvature that is lower by the share ``doubt``. A narrow ridge can put
    it many steps away, so this walks along one axis, then a second, for as long as the best real
    values of the remaining axes leave hope.

    Those that cannot outdo the likeliest, by the same doubt, are left out.

    Returns the row of each candidate's origin, its indices, and the gain that is foretold for it.
    """
    room, count = len(indices) * most, 0
    origins, found, foretold = (
        np.empty(room, np.intp),
        np.empty((room, 3), np.int64),
        np.empty(room),
    )
    g, h, low, high, d = np.empty(3), np.empty((3, 3)), np.empty(3), np.empty(3), np.empty(3)
    for i in range(len(indices)):
        for a in range(3):
            g[a] = gradient[i, a] * steps[i, a]
            low[a], high[a] = -indices[i, a], last[a] - indices[i, a]
            for b in range(3):
                h[a, b] = curvature[i, a, b] * steps[i, a] * steps[i, b]
        outer, middle, inner = _stiffest_first(h)
        # No candidate's gain is below -slack, as those that matter lie near the origin.
        slack = 4 * best_step(g, h, low, high, d) * doubt[i] / (1 - doubt[i]) ** 2
        floor, kept, gains = -slack, 0, foretold[count:]
        outer_walk = _walk(d[outer], low[outer], high[outer])
        middle_low, middle_high = low[middle], high[middle]
        while _walking(outer_walk):
            low[outer] = high[outer] = outer_walk[0]
            low[middle], high[middle] = middle_low, middle_high
            hope = best_step(g, h, low, high, d) > floor
            outer_walk = _onward(outer_walk, hope)
            middle_walk = _walk(d[middle], middle_low, middle_high)
            while hope and _walking(middle_walk):
                d[outer], d[middle], d[inner] = low[outer], middle_walk[0], 0.0
                best = (g[inner] - dot(h[inner], d)) / max(h[inner, inner], 1e-30)
                d[inner] = best = min(max(best, low[inner]), high[inner])
                middle_walk = _onward(middle_walk, 2 * dot(g, d) - form(h, d) > floor)
                for value in (np.floor(best), np.floor(best) + 1):
                    d[inner] = value
                    rise, loss = 2 * dot(g, d), form(h, d)
                    if value > high[inner] or rise <= (1 - doubt[i]) * loss or rise - loss <= floor:
                        continue
                    kept = min(kept + 1, most)
                    place = kept - 1
                    while place > 0 and gains[place - 1] < rise - loss:
                        gains[place] = gains[place - 1]
                        for a in range(3):
                            found[count + place, a] = found[count + place - 1, a]
                        place -= 1
                    gains[place], origins[count + kept - 1] = rise - loss, i
                    for a in range(3):
                        found[count + place, a] = indices[i, a] + int(d[a])
                    if kept == most:
                        floor = gains[most - 1]
        first = count
        for k in range(first, first + kept):
            for a in range(3):
                d[a] = found[k, a] - found[first, a]
                g[a] = found[k, a] + found[first, a] - 2 * indices[i, a]
            if foretold[first] - foretold[k] <= doubt[i] * np.sqrt(abs(form(h, d) * form(h, g))):
                foretold[count] = foretold[k]
                for a in range(3):
                    found[count, a] = found[k, a]
                count += 1
    return origins[:count], found[:count], foretold[:count]


@step
def _stiffest_first(h: Array) -> tuple[int, int, int]:
    outer = 0 if h[0, 0] >= max(h[1, 1], h[2, 2]) else 1 if h[1, 1] >= h[2, 2] else 2
    a, b = (outer + 1) % 3, (outer + 2) % 3
    return (outer, a, b) if h[a, a] >= h[b, b] else (outer, b, a)


# A walk visits the integers outward from a centre, on alternate sides, until each side has failed
# or met its bound. It is (the current value, the other side's next value, direction, low, high).
_Walk = tuple[float, float, float, float, float]


@step
def _walk(centre: float, low: float, high: float) -> _Walk:
    near = min(max(np.rint(centre), low), high)
    side = 1.0 if near > centre else -1.0
    return near, near - side, side, max(low, near - _FARTHEST), min(high, near + _FARTHEST)


@step
def _walking(walk: _Walk) -> bool:
    return walk[3] <= walk[0] <= walk[4]


@step
def _onward(walk: _Walk, hope: bool) -> _Walk:
    here, other, side, low, high = walk
    ahead = here + side if hope else np.inf
    if low <= other <= high:
        return other, ahead, -side, low, high
    return ahead, other, side, low, high
