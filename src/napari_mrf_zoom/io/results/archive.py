"""Maps in one ``.npz`` or ``.mat`` file, each under its name."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ...map_fields import MAP_DTYPES, MapFields
from ..atomic import replacing
from ..errors import FileError, reading
from ..formats import MARKER, Variables, read_variables
from ..formats.variable import fits
from ..schedules.forms import ALWAYS_WRITTEN, FIELDS, schedule_arrays, schedule_from_arrays
from .record import (
    FORMAT_VERSION,
    UNITS,
    Record,
    assembled,
    checked_record,
    checked_shape,
    entries_of,
    to_json,
    version_of,
)

SUFFIXES = (".npz", ".mat")
_SINCE_VERSION_2 = ("b1", "b1_sd")
#: The entries that are stored as JSON, and those that are arrays but may be absent.
_TEXTS = ("settings", "notes", "cautions", "mentions")
_OPTIONAL = ("affine", "weights", "misfit", "shared_residual")
_MOST_VALUES = 10**6  # of any variable that is no map


def save(maps: MapFields, path: Path) -> None:
    arrays: dict[str, Any] = {MARKER: FORMAT_VERSION, "units": to_json(UNITS)}
    arrays |= schedule_arrays(maps.schedule)
    arrays |= {name: getattr(maps, name) for name in (*MAP_DTYPES, "misfit")}
    for name, value in entries_of(maps).items():
        if value is not None:
            arrays[name] = to_json(value) if name in _TEXTS else value
    with replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        else:
            scipy.io.savemat(file, arrays, oned_as="column")


def load(path: Path) -> MapFields:
    variables = read_variables(path)
    with reading(path):
        version, entries, record = _read_record(path, variables)
        shape = checked_shape(_value(variables, "shape"))
        arrays = {
            name: _map(variables, name, shape)
            for name in MAP_DTYPES
            if version > 1 or name not in _SINCE_VERSION_2
        }
        return assembled(arrays, record, entries)


def load_record(path: Path) -> Record:
    variables = read_variables(path)
    with reading(path):
        return _read_record(path, variables)[2]


def _read_record(path: Path, variables: Variables) -> tuple[int, dict[str, Any], Record]:
    if MARKER not in variables:
        raise FileError(f"{path.name} holds no maps saved by napari-mrf-zoom. Fit it first.")
    version = version_of(_value(variables, MARKER), path)
    entries = {name: _value(variables, name) for name in _OPTIONAL if name in variables}
    entries |= {n: json.loads(str(_value(variables, n))) for n in _TEXTS if n in variables}
    fields = {n: _value(variables, n) for n in FIELDS if n in variables or n in ALWAYS_WRITTEN}
    return version, entries, checked_record(entries, version, schedule_from_arrays(fields))


def _value(variables: Variables, name: str, most: int = _MOST_VALUES) -> np.ndarray | str:
    if name not in variables:
        raise ValueError(f"'{name}' is missing")
    data = variables[name].data
    if not isinstance(data, str) and data.size > most:
        raise ValueError(f"'{name}' has shape {data.shape}, which is too large")
    return data if isinstance(data, str) else np.array(data[...])


def _map(variables: Variables, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """MATLAB adds axes of length 1, and drops them, but a map that was transposed is refused."""
    values = np.asarray(_value(variables, name, math.prod(shape)))
    if not fits(values.shape, shape):
        raise ValueError(f"'{name}' has shape {values.shape}, and the maps {shape}")
    if np.iscomplexobj(values) and name != "m0":
        raise ValueError(f"'{name}' is complex")
    with np.errstate(invalid="raise"):
        return values.astype(MAP_DTYPES[name], order="C").reshape(shape)


def is_saved(path: Path) -> bool:
    """From the list of the file's contents alone. No large array is read."""
    with reading(path):
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                return f"{MARKER}.npy" in archive.namelist()
        return MARKER in read_variables(path)
