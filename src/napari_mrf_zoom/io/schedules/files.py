"""The reader for each kind of file."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...physics import Schedule
from .. import pulseq
from ..errors import FileError, PathLike, existing
from ..formats import format_of, read_variables
from ..formats.variable import arrays_in
from . import structured, text
from .column import Column

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SCHEDULE_SUFFIXES = (*TEXT_SUFFIXES, ".json", ".mat", ".npy", ".npz", ".seq")


def columns_in(path: Path, expected: int | None = None) -> list[Column]:
    """``expected`` is the number of columns that the user has named, if any."""
    if path.is_dir() or format_of(path):
        return structured.from_variables(path, read_variables(path))
    if path.suffix.lower() == ".json":
        return structured.from_json(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise FileError(f"{path.name} is of a type that is not read. Export the schedule as CSV.")
    return text.read(path, expected)


def is_pulseq(path: Path) -> bool:
    return path.suffix.lower() == ".seq"


def read_sequence(path: Path, options: Mapping[str, object]) -> tuple[Schedule, tuple[str, ...]]:
    """A Pulseq file takes seconds to read, and is read anew for each change of a setting."""
    status = path.stat()
    key = json.dumps(options, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    return _read_sequence(path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size), key)


@functools.lru_cache(maxsize=4)
def _read_sequence(
    path: Path, version: tuple[int, ...], options: str
) -> tuple[Schedule, tuple[str, ...]]:
    schedule, notes = pulseq.read_pulseq(path, **json.loads(options))
    return schedule, tuple(notes)


def read_samples(path: PathLike) -> np.ndarray:
    """The samples of an RF pulse, from a file that holds one vector, or one called rf_shape."""
    file = existing(path)
    if format_of(file):
        arrays = arrays_in(read_variables(file))
        series = [v.data for name, v in arrays.items() if name == "rf_shape" or len(arrays) == 1]
    else:
        columns = [column for column in columns_in(file, 1) if column.size > 1]
        named = [column for column in columns if column.quantity == "rf_shape"]
        series = [column.values for column in named or columns]
    if len(series) != 1 or max(series[0].shape) != series[0].size:
        raise FileError(
            f"{file.name} must hold the pulse's samples as one series of numbers, real or complex, "
            "or have one called rf_shape."
        )
    return np.ravel(series[0][...])
