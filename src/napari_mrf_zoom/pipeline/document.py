"""A protocol as JSON: in a file of its own, and in the settings of the maps that it gave."""

import dataclasses
import difflib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..fitting.arguments import keywords_in
from ..io.atomic import replacing
from ..io.errors import FileError, PathLike, absolute, existing
from ..io.pulseq.timing import HeartbeatNote
from ..maps import Maps
from ..matching.windows import window_in
from ..notes import Caution, advice, cautions, mentions_in, message_of, with_mentions
from ..physics import Schedule
from ..search import Range
from .patterns import is_pattern, split_variable
from .settings import FILE_SETTINGS, Settings, SettingsT
from .values import AUTOMATIC, NONE, UNSAVED, WORDS, Array, as_word, is_file, same

FORMAT, VERSION = "mrf-zoom protocol", 1
#: Settings that differ from scan to scan, whose arrays a protocol's file does not hold.
SPATIAL = {"mask": "mask", "b1": "B1 map", "df": "df map"}

_LARGEST_FILE = 64 * 2**20  # bytes
_LARGEST_NUMBER = 1e30

Json = dict[str, Any]


def save(protocol: Settings, path: PathLike) -> None:
    target = absolute(path)
    if target.suffix.lower() != ".json":
        raise FileError(f"A protocol cannot be saved as {target.name}. Name a .json file.")
    for name, what in SPATIAL.items():
        if isinstance(getattr(protocol, name), np.ndarray):
            raise ValueError(
                f"The {what} is in no file, and a protocol holds nothing of one scan. Save the "
                f"{what}, and give its file or a pattern."
            )
    content = _laid_out(to_json(protocol, target.parent))
    with replacing(target) as draft:
        draft.write_text(f"{content}\n", "utf-8", "backslashreplace")


def load(path: PathLike, kind: type[SettingsT]) -> SettingsT:
    file = existing(path)
    if io.is_saved_maps(file):
        return of_maps(io.load_maps(file), kind)
    content = _parsed(file)
    try:
        return from_json(content, kind, file.parent)
    except ValueError as error:
        raise FileError(f"{file.name}: " + message_of(error)) from None


def is_protocol(path: Path) -> bool:
    """Whether a file says that it is a protocol, be it a faulty one."""
    if path.suffix.lower() != ".json" or not path.is_file() or path.stat().st_size > _LARGEST_FILE:
        return False
    return FORMAT.encode() in path.read_bytes().replace(b"\0", b"")  # in UTF-16 too


def to_json(protocol: Settings, folder: Path | None = None) -> Json:
    """Files within ``folder`` are named from there, so that they can move with the protocol."""
    content: Json = {"format": FORMAT, "version": VERSION}
    for name, value in vars(protocol).items():
        content[name] = _from_folder(value, folder) if _names_a_file(name, value) else plain(value)
    # Routine notes would be false once the schedule is edited, which the file states in full.
    content["schedule_notes"] = [
        *cautions(notes := protocol.schedule_notes),
        *heartbeat_caution(notes),
    ]
    if any(mentions := mentions_in(content["schedule_notes"])):
        content["mentions"] = plain(mentions)
    return content


def heartbeat_caution(schedule_notes: Iterable[str]) -> list[str]:
    """The warning for other scans, if a schedule was read with one scan's heartbeat."""
    if not any(isinstance(note, HeartbeatNote) for note in schedule_notes):
        return []
    return [
        Caution(
            "The schedule has the heartbeat of one scan, and T1 depends on it. "
            + advice(
                "Fit any other scan with the Pulseq file as {schedule}, and its own heartbeat as "
                "{rr_ms}."
            )
        )
    ]


def from_json(content: object, kind: type[SettingsT], folder: Path | None = None) -> SettingsT:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(
            f'This is no protocol: it lacks "format": "{FORMAT}". Give a file that was saved as '
            "a protocol, or saved maps."
        )
    version = content.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ValueError(f'"version" is {version!r:.20}. Give the number {VERSION}.')
    if version > VERSION:
        raise ValueError(
            f"This protocol has version {version}, from a newer napari-mrf-zoom. This one reads "
            f"version {VERSION}. Upgrade it."
        )
    fields = [field.name for field in dataclasses.fields(kind)]
    settings = {key: value for key, value in content.items() if key not in ("format", "version")}
    mentions = settings.pop("mentions", None)
    for key, value in settings.items():
        if key not in fields:
            close = difflib.get_close_matches(key.lower()[:40], fields, 1)
            remedy = f'Is "{close[0]}" meant?' if close else f"The keys are {', '.join(fields)}."
            raise ValueError(f'"{key[:40]}" is no key of a protocol. {remedy}')
        if key in FILE_SETTINGS and isinstance(value, str):
            value = as_word(value, folder or Path())
        if _names_a_file(key, value):
            settings[key] = str((folder or Path()) / os.path.expanduser(value)) if value else value
        else:
            settings[key] = _revived(key, value)
    protocol = kind(**settings)
    notes = with_mentions(protocol.schedule_notes, mentions)
    return dataclasses.replace(protocol, schedule_notes=notes)


def record(protocol: Settings) -> Json:
    """What maps keep in their settings. They hold the schedule already, and no input's array."""
    large = [
        n for n in (*SPATIAL, "basis", "window") if isinstance(getattr(protocol, n), np.ndarray)
    ]
    changes: Json = dict.fromkeys(large, UNSAVED) | {"schedule": None, "schedule_options": {}}
    content = to_json(dataclasses.replace(protocol, **changes))
    return {key: v for key, v in content.items() if key not in ("schedule", "schedule_options")}


def of_maps(maps: Maps, kind: type[SettingsT]) -> SettingsT:
    """The protocol that gave these maps, as far as they tell."""
    content = maps.settings.get("protocol") or _from_fit_settings(maps)
    protocol = dataclasses.replace(from_json(content, kind), schedule=maps.schedule)
    if protocol.window is None or same(protocol.window, UNSAVED):
        return dataclasses.replace(protocol, window=window_in(maps.settings, maps.schedule.frames))
    return protocol


def _from_fit_settings(maps: Maps) -> Json:
    """For maps that ``fit`` itself returned, and those of format 1, which name no files."""
    settings = maps.settings
    recorded = keywords_in(settings, but=("mask", "basis", "weights", "window"))
    content = {name: value for name, value in recorded.items() if value is not None}
    content = {name: UNSAVED if value == "map" else value for name, value in content.items()}
    content |= {name: UNSAVED for name in ("mask", "basis") if settings.get(name)}
    if maps.weights is not None:
        content["weights"] = AUTOMATIC if settings.get("weights") == AUTOMATIC else maps.weights
    return {"format": FORMAT, "version": VERSION, "b1": NONE} | content | settings.get("paper", {})


def _names_a_file(name: str, value: object) -> bool:
    return name in FILE_SETTINGS and is_file(value) and not is_pattern(value)


def _from_folder(text: str, folder: Path | None) -> str:
    file, variable = split_variable(text)
    path = absolute(file)
    if folder and path.is_relative_to(folder) and path.name.strip().lower() not in WORDS:
        path = path.relative_to(folder)
    return path.as_posix() + (f":{variable}" if variable else "")


def plain(value: object) -> Any:
    """A value as JSON holds it."""
    match value:
        case Schedule():
            return io.schedule_to_json(value)
        case Range():
            return dataclasses.asdict(value)
        case np.ndarray() if value.dtype.kind == "c":
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        case np.ndarray() | np.generic():
            return value.tolist()
        case Mapping():
            return {key: plain(each) for key, each in value.items()}
        case list() | tuple():
            return [plain(each) for each in value]
    return value


def _revived(key: str, value: object) -> object:
    """The reverse of ``plain``, where the setting's own check does not do it."""
    match key, value:
        case "schedule", dict():
            return io.schedule_from_json(value)
        case "schedule_notes", list():
            return [Caution(note) if isinstance(note, str) else note for note in value]
        case "basis", {"real": real, "imag": imaginary, **rest} if not rest:
            return _complex(real, imaginary)
        case "mask", list():
            raise ValueError('"mask" is a list. Give a file, a pattern, "auto" or "none".')
        case "b1" | "df", list():
            return tuple(value)  # a range, for a file holds no maps
    return value


def _complex(real: object, imaginary: object) -> Array:
    try:
        parts = np.array([real, imaginary], float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError('The basis needs "real" and "imag" numbers of one shape.') from None
    return np.asarray(parts[0] + 1j * parts[1])


def _parsed(file: Path) -> object:
    refusal = f"{file.name} is neither a protocol, which is a JSON file, nor saved maps."
    if file.is_dir() or file.stat().st_size > _LARGEST_FILE:
        raise FileError(f"{refusal} Check its name.")
    try:
        return json.loads(
            file.read_bytes(),
            object_pairs_hook=_without_repeats,
            parse_float=_number,
            parse_constant=_number,
            parse_int=lambda word: int(_number(word)),
        )
    except json.JSONDecodeError as error:
        raise FileError(
            f"{file.name} is not valid JSON, at line {error.lineno}, column {error.colno}: "
            f"{error.msg}. Correct it there."
        ) from None
    except UnicodeDecodeError:
        raise FileError(f"{refusal} If it is a protocol, save it as UTF-8.") from None
    except RecursionError:
        raise FileError(f"{refusal} Its brackets nest too deeply.") from None
    except ValueError as error:
        raise FileError(f"{file.name}: {error}") from None


def _number(word: str) -> float:
    if abs(value := float(word)) > _LARGEST_NUMBER:
        raise ValueError(f"The number {word[:20]} is too large for any setting. Correct it.")
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    content: Json = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f'"{key[:40]}" is given twice. Delete one.')
        content[key] = value
    return content


def _laid_out(content: Json) -> str:
    """A line for each setting, each field of the schedule and each note."""

    def line(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    lines = []
    for key, value in content.items():
        text = line(value)
        if key == "schedule" and value:
            rows = (f"    {line(name)}: {line(each)}" for name, each in value.items())
            text = "{\n" + ",\n".join(rows) + "\n  }"
        elif key == "schedule_notes" and value:
            text = "[\n" + ",\n".join(f"    {line(note)}" for note in value) + "\n  ]"
        lines.append(f"  {line(key)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}"
