"""The costly half of a table: simulating signals, and compressing them into series.

Across B1 and df, the signals of long T2 oscillate, and those of short T2 do not. So where these
vary, T2 is cut into bands that each get the samples and the dimensions that they need. All share
one real basis, of which a band uses the first so many columns.

What is tabulated is the signal over B1, which does not vanish with it.
"""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...physics.axes import B1, DF, T2
from ...simd.types import Array, Flags, Floats
from ..parameters import to_points, to_positions
from .sparse_grid import Series, interpolate

#: From points (n, 4) to their signals, (n, frames).
Echoes = Callable[[Floats], Array]

#: The first so many columns of a basis hold nearly all of any signal.
LEADING = 16

_BAND_EDGES_MS = (60, 130, 280, 600, 1200)
_AT_ONCE = 32  # points, so that progress shows and a cancelled set-up soon stops
_PROBE_T1, _PROBE_T2, _PROBE_DRAWS = 8, 13, 2


class Workers(NamedTuple):
    """How many ``threads`` may simulate a table.

    ``report(done, total)`` is called on any of them, in signals. An exception in it ends the work.
    """

    threads: int = 1
    report: Callable[[int, int], object] = lambda done, total: None


class Tolerances(NamedTuple):
    """How good a table is to be.

    Attributes
    ----------
    error, loss
        The error at which sampling stops, and that at which the basis ends, relative to the signal.
        The second may be far larger, as what is lost is orthogonal to all that is kept.
    budget, rank
        The most samples in a usual band, and the most columns of the basis.
    thorough
        Whether T2 may be cut into bands, and the error is measured.
    """

    error: float
    loss: float
    budget: int
    rank: int
    thorough: bool


class Band(NamedTuple):
    """A series over the box of positions from ``low`` to ``high``.

    Its terms are coefficients of the basis: their imaginary parts if the table is ``planar``, and
    else real and imaginary parts in turn.
    """

    low: Floats
    high: Floats
    series: Series


class Samples(NamedTuple):
    """``basis`` is (frames, rank). ``probes``, (T1, T2, draws, 4), are points that the series have
    not seen, and ``probed`` their signals over B1."""

    basis: Floats
    planar: bool
    bands: list[Band]
    probes: Floats
    probed: Array


def sample(
    echoes: Echoes, low: Floats, high: Floats, tolerances: Tolerances, workers: Workers
) -> Samples:
    """Simulate what a table needs for the points from ``low`` to ``high``."""
    boxes = _boxes(to_positions(low), to_positions(high), tolerances)
    probes = _probes(boxes, tolerances)
    count = 2 * tolerances.rank if len(boxes) == 1 else tolerances.rank
    pilots = [_inside(box, _pilot_places(box[0] < box[1], count)) for box in boxes]
    budgets = [tolerances.budget] * len(boxes)
    if len(boxes) > 1 and (low < high)[DF:].all():
        budgets[0] *= 2  # That band is the widest, and its signals need the fewest orders.
    total = len(boxes) * count + sum(budgets) + probes.size // 4
    simulate = _Simulator(echoes, total, workers)

    def band(box: tuple[Floats, Floats], rank: int, budget: int) -> Band:
        def coefficients(places: Floats) -> Floats:
            signals, columns = simulate(_inside(box, places)), basis[:, :rank]
            return signals.imag @ columns if planar else (signals @ columns).view(float)

        series = interpolate(coefficients, box[0] < box[1], tolerances.error, budget)
        simulate.count(max(budget - len(series.terms), 0))
        return Band(*box, series)

    with ThreadPoolExecutor(workers.threads) as pool:
        basis, ranks, planar = _nested_basis(list(pool.map(simulate, pilots)), tolerances)
        probed = pool.submit(simulate, probes.reshape(-1, 4))
        bands = list(pool.map(band, boxes[::-1], ranks[::-1], budgets[::-1]))[::-1]  # slowest first
    return Samples(basis, planar, bands, probes, probed.result())


class _Simulator:
    """Gives signals over B1, and reports how many of the ``total`` it has made."""

    def __init__(self, echoes: Echoes, total: int, workers: Workers) -> None:
        self._echoes, self._total, self._report = echoes, total, workers.report
        self._done, self._lock = 0, threading.Lock()

    def count(self, more: int) -> None:
        with self._lock:
            self._done = min(self._done + more, self._total)
            self._report(self._done, self._total)

    def __call__(self, points: Floats) -> Array:
        order, parts = np.argsort(points[:, T2], kind="stable"), []
        for start in range(0, len(points), _AT_ONCE):
            some = points[order[start : start + _AT_ONCE]]
            parts.append(self._echoes(some) / some[:, B1, None])
            self.count(len(some))
        return np.concatenate(parts)[np.argsort(order)] if parts else np.empty((0, 0), complex)


def _inside(box: tuple[Floats, Floats], places: Floats) -> Floats:
    return to_points(box[0] + (box[1] - box[0]) * (places + 1) / 2)


def _boxes(low: Floats, high: Floats, tolerances: Tolerances) -> list[tuple[Floats, Floats]]:
    banded = tolerances.thorough and (low < high)[DF:].any()
    inner = [edge for edge in np.log(_BAND_EDGES_MS) if low[T2] + 0.2 < edge < high[T2] - 0.2]
    edges, along = [low[T2], *(inner if banded else []), high[T2]], np.arange(4) == T2
    return [
        (np.where(along, first, low), np.where(along, last, high))
        for first, last in itertools.pairwise(edges)
    ]


def _pilot_places(varies: Flags, count: int) -> Floats:
    """Places whose signals span a box's: its corners, and an even spread that is dense at its ends.

    If df or B1 varies, half lie near the longest T1 and T2, where they make signals oscillate.
    """
    spread = np.arange(1, count + 1)[:, None] * np.sqrt([3, 2, 7, 1.25]) % 1
    spread[:, B1] = (np.arange(count) + 0.5) / count
    places = np.cos(np.pi * spread)
    if varies[DF:].any():
        places[::2, :DF] = 1 - spread[::2, :DF] ** 2 * (0.7, 2)
        places[::2, DF:] = 2 * spread[::2, DF:] - 1
    corners = list(itertools.product(*((-1, 1) if flag else (0,) for flag in varies)))
    places[np.linspace(0, count - 1, len(corners)).astype(int)] = corners
    return places


def _probes(boxes: list[tuple[Floats, Floats]], tolerances: Tolerances) -> Floats:
    """A lattice over T1 and T2, at random df and B1. It nearly meets each band's ends."""
    shape = _PROBE_T1, max(3, _PROBE_T2 // len(boxes)), _PROBE_DRAWS * tolerances.thorough
    places = np.random.default_rng(1).uniform(-1, 1, (len(boxes), *shape, 4))
    for axis in range(DF):
        shares = np.linspace(0.003, 0.99, shape[axis]) ** 0.8
        places[..., axis] = 2 * shares[np.indices(shape)[axis]] - 1
    return np.concatenate(list(map(_inside, boxes, places)), axis=1)


def _nested_basis(pilots: list[Array], tolerances: Tolerances) -> tuple[Floats, list[int], bool]:
    """A real basis that grows band by band, each band's rank, and whether signals are imaginary."""
    units = [s / (np.linalg.norm(s, axis=1, keepdims=True) + 1e-300) for s in pilots]
    planar = all(np.linalg.norm(unit.real, axis=1).max() < tolerances.error for unit in units)
    basis: Floats = np.empty((pilots[0].shape[1], 0))
    ranks = []
    parts = [unit.imag if planar else np.vstack([unit.imag, unit.real]) for unit in units]
    if len(parts) > 1:
        mixed = np.vstack([part[1 :: len(part) // 48 * 2 or 2] for part in parts])
        basis = _extended(basis, mixed, tolerances.loss, LEADING)
    for number, part in enumerate(parts):
        basis = _extended(
            basis, part, tolerances.loss, tolerances.rank * (number + 3) // (len(parts) + 2)
        )
        ranks.append(basis.shape[1])
    if not ranks[0]:
        raise ValueError("The schedule gives no signal. Check its flip angles.")
    return basis, ranks, planar


def _extended(basis: Floats, vectors: Floats, loss: float, rank: int) -> Floats:
    """The basis, with the columns that hold most of what it leaves of some vectors."""
    left = vectors - vectors @ basis @ basis.T
    directions = np.linalg.svd(left, full_matrices=False)[2]
    lost = np.sqrt(np.cumsum((left @ directions.T)[:, ::-1] ** 2, axis=1).max(axis=0))
    added = directions[: min(np.count_nonzero(lost > loss), max(rank - basis.shape[1], 0))]
    return np.linalg.qr(np.hstack([basis, added.T]))[0]
