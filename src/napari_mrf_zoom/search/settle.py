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
_ROUNDS = 20


def settle(
    objective: Objective, grid: Grid, summits: Climbers, bar: Array, tolerance: float
) -> tuple[Array, Array, Match]:
    """Rows, grid indices and matches: one or more for each summit that may reach its bar."""
    for axis in (2, 1, 0):
        summits = _either_side(objective, grid, summits, axis, bar, tolerance)
    rows, points = summits.rows, to_point(summits.position)
    indices = grid.nearest(points)
    # Rounding each axis alone can fall off a ridge, so ask the summit's own model first.
    offset = summits.position - to_position(grid.points(indices))
    gradient = (summits.curvature @ offset[:, :, None])[:, :, 0]
    origins, better = promising_neighbours(
        indices, grid.last, _steps(grid, points), gradient, summits.curvature, 0.0 * rows, 1
    )
    fine = _coarseness(grid, points, summits).max(axis=1)[origins] < _COARSE
    indices[origins[fine]] = better[fine]
    return rows, indices, _polish(objective, grid, rows, indices)


def _steps(grid: Grid, points: Array) -> Array:
    """The grid's steps in (log T1, log T2, df), zero along an axis of one value."""
    steps = np.ones_like(points) * grid.step * (grid.last > 0)
    steps[:, :2] /= points[:, :2]
    return steps


def _coarseness(grid: Grid, points: Array, there: Climbers | Match) -> Array:
    """The relative change of the signal in one grid step along each axis."""
    stiffness = np.abs(there.curvature.diagonal(axis1=1, axis2=2))
    return _steps(grid, points) * np.sqrt(stiffness / (there.score[:, None] + 1e-30))


def _either_side(
    objective: Objective, grid: Grid, summits: Climbers, axis: int, bar: Array, tolerance: float
) -> Climbers:
    """Where an axis is coarse, refit the others at the grid values below and above the summit."""
    points = to_point(summits.position)
    coarse = _coarseness(grid, points, summits)[:, axis] > _COARSE
    coarse &= summits.low[:, axis] < summits.high[:, axis]
    if not coarse.any():
        return summits
    twice = np.repeat(np.flatnonzero(coarse), 2)
    below = np.minimum(grid.nearest(points[twice] - grid.step / 2), np.maximum(grid.last - 1, 0))
    below[1::2, axis] += 1
    sides = Climbers.at(*(field[twice] for field in summits[:4]))
    value = to_position(grid.points(below))[:, axis]
    sides.position[:, axis] = sides.low[:, axis] = sides.high[:, axis] = value
    sides = climb(objective, sides, bar, np.full((len(objective), 3), np.nan), tolerance)
    return Climbers(*map(np.concatenate, zip(summits.take(~coarse), sides, strict=True)))


def _polish(objective: Objective, grid: Grid, rows: Array, indices: Array) -> Match:
    """Move ``indices`` until none of the points that the curvature leaves in question is better."""
    match = objective.match(rows, grid.points(indices))
    moved, here = np.arange(len(rows)), match
    for _ in range(_ROUNDS):
        points = grid.points(indices[moved])
        noise = np.sqrt(np.abs(1 - here.score) / (here.score + 1e-30))
        doubt = np.minimum(0.1 + 0.2 * noise + 3 * _coarseness(grid, points, here).max(axis=1), 0.7)
        origins, neighbours = promising_neighbours(
            indices[moved], grid.last, _steps(grid, points), here.gradient, here.curvature, doubt, 6
        )
        origins = moved[origins]
        scores = objective.scores(rows[origins], grid.points(neighbours))
        best = best_of_each(origins, scores)
        best = best[scores[best] > match.score[origins[best]] + 1e-14]
        if not len(best):
            break
        moved = origins[best]
        indices[moved] = neighbours[best]
        here = objective.match(rows[moved], grid.points(indices[moved]))
        for field, new in zip(match, here, strict=True):
            field[moved] = new
    return match
