"""Raw scans: the samples of k-space as a scanner stores them, in ISMRMRD and Siemens' twix files.

A *readout* is one acquisition of samples by all coils. ``open_raw`` lists a file's readouts without
reading their samples. ``encoding_of`` then works out, for each readout, its frame, its slice and
its path through k-space, from the file and from the Pulseq file that played it.
"""

from pathlib import Path

from ..errors import FileError, PathLike, existing, reading
from ..formats import format_of
from . import twix
from .encoding import encoding_of
from .scan import RawScan
from .trajectory import UNITS

__all__ = ["UNITS", "encoding_of", "is_raw", "open_raw"]


def is_raw(path: PathLike) -> bool:
    """Whether a file holds k-space and no images."""
    file = Path(path).expanduser()
    try:
        if file.is_file() and format_of(file) == "hdf5":
            from . import ismrmrd  # h5py is slow to import.

            return ismrmrd.is_raw(file)
        return file.is_file() and twix.is_twix(file)
    except OSError:
        return False


def open_raw(path: PathLike) -> RawScan:
    """The readouts of a raw file. Their samples stay on disk."""
    import h5py

    from . import ismrmrd

    file = existing(path)
    with reading(file):
        if file.is_file() and twix.is_twix(file):
            return twix.read(file)
        if h5py.is_hdf5(file):
            return ismrmrd.read(file)
    raise FileError(
        f"{file.name} is no raw scan. K-space is read from ISMRMRD files and from Siemens' twix "
        "files (.dat). Convert other makers' files to ISMRMRD."
    )
