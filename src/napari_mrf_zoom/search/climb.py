"""Gauss-Newton jumps to a summit of the score, off the grid, in single precision.

Positions are (log T1, log T2, df), in which the score is nearly quadratic.
"""

from typing import NamedTuple

import numpy as np

from ..physics.space import Array
from ..simd.jit import kernel, step
from .objective import Objective
from .quadratic import best_step, dot, form

ROUNDING = 4e-6  # of a score in single precision, relative


def to_position(points: Array) -> Array:
    return np.concatenate([np.log(points[..., :2]), points[..., 2:]], axis=-1)


def to_point(positions: Array) -> Array:
    return np.concatenate([np.exp(positions[..., :2]), positions[..., 2:]], axis=-1)


class Climbers(NamedTuple):
    """Each climber's voxel, position, bounds, and the score and its derivatives there."""

    rows: Array
    position: Array
    low: Array
    high: Array
    score: Array
    gradient: Array
    curvature: Array

    @classmethod
    def at(cls, rows: Array, position: Array, low: Array, high: Array) -> "Climbers":
        n = len(rows)
        low, high = np.zeros((n, 3)) + low, np.zeros((n, 3)) + high
        state = np.full(n, -1.0), np.zeros((n, 3)), np.zeros((n, 3, 3))
        return cls(rows, np.clip(position, low, high), low, high, *state)

    def take(self, which: Array) -> "Climbers":
        return Climbers(*(field[which] for field in self))


def climb(
    objective: Objective, climbers: Climbers, bar: Array, known: Array,
    tolerance: float, rounds: int,
) -> Climbers:  # fmt: skip
    """Climb until a jump would add under ``tolerance`` of the score, and return those not dropped.

    A climber is dropped once it has no hope of its ``bar``, or heads for its voxel's ``known``
    summit (NaN for none).
    """
    n = len(climbers.rows)
    trial, dropped, reach = climbers.position.copy(), np.zeros(n, bool), np.ones(n)
    active, points = np.arange(n), to_point(trial)
    for _ in range(rounds):
        if not len(active):
            break
        match = objective.match(climbers.rows[active], points, np.float32)
        there = match.score, match.gradient, match.curvature
        going = _advance(
            active, points, *there, trial, reach, dropped, *climbers, bar, known, tolerance
        )
        active, points = active[:going], points[:going]
    return climbers.take(~dropped & (climbers.score >= bar))


@kernel
def _advance(
    active: Array, points: Array, new_score: Array, new_gradient: Array, new_curvature: Array,
    trial: Array, reach: Array, dropped: Array,
    rows: Array, position: Array, low: Array, high: Array,
    score: Array, gradient: Array, curvature: Array,
    bar: Array, known: Array, tolerance: float,
) -> int:  # fmt: skip
    """Accept or refuse each active climber's trial, and choose its next.

    Returns how many go on. They move to the front of ``active``, their trials of ``points``.
    """
    going = 0
    jump, below, above, away = np.empty(3), np.empty(3), np.empty(3), np.empty(3)
    for k in range(len(active)):
        i = active[k]
        x, g, h, first = position[i], gradient[i], curvature[i], score[i] < 0
        for a in range(3):
            jump[a] = trial[i, a] - x[a]
        if new_score[k] >= score[i] * (1 - ROUNDING):
            score[i], reach[i] = new_score[k], min(1.0, 2 * reach[i])
            fall = dot(g, jump) - dot(new_gradient[k], jump)
            for a in range(3):
                x[a], g[a] = trial[i, a], new_gradient[k, a]
                for b in range(3):
                    h[a, b] = new_curvature[k, a, b]
            if not first:
                _correct_curvature(h, jump, fall, score[i], away)
        else:
            length = max(abs(jump[0]), abs(jump[1]), abs(jump[2]) / _df_reach(h, score[i]))
            reach[i] = 0.3 * length

        for a in range(3):
            limit = reach[i] * (_df_reach(h, score[i]) if a == 2 else 1.0)
            below[a], above[a] = max(low[i, a] - x[a], -limit), min(high[i, a] - x[a], limit)
        gain = best_step(g, h, below, above, jump)
        for a in range(3):
            trial[i, a], away[a] = x[a] + jump[a], x[a] - known[rows[i], a]
        distance = form(h, away)
        for a in range(3):
            away[a] += jump[a]

        # Far from a summit the model understates what is left to gain.
        hopeless = score[i] + 3 * gain + ROUNDING * score[i] < bar[i]
        if hopeless or form(h, away) < 0.03 * distance + tolerance * score[i]:
            dropped[i] = True
        elif not gain > tolerance * score[i]:
            score[i] += gain
            for a in range(3):
                x[a] = trial[i, a]
        else:
            active[going] = i
            for a in range(3):
                points[going, a] = np.exp(trial[i, a]) if a < 2 else trial[i, a]
            going += 1
    return going


@step
def _df_reach(h: Array, score: float) -> float:
    """The change of df that alters the signal about as much as doubling T1 and T2 does."""
    return 0.6 * np.sqrt((score + 1e-30) / max(h[2, 2], 1e-30))


@step
def _correct_curvature(h: Array, jump: Array, fall: float, score: float, spare: Array) -> None:
    """Along a short jump, use the curvature that the slope's ``fall`` showed.

    Gauss-Newton leaves out the residual's share of it, and would crawl where that is large.
    """
    expected = form(h, jump)
    if 1e-10 < expected < 3e-3 * score:
        change = (min(max(fall / expected, 0.15), 6.0) - 1) / expected
        for a in range(3):
            spare[a] = dot(h[a], jump)
        for a in range(3):
            for b in range(3):
                h[a, b] += change * spare[a] * spare[b]
