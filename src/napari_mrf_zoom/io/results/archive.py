"""Maps in one ``.npz`` or ``.mat`` file, each under its name."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...map_fields import MAP_DTYPES, MapFields
from ...notes import mentions_in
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
    caution_indices,
    checked_record,
    checked_shape,
    residual_parts,
    to_json,
    version_of,
)

SUFFIXES = (".npz", ".mat")
_SINCE_VERSION_2 = ("b1", "b1_sd")
_MOST_VALUES = 10**6  # of any variable that is no map


def save(maps: MapFields, path: Path) -> None:
    arrays: dict[str, Any] = {MARKER: FORMAT_VERSION, "shape": maps.t1.shape}
    arrays |= {name: getattr(maps, name) for name in MAP_DTYPES} | schedule_arrays(maps.schedule)
    texts: dict[str, object] = {"settings": maps.settings, "notes": maps.notes, "units": UNITS}
    texts |= {"cautions": caution_indices(maps.notes), "mentions": mentions_in(maps.notes)}
    arrays |= {name: to_json(content) for name, content in texts.items()}
    optional = {"affine": maps.affine, "weights": maps.weights}
    optional |= {"misfit": np.array(maps.misfit), "shared_residual": residual_parts(maps)}
    arrays |= {name: values for name, values in optional.items() if values is not None}
    with replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        else:
            import scipy.io

            scipy.io.savemat(file, arrays, oned_as="column")


def load(path: Path) -> MapFields:
    variables = _variables(path)
    with reading(path):
        version = version_of(_value(variables, MARKER), path)
        shape = checked_shape(_value(variables, "shape"))
        arrays = {
            name: _map(variables, name, shape)
            for name in MAP_DTYPES
            if version > 1 or name not in _SINCE_VERSION_2
        }
        optional = (_optional(variables, n) for n in ("affine", "weights", "shared_residual"))
        return assembled(arrays, _record(variables, version), *optional)


def load_record(path: Path) -> Record:
    variables = _variables(path)
    with reading(path):
        return _record(variables, version_of(_value(variables, MARKER), path))


def _variables(path: Path) -> Variables:
    variables = read_variables(path)
    if MARKER not in variables:
        raise FileError(f"{path.name} holds no maps saved by napari-mrf-zoom. Fit it first.")
    return variables


def _record(variables: Variables, version: int) -> Record:
    fields = {n: _value(variables, n) for n in FIELDS if n in variables or n in ALWAYS_WRITTEN}
    settings, notes = (json.loads(str(_value(variables, name))) for name in ("settings", "notes"))
    cautions = json.loads(str(_value(variables, "cautions"))) if version > 1 else []
    mentions = json.loads(str(_value(variables, "mentions"))) if "mentions" in variables else None
    schedule, misfit = schedule_from_arrays(fields), _optional(variables, "misfit")
    return checked_record(settings, notes, cautions, mentions, schedule, misfit)


def _optional(variables: Variables, name: str) -> np.ndarray | str | None:
    return _value(variables, name) if name in variables else None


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
