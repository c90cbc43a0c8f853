"""Series recast as quintic B-splines, of which a look-up reads only six knots along each axis."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...simd.jit import kernel, step
from ...simd.lanes import aligned, lane_count, load, store, zero
from ...simd.types import Array, Floats, Indices
from ..axes import B1, DF, T1, T2
from .samples import Band
from .series import Series, polynomials

LANES = lane_count(float)
_MOST_NUMBERS = 2e6  # in the knots of a band
_CELLS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256)
_LAYOUT = (DF, B1, T1, T2)  # of the knots, the slowest axis first

#: The rows of ``Reader.found`` that hold the vector, its derivatives by (log T1, log T2, B1), and
#: its second derivatives.
VALUE, SLOPES = 0, np.array([1, 2, 6])
BENDS = np.array([[3, 4, 7], [4, 5, 8], [7, 8, 12]])


def _pieces() -> Floats:
    """[derivative, power, j]: the polynomial, in the place within a cell, that weights knot j."""
    pieces = np.zeros((3, 6, 8))
    for power, j in np.ndindex(6, 6):
        sums = ((-1) ** (s - j) * math.comb(6, s - j) * (5 - s) ** (5 - power) for s in range(j, 6))
        pieces[0, power, j] = math.comb(5, power) / 120 * sum(sums)
    for order in 1, 2:
        pieces[order, :5] = np.arange(1, 6)[:, None] * pieces[order - 1, 1:]
    return pieces


class Spline(NamedTuple):
    """The knots of all bands in one flat array, and for each band where they lie in it.

    Attributes
    ----------
    first, length
        A band's first number, and the length of its vectors, which fill whole registers.
    counts, low, cells_per_unit
        (bands, 4): the knots along each axis, one where nothing varies, and their positions.
    """

    knots: Floats
    first: Indices
    length: Indices
    counts: Indices
    low: Floats
    cells_per_unit: Floats
    pieces: Floats


def to_spline(bands: list[Band], tolerance: float) -> Spline:
    """The fewest knots that follow the series to ``tolerance``, or as closely as there is room."""
    tensors = [_knots(band.series, tolerance) for band in bands]
    ends = np.cumsum([0, *(tensor.size for tensor in tensors)])
    knots = aligned((ends[-1] // LANES,), float).reshape(-1)
    for tensor, first in zip(tensors, ends, strict=False):
        knots[first : first + tensor.size].reshape(tensor.shape)[:] = tensor
    counts = np.array([[t.shape[_LAYOUT.index(axis)] for axis in range(4)] for t in tensors])
    low, span = np.array([b.low for b in bands]), np.array([b.high - b.low for b in bands])
    per_unit = np.divide(counts - 5, span, out=np.zeros(span.shape), where=counts > 1)
    length = np.array([tensor.shape[-1] for tensor in tensors])
    return Spline(knots, ends[:-1], length, counts, low, per_unit, _pieces())


def _knots(series: Series, tolerance: float) -> Floats:
    """The knots of a band, in the order of ``_LAYOUT``."""
    strength = np.linalg.norm(series.terms, axis=1)
    length = -(-series.terms.shape[1] // LANES) * LANES
    axes = [_Axis(series, axis) for axis in range(4)]
    allowed = tolerance * strength[0]
    while True:
        kept = (strength > allowed / 30) | (np.arange(len(strength)) == 0)
        sizes = series.degrees[kept].max(axis=0) + 1
        matrices = [axis.matrix(size, allowed) for axis, size in zip(axes, sizes, strict=True)]
        counts = np.array([len(matrix) for matrix in matrices])
        if length * max(counts.prod(), np.maximum(counts, sizes).prod() / 3) <= _MOST_NUMBERS:
            break
        allowed *= 1.5
    kept = (series.degrees < sizes).all(axis=1)
    tensor = np.zeros((*sizes[list(_LAYOUT)], length))
    tensor[(*series.degrees[kept].T[list(_LAYOUT)], slice(series.terms.shape[1]))] = series.terms[
        kept
    ]
    for place in np.argsort((counts / sizes)[list(_LAYOUT)]):
        flat = tensor.reshape(math.prod(tensor.shape[:place]), tensor.shape[place], -1)
        shape = *tensor.shape[:place], -1, *tensor.shape[place + 1 :]
        tensor = (matrices[_LAYOUT[place]] @ flat).reshape(shape)
    return tensor


class _Axis:
    """How well splines of more and more cells follow a series along one axis."""

    def __init__(self, series: Series, axis: int) -> None:
        others = np.delete(series.degrees, axis, axis=1) @ 256 ** np.arange(3)
        lines = np.unique(others, return_inverse=True)[1]
        shape = series.degrees[:, axis].max() + 1, lines.max() + 1, series.terms.shape[1]
        terms = np.zeros(shape)
        terms[series.degrees[:, axis], lines] = series.terms
        self._gram = terms.reshape(len(terms), -1) @ terms.reshape(len(terms), -1).T
        self._errors: dict[int, float] = {}

    def matrix(self, size: int, allowed: float) -> Floats:
        """From the first ``size`` polynomials to the fewest knots with an error of ``allowed``."""
        if size == 1:
            return np.ones((1, 1))
        cells = next((cells for cells in _CELLS if self._error(cells) <= allowed), _CELLS[-1])
        return _fit(cells, len(self._gram))[0][:, :size]

    def _error(self, cells: int) -> float:
        if cells not in self._errors:
            self._errors[cells] = np.sqrt(abs(np.sum(_fit(cells, len(self._gram))[1] * self._gram)))
        return self._errors[cells]


@functools.lru_cache(128)
def _fit(cells: int, count: int) -> tuple[Floats, Floats]:
    """The knots that follow each polynomial best, and the mean products of their errors."""
    each = max(6, -(-2 * count // cells), -(-24 // cells))
    place = (np.arange(each * cells) + 0.5) / each
    design = np.zeros((len(place), cells + 5))
    weights = np.vander(place % 1, 6, increasing=True) @ _pieces()[0, :, :6]
    np.put_along_axis(design, place.astype(int)[:, None] + np.arange(6), weights, axis=1)
    wanted = polynomials(2 * place / cells - 1, count)
    knots = np.linalg.solve(design.T @ design, design.T @ wanted)
    errors = design @ knots - wanted
    return knots, errors.T @ errors / len(place)


class Reader(NamedTuple):
    """One thread's room for look-ups.

    Attributes
    ----------
    found
        (18, length): the last look-up, by ``VALUE``, ``SLOPES`` and ``BENDS``.
    patches, held
        The 6 × 6 knots around the last point in (T1, T2), interpolated to its df and B1, then
        their two derivatives by B1; and (first knot, df, B1, derivatives), which identifies them.
    weights, cells
        For each axis, the weights of its six knots, (4, derivative, 8), and the first of them.
    """

    found: Floats
    patches: Floats
    held: Floats
    weights: Floats
    cells: Indices

    @classmethod
    def of(cls, spline: Spline) -> "Reader":
        registers = int(spline.length.max()) // LANES
        found = aligned((18, registers), float).reshape(18, -1)
        patches = aligned((3 * 36 * registers,), float).reshape(-1)
        weights = aligned((4, 3, 8 // LANES), float).reshape(4, 3, 8)
        return cls(found, patches, np.full(4, -1.0), weights, np.zeros(4, np.intp))


@step
def read(spline: Spline, position: Floats, by_b1: bool, reader: Reader) -> int:
    """Look up (log T1, log T2, df, B1), with derivatives by B1 if asked, and return the band."""
    found, patches, held, weights, cells = reader
    band = len(spline.first) - 1
    while band > 0 and position[T2] < spline.low[band, T2]:
        band -= 1
    counts, length = spline.counts[band], spline.length[band]
    for axis in range(4):
        if axis < DF or position[axis] != held[axis - 1] or band != held[0] % 16:
            place = (position[axis] - spline.low[band, axis]) * spline.cells_per_unit[band, axis]
            cells[axis] = max(min(int(place), counts[axis] - 6), 0)
            per_unit = spline.cells_per_unit[band, axis]
            _weigh(spline.pieces, place - cells[axis], per_unit, weights[axis])

    t2_stride = length * (counts[T2] > 1)
    t1_stride = length * counts[T2] * (counts[T1] > 1)
    b1_stride = length * counts[T2] * counts[T1]
    corner = spline.first[band] + cells[T1] * t1_stride + cells[T2] * t2_stride
    corner += (cells[B1] + cells[DF] * counts[B1]) * b1_stride
    source, strides, orders = spline.knots, (t1_stride, t2_stride), 3 if by_b1 else 1
    name = 16 * corner + band
    if by_b1 or counts[DF] > 1 or counts[B1] > 1:
        if (
            name != held[0]
            or position[DF] != held[1]
            or position[B1] != held[2]
            or orders > held[3]
        ):
            _patches(source, corner, strides, b1_stride, counts, length, orders, weights, patches)
            held[3] = orders
        source, corner, strides = patches, 0, (6 * length, length)
    held[0], held[1], held[2] = name, position[DF], position[B1]
    for order in range(orders):
        _surface(source, corner + 36 * length * order, strides, length, weights, found[6 * order :])
    return band


@step
def _weigh(pieces: Floats, place: float, per_unit: float, out: Floats) -> None:
    """The weights of a cell's six knots at a place within it, and their two derivatives."""
    factor = 1.0
    for order in range(3):
        for j in range(0, 8, LANES):
            total = load(pieces, (order, 5, j))
            for power in range(4, -1, -1):
                total = total * place + load(pieces, (order, power, j))
            store(out, (order, j), total * factor)
        factor *= per_unit


@step
def _patches(
    knots: Floats,
    corner: int,
    strides: tuple[int, int],
    b1_stride: int,
    counts: Indices,
    length: int,
    orders: int,
    weights: Floats,
    out: Floats,
) -> None:
    """Interpolate 6 × 6 knots along df and B1."""
    ahead = b1_stride * (counts[B1] > 1)
    for order in range(orders):
        for d in range(min(6, counts[DF])):
            share, w = weights[DF, 0, d] if counts[DF] > 1 else 1.0, weights[B1, order]
            w0, w1, w2 = share * w[0], share * w[1], share * w[2]
            w3, w4, w5 = share * w[3], share * w[4], share * w[5]
            for i in range(6):
                for j in range(6):
                    first = corner + d * counts[B1] * b1_stride + i * strides[0] + j * strides[1]
                    for r in range(0, length, LANES):
                        k, to = first + r, (36 * order + 6 * i + j) * length + r
                        total = w0 * load(knots, (k,)) + w1 * load(knots, (k + ahead,))
                        total = total + w2 * load(knots, (k + 2 * ahead,))
                        total = total + w3 * load(knots, (k + 3 * ahead,))
                        total = total + w4 * load(knots, (k + 4 * ahead,))
                        total = total + w5 * load(knots, (k + 5 * ahead,))
                        store(out, (to,), total + load(out, (to,)) if d else total)


@step
def _surface(
    knots: Floats, corner: int, strides: tuple[int, int], length: int, weights: Floats, out: Floats
) -> None:
    """Interpolate 6 × 6 knots in (T1, T2): the value, its two slopes, and its three bends."""
    for r in range(0, length, LANES):
        value = by_1 = by_2 = by_11 = by_12 = by_22 = nought = zero(load(knots, (corner,)))
        for i in range(6):
            along = slope = bend = nought
            for j in range(6):
                knot = load(knots, (corner + i * strides[0] + j * strides[1] + r,))
                along = along + weights[T2, 0, j] * knot
                slope = slope + weights[T2, 1, j] * knot
                bend = bend + weights[T2, 2, j] * knot
            w, dw, ddw = weights[T1, 0, i], weights[T1, 1, i], weights[T1, 2, i]
            value, by_1, by_2 = value + w * along, by_1 + dw * along, by_2 + w * slope
            by_11, by_12, by_22 = by_11 + ddw * along, by_12 + dw * slope, by_22 + w * bend
        store(out, (0, r), value)
        store(out, (1, r), by_1)
        store(out, (2, r), by_2)
        store(out, (3, r), by_11)
        store(out, (4, r), by_12)
        store(out, (5, r), by_22)


def look_up(spline: Spline, positions: Floats, by_b1: bool = False) -> Array:
    """The vectors of positions (n, 4), then their derivatives along each axis: (n, 5, length).

    That by df is zero, and so is that by B1 unless it is asked for.
    """
    out = np.zeros((len(positions), 5, spline.length.max()))
    _look_up(spline, np.ascontiguousarray(positions, float), by_b1, Reader.of(spline), out)
    return out


@kernel
def _look_up(spline: Spline, positions: Floats, by_b1: bool, reader: Reader, out: Floats) -> None:
    for i in range(len(positions)):
        for r in range(spline.length[read(spline, positions[i], by_b1, reader)]):
            out[i, 0, r] = reader.found[VALUE, r]
            out[i, 1 + T1, r] = reader.found[SLOPES[0], r]
            out[i, 1 + T2, r] = reader.found[SLOPES[1], r]
            out[i, 1 + B1, r] = reader.found[SLOPES[2], r] if by_b1 else 0
