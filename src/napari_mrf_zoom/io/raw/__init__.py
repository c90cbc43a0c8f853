"""Raw scans: the samples of k-space as a scanner stores them, in ISMRMRD and Siemens' twix files.

A *readout* is one acquisition of samples by all coils. ``open_raw`` lists a file's readouts without
reading their samples. ``encoding_of`` then works out, for each readout, its frame, its slice and
its path through k-space, from the file and from the Pulseq file that played it.
"""

from pathlib import Path

from ..errors import FileError, PathLike, existing, reading
from . import ismrmrd, twix
from .encoding import Encoding, Slab, encoding_of
from .extra import needed
from .scan import RawScan
from .schedule import schedule_and_sequence
from .trajectory import UNITS

__all__ = [
    "UNITS",
    "Encoding",
    "RawScan",
    "Slab",
    "encoding_of",
    "is_raw",
    "needed",
    "open_raw",
    "schedule_and_sequence",
]


def is_raw(path: PathLike) -> bool:
    """Whether a file holds k-space and no images."""
    file = Path(path).expanduser()
    try:
        return file.is_file() and (twix.is_twix(file) or ismrmrd.is_raw(file))
    except OSError:
        return False


def open_raw(path: PathLike) -> RawScan:
    """The readouts of a raw file. Their samples stay on disk."""
    file = existing(path)
    with reading(file):
        if file.is_file() and twix.is_twix(file):
            return twix.read(file)
        if file.is_file() and ismrmrd.is_hdf5(file):
            return ismrmrd.read(file)
    raise FileError(
        f"{file.name} is no raw scan. K-space is read from ISMRMRD files and from Siemens' twix "
        "files (.dat). Convert other makers' files to ISMRMRD."
    )
