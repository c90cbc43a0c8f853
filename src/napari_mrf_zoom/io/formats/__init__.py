"""Files of arrays: a module for each format, each with ``read(path) -> Variables``."""

import importlib
from pathlib import Path

from ..errors import FileError, reading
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
    "read_variables",
    "split_name",
]


def split_name(path: Path) -> tuple[str, str]:
    """A file's stem and its ending, with ``.nii.gz`` as one ending."""
    if path.name.lower().endswith(".nii.gz"):
        return path.name[:-7], path.name[-7:]
    return path.stem, path.suffix


def format_of(path: Path) -> str | None:
    """The name of a file's format, or None if it is none of these."""
    if path.is_dir():
        marked = any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
        return "zarr" if marked else None
    return FORMATS.get(split_name(path)[1].lower())


def read_variables(path: Path) -> Variables:
    """What a file holds. Large arrays are not read."""
    name = format_of(path)
    if name is None:
        kind = "a folder, but no Zarr store" if path.is_dir() else "of an unknown type"
        raise FileError(f"{path.name} is {kind}. Arrays are read from {', '.join(FORMATS)}.")
    if path.is_file() and path.stat().st_size == 0:
        raise FileError(f"{path.name} is empty. Copy or export it again.")
    module = importlib.import_module(f"{__name__}.{name}")
    with reading(path):
        return module.read(path)
