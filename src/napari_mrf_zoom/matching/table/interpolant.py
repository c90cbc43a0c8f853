"""A table in the form in which kernels read it: each band as a spline, or as its series.

A look-up in a spline reads six knots along each axis, which is usually far less than a whole
series. But where both df and B1 vary, that makes 1,296 knots, and a spline as fine as the series
would not fit into memory. There the series is read as it is. A table across df or B1 is good to six
digits at best, so it is kept in single precision, which halves what a look-up has to read.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ...physics.axes import DF
from ...simd.lanes import aligned, lane_count
from ...simd.types import Array, Doubles1, Floats, Indices, Indices2, Singles1
from .samples import Band
from .sparse_grid import Series
from .spline import LAYOUT, to_knots

LANES, SINGLE_LANES = lane_count(float), lane_count(np.float32)

#: A band's first number, and the length of its vectors, which fill whole registers. For each axis,
#: the count of its knots or polynomials, its lowest position, and the cells of the spline in a unit
#: of position. A series counts as one cell.
_BAND = np.dtype(
    [("first", int), ("length", int), ("counts", int, 4), ("low", float, 4), ("density", float, 4)]
)


class BandRecord(Protocol):
    """One ``_BAND``, as a kernel reads it."""

    first: int
    length: int
    counts: Indices
    low: Floats
    density: Floats


class Interpolant(NamedTuple):
    """All ``bands`` of a table. They are either all splines, or all series.

    Attributes
    ----------
    singles
        The knots of the splines or the terms of the series, band after band. A band's terms are
        (pieces of its vectors, terms, two registers), sorted by their degrees in T1 and T2.
    doubles
        The knots again in double precision, if neither df nor B1 varies.
    ends
        (bands, pairs of degrees in T1 and T2): where the terms of each pair end. Empty for splines.
    df_degrees, b1_degrees
        (bands, terms).
    """

    bands: Annotated[Array, _BAND, 1]
    singles: Singles1
    doubles: Doubles1
    ends: Indices2
    df_degrees: Indices2
    b1_degrees: Indices2

    @property
    def length(self) -> int:
        return int(self.bands["length"].max())


def to_interpolant(bands: list[Band], tolerance: float) -> Interpolant:
    """Splines follow their series to ``tolerance``, or as closely as there is room."""
    records, arrays, indices = np.empty(len(bands), _BAND), list[Array](), list[list[Indices]]()
    varies = (bands[0].low < bands[0].high)[DF:]
    as_series = varies.all()
    for number, (low, high, series) in enumerate(bands):
        padded = _padded(series.terms, SINGLE_LANES if as_series else LANES)
        if as_series:
            counts, cells = series.degrees.max(axis=0) + 1, np.ones(4)
            numbers, own = _sorted_terms(series, counts)
            indices.append(own)
        else:
            numbers = to_knots(series._replace(terms=padded), tolerance)
            counts = np.array(numbers.shape)[np.argsort(LAYOUT)]
            cells = np.maximum(counts - 5, 0)
        density = cells / np.where(low < high, high - low, np.inf)
        records[number] = sum(map(len, arrays)), padded.shape[1], counts, low, density
        arrays.append(numbers.ravel())
    doubles = _joined([] if varies.any() else arrays, float)
    tables = (_rows([each[k] for each in indices]) for k in range(3))
    return Interpolant(records, _joined(arrays, np.float32), doubles, *tables)


def _sorted_terms(series: Series, counts: Indices) -> tuple[Array, list[Indices]]:
    """A band's ``terms``, and its rows of ``ends``, ``df_degrees`` and ``b1_degrees``."""
    pairs = np.ravel_multi_index(tuple(series.degrees.T[:DF]), tuple(counts[:DF]))
    order = np.argsort(pairs, kind="stable")
    pieces = _padded(series.terms[order], 2 * SINGLE_LANES).reshape(
        len(order), -1, 2 * SINGLE_LANES
    )
    ends = np.cumsum(np.bincount(pairs, minlength=counts[:DF].prod()))
    return pieces.transpose(1, 0, 2), [ends, *series.degrees[order].T[DF:]]


def _padded(vectors: Array, multiple: int) -> Array:
    return np.pad(vectors, ((0, 0), (0, -vectors.shape[1] % multiple)))


def _rows(rows: list[Indices]) -> Indices:
    table = np.zeros((len(rows), max(map(len, rows), default=0)), np.intp)
    for to, row in zip(table, rows, strict=True):
        to[: len(row)] = row
    return table


def _joined(arrays: list[Array], dtype: DTypeLike) -> Array:
    size = sum(map(len, arrays))
    numbers = aligned((size // lane_count(dtype) + 1,), dtype).reshape(-1)[:size]
    return np.concatenate(arrays, out=numbers) if arrays else numbers
