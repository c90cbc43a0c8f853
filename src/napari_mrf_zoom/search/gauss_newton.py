"""Climbing to a peak of the score by the Gauss-Newton method, off the grid, in single precision.

Positions are (log T1, log T2, df), and B1 if it is searched. The score is nearly quadratic in them.
Each step stays within a trust region, and a secant update allows for a large residual.
"""

from typing import NamedTuple

import numpy as np

from ..matching.parameters import to_points
from ..physics.axes import B1, DF
from ..simd.jit import scalar_kernel, step
from ..simd.lanes import small_array
from ..simd.types import Doubles1, Doubles2, Doubles3, Flags, Flags1, Floats, Indices, Indices1
from . import tuning
from .linear import solve
from .objective import Objective
from .quadratic import best_step, dot, form


class Climbs(NamedTuple):
    """Some climbs: each one's voxel, position and bounds, and the score and its derivatives there.

    Gauss-Newton's ``curvature`` leaves out the residual's share, and alone would crawl where that
    is large. ``correction`` is that share, as far as the steps so far have shown it. No step moves
    df by more than ``df_reach``. A climb has ``converged`` if its last step was within tolerance.
    """

    rows: Indices1
    position: Doubles2
    low: Doubles2
    high: Doubles2
    df_reach: Doubles1
    score: Doubles1
    gradient: Doubles2
    curvature: Doubles3
    correction: Doubles3
    converged: Flags1

    @classmethod
    def at(
        cls, rows: Indices, position: Floats, low: Floats, high: Floats, df_reach: Floats
    ) -> "Climbs":
        n, axes = position.shape
        return cls(
            np.array(rows),
            np.ascontiguousarray(np.clip(position, low, high)),
            np.array(low),
            np.array(high),
            np.array(df_reach),
            np.full(n, -1.0),
            np.zeros((n, axes)),
            np.zeros((n, axes, axes)),
            np.zeros((n, axes, axes)),
            np.zeros(n, bool),
        )

    def take(self, which: Indices | Flags) -> "Climbs":
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Climbs._make([field.take(places, 0) for field in self])

    def joined(self, other: "Climbs") -> "Climbs":
        return Climbs._make(map(np.concatenate, zip(self, other, strict=True)))


class _Progress(NamedTuple):
    """Where each climb goes next, how far it may, and whether it was given up."""

    trial: Doubles2
    reach: Doubles1
    dropped: Flags1


def climb(
    objective: Objective,
    climbs: Climbs,
    needed: Floats,
    to_win: Floats,
    known: Floats,
    tolerance: float,
) -> Climbs:
    """Take steps until one would add under ``tolerance`` of the score, and return the peaks.

    A climb is dropped once it has no hope of the score that is ``needed`` of it, or heads for its
    voxel's ``known`` peak (NaN for none). One that cannot reach the score ``to_win`` ends early,
    as only its height matters.
    """
    n = len(climbs.rows)
    progress = _Progress(climbs.position.copy(), np.ones(n), np.zeros(n, bool))
    active = np.arange(n)
    for _ in range(tuning.MOST_STEPS):
        if not len(active):
            break
        match = objective.match(climbs.rows[active], to_points(progress.trial[active]), np.float32)
        there = match.score, match.gradient, match.curvature
        active = active[
            : _advance(active, *there, climbs, progress, needed, to_win, known, tolerance)
        ]
    return climbs.take(~progress.dropped & (climbs.score >= needed))


def step_once(objective: Objective, climbs: Climbs) -> None:
    """Move some new climbs by one step, and give them the score that it promises."""
    unknown = np.full((len(objective), climbs.position.shape[1]), np.nan)
    anything = np.full(len(climbs.rows), -1.0)
    climb(objective, climbs, anything, anything, unknown, np.inf)


@scalar_kernel
def _advance(
    active: Indices1,
    new_score: Doubles1,
    new_gradient: Doubles2,
    new_curvature: Doubles3,
    climbs: Climbs,
    progress: _Progress,
    needed: Doubles1,
    to_win: Doubles1,
    known: Doubles2,
    tolerance: float,
) -> int:
    """Accept or refuse each active climb's trial, and choose its next.

    Returns how many go on. They move to the front of ``active``.
    """
    going, axes, score, reach = 0, climbs.position.shape[1], climbs.score, progress.reach
    h, vectors = small_array((axes, axes)), small_array((5, axes))
    move, below, above, away, longest = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for k in range(len(active)):
        i = active[k]
        x, g, trial = climbs.position[i], climbs.gradient[i], progress.trial[i]
        curvature, correction = climbs.curvature[i], climbs.correction[i]
        for a in range(axes):
            move[a], away[a] = trial[a] - x[a], g[a] - new_gradient[k, a]
            for b in range(axes):
                h[a, b] = (curvature[a, b] + new_curvature[k, a, b]) / 2
        short = min(tuning.SECANT_OF_SCORE * score[i], tuning.SECANT_OF_RESIDUAL * (1 - score[i]))
        if 1e-9 * score[i] < form(h, move) < short:  # A shorter one shows only rounding errors.
            _learn(correction, h, move, away, below)

        accepted = new_score[k] >= score[i] * (1 - tuning.ROUNDING)
        if accepted:
            score[i], reach[i] = new_score[k], min(1.0, 2 * reach[i])
            for a in range(axes):
                x[a], g[a] = trial[a], new_gradient[k, a]
                for b in range(axes):
                    curvature[a, b] = new_curvature[k, a, b]
        _longest_step(curvature, score[i], climbs.df_reach[i], longest)
        if not accepted:
            reach[i] = 0
            for a in range(axes):
                reach[i] = max(reach[i], tuning.RETREAT * abs(move[a]) / longest[a])
        _corrected(curvature, correction, h)

        for a in range(axes):
            below[a] = max(climbs.low[i, a] - x[a], -reach[i] * longest[a])
            above[a] = min(climbs.high[i, a] - x[a], reach[i] * longest[a])
        gain = best_step(g, h, below, above, move)
        for a in range(axes):
            trial[a], away[a] = x[a] + move[a], x[a] - known[climbs.rows[i], a]
        distance = form(h, away)
        for a in range(axes):
            away[a] += move[a]

        # Far from a peak the model understates what is left to gain.
        hopeless = score[i] + tuning.UNDERSTATED * gain + tuning.ROUNDING * score[i] < needed[i]
        if hopeless or form(h, away) < tuning.SAME_PEAK * distance + tolerance * score[i]:
            progress.dropped[i] = True
        elif not gain > max(tolerance * score[i], (to_win[i] - score[i]) / tuning.OUT_OF_REACH):
            climbs.converged[i] = accepted and gain <= tolerance * score[i]
            score[i] += gain
            for a in range(axes):
                x[a] = trial[a]
        else:
            active[going], going = i, going + 1
    return going


@step
def _longest_step(curvature: Floats, score: float, df_reach: float, longest: Floats) -> None:
    """A factor of e in T1 and T2, and the change of df that alters the signal about as much."""
    for a in range(len(longest)):
        longest[a] = tuning.B1_REACH if a == B1 else 1.0
    width = np.sqrt((score + 1e-30) / max(curvature[DF, DF], 1e-30))
    longest[DF] = min(tuning.DF_REACH * width, df_reach)


@step
def _learn(correction: Floats, h: Floats, move: Floats, fall: Floats, pull: Floats) -> None:
    """Change the correction as little as makes the curvature explain the gradient's ``fall``.

    This is the secant update of Dennis, Gay and Welsch, measured by Gauss-Newton's own ``h``.
    """
    for a in range(len(move)):
        moved = move[a] != 0
        pull[a] = moved * dot(h[a], move)
        fall[a] = moved * (fall[a] - pull[a] - dot(correction[a], move))
    size = dot(pull, move)
    excess = dot(fall, move) / size
    for a in range(len(move)):
        for b in range(len(move)):
            change = fall[a] * pull[b] + pull[a] * fall[b] - excess * pull[a] * pull[b]
            correction[a, b] += change / size


@step
def _corrected(curvature: Floats, correction: Floats, out: Floats) -> None:
    """Write their sum. The correction shrinks until that keeps a tenth of the curvature."""
    axes, unused = len(out), small_array((len(out),))
    for attempt in range(12):
        for a in range(axes):
            unused[a] = 0
            for b in range(axes):
                out[a, b] = 0.9 * curvature[a, b] + correction[a, b]
        definite = solve(out, unused, 0) >= 0
        for a in range(axes):
            for b in range(axes):
                correction[a, b] *= 1.0 if definite else 0.7 * (attempt < 11)
                out[a, b] = curvature[a, b] + correction[a, b]
        if definite:
            return
