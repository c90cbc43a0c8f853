"""NumPy's ``.npz``: a zip archive of ``.npy`` members."""

import functools
import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from . import npy
from .variable import Variable, Variables

_CHECKSUM_BELOW_BYTES = 2**25


def read(path: Path) -> Variables:
    found: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy") or Path(member.filename).name[:2] == "._":
                continue
            name = member.filename.removesuffix(".npy")
            stored = member.compress_type == zipfile.ZIP_STORED
            start = _data_offset(path, member) if stored else 0
            inflate = None if stored else functools.partial(_open_member, member.filename)
            with archive.open(member) as stream:
                variables = npy.read_member(path, name, stream, member.file_size, start, inflate)
                while stored and member.file_size < _CHECKSUM_BELOW_BYTES and stream.read(2**18):
                    pass  # zipfile tests the checksum on reaching the end.
            found |= variables or {name: Variable(np.empty((), object))}
    return found


def _open_member(name: str, path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(name)


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """A local header has 30 bytes, ending in the lengths of the two fields that follow it."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
