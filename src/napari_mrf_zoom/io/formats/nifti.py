"""NIfTI-1 and NIfTI-2."""

import gzip
import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ...notes import Caution
from ..errors import FileError, cut_off
from ..lazy import LazyArray, Rescaled
from ..mapped import MappedArray
from .variable import SPACE, TIME, Variable, Variables

_MM_PER_UNIT = {1: 1e3, 2: 1.0, 3: 1e-3}  # by the lowest three bits of xyzt_units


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
        data = Rescaled(data, float(stored.slope), float(stored.inter))

    # The fourth axis is time. A file with fewer may hold (x, y, t), so its axes have no role.
    roles = {}
    if max(data.shape[3:], default=1) > 1:
        roles = dict.fromkeys(range(3), SPACE) | {3: TIME}
    affine = np.array(image.affine, float)
    affine[:3] *= _MM_PER_UNIT.get(int(image.header["xyzt_units"]) & 7, 1.0)
    codes = bool(image.header["sform_code"]), bool(image.header["qform_code"])
    notes: tuple[str, ...] = ()
    if not any(codes):
        notes = (f"{path.name} states no orientation: left and right may be swapped.",)
    elif all(codes) and _are_mirrored(image.header):
        notes = (
            Caution(
                f"The sform and the qform of {path.name} disagree on left and right. The sform "
                "is followed, and other programs may follow the qform."
            ),
        )
    variable = Variable(
        data,
        roles,
        affine=affine,
        affine_axes=(0, 1, 2),
        oriented=any(codes),
        keeps_singletons=True,
        notes=notes,
        metadata={"slicecode": code} if (code := int(image.header["slice_code"])) else {},
    )
    return {"": variable}


def _are_mirrored(header: nibabel.Nifti1Header) -> bool:
    """The sign of pixdim[0] is the handedness of the qform."""
    return bool(np.linalg.det(header.get_sform()[:3, :3]) * (header["pixdim"][0] or 1) < 0)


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
