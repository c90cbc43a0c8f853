"""A plain copy, made as it is needed, of a stack whose chunks do not suit a fit.

A fit reads all frames of a few voxels at a time. Where each frame is one compressed chunk, every
such read would decode the whole file.
"""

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
        self._source, self._chunks = source, layout_of(source)[1]
        together = _TILE_BYTES // (math.prod(self._chunks) * self.dtype.itemsize)
        self._tile = (self._chunks[0] * max(together, 1), *self._chunks[1:])
        self._copied: set[tuple[int, ...]] = set()
        self._store: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Staged, (self._source,)

    def _read(self, box: Box) -> np.ndarray:
        if box[0].stop - box[0].start == 1:  # A viewer asks for one frame.
            return np.asarray(self._source[box])
        spans = zip(box, self._tile, strict=True)
        corners = itertools.product(*(range(s.start // n * n, s.stop, n) for s, n in spans))
        with self._lock:
            for corner in (corner for corner in corners if corner not in self._copied):
                tile = tuple(slice(c, c + n) for c, n in zip(corner, self._tile, strict=True))
                self._copy()[tile] = self._source[tile]
                self._copied.add(corner)
        return np.array(self._copy()[box])

    def _copy(self) -> np.ndarray:
        """A file is mapped anew for each use, so that its pages do not add up in the process."""
        if self._store is None:
            small = self.nbytes <= 2 * BLOCK_BYTES
            self._store = np.empty(self.shape, self.dtype) if small else self._temporary_file()
        if isinstance(self._store, np.ndarray):
            return self._store
        return np.ndarray(self.shape, self.dtype, mmap.mmap(self._store.fileno(), self.nbytes))

    def _temporary_file(self) -> Any:
        if shutil.disk_usage(folder := tempfile.gettempdir()).free < self.nbytes:
            raise FileError(
                f"The stack's chunks span too many voxels to be read in blocks, and {folder} has "
                f"no room for a copy of {self.nbytes / 1e9:.1f} GB. Set TMPDIR to a larger folder, "
                "or store the stack in chunks that are small in space."
            )
        file = tempfile.TemporaryFile()  # noqa: SIM115
        file.truncate(self.nbytes)
        weakref.finalize(self, file.close)
        return file
