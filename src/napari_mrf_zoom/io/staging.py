"""An uncompressed temporary copy of a stack whose chunks would make a fit slow.

A fit reads all frames of a few voxels at a time. Where each frame is one compressed chunk, every
such read would decode the whole file.
"""

import functools
import itertools
import math
import mmap
import shutil
import tempfile
import threading
import weakref
from typing import Any

import numpy as np

from .errors import FileError
from .lazy import Box, LazyArray, layout_of
from .once import Once

#: The most that a fit reads at once: all frames of the voxels that share chunks.
BLOCK_BYTES = 32_000_000
_FEWEST_BLOCKS = 8
_TILE_BYTES = 4_000_000


def for_fitting(data: Any) -> Any:
    """``data``, time first, or a staged view of it if it cannot be read in modest blocks."""
    chunks = layout_of(data)[1]
    if not chunks or hasattr(data, "rechunk"):  # A dask array is rearranged where it is computed.
        return data
    voxels = math.prod(map(min, chunks[1:], data.shape[1:]))
    is_modest = voxels * data.shape[0] * data.dtype.itemsize <= BLOCK_BYTES
    is_shared = voxels <= max(math.prod(data.shape[1:]) / _FEWEST_BLOCKS, 256)
    return data if is_modest and is_shared else Staged(data)


class Staged(LazyArray):
    """Decodes each chunk of ``source`` once, into a temporary file, or into memory if small."""

    def __init__(self, source: Any) -> None:
        super().__init__(source.shape, source.dtype)
        self._source, chunks = source, layout_of(source)[1]
        together = _TILE_BYTES // (math.prod(chunks) * self.dtype.itemsize)
        self._tile = (chunks[0] * max(together, 1), *chunks[1:])
        self._copy = Once(functools.partial(_Copy, self.shape, self.dtype))

    def _read(self, box: Box) -> np.ndarray:
        if box[0].stop - box[0].start == 1:  # A viewer asks for one frame.
            return np.asarray(self._source[box])
        spans = zip(box, self._tile, strict=True)
        corners = itertools.product(*(range(s.start // n * n, s.stop, n) for s, n in spans))
        copy = self._copy()
        with copy.lock:
            for corner in (corner for corner in corners if corner not in copy.corners):
                tile = tuple(slice(c, c + n) for c, n in zip(corner, self._tile, strict=True))
                copy.array()[tile] = self._source[tile]
                copy.corners.add(corner)
        return np.array(copy.array()[box])


class _Copy:
    """Storage for the copy. ``corners`` are the first indices of the tiles copied so far."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.lock, self.corners = threading.Lock(), set[tuple[int, ...]]()
        self._shape, self._dtype, size = shape, dtype, math.prod(shape) * dtype.itemsize
        self._store = np.empty(shape, dtype) if size <= 2 * BLOCK_BYTES else self._file_of(size)

    def array(self) -> np.ndarray:
        """A file is mapped anew for each use, so that its pages do not add up in the process."""
        if isinstance(self._store, np.ndarray):
            return self._store
        return np.ndarray(self._shape, self._dtype, mmap.mmap(self._store.fileno(), 0))

    def _file_of(self, size: int) -> Any:
        if shutil.disk_usage(folder := tempfile.gettempdir()).free < size:
            raise FileError(
                f"The stack's chunks span too many voxels to be read in blocks, and {folder} has "
                f"no room for a copy of {size / 1e9:.1f} GB. Set TMPDIR to a larger folder, "
                "or store the stack in chunks that are small in space."
            )
        file = tempfile.TemporaryFile()  # noqa: SIM115
        file.truncate(size)
        weakref.finalize(self, file.close)
        return file
