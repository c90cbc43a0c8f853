"""From peaks off the grid to the best grid points near them, in double precision."""

import functools

import numpy as np

from ..matching.parameters import to_points, to_positions
from ..matching.score import Match
from ..simd.types import Flags, Floats
from . import tuning
from .climbs import Goals, Queue, climb
from .gauss_newton import Climbs
from .grid import Grid
from .objective import Objective
from .polish import GridPoints, likeliest_moves, polish, rate
from .starts import starts_at


def onto_grid(objective: Objective, grid: Grid, peaks: Climbs, goals: Goals) -> GridPoints:
    """One or more grid points for each peak that may reach its voxel's goal."""
    points = to_points(peaks.position)
    if (coarse := coarseness(grid, points, peaks) > tuning.COARSE).any():
        is_coarse = any_axis(coarse)
        sides = peaks.take(is_coarse)
        for axis in reversed(grid.axes):
            sides = _either_side(objective, grid, sides, axis, goals)
        peaks = Climbs.joined([peaks.take(~is_coarse), sides])
        points = to_points(peaks.position)
        coarse = coarseness(grid, points, peaks) > tuning.COARSE
    bounds = objective.bounds(grid, peaks.rows)
    indices = np.clip(grid.nearest(points), *bounds)
    # Rounding each axis alone can fall off a ridge, so ask the peak's own model first.
    model, steps = _model_at(grid.points(indices), peaks), grid.relative_steps(points)
    model.gradient[any_axis(coarse)] = 0
    indices += likeliest_moves(indices, bounds, steps, model)
    match = _match_near(objective, grid.points(indices), peaks)
    return polish(objective, grid, peaks.rows, indices, match, peaks.correction.copy())


def _model_at(points: Floats, peaks: Climbs) -> Match:
    """The derivatives at a point near each peak, as the peak's own model has them."""
    curvature = peaks.curvature + peaks.correction
    gradient = np.einsum("nij,nj->ni", curvature, peaks.position - to_positions(points))
    return Match(peaks.score.copy(), np.zeros(len(points), complex), gradient, curvature)


def any_axis(flags: Flags) -> Flags:
    """``flags.any(axis=1)``, which is slow along so short an axis."""
    return functools.reduce(np.logical_or, flags.T)


def _match_near(objective: Objective, points: Floats, peaks: Climbs) -> Match:
    """The match at a point near each peak. Costly derivatives come from the peak's own model."""
    if objective.model.sketch is None or objective.model.space.magnitude:
        return objective.match(peaks.rows, points)
    match = _model_at(points, peaks)._replace(curvature=peaks.curvature.copy())
    offset = peaks.position - to_positions(points)
    is_inside = (peaks.position > peaks.low) & (peaks.position < peaks.high)
    is_near = np.vecdot(match.gradient, offset) < tuning.SAME_COSTLY_SLOPES**2 * peaks.score
    near = is_near & peaks.converged & (is_inside | (peaks.low == peaks.high)).all(axis=1)
    there = rate(objective, peaks.rows[near], points[near], peaks.score[near])
    match.score[near], match.scale[near] = there.score, there.scale
    match.put(np.flatnonzero(~near), objective.match(peaks.rows[~near], points[~near]))
    return match


def coarseness(grid: Grid, points: Floats, there: Climbs | Match) -> Floats:
    """The relative change of the signal in one grid step along each axis."""
    stiffness = np.abs(there.curvature.diagonal(axis1=1, axis2=2))
    return grid.relative_steps(points) * np.sqrt(stiffness / (there.score[:, None] + 1e-30))


def _either_side(
    objective: Objective, grid: Grid, peaks: Climbs, axis: int, goals: Goals
) -> Climbs:
    """Where an axis is coarse, refit the others at the grid values below and above the peak."""
    points = to_points(peaks.position)
    coarse = coarseness(grid, points, peaks)[:, axis] > tuning.COARSE
    coarse &= peaks.low[:, axis] < peaks.high[:, axis]
    if not coarse.any():
        return peaks
    twice = np.repeat(np.flatnonzero(coarse), 2)
    first, last = objective.bounds(grid, peaks.rows[twice])
    below = np.clip(grid.nearest(points[twice] - grid.step / 2), first, np.maximum(last - 1, first))
    below[1::2, axis] += 1
    both = peaks.take(twice)
    both.position[:, axis] = to_positions(grid.points(below))[:, axis]
    held = (both.low == both.high) @ (1 << np.array(grid.axes)) | 1 << axis
    sides = Queue.of_each(starts_at(both.rows, both.position, both.df_reach, held))
    return Climbs.joined([peaks.take(~coarse), climb(objective, sides, goals)])
