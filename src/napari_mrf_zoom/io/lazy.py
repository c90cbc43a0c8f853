"""Arrays that are read when they are indexed. All are safe in threads, and pickle without data."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .once import Once

Box = tuple[slice, ...]

#: Methods of ndarray that load the whole array. ``copy`` is left out, because dask would call it.
_METHODS = frozenset(
    {"astype", "conj", "max", "mean", "min", "ravel", "reshape", "squeeze", "sum"}
    | {"swapaxes", "transpose"}
)


class LazyArray(np.lib.mixins.NDArrayOperatorsMixin):
    """A read-only array-like. Indexing reads that part; arithmetic and ``np.asarray`` read all.

    ``strides`` (of which only the order counts) and ``chunks`` tell how the file is laid out.
    """

    def __init__(
        self,
        shape: Sequence[int],
        dtype: DTypeLike,
        strides: Sequence[int] | None = None,
        chunks: Sequence[int] | None = None,
    ) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self.strides = tuple(strides or strides_of(self.shape, self.dtype.itemsize, "C"))
        self.chunks = None if chunks is None else tuple(map(int, chunks))

    def _read(self, box: Box) -> np.ndarray:
        """A new array with the values in ``box``, whose slices are never empty or reversed."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Any:
        box, within = split_key(key, self.shape)
        lengths = [len(range(s.start, s.stop, s.step)) for s in box]
        block = self._read(box) if all(lengths) else np.empty(lengths)
        return np.asarray(block, self.dtype)[within]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, LazyArray) for out in options.get("out", ())):
            raise ValueError("The stack is read-only. Change a copy, made with np.array(data).")
        arrays = (x[...] if isinstance(x, LazyArray) else x for x in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("real", "imag", "T"):
            return getattr(self[...], name)
        if name in _METHODS:
            return lambda *args, **options: getattr(self[...], name)(*args, **options)
        raise AttributeError(f"An array on disk has no {name!r}. Load it with np.asarray(data).")

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<array on disk: shape {self.shape}, {self.dtype}>"


#: What the readers pass around: an array in memory, or on disk.
Indexable = LazyArray | np.ndarray


class Rearranged(LazyArray):
    """``source`` with its axes in the order ``axes``, where None adds an axis of length 1.

    An axis that is left out is taken at index 0. ``window`` first keeps a part of some axes.
    """

    def __init__(
        self, source: Indexable, axes: Sequence[int | None], window: dict[int, slice] | None = None
    ) -> None:
        self._source, self._axes = source, tuple(axes)
        self._ranges = [
            range(length)[(window or {}).get(axis, slice(None))]
            for axis, length in enumerate(source.shape)
        ]

        def reordered(values: Sequence[int] | None) -> list[int] | None:
            return None if values is None else [1 if a is None else values[a] for a in axes]

        shape = reordered([len(r) for r in self._ranges]) or ()
        super().__init__(shape, source.dtype, *map(reordered, layout_of(source)))

    def _read(self, box: Box) -> np.ndarray:
        wanted = dict(zip(self._axes, box, strict=True))
        ranges = [r[wanted.get(axis, slice(1))] for axis, r in enumerate(self._ranges)]
        block = self._source[tuple(slice(r.start, r.stop, r.step) for r in ranges)]
        kept = [axis for axis in self._axes if axis is not None]
        block = np.moveaxis(np.asarray(block), kept, range(len(kept)))
        return block.reshape([1 if axis is None else len(ranges[axis]) for axis in self._axes])


class Computed(LazyArray):
    """An element-wise function of arrays that have one shape."""

    def __init__(
        self, function: Callable[..., np.ndarray], dtype: DTypeLike, *sources: Indexable
    ) -> None:
        self._function, self._sources = function, sources
        super().__init__(sources[0].shape, dtype, *layout_of(sources[0]))

    def _read(self, box: Box) -> np.ndarray:
        return self._function(*(np.asarray(source[box]) for source in self._sources))


class Rescaled(LazyArray):
    """``source × slope + intercept``. Each is a number, or an array that broadcasts to the source.

    As in NIfTI, the intercept is added to both parts of a complex number.
    """

    def __init__(self, source: Indexable, slope: ArrayLike, intercept: ArrayLike) -> None:
        dtype = np.result_type(source.dtype, np.float32)
        self._source, self._slope = source, np.asarray(slope, np.finfo(dtype).dtype)
        self._intercept = np.multiply(intercept, 1 + 1j if dtype.kind == "c" else 1).astype(dtype)
        super().__init__(source.shape, dtype, *layout_of(source))

    def _read(self, box: Box) -> np.ndarray:
        slope, intercept = (
            np.broadcast_to(each, self.shape)[box] for each in (self._slope, self._intercept)
        )
        return np.asarray(self._source[box], self.dtype) * slope + intercept


class Deferred(LazyArray):
    """An array that ``load`` produces when it is first indexed."""

    def __init__(self, load: Once, shape: Sequence[int], dtype: DTypeLike, **layout: Any) -> None:
        self._load = load
        super().__init__(shape, dtype, **layout)

    def _read(self, box: Box) -> np.ndarray:
        return np.array(self._load()[box])


def strides_of(shape: Sequence[int], itemsize: int, order: str) -> tuple[int, ...]:
    """The strides of a contiguous array, in C or Fortran ("F") order."""
    return tuple(
        itemsize * math.prod(shape[:axis] if order == "F" else shape[axis + 1 :])
        for axis in range(len(shape))
    )


def layout_of(array: object) -> tuple[Any, Any]:
    """The strides and chunks of any array-like, each None if unknown."""
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    return getattr(array, "strides", None), chunks


def central_sample(array: Indexable, size: int = 2**20, *, early: bool = False) -> np.ndarray:
    """The finite values in a box of at most ``size`` values in the middle of an array.

    An ``early`` box lies at the start of the file instead, which spares inflating a compressed one.
    """
    lengths = list(array.shape)
    while math.prod(lengths) > size:
        lengths[lengths.index(max(lengths))] //= 2
    starts = [(n - k) // 2 for n, k in zip(array.shape, lengths, strict=True)]
    if early and starts:
        starts[int(np.argmax(np.multiply(array.strides, np.greater(array.shape, 1))))] = 0
    box = tuple(slice(start, start + k) for start, k in zip(starts, lengths, strict=True))
    values = np.asarray(array[box])
    return values[np.isfinite(values)]


def split_key(key: Any, shape: tuple[int, ...]) -> tuple[Box, tuple[Any, ...]]:
    """Split any NumPy index into a box of slices to read, and an index into that box."""
    entries: list[Any] = []
    for entry in key if isinstance(key, tuple) else (key,):
        is_mask = isinstance(entry, np.ndarray | list) and np.asarray(entry).dtype == bool
        entries.extend(np.nonzero(entry) if is_mask else [entry])
    unnamed = len(shape) - sum(entry is not None and entry is not ... for entry in entries)
    if unnamed < 0:
        raise IndexError(f"Too many indices for an array of shape {shape}.")
    gap = next((n for n, entry in enumerate(entries) if entry is ...), len(entries))
    entries[gap : gap + 1] = [slice(None)] * unnamed

    box: list[slice] = []
    within: list[Any] = []
    for entry in entries:
        if entry is None:
            within.append(None)
            continue
        axis = range(shape[len(box)])
        if isinstance(entry, slice):
            direction = slice(None, None, 1 if axis[entry].step > 0 else -1)
            span = axis[entry][direction] or range(0)
            within.append(direction)
        elif np.ndim(entry) == 0:
            span = axis[axis[operator.index(entry)] :][:1]
            within.append(0)
        else:
            indices = np.arange(len(axis))[np.asarray(entry)]
            span = range(indices.min(), indices.max() + 1) if indices.size else range(0)
            within.append(indices - span.start)
        box.append(slice(span.start, span[-1] + 1 if span else 0, span.step))
    return tuple(box), tuple(within)
