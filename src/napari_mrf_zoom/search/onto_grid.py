"""From peaks off the grid to the best grid points near them, in double precision."""

from typing import NamedTuple

import numpy as np

from ..physics.model import Match
from ..simd.types import Flags, Floats, Indices
from .grid import Grid
from .jumps import Climbs, climb, to_point, to_position
from .objective import Objective
from .quadratic import promising_neighbours
from .steps import best_of_each

_COARSE = 0.04  # a grid step that changes the signal by more is past the quadratic model
_CANDIDATES = 6
_ROUNDS = 4
_TIE, _TIE_OF_RESIDUAL = 1e-8, 2e-6  # a gain under both shares is not worth another round
_WORTH_ZOOM = 1e-3  # of the residual: with less at stake, a point counts as settled


class GridPoints(NamedTuple):
    """``settled`` is true where no point around can be better."""

    rows: Indices
    indices: Indices
    match: Match
    settled: Flags


def onto_grid(
    objective: Objective, grid: Grid, peaks: Climbs, needed: Floats, tolerance: float
) -> GridPoints:
    """One or more grid points for each peak that may reach the score ``needed`` of its voxel."""
    if (coarseness(grid, to_point(peaks.position), peaks) > _COARSE).any():
        for axis in reversed(grid.axes):
            peaks = _either_side(objective, grid, peaks, axis, needed, tolerance)
    points = to_point(peaks.position)
    bounds = objective.bounds(grid, peaks.rows)
    indices = np.clip(grid.nearest(points), *bounds)
    # Rounding each axis alone can fall off a ridge, so ask the peak's own model first.
    offset = peaks.position - to_position(grid.points(indices))
    curvature = peaks.curvature + peaks.correction
    gradient = np.einsum("nij,nj->ni", curvature, offset)
    no_doubt = np.zeros(len(points))
    origins, better, _ = promising_neighbours(
        indices, *bounds, grid.relative_steps(points), gradient, curvature, no_doubt, 1
    )
    fine = (coarseness(grid, points, peaks)[origins] <= _COARSE).all(axis=1)
    indices[origins[fine]] = better[fine]
    return _polish(objective, grid, peaks, indices, bounds)


def coarseness(grid: Grid, points: Floats, there: Climbs | Match) -> Floats:
    """The relative change of the signal in one grid step along each axis."""
    stiffness = np.abs(there.curvature.diagonal(axis1=1, axis2=2))
    return grid.relative_steps(points) * np.sqrt(stiffness / (there.score[:, None] + 1e-30))


def _either_side(
    objective: Objective, grid: Grid, peaks: Climbs, axis: int, needed: Floats, tolerance: float
) -> Climbs:
    """Where an axis is coarse, refit the others at the grid values below and above the peak."""
    points = to_point(peaks.position)
    coarse = coarseness(grid, points, peaks)[:, axis] > _COARSE
    coarse &= peaks.low[:, axis] < peaks.high[:, axis]
    if not coarse.any():
        return peaks
    twice = np.repeat(np.flatnonzero(coarse), 2)
    first, last = objective.bounds(grid, peaks.rows[twice])
    below = np.clip(grid.nearest(points[twice] - grid.step / 2), first, np.maximum(last - 1, first))
    below[1::2, axis] += 1
    both = peaks.take(twice)
    sides = Climbs.at(both.rows, both.position, both.low, both.high, both.df_reach)
    value = to_position(grid.points(below))[:, axis]
    sides.position[:, axis] = sides.low[:, axis] = sides.high[:, axis] = value
    unknown = np.full((len(objective), len(grid.axes)), np.nan)
    needed = needed[sides.rows]
    return peaks.take(~coarse).joined(climb(objective, sides, needed, needed, unknown, tolerance))


def _polish(
    objective: Objective,
    grid: Grid,
    peaks: Climbs,
    indices: Indices,
    bounds: tuple[Indices, Indices],
) -> GridPoints:
    """Move ``indices`` to the best of the points that the curvature leaves in question.

    That is final if they were few, and the best gained what was foretold. After a short last move,
    the derivatives are those of the point before.
    """
    rows, (first, last) = peaks.rows, bounds
    match, moving = objective.match(rows, grid.points(indices)), np.arange(len(rows))
    settled = np.ones(len(rows), bool)
    for rounds_left in reversed(range(_ROUNDS)):
        points, here = grid.points(indices[moving]), match.take(moving)
        # The true curvature differs from the one that is known with the noise, and in a long step.
        residual = np.abs(1 - here.score)
        noise = residual / (here.score + 1e-30) / objective.model.space.samples
        length = coarseness(grid, points, here).max(axis=1)
        doubt = np.minimum(0.03 + 2 * np.sqrt(noise) + 3 * length, 0.7)
        origins, neighbours, foretold = promising_neighbours(
            indices[moving],
            first[moving],
            last[moving],
            grid.relative_steps(points),
            here.gradient,
            here.curvature + peaks.correction[moving],
            doubt,
            _CANDIDATES,
        )
        crowded = np.bincount(origins, minlength=len(moving)) == _CANDIDATES
        tie = np.maximum(np.minimum(_TIE, _TIE_OF_RESIDUAL * residual) * here.score, 1e-14)
        # Among points that all but tie, the likeliest will do.
        likeliest = np.diff(origins, prepend=-1) != 0
        at_stake = np.abs(foretold[likeliest]) + (length**2 * here.score)[origins[likeliest]]
        tried = likeliest | (doubt[origins] * at_stake[np.cumsum(likeliest) - 1] > tie[origins])
        origins, neighbours, foretold = origins[tried], neighbours[tried], foretold[tried]

        there = objective.rate(rows[moving[origins]], grid.points(neighbours))
        best = best_of_each(origins, there.score)
        origins, foretold = origins[best], foretold[best]
        moving, score = moving[origins], here.score[origins]
        crowded, doubt, tie = crowded[origins], doubt[origins], tie[origins]
        gain = there.score[best] - score
        stride = np.abs(neighbours[best] - indices[moving]).max(axis=1, initial=0)
        moved, better = moving[gain > 1e-14], best[gain > 1e-14]
        indices[moved] = neighbours[better]
        match.score[moved], match.scale[moved] = there.score[better], there.scale[better]

        surprising = np.abs(gain - foretold) > doubt * (np.abs(foretold) + length[origins] ** 2)
        far = (doubt * stride > 0.4) | (gain > 1e-5 * score)
        unsure = crowded | surprising | far
        worth = np.maximum(_WORTH_ZOOM * np.abs(1 - score), tie)
        settled[moving] = ~unsure | (np.maximum(gain, foretold) <= worth)
        moving = moving[unsure & (gain > tie)]
        if not len(moving) or not rounds_left:
            break
        anew = objective.match(rows[moving], grid.points(indices[moving]))
        match.gradient[moving], match.curvature[moving] = anew.gradient, anew.curvature
        settled[moving] = True
    return GridPoints(rows, indices, match, settled)
