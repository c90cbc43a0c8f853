"""One step of a climb to a peak of the score, by the Gauss-Newton method, off the grid.

Positions are (log T1, log T2, df), and B1 if it is searched. The score is nearly quadratic in them.
Each step stays within a trust region, and a secant update allows for a large residual.
"""

from typing import NamedTuple

import numpy as np

from ..physics.axes import B1, DF
from ..simd.jit import step
from ..simd.lanes import small_array
from ..simd.types import Doubles1, Doubles2, Doubles3, Flags, Flags1, Floats, Indices, Indices1
from . import tuning
from .linear import solve
from .quadratic import best_step, dot, form


class Climbs(NamedTuple):
    """Some climbs: each one's voxel, position and bounds, and the score and its derivatives there.

    Gauss-Newton's ``curvature`` leaves out the residual's share, and alone would crawl where that
    is large. ``correction`` is that share, as far as the steps so far have shown it. No step moves
    df by more than ``df_reach``. A climb has ``converged`` if its last step was within tolerance.
    ``loss`` is the share of its score that its peak may lose when it is rounded to the grid.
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
    loss: Doubles1

    @classmethod
    def empty(cls, n: int, axes: int) -> "Climbs":
        position, low, high, gradient = np.empty((4, n, axes))
        (df_reach, score, loss), (curvature, correction) = (
            np.empty((3, n)),
            np.empty((2, n, axes, axes)),
        )
        rows, converged = np.empty(n, np.intp), np.empty(n, bool)
        return cls(
            rows,
            position,
            low,
            high,
            df_reach,
            score,
            gradient,
            curvature,
            correction,
            converged,
            loss,
        )

    def take(self, which: Indices | Flags) -> "Climbs":
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Climbs._make([field.take(places, 0) for field in self])

    @classmethod
    def joined(cls, parts: list["Climbs"]) -> "Climbs":
        if len(parts) == 1:
            return parts[0]
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Trial(NamedTuple):
    """A position that was tried, with the score there and its derivatives."""

    position: Floats
    score: float
    gradient: Floats
    curvature: Floats


@step
def take_step(climbs: Climbs, i: int, tried: Trial, reach: float) -> tuple[float, float, bool]:
    """Accept or refuse a trial of climb i, and write the next in place of its position.

    ``reach`` is the share of the longest step that is trusted. Returns the new reach, the gain that
    the next trial promises, and whether this one was accepted. The trial's curvature becomes the
    one with which that was foretold.
    """
    x, g, score = climbs.position[i], climbs.gradient[i], climbs.score[i]
    curvature, correction, trial = climbs.curvature[i], climbs.correction[i], tried.position
    axes = len(x)
    h, vectors = small_array((axes, axes)), small_array((5, axes))
    move, below, above, fall, longest = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for a in range(axes):
        move[a], fall[a] = trial[a] - x[a], g[a] - tried.gradient[a]
        for b in range(axes):
            h[a, b] = (curvature[a, b] + tried.curvature[a, b]) / 2
    short = min(tuning.SECANT_OF_SCORE * score, tuning.SECANT_OF_RESIDUAL * (1 - score))
    if 1e-9 * score < form(h, move) < short:  # A shorter one shows only rounding errors.
        _learn(correction, h, move, fall, below)

    accepted = tried.score >= score * (1 - tuning.ROUNDING)
    if accepted:
        climbs.score[i], reach = tried.score, min(1.0, 2 * reach)
        for a in range(axes):
            x[a], g[a] = trial[a], tried.gradient[a]
            for b in range(axes):
                curvature[a, b] = tried.curvature[a, b]
    _longest_step(curvature, climbs.score[i], climbs.df_reach[i], longest)
    if not accepted:
        reach = 0.0
        for a in range(axes):
            reach = max(reach, tuning.RETREAT * abs(move[a]) / longest[a])
    _corrected(curvature, correction, tried.curvature)

    for a in range(axes):
        below[a] = max(climbs.low[i, a] - x[a], -reach * longest[a])
        above[a] = min(climbs.high[i, a] - x[a], reach * longest[a])
    gain = best_step(g, tried.curvature, below, above, move)
    for a in range(axes):
        trial[a] = x[a] + move[a]
    return reach, gain, accepted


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
