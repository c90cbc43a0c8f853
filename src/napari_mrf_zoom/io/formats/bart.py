"""BART's pair of files: the dimensions in ``.hdr``, and column-major complex64 in ``.cfl``."""

from pathlib import Path

from ..errors import FileError, existing
from ..mapped import MappedArray
from .variable import COIL, TIME, Variable, Variables

#: Dimensions 0 to 2 and 13 are space, 3 is coils and 4 is sets of coil maps.
_ROLES = {3: COIL, 4: COIL} | dict.fromkeys((5, 6, 7, 8, 9, 10, 11, 12, 14, 15), TIME)


def read(path: Path) -> Variables:
    header, values = path.with_suffix(".hdr"), path.with_suffix(".cfl")
    lines = existing(header).read_text("latin1").splitlines()
    fields = next((line.split() for line in lines if line.strip()[:1] not in ("", "#")), [])
    if not fields or not all(field.isdecimal() for field in fields):
        raise FileError(
            f"{header.name} is no BART header: its first line after '# Dimensions' must list the "
            "length of each axis. Convert an Analyze or NIfTI pair to one .nii file."
        )
    shape = [int(field) for field in fields]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    data = MappedArray(existing(values), 0, shape, "<c8", "F")
    if data.nbytes != values.stat().st_size:
        raise FileError(
            f"{values.name} holds {values.stat().st_size:,} bytes, but {header.name} describes "
            f"{data.nbytes:,}. Use the header that was written with it."
        )
    return {"": Variable(data, {axis: role for axis, role in _ROLES.items() if axis < data.ndim})}
