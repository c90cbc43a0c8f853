"""Files of arrays: a module for each format, each with ``read(path) -> Variables``."""

import contextlib
import importlib
import os
from pathlib import Path

from ..errors import FileError, PathLike, existing, reading
from . import foreign
from .variable import Variable, Variables

#: The format, which is also the module's name, by the ending of a file's name.
FORMATS = {
    ".npz": "npz",
    ".npy": "npy",
    ".mat": "matlab",
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".mrd", ".ismrmrd"), "hdf5"),
    **dict.fromkeys((".nii", ".nii.gz"), "nifti"),
    **dict.fromkeys((".cfl", ".hdr"), "bart"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    ".zarr": "zarr",
}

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


def split_name(path: Path) -> tuple[str, str]:
    """A file's stem and its ending, with ``.nii.gz`` as one ending."""
    if path.name.lower().endswith(".nii.gz"):
        return path.name[:-7], path.name[-7:]
    return path.stem, path.suffix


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
    from .frames import series_in

    return "frames" if series_in(path) else None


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
        return module.read(path)
