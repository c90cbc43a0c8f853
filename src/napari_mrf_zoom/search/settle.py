"""From summits off the grid to the best grid points near them, in double precision."""

import numpy as np

from ..physics.model import Match
from ..physics.space import Array
from .climb import Climbers, climb, to_point, to_position
from .grid import Grid
from .objective import Objective
from .quadratic import promising_neighbours
from .steps import best_of_each

_COARSE = 0.04  # a grid step that changes the signal by more is past the quadratic model
_CANDIDATES = 6
_TIE = 1e-8  # a gain under this share of the residual is not worth another round


def settle(
    objective: Objective, grid: Grid, summits: Climbers, bar: Array, tolerance: float, rounds: int
) -> tuple[Array, Array, Match, Array]:
    """One or more grid points for each summit that may reach its voxel's bar.

    Returns their rows, indices and matches, and whether each is known to be the best around.
    """
    points = to_point(summits.position)
    coarse = coarseness(grid, points, summits) > _COARSE
    if coarse.any():
        for axis in (2, 1, 0):
            summits = _either_side(objective, grid, summits, axis, bar, tolerance, rounds)
        points = to_point(summits.position)
        coarse = coarseness(grid, points, summits) > _COARSE
    rows, indices = summits.rows, grid.nearest(points)
    # Rounding each axis alone can fall off a ridge, so ask the summit's own model first.
    offset = summits.position - to_position(grid.points(indices))
    gradient = np.einsum("nij,nj->ni", summits.curvature, offset)
    origins, better, _ = promising_neighbours(
        indices,
        0 * indices,
        0 * indices + grid.last,
        _steps(grid, points),
        gradient,
        summits.curvature,
        0.0 * rows,
        1,
    )
    fine = ~coarse[origins].any(axis=1)
    indices[origins[fine]] = better[fine]
    return rows, indices, *_polish(objective, grid, rows, indices, max(1, rounds // 5))


def _steps(grid: Grid, points: Array) -> Array:
    """The grid's steps in (log T1, log T2, df), zero along an axis of one value."""
    steps = np.empty_like(points)
    steps[:] = grid.step * (grid.last > 0)
    steps[:, :2] /= points[:, :2]
    return steps


def coarseness(grid: Grid, points: Array, there: Climbers | Match) -> Array:
    """The relative change of the signal in one grid step along each axis."""
    stiffness = np.abs(there.curvature.diagonal(axis1=1, axis2=2))
    return _steps(grid, points) * np.sqrt(stiffness / (there.score[:, None] + 1e-30))


def _either_side(
    objective: Objective,
    grid: Grid,
    summits: Climbers,
    axis: int,
    bar: Array,
    tolerance: float,
    rounds: int,
) -> Climbers:
    """Where an axis is coarse, refit the others at the grid values below and above the summit."""
    points = to_point(summits.position)
    coarse = coarseness(grid, points, summits)[:, axis] > _COARSE
    coarse &= summits.low[:, axis] < summits.high[:, axis]
    if not coarse.any():
        return summits
    twice = np.repeat(np.flatnonzero(coarse), 2)
    below = np.minimum(grid.nearest(points[twice] - grid.step / 2), np.maximum(grid.last - 1, 0))
    below[1::2, axis] += 1
    sides = Climbers.at(*(field[twice] for field in summits[:4]))
    value = to_position(grid.points(below))[:, axis]
    sides.position[:, axis] = sides.low[:, axis] = sides.high[:, axis] = value
    unknown = np.full((len(objective), 3), np.nan)
    sides = climb(objective, sides, bar[sides.rows], unknown, tolerance, rounds)
    return Climbers(*map(np.concatenate, zip(summits.take(~coarse), sides, strict=True)))


def _polish(
    objective: Objective, grid: Grid, rows: Array, indices: Array, rounds: int
) -> tuple[Match, Array]:
    """Move ``indices`` to the best of the points that the curvature leaves in question.

    That is final if they were few, and the best gained what was foretold. Returns the matches, and
    which are final. After a short last move, the derivatives are those of the point before.
    """
    match, moving = objective.match(rows, grid.points(indices)), np.arange(len(rows))
    settled = np.ones(len(rows), bool)
    for last_round in np.arange(rounds) == rounds - 1:
        points, here = grid.points(indices[moving]), match.take(moving)
        # The true curvature differs from Gauss-Newton's with the noise, and over a long step.
        noise = np.abs(1 - here.score) / (here.score + 1e-30) / objective.model.space.samples
        length = coarseness(grid, points, here).max(axis=1)
        doubt = np.minimum(0.03 + 8 * np.sqrt(noise) + 3 * length, 0.7)
        origins, neighbours, foretold = promising_neighbours(
            indices[moving],
            0 * indices[moving],
            0 * indices[moving] + grid.last,
            _steps(grid, points),
            here.gradient,
            here.curvature,
            doubt,
            _CANDIDATES,
        )
        crowded = np.bincount(origins, minlength=len(moving)) == _CANDIDATES
        if rounds == 1:  # it could not settle these, so it tries only their likeliest point
            tried = ~crowded[origins] | (np.diff(origins, prepend=-1) != 0)
            origins, neighbours, foretold = origins[tried], neighbours[tried], foretold[tried]
        there = objective.rate(rows[moving[origins]], grid.points(neighbours))
        best = best_of_each(origins, there.score)
        origins, foretold = origins[best], foretold[best]
        moving, score = moving[origins], here.score[origins]
        gain = there.score[best] - score
        stride = np.abs(neighbours[best] - indices[moving]).max(axis=1, initial=0)
        moved, better = moving[gain > 1e-14], best[gain > 1e-14]
        indices[moved] = neighbours[better]
        match.score[moved], match.scale[moved] = there.score[better], there.scale[better]

        tie = np.maximum(_TIE * (1 - score) * score, 1e-14)
        allowed = doubt[origins] * (np.abs(foretold) + length[origins] ** 2)
        surprising = np.abs(gain - foretold) > allowed
        far = (doubt[origins] * stride > 0.4) | (gain > 1e-5 * score)
        unsure = (crowded[origins] | surprising | far | (rounds > 1)) & (gain > tie)
        settled[moving[crowded[origins] & (gain <= tie) & (foretold > tie)]] = False
        moving = moving[unsure]
        if not len(moving) or last_round:
            break
        anew = objective.match(rows[moving], grid.points(indices[moving]))
        match.gradient[moving], match.curvature[moving] = anew.gradient, anew.curvature
    settled[moving] = False
    return match, settled
