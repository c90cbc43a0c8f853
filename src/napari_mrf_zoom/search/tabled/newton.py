"""From a voxel's starts to its best grid point: Newton's method, then branch and bound.

A task is a box of grid indices and a position within it, on the axes (log T1, log T2, B1). It
climbs to the box's peak, which bounds what its grid points can score. Where a step of the grid is a
long way, the box is cut in two at the peak. Elsewhere the curvature tells which points to score.
"""

from typing import NamedTuple

import numpy as np

from ...physics.axes import B1, DF, T1, T2
from ...physics.model import Match
from ...physics.table.spline import LANES, Reader, Spline, read
from ...simd.jit import kernel, step
from ...simd.types import Array, Floats, Indices
from ..grid import Grid
from ..quadratic import best_moves, best_step, form
from .lattice import Lattice, find_starts
from .score import GAUSS_NEWTON, GRADIENT, NEWTON, ROWS, VALUES, expand_score, set_voxel

_AXES = np.array([T1, T2, B1])
_REACH = np.array([1.0, 1.0, 0.3])  # the longest jump along each axis, and its unit of length
_SHORT = 0.011  # a jump or a grid step, in those units, over which the score is quadratic
_STARTS, _TASKS, _CANDIDATES = 8, 96, 4
_MOST_JUMPS, _MOST_MOVES, _MOST_TASKS = 60, 12, 400
_FIRST, _LAST, _POSITION = range(3)  # the rows of a task


class Axes3(NamedTuple):
    """The grid along (T1, T2, B1), and how many of these are searched."""

    low: Floats
    step: Floats
    last: Floats
    searched: int

    @classmethod
    def of(cls, grid: Grid) -> "Axes3":
        if B1 in grid.axes:
            return cls(grid.low[_AXES], grid.step[_AXES], grid.last[_AXES].astype(float), 3)
        rows = np.array([grid.low, grid.step, grid.last], float)
        rows[:, 2] = 1, 1, 0
        return cls(rows[0], rows[1], rows[2], 2)


class Room(NamedTuple):
    """One thread's working memory.

    Attributes
    ----------
    position, voxel
        Where the table is read, as (log T1, log T2, df, B1), and what it is compared with.
    trial, here, best
        Local models of the score: the last, the current task's, and the best grid point's.
    """

    reader: Reader
    position: Floats
    voxel: Floats
    scores: Floats
    starts: Floats
    tasks: Floats
    trial: Floats
    here: Floats
    best: Floats
    spare: Floats
    vectors: Floats
    walks: Floats
    order: Indices

    @classmethod
    def of(cls, reader: Reader, lattice: Lattice) -> "Room":
        _, planes, length, atoms = lattice.atoms.shape
        trial, here, best = np.zeros((3, ROWS, 3))
        return cls(
            reader=reader,
            position=np.zeros(4),
            voxel=np.zeros((2, length)),
            scores=np.zeros((planes, atoms), np.float32),
            starts=np.zeros((_STARTS, 4)),
            tasks=np.zeros((_TASKS, 3, 3)),
            trial=trial,
            here=here,
            best=best,
            spare=np.zeros((4, max(LANES, _CANDIDATES))),
            vectors=np.zeros((_VECTORS, 3)),
            walks=np.zeros((3, 5)),
            order=np.zeros(3, np.intp),
        )


# The rows of ``Room.vectors``.
_JUMP, _AWAY, _PEAK, _INDEX, _WINNER, _STEPS, _SLOPE, _EDGES = range(8)
_BOUNDS, _CURVATURE, _MOVES = 9, 13, 16
_VECTORS = _MOVES + _CANDIDATES


@kernel
def best_points(
    spline: Spline,
    lattice: Lattice,
    axes: Axes3,
    voxels: tuple[Array, Floats, Floats],
    room: Room,
    out: tuple[Indices, Match, Indices],
) -> None:
    """For ``voxels``, (data, energy, known df and B1), write indices, matches and look-ups."""
    _search(spline, lattice, axes, voxels, room, out)


@step
def _search(spline, lattice, axes, voxels, room, out) -> None:
    data, energy, known = voxels
    indices, match, evaluations = out
    tasks, vectors, best = room.tasks, room.vectors, room.best
    for i in range(len(data)):
        set_voxel(data[i], energy[i], lattice.planar, room.voxel)
        room.position[DF], room.position[B1] = known[i, 0], known[i, 1]
        starts = find_starts(
            lattice, room.voxel, room.position, axes.searched == 3, room.scores, room.starts
        )
        for k in range(starts):
            for a in range(3):
                tasks[k, _FIRST, a], tasks[k, _LAST, a] = 0, axes.last[a]
                tasks[k, _POSITION, a] = room.starts[k, 1 + a]
        best[VALUES, 0], waiting, looked = -1.0, starts, 0
        for _ in range(_MOST_TASKS):
            waiting -= 1
            if waiting < 0:
                break
            rival, starts = waiting < starts and best[VALUES, 0] >= 0, min(starts, waiting)
            hopeful, jumps = _climb(spline, lattice.planar, axes, tasks[waiting], rival, room)
            looked += jumps
            if hopeful and waiting + 2 <= _TASKS and _cut(axes, tasks[waiting:]):
                waiting += 2
            elif hopeful:
                looked += _settle(spline, lattice.planar, axes, tasks[waiting], room)

        evaluations[i] += looked
        match.score[i] = best[VALUES, 0]
        match.scale[i] = complex(best[VALUES, 1], best[VALUES, 2]) * np.sqrt(energy[i])
        for a in range(axes.searched):
            indices[i, _AXES[a]] = vectors[_WINNER, a]
            match.gradient[i, _AXES[a]] = best[GRADIENT, a]
            for b in range(axes.searched):
                match.curvature[i, _AXES[a], _AXES[b]] = best[GAUSS_NEWTON + a, b]


@step
def _position(axes: Axes3, axis: int, index: float) -> float:
    value = axes.low[axis] + axes.step[axis] * index
    return np.log(value) if axis < 2 else value


@step
def _index(axes: Axes3, axis: int, position: float) -> float:
    return ((np.exp(position) if axis < 2 else position) - axes.low[axis]) / axes.step[axis]


@step
def _copy(source: Floats, target: Floats) -> None:
    for row in range(ROWS):
        for a in range(3):
            target[row, a] = source[row, a]


@step
def _climb(
    spline: Spline, planar: bool, axes: Axes3, task: Floats, rival: bool, room: Room
) -> tuple[bool, int]:
    """Move a task to the peak of its box. Returns whether that may win, and the look-ups made.

    A ``rival`` gives up once it heads for the peak of the best point so far.
    """
    trial, here, vectors, x = room.trial, room.here, room.vectors, task[_POSITION]
    jump, away, edges, bounds = vectors[_JUMP], vectors[_AWAY], vectors[_EDGES:], vectors[_BOUNDS:]
    for a in range(3):
        edges[0, a], edges[1, a] = _position(axes, a, task[0, a]), _position(axes, a, task[1, a])
        x[a], jump[a] = min(max(x[a], edges[0, a]), edges[1, a]), 0
    here[VALUES, 0], reach, length, band, bar = -1.0, 1.0, 0.0, -1, room.best[VALUES, 0]
    for jumps in range(1, _MOST_JUMPS + 1):
        for a in range(axes.searched):
            room.position[_AXES[a]] = x[a] + jump[a]
        there = _look(spline, planar, axes.searched, room)
        # The score may leap a little between bands, which must not stop a climb.
        if trial[VALUES, 0] >= here[VALUES, 0] or (there != band and length < 0.1):
            _copy(trial, here)
            band, reach = there, min(1.0, 2 * reach)
            for a in range(3):
                x[a] += jump[a]
        else:
            reach = 0.3 * length

        for a in range(3):
            bounds[0, a] = max(edges[0, a] - x[a], -reach * _REACH[a])
            bounds[1, a] = min(edges[1, a] - x[a], reach * _REACH[a])
        h, score = vectors[_CURVATURE : _CURVATURE + 3], here[VALUES, 0]
        is_newton = _curvature(here, bounds, h)
        gain = best_step(here[GRADIENT], h, bounds[0], bounds[1], jump)
        length = max(abs(jump[0]), abs(jump[1]), abs(jump[2]) / _REACH[2])
        if rival:
            for a in range(3):
                away[a] = x[a] - vectors[_PEAK, a]
            distance = form(here[GAUSS_NEWTON:], away)
            for a in range(3):
                away[a] += jump[a]
            if form(here[GAUSS_NEWTON:], away) < 0.01 * distance:
                return False, jumps
        cut_short = length > 0.9 * reach
        if (is_newton and length < _SHORT and not cut_short) or not gain > 1e-13 * score:
            for a in range(3):
                x[a] += jump[a]
            return score + 1.5 * gain >= bar, jumps
        if is_newton and not cut_short and score + 4 * gain < bar:
            return False, jumps
    return here[VALUES, 0] >= bar or bar < 0, _MOST_JUMPS


@step
def _look(spline: Spline, planar: bool, searched: int, room: Room) -> int:
    """Write the local model at the room's position into its ``trial``, and return the band."""
    band = read(spline, room.position, searched == 3, room.reader)
    found, length = room.reader.found, spline.length[band]
    expand_score(found, length, searched, planar, room.voxel, room.spare, room.trial)
    return band


@step
def _curvature(model: Floats, bounds: Floats, out: Floats) -> bool:
    """Write Newton's curvature if it is positive, or else Gauss-Newton's, and say which.

    An axis on which the slope pushes against one of the ``bounds`` need not be positive.
    """
    for attempt in range(2):
        for a in range(3):
            for b in range(3):
                out[a, b] = model[NEWTON + a, b]
        for a in range(3):
            ahead = bounds[1, a] if model[GRADIENT, a] > 0 else -bounds[0, a]
            if bounds[1, a] - bounds[0, a] < 1e-12 or (attempt and ahead < 1e-12):
                for b in range(3):
                    out[a, b] = out[b, a] = 0
                out[a, a] = 1
        minor = out[0, 0] * out[1, 1] - out[0, 1] ** 2
        mixed = out[0, 2] * (2 * out[0, 1] * out[1, 2] - out[0, 2] * out[1, 1])
        if min(out[0, 0], minor, minor * out[2, 2] + mixed - out[0, 0] * out[1, 2] ** 2) > 0:
            return True
    for a in range(3):
        for b in range(3):
            out[a, b] = model[GAUSS_NEWTON + a, b]
    return False


@step
def _grid_step(axes: Axes3, axis: int, index: float) -> float:
    """The change of position in one step of the grid."""
    return axes.step[axis] / (axes.low[axis] + axes.step[axis] * index if axis < 2 else 1.0)


@step
def _cut(axes: Axes3, tasks: Floats) -> bool:
    """Make the first task two, the nearer last, if the grid is coarse along an axis of its box."""
    axis, widest, cut = -1, _SHORT, 0.0
    for a in range(3):
        first, last = tasks[0, _FIRST, a], tasks[0, _LAST, a]
        if first < last and _grid_step(axes, a, first) > widest * _REACH[a]:
            index = _index(axes, a, tasks[0, _POSITION, a])
            if _grid_step(axes, a, index) > widest * _REACH[a]:
                axis, widest, cut = a, _grid_step(axes, a, index) / _REACH[a], index
    if axis < 0:
        return False
    for row in range(3):
        for a in range(3):
            tasks[1, row, a] = tasks[0, row, a]
    below = min(max(np.floor(cut), tasks[0, _FIRST, axis]), tasks[0, _LAST, axis] - 1)
    lower = int(cut - below < 0.5)
    tasks[lower, _LAST, axis], tasks[1 - lower, _FIRST, axis] = below, below + 1
    return True


@step
def _settle(spline: Spline, planar: bool, axes: Axes3, task: Floats, room: Room) -> int:
    """Score the grid points near a task's peak that may be best. Returns the look-ups made."""
    trial, here, vectors = room.trial, room.here, room.vectors
    index, steps, slope, origin = vectors[_INDEX], vectors[_STEPS], vectors[_SLOPE], vectors[_AWAY]
    bounds, h, moves = vectors[_BOUNDS:], vectors[_CURVATURE : _CURVATURE + 3], vectors[_MOVES:]
    for a in range(3):
        nearest = np.rint(_index(axes, a, task[_POSITION, a]))
        origin[a], moves[0, a] = min(max(nearest, task[_FIRST, a]), task[_LAST, a]), 0
    here[VALUES, 0], candidates, looked = -1.0, 1, 0
    for round_ in range(_MOST_MOVES):
        stride = -1.0
        for k in range(candidates):
            for a in range(axes.searched):
                room.position[_AXES[a]] = _position(axes, a, origin[a] + moves[k, a])
            _look(spline, planar, axes.searched, room)
            looked += 1
            if trial[VALUES, 0] > here[VALUES, 0] or round_ == 0:
                _copy(trial, here)
                stride = max(abs(moves[k, 0]), abs(moves[k, 1]), abs(moves[k, 2]))
                for a in range(3):
                    index[a] = origin[a] + moves[k, a]
        if stride < 0 or 0 < stride <= 2:
            break
        longest = 0.0
        for a in range(3):
            origin[a] = index[a]
            bounds[0, a], bounds[1, a] = task[_FIRST, a] - index[a], task[_LAST, a] - index[a]
            steps[a] = _grid_step(axes, a, index[a]) if bounds[0, a] < bounds[1, a] else 0.0
            longest = max(longest, steps[a] / _REACH[a])
        doubt = min(0.01 + 20 * longest, 0.5) if _curvature(here, bounds, h) else 0.5
        for a in range(3):
            slope[a] = here[GRADIENT, a] * steps[a]
            for b in range(3):
                h[a, b] *= steps[a] * steps[b]
        gains = room.spare[1, :_CANDIDATES]
        candidates = best_moves(
            slope, h, doubt, bounds, room.walks, room.order, vectors[_JUMP], moves, gains
        )
        while candidates > 1 and gains[0] - gains[candidates - 1] > doubt * (
            form(h, moves[0]) + form(h, moves[candidates - 1])
        ):
            candidates -= 1
    if here[VALUES, 0] > room.best[VALUES, 0]:
        _copy(here, room.best)
        for a in range(3):
            vectors[_WINNER, a], vectors[_PEAK, a] = index[a], task[_POSITION, a]
    return looked
