"""MATLAB's ``.mat``. Version 7.3 is HDF5, and earlier versions are read by SciPy.

SciPy loads a variable whole and trusts its header, so the headers are first read here, after
MathWorks' "MAT-File Format": that finds a cut-off file, and leaves large arrays on disk.
"""

import functools
import math
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...notes import Caution
from ..errors import cut_off, reading
from ..lazy import Computed, Deferred, LazyArray, Once, strides_of
from ..mapped import MAX_INFLATION, MappedArray, Unchanged
from ..parts import from_real_and_imaginary
from .variable import Variable, Variables, as_text, key_of

_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_CONTAINERS, _OPAQUE = (1, 2, 3, 4), 17  # cells, structs, old objects and text; newer objects
_Value = np.ndarray | LazyArray | str | None

#: Stands for a string, table, datetime, function or sparse matrix, whose contents are not read.
OBJECT = Variable("")


def without_objects(path: Path, variables: Variables) -> Variables:
    """The variables that were read, with a caution if a unit or a sequence is among the others."""
    notes = tuple(
        Caution(
            f"'{name}' in {path.name} is a MATLAB string or another object, which is not read. "
            "Save it as char, in single quotes."
        )
        for name, variable in variables.items()
        if variable is OBJECT and re.search("units?$|^sequence$", key_of(name))
    )
    found = {name: variable for name, variable in variables.items() if variable is not OBJECT}
    for variable in found.values():
        variable.notes += notes
    return found


def read(path: Path) -> Variables:
    with path.open("rb") as file:
        header = file.read(520)
    if b"\x89HDF" in (header[:4], header[512:516]):
        from . import hdf5

        return hdf5.read(path)
    import scipy.io

    if byte_order := {b"IM": "<", b"MI": ">"}.get(header[126:128]):
        listed = dict(_top_level(path, byte_order))
    else:  # version 4
        listed = dict.fromkeys(name for name, *_ in scipy.io.whosmat(path))
    found = {name: variable for name, variable in listed.items() if variable is not None}
    for name, value in _load(path, [name for name in listed if name not in found]).items():
        if isinstance(value, np.ndarray) and value.ndim > 1:
            value = _deferred(path, name, value.shape, value.dtype, value)
        found[name] = OBJECT if value is None else Variable(value)
    return without_objects(path, found)


def _load(path: Path, names: list[str]) -> dict[str, _Value]:
    import scipy.io

    loaded = scipy.io.loadmat(path, variable_names=names) if names else {}
    return {k: v for name in names if name in loaded for k, v in _flatten(name, loaded[name])}


def _flatten(name: str, value: object) -> Iterator[tuple[str, _Value]]:
    """The arrays and texts in structs and cells. Elements are numbered from 1, as in MATLAB."""
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
        yield name, None
    elif value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.kind == "U":
        yield name, as_text(value)
    else:
        for n, element in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}/{n}"
            for field in value.dtype.names or ():
                yield from _flatten(f"{prefix}/{field}", element[field])
            if not value.dtype.names:
                yield from _flatten(prefix, element)


def _deferred(
    path: Path, name: str, shape: Sequence[int], dtype: np.dtype, loaded: _Value = None
) -> Deferred:
    load = Once(functools.partial(_load_one, Unchanged(path), name), loaded)
    return Deferred(load, shape, dtype, strides=strides_of(shape, 1, "F"))


def _load_one(unchanged: Unchanged, name: str) -> _Value:
    path = unchanged()
    with reading(path):
        return _load(path, [name.partition("/")[0]])[name]


def _top_level(path: Path, order: str) -> Iterator[tuple[str, Variable | None]]:
    """The file's variables: numeric arrays, not loaded, and None for those left to SciPy."""
    size, position = path.stat().st_size, 128
    with path.open("rb") as file:
        while position + 8 <= size:
            file.seek(position)
            head = file.read(4096)
            kind, length = struct.unpack_from(f"{order}II", head)
            start, position = position, position + 8 + length
            if position > size:
                raise cut_off(path, position, size)
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8 : 8 + length], 4096)
            flags, following = _element(head, 8, order)
            (flag_word,) = struct.unpack_from(f"{order}I", flags)
            array_class, shape = flag_word & 0xFF, []
            if array_class != _OPAQUE:  # which has no dimensions
                dimensions, following = _element(head, following, order)
                shape = np.frombuffer(dimensions, f"{order}i4").tolist()
            raw_name, following = _element(head, following, order)
            name = raw_name.decode("latin1")
            if not name:  # The contents of the file's objects.
                continue
            if array_class not in (*_CLASSES, *_CONTAINERS):
                yield name, OBJECT
                continue
            dtype = np.dtype(_CLASSES.get(array_class, "u1"))
            if flag_word & _COMPLEX_FLAG:
                dtype = np.result_type(dtype, np.complex64)
            if math.prod(shape) > length * (MAX_INFLATION if kind == _COMPRESSED else 1):
                raise cut_off(path, math.prod(shape) * dtype.itemsize, length)
            if array_class in _CONTAINERS or math.prod(shape) <= 4:  # So few may lie in their tag.
                yield name, None
            elif kind == _MATRIX:
                yield name, Variable(_mapped(path, start + following, shape, dtype, order))
            else:
                yield name, Variable(_deferred(path, name, shape, dtype))


def _mapped(path: Path, offset: int, shape: list[int], dtype: np.dtype, order: str) -> LazyArray:
    """An uncompressed array: its real part at ``offset``, and any imaginary part after it."""
    parts = []
    with path.open("rb") as file:
        for _ in range(2 if dtype.kind == "c" else 1):
            file.seek(offset)
            stored, count = struct.unpack(f"{order}II", file.read(8))
            parts.append(MappedArray(path, offset + 8, shape, order + _STORED_TYPES[stored], "F"))
            if parts[-1].nbytes != count:
                raise cut_off(path, parts[-1].nbytes, count)
            offset += 8 + count + -count % 8
    return Computed(from_real_and_imaginary, dtype, *parts) if parts[1:] else parts[0]


def _element(head: bytes, offset: int, order: str) -> tuple[bytes, int]:
    """A data element's bytes, and the offset of the next."""
    kind, count = struct.unpack_from(f"{order}II", head, offset)
    if kind >> 16:  # Up to four bytes share one word with their tag.
        return head[offset + 4 : offset + 4 + (kind >> 16)], offset + 8
    return head[offset + 8 : offset + 8 + count], offset + 8 + count + -count % 8
