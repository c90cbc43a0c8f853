"""From peaks off the grid to the best grid points near them, in double precision."""

from typing import NamedTuple

import numpy as np

from ..matching.parameters import to_points, to_positions
from ..matching.score import Match
from ..physics.axes import DF
from ..simd.types import Flags, Floats, Indices
from . import tuning
from .climbs import Goals, Queue, climb
from .gauss_newton import Climbs
from .grid import Grid
from .objective import Objective
from .quadratic import promising_neighbours
from .starts import starts_at
from .walkers import best_of_each


class GridPoints(NamedTuple):
    """``settled`` is true where no point around can be better."""

    rows: Indices
    indices: Indices
    match: Match
    settled: Flags


def onto_grid(objective: Objective, grid: Grid, peaks: Climbs, goals: Goals) -> GridPoints:
    """One or more grid points for each peak that may reach its voxel's goal."""
    if (coarseness(grid, to_points(peaks.position), peaks) > tuning.COARSE).any():
        for axis in reversed(grid.axes):
            peaks = _either_side(objective, grid, peaks, axis, goals)
    points = to_points(peaks.position)
    bounds = objective.bounds(grid, peaks.rows)
    indices = np.clip(grid.nearest(points), *bounds)
    # Rounding each axis alone can fall off a ridge, so ask the peak's own model first.
    offset = peaks.position - to_positions(grid.points(indices))
    curvature = peaks.curvature + peaks.correction
    gradient = np.einsum("nij,nj->ni", curvature, offset)
    no_doubt = np.zeros(len(points))
    origins, better, *_ = promising_neighbours(
        indices, *bounds, grid.relative_steps(points), gradient, curvature, no_doubt, 1
    )
    fine = (coarseness(grid, points, peaks)[origins] <= tuning.COARSE).all(axis=1)
    indices[origins[fine]] = better[fine]
    match = _match_near(objective, grid.points(indices), peaks)
    return polish(objective, grid, peaks.rows, indices, match, peaks.correction.copy())


def _match_near(objective: Objective, points: Floats, peaks: Climbs) -> Match:
    """The match at a point near each peak. Costly derivatives come from the peak's own model."""
    if not objective.model.slopes_are_costly or objective.model.space.magnitude:
        return objective.match(peaks.rows, points)
    offset = peaks.position - to_positions(points)
    gradient = np.einsum("nij,nj->ni", peaks.curvature + peaks.correction, offset)
    is_inside = (peaks.position > peaks.low) & (peaks.position < peaks.high)
    is_near = np.vecdot(gradient, offset) < tuning.SAME_SLOPES**2 * peaks.score
    near = is_near & peaks.converged & (is_inside | (peaks.low == peaks.high)).all(axis=1)
    match = Match(
        peaks.score.copy(), np.zeros(len(points), complex), gradient, peaks.curvature.copy()
    )
    match.score[near], match.scale[near] = objective.rate(peaks.rows[near], points[near])[:2]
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


def polish(
    objective: Objective,
    grid: Grid,
    rows: Indices,
    indices: Indices,
    match: Match,
    correction: Floats,
) -> GridPoints:
    """Move ``indices`` to the best of the points that the curvature leaves in question.

    That is final if they were few, and the best gained what was foretold. ``match`` is that at the
    indices, and ``correction`` what is known to be missing from its curvature. Both are updated.
    """
    first, last = objective.bounds(grid, rows)
    moving, settled = np.arange(len(rows)), np.ones(len(rows), bool)
    for _ in range(tuning.POLISH_ROUNDS):
        points, here = grid.points(indices[moving]), match.take(moving)
        steps, lengths = grid.relative_steps(points), coarseness(grid, points, here)
        doubt, tie = _doubt_and_tie(here, lengths, objective.model.space.samples)
        curvature, box = here.curvature + correction[moving], (first[moving], last[moving])
        origins, neighbours, foretold, upside = promising_neighbours(
            indices[moving], *box, steps, here.gradient, curvature, doubt, tuning.CANDIDATES
        )
        crowded = np.bincount(origins, minlength=len(moving)) == tuning.CANDIDATES
        # Among points that all but tie, the likeliest will do.
        tried = (np.diff(origins, prepend=-1) != 0) | (upside > tie[origins])
        origins, neighbours, foretold = origins[tried], neighbours[tried], foretold[tried]

        there = objective.rate(rows[moving[origins]], grid.points(neighbours))
        best = best_of_each(origins, there.score)
        origins, foretold, there = origins[best], foretold[best], there.take(best)
        moving, score, lengths = moving[origins], here.score[origins], lengths[origins]
        crowded, doubt, tie = crowded[origins], doubt[origins], tie[origins]
        gain, strides = there.score - score, neighbours[best] - indices[moving]
        moved, better = moving[gain > 1e-14], gain > 1e-14
        indices[moved] += strides[better]
        match.score[moved], match.scale[moved] = there.score[better], there.scale[better]

        surprising = np.abs(gain - foretold) > doubt * (np.abs(foretold) + lengths.max(axis=1) ** 2)
        far = doubt * np.abs(strides).max(axis=1) > tuning.UNSURE_STEPS
        unsure = crowded | surprising | far | (gain > tuning.UNSURE_GAIN * score)
        worth = np.maximum(tuning.WORTH_ZOOM * np.abs(1 - score), tie)
        settled[moving] = ~unsure | (np.maximum(gain, foretold) <= worth)
        overshot = surprising & (foretold > np.maximum(gain, tie))
        correction[moving[overshot]] += _stiffening(
            curvature[origins[overshot]],
            (strides * steps[origins])[overshot],
            (foretold - gain)[overshot],
        )
        left = gain * np.where(surprising, 1, np.minimum(2 * doubt, 1) ** 2)
        again = overshot | (unsure & (left > tie))
        lengths[:, :DF] = np.maximum(lengths[:, :DF], steps[origins, :DF] / 2)
        stale = moving[
            better & (again | ((np.abs(strides) * lengths).max(axis=1) > tuning.SAME_SLOPES))
        ]
        if len(stale):
            anew = objective.match(rows[stale], grid.points(indices[stale]))
            match.gradient[stale], match.curvature[stale] = anew.gradient, anew.curvature
        moving = moving[again]
        if not len(moving):
            break
        settled[moving] = True
    else:
        settled[moving] = False
    return GridPoints(rows, indices, match, settled)


def _doubt_and_tie(here: Match, lengths: Floats, samples: int) -> tuple[Floats, Floats]:
    """The share by which noise and long steps may falsify the curvature, and a gain that is nil."""
    residual = np.abs(1 - here.score) / samples
    doubt = tuning.LEAST_DOUBT + tuning.DOUBT_OF_NOISE * np.sqrt(residual / (here.score + 1e-30))
    doubt += tuning.DOUBT_OF_STEP * lengths.max(axis=1)
    tie = np.minimum(tuning.TIE_SD**2 * residual / 2, 2 * tuning.TIE_CC * np.sqrt(here.score))
    return np.minimum(doubt, tuning.MOST_DOUBT), np.maximum(tie, 1e-14)


def _stiffening(curvature: Floats, move: Floats, shortfall: Floats) -> Floats:
    """What must be added to the curvature to explain by how much a move fell short."""
    pull = np.einsum("nij,nj->ni", curvature, move)
    factor = shortfall / (np.vecdot(pull, move) ** 2 + 1e-300)
    return factor[:, None, None] * pull[:, :, None] * pull[:, None, :]
