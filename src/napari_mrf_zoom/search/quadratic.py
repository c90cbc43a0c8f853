"""The Gauss-Newton model of the score, gain(δ) = 2·g·δ − δ·H·δ, maximised in a box or on a grid.

g is the gradient and H the curvature of a ``Match``, with three axes or four.
"""

import numpy as np

from ..simd.jit import step, subroutine
from ..simd.lanes import small_array
from ..simd.types import Array
from .linear import solve
from .tuning import FARTHEST


@step
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@step
def form(h: Array, d: Array) -> float:
    """d·H·d."""
    total = 0.0
    for k in range(len(d)):
        total += d[k] * dot(h[k], d)
    return total


@subroutine
def best_step(g: Array, h: Array, low: Array, high: Array, d: Array) -> float:
    """Write the best step from ``low`` to ``high`` into ``d``, and return its gain.

    An active-set method: an axis is held at a bound for as long as the slope pushes against it.
    """
    held, axes, newton = 0, len(d), small_array(d.shape)
    for a in range(axes):
        d[a] = min(max(0.0, low[a]), high[a])
        if low[a] >= high[a]:
            held |= 1 << a
    for _ in range(8):
        for a in range(axes):
            newton[a] = g[a] - dot(h[a], d)
        solve(h, newton, held)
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
def best_moves(g: Array, h: Array, doubt: float, bounds: Array, moves: Array, gains: Array) -> int:
    """Write the whole-numbered moves with the highest gains, in order, and return how many.

    A narrow ridge can put them many steps away. So this fixes one axis after another, the stiffest
    first, and walks along each for as long as the best real values of the rest leave hope. That is
    the enumeration of Schnorr and Euchner. ``bounds`` holds the lowest and the highest move.
    """
    axes, fixed = len(g), 0
    low, high, d = small_array(g.shape), small_array(g.shape), small_array(g.shape)
    order, walks = small_array(g.shape), small_array((axes, 5))
    for a in range(axes):
        low[a], high[a] = bounds[0, a], bounds[1, a]
        d[a] = h[a, a] if low[a] < high[a] else np.inf
        fixed += low[a] >= high[a]
    for a in range(axes):
        stiffer = 0
        for b in range(axes):
            stiffer += (d[b] > d[a]) | ((d[b] == d[a]) & (b < a))
        order[stiffer] = a
    peak = best_step(g, h, low, high, d)
    if not abs(peak) < np.inf:
        return 0
    # No candidate's gain is below this floor, as those that matter lie near the origin.
    floor = -4 * peak * doubt / ((1 - doubt) * (1 - doubt))
    kept, inner = 0, int(order[axes - 1])
    depth = outer = min(fixed, axes - 2)
    axis = int(order[depth])
    _start_walk(walks[depth], d[axis], low[axis], high[axis])
    while depth >= outer:
        walk, axis = walks[depth], int(order[depth])
        if not walk[_LOW] <= walk[_HERE] <= walk[_HIGH]:
            low[axis], high[axis], depth = bounds[0, axis], bounds[1, axis], depth - 1
        elif depth < axes - 2:
            low[axis] = high[axis] = walk[_HERE]
            hope = best_step(g, h, low, high, d) > floor
            _walk_on(walk, hope)
            if hope:
                depth, axis = depth + 1, int(order[depth + 1])
                _start_walk(walks[depth], d[axis], low[axis], high[axis])
        else:
            d[axis], d[inner] = walk[_HERE], 0.0
            best = (g[inner] - dot(h[inner], d)) / max(h[inner, inner], 1e-30)
            d[inner] = best = min(max(best, low[inner]), high[inner])
            _walk_on(walk, 2 * dot(g, d) - form(h, d) > floor)
            for above in range(2):
                d[inner] = value = np.floor(best) + above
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
    walk[_LOW], walk[_HIGH] = max(low, near - FARTHEST), min(high, near + FARTHEST)


@step
def _walk_on(walk: Array, hope: bool) -> None:
    ahead = walk[_HERE] + walk[_SIDE] if hope else np.inf
    if walk[_LOW] <= walk[_OTHER] <= walk[_HIGH]:
        walk[_HERE], walk[_OTHER], walk[_SIDE] = walk[_OTHER], ahead, -walk[_SIDE]
    else:
        walk[_HERE] = ahead
