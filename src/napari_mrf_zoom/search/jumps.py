"""Gauss-Newton jumps to a peak of the score, off the grid, in single precision.

Positions are (log T1, log T2, df), and B1 if it is searched. The score is nearly quadratic in them.
"""

from typing import NamedTuple

import numpy as np

from ..physics.axes import B1, DF
from ..simd.jit import kernel, step
from ..simd.types import Flags, Floats, Indices
from .objective import Objective
from .quadratic import best_step, dot, form

ROUNDING = 4e-6  # of a score in single precision, relative
_MOST_JUMPS = 16
_B1_REACH = 0.15  # of one jump


def to_position(points: Floats) -> Floats:
    return np.concatenate([np.log(points[..., :DF]), points[..., DF:]], axis=-1)


def to_point(positions: Floats) -> Floats:
    return np.concatenate([np.exp(positions[..., :DF]), positions[..., DF:]], axis=-1)


class Climbs(NamedTuple):
    """Some climbs: each one's voxel, position and bounds, and the score and its derivatives there.

    Gauss-Newton's ``curvature`` leaves out the residual's share, and alone would crawl where that
    is large. ``correction`` is that share, as far as the jumps so far have shown it. No jump moves
    df by more than ``df_reach``.
    """

    rows: Indices
    position: Floats
    low: Floats
    high: Floats
    df_reach: Floats
    score: Floats
    gradient: Floats
    curvature: Floats
    correction: Floats

    @classmethod
    def at(
        cls, rows: Indices, position: Floats, low: Floats, high: Floats, df_reach: Floats
    ) -> "Climbs":
        n, axes = position.shape
        return cls(
            rows,
            np.ascontiguousarray(np.clip(position, low, high)),
            np.array(low),
            np.array(high),
            np.ascontiguousarray(df_reach),
            np.full(n, -1.0),
            np.zeros((n, axes)),
            np.zeros((n, axes, axes)),
            np.zeros((n, axes, axes)),
        )

    def take(self, which: Indices | Flags) -> "Climbs":
        return Climbs._make(field[which] for field in self)

    def joined(self, other: "Climbs") -> "Climbs":
        return Climbs._make(map(np.concatenate, zip(self, other, strict=True)))


class _Progress(NamedTuple):
    """Where each climb jumps next, how far it may, and whether it was given up."""

    trial: Floats
    reach: Floats
    dropped: Flags


def climb(
    objective: Objective,
    climbs: Climbs,
    needed: Floats,
    to_win: Floats,
    known: Floats,
    tolerance: float,
) -> Climbs:
    """Jump until a jump would add under ``tolerance`` of the score, and return the peaks.

    A climb is dropped once it has no hope of the score that is ``needed`` of it, or heads for its
    voxel's ``known`` peak (NaN for none). One that cannot reach the score ``to_win`` ends early,
    as only its height matters.
    """
    n = len(climbs.rows)
    progress = _Progress(climbs.position.copy(), np.ones(n), np.zeros(n, bool))
    active = np.arange(n)
    for _ in range(_MOST_JUMPS):
        if not len(active):
            break
        match = objective.match(climbs.rows[active], to_point(progress.trial[active]), np.float32)
        there = match.score, match.gradient, match.curvature
        active = active[
            : _advance(active, *there, climbs, progress, needed, to_win, known, tolerance)
        ]
    return climbs.take(~progress.dropped & (climbs.score >= needed))


def jump_once(objective: Objective, climbs: Climbs) -> None:
    """Move some new climbs by one jump, and give them the score that it promises."""
    unknown = np.full((len(objective), climbs.position.shape[1]), np.nan)
    anything = np.full(len(climbs.rows), -1.0)
    climb(objective, climbs, anything, anything, unknown, np.inf)


def compile_jumps() -> None:
    """Compile the kernel of a climb, without a model."""
    rows, vectors, numbers = np.arange(0), np.zeros((0, 3)), np.zeros(0)
    climbs = Climbs.at(rows, vectors, vectors, vectors, numbers)
    progress = _Progress(vectors, numbers, numbers > 0)
    _advance(
        rows, numbers, vectors, climbs.curvature, climbs, progress, numbers, numbers, vectors, 0.0
    )


@kernel
def _advance(
    active: Indices,
    new_score: Floats,
    new_gradient: Floats,
    new_curvature: Floats,
    climbs: Climbs,
    progress: _Progress,
    needed: Floats,
    to_win: Floats,
    known: Floats,
    tolerance: float,
) -> int:
    """Accept or refuse each active climb's trial, and choose its next.

    Returns how many go on. They move to the front of ``active``.
    """
    going, axes, score, reach = 0, climbs.position.shape[1], climbs.score, progress.reach
    h, vectors = np.empty((axes, axes)), np.empty((5, axes))
    jump, below, above, away, longest = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for k in range(len(active)):
        i = active[k]
        x, g, trial = climbs.position[i], climbs.gradient[i], progress.trial[i]
        curvature, correction = climbs.curvature[i], climbs.correction[i]
        for a in range(axes):
            jump[a], away[a] = trial[a] - x[a], g[a] - new_gradient[k, a]
            for b in range(axes):
                h[a, b] = (curvature[a, b] + new_curvature[k, a, b]) / 2
        if 1e-9 * score[i] < form(h, jump) < min(3e-3 * score[i], 0.1 * (1 - score[i])):
            _learn(correction, h, jump, away, below)

        accepted = new_score[k] >= score[i] * (1 - ROUNDING)
        if accepted:
            score[i], reach[i] = new_score[k], min(1.0, 2 * reach[i])
            for a in range(axes):
                x[a], g[a] = trial[a], new_gradient[k, a]
                for b in range(axes):
                    curvature[a, b] = new_curvature[k, a, b]
        _longest_jump(curvature, score[i], climbs.df_reach[i], longest)
        if not accepted:
            reach[i] = 0
            for a in range(axes):
                reach[i] = max(reach[i], 0.3 * abs(jump[a]) / longest[a])
        _corrected(curvature, correction, h)

        for a in range(axes):
            below[a] = max(climbs.low[i, a] - x[a], -reach[i] * longest[a])
            above[a] = min(climbs.high[i, a] - x[a], reach[i] * longest[a])
        gain = best_step(g, h, below, above, jump)
        for a in range(axes):
            trial[a], away[a] = x[a] + jump[a], x[a] - known[climbs.rows[i], a]
        distance = form(h, away)
        for a in range(axes):
            away[a] += jump[a]

        # Far from a peak the model understates what is left to gain.
        hopeless = score[i] + 3 * gain + ROUNDING * score[i] < needed[i]
        if hopeless or form(h, away) < 0.03 * distance + tolerance * score[i]:
            progress.dropped[i] = True
        elif not gain > max(tolerance * score[i], (to_win[i] - score[i]) / 8):
            score[i] += gain
            for a in range(axes):
                x[a] = trial[a]
        else:
            active[going], going = i, going + 1
    return going


@step
def _longest_jump(curvature: Floats, score: float, df_reach: float, longest: Floats) -> None:
    """A factor of e in T1 and T2, and the change of df that alters the signal about as much."""
    for a in range(len(longest)):
        longest[a] = _B1_REACH if a == B1 else 1.0
    longest[DF] = min(0.6 * np.sqrt((score + 1e-30) / max(curvature[DF, DF], 1e-30)), df_reach)


@step
def _learn(correction: Floats, h: Floats, jump: Floats, fall: Floats, pull: Floats) -> None:
    """Change the correction as little as makes the curvature explain the gradient's ``fall``.

    This is the secant update of Dennis, Gay and Welsch, measured by Gauss-Newton's own ``h``.
    """
    for a in range(len(jump)):
        moved = jump[a] != 0
        pull[a] = moved * dot(h[a], jump)
        fall[a] = moved * (fall[a] - pull[a] - dot(correction[a], jump))
    size = dot(pull, jump)
    excess = dot(fall, jump) / size
    for a in range(len(jump)):
        for b in range(len(jump)):
            change = fall[a] * pull[b] + pull[a] * fall[b] - excess * pull[a] * pull[b]
            correction[a, b] += change / size


@step
def _corrected(curvature: Floats, correction: Floats, out: Floats) -> None:
    """Write their sum. The correction shrinks until that keeps a tenth of the curvature."""
    axes = len(out)
    for attempt in range(12):
        definite = True
        for a in range(axes):
            for b in range(axes):
                out[a, b] = 0.9 * curvature[a, b] + correction[a, b]
        for p in range(axes):
            definite &= out[p, p] >= 0
            for a in range(p + 1, axes):
                for b in range(p + 1, axes):
                    out[a, b] -= out[a, p] * out[p, b] / (out[p, p] + 1e-300)
        for a in range(axes):
            for b in range(axes):
                correction[a, b] *= 1.0 if definite else 0.7 * (attempt < 11)
                out[a, b] = curvature[a, b] + correction[a, b]
        if definite:
            return
