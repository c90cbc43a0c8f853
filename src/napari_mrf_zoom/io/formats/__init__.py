"""Files of arrays: a module for each format, each with ``read(path) -> Variables``.

A file that is shorter than its header claims is refused before any memory is allocated. So is an
OME-TIFF or a virtual HDF5 dataset with a part missing. Hidden files, such as macOS' ``._scan.nii``,
are skipped. Some compression methods need ``imagecodecs`` (TIFF) or ``hdf5plugin`` (HDF5), and the
error then names that package.
"""

import contextlib
import importlib
import os
from pathlib import Path

from ..errors import FileError, PathLike, existing, reading
from . import foreign, frames
from .endings import FORMATS, split_name
from .variable import Variable, Variables

#: The variable in which saved maps hold the version of their layout.
MARKER = "mrf_zoom_maps"

__all__ = [
    "FORMATS",
    "MARKER",
    "Variable",
    "Variables",
    "format_of",
    "located",
    "read_variables",
    "split_name",
]


def located(path: PathLike) -> Path:
    """The absolute path of a file or folder that must be there. BART's names need no ending."""
    try:
        return existing(path)
    except FileNotFoundError:
        with contextlib.suppress(FileNotFoundError):
            return existing(f"{os.fspath(path)}.cfl")
        raise


def format_of(path: Path) -> str | None:
    """The name of a file's format, or None if it is none of these."""
    if not os.path.isdir(path):
        return FORMATS.get(split_name(path)[1].lower())
    if any(os.path.exists(path / name) for name in ("zarr.json", ".zarray", ".zgroup")):
        return "zarr"
    return "frames" if frames.series_in(path) else None


def read_variables(path: Path) -> Variables:
    """What a file holds. Large arrays are not read."""
    name = format_of(path)
    if path.is_file() and path.stat().st_size == 0:
        raise FileError(f"{path.name} is empty. Copy or export it again.")
    if refusal := foreign.refusal_of(path, name):
        raise FileError(refusal)
    if name is None:
        kind = "of an unknown type"
        if path.is_dir():
            kind = "a folder, but no Zarr store, and has no numbered file for each frame"
        raise FileError(f"{path.name} is {kind}. Arrays are read from {', '.join(FORMATS)}.")
    module = importlib.import_module(f"{__name__}.{name}")
    with reading(path):
        return frames.read(path, read_variables) if name == "frames" else module.read(path)
