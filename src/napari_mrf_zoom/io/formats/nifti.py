"""NIfTI-1 and NIfTI-2, with the unit from a JSON sidecar."""

import functools
import gzip
import json
import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray

from ..errors import FileError, cut_off
from ..lazy import Computed, LazyArray
from ..mapped import MappedArray
from . import split_name
from .variable import MM_PER_UNIT, SPACE, TIME, Variable, Variables


def read(path: Path) -> Variables:
    image: Any = nibabel.load(path)
    stored = image.dataobj
    if stored.dtype.names:
        raise FileError(f"{path.name} holds RGB colours. Export the images' values instead.")
    inflate = gzip.open if path.suffix.lower() == ".gz" else None
    data: LazyArray = MappedArray(path, stored.offset, stored.shape, stored.dtype, "F", inflate)
    if inflate:
        _check_inflated_size(path, stored.offset + math.prod(stored.shape) * stored.dtype.itemsize)
    if (stored.slope, stored.inter) != (1, 0):
        dtype = np.result_type(data.dtype, np.float32)
        scale = functools.partial(_scaled, float(stored.slope), float(stored.inter))
        data = Computed(scale, dtype, data)

    # The fourth axis is time. A file with fewer may hold (x, y, t), so its axes have no role.
    roles = {}
    if max(data.shape[3:], default=1) > 1:
        roles = dict.fromkeys(range(3), SPACE) | {3: TIME}
    affine = np.array(image.affine, float)
    affine[:3] *= MM_PER_UNIT.get(image.header.get_xyzt_units()[0], 1.0)
    notes: tuple[str, ...] = ()
    if not (image.header["sform_code"] or image.header["qform_code"]):
        notes = (f"{path.name} states no orientation: left and right may be swapped.",)
    return {"": Variable(data, roles, _unit(path), affine, (0, 1, 2), notes=notes)}


def _scaled(slope: float, intercept: float, values: NDArray[Any]) -> NDArray[Any]:
    """The standard applies the slope and the intercept to both parts of a complex number."""
    values = values.astype(np.result_type(values.dtype, np.float32))
    return values * slope + intercept * (1 + 1j if values.dtype.kind == "c" else 1)


def _check_inflated_size(path: Path, claimed: int) -> None:
    """A gzip file ends with its size modulo 2³². If that differs, count the bytes."""
    with path.open("rb") as file:
        file.seek(-4, 2)
        if int.from_bytes(file.read(4), "little") == claimed % 2**32:
            return
    with gzip.open(path) as stream:
        held = stream.seek(claimed)
    if held < claimed:
        raise cut_off(path, claimed, held)


def _unit(path: Path) -> str:
    try:
        return str(json.loads(path.with_name(f"{split_name(path)[0]}.json").read_bytes())["Units"])
    except (OSError, ValueError, LookupError, TypeError):
        return ""
