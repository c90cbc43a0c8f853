"""What lies in a folder."""

import os
import re
from pathlib import Path


def files_in(folder: Path) -> list[Path]:
    """A folder's files and folders in natural order, or none if it cannot be listed.

    Hidden ones are left out. Among them are the ``._scan.nii`` in which macOS keeps a file's
    attributes on other disks.
    """
    try:
        names = os.listdir(folder)
    except OSError:
        return []
    return [folder / name for name in sorted(names, key=_natural) if not name.startswith(".")]


def can_be_listed(folder: Path) -> bool:
    try:
        with os.scandir(folder):
            return True
    except OSError:
        return False


def _natural(name: str) -> list[str | int]:
    """Sorts ``frame2`` before ``frame10``."""
    return [int(piece) if n % 2 else piece for n, piece in enumerate(re.split("([0-9]+)", name))]
