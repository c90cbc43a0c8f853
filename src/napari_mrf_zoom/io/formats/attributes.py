"""The attributes of HDF5 and Zarr arrays: names of axes, units, and packing as CF defines it.

A packed value is the stored one × ``scale_factor`` + ``add_offset``, and either may have a number
for each frame. DICOM's and NIfTI's names for a slope and an intercept work too. ``_Unsigned`` is
honoured. ``_FillValue``, ``missing_value`` and values outside ``valid_range`` become NaN. An
attribute that is only called ``scale``, ``gain`` or ``offset`` gives a caution, and is not applied.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...notes import Caution
from ..errors import FileError
from ..lazy import Computed, LazyArray, Rescaled
from .variable import Metadata, Variable, Variables, as_text, key_of, roles_from_names

#: The names of a slope and an intercept, in the CF conventions, DICOM, NIfTI and plain words.
_SLOPES = ("scalefactor", "rescaleslope", "sclslope", "slope")
_INTERCEPTS = ("addoffset", "rescaleintercept", "sclinter", "intercept")
_UNCLEAR = ("scale", "scaling", "gain", "offset")


def metadata_in(attributes: Mapping[str, object]) -> Metadata:
    """Attributes as texts, numbers and lists. Those of a type that cannot be read are left out."""
    found: Metadata = {}
    for key in attributes:
        try:
            value = np.asarray(attributes[key])
        except (OSError, TypeError, ValueError):
            continue
        if value.dtype.kind in "biufc":
            found[key] = value
        elif value.size and all(isinstance(each, str | bytes) for each in value.flat):
            texts = [as_text(each) for each in value.flat]
            found[key] = texts[0] if value.size == 1 else texts
    return found


def attribute_variables(attributes: Mapping[str, object], prefix: str) -> Variables:
    """Attributes that hold numbers or a text, as variables: they may belong to a schedule."""
    stated = metadata_in(attributes).items()
    return {prefix + key: Variable(value) for key, value in stated if not isinstance(value, list)}


def with_attributes(
    data: LazyArray, attributes: Mapping[str, object], names: Sequence[str], where: str
) -> Variable:
    """An array with its attributes applied. ``names`` are the format's own for its axes."""
    metadata = {key_of(key): value for key, value in metadata_in(attributes).items()}
    keys = ("axes", "dims", "dimensions", "arraydimensions")
    roles = roles_from_names(
        np.asarray(next((metadata[k] for k in keys if k in metadata), names)), data.ndim
    )
    unit = metadata.get("units", metadata.get("unit"))
    notes = tuple(
        Caution(
            f"{where} has an attribute '{key}' of {value.item():g}, which is not applied. If the "
            "values are packed, call it scale_factor or add_offset."
        )
        for key in _UNCLEAR
        if isinstance(value := metadata.get(key), np.ndarray) and value.size == 1
        if value.item() != (key != "offset")
    )
    data = _unpacked(data, metadata, where)
    return Variable(
        data, roles, unit if isinstance(unit, str) else "", notes=notes, metadata=metadata
    )


def _unpacked(data: LazyArray, metadata: Metadata, where: str) -> LazyArray:
    """value = stored × scale_factor + add_offset, and NaN for a stored value marked missing."""
    stored = data.dtype
    if str(metadata.get("unsigned")).lower() == "true" and stored.kind == "i":
        data = Computed(np.asarray, f"u{stored.itemsize}", data)

    def marks(*keys: str) -> list[float]:
        values = [value for key in keys if isinstance(value := metadata.get(key), np.ndarray)]
        numbers = [n for value in values for n in np.real(value).ravel().tolist() if n == n]
        wraps = 256**stored.itemsize if data.dtype != stored else 0
        return [n + wraps if n < 0 else n for n in numbers]

    missing = marks("fillvalue", "missingvalue")
    lows, highs = marks("validmin", "validrange")[:1], marks("validrange", "validmax")[-1:]
    if (missing or lows or highs) and data.dtype.kind in "iuf":
        low, high = min(lows, default=-math.inf), max(highs, default=math.inf)
        blank = functools.partial(_blanked, missing, low, high)
        data = Computed(blank, np.result_type(data.dtype, np.float32), data)
    slope, intercept = (
        _factor(data, metadata, keys, default, where)
        for keys, default in ((_SLOPES, 1), (_INTERCEPTS, 0))
    )
    return data if (slope == 1).all() and not intercept.any() else Rescaled(data, slope, intercept)


def _factor(
    data: LazyArray, metadata: Metadata, keys: Sequence[str], default: float, where: str
) -> np.ndarray:
    """A slope or intercept: one number, or a vector along the only axis of that length."""
    key = next((key for key in keys if key in metadata), "")
    try:
        values = np.ravel(np.asarray(metadata.get(key, default)).astype(float, casting="unsafe"))
    except ValueError:
        values = np.array([np.nan])
    is_usable = np.isfinite(values).all() and (values.all() or not default)
    if not is_usable or not (values.size == 1 or data.shape.count(values.size) == 1):
        raise FileError(
            f"{where} has {'a slope' if default else 'an intercept'} that cannot be applied. Its "
            "scale_factor and add_offset must be finite numbers: one, or one for each frame."
        )
    return values.reshape([n if n == values.size else 1 for n in data.shape])


def _blanked(missing: list[float], low: float, high: float, stored: np.ndarray) -> np.ndarray:
    is_missing = (stored < low) | (stored > high)
    with np.errstate(over="ignore"):
        for mark in missing:
            is_missing |= stored == mark
    return np.where(is_missing, np.nan, stored)
