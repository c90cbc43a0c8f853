"""NumPy's ``.npy``. Pickled objects are never loaded."""

import io
import math
import re
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import FileError, cut_off
from ..mapped import Inflate, MappedArray
from .variable import Variable, Variables, as_text

#: How the pickle of ``np.array(None)`` ends: a list that holds None alone.
_PICKLED_NONE = re.compile(rb"\](q.|\x94)Nat(q.|\x94)b\.\Z", re.DOTALL)
_LONGEST_HEADER = 2**14


def read(path: Path) -> Variables:
    with path.open("rb") as file:
        found = read_member(path, "", file, path.stat().st_size)
    if not found:
        raise FileError(
            f"{path.name} holds pickled Python objects, which are not loaded because they can run "
            "code. Save plain arrays, with numpy.save or numpy.savez."
        )
    return found


def read_member(
    path: Path,
    name: str,
    stream: IO[bytes],
    size: int,
    start: int = 0,
    inflate: Inflate | None = None,
) -> Variables:
    """The array in ``size`` bytes of ``stream``, which begins at ``start`` in its file.

    A table gives a variable for each field, None gives an empty one, and other objects none.
    """
    formats = np.lib.format
    head = io.BytesIO(stream.read(_LONGEST_HEADER))  # NumPy would read as much as a header claims.
    first_version = formats.read_magic(head) == (1, 0)
    read_header = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
    shape, fortran, dtype = read_header(head)
    if dtype.hasobject:
        is_none = shape == () and _PICKLED_NONE.search(head.read(512))
        return {name: Variable(np.empty(0))} if is_none else {}
    claimed = head.tell() + math.prod(shape) * dtype.itemsize
    if claimed > size:
        raise cut_off(path, claimed, size)
    data = MappedArray(path, start + head.tell(), shape, dtype, "F" if fortran else "C", inflate)
    if dtype.names:
        table = data[...]
        return {f"{name}/{key}".lstrip("/"): Variable(table[key]) for key in dtype.names}
    return {name: Variable(as_text(data[...]) if dtype.kind in "SU" else data)}
