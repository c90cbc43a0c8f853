"""Series recast as quintic B-splines, of which a look-up reads only six knots along each axis."""

import functools
import math

import numpy as np

from ...physics.axes import B1, DF, T1, T2
from ...simd.types import Floats
from .sparse_grid import Series, polynomials

_MOST_NUMBERS = 1.5e6  # in the knots of a band, and twice as many if df varies
_CELLS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256)
LAYOUT = (DF, B1, T1, T2)  # of the knots, the slowest axis first


def _pieces() -> Floats:
    """[derivative, power, j]: the polynomial, in the place within a cell, that weights knot j."""
    pieces = np.zeros((3, 6, 8))
    for power, j in np.ndindex(6, 6):
        sums = ((-1) ** (s - j) * math.comb(6, s - j) * (5 - s) ** (5 - power) for s in range(j, 6))
        pieces[0, power, j] = math.comb(5, power) / 120 * sum(sums)
    for order in 1, 2:
        pieces[order, :5] = np.arange(1, 6)[:, None] * pieces[order - 1, 1:]
    return pieces


PIECES = _pieces()


def to_knots(series: Series, tolerance: float) -> Floats:
    """The fewest knots that follow a series to ``tolerance``, in the order of ``LAYOUT``."""
    strength = np.linalg.norm(series.terms, axis=1)
    length = series.terms.shape[1]
    axes = [_Axis(series, axis) for axis in range(4)]
    allowed = wanted = tolerance * strength[0]
    room = _MOST_NUMBERS * (2 if series.degrees[:, DF].any() else 1)
    while True:
        kept = (strength > allowed / 30) | (np.arange(len(strength)) == 0)
        sizes = series.degrees[kept].max(axis=0) + 1
        # An error along T1 or T2 shifts a fit, which one that oscillates hardly does.
        errors = [allowed ** (2 / 3) * wanted ** (1 / 3)] * 2 + [allowed] * 2
        matrices = list(map(_Axis.matrix, axes, sizes, errors))
        counts = np.array([len(matrix) for matrix in matrices])
        if length * max(counts.prod(), np.maximum(counts, sizes).prod() / 3) <= room:
            break
        allowed *= 1.5
    kept = (series.degrees < sizes).all(axis=1)
    tensor = np.zeros((*sizes[list(LAYOUT)], length))
    tensor[*series.degrees[kept].T[list(LAYOUT)]] = series.terms[kept]
    for place in np.argsort((counts / sizes)[list(LAYOUT)]):
        flat = tensor.reshape(math.prod(tensor.shape[:place]), tensor.shape[place], -1)
        shape = *tensor.shape[:place], -1, *tensor.shape[place + 1 :]
        tensor = (matrices[LAYOUT[place]] @ flat).reshape(shape)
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
        self._fewest = 6 if axis < DF else 1

    def matrix(self, size: int, allowed: float) -> Floats:
        """From the first ``size`` polynomials to the fewest knots with an error of ``allowed``."""
        if size == 1:
            return np.ones((self._fewest, 1))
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
    weights = np.vander(place % 1, 6, increasing=True) @ PIECES[0, :, :6]
    np.put_along_axis(design, place.astype(int)[:, None] + np.arange(6), weights, axis=1)
    wanted = polynomials(2 * place / cells - 1, count)
    knots = np.linalg.solve(design.T @ design, design.T @ wanted)
    errors = design @ knots - wanted
    return knots, errors.T @ errors / len(place)
