"""MATLAB's ``.mat``. Version 7.3 is HDF5, and earlier versions are read by SciPy.

SciPy loads a variable whole and trusts its header, so the headers are first read here, after
MathWorks' "MAT-File Format": that finds a cut-off file, and leaves large arrays on disk.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import cut_off, reading
from ..lazy import Computed, Deferred, Once, strides_of
from ..mapped import MAX_INFLATION, MappedArray, Unchanged
from ..parts import from_real_and_imaginary
from .variable import Variable, Variables, as_text

_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))


def read(path: Path) -> Variables:
    with path.open("rb") as file:
        header = file.read(520)
    if b"\x89HDF" in (header[:4], header[512:516]):
        from . import hdf5

        return hdf5.read(path)
    import scipy.io

    byte_order = {b"IM": "<", b"MI": ">"}.get(header[126:128])
    on_disk = dict(_numeric_arrays(path, byte_order)) if byte_order else {}
    others = [name for name, *_ in scipy.io.whosmat(path) if name not in on_disk]
    found = {name: Variable(data) for name, data in on_disk.items()}
    for name, value in _load(path, others).items():
        if not isinstance(value, str) and value.ndim > 1:
            value = _deferred(path, name, value.shape, value.dtype, value)
        found[name] = Variable(value)
    return found


def _load(path: Path, names: list[str]) -> dict[str, Any]:
    import scipy.io

    loaded = scipy.io.loadmat(path, variable_names=names) if names else {}
    return {k: v for name in names if name in loaded for k, v in _flatten(name, loaded[name])}


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays and texts in structs and cells. Elements are numbered from 1, as in MATLAB."""
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.kind in "biufc":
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


def _deferred(path: Path, name: str, shape: Any, dtype: Any, loaded: Any = None) -> Deferred:
    load = Once(functools.partial(_load_one, Unchanged(path), name), loaded)
    return Deferred(load, shape, dtype, strides=strides_of(shape, 1, "F"))


def _load_one(unchanged: Unchanged, name: str) -> Any:
    path = unchanged()
    with reading(path):
        return _load(path, [name.partition("/")[0]])[name]


def _numeric_arrays(path: Path, order: str) -> Iterator[tuple[str, Any]]:
    """The file's top-level numeric arrays, none of them loaded."""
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
            if flag_word & 0xFF not in _CLASSES:
                continue
            dimensions, following = _element(head, following, order)
            raw_name, following = _element(head, following, order)
            name, shape = (
                raw_name.decode("latin1"),
                np.frombuffer(dimensions, f"{order}i4").tolist(),
            )
            dtype = np.dtype(_CLASSES[flag_word & 0xFF])
            if flag_word & _COMPLEX_FLAG:
                dtype = np.result_type(dtype, np.complex64)
            if math.prod(shape) > length * (MAX_INFLATION if kind == _COMPRESSED else 1):
                raise cut_off(path, math.prod(shape) * dtype.itemsize, length)
            if not name or math.prod(shape) <= 4:  # So few values may be packed into their tag.
                continue
            if kind != _MATRIX:
                yield name, _deferred(path, name, shape, dtype)
                continue
            parts, offset = [], start + following
            for _ in range(2 if dtype.kind == "c" else 1):
                file.seek(offset)
                stored, count = struct.unpack(f"{order}II", file.read(8))
                parts.append(
                    MappedArray(path, offset + 8, shape, order + _STORED_TYPES[stored], "F")
                )
                if parts[-1].nbytes != count:
                    raise cut_off(path, parts[-1].nbytes, count)
                offset += 8 + count + -count % 8
            yield name, Computed(from_real_and_imaginary, dtype, *parts) if parts[1:] else parts[0]


def _element(head: bytes, offset: int, order: str) -> tuple[bytes, int]:
    """A data element's bytes, and the offset of the next."""
    kind, count = struct.unpack_from(f"{order}II", head, offset)
    if kind >> 16:  # Up to four bytes share one word with their tag.
        return head[offset + 4 : offset + 4 + (kind >> 16)], offset + 8
    return head[offset + 8 : offset + 8 + count], offset + 8 + count + -count % 8
