"""A short text that tells whether two fits had the same files and settings."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import document
from .patterns import split_variable
from .scan import Scan, input_files
from .settings import Settings

_PIECE = 2**16  # bytes
_PIECES = 64  # A larger file than these cover is sampled.


def digest(protocol: Settings, scan: Scan) -> str:
    """It follows what the files hold and not where they are, so a study may be moved."""
    files = input_files(protocol, scan)
    variables = {name: split_variable(getattr(protocol, name))[1] for name in files}
    schedule = scan.schedule
    if schedule is not None and protocol.diffusion is None:
        # It has no effect then, and maps from releases that did not read it stay up to date.
        schedule = dataclasses.replace(schedule, spoiler_per_mm=None)
    used = dataclasses.replace(
        protocol, schedule=schedule, schedule_options={}, schedule_notes=(), check=True
    )
    defaults = document.to_json(Settings())
    found = hashlib.sha256()
    for name in sorted(vars(used)):
        if isinstance(value := getattr(used, name), np.ndarray):
            found.update(name.encode() + value.tobytes())
        elif (plain := document.plain(value)) != defaults[name]:
            found.update(json.dumps([name, variables.get(name, plain)]).encode())
    for path in (*map(Path, scan.sources), *files.values()):
        for piece in _pieces(path):
            found.update(piece)
    return found.hexdigest()[:16]


def _pieces(path: Path) -> Iterator[bytes]:
    """A file's size and evenly spaced parts of it, or the starts of some of a folder's files."""
    if path.is_dir():
        files = sorted(each for each in path.rglob("[!.]*") if each.is_file())
        for each in files[:: 1 + len(files) // _PIECES]:
            with each.open("rb") as file:
                yield file.read(_PIECE)
    elif path.is_file():
        size = path.stat().st_size
        yield str(size).encode()
        with path.open("rb") as file:
            for start in range(0, size, max(_PIECE, size // _PIECES)):
                file.seek(start)
                yield file.read(_PIECE)
