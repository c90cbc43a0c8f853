"""Looking up a spline, with derivatives.

The 6 × 6 knots around a point in (T1, T2) are first interpolated to its df and B1. That patch is
the larger part of the work, and is kept, as a search stays near one place.
"""

from typing import NamedTuple

import numpy as np

from ...physics.axes import B1, DF, T1, T2
from ...simd.jit import kernel, step
from ...simd.lanes import aligned, load, store, zero
from ...simd.types import Doubles1, Doubles2, Doubles3, Floats
from .spline import LANES, PIECES, BandRecord, Spline

#: The vectors that a look-up finds: the value, and its derivatives by log T1, log T2 and B1.
VALUE, BY_1, BY_2, BY_11, BY_12, BY_22, BY_B, BY_1B, BY_2B = range(9)
BY_BB, FOUND = 12, 18

_AXES = tuple(np.arange(4))  # not Python's integers, for each of which a step is compiled anew

#: (log T1, log T2, df, B1)
Position = tuple[float, float, float, float]


class Reader(NamedTuple):
    """One thread's working memory for look-ups.

    Attributes
    ----------
    found
        The vectors of the last look-up, one after another. Three more may follow them.
    patches
        The patch, then its first and second derivative by B1.
    weights
        For each axis and each derivative, the weights of six knots, eight numbers apart.
    held
        The first knot, the df, the B1 and the length of the patch.
    """

    found: Doubles1
    patches: Doubles1
    weights: Doubles1
    held: Doubles1

    @classmethod
    def of(cls, spline: Spline) -> "Reader":
        sizes = (FOUND + 3) * spline.length, 3 * 36 * spline.length, 4 * 3 * 8
        memory = aligned((sum(sizes) // LANES,), float).reshape(-1)
        memory.fill(0)
        found, patches, weights = np.split(memory, np.cumsum(sizes[:2]))
        return cls(found, patches, weights, np.full(4, -1.0))


@step
def read(spline: Spline, at: Position, orders: int, most: int, reader: Reader) -> tuple[int, int]:
    """Look up a position, and return its band and the length of the vectors, ``most`` at most.

    ``orders`` is 3 for derivatives by B1 too, or else 1. It must stay the same for a reader.
    """
    found, patches, weights, held = reader
    source, bands = spline
    number = len(bands) - 1
    while number > 0 and at[T2] < bands[number].low[T2]:
        number -= 1
    band, (t1, t2, df, b1) = bands[number], _AXES
    length, strides = min(band.length, most), (band.length * band.counts[T2], band.length)
    corner = band.first + _weigh(band, t1, at[T1], weights) * strides[0]
    corner += _weigh(band, t2, at[T2], weights) * strides[1]
    if orders > 1 or band.counts[DF] > 1 or band.counts[B1] > 1:
        if (corner != held[0]) | (at[DF] != held[1]) | (at[B1] != held[2]) | (length != held[3]):
            held[0], held[1], held[2], held[3] = corner, at[DF], at[B1], length
            planes = _weigh(band, df, at[DF], weights) * band.counts[B1]
            planes += _weigh(band, b1, at[B1], weights)
            corner += planes * strides[0] * band.counts[T1]
            _patch(source, band, corner, length, orders, reader)
        source, corner, strides = patches, 0, (6 * length, length)
    for order in range(orders):
        _surface(source, corner + 36 * length * order, strides, length, weights, found, 6 * order)
    return number, length


@step
def _weigh(band: BandRecord, axis: int, value: float, weights: Floats) -> int:
    """Write the weights of the six knots around a value, and return the first of these."""
    density, factor = band.density[axis], 1.0
    place = (value - band.low[axis]) * density
    cell = max(min(int(place), band.counts[axis] - 6), 0)
    for order in range(3):
        for j in range(0, 8, LANES):
            total = load(PIECES, (order, 5, j))
            for power in range(5):
                total = total * (place - cell) + load(PIECES, (order, 4 - power, j))
            store(weights, (24 * axis + 8 * order + j,), total * factor)
        factor *= density
    return cell


@step
def _patch(
    knots: Floats, band: BandRecord, corner: int, length: int, orders: int, reader: Reader
) -> None:
    """Interpolate 6 × 6 knots along df and B1."""
    weights, out, dfs = reader.weights, reader.patches, min(6, band.counts[DF])
    plane = band.length * band.counts[T2] * band.counts[T1]
    ahead = plane * (band.counts[B1] > 1)
    for d in range(dfs):
        share = weights[24 * DF + d] if dfs > 1 else 1.0
        for knot in range(36):
            first = corner + d * band.counts[B1] * plane
            first += (knot // 6 * band.counts[T2] + knot % 6) * band.length
            for order in range(orders):
                w, to = weights[24 * B1 + 8 * order :], (36 * order + knot) * length
                w0, w1, w2, w3, w4, w5 = w[0], w[1], w[2], w[3], w[4], w[5]
                for r in range(0, length, LANES):
                    k = first + r
                    total = w0 * load(knots, (k,)) + w1 * load(knots, (k + ahead,))
                    total = (
                        total
                        + w2 * load(knots, (k + 2 * ahead,))
                        + w3 * load(knots, (k + 3 * ahead,))
                    )
                    total = (
                        total
                        + w4 * load(knots, (k + 4 * ahead,))
                        + w5 * load(knots, (k + 5 * ahead,))
                    )
                    before = load(out, (to + r,)) if d else zero(total)
                    store(out, (to + r,), before + share * total)


@step
def _surface(
    knots: Floats,
    corner: int,
    strides: tuple[int, int],
    length: int,
    weights: Floats,
    out: Floats,
    first: int,
) -> None:
    """Interpolate 6 × 6 knots in (T1, T2), for six vectors from the ``first`` on."""
    for r in range(0, length, LANES):
        value = by_1 = by_2 = by_11 = by_12 = by_22 = nought = zero(load(knots, (corner,)))
        for i in range(6):
            along = slope = bend = nought
            for j in range(6):
                knot = load(knots, (corner + i * strides[0] + j * strides[1] + r,))
                along = along + weights[24 + j] * knot
                slope, bend = slope + weights[32 + j] * knot, bend + weights[40 + j] * knot
            w, dw, ddw = weights[i], weights[8 + i], weights[16 + i]
            value, by_1, by_2 = value + w * along, by_1 + dw * along, by_2 + w * slope
            by_11, by_12, by_22 = by_11 + ddw * along, by_12 + dw * slope, by_22 + w * bend
        vectors = value, by_1, by_2, by_11, by_12, by_22
        for k in range(6):
            store(out, ((first + k) * length + r,), vectors[k])


def look_up(spline: Spline, positions: Floats, by_b1: bool = False) -> Floats:
    """The vectors of positions (n, 4), then their derivatives along each axis: (n, 5, length).

    That by df is zero, and so is that by B1 unless it is asked for.
    """
    out = np.zeros((len(positions), 5, spline.length))
    _look_up(spline, np.ascontiguousarray(positions, float), 1 + 2 * by_b1, Reader.of(spline), out)
    return out


@kernel
def _look_up(
    spline: Spline, positions: Doubles2, orders: int, reader: Reader, out: Doubles3
) -> None:
    for i in range(len(positions)):
        at = positions[i, T1], positions[i, T2], positions[i, DF], positions[i, B1]
        length = read(spline, at, orders, out.shape[2], reader)[1]
        for k in range(3 + (orders > 1)):
            row, to = (k, k) if k < 3 else (BY_B, 1 + B1)
            for r in range(0, length, LANES):
                store(out, (i, to, r), load(reader.found, (row * length + r,)))
