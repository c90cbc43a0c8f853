"""Schedules in files of named values: JSON, and the formats of arrays."""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...physics.schedule import MAX_PULSES
from ..errors import FileError
from ..formats import Variable, Variables
from .cells import number_in, read_text
from .column import Column
from .names import FLAGS, meaning_of, unit_named

_MOST_QUANTITIES = 8


def from_variables(path: Path, variables: Variables) -> list[Column]:
    """The vectors, numbers and texts of a file. Images are passed over, and are not read."""
    found = []
    for name, variable in variables.items():
        meaning = meaning_of(name.rpartition("/")[2])
        if isinstance(variable.data, str):
            if meaning and meaning.field in ("sequence", "ti_ms", *FLAGS):
                found.append(Column(path, name, _from_words(variable.data), meaning))
        elif not variable.is_numeric:
            if meaning:
                raise FileError(
                    f"'{name}' in {path.name} holds pickled Python objects, which are not loaded "
                    "because they can run code. Save it as a plain array of numbers."
                )
        elif len(variable.long_axes) <= 1 and variable.data.size <= 2 * MAX_PULSES:
            if meaning and meaning.field == "sequence":
                continue
            if meaning and variable.unit and not meaning.unit:
                unit = unit_named(variable.unit) or variable.unit
                meaning = dataclasses.replace(meaning, unit=unit)
            values = np.ravel(variable.data[...]) if meaning or len(variables) == 1 else None
            if values is None and variable.data.size > 1:
                found.append(Column(path, name, variable.data, None))
            elif values is not None and (values.size or name == "ti_ms"):
                values = values if values.size else np.array([np.nan])
                found.append(Column(path, name, values, meaning, is_table=len(variables) == 1))
        elif len(variables) == 1 and len(variable.long_axes) == 2:
            found += _matrix(path, variable.data)
    return found


def _matrix(path: Path, data: Any) -> list[Column]:
    shortest, longest = sorted(n for n in data.shape if n > 1)
    if shortest > _MOST_QUANTITIES or longest > 2 * MAX_PULSES:
        return []
    table = np.squeeze(data[...])
    rows = table if len(table) < table.shape[1] else table.T
    return [Column(path, "", row, None, is_table=True) for row in rows]


def _from_words(text: str) -> Any:
    word = text.strip().lower()
    known = {"true": 1.0, "false": 0.0, "none": np.nan}
    number = number_in(word)
    if number and not number[1]:
        return np.array(number[:1])
    return np.array([known[word]]) if word in known else text


def from_json(path: Path) -> list[Column]:
    """An object of lists, which may be nested, or a list with an object for each pulse."""
    try:
        content = json.loads(read_text(path), object_pairs_hook=_without_repeats)
        entries = dict(_flattened("", content))
    except FileError:
        raise
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path.name} is not valid JSON: {error}. Mend it there.") from None
    units = {
        meaning.field: str(value)
        for name, value in entries.items()
        if _is_unit(name) and (meaning := meaning_of(name.rpartition("/")[2]))
    }
    found = []
    for name, value in entries.items():
        meaning = None if _is_unit(name) else meaning_of(name.rpartition("/")[2])
        if _is_unit(name) or (value is None and name.rpartition("/")[2] != "ti_ms"):
            continue
        if meaning is None and name:
            found.append(Column(path, name, np.empty(0), None, is_table=True))
        elif meaning and meaning.field == "sequence":
            found.append(Column(path, name, str(value), meaning))
        else:
            unit = units.get(meaning.field, "") if meaning else ""
            variable = Variable(_numbers(path, name, value), unit=unit)
            found += from_variables(path, {name: variable})
    return found


def _is_unit(name: str) -> bool:
    return "units" in name.lower().split("/")[:-1]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    for key, value in pairs:
        if merged[key] is not value and merged[key] != value:
            raise ValueError(f"'{key}' is given twice")
    return merged


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        keys = dict.fromkeys(key for each in value for key in each)
        value = {key: [each.get(key) for each in value] for key in keys}
    if isinstance(value, dict) and value and all(key.isdecimal() for key in value):
        value = list(value.values())  # pandas writes a column as an object of row numbers
    if not isinstance(value, dict):
        yield name, value
        return
    for key, inner in value.items():
        yield from _flattened(f"{name}/{key}" if name else key, inner)


def _numbers(path: Path, name: str, value: Any) -> Any:
    try:
        values = np.array(_from_words(value) if isinstance(value, str) else value, float)
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None or not values.size or (name and values.squeeze().ndim > 1):
        raise FileError(
            f"{f'{name!r} in ' if name else ''}{path.name} must hold a number, or a list with "
            "one number for each pulse."
        )
    return values
