"""From a voxel's starts to its best grid point: Newton's method, then branch and bound.

A climb from the lattice at first reads only the table's leading coefficients.

A task is a box of grid indices and a position within it, on the axes (log T1, log T2, B1). It
climbs to the box's peak, which bounds what its grid points can score. Where a step of the grid is a
long way, the box is cut in two at the peak. Elsewhere the curvature tells which points to score.
"""

from typing import NamedTuple

import numpy as np

from ...matching.table.interpolant import Interpolant
from ...matching.table.reading import Reader, read
from ...simd.jit import kernel, step
from ...simd.lanes import small_array
from ...simd.types import ComplexSingles2, Doubles1, Doubles2, Floats, Indices1, Singles1
from ..quadratic import best_moves
from ..tuning import B1_UNIT, NEAR_STEP, QUADRATIC_STEP, SAME_PEAK
from .lattice import Lattice, find_starts
from .score import Local, local_model, set_voxel
from .steps import Vector, clipped, direction, form, plus, share_within, unpack

_MOST_LOOKS, _MOST_TASKS, MOST_CUTS = 80, 400, 96  # for a task, for a voxel, and waiting
#: The first rows of the kernel's results, which follow ``Local``.
INDEX, LOOKS, SCORE, SCALE, GRADIENT, CURVATURE, RESULTS = 0, 3, 4, 5, 7, 10, 16
_ZERO, _NOWHERE = (0.0, 0.0, 0.0), (np.nan, np.nan, np.nan)
_NOTHING = (-1.0, 0.0, 0.0, _ZERO, (0.0,) * 6, (0.0,) * 6)
_CLIMBING, _AT_PEAK, _ON_GRID, _ENDED = range(4)


class GridAxes(NamedTuple):
    """The grid along (T1, T2, B1). ``last`` is an index."""

    low: Vector
    step: Vector
    last: Vector
    searches_b1: bool


class Searches(NamedTuple):
    """The voxel of each search, in the ``order`` that they are made, and where each begins.

    ``known`` is (voxels, 2): df and B1. ``starts`` is (searches, 7): a position, then the score and
    the position of a peak to beat. If it is empty, they begin at the peaks of the lattice.
    """

    data: ComplexSingles2
    energy: Doubles1
    known: Doubles2
    dictionaries: Indices1
    rows: Indices1
    order: Indices1
    starts: Doubles2


class Workspace(NamedTuple):
    """One thread's working memory. A row of ``tasks`` holds first index, last index, position."""

    reader: Reader
    voxel: Doubles1
    sums: Doubles1
    scores: Singles1
    starts: Indices1
    tasks: Doubles1


@kernel
def best_points(
    table: Interpolant,
    planar: bool,
    lattice: Lattice,
    grid: GridAxes,
    voxels: Searches,
    work: Workspace,
    out: Doubles2,
) -> None:
    """Write each voxel's indices, its look-ups, and its ``Local`` model but for Newton's H."""
    reader, voxel, sums, scores, starts, tasks = work
    by_b1, nothing = grid.searches_b1, Local(*_NOTHING)
    leading, whole = lattice.atoms.shape[1], len(voxel) // 2
    approaches = (leading < whole) & (len(voxels.starts) == 0)
    corners = _position(grid, _ZERO), _position(grid, grid.last)
    for search in voxels.order:
        i = voxels.rows[search]
        df, b1 = voxels.known[i, 0], voxels.known[i, 1]
        set_voxel(voxels.data, i, 1 / np.sqrt(voxels.energy[i]), planar, voxel)
        best, winner, waiting, looks = nothing, _ZERO, 0, 0
        if len(voxels.starts):
            places, bar, unstarted, starts[0] = voxels.starts, voxels.starts[search, 3], 1, search
            known_peak = _vector(voxels.starts[search], 4)
        else:
            places, bar, known_peak = lattice.positions, -1.0, _NOWHERE
            unstarted = find_starts(lattice, voxels.dictionaries[i], voxel, scores, starts)
        for _ in range(_MOST_TASKS):
            truncated = (waiting == 0) & approaches
            if waiting:
                waiting -= 1
                first, last = _vector(tasks, 9 * waiting), _vector(tasks, 9 * waiting + 3)
                target, known_peak = _vector(tasks, 9 * waiting + 6), _NOWHERE
                low, high = _position(grid, first), _position(grid, last)
            elif unstarted:
                unstarted -= 1
                first, last, (low, high) = _ZERO, grid.last, corners
                target = _vector(places[starts[unstarted]], 0)
                if best.score >= 0:
                    known_peak = _position(grid, winner)
            else:
                break
            x = target = clipped(target, low, high)
            here, state, reach, band = nothing, _CLIMBING, 1.0, -1
            index, move, gained = _ZERO, _ZERO, np.True_  # Python's would compile a step twice.

            for left in range(_MOST_LOOKS, 0, -1):
                at = target[0], target[1], df, target[2] if by_b1 else b1
                most = leading if truncated else whole
                its_band, length = read(table, at, 1 + 2 * by_b1, most, reader)
                trial = local_model(reader.found, length, by_b1, planar, voxel, sums)
                looks += 1
                better = not trial.score < here.score
                if state == _ON_GRID:
                    if better:
                        here, index = trial, plus(index, 1.0, move)
                    move = _next_move(grid, here, index, first, last, move, better, gained)
                    if (move == _ZERO) | (left == 1):
                        if not here.score <= best.score:
                            best, winner = here, index
                        break
                    gained = better  # type: ignore[assignment]
                    target = _position(grid, plus(index, 1.0, move))
                    continue

                # The score may leap a little between bands, which must not stop a climb.
                distance = _length(plus(target, -1.0, x))
                if better | ((its_band != band) & (distance < 0.1)):
                    here, x, band, reach = trial, target, its_band, min(1.0, 2 * reach)
                else:
                    reach = 0.3 * distance
                goal = (NEAR_STEP, -1.0) if truncated else (QUADRATIC_STEP, max(bar, best.score))
                target, state = _newton_step(here, x, (low, high), reach, goal, known_peak)
                if state == _ENDED:
                    break
                if truncated & ((state == _AT_PEAK) | (left < _MOST_LOOKS // 2)):
                    here, state, reach, truncated = nothing, _CLIMBING, 1.0, False
                elif (state == _AT_PEAK) | (left < _MOST_LOOKS // 4):
                    index = _index(grid, target)
                    if waiting < MOST_CUTS and _cut(
                        grid, first, last, index, target, tasks, waiting
                    ):
                        waiting += 2
                        break
                    index = clipped(
                        (np.rint(index[0]), np.rint(index[1]), np.rint(index[2])), first, last
                    )
                    here, state, target = nothing, _ON_GRID, _position(grid, index)

        scalars = float(looks), best.score, best.alpha, best.beta
        values = *winner, *scalars, *best.gradient, *best.gauss_newton
        for k in range(len(values)):
            out[k, search] = values[k]


@step
def _vector(array: Floats, first: int) -> Vector:
    return array[first], array[first + 1], array[first + 2]


@step
def _length(d: Vector) -> float:
    return max(max(abs(d[0]), abs(d[1])), abs(d[2]) / B1_UNIT)


@step
def _values(grid: GridAxes, index: Vector) -> Vector:
    low, step = grid.low, grid.step
    return low[0] + step[0] * index[0], low[1] + step[1] * index[1], low[2] + step[2] * index[2]


@step
def _position(grid: GridAxes, index: Vector) -> Vector:
    t1, t2, b1 = _values(grid, index)
    return np.log(t1), np.log(t2), b1


@step
def _index(grid: GridAxes, position: Vector) -> Vector:
    t1, t2, b1 = plus((np.exp(position[0]), np.exp(position[1]), position[2]), -1.0, grid.low)
    return t1 / grid.step[0], t2 / grid.step[1], b1 / grid.step[2]


@step
def _strides(grid: GridAxes, index: Vector, first: Vector, last: Vector) -> Vector:
    """The change of position in one step of the grid, zero along an axis that a box fixes."""
    (t1, t2, _), step = _values(grid, index), grid.step
    free = first[0] < last[0], first[1] < last[1], first[2] < last[2]
    return free[0] * step[0] / t1, free[1] * step[1] / t2, free[2] * step[2]


@step
def _newton_step(
    here: Local,
    x: Vector,
    box: tuple[Vector, Vector],
    reach: float,
    goal: tuple[float, float],
    known_peak: Vector,
) -> tuple[Vector, int]:
    """Where a climber at ``x`` goes next, and whether that is its peak.

    ``goal`` is the length of a last step, and the score to beat. The climb ends if it has no hope
    of that, or heads for the ``known_peak`` (NaN for none).
    """
    (low, high), (short, bar), g = box, goal, here.gradient
    below, above = plus(low, -1.0, x), plus(high, -1.0, x)
    d, is_newton = direction(g, here.newton, here.gauss_newton, below, above)
    length, gain = _length(d), g[0] * d[0] + g[1] * d[1] + g[2] * d[2]
    share = min(share_within(d, below, above), reach / (length + 1e-300))
    target, away = clipped(plus(x, share, d), low, high), plus(x, -1.0, known_peak)
    trusted = is_newton & (share == 1)
    if form(here.gauss_newton, plus(away, share, d)) < SAME_PEAK * form(here.gauss_newton, away):
        return target, _ENDED
    if (trusted & (length < short)) | (reach < 1e-6) | (not gain > 1e-13 * here.score):
        return target, _ENDED if here.score + 1.5 * share * gain + 1e-12 < bar else _AT_PEAK
    return target, _ENDED if trusted & (here.score + 4 * gain < bar) else _CLIMBING


@step
def _cut(
    grid: GridAxes, first: Vector, last: Vector, index: Vector, peak: Vector, tasks: Floats, at: int
) -> bool:
    """If the grid is coarse at a peak, add a task for either side of it, the nearer last."""
    strides = _strides(grid, index, first, last)
    widest = _length(strides)
    if not widest > QUADRATIC_STEP:
        return False
    axis = 0 if strides[0] == widest else 1 if strides[1] == widest else 2
    task = (*first, *last, *peak)
    for k in range(18):
        tasks[9 * at + k] = task[k % 9]
    below = min(max(np.floor(index[axis]), first[axis]), last[axis] - 1)
    lower = int(index[axis] - below < 0.5)
    tasks[9 * (at + lower) + 3 + axis], tasks[9 * (at + 1 - lower) + axis] = below, below + 1
    return True


@step
def _next_move(
    grid: GridAxes,
    here: Local,
    index: Vector,
    first: Vector,
    last: Vector,
    tried: Vector,
    gained: bool,
    gained_before: bool,
) -> Vector:
    """The move from a grid point that is likeliest to gain, or zero, after the one last ``tried``.

    Over a step the curvature changes a little, so it is first given the benefit of that doubt.
    """
    if not (gained or gained_before):
        return _ZERO
    s, g, h = _strides(grid, index, first, last), here.gradient, here.newton
    if not (h[0] > 0) & (h[2] > 0):
        h = here.gauss_newton
    trust = 1 - gained * min(0.005 + 10 * _length(s), 0.5)
    slope, curvature, bounds = small_array((3,)), small_array((3, 3)), small_array((2, 3))
    unpack(g, h, slope, curvature)
    hope = False
    for a in range(3):
        slope[a] *= s[a]
        bounds[0, a], bounds[1, a] = first[a] - index[a], last[a] - index[a]
        for b in range(3):
            curvature[a, b] *= trust * s[a] * s[b]
        # No whole step can gain if each diagonal element outweighs its row and twice the slope.
        row = abs(curvature[a, 0]) + abs(curvature[a, 1]) + abs(curvature[a, 2])
        hope |= 2 * abs(slope[a]) + row > 2 * curvature[a, a]
    if not hope:
        return _ZERO
    moves, barred = small_array((2, 3)), plus(_ZERO, 1.0 - 2 * gained, tried)
    for k in range(best_moves(slope, curvature, 0.0, bounds, moves, small_array((2,)))):
        if _vector(moves[k], 0) != barred:
            return _vector(moves[k], 0)
    return _ZERO
