"""Schedules in files of named values: JSON, and the formats of arrays."""

import dataclasses
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ...physics.schedule import MAX_PULSES
from ..errors import FileError, blaming, place_in, reading
from ..formats import MARKER, Variable, Variables
from .cells import number_in, read_text
from .column import Column
from .forms import schedule_arrays, schedule_from_json
from .names import (
    FLAGS,
    OPTIONAL,
    PER_PULSE,
    Meaning,
    is_multiplier,
    meaning_of,
    numbered_meaning,
    unit_named,
    units_for,
    units_stated_in,
)
from .trains import MOST_TRAINS

#: What a protocol's file calls its format.
PROTOCOL = "mrf-zoom protocol"

_MOST_VALUES = 2 * MAX_PULSES
_MOST_KEYS = 5000


def from_variables(path: Path, variables: Variables) -> list[Column]:
    """The vectors, numbers and texts of a file. Images are passed over, and are not read."""
    texts = {name: v.data for name, v in variables.items() if isinstance(v.data, str)}
    has_images = any(len(variable.long_axes) > 2 for variable in variables.values())
    units = _units_in(texts, has_images)
    with reading(path):
        found = [
            column
            for name, variable in variables.items()
            if not _is_unit(name)
            for column in _columns(path, name, variable, is_alone=len(variables) == 1)
        ]
        found += _trains(path, variables, found)
    return [dataclasses.replace(column, file_units=units) for column in found]


def _meaning(name: str, variable: Variable) -> Meaning | None:
    meaning = meaning_of(re.sub("(?i)/values?$", "", name).rpartition("/")[2])
    if meaning and variable.unit and not meaning.unit and units_for(meaning.field):
        return dataclasses.replace(meaning, unit=unit_named(variable.unit) or variable.unit)
    return meaning


def _columns(path: Path, name: str, variable: Variable, is_alone: bool) -> list[Column]:
    meaning = _meaning(name, variable)
    field = meaning.field if meaning else ""
    if isinstance(variable.data, str):
        return _from_words(Column(path, name, meaning), variable.data)
    if not variable.is_numeric and meaning:
        raise FileError(
            f"'{name}' in {path.name} holds pickled Python objects, which are not loaded "
            "because they can run code. Save it as a plain array of numbers."
        )
    if not variable.is_numeric or field in ("sequence", "preparations"):
        return []
    if len(variable.long_axes) == 2 and is_alone and field not in PER_PULSE:
        return [Column(path, "", None, row, is_table=True) for row in _rows(variable, set())]
    size = variable.data.size
    if len(variable.long_axes) > 1 or size > _MOST_VALUES:
        return []
    if not size:
        return [Column(path, name, meaning, np.array([np.nan]))] if field in OPTIONAL else []
    if meaning or is_alone or is_multiplier(name) or numbered_meaning(name):
        return [Column(path, name, meaning, np.ravel(_values(variable)), is_table=is_alone)]
    return [Column(path, name, None, np.broadcast_to(np.nan, size))] if size > 1 else []


def _values(variable: Variable) -> np.ndarray:
    """Integers become floats: MATLAB stores small ones as bytes, whose arithmetic overflows."""
    return variable.data[...] * 1.0


def _rows(variable: Variable, lengths: set[int]) -> np.ndarray:
    """A matrix as (series, pulses), or nothing if it looks like an image.

    ``lengths`` are those of the file's vectors for each pulse.
    """
    short, long = sorted(n for n in variable.shape if n > 1)
    pulses = short if short in lengths and long not in lengths else long
    series = short * long // pulses
    is_likely = pulses in lengths if lengths else series <= max(8, pulses / 4)
    if not is_likely or series > MOST_TRAINS or pulses > _MOST_VALUES:
        return np.empty((0, 0))
    table = np.squeeze(_values(variable))
    return table.T if len(table) == pulses else table


def _trains(path: Path, variables: Variables, vectors: list[Column]) -> list[Column]:
    """Matrices that are named as a quantity for which the file has no vector."""
    listed = {c.quantity: c.size for c in vectors if c.quantity in PER_PULSE and c.size > 1}
    if any(re.search("(?i)(^|[/_])(mag|magnitude|abs)$", name) for name in variables):
        listed.setdefault("phase_deg", 0)  # A "phase" there is that of the images.
    found = []
    for name, variable in variables.items():
        is_matrix = variable.is_numeric and len(variable.long_axes) == 2
        meaning = _meaning(name, variable) if is_matrix else None
        if meaning and meaning.field in PER_PULSE and meaning.field not in listed:
            rows = _rows(variable, set(listed.values()) - {0})
            found += [Column(path, name, meaning, rows)] if rows.size else []
    return found


def _from_words(column: Column, text: str) -> list[Column]:
    """A text that names a sequence, a shape or preparations, or that spells a number."""
    field, word = column.quantity, text.strip().lower()
    if field in ("sequence", "rf_shape") or (field == "preparations" and word.startswith("[")):
        return [dataclasses.replace(column, text=text)]
    if column.meaning and (number := number_in(word[:100])):
        meaning = dataclasses.replace(column.meaning, unit=number[1] or column.meaning.unit)
        return [dataclasses.replace(column, meaning=meaning, values=np.array(number[:1]))]
    if field not in (*OPTIONAL, *FLAGS):
        return []
    if (value := {"true": 1.0, "false": 0.0, "none": np.nan}.get(word)) is None:
        return [] if field == "slab" else [dataclasses.replace(column, text=text)]
    return [dataclasses.replace(column, values=np.array([value]))]


_UNIT = re.compile("(?i)(?:^|/)units/(?P<after>[^/]+)$|(?P<before>[^/]{0,100}?)[/_ .]?units?$")


def _is_unit(name: str) -> bool:
    return bool(_UNIT.search(name[-200:]))


def _units_in(texts: Mapping[str, str], has_images: bool) -> dict[str, str]:
    """Those in ``units/TR``, ``TR/unit``, ``TR_units``, ``time_unit`` or ``units``."""
    units = {}
    for name, text in texts.items():
        if not (match := _UNIT.search(name[-200:])):
            continue
        subject, unit = match["after"] or match["before"], unit_named(text) or text
        if family := re.fullmatch("(time|angle)s?", subject.lower()):
            units[family[1]] = unit
        elif meaning := meaning_of(subject):
            units[meaning.field] = unit
        elif not has_images and (not subject or name.lower().endswith("/units")):
            units = units_stated_in(f"units: {text}") | units
    return units


def from_json(path: Path) -> list[Column]:
    """An object of lists, which may be nested, or a list with an object for each pulse.

    Of a protocol, or the record of saved maps, only the schedule is read.
    """
    try:
        content = json.loads(read_text(path), object_pairs_hook=_without_repeats)
        is_ours = isinstance(content, dict) and (
            MARKER in content or content.get("format") == PROTOCOL
        )
        entries = {} if is_ours else dict(_flattened("", content))
    except FileError:
        raise
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path.name} is not valid JSON: {error}. Correct the file.") from None
    if len(entries) > _MOST_KEYS:
        raise FileError(f"{path.name} has too many entries for a schedule. Check the file.")
    if is_ours:
        return _of_protocol(path, content.get("schedule"))
    variables, unknown = {}, []
    for name, value in entries.items():
        meaning = _meaning(name, Variable(""))
        field = meaning.field if meaning else ""
        if value is None and field not in OPTIONAL:
            continue
        if _is_unit(name) or field in ("sequence", "preparations"):
            variables[name] = Variable(str(value))
        elif isinstance(value, str) and _from_words(Column(path, name, meaning), value):
            variables[name] = Variable(value)
        elif meaning or not name:
            variables[name] = Variable(_numbers(path, name, value, field in PER_PULSE))
        elif _may_be_a_train(name, value):
            variables[name] = Variable(_numbers(path, name, value, False))
        else:
            unknown.append(Column(path, name, None, is_table=True))
    found = from_variables(path, variables)
    for name in variables.keys() - {column.label for column in found}:
        if name and len(variables[name].long_axes) > 1:
            raise _not_numbers(path, name)
    return [dataclasses.replace(c, is_table=True) if not c.meaning else c for c in found] + unknown


def _of_protocol(path: Path, plain: dict[str, object] | None) -> list[Column]:
    if plain is None:
        raise FileError(
            f"{path.name} holds no schedule, because it is a protocol that uses each scan's own. "
            "Give the scan's schedule instead."
        )
    with blaming(f"{path.name}: "):
        arrays = schedule_arrays(schedule_from_json(plain))
    values = {name: v if isinstance(v, str) else np.asarray(v) for name, v in arrays.items()}
    return from_variables(path, {name: Variable(value) for name, value in values.items()})


def _may_be_a_train(name: str, value: object) -> bool:
    is_numbers = isinstance(value, list) and all(isinstance(n, int | float) for n in value)
    return bool(value and is_numbers and (is_multiplier(name) or numbered_meaning(name)))


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    merged = dict(pairs)
    for key, value in pairs:
        if merged[key] is not value and merged[key] != value:
            raise ValueError(f"'{key}' is given twice")
    return merged


def _flattened(name: str, value: object) -> Iterator[tuple[str, object]]:
    if name == "preparations" and isinstance(value, list):
        if all(isinstance(each, dict) and "rf_hz" in each for each in value):
            value = json.dumps(value)
        else:  # They are in some other form, and are reported as not recognised.
            name, value = "preparations (list)", ""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        keys = dict.fromkeys(key for each in value for key in each)
        if len(keys) > _MOST_KEYS or len(keys) * len(value) > 20 * _MOST_VALUES:
            raise ValueError("it lists too much to be a schedule")
        value = {key: [each.get(key) for each in value] for key in keys}
    if isinstance(value, dict) and value and all(key.isdecimal() for key in value):
        # pandas writes a column as an object of row numbers, which may have been sorted as text.
        value = [value[key] for key in sorted(value, key=int)]
    if not isinstance(value, dict) or value.keys() == {"real", "imag"}:
        yield name, value
        return
    for key, inner in value.items():
        yield from _flattened(f"{name}/{key}" if name else key, inner)


def _numbers(path: Path, name: str, value: object, may_be_matrix: bool) -> np.ndarray:
    try:
        if isinstance(value, dict):
            real, imag = np.array([value["real"], value["imag"]], float)
            values = real + 1j * imag
        else:
            values = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        raise _not_numbers(path, name) from None
    if not values.size or (name and values.squeeze().ndim > 1 + may_be_matrix):
        raise _not_numbers(path, name)
    return values


def _not_numbers(path: Path, name: str) -> FileError:
    where = place_in(path, name)
    return FileError(f"{where} must hold a number, or a list with one number for each pulse.")
