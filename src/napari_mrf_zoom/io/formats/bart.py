"""BART's pair of files: the dimensions in ``.hdr``, and column-major complex64 in ``.cfl``."""

import re
from pathlib import Path

from ..errors import FileError
from ..mapped import MappedArray
from ..text import decoded
from .variable import COIL, TIME, Variable, Variables

#: Dimensions 0 to 2 and 13 are space, 3 is coils and 4 is sets of coil maps.
_ROLES = {3: COIL, 4: COIL} | dict.fromkeys((5, 6, 7, 8, 9, 10, 11, 12, 14, 15), TIME)


def read(path: Path) -> Variables:
    header, values = path.with_suffix(".hdr"), path.with_suffix(".cfl")
    if not header.exists():
        raise FileError(
            f"{path.name} has no header, which gives its shape. Copy {header.name} too."
        )
    with header.open("rb") as file:
        lines = [line.strip() for line in decoded(file.read(2**16)).splitlines()]
    marks = (n for n, line in enumerate(lines) if re.match(r"#\s*dimensions", line, re.IGNORECASE))
    lines = lines[next(marks, 0) :]
    fields = next((line.split() for line in lines if line[:1] not in ("", "#")), [])
    if not fields or not all(re.fullmatch("[0-9]{1,18}", field) for field in fields):
        raise FileError(
            f"{header.name} is no BART header: its first line after '# Dimensions' must list the "
            "length of each axis. Convert an Analyze or NIfTI pair to one .nii file."
        )
    shape = [int(field) for field in fields]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    if not values.exists():
        raise FileError(
            f"{header.name} is a BART header without its values. Copy {values.name} too."
        )
    data = MappedArray(values, 0, shape, "<c8", "F")
    if data.nbytes != values.stat().st_size:
        raise FileError(
            f"{values.name} holds {values.stat().st_size:,} bytes, but {header.name} describes "
            f"{data.nbytes:,}. Use the header that was written with it."
        )
    return {"": Variable(data, {axis: role for axis, role in _ROLES.items() if axis < data.ndim})}
