"""Scoring a patch of the df dictionary, for a group of voxels at a time, one in each lane.

Let p be the product of an atom with the data, and u those of its tangents over p. The signal
atom + v·tangents then scores |p|²·(1 + u·v)² / (1 + v·v), which is highest at v = u.
"""

from typing import NamedTuple

import numpy as np

from ..physics.axes import DF, NO_AXES
from ..simd.groups import as_complex, rows_in_groups, write_rows
from ..simd.jit import kernel, step
from ..simd.lanes import (
    add_product,
    compose,
    conj,
    gather,
    if_positive,
    imag,
    larger,
    load,
    load_complex,
    real,
    reciprocal,
    scratch,
    store,
    zero,
)
from ..simd.stages import Call, Stage, hand_on, program, run
from ..simd.types import (
    Array,
    Complex,
    ComplexSingles2,
    Doubles1,
    Doubles2,
    Floats,
    Indices,
    Indices1,
    Indices2,
    LaneArray,
    Real,
    Singles2,
    Singles3,
)
from .patch import Patch
from .tuning import LEAST_SHARE, OVERLAP, RISING

#: The columns of a start, whose position comes last. ``UPPER_BOUND`` is the most that it may score.
#: It is ``PINNED`` to its df where the grid is coarse, and ``BEYOND_BAND`` if its best T2 seems to
#: lie below its band (−1) or above (1).
ROW, SCORE, UPPER_BOUND, SPACING, PINNED, BEYOND_BAND, POSITION = range(7)

# What is kept of each node: its best score, that past the band's end, the anchor, the steps.
_BEST, _LONGEST, _ANCHOR, _STEPS = range(4)


class ScoreBounds(NamedTuple):
    """What the patches scored so far say of each voxel in a block.

    Attributes
    ----------
    energy, window
        The voxel's squared norm, and its lowest and highest df.
    best, sure
        The highest estimate of a score, and a score that some grid point surely reaches.
    noise
        How much of the residual, at most, lies along any one direction.
    ambiguity
        The share of the residual by which a score may trail, and still be as likely.
    """

    energy: Doubles1
    window: Doubles2
    best: Doubles1
    sure: Doubles1
    noise: float
    ambiguity: float

    @classmethod
    def unknown(
        cls, energy: Floats, window: Floats, noise: float, ambiguity: float
    ) -> "ScoreBounds":
        best, sure = np.zeros(len(energy)), np.zeros(len(energy))
        return cls(energy, window, best, sure, float(noise), float(ambiguity))


class NextBand(NamedTuple):
    """What each patch of the next band may score, (voxels, patches), noise aside.

    ``around`` holds the first patch around each node of the present one, and the end of those.
    """

    upper_bound: Singles2
    around: Indices2


def project(basis: Array, data: Array) -> Array:
    """``data @ basis.T``. No row's result depends on the others, as it might in BLAS."""
    calls, products = _products([basis], data, np.arange(len(data)))
    out = np.empty((len(data), len(basis), 2), np.float32)
    calls.append(write_rows(products[None, : len(basis), None], out))
    run(calls, -(-len(data) // products.shape[2]))
    return as_complex(out)


def survey(
    basis: Array | None,
    patch: Patch,
    data: Array,
    rows: Indices,
    bounds: ScoreBounds,
    next_band: NextBand,
) -> Floats:
    """A start for each peak along df that may be the best of its voxel, one of ``data[rows]``.

    The patch's atoms are coefficients of the ``basis``, if there is one. The voxels' ``bounds``,
    and what they may score in the ``next_band``, are brought up to date.
    """
    matrices = [patch.vectors] if basis is None else [basis, patch.vectors]
    calls, products = _products(matrices, data, rows)
    nodes = scratch((len(patch.df), _STEPS + len(patch.directions)), np.float32, "nodes")
    starts = np.empty((len(rows) * len(patch.df), POSITION + patch.anchors.shape[1]))
    state = bounds, next_band, nodes, np.empty(len(patch.df))
    return starts[: _survey(patch, program(calls), products, rows, *state, starts)].copy()


def _products(matrices: list[Array], data: Array, rows: Indices) -> tuple[list[Call], LaneArray]:
    """The stages that multiply each group of voxels by some matrices, and their last result."""
    vectors = scratch((matrices[0].shape[1], 2), np.float32)
    calls = [_gather(vectors, data, rows_in_groups(rows, vectors.shape[2]))]
    for place, matrix in enumerate(matrices):
        products = scratch((len(matrix) + 3, 2), np.float32, f"products {place}")
        calls.append(_multiply(vectors, matrix, products))
        vectors = products
    return calls, vectors


@Stage
def _gather(group: int, voxels: Singles3, data: ComplexSingles2, rows: Indices2) -> None:
    nought = zero(load(voxels, (0,)))
    for t in range(len(voxels)):
        store(voxels, (t,), gather(data, rows[group], t, nought))


@Stage
def _multiply(group: int, voxels: Singles3, matrix: ComplexSingles2, products: Singles3) -> None:
    """Four rows at a time keep the CPU's units busy, so ``products`` needs three to spare."""
    count, size = matrix.shape
    for k in range(0, count, 4):
        a, b = matrix[k], matrix[min(k + 1, count - 1)]
        c, d = matrix[min(k + 2, count - 1)], matrix[min(k + 3, count - 1)]
        one = two = three = four = compose(zero(load(voxels, (0,))), 0)
        for t in range(size):
            x = load_complex(voxels, (t,), NO_AXES)
            one, two = _add(one, a[t], x), _add(two, b[t], x)
            three, four = _add(three, c[t], x), _add(four, d[t], x)
        store(products, (k,), one)
        store(products, (k + 1,), two)
        store(products, (k + 2,), three)
        store(products, (k + 3,), four)


@step
def _add(total: Complex, factor: complex, x: Complex) -> Complex:
    return add_product(total, compose(zero(real(x)) + factor.real, factor.imag), x)


@kernel
def _survey(
    patch: Patch,
    multiply: Indices1,
    products: Singles3,
    rows: Indices1,
    bounds: ScoreBounds,
    next_band: NextBand,
    nodes: Singles3,
    score: Doubles1,
    starts: Doubles2,
) -> int:
    lanes, count = products.shape[2], 0
    for first in range(0, len(rows), lanes):
        hand_on(multiply, first // lanes)
        for n in range(len(score)):
            _score_node(patch, n, products, nodes)
        for lane in range(min(lanes, len(rows) - first)):
            row = rows[first + lane]
            low, high = bounds.window[row, 0], bounds.window[row, 1]
            per_energy = 1 / bounds.energy[row]
            for n in range(len(score)):
                inside = low - patch.spacing[n] < patch.df[n] < high + patch.spacing[n]
                score[n] = nodes[n, _BEST, lane] * per_energy * inside
            for n in range(patch.own[0], patch.own[1]):
                if not score[n] > LEAST_SHARE * bounds.best[row]:
                    continue
                found = nodes[n, :, lane]
                # The less noise there is, the more of a shortfall may be the patch's own error.
                most = found[_LONGEST] * per_energy * (1 + patch.error * max(score[n], 0.5))
                if found[-1] > patch.t2_half_width:
                    most *= RISING
                if patch.alone[n] or _is_peak(patch, score, n):
                    count += _note_peak(patch, n, found, score, row, bounds, starts[count])
                for other in range(next_band.around[n, 0], next_band.around[n, 1]):
                    next_band.upper_bound[row, other] = max(next_band.upper_bound[row, other], most)
    return count


@step
def _score_node(patch: Patch, n: int, products: LaneArray, nodes: LaneArray) -> None:
    """Keep the best of a node's anchors in ``nodes[n]``."""
    directions, anchors = len(patch.directions), len(patch.anchors)
    nought = zero(load(products, (0,)))
    best = longest = anchor = step_b1 = step_t1 = step_t2 = nought
    for a in range(anchors):
        atom = (n * anchors + a) * (1 + directions)
        p = load_complex(products, (atom,), NO_AXES)
        square = real(p) * real(p) + imag(p) * imag(p)
        over_p = conj(p) * reciprocal(square + 1e-30)
        u = (
            real(load_complex(products, (atom + 1,), NO_AXES) * over_p),
            real(load_complex(products, (atom + directions - 1,), NO_AXES) * over_p),
            real(load_complex(products, (atom + directions,), NO_AXES) * over_p),
        )
        wanted = u[2] * (np.float32(1) / patch.slopes[n, a, directions - 1, directions - 1])
        beyond = _follow(patch, n, a, u, larger(wanted, patch.t2_half_width))[0]
        t2 = _within(wanted, patch.low[a, directions - 1], patch.high[a, directions - 1])
        factor, t1, b1 = _follow(patch, n, a, u, t2)
        gain = square * factor - best
        anchor, step_b1 = if_positive(gain, nought + a, anchor), if_positive(gain, b1, step_b1)
        step_t1, step_t2 = if_positive(gain, t1, step_t1), if_positive(gain, t2, step_t2)
        best, longest = larger(square * factor, best), larger(square * beyond, longest)
    store(nodes, (n, _BEST), best)
    store(nodes, (n, _LONGEST), longest)
    store(nodes, (n, _ANCHOR), anchor)
    store(nodes, (n, _STEPS), step_b1)
    store(nodes, (n, _STEPS + directions - 2), step_t1)
    store(nodes, (n, _STEPS + directions - 1), step_t2)


@step
def _follow(
    patch: Patch, n: int, a: int, u: tuple[Real, Real, Real], t2: Real
) -> tuple[Real, Real, Real]:
    """For a step in T2 from an atom: the factor on its score, and the best steps in T1 and B1."""
    slopes, k = patch.slopes[n, a], len(patch.directions) - 2  # T1's place among the directions
    v = slopes[k + 1, k + 1] * t2
    match, length = 1 + u[2] * v, 1 + v * v
    v = slopes[k, k + 1] * t2
    t1 = _within((u[1] - v) * (np.float32(1) / slopes[k, k]), patch.low[a, k], patch.high[a, k])
    v = v + slopes[k, k] * t1
    match, length, b1 = match + u[1] * v, length + v * v, zero(v)
    if k:
        v = slopes[0, 1] * t1 + slopes[0, 2] * t2
        b1 = _within((u[0] - v) * (np.float32(1) / slopes[0, 0]), patch.low[a, 0], patch.high[a, 0])
        v = v + slopes[0, 0] * b1
        match, length = match + u[0] * v, length + v * v
    return match * match * reciprocal(length), t1, b1


@step
def _within(x: Real, low: float, high: float) -> Real:
    return -larger(-larger(x, low), -high)


@step
def _is_peak(patch: Patch, score: Floats, n: int) -> bool:
    """Two patches judge the nodes at their seam a little differently, so either may claim it."""
    before, after = score[max(n - 1, 0)], score[min(n + 1, len(score) - 1)]
    before *= 1 - patch.error * (n == patch.own[0])
    after *= 1 - patch.error * (n == patch.own[1] - 1)
    return score[n] >= max(before, after)


@step
def _note_peak(
    patch: Patch, n: int, found: Array, score: Floats, row: int, bounds: ScoreBounds, start: Floats
) -> bool:
    """Update a voxel's bounds, and write the peak's start unless it cannot matter."""
    df, height, anchor = patch.df[n], score[n], int(found[_ANCHOR])
    before, after = score[n - 1] if n else 0.0, score[n + 1] if n + 1 < len(score) else 0.0
    if not patch.alone[n] and min(before, after) > 0 and max(before, after) <= height:
        df, height = _vertex(patch.df, score, n)
    bounds.best[row] = max(bounds.best[row], height)
    residual = max(1 - bounds.best[row], 0.0)
    doubt = patch.error * height + np.sqrt(patch.error * height * residual * bounds.noise)
    bounds.sure[row] = max(bounds.sure[row], score[n] * (1 - patch.rounding[anchor]) - doubt)
    if height + doubt < bounds.sure[row] - bounds.ambiguity * residual:
        return False

    edge = 0.99 * OVERLAP * patch.t2_half_width
    beyond = int(found[-1] > edge) - int(found[-1] < -edge)
    start[ROW], start[SCORE], start[UPPER_BOUND] = row, height, height + (0 if beyond else doubt)
    start[SPACING], start[PINNED], start[BEYOND_BAND] = patch.spacing[n], patch.alone[n], beyond
    for axis in range(patch.anchors.shape[1]):
        start[POSITION + axis] = df if axis == DF else patch.anchors[anchor, axis]
    for k in range(len(patch.directions)):
        start[POSITION + patch.directions[k]] += found[_STEPS + k]
    return True


@step
def _vertex(x: Floats, y: Floats, n: int) -> tuple[float, float]:
    """The top of the parabola through point n and those on either side, which are no higher."""
    rise, fall = (y[n] - y[n - 1]) / (x[n] - x[n - 1]), (y[n + 1] - y[n]) / (x[n + 1] - x[n])
    bend = min((fall - rise) / (x[n + 1] - x[n - 1]), -1e-30)
    slope = rise + bend * (x[n] - x[n - 1])
    return x[n] - slope / (2 * bend), y[n] - slope * slope / (4 * bend)
