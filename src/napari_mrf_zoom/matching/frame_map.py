"""What is done to a signal's frames before they are compared, in NumPy and in kernels alike.

Weights, smoothing, windows and a basis are all linear maps of the frames, so each is a
``FrameMap``. The only other step is to take the magnitude.
"""

import functools
from typing import Any

import numpy as np

from ..physics.axes import NO_AXES
from ..simd.jit import step
from ..simd.lanes import (
    compose,
    conj,
    imag,
    load,
    load_complex,
    modulus,
    real,
    reciprocal,
    scratch,
    store,
    zero,
)
from ..simd.stages import Call, Stage
from ..simd.types import Array, Complex, Floats, Indices2, LaneArray, Reals1, Reals3, Signals

# A kernel multiplies by a matrix in tiles. Their sums fill the registers, and the frames that they
# read stay in the first-level cache. A tile of under five rows costs as much as one of four.
_TILE_ROWS, _TILE_COLUMNS = 5, 32


class FrameMap:
    """A linear map of the frames.

    ``matrix`` is (results, frames), dense or one of SciPy's sparse arrays. A vector stands for a
    diagonal matrix. A frame that the map leaves out may hold anything, NaN too.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self._tiles: dict[np.dtype, tuple[Array, Array]] = {}

    @classmethod
    def band(cls, taps: Floats, frames: int) -> "FrameMap":
        """Each frame becomes a weighted sum of those around it, with zeros beyond the ends."""
        from scipy.sparse import diags_array

        offsets = np.arange(len(taps)) - len(taps) // 2
        return cls(diags_array(list(taps), offsets=offsets, shape=(frames, frames)).tocsr())

    def then(self, other: "FrameMap") -> "FrameMap":
        return FrameMap(other._as_matrix() @ self._as_matrix())

    def __call__(self, signals: Array) -> Array:
        """Map signals of shape (n, frames)."""
        if self.matrix.ndim == 2:
            return (self.matrix @ signals.T).T
        scaled = signals * self.matrix.astype(np.result_type(signals.real, np.float32))
        scaled[:, self.matrix == 0] = 0
        return scaled

    def call(self, source: Signals, place: int) -> tuple[Call, Signals]:
        """The stage that maps signals in lanes, and where it leaves them."""
        if self.matrix.ndim == 1:
            return _scale(source, self.matrix.astype(source.dtype, copy=False)), source
        shape = len(source), self.matrix.shape[0], *source.shape[2:4]
        target = scratch(shape, source.dtype, f"frame map {place}")
        if source.dtype not in self._tiles:
            self._tiles[source.dtype] = self._cut_into_tiles(source.dtype)
        return _multiply(source, target, *self._tiles[source.dtype]), target

    def _as_matrix(self) -> Any:
        if self.matrix.ndim == 2:
            return self.matrix
        from scipy.sparse import diags_array

        return diags_array(self.matrix.astype(np.result_type(self.matrix, float))).tocsr()

    def _cut_into_tiles(self, dtype: np.dtype) -> tuple[Array, Array]:
        """Each tile's first column, its span of rows, whether it is imaginary, and its elements."""
        rows, columns = self.matrix.nonzero()
        values = np.asarray(self.matrix[rows, columns]).ravel()
        height, frames = self.matrix.shape
        edges = np.linspace(0, height, 1 - (-height // _TILE_ROWS)).astype(int)
        block = np.searchsorted(edges, rows, side="right") - 1
        start = np.full(block.max() + 1, frames)
        np.minimum.at(start, block, columns)
        offsets = columns - start[block]
        width = min(offsets.max() + 1, _TILE_COLUMNS)
        first = np.minimum(columns - offsets % width, frames - width)
        places, which = np.unique(first * len(start) + block, return_inverse=True)
        parts = [values.real, values.imag][: 1 + bool(values.imag.any())]
        elements = np.zeros((len(places), len(parts), width, _TILE_ROWS), dtype)
        elements[which, :, columns - first, rows - edges[block]] = np.transpose(parts)
        corners = [
            (place // len(start), *edges[place % len(start) :][:2], part)
            for place in places.tolist()
            for part in range(len(parts))
        ]
        return np.array(corners, np.intp), elements.reshape(-1, width, _TILE_ROWS)


class Magnitude:
    """The step that takes each frame's magnitude."""

    def __call__(self, signals: Array) -> Array:
        return np.abs(signals)

    def call(self, source: Signals, place: int) -> tuple[Call, Signals]:
        return _take_magnitude(source), source


class Treatment:
    """Some steps, one after another. None is left out, and neighbouring maps become one."""

    def __init__(self, *steps: FrameMap | Magnitude | None) -> None:
        self.steps: list[FrameMap | Magnitude] = []
        for each in filter(None, steps):
            last = self.steps[-1] if self.steps else None
            if isinstance(last, FrameMap) and isinstance(each, FrameMap):
                self.steps[-1] = last.then(each)
            else:
                self.steps.append(each)

    def __call__(self, signals: Array) -> Array:
        """Treat signals of shape (n, frames)."""
        for each in self.steps:
            signals = each(signals)
        return signals

    @functools.cached_property
    def split(self) -> tuple["Treatment", Array | None]:
        """The steps before a last one that only scales each frame, and its factors, if it does."""
        last = self.steps[-1] if self.steps else None
        if isinstance(last, FrameMap) and last.matrix.ndim == 1:
            return Treatment(*self.steps[:-1]), last.matrix
        return self, None

    def calls(self, signals: Signals) -> tuple[list[Call], Signals]:
        """The stages that treat signals in lanes, and where they leave them."""
        calls = []
        for place, each in enumerate(self.steps):
            call, signals = each.call(signals, place)
            calls.append(call)
        return calls, signals


@Stage
def _scale(group: int, signals: Signals, gains: Reals1) -> None:
    signal = signals[group % len(signals)]
    for t in range(len(signal)):
        for part in range(signal.shape[1]):
            store(signal, (t, part), gains[t] * load_complex(signal, (t, part), NO_AXES))


@Stage
def _take_magnitude(group: int, signals: Signals) -> None:
    signal = signals[group % len(signals)]
    for t in range(len(signal)):
        value = load_complex(signal, (t, 0), NO_AXES)
        size = modulus(value)
        store(signal, (t, 0), compose(size, 0))
        for part in range(1, signal.shape[1]):
            slope = real(conj(value) * load_complex(signal, (t, part), NO_AXES)) * reciprocal(size)
            store(signal, (t, part), compose(slope, 0))


@Stage
def _multiply(
    group: int, sources: Signals, targets: Signals, corners: Indices2, elements: Reals3
) -> None:
    source, target = sources[group % len(sources)], targets[group % len(targets)]
    nought = compose(zero(load(source, (0,))), 0)
    for row in range(len(target)):
        for part in range(target.shape[1]):
            store(target, (row, part), nought)
    for tile in range(len(corners)):
        column, row, end = corners[tile, 0], corners[tile, 1], corners[tile, 2]
        imaginary, factors = corners[tile, 3], elements[tile]
        rows = target[row:end]
        for part in range(target.shape[1]):
            a = b = c = d = e = nought
            for k in range(len(factors)):
                x = load_complex(source, (column + k, part), NO_AXES)
                a, b = a + factors[k, 0] * x, b + factors[k, 1] * x
                c, d = c + factors[k, 2] * x, d + factors[k, 3] * x
                if len(rows) == _TILE_ROWS:
                    e = e + factors[k, 4] * x
            _add(rows, 0, part, a, imaginary)
            _add(rows, 1, part, b, imaginary)
            _add(rows, 2, part, c, imaginary)
            _add(rows, 3, part, d, imaginary)
            _add(rows, 4, part, e, imaginary)


@step
def _add(target: LaneArray, row: int, part: int, value: Complex, times_i: int) -> None:
    if row < len(target):
        value = compose(-imag(value), real(value)) if times_i else value
        store(target, (row, part), load_complex(target, (row, part), NO_AXES) + value)
