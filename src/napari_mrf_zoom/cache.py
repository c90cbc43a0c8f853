"""Files that only save time: compiled kernels and tables of signals.

They may be deleted or damaged at any time, and may be impossible to write. None of that may end a
fit, so nothing here raises an error.
"""

import contextlib
import os
import time
import uuid
import zlib
from pathlib import Path

_ABANDONED_S = 3600  # the age at which an unfinished file is taken for a killed process's


def folder() -> Path:
    """Where tables are kept: ``MRF_ZOOM_CACHE``, or else the user's cache folder."""
    return Path(os.environ.get("MRF_ZOOM_CACHE") or user_folder())


def user_folder() -> Path:
    from platformdirs import user_cache_dir

    return Path(user_cache_dir("napari-mrf-zoom"))


def write(path: Path, content: bytes) -> bool:
    """Write a whole file or none, with the user's usual permissions. Returns whether it worked."""
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    except OSError:
        remove(draft)
        return False
    with contextlib.suppress(OSError):
        for other in path.parent.glob("*.part"):
            if other.stat().st_mtime < time.time() - _ABANDONED_S:
                remove(other)
    return True


def read(path: Path) -> bytes | None:
    """What ``write`` was given, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[4:] if stored[:4] == _checksum(path, stored[4:]) else None


def remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that a file which was renamed does not pass for another."""
    return zlib.crc32(content, zlib.crc32(path.name.encode())).to_bytes(4)
