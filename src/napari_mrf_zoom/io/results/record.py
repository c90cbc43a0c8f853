"""What every format keeps of a fit besides its maps, and how that is checked when read.

``cautions`` lists which of the notes are warnings, counted from 0. ``mentions`` says where each
note names a setting, as its first character, its end, the keyword and the value. With that, the
command and the widget can show their own names for the setting. It may be absent.
"""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...map_fields import MapFields
from ...matching.parameters import PARAMETERS
from ...matching.windows import stored_frames, window_in
from ...notes import Caution, mentions_in, with_mentions
from ...physics import Schedule
from ..errors import FileError

#: Version 2 adds B1, the weights, which notes are cautions, the schedule's fields after
#: ``sequence``, and the upper byte of the status.
FORMAT_VERSION = 2
UNITS = {each.name: each.unit for each in PARAMETERS.values() if each.unit}
UNITS |= {PARAMETERS[name].sd_name: unit for name, unit in UNITS.items()}


class Record(NamedTuple):
    """The fields of ``Maps`` that say how they came about."""

    settings: dict[str, Any]
    notes: tuple[str, ...]
    schedule: Schedule
    misfit: float = math.nan


def entries_of(maps: MapFields) -> dict[str, Any]:
    """What every format stores beside the maps and the schedule. None is for what is absent."""
    residual = maps.shared_residual
    return {
        "shape": maps.t1.shape,
        "affine": maps.affine,
        "settings": maps.settings,
        "notes": maps.notes,
        "cautions": [n for n, note in enumerate(maps.notes) if isinstance(note, Caution)],
        "mentions": mentions_in(maps.notes),
        "weights": maps.weights,
        "misfit": None if np.isnan(maps.misfit) else maps.misfit,
        "shared_residual": None if residual is None else np.c_[residual.real, residual.imag],
    }


def version_of(marker: object, path: Path) -> int:
    version = np.asarray(marker).item()
    if not isinstance(version, int | float) or not version >= 1 or version % 1:
        raise ValueError("its format has no valid version")
    if version > FORMAT_VERSION:
        raise FileError(
            f"{path.name} was saved by a newer napari-mrf-zoom, in format {version:g}. "
            f"This one reads formats up to {FORMAT_VERSION}. Upgrade it."
        )
    return int(version)


def checked_record(entries: Mapping[str, Any], version: int, schedule: Schedule) -> Record:
    """``entries`` are those of ``entries_of``, as a file gives them back."""
    settings, notes, misfit = (entries.get(name) for name in ("settings", "notes", "misfit"))
    cautions = entries.get("cautions") if version > 1 else []
    if not isinstance(settings, dict):
        raise ValueError("its settings are missing, or are not a JSON object")
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        raise ValueError("its notes are missing, or are not a list of sentences")
    if not isinstance(cautions, list) or not set(cautions) <= set(range(len(notes))):
        raise ValueError("its cautions are missing, or are not indices of its notes")
    share = math.nan if misfit is None else np.array(misfit, float).item()
    if share < 0 or math.isinf(share):
        raise ValueError("its misfit is negative or infinite")
    marked = set(cautions)
    notes = tuple(Caution(note) if n in marked else note for n, note in enumerate(notes))
    return Record(settings, with_mentions(notes, entries.get("mentions")), schedule, share)


def checked_shape(stored: object) -> tuple[int, ...]:
    sizes = np.ravel(np.array(stored, float))
    if len(sizes) > 3 or not np.isfinite(sizes).all() or (sizes < 0).any() or (sizes % 1).any():
        raise ValueError("its shape is not that of an image")
    return tuple(int(size) for size in sizes)


def assembled(
    arrays: dict[str, np.ndarray], record: Record, entries: Mapping[str, Any]
) -> MapFields:
    """Maps from what a file holds."""
    acquired = record.schedule.frames
    frames = stored_frames(window_in(record.settings, acquired), acquired)
    parts = _floats("shared residual", entries.get("shared_residual"), (frames, 2))
    return MapFields(
        **arrays,  # type: ignore[arg-type]  # they have the names and types of MAP_DTYPES
        **record._asdict(),
        affine=_floats("affine", entries.get("affine"), (4, 4)),
        weights=_floats("weights", entries.get("weights"), (frames,)),
        _shared_residual=() if parts is None else tuple(complex(*each) for each in parts),
    )


def _floats(name: str, stored: object, shape: tuple[int, ...]) -> NDArray[np.float64] | None:
    if stored is None:
        return None
    values = np.array(stored, float)
    if values.size != np.prod(shape) or not np.isfinite(values).all():
        raise ValueError(f"its {name} is not {' × '.join(map(str, shape))} finite numbers")
    return values.reshape(shape)


def to_json(content: object, indent: int | None = None) -> str:
    """JSON, for content that may hold NumPy's arrays and numbers, and paths."""

    def plain(value: object) -> object:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.dumps(content, default=plain, indent=indent)
