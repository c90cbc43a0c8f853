"""MATLAB's ``.mat``. Version 7.3 is HDF5, 5 to 7 are read here, and 4 is read by SciPy.

Versions 5 to 7 follow MathWorks' "MAT-File Format". SciPy's reader of those loads each variable
whole, cannot list a file that holds a ``string``, and can crash the process on a damaged one.
"""

import functools
import io
import math
import mmap
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from ..errors import cut_off, reading
from ..lazy import Computed, Deferred, Indexable, strides_of
from ..mapped import MAX_INFLATION, MappedArray, Unchanged
from ..once import Once
from ..parts import from_real_and_imaginary
from .variable import OBJECT, Variable, Variables, as_text, without_objects

#: The types of data elements.
_MATRIX, _COMPRESSED = 14, 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_TEXT_BITS = {4: 16, 17: 16, 18: 32}
#: The classes of arrays. An opaque one is an object of a newer class, such as a string.
_CELL, _STRUCT, _OLD_OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_COMPLEX_FLAG = 0x800
_MAX_DEPTH = 32


def read(path: Path) -> Variables:
    with path.open("rb") as file:
        header = file.read(520)
        if b"\x89HDF" in (header[:4], header[512:516]):
            from . import hdf5

            return hdf5.read(path)
        order = {b"IM": "<", b"MI": ">"}.get(header[126:128])
        if order is None or 0 in header[:4]:
            return _version_4(path)
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return without_objects(path, dict(_top_level(path, content, order)))


def _version_4(path: Path) -> Variables:
    content = io.BytesIO(path.read_bytes())  # A damaged header cannot read past its end.
    if scipy.io.matlab.matfile_version(content)[0] != 0:
        raise ValueError("its header names no byte order")
    names = [name for name, _, kind in scipy.io.whosmat(content) if kind != "sparse"]
    loaded = scipy.io.loadmat(content, variable_names=names)
    arrays = {name: loaded[name] for name in names}
    return {n: Variable(as_text(v) if v.dtype.kind == "U" else v) for n, v in arrays.items()}


@dataclass
class _Elements:
    """The data elements from ``position`` to ``end`` in a file, or in an inflated part."""

    content: bytes | mmap.mmap
    order: str
    position: int
    end: int

    def next(self) -> tuple[int, int, int]:
        """The next element's type, and where its bytes start and end."""
        kind, count = struct.unpack_from(f"{self.order}II", self.content, self.position)
        start, padded = self.position + 8, count + (-count % 8 if kind != _COMPRESSED else 0)
        if kind >> 16:  # Up to four bytes share one word with their tag.
            kind, count, start, padded = kind & 0xFFFF, min(kind >> 16, 4), start - 4, 4
        if start + count > self.end:
            raise ValueError(f"{count:,} bytes are claimed where {self.end - start:,} are left")
        self.position = start + padded
        return kind, start, start + count

    def text(self) -> bytes:
        return self.content[slice(*self.next()[1:])]

    def integers(self) -> list[int]:
        return np.frombuffer(self.text(), f"{self.order}i4").tolist()

    def within_next(self) -> "_Elements":
        kind, start, end = self.next()
        if kind != _MATRIX:
            raise ValueError(f"it has data of type {kind} in place of an array")
        return _Elements(self.content, self.order, start, end)


@dataclass(frozen=True)
class _Header:
    name: str
    array_class: int
    shape: tuple[int, ...]
    is_complex: bool

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(_NUMERIC[self.array_class], *[np.complex64] * self.is_complex)


#: Makes a numeric array from its header and the elements that follow that.
_Numbers = Callable[[_Header, _Elements], Indexable]


def _header(elements: _Elements) -> _Header:
    flags = elements.integers()[0]
    shape = () if flags & 0xFF == _OPAQUE else tuple(elements.integers())
    if min(shape, default=0) < 0 or len(shape) > _MAX_DEPTH:
        raise ValueError(f"it gives an array the shape {shape[:8]}")
    return _Header(
        elements.text().decode("latin1"), flags & 0xFF, shape, bool(flags & _COMPLEX_FLAG)
    )


def _top_level(path: Path, content: mmap.mmap, order: str) -> Iterator[tuple[str, Variable]]:
    """The file's variables. No numeric array is loaded, unless it lies in a compressed struct."""
    elements = _Elements(content, order, 128, len(content))
    while elements.position + 8 <= elements.end:
        numbers: _Numbers = functools.partial(_mapped, path)
        if content[elements.position : elements.position + 4] != struct.pack(
            f"{order}I", _COMPRESSED
        ):
            array = elements.within_next()
            header = _header(array)
        else:
            _, start, end = elements.next()
            head = zlib.decompressobj().decompress(content[start : min(end, start + 2**14)], 2**12)
            array = _Elements(head, order, 0, (end - start) * MAX_INFLATION).within_next()
            header = _header(array)
            inflated = Once(functools.partial(_inflated, Unchanged(path), start, end, array.end))
            numbers = functools.partial(_deferred, path, inflated)
            if header.name and header.array_class in (_CELL, _STRUCT, _OLD_OBJECT, _CHAR):
                array.content = inflated()
        if header.name:  # The contents of the file's objects have no name.
            yield from _variables(header.name, header, array, numbers)


def _variables(
    name: str, header: _Header, elements: _Elements, numbers: _Numbers
) -> Iterator[tuple[str, Variable]]:
    """An array, a text, or those in a struct or cell, whose elements are numbered from 1."""
    count = math.prod(header.shape)
    if header.array_class not in (*_NUMERIC, _CELL, _STRUCT, _OLD_OBJECT, _CHAR):
        yield name, OBJECT
    elif header.array_class == _CHAR:
        yield name, Variable(_first_row(header, elements) if count else "")
    elif header.array_class in _NUMERIC:
        if count > elements.end - elements.position:
            raise ValueError(f"'{name}' has too few values for its shape, {header.shape}")
        yield name, Variable(numbers(header, elements) if count else np.empty(0))
    elif name.count("/") < _MAX_DEPTH:
        fields = [""] if header.array_class == _CELL else _field_names(header, elements)
        for n in range(count if fields else 0):
            for field in fields:
                inner = "/".join([name, *[str(n + 1)] * (count > 1), *[field] * bool(field)])
                member = elements.within_next()
                if member.position == member.end:
                    yield inner, Variable(np.empty(0))
                else:
                    yield from _variables(inner, _header(member), member, numbers)


def _field_names(header: _Header, elements: _Elements) -> list[str]:
    if header.array_class == _OLD_OBJECT:
        elements.next()  # the name of its class
    width, names = elements.integers()[0], elements.text()
    starts = range(0, len(names), max(width, 1))
    return [names[n : n + width].partition(b"\0")[0].decode("latin1") for n in starts]


def _first_row(header: _Header, elements: _Elements) -> str:
    kind, start, end = elements.next()
    encoding = "utf-8"
    if kind in _TEXT_BITS:
        encoding = f"utf-{_TEXT_BITS[kind]}-{'le' if elements.order == '<' else 'be'}"
    return elements.content[start:end].decode(encoding, errors="replace")[:: header.shape[0]]


def _stored(
    header: _Header, elements: _Elements, at: Callable[[int, np.dtype], Indexable]
) -> Indexable:
    """An array from its real part and any imaginary part, which ``at`` finds by their offsets.

    MATLAB stores each part in the smallest type that holds its values.
    """
    parts = []
    for _ in range(1 + header.is_complex):
        kind, start, end = elements.next()
        dtype = np.dtype(elements.order + _STORED_TYPES.get(kind, "V1"))
        if dtype.kind == "V" or end - start != math.prod(header.shape) * dtype.itemsize:
            raise ValueError(f"it has {end - start:,} bytes for an array of shape {header.shape}")
        parts.append(at(start, dtype))
    return Computed(from_real_and_imaginary, header.dtype, *parts) if parts[1:] else parts[0]


def _mapped(path: Path, header: _Header, elements: _Elements) -> Indexable:
    return _stored(
        header, elements, lambda at, dtype: MappedArray(path, at, header.shape, dtype, "F")
    )


def _deferred(path: Path, inflated: Once, header: _Header, elements: _Elements) -> Deferred:
    place = elements.order, elements.position, elements.end
    load = Once(functools.partial(_loaded, path, inflated, header, place))
    return Deferred(load, header.shape, header.dtype, strides=strides_of(header.shape, 1, "F"))


def _loaded(path: Path, inflated: Once, header: _Header, place: tuple[str, int, int]) -> Indexable:
    content = inflated()
    with reading(path):
        return _stored(
            header,
            _Elements(content, *place),
            lambda at, dtype: np.ndarray(header.shape, dtype, content, at, order="F"),
        )


def _inflated(unchanged: Unchanged, start: int, end: int, size: int) -> bytes:
    path = unchanged()
    with reading(path), path.open("rb") as file:
        file.seek(start)
        # With room to spare, the checksum at the end of the stream is reached and tested.
        content = zlib.decompressobj().decompress(file.read(end - start), size + 8)
        if len(content) == size + 8:
            raise ValueError("a compressed variable is longer than it claims")
    if len(content) < size:
        raise cut_off(path, size, len(content))
    return content
