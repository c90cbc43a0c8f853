"""What is said about an image outside its array: in a JSON sidecar, or in variables beside it.

In a BIDS data set, sidecars are inherited from the folders above. A faulty sidecar is refused if it
mentions a unit, and otherwise gives a caution. A ``ScaleFactor`` or ``RescaleSlope`` in a sidecar
is assumed to have been applied already, with a caution.
"""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np

from ..notes import Caution
from .errors import FileError
from .folders import files_in
from .formats import Variable, Variables, split_name
from .formats.variable import BOTH, IMAGINARY, MAGNITUDE, PHASE, REAL, Metadata, images_in, key_of
from .text import decoded

_MAX_BYTES = 2**22
_DEEPEST_IN_BIDS = 4  # the data set, the subject, the session and the type of data
#: Keys of a scaling that may or may not have been applied, each with the value that does nothing.
_SCALING = dict.fromkeys(("RescaleSlope", "ScaleFactor", "ScalingFactor"), 1)
_SCALING |= dict.fromkeys(("RescaleIntercept", "AddOffset"), 0)
#: DICOM's Image Type names the part by a letter, and dcm2niix adds the word.
_PARTS = (
    {"MAGNITUDE": MAGNITUDE, "PHASE": PHASE, "REAL": REAL, "IMAGINARY": IMAGINARY},
    {"M": MAGNITUDE, "P": PHASE, "R": REAL, "I": IMAGINARY},
)


def described(path: Path, variables: Variables, name: str) -> Variable:
    """A file's array, with the unit and the part that are stated for it anywhere.

    Its attributes override variables such as ``b1_units``, and those override the sidecar.
    A statement about a whole file or group is used only if the array is the only image in it.
    """
    variable = variables[name]
    group = name.rpartition("/")[0]
    images = [other for other in images_in(variables) if other != name]
    is_alone = all(other.rpartition("/")[0] != group for other in images)
    notes = list(variable.notes)
    metadata = (
        {} if images and not variable.first_file else sidecar_of(variable.first_file or path, notes)
    )
    notes.extend(
        Caution(
            f"The sidecar of {path.name} states a {word} of {metadata[key_of(word)]}, which is "
            "taken to have been applied to the image. If it has not, apply it."
        )
        for word, neutral in _SCALING.items()
        if isinstance(value := metadata.get(key_of(word)), int | float) and value != neutral
    )
    for other, beside in variables.items():
        key, own = key_of(other), key_of(name)
        if other.rpartition("/")[0] != group or beside.long_axes:
            continue
        if is_alone or "nominal" in key or (own and key.startswith(own)):
            is_unit = key in (f"{own}unit", f"{own}units")
            metadata["units" if is_unit else key] = _value(beside)
    metadata |= variable.metadata
    return dataclasses.replace(
        variable,
        unit=variable.unit or _unit(metadata),
        part=variable.part or part_in(metadata),
        metadata=metadata,
        notes=tuple(notes),
    )


def _value(variable: Variable) -> object:
    if isinstance(variable.data, str):
        return variable.data
    return np.asarray(variable.data).item() if variable.is_numeric and variable.data.size else None


def _unit(metadata: Metadata) -> str:
    stated = metadata.get("units", metadata.get("unit"))
    if isinstance(stated, list) and len(stated) == 1:
        stated = stated[0]
    return stated if isinstance(stated, str) else ""


def part_in(metadata: Metadata) -> str:
    """The part of a complex image that a sidecar says its image is, if any."""
    stated = [metadata.get(key) for key in ("imagetype", "compleximagecomponent")]
    words = set(re.split(r"[^A-Z_ ]+", str(stated).upper()))
    words = {word.strip() for word in words}
    for names in _PARTS:
        parts = {part for word, part in names.items() if word in words}
        if parts:
            return parts.pop() if len(parts) == 1 else BOTH if parts == {MAGNITUDE, PHASE} else ""
    return ""


def numbers_in(metadata: Metadata, keys: str) -> list[float]:
    """The different positive numbers under the first key that matches the pattern ``keys``."""
    for key, value in metadata.items():
        if not re.fullmatch(keys, key):
            continue
        try:
            numbers = np.unique(np.array(value, float))
        except (TypeError, ValueError, OverflowError):
            continue
        if usable := numbers[(numbers > 0) & np.isfinite(numbers)].tolist():
            return usable
    return []


def sidecar_of(path: Path, notes: list[str], *, inherit: bool = True) -> Metadata:
    """A file's sidecar. It overrides those that the file inherits in a BIDS data set."""
    metadata: Metadata = {}
    for file in dict.fromkeys([*(_inherited(path) if inherit else ()), _own_sidecar(path)]):
        metadata |= _read_sidecar(file, notes)
    return metadata


def sidecar_if_sound(path: Path, *, inherit: bool = True) -> Metadata:
    """``sidecar_of``, for uses that do not change the values. A faulty sidecar counts as empty."""
    try:
        return sidecar_of(path, [], inherit=inherit)
    except FileError:
        return {}


def _own_sidecar(path: Path) -> Path:
    stem = split_name(path)[0]
    names = (path.with_name(stem + ending) for ending in (".json", ".JSON"))
    return next((name for name in names if name.is_file()), path.with_name(f"{stem}.json"))


def _inherited(path: Path) -> list[Path]:
    """The sidecars that BIDS applies to a file: same suffix, and only entities that it has too."""
    *entities, suffix = split_name(path)[0].split("_")
    if not entities or not entities[0].startswith("sub-"):
        return []
    folders = path.parents[:_DEEPEST_IN_BIDS]
    roots = [n for n, each in enumerate(folders) if (each / "dataset_description.json").is_file()]
    found = []
    for folder in reversed(folders[: roots[0] + 1] if roots else ()):
        for file in sorted(files_in(folder), key=lambda file: len(file.name)):
            *some, its_suffix = file.stem.split("_")
            if file.suffix == ".json" and its_suffix == suffix and set(some) <= set(entities):
                found.append(file)
    return found


def _read_sidecar(file: Path, notes: list[str]) -> Metadata:
    """A JSON object with its keys as ``key_of`` gives them. Nothing, if there is no such file.

    A faulty one is refused if it seems to state a unit or a part, which would be lost.
    """
    if not file.is_file() or file.stat().st_size > _MAX_BYTES:
        return {}
    try:
        text = decoded(file.read_bytes())
    except OSError as error:
        raise FileError(
            f"The sidecar {file.name} cannot be read: {error.strerror}. It may state a unit. "
            "Make it readable, or remove it."
        ) from None
    try:
        content = json.loads(text, object_pairs_hook=_without_contradictions, strict=False)
    except (ValueError, RecursionError) as error:
        if not re.search("unit|imagetype|flipangle", text, re.IGNORECASE):
            cause = f"The sidecar {file.name} is empty, cut off or no JSON"
            notes.append(Caution(f"{cause}, so a unit that it should state is unknown."))
            return {}
        raise FileError(
            f"The sidecar {file.name} is not valid JSON: {error}. Correct it, as it describes the "
            "image's values."
        ) from None
    if isinstance(content, list) and len(content) == 1:
        content = content[0]
    return content if isinstance(content, dict) else {}


def _without_contradictions(pairs: list[tuple[str, object]]) -> Metadata:
    merged = {key_of(key): value for key, value in pairs}
    for key, value in pairs:
        if key_of(key) in ("units", "unit", "flipangle") and merged[key_of(key)] != value:
            raise ValueError(f"'{key}' is given twice")
    return merged
