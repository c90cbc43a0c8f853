"""Polynomial interpolation of a vector function on the cube [−1, 1]⁴, from few samples.

    f(x) ≈ Σ terms[k] · Π N_degrees[k, a](x_a)

N_d is Newton's polynomial on Leja nodes: zero at the first d nodes, one at the next, and at most
one elsewhere. So each sample adds one term, which leaves the others as they are, and whose size is
the error that it mends. Terms are added where their neighbours were large. That is a sparse grid,
which spends a fixed budget well where a full one would be out of reach.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...simd.types import Array, Flags, Floats, Indices

#: Along each axis, degrees are added in groups that end at these counts.
_ENDS = (0, 1, 3, 5, 7, 10, 14, 19, 26, 35, 48, 64, 86, 116, 156)
_WORTH = 0.3  # a round adds the blocks that promise this share of the most

_Block = tuple[int, ...]  # the number of a group of degrees, for each axis


class Series(NamedTuple):
    """``degrees`` is (n, 4), and ``terms`` (n, length)."""

    degrees: Indices
    terms: Array


def interpolate(
    function: Callable[[Floats], Array], varies: Flags, tolerance: float, budget: int
) -> Series:
    """The series of a function from places (n, 4) to vectors, along the axes where it ``varies``.

    It grows until new terms would be under ``tolerance`` of the vectors, or to ``budget`` samples.
    """
    nodes, at_nodes = _leja()
    sizes: dict[_Block, float] = {}
    degrees, terms = np.empty((0, 4), np.intp), np.empty((0, 0))
    batch = list(itertools.product(*(range(1 + int(flag)) for flag in varies)))
    while batch:
        wanted = [_degrees(block) for block in batch]
        values = function(nodes[np.concatenate(wanted)])
        if not len(terms):
            terms = np.empty((max(budget, len(values)), values.shape[1]))
        cuts = np.cumsum([len(new) for new in wanted])[:-1]
        for block, new, sampled in zip(batch, wanted, np.split(values, cuts), strict=True):
            lower = np.flatnonzero((degrees <= new[-1]).all(axis=1))
            surplus = sampled - _products(at_nodes, new, degrees[lower]) @ terms[lower]
            added = np.linalg.solve(_products(at_nodes, new, new), surplus)
            terms[len(degrees) : len(degrees) + len(new)] = added
            degrees = np.concatenate([degrees, new])
            shares = np.vecdot(added, added) / (np.vecdot(sampled, sampled) + 1e-300)
            sizes[block] = float(np.sqrt(shares.mean()))
        batch = _next_blocks(sizes, varies, tolerance, budget - len(degrees))
    return Series(degrees, np.array(terms[: len(degrees)]))


def polynomials(places: Floats, count: int) -> Floats:
    """N_0 to N_count−1 at some places from −1 to 1, (places, count)."""
    nodes = _leja()[0][:count]
    return _unscaled(places, nodes) / _unscaled(nodes, nodes).diagonal()


def recurrence() -> Floats:
    """Rows of (node, factor), such that N_d+1(x) = N_d(x) · (x − node) · factor."""
    nodes = _leja()[0]
    scales = _unscaled(nodes, nodes).diagonal()
    return np.column_stack([nodes, 2 * scales / np.roll(scales, -1)])


def _unscaled(places: Floats, nodes: Floats) -> Floats:
    factors = np.column_stack([np.ones(len(places)), 2 * (places[:, None] - nodes[:-1])])
    return np.cumprod(factors, axis=1)


@functools.cache
def _leja() -> tuple[Floats, Floats]:
    """Nodes that each lie farthest from those before, and the polynomials at them."""
    candidates, nodes = np.cos(np.linspace(0, np.pi, 4097)), [0.0]
    distance = np.ones(len(candidates))
    while len(nodes) < _ENDS[-1]:
        distance *= 2 * np.abs(candidates - nodes[-1])
        nodes.append(candidates[np.argmax(distance > distance.max() * (1 - 1e-9))])
    values = _unscaled(np.array(nodes), np.array(nodes))
    return np.array(nodes), values / values.diagonal()


def _degrees(block: _Block) -> Indices:
    return np.array(list(itertools.product(*(range(_ENDS[k], _ENDS[k + 1]) for k in block))))


def _products(at_nodes: Floats, places: Indices, degrees: Indices) -> Floats:
    """The polynomials of some degrees at the nodes of some others, (places, degrees)."""
    product = np.ones((len(places), len(degrees)))
    for axis in np.flatnonzero(places.any(axis=0)):
        product *= at_nodes[places[:, axis]][:, degrees[:, axis]]
    return product


def _next_blocks(
    sizes: dict[_Block, float], varies: Flags, tolerance: float, room: int
) -> list[_Block]:
    """The most promising blocks that fit. None promises more than the least of those below it."""

    def moved(block: _Block, axis: int, by: int) -> _Block:
        return (*block[:axis], block[axis] + by, *block[axis + 1 :])

    axes = np.flatnonzero(varies).tolist()
    beyond = {moved(block, axis, 1) for block in sizes for axis in axes} - sizes.keys()
    promise = {
        block: min(sizes.get(moved(block, axis, -1), 0) for axis in axes if block[axis])
        for block in sorted(beyond)
        if max(block) < len(_ENDS) - 1
    }
    batch: list[_Block] = []
    for block in sorted(promise, key=lambda block: -promise[block]):
        if promise[block] <= max(tolerance, _WORTH * promise[batch[0]] if batch else 0):
            break
        count = math.prod([_ENDS[k + 1] - _ENDS[k] for k in block])
        if count > room:
            break
        batch.append(block)
        room -= count
    return batch
