"""The endings of the files that are read."""

from pathlib import Path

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


def split_name(path: Path) -> tuple[str, str]:
    """A file's stem and its ending, with ``.nii.gz`` as one ending."""
    if path.name.lower().endswith(".nii.gz"):
        return path.name[:-7], path.name[-7:]
    return path.stem, path.suffix
