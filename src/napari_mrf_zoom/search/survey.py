"""Scoring the patches of one band, for a group of voxels at a time, one in each lane.

Let p be the product of an atom with the data, and u those of its tangents over p. The signal
atom + v·tangents then scores |p|²·(1 + u·v)² / (1 + v·v), which is highest at v = u.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..physics.axes import DF, NO_AXES
from ..simd.jit import scalar_kernel, step
from ..simd.lanes import (
    conj,
    if_positive,
    imag,
    larger,
    load,
    load_complex,
    real,
    reciprocal,
    root,
    scratch,
    store,
    zero,
)
from ..simd.memory import recycled
from ..simd.types import (
    Array,
    Doubles1,
    Doubles2,
    Doubles3,
    Floats,
    Indices,
    Indices1,
    Real,
    Singles2,
    Singles3,
)
from .patch import Patches
from .products import ROWS, gather_group, multiply, to_pairs, workspace
from .starts import BEYOND_BAND, HELD, POSITION, ROW, SCORE, SPACING, UPPER_BOUND
from .tuning import LEAST_SHARE, OVERLAP, RISING

# What is kept of each node: its best score, that past the band's end, the anchor and what rounding
# may cost there, its peak's shift in df, height and doubt, and the steps. A negative doubt says
# that the node gives no start.
_SCORE, _LONGEST, _ANCHOR, _ROUNDING, _SHIFT, _HEIGHT, _DOUBT, _STEPS = range(8)
_LOW, _HIGH, _BEST, _SURE = range(4)
_MOST_STARTS = 2**16  # that one call of the kernel writes, unless a single patch needs more


class ScoreBounds(NamedTuple):
    """What the patches scored so far say of each voxel in a block.

    Attributes
    ----------
    window
        The voxel's lowest and highest df.
    best, sure
        The highest estimate of a score, and a score that some grid point surely reaches.
    noise
        How much of the residual, at most, lies along any one direction.
    ambiguity
        The share of the residual by which a score may trail, and still be as likely.
    """

    window: Doubles2
    best: Doubles1
    sure: Doubles1
    noise: float
    ambiguity: float

    @classmethod
    def unknown(cls, window: Floats, noise: float, ambiguity: float) -> "ScoreBounds":
        best, sure = np.zeros(len(window)), np.zeros(len(window))
        return cls(window, best, sure, float(noise), float(ambiguity))


class Choice(NamedTuple):
    """Which voxels score which patches.

    A voxel among ``rows`` scores a patch that meets one of its ``spans`` of df, (voxels, any, 2),
    if its ``upper_bound`` there, (patches, voxels), reaches what is ``needed``. Nodes beyond
    those spans are passed over. The survey raises the ``next_upper_bound``, which is that of the
    next band, to what may be scored, noise aside.
    """

    rows: Indices1
    spans: Doubles3
    needed: Doubles1
    upper_bound: Singles2
    next_upper_bound: Singles2


class _Work(NamedTuple):
    """Working memory: the rows that score a patch, and what is known of one group of them."""

    rows: Indices1
    voxels: Singles3
    products: Singles3
    nodes: Singles3
    bounds: Singles2
    next_upper_bound: Singles2


def survey(
    patches: Patches,
    data: Singles2,
    choice: Choice,
    bounds: ScoreBounds,
    build: Callable[[int], None],
) -> list[Floats]:
    """A start for each peak along df that may be the best of its voxel, in a few arrays.

    The voxels' ``bounds`` are brought up to date. ``build`` must make a patch ready.
    """
    work, found, number = _work(patches, choice), [], 0
    most = max(_MOST_STARTS, 2 * len(choice.rows) * len(work.nodes))
    starts = recycled((most, POSITION + patches.anchors.shape[1]), float)
    while number < len(patches.errors):
        number, count, waits = _survey(patches, number, False, data, choice, bounds, work, starts)
        found.append(starts[:count].copy())
        if waits:
            build(number)
    return found


def best_scores(patches: Patches, number: int, data: Singles2) -> Floats:
    """The highest score that one patch estimates for each voxel, even if it is not yet ready."""
    n, count = len(data), len(patches.errors)
    everywhere = np.tile([-1e9, 1e9], (n, 1))
    upper_bounds = (np.zeros((size, n), np.float32) for size in (count, patches.around.max()))
    choice = Choice(np.arange(n), everywhere[:, None], np.zeros(n), *upper_bounds)
    bounds, work = ScoreBounds.unknown(everywhere, 0, 0), _work(patches, choice)
    starts = np.empty((n * len(work.nodes), POSITION + patches.anchors.shape[1]))
    _survey(patches, number, True, data, choice, bounds, work, starts)
    return bounds.best


def _work(patches: Patches, choice: Choice) -> _Work:
    voxels = workspace(patches.bases.shape[2], "voxels")
    products = workspace(max(patches.vectors.shape[1], patches.bases.shape[1]) * ROWS, "products")
    nodes = patches.slopes.shape[1], _STEPS + len(patches.directions)
    return _Work(
        np.zeros(len(choice.rows) + voxels.shape[2], np.intp),
        voxels,
        products,
        scratch(nodes, np.float32, "nodes"),
        scratch((4,), np.float32, "bounds"),
        scratch((len(choice.next_upper_bound),), np.float32, "upper bounds"),
    )


@scalar_kernel
def _survey(
    patches: Patches,
    begin: int,
    is_trial: bool,
    data: Singles2,
    choice: Choice,
    bounds: ScoreBounds,
    work: _Work,
    starts: Doubles2,
) -> tuple[int, int, bool]:
    """Score the patches from ``begin`` on, until one is not ready or ``starts`` may overflow.

    Returns that patch, the number of starts, and whether it waits to be built. A trial scores only
    the first, and takes every node of it for the patch's own.
    """
    rows, voxels, products, nodes, _, upper_bound = work
    lanes, size, count = voxels.shape[2], patches.bases.shape[2], 0
    for p in range(begin, begin + 1 if is_trial else len(patches.errors)):
        chosen, error = _choose(patches, p, choice, rows), 0.0 if is_trial else patches.errors[p]
        if chosen and (error < 0 or count + chosen * len(nodes) > len(starts)):
            return p, count, error < 0
        first, end = max(patches.cuts[p] - 1, 0), min(patches.cuts[p + 1] + 1, len(patches.df))
        own = (first, end) if is_trial else (patches.cuts[p], patches.cuts[p + 1])
        atoms = (end - first) * len(patches.anchors) * (1 + len(patches.directions))
        near = patches.around[first:end]
        for group in range(0, chosen, lanes):
            gather_group(data, rows[group:], size, voxels)
            if patches.bases.shape[1]:
                multiply(patches.bases[p], patches.ranks[p], size, voxels, products)
                to_pairs(products, patches.ranks[p], voxels)
            multiply(patches.vectors[p], atoms, patches.ranks[p], voxels, products)
            for lane in range(lanes):
                row = rows[group + lane]
                lowest, highest = _of_interest(patches, p, choice.spans[row])
                work.bounds[_LOW, lane] = max(lowest, bounds.window[row, 0])
                work.bounds[_HIGH, lane] = min(highest, bounds.window[row, 1])
                work.bounds[_BEST, lane] = bounds.best[row]
                work.bounds[_SURE, lane] = bounds.sure[row]
            low, high = len(upper_bound), 0
            for n in range(end - first):
                _score_node(patches, p, n, first, work)
                low, high = min(low, near[n, 0]), max(high, near[n, 1])
            for other in range(low, high):
                store(upper_bound, (other,), zero(load(nodes, (0,))))
            for node in range(own[0], own[1]):
                _judge_node(patches, node, (first, end), own, error, bounds, work)
            for lane in range(min(lanes, chosen - group)):
                row = rows[group + lane]
                bounds.best[row], bounds.sure[row] = (
                    work.bounds[_BEST, lane],
                    work.bounds[_SURE, lane],
                )
                for other in range(low, high):
                    known = choice.next_upper_bound[other, row]
                    choice.next_upper_bound[other, row] = max(known, upper_bound[other, lane])
                for node in range(own[0], own[1]):
                    if nodes[np.uintp(node - first), _DOUBT, lane] >= 0:
                        _write_start(
                            patches, node, nodes[node - first, :, lane], row, starts[count]
                        )
                        count += 1
    return len(patches.errors), count, False


@step
def _choose(patches: Patches, p: int, choice: Choice, rows: Indices) -> int:
    """Write the rows that score a patch, and return how many they are."""
    count = 0
    for row in choice.rows:
        if choice.upper_bound[p, row] >= choice.needed[row]:
            lowest, highest = _of_interest(patches, p, choice.spans[row])
            rows[count] = row
            count += lowest <= highest
    return count


@step
def _of_interest(patches: Patches, p: int, spans: Floats) -> tuple[float, float]:
    """The lowest and the highest df of the spans that reach into a patch. It is empty for none."""
    first, last, lowest, highest = patches.cuts[p], patches.cuts[p + 1] - 1, np.inf, -np.inf
    low, high = patches.df[first] - patches.spacing[first], patches.df[last] + patches.spacing[last]
    for k in range(len(spans)):
        if (spans[k, 0] < high) & (spans[k, 1] > low):
            lowest, highest = min(lowest, spans[k, 0]), max(highest, spans[k, 1])
    return lowest, highest


@step
def _score_node(patch: Patches, p: int, n: int, first: int, work: _Work) -> None:
    """Keep the best of the anchors of a patch's node n, which is the band's node ``first`` + n."""
    products, nodes = work.products, work.nodes
    directions, anchors = len(patch.directions), len(patch.anchors)
    nought = zero(load(products, (0,)))
    best = longest = anchor = rounding = step_b1 = step_t1 = step_t2 = nought
    for a in range(anchors):
        atom = (n * anchors + a) * (1 + directions)
        product, slopes = load_complex(products, (atom,), NO_AXES), patch.slopes[p, n, a]
        square = real(product) * real(product) + imag(product) * imag(product)
        over_p = conj(product) * reciprocal(square + 1e-12)
        square = square * patch.per_energy[p, n, a]
        u = (
            real(load_complex(products, (atom + 1,), NO_AXES) * over_p),
            real(load_complex(products, (atom + directions - 1,), NO_AXES) * over_p),
            real(load_complex(products, (atom + directions,), NO_AXES) * over_p),
        )
        wanted = u[2] * (np.float32(1) / slopes[directions - 1, directions - 1])
        beyond = _follow(patch, slopes, a, u, larger(wanted, patch.t2_half_width))[0]
        t2 = _within(wanted, patch.low[a, directions - 1], patch.high[a, directions - 1])
        factor, t1, b1 = _follow(patch, slopes, a, u, t2)
        gain = square * factor - best
        anchor, step_b1 = if_positive(gain, nought + a, anchor), if_positive(gain, b1, step_b1)
        step_t1, step_t2 = if_positive(gain, t1, step_t1), if_positive(gain, t2, step_t2)
        rounding = if_positive(gain, nought + patch.rounding[p, a], rounding)
        best, longest = larger(square * factor, best), larger(square * beyond, longest)
    df, spacing = patch.df[first + n], patch.spacing[first + n]
    best = if_positive(df + spacing - load(work.bounds, (_LOW,)), best, nought)
    best = if_positive(load(work.bounds, (_HIGH,)) - (df - spacing), best, nought)
    store(nodes, (n, _SCORE), best)
    store(nodes, (n, _ROUNDING), rounding)
    store(nodes, (n, _LONGEST), longest)
    store(nodes, (n, _ANCHOR), anchor)
    store(nodes, (n, _STEPS), step_b1)
    store(nodes, (n, _STEPS + directions - 2), step_t1)
    store(nodes, (n, _STEPS + directions - 1), step_t2)


@step
def _follow(
    patch: Patches, slopes: Floats, a: int, u: tuple[Real, Real, Real], t2: Real
) -> tuple[Real, Real, Real]:
    """For a step in T2 from an atom: the factor on its score, and the best steps in T1 and B1."""
    k = len(patch.directions) - 2  # T1's place among the directions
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
def _judge_node(
    patch: Patches,
    node: int,
    held: tuple[int, int],
    own: tuple[int, int],
    error: float,
    bounds: ScoreBounds,
    work: _Work,
) -> None:
    """Update the bounds of a group of voxels, and mark a peak that may matter as a start."""
    nodes, n = work.nodes, node - held[0]
    score, best = load(nodes, (n, _SCORE)), load(work.bounds, (_BEST,))
    nought, counts = zero(score), score - LEAST_SHARE * best

    # The less noise there is, the more of a shortfall may be the patch's own error.
    most = load(nodes, (n, _LONGEST)) * (1 + error * larger(score, 0.5))
    step_t2 = load(nodes, (n, nodes.shape[1] - 1))
    most = if_positive(
        counts, if_positive(step_t2 - patch.t2_half_width, RISING * most, most), nought
    )
    for other in range(patch.around[node, 0], patch.around[node, 1]):
        store(work.next_upper_bound, (other,), larger(load(work.next_upper_bound, (other,)), most))

    shift, height = nought, score
    if not patch.alone[node]:
        before = load(nodes, (max(n - 1, 0), _SCORE))
        after = load(nodes, (min(node + 1, held[1] - 1) - held[0], _SCORE))
        if held[0] < node < held[1] - 1:
            shift, height = _vertex(patch.df, node, before, score, after)
        # Two patches judge the nodes at their seam a little differently, so either may claim it.
        before, after = (
            before * (1 - error * (node == own[0])),
            after * (1 - error * (node == own[1] - 1)),
        )
        counts = if_positive(larger(before, after) - score, nought, counts)

    best = if_positive(counts, larger(best, height), best)
    residual = larger(1 - best, 0.0)
    doubt = error * height + root(error * bounds.noise * height * residual)
    sure = load(work.bounds, (_SURE,))
    sure = if_positive(
        counts, larger(sure, score * (1 - load(nodes, (n, _ROUNDING))) - doubt), sure
    )
    counts = if_positive(sure - bounds.ambiguity * residual - height - doubt, nought, counts)
    store(work.bounds, (_BEST,), best)
    store(work.bounds, (_SURE,), sure)
    store(nodes, (n, _SHIFT), shift)
    store(nodes, (n, _HEIGHT), height)
    store(nodes, (n, _DOUBT), if_positive(counts, doubt, nought - 1))


@step
def _vertex(x: Floats, n: int, before: Real, here: Real, after: Real) -> tuple[Real, Real]:
    """The top of the parabola through node n and those on either side: its shift and its height.

    It is the node itself unless both of those are lower, and inside the voxel's window.
    """
    rise, fall = (here - before) * (1 / (x[n] - x[n - 1])), (after - here) * (1 / (x[n + 1] - x[n]))
    bend = larger((rise - fall) * (1 / (x[n + 1] - x[n - 1])), 1e-20)
    slope = rise - bend * (x[n] - x[n - 1])
    slope = if_positive(larger(before, after) - here, zero(here), slope)
    slope = if_positive(before * after, slope, zero(here))
    shift = 0.5 * slope * reciprocal(bend)
    return shift, here + 0.5 * slope * shift


@step
def _write_start(patch: Patches, node: int, found: Array, row: int, start: Floats) -> None:
    edge, anchor = 0.99 * OVERLAP * patch.t2_half_width, int(found[_ANCHOR])
    beyond = int(found[-1] > edge) - int(found[-1] < -edge)
    start[ROW], start[SCORE], start[BEYOND_BAND] = row, found[_HEIGHT], beyond
    start[UPPER_BOUND] = found[_HEIGHT] + (0 if beyond else found[_DOUBT])
    start[SPACING], start[HELD] = patch.spacing[node], int(patch.alone[node]) << DF
    for axis in range(patch.anchors.shape[1]):
        start[POSITION + axis] = patch.anchors[anchor, axis]
    start[POSITION + DF] = patch.df[node] + found[_SHIFT]
    for k in range(len(patch.directions)):
        start[POSITION + patch.directions[k]] += found[_STEPS + k]
