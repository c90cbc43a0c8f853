"""Looking up a table, with derivatives.

A band is first reduced to the df and B1 of the point. That leaves a patch in (T1, T2): the 6 × 6
knots around the point, or the terms of a series. Making the patch is the larger part of the work,
so it is kept, as a search stays near one place.
"""

from typing import NamedTuple

import numpy as np

from ...physics.axes import B1, DF, T1, T2
from ...simd.conversions import load_widened, store_widened
from ...simd.jit import kernel, step
from ...simd.lanes import aligned, load, store, zero
from ...simd.types import Doubles1, Doubles2, Doubles3, Floats, Singles1
from .interpolant import LANES, SINGLE_LANES, BandRecord, Interpolant
from .sparse_grid import recurrence
from .spline import PIECES

#: The vectors that a look-up finds: the value, and its derivatives by log T1, log T2 and B1.
VALUE, BY_1, BY_2, BY_11, BY_12, BY_22, BY_B, BY_1B, BY_2B = range(9)
BY_BB, FOUND = 12, 18

_RECURRENCE = recurrence()
_ROW = 168  # numbers, which hold a weight for each polynomial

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
        For each axis and each derivative, a row with the weights of knots or polynomials.
    held
        The first knot, the df, the B1 and the length of the patch.
    products
        The weight of each term of a series.
    """

    found: Doubles1
    patches: Doubles1
    weights: Doubles1
    held: Doubles1
    products: Singles1

    @classmethod
    def of(cls, table: Interpolant) -> "Reader":
        bands = table.bands
        patch = bands["length"] * (bands["counts"][:, :DF].prod(axis=1) if table.ends.size else 36)
        first, last = (FOUND + 3) * table.length, 4 * 3 * _ROW
        memory = aligned(((first + 3 * int(patch.max()) + last) // LANES,), float).ravel()
        found, patches, weights = memory[:first], memory[first:-last], memory[-last:]
        found.fill(0)
        products = np.empty(table.df_degrees.shape[1], np.float32)
        return cls(found, patches, weights, np.full(4, -1.0), products)


@step
def read(
    table: Interpolant, at: Position, orders: int, most: int, reader: Reader
) -> tuple[int, int]:
    """Look up a position, and return its band and the length of the vectors, ``most`` at most.

    ``orders`` is 3 for derivatives by B1 too, or else 1. It must stay the same for a reader.
    """
    found, patches, weights, held, _ = reader
    source, bands, is_series = table.doubles, table.bands, table.ends.shape[1] > 0
    number = len(bands) - 1
    while number > 0 and at[T2] < bands[number].low[T2]:
        number -= 1
    band = bands[number]
    length, counts = min(band.length, most), band.counts
    shape = (counts[T1], counts[T2]) if is_series else (6, 6)
    corner, strides = band.first, (band.length * counts[T2], band.length)
    for axis in range(DF):
        corner += _weigh(band, is_series, axis, at[axis], weights) * strides[axis]
    if (orders > 1) | (len(source) == 0):
        if (corner != held[0]) | (at[DF] != held[1]) | (at[B1] != held[2]) | (length != held[3]):
            held[0], held[1], held[2], held[3] = corner, at[DF], at[B1], length
            for axis in range(DF, B1 + 1):
                corner += _weigh(band, is_series, axis, at[axis], weights) * strides[0] * counts[T1]
            if is_series:
                for order in range(orders):
                    _add_terms(table, number, length, order, reader)
            else:
                _add_knots(table.singles, band, corner, length, orders, reader)
        source, corner, strides = patches, 0, (shape[1] * length, length)
    for order in range(orders):
        first = corner + shape[0] * strides[0] * order
        if is_series:
            _surface(source, first, shape, strides, length, weights, found, 6 * order)
        else:  # With a constant shape, the loops are unrolled and the weights stay in registers.
            _surface(source, first, (6, 6), strides, length, weights, found, 6 * order)
    return number, length


@step
def _weigh(band: BandRecord, is_series: bool, axis: int, value: float, weights: Floats) -> int:
    """Write the weights of the polynomials at a value, or of the six knots around it.

    Returns the first of those knots.
    """
    density, factor, row = band.density[axis], 1.0, 3 * _ROW * axis
    place = (value - band.low[axis]) * density
    if is_series:
        weight, slope, bend = 1.0, 0.0, 0.0
        for k in range(band.counts[axis]):
            weights[row + k], weights[row + _ROW + k] = weight, slope
            weights[row + 2 * _ROW + k] = bend
            line = (2 * place - 1 - _RECURRENCE[k, 0]) * _RECURRENCE[k, 1]
            rise = 2 * density * _RECURRENCE[k, 1]
            weight, slope, bend = (
                weight * line,
                slope * line + weight * rise,
                bend * line + 2 * slope * rise,
            )
        return 0
    cell = max(min(int(place), band.counts[axis] - 6), 0)
    for order in range(3):
        for j in range(0, 8, LANES):
            total = load(PIECES, (order, 5, j))
            for power in range(5):
                total = total * (place - cell) + load(PIECES, (order, 4 - power, j))
            store(weights, (row + _ROW * order + j,), total * factor)
        factor *= density
    return cell


@step
def _add_terms(table: Interpolant, number: int, length: int, order: int, reader: Reader) -> None:
    """Sum a band's series along df and B1, or its derivative of some ``order`` by B1."""
    band, ends = table.bands[number], table.ends[number]
    terms, products = table.singles, reader.products
    pairs, first = band.counts[T1] * band.counts[T2], band.first
    out = reader.patches[pairs * length * order :]
    of_df, of_b1 = reader.weights[3 * DF * _ROW :], reader.weights[(3 * B1 + order) * _ROW :]
    for term in range(ends[pairs - 1]):
        df, b1 = np.uintp(table.df_degrees[number, term]), np.uintp(table.b1_degrees[number, term])
        products[term] = of_df[df] * of_b1[b1]
    for r in range(0, length, 2 * SINGLE_LANES):
        start = 0
        for pair in range(pairs):
            one = other = zero(load(terms, (0,)))
            for term in range(start, ends[pair]):
                weight = products[np.uintp(term)]
                one = one + weight * load(terms, (first,))
                other = other + weight * load(terms, (first + SINGLE_LANES,))
                first += 2 * SINGLE_LANES
            start = ends[pair]
            store_widened(out, (pair * length + r,), one)
            if r + SINGLE_LANES < length:
                store_widened(out, (pair * length + r + SINGLE_LANES,), other)


@step
def _add_knots(
    knots: Floats, band: BandRecord, corner: int, length: int, orders: int, reader: Reader
) -> None:
    """The same for 6 × 6 knots of a spline, in which at most one of df and B1 varies."""
    weights, out, counts = reader.weights, reader.patches, band.counts
    row, stride = 3 * _ROW * (DF if counts[DF] > 1 else B1), band.length
    by_b1 = (3 * B1 + 1) * _ROW
    a, b, c = six(weights, row), six(weights, by_b1), six(weights, by_b1 + _ROW)
    ahead = stride * counts[T2] * counts[T1] * (counts[DF] * counts[B1] > 1)
    across = stride * counts[T2]
    for knot in range(36):
        first = corner + knot // 6 * across + knot % 6 * stride
        for r in range(0, length, LANES):
            value = slope = bend = zero(load(out, (0,)))
            for j in range(6):
                vector = load_widened(knots, (first + r + j * ahead,))
                value = value + a[j] * vector
                slope, bend = slope + b[j] * vector, bend + c[j] * vector
            store(out, (knot * length + r,), value)
            if orders > 1:
                store(out, ((36 + knot) * length + r,), slope)
                store(out, ((72 + knot) * length + r,), bend)


@step
def six(values: Floats, k: int) -> tuple[float, float, float, float, float, float]:
    """Six values from the k-th on, as a tuple, which stays in registers."""
    return values[k], values[k + 1], values[k + 2], values[k + 3], values[k + 4], values[k + 5]


@step
def _surface(
    patch: Floats,
    corner: int,
    shape: tuple[int, int],
    strides: tuple[int, int],
    length: int,
    weights: Floats,
    out: Floats,
    first: int,
) -> None:
    """Interpolate a patch in (T1, T2), for six vectors from the ``first`` on."""
    for r in range(0, length, LANES):
        value = by_1 = by_2 = by_11 = by_12 = by_22 = nought = zero(load(patch, (corner,)))
        for i in range(shape[0]):
            along = slope = bend = nought
            for j in range(shape[1]):
                knot = load(patch, (corner + i * strides[0] + j * strides[1] + r,))
                along = along + weights[3 * _ROW + j] * knot
                slope = slope + weights[4 * _ROW + j] * knot
                bend = bend + weights[5 * _ROW + j] * knot
            w, dw, ddw = weights[i], weights[_ROW + i], weights[2 * _ROW + i]
            value, by_1, by_2 = value + w * along, by_1 + dw * along, by_2 + w * slope
            by_11, by_12, by_22 = by_11 + ddw * along, by_12 + dw * slope, by_22 + w * bend
        vectors = value, by_1, by_2, by_11, by_12, by_22
        for k in range(6):
            store(out, ((first + k) * length + r,), vectors[k])


def look_up(table: Interpolant, positions: Floats, by_b1: bool = False) -> Floats:
    """The vectors of positions (n, 4), then their derivatives along each axis: (n, 5, length).

    That by df is zero, and so is that by B1 unless it is asked for.
    """
    out = np.zeros((len(positions), 5, table.length))
    _look_up(table, np.ascontiguousarray(positions, float), 1 + 2 * by_b1, Reader.of(table), out)
    return out


@kernel
def _look_up(
    table: Interpolant, positions: Doubles2, orders: int, reader: Reader, out: Doubles3
) -> None:
    for i in range(len(positions)):
        at = positions[i, T1], positions[i, T2], positions[i, DF], positions[i, B1]
        length = read(table, at, orders, out.shape[2], reader)[1]
        for k in range(3 + (orders > 1)):
            row, to = (k, k) if k < 3 else (BY_B, 1 + B1)
            for r in range(0, length, LANES):
                store(out, (i, to, r), load(reader.found, (row * length + r,)))
