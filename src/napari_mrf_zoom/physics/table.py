"""A table of signals that are smooth in (log T1, log T2, B1) and span few dimensions.

Exact signals are taken at Chebyshev nodes, compressed to coefficients of a real basis, and recast
as a quintic B-spline, of which a look-up reads only a corner. Each stage checks its own error.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..simd.jit import kernel
from .space import Array

_MOST_NODES, _MOST_CELLS = 40_000, 600
_TOO_ROUGH = (
    "The signals vary too much over these ranges to be tabulated. Narrow the T1 and T2 ranges, "
    "by raising their minimum first, or mask the voxels with extreme B1."
)

#: Row j holds the polynomial, in the place within a cell, that weights the cell's j-th knot.
_PIECES = np.array([
    [math.comb(5, p) / 120 * sum(
        (-1) ** (s - j) * math.comb(6, s - j) * (5 - s) ** (5 - p) for s in range(j, 6)
    ) for p in range(6)] for j in range(6)
])  # fmt: skip


class Spline(NamedTuple):
    """``knots`` is (B1, T1, T2, parts × rank): imaginary parts, then real ones if there are any."""

    knots: Array
    low: Array
    cells_per_unit: Array


def tabulate(
    exact: Callable[[Array], Array], low: Array, high: Array, tolerance: float
) -> tuple[Spline, Array]:
    """The spline, and its basis (frames, rank), of ``exact`` for points (T1, T2, df, B1).

    ``tolerance`` is the error of each stage, relative to the signal. It holds at the nodes of B1,
    and not between them.
    """
    low, high = (np.array([p[3], math.log(p[0]), math.log(p[1])]) for p in (low, high))
    span = high - low
    counts = np.ceil(2 - math.log10(tolerance) * (0.6 + span * [1.2, 0.55, 0.65]))
    counts = np.where(span > 0, counts, 1).astype(int)
    while True:
        if counts.prod() > _MOST_NODES:
            raise ValueError(_TOO_ROUGH)
        nodes = [chebyshev.chebpts1(count) for count in counts]
        places = (low[a] + span[a] * (nodes[a] + 1) / 2 for a in range(3))
        b1, t1, t2 = np.meshgrid(*places, indexing="ij")
        points = np.stack([np.exp(t1), np.exp(t2), 0 * b1, b1], axis=-1)
        series, basis = _compress(exact, points.reshape(-1, 4), tolerance)
        series = series.reshape(*counts, -1)
        strength = np.linalg.norm(series, axis=-1)
        to_series = [np.linalg.inv(chebyshev.chebvander(x, len(x) - 1)) for x in nodes]
        last_terms = (
            np.linalg.norm(_along(a, to_series[a][-1:], series), axis=-1) for a in range(3)
        )
        tails = [(t / strength.mean(a, keepdims=True)).max() for a, t in enumerate(last_terms)]
        rough = (np.array(tails) > tolerance) & (span > 0) & [False, True, True]
        if not rough.any():
            break
        counts = np.where(rough, counts + counts // 3, counts)

    for axis in range(3):
        series = _along(axis, to_series[axis], series)
    cells, allowed = np.zeros(3), tolerance * strength[-1].min()  # weak B1 only scales the signal
    splines = [_to_spline(series, axis, allowed) for axis in range(3)]
    for axis in range(3):
        if axis or span[axis]:
            series, cells[axis] = _along(axis, splines[axis], series), len(splines[axis]) - 5
    per_unit = np.divide(cells, span, out=np.zeros(3), where=span > 0)
    return Spline(np.ascontiguousarray(series), low, per_unit), basis


def _along(axis: int, matrix: Array, values: Array) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def _compress(
    exact: Callable[[Array], Array], points: Array, tolerance: float
) -> tuple[Array, Array]:
    """The coefficients of the signals of points, and a real basis that grows until it holds all."""
    order = np.random.default_rng(0).permutation(len(points))
    chunks, basis, weights = [], None, []
    for rows in np.split(order, range(96, len(order), 384)):
        signals = exact(points[rows])
        parts = np.stack([signals.imag, signals.real], axis=1).reshape(2 * len(rows), -1)
        lengths = np.repeat(np.linalg.norm(signals, axis=1), 2)[:, None] + 1e-300
        basis = np.empty((0, parts.shape[1])) if basis is None else basis
        left = parts / lengths
        for _ in range(len(left)):
            left = left - left @ basis.T @ basis
            left = left[np.linalg.norm(left, axis=1) > tolerance / 20]
            if not len(left):
                break
            _, strength, directions = np.linalg.svd(left[:48], full_matrices=False)
            basis = np.linalg.qr(np.vstack([basis, directions[strength > tolerance / 40]]).T)[0].T
        chunks.append(parts @ basis.T)
        weights.append(1 / lengths)
    if basis is None or not len(basis):
        raise ValueError("The schedule gives no signal. Check its flip angles.")
    parts = np.vstack([np.pad(c, ((0, 0), (0, len(basis) - c.shape[1]))) for c in chunks])
    unit = parts * np.vstack(weights)
    directions = np.linalg.svd(unit, full_matrices=False)[2]
    lost = np.sqrt(np.cumsum((unit @ directions.T)[:, ::-1] ** 2, axis=1).max(axis=0))
    directions = directions[: np.count_nonzero(lost > 10 * tolerance)]  # a loss of second order
    parts = (parts @ directions.T).reshape(len(points), 2, -1)[np.argsort(order)]
    return parts[:, : 1 if np.abs(unit[1::2]).max() < tolerance else 2], (directions @ basis).T


def _to_spline(series: Array, axis: int, allowed: float) -> Array:
    """The matrix from a Chebyshev series along an axis to the fewest knots that follow it."""
    terms = np.moveaxis(series, axis, 0).reshape(series.shape[axis], -1)
    terms = np.linalg.qr(terms.T).R.T
    cells = 1
    while cells <= _MOST_CELLS:
        place = (np.arange(8 * cells) + 0.5) / 8
        design = np.zeros((len(place), cells + 5))
        weights = np.vander(place % 1, 6, increasing=True) @ _PIECES.T
        np.put_along_axis(design, place.astype(int)[:, None] + np.arange(6), weights, axis=1)
        wanted = chebyshev.chebvander(2 * place / cells - 1, len(terms) - 1)
        matrix = np.linalg.lstsq(design, wanted)[0]
        if np.linalg.norm((design @ matrix - wanted) @ terms, axis=1).max() <= allowed:
            return matrix
        cells += 1 + cells // 4
    raise ValueError(_TOO_ROUGH)


@kernel
def look_up(spline: Any, points: Array, out: Array) -> None:
    """Write the coefficients of points (n, 4), and their derivatives by log T1 and log T2."""
    knots, first = spline.knots, np.empty(3, np.intp)
    weight, slope = np.empty((3, 6)), np.empty((3, 6))
    for i in range(len(points)):
        for axis in range(3):
            value = points[i, 3] if axis == 0 else np.log(points[i, axis - 1])
            place = (value - spline.low[axis]) * spline.cells_per_unit[axis]
            first[axis] = max(min(int(place), knots.shape[axis] - 6), 0)
            for j in range(6):
                w = dw = 0.0
                for power in range(5, -1, -1):
                    dw = dw * (place - first[axis]) + w
                    w = w * (place - first[axis]) + _PIECES[j, power]
                weight[axis, j], slope[axis, j] = w, dw * spline.cells_per_unit[axis]
        values, by_t1, by_t2 = out[i, 0], out[i, 1], out[i, 2]
        out[i].fill(0)
        w0, w1, w2, w3, w4, w5 = weight[2]
        d0, d1, d2, d3, d4, d5 = slope[2]
        for b in range(min(6, len(knots))):
            share = weight[0, b] if len(knots) > 1 else 1.0
            for j in range(6):
                k = knots[first[0] + b, first[1] + j, first[2] :]
                w, dw = share * weight[1, j], share * slope[1, j]
                for r in range(len(values)):
                    k0, k1, k2, k3, k4, k5 = k[0, r], k[1, r], k[2, r], k[3, r], k[4, r], k[5, r]
                    along = w0 * k0 + w1 * k1 + w2 * k2 + w3 * k3 + w4 * k4 + w5 * k5
                    values[r] += w * along
                    by_t1[r] += dw * along
                    by_t2[r] += w * (d0 * k0 + d1 * k1 + d2 * k2 + d3 * k3 + d4 * k4 + d5 * k5)
