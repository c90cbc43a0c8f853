"""The Gauss-Newton model of the score, gain(δ) = 2·g·δ − δ·H·δ, maximised in a box or on a grid.

g is the gradient and H the curvature of a ``Match``, with three axes or four.
"""

import numpy as np

from ..simd.jit import kernel, step
from ..simd.types import Array

_FARTHEST = 48  # grid steps that a walk along one axis may take


@step
def dot(a: Array, b: Array) -> float:
    total = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    return total + a[3] * b[3] if len(a) > 3 else total


@step
def form(h: Array, d: Array) -> float:
    """d·H·d."""
    squares = h[0, 0] * d[0] * d[0] + h[1, 1] * d[1] * d[1] + h[2, 2] * d[2] * d[2]
    total = squares + 2 * (h[0, 1] * d[0] * d[1] + h[0, 2] * d[0] * d[2] + h[1, 2] * d[1] * d[2])
    return total + d[3] * (2 * dot(h[3], d) - h[3, 3] * d[3]) if len(d) > 3 else total


@kernel
def best_step(g: Array, h: Array, low: Array, high: Array, d: Array) -> float:
    """Write the best step from ``low`` to ``high`` into ``d``, and return its gain.

    An active-set method: an axis is held at a bound for as long as the slope pushes against it.
    """
    held, axes = np.int64(0), len(d)
    for a in range(axes):
        d[a] = min(max(0.0, low[a]), high[a])
        if low[a] >= high[a]:
            held |= 1 << a
    for _ in range(8):
        newton = _newton(g, h, d, held)
        share, blocked = 1.0, -1
        for a in range(axes):
            room = (high[a] if newton[a] > 0 else low[a]) - d[a]
            if abs(newton[a]) * share > abs(room):
                share, blocked = room / newton[a], a
        for a in range(axes):
            d[a] += share * newton[a]
        if blocked >= 0:
            held |= 1 << blocked
            continue
        was_held = held
        for a in range(axes):
            slope = g[a] - dot(h[a], d)
            if low[a] < high[a] and slope * (low[a] + high[a] - 2 * d[a]) > 0:
                held &= ~(1 << a)
        if held == was_held:
            break
    return 2 * dot(g, d) - form(h, d)


@step
def _newton(g: Array, h: Array, d: Array, held: int) -> tuple[float, float, float, float]:
    """The step from ``d`` to the optimum over the free axes, by LDLᵀ with floors on its pivots."""
    f0, f1, f2 = 1 - (held & 1), 1 - (held >> 1 & 1), 1 - (held >> 2 & 1)
    r0, r1, r2 = f0 * (g[0] - dot(h[0], d)), f1 * (g[1] - dot(h[1], d)), f2 * (g[2] - dot(h[2], d))
    h01, h02, h12 = f0 * f1 * h[0, 1], f0 * f2 * h[0, 2], f1 * f2 * h[1, 2]
    p0 = max(h[0, 0], 1e-30)
    l10, l20 = h01 / p0, h02 / p0
    p1 = max(h[1, 1] - l10 * h01, 1e-9 * h[1, 1], 1e-30)
    l21 = (h12 - l10 * h02) / p1
    p2 = max(h[2, 2] - l20 * h02 - l21 * l21 * p1, 1e-9 * h[2, 2], 1e-30)
    r1 -= l10 * r0
    r2 = r2 - l20 * r0 - l21 * r1
    x0, x1, x2, x3 = r0 / p0, r1 / p1, r2 / p2, 0.0
    if len(d) > 3 and not held >> 3:
        l30 = f0 * h[0, 3] / p0
        l31 = (f1 * h[1, 3] - l30 * h01) / p1
        l32 = (f2 * h[2, 3] - l30 * h02 - l31 * l21 * p1) / p2
        p3 = max(h[3, 3] - l30**2 * p0 - l31**2 * p1 - l32**2 * p2, 1e-9 * h[3, 3], 1e-30)
        x3 = (g[3] - dot(h[3], d) - l30 * r0 - l31 * r1 - l32 * r2) / p3
        x0, x1, x2 = x0 - l30 * x3, x1 - l31 * x3, x2 - l32 * x3
    x1 -= l21 * x2
    return x0 - l10 * x1 - l20 * x2, x1, x2, x3


@kernel
def promising_neighbours(
    indices: Array,
    first: Array,
    last: Array,
    steps: Array,
    gradient: Array,
    curvature: Array,
    doubt: Array,
    most: int,
) -> tuple[Array, Array, Array, Array]:
    """For each grid point, up to ``most`` others that might score higher, the likeliest first.

    Each point has its bounds, the indices ``first`` and ``last``, and the grid's ``steps`` there,
    in the gradient's units. Another might score higher if it would with a curvature that is lower
    by the share ``doubt``. Those that cannot outdo the likeliest, by the same doubt, are left out.

    Returns the row of each candidate's origin, its indices, the gain that is foretold for it, and
    the most by which it might outdo the likeliest.
    """
    n, axes = indices.shape
    origins, count = np.empty(n * most, np.intp), 0
    foretold, upside = np.empty(n * most), np.empty(n * most)
    found, moves = np.empty((n * most, axes), np.int64), np.empty((most, axes))
    g, h, d = np.empty(axes), np.empty((axes, axes)), np.empty(axes)
    bounds, walks, order = np.empty((4, axes)), np.empty((axes, 5)), np.empty(axes, np.intp)
    for i in range(n):
        for a in range(axes):
            g[a] = gradient[i, a] * steps[i, a]
            bounds[0, a], bounds[1, a] = first[i, a] - indices[i, a], last[i, a] - indices[i, a]
            for b in range(axes):
                h[a, b] = curvature[i, a, b] * steps[i, a] * steps[i, b]
        gains = foretold[count : count + most]
        kept = _best_moves(g, h, doubt[i], bounds, walks, order, d, moves, gains)
        top = gains[0]
        for k in range(kept):
            for a in range(axes):
                d[a], g[a] = moves[k, a] - moves[0, a], moves[k, a] + moves[0, a]
            upside[count] = doubt[i] * np.sqrt(abs(form(h, d) * form(h, g))) - (top - gains[k])
            if upside[count] >= 0:
                origins[count], foretold[count] = i, gains[k]
                for a in range(axes):
                    found[count, a] = indices[i, a] + int(moves[k, a])
                count += 1
    return origins[:count], found[:count], foretold[:count], upside[:count]


@step
def _best_moves(
    g: Array,
    h: Array,
    doubt: float,
    bounds: Array,
    walks: Array,
    order: Array,
    d: Array,
    moves: Array,
    gains: Array,
) -> int:
    """Write the whole-numbered moves with the highest gains, in order, and return how many.

    A narrow ridge can put them many steps away. So this fixes one axis after another, the stiffest
    first, and walks along each for as long as the best real values of the rest leave hope.
    ``bounds`` holds the lowest and highest move, and has room for them as narrowed.
    """
    axes, low, high = len(d), bounds[2], bounds[3]
    for a in range(axes):
        low[a], high[a], stiffer = bounds[0, a], bounds[1, a], 0
        for b in range(axes):
            stiffer += h[b, b] > h[a, a] or (h[b, b] == h[a, a] and b < a)
        order[stiffer] = a
    peak = best_step(g, h, low, high, d)
    if not np.isfinite(peak):
        return 0
    # No candidate's gain is below this floor, as those that matter lie near the origin.
    floor = -4 * peak * doubt / (1 - doubt) ** 2
    kept, depth, inner = 0, 0, order[axes - 1]
    _start_walk(walks[0], d[order[0]], low[order[0]], high[order[0]])
    while depth >= 0:
        walk, axis = walks[depth], order[depth]
        if not walk[_LOW] <= walk[_HERE] <= walk[_HIGH]:
            low[axis], high[axis], depth = bounds[0, axis], bounds[1, axis], depth - 1
        elif depth < axes - 2:
            low[axis] = high[axis] = walk[_HERE]
            hope = best_step(g, h, low, high, d) > floor
            _walk_on(walk, hope)
            if hope:
                depth += 1
                _start_walk(walks[depth], d[order[depth]], low[order[depth]], high[order[depth]])
        else:
            d[axis], d[inner] = walk[_HERE], 0.0
            best = (g[inner] - dot(h[inner], d)) / max(h[inner, inner], 1e-30)
            d[inner] = best = min(max(best, low[inner]), high[inner])
            _walk_on(walk, 2 * dot(g, d) - form(h, d) > floor)
            for value in (np.floor(best), np.floor(best) + 1):
                d[inner] = value
                rise, loss = 2 * dot(g, d), form(h, d)
                if value <= high[inner] and rise > (1 - doubt) * loss and rise - loss > floor:
                    kept = _insert(d, rise - loss, moves, gains, kept)
                    if kept == len(gains):
                        floor = gains[kept - 1]
    return kept


@step
def _insert(move: Array, gain: float, moves: Array, gains: Array, kept: int) -> int:
    """Put a move in its place among the best, of which the last may fall out."""
    kept = min(kept + 1, len(gains))
    place = kept - 1
    while place > 0 and gains[place - 1] < gain:
        gains[place] = gains[place - 1]
        for a in range(len(move)):
            moves[place, a] = moves[place - 1, a]
        place -= 1
    gains[place] = gain
    for a in range(len(move)):
        moves[place, a] = move[a]
    return kept


# A walk visits the integers outward from a centre, on alternate sides, until each side has failed
# or met its bound. It holds the current value, the other side's next, the direction and the bounds.
_HERE, _OTHER, _SIDE, _LOW, _HIGH = range(5)


@step
def _start_walk(walk: Array, centre: float, low: float, high: float) -> None:
    near = min(max(np.rint(centre), low), high)
    side = 1.0 if near > centre else -1.0
    walk[_HERE], walk[_OTHER], walk[_SIDE] = near, near - side, side
    walk[_LOW], walk[_HIGH] = max(low, near - _FARTHEST), min(high, near + _FARTHEST)


@step
def _walk_on(walk: Array, hope: bool) -> None:
    ahead = walk[_HERE] + walk[_SIDE] if hope else np.inf
    if walk[_LOW] <= walk[_OTHER] <= walk[_HIGH]:
        walk[_HERE], walk[_OTHER], walk[_SIDE] = walk[_OTHER], ahead, -walk[_SIDE]
    else:
        walk[_HERE] = ahead
