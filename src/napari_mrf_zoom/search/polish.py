"""From a grid point to the best of those around it.

The derivatives at the point tell which others may score higher, and those are scored. That is final
if they were few, and the best gained what was foretold. Otherwise it is repeated from there.
"""

from typing import NamedTuple

import numpy as np

from ..matching.score import Match
from ..physics.axes import DF, T2
from ..simd.jit import scalar_kernel, step
from ..simd.lanes import small_array
from ..simd.types import (
    ComplexDoubles1,
    Doubles1,
    Doubles2,
    Doubles3,
    Flags,
    Flags1,
    Floats,
    Indices,
    Indices1,
    Indices2,
)
from . import tuning
from .grid import Grid
from .objective import Objective
from .quadratic import best_moves, dot, form


class GridPoints(NamedTuple):
    """``settled`` is true where no point around can be better."""

    rows: Indices
    indices: Indices
    match: Match
    settled: Flags


class _Points(NamedTuple):
    """Grid points within their bounds, with the match and the grid's relative ``steps`` there.

    ``correction`` is what is known to be missing from the curvature.
    """

    indices: Indices2
    first: Indices2
    last: Indices2
    steps: Doubles2
    score: Doubles1
    scale: ComplexDoubles1
    gradient: Doubles2
    curvature: Doubles3
    correction: Doubles3


class _Moves(NamedTuple):
    """The moves that are worth a try, with their point and the gain that is foretold for them.

    Those of one point follow one another. For each point there is the share by which noise and long
    steps may falsify the curvature, a gain that is as good as none, and whether some moves that may
    gain were left out.
    """

    point: Indices1
    strides: Indices2
    foretold: Doubles1
    doubt: Doubles1
    tie: Doubles1
    is_crowded: Flags1


def likeliest_moves(
    indices: Indices, bounds: tuple[Indices, Indices], steps: Floats, model: Match
) -> Indices:
    """The move from each grid point that is best by a quadratic model. It may be zero."""
    points = _Points(indices, *bounds, steps, *model, np.zeros_like(model.curvature))
    moves, strides = _moves(points, np.arange(len(indices)), 0), np.zeros_like(indices)
    strides[moves.point] = moves.strides
    return strides


def polish(
    objective: Objective,
    grid: Grid,
    rows: Indices,
    indices: Indices,
    match: Match,
    correction: Floats,
) -> GridPoints:
    """Move ``indices`` to the best points near them.

    ``match`` is that at the indices, and ``correction`` what is known to be missing from its
    curvature. Both are updated.
    """
    steps, bounds = grid.relative_steps(grid.points(indices)), objective.bounds(grid, rows)
    points = _Points(indices, *bounds, steps, *match, correction)
    same = tuning.SAME_SLOPES if objective.model.sketch is None else tuning.SAME_COSTLY_SLOPES
    moving, settled = np.arange(len(rows)), np.ones(len(rows), bool)
    for _ in range(tuning.POLISH_ROUNDS):
        moves, stale = _moves(points, moving, objective.model.space.samples), np.empty_like(moving)
        tried = grid.points(indices[moves.point] + moves.strides)
        there = rate(objective, rows[moves.point], tried, match.score[moves.point])
        going, outdated = _move(
            points, moves, there.score, there.scale, same, settled, moving, stale
        )
        moving, stale = moving[:going], stale[:outdated]
        if outdated:
            reached = grid.points(indices[stale])
            steps[stale], anew = grid.relative_steps(reached), objective.match(rows[stale], reached)
            match.gradient[stale], match.curvature[stale] = anew.gradient, anew.curvature
        if not going:
            break
    else:
        settled[moving] = False
    return GridPoints(rows, indices, match, settled)


def rate(objective: Objective, rows: Indices, points: Floats, scores: Floats) -> Match:
    """Match grid points whose ``scores`` are roughly known, as precisely as is worth its time."""
    if objective.model.sketch is None:
        return objective.rate(rows, points)
    noise, full = objective.noise(scores), objective.complete(rows, points)
    single = (noise > tuning.SINGLE_NOISE) & (noise < tuning.COSTLY_NOISE)
    single &= np.abs(full[:, DF]) * full[:, T2] / 1000 < tuning.SINGLE_TURNS
    match = Match.zeros(len(rows), 0)
    for some, precision in (single, np.float32), (~single, np.float64):
        match.put(some, objective.rate(rows[some], points[some], precision))
    return match


def _moves(points: _Points, which: Indices, samples: int) -> _Moves:
    """Without ``samples`` the curvature is not doubted, so a point has at most one move."""
    (n, axes), size = points.indices.shape, len(which) * tuning.CANDIDATES
    each = np.empty(size, np.intp), np.empty((size, axes), np.intp), np.empty(size)
    moves = _Moves(*each, np.empty(n), np.empty(n), np.empty(n, bool))
    count = _find_moves(points, which, samples, moves)
    return _Moves(moves.point[:count], moves.strides[:count], *moves[2:])


@scalar_kernel
def _find_moves(points: _Points, which: Indices1, samples: int, found: _Moves) -> int:
    """A move may gain if it would with a curvature that is lower by the doubt."""
    axes, count, most = points.indices.shape[1], 0, tuning.CANDIDATES if samples else 1
    g, h, d = small_array((axes,)), small_array((axes, axes)), small_array((axes,))
    bounds, moves, gains = small_array((2, axes)), small_array((most, axes)), small_array((most,))
    for i in which:
        _in_steps(points, i, h)
        for a in range(axes):
            g[a] = points.gradient[i, a] * points.steps[i, a]
            bounds[0, a] = points.first[i, a] - points.indices[i, a]
            bounds[1, a] = points.last[i, a] - points.indices[i, a]
        doubt, tie = _doubt_and_tie(points, i, samples) if samples else (0.0, 0.0)
        rivals = 0
        for k in range(best_moves(g, h, doubt, bounds, moves, gains)):
            for a in range(axes):
                d[a], g[a] = moves[k, a] - moves[0, a], moves[k, a] + moves[0, a]
            upside = doubt * np.sqrt(abs(form(h, d) * form(h, g))) - (gains[0] - gains[k])
            rivals += upside >= 0
            if k == 0 or upside > tie:  # Among moves that all but tie, the likeliest will do.
                found.point[count], found.foretold[count] = i, gains[k]
                for a in range(axes):
                    found.strides[count, a] = int(moves[k, a])
                count += 1
        found.doubt[i], found.tie[i], found.is_crowded[i] = doubt, tie, rivals == most
    return count


@scalar_kernel
def _move(
    points: _Points,
    moves: _Moves,
    scores: Doubles1,
    scales: ComplexDoubles1,
    same: float,
    settled: Flags1,
    again: Indices1,
    stale: Indices1,
) -> tuple[int, int]:
    """Make each point's best move, if it gains, now that all have been scored.

    Lists the points to look at ``again`` and those whose derivatives are ``stale``.
    Those stay the ``same`` up to that change of the signal. Returns the length of both lists.
    """
    going = outdated = best = 0
    for k in range(len(scores)):
        best = k if scores[k] > scores[best] else best
        if k + 1 < len(scores) and moves.point[k + 1] == moves.point[k]:
            continue
        i, strides, foretold = moves.point[best], moves.strides[best], moves.foretold[best]
        score, doubt, tie = points.score[i], moves.doubt[i], moves.tie[i]
        gain, furthest, change = scores[best] - score, 0, 0.0
        for a in range(len(strides)):
            length = max(_length(points, i, a), points.steps[i, a] / 2 * (a <= T2))
            furthest, change = max(furthest, abs(strides[a])), max(change, abs(strides[a]) * length)
        surprising = abs(gain - foretold) > doubt * (abs(foretold) + _longest(points, i) ** 2)
        unsure = moves.is_crowded[i] or surprising or doubt * furthest > tuning.UNSURE_STEPS
        unsure = unsure or gain > tuning.UNSURE_GAIN * score
        overshot = surprising and foretold > max(gain, tie)
        if overshot:
            _stiffen(points, i, strides, foretold - gain)
        left = gain * (1 if surprising else min(2 * doubt, 1) ** 2)
        goes_on, worth = overshot or (unsure and left > tie), tuning.WORTH_ZOOM * abs(1 - score)
        settled[i] = goes_on or not unsure or max(gain, foretold) <= max(worth, tie)
        if goes_on:
            again[going], going = i, going + 1
        if gain > 1e-14:
            points.score[i], points.scale[i] = scores[best], scales[best]
            for a in range(len(strides)):
                points.indices[i, a] += strides[a]
            if goes_on or change > same:
                stale[outdated], outdated = i, outdated + 1
        best = k + 1
    return going, outdated


@step
def _in_steps(points: _Points, i: int, h: Floats) -> None:
    """Write a point's corrected curvature, for moves that are counted in steps of the grid."""
    for a in range(len(h)):
        for b in range(len(h)):
            corrected = points.curvature[i, a, b] + points.correction[i, a, b]
            h[a, b] = corrected * points.steps[i, a] * points.steps[i, b]


@step
def _length(points: _Points, i: int, a: int) -> float:
    """The relative change of the signal in one step of the grid along an axis."""
    stiffness = abs(points.curvature[i, a, a]) / (points.score[i] + 1e-30)
    return float(points.steps[i, a] * np.sqrt(stiffness))


@step
def _longest(points: _Points, i: int) -> float:
    longest = 0.0
    for a in range(points.steps.shape[1]):
        longest = max(longest, _length(points, i, a))
    return longest


@step
def _doubt_and_tie(points: _Points, i: int, samples: int) -> tuple[float, float]:
    score, residual = points.score[i], abs(1 - points.score[i]) / samples
    doubt = tuning.LEAST_DOUBT + tuning.DOUBT_OF_NOISE * np.sqrt(residual / (score + 1e-30))
    doubt += tuning.DOUBT_OF_STEP * _longest(points, i)
    tie = min(tuning.TIE_SD**2 * residual / 2, 2 * tuning.TIE_CC * np.sqrt(score))
    return min(doubt, tuning.MOST_DOUBT), max(tie, 1e-14)


@step
def _stiffen(points: _Points, i: int, strides: Indices, shortfall: float) -> None:
    """Add to the correction what explains by how much a move fell short."""
    move, pull = small_array(strides.shape), small_array(strides.shape)
    for a in range(len(move)):
        move[a] = strides[a] * points.steps[i, a]
    for a in range(len(move)):
        pull[a] = dot(points.curvature[i, a], move) + dot(points.correction[i, a], move)
    factor = shortfall / (dot(pull, move) ** 2 + 1e-300)
    for a in range(len(move)):
        for b in range(len(move)):
            points.correction[i, a, b] += factor * pull[a] * pull[b]
