"""Arrays that lie contiguously in a file, or in a compressed stream."""

import functools
import io
import math
import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from .errors import FileError, cut_off, reading
from .lazy import Box, LazyArray, strides_of
from .once import Once

#: No deflate stream expands by more than this.
MAX_INFLATION = 1040
_WINDOW_BYTES = 2**26
#: Opens the stream of a compressed file's content.
Inflate = Callable[[Path], IO[bytes] | io.BufferedIOBase]


def has_changed(path: Path) -> FileError:
    return FileError(f"{path.name} has changed since it was opened. Open it again.")


class Unchanged:
    """Call it for the path. It raises if the file has changed, so no fit mixes two versions."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._current()

    def _current(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    def __call__(self) -> Path:
        if self._current() != self._stamp:
            raise has_changed(self._path)
        return self._path


class MappedArray(LazyArray):
    """The array at ``offset`` in a file, or in the stream that ``inflate(path)`` opens.

    The file is memory-mapped for the length of each read, so that it is never locked and its pages
    do not add up in the process. A stream goes to a temporary file, as far as it has been needed.
    """

    def __init__(
        self,
        path: Path,
        offset: int,
        shape: Sequence[int],
        dtype: DTypeLike,
        order: str,
        inflate: Inflate | None = None,
    ) -> None:
        self._stored, self._offset, self._path = np.dtype(dtype), offset, Unchanged(path)
        super().__init__(shape, dtype, strides_of(shape, self._stored.itemsize, order))
        if min(self.shape, default=0) < 0:
            raise FileError(f"{path.name} is damaged: its header gives the shape {self.shape}.")
        end, held = offset + self.nbytes, path.stat().st_size
        if end > held * (MAX_INFLATION if inflate else 1):
            raise cut_off(path, end, held)
        self._inflated = inflate and Once(functools.partial(_Inflated, path, inflate, end))

    def _read(self, box: Box) -> np.ndarray:
        path = self._path()
        if self._inflated:
            end = self._offset + self._stored.itemsize
            end += sum((s.stop - 1) * step for s, step in zip(box, self.strides, strict=True))
            return self._copy(self._inflated().up_to(end), box)
        with path.open("rb") as file:
            return self._copy(file, box)

    def _copy(self, file: IO[bytes], box: Box) -> np.ndarray:
        lengths = [len(range(s.start, s.stop, s.step)) for s in box]
        steps = [s.step * step for s, step in zip(box, self.strides, strict=True)]
        start = self._offset + sum(s.start * n for s, n in zip(box, self.strides, strict=True))
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as pages:
            view = np.ndarray(lengths, self._stored, pages, start, steps)
            try:
                block = np.empty_like(view, self.dtype)
                if not (box and hasattr(mmap, "MADV_DONTNEED")):
                    block[...] = view
                    return block
                slowest = int(np.argmax(np.multiply(steps, np.greater(lengths, 1))))
                count = math.ceil(_WINDOW_BYTES / steps[slowest])
                for first in range(0, lengths[slowest], count):
                    part = (slice(None),) * slowest + (slice(first, first + count),)
                    block[part] = view[part]
                    pages.madvise(mmap.MADV_DONTNEED)
                return block
            finally:
                del view  # A map cannot close while an array points into it.


class _Inflated:
    """A temporary file that grows to hold the first ``size`` bytes of a compressed stream."""

    def __init__(self, path: Path, inflate: Inflate, size: int) -> None:
        self._path, self._inflate, self._size = path, inflate, size
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._held = 0
        self._stream: Any = None
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def up_to(self, end: int) -> IO[bytes]:
        with self._lock:
            try:
                while self._held < end:
                    self._extend()
            except BaseException:
                self._stream = None
                raise
        return self._file

    def _extend(self) -> None:
        with reading(self._path):
            if self._stream is None:
                self._stream = self._inflate(self._path)
                weakref.finalize(self, self._stream.close)
                self._stream.seek(self._held)
            piece = self._stream.read(2**22)
            if not piece:
                raise cut_off(self._path, self._size, self._held)
            if self._held + len(piece) >= self._size:
                with self._stream:
                    self._stream.read(2**22)  # The checksum is tested at the end of the stream.
        try:
            self._file.seek(self._held)
            self._file.write(piece)
            self._file.flush()
        except OSError as error:
            raise FileError(
                f"{self._path.name} cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}"
                ". Store it uncompressed, or set TMPDIR to a folder with more room."
            ) from error
        self._held += len(piece)
