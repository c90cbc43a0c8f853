"""What the settings of a protocol may be.

Each function takes a value from Python, JSON or a flag, and returns it as a protocol holds it, or
raises a ValueError that says what to give. Limits that depend on the scan are the fit's to check.
"""

import contextlib
import dataclasses
import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ..physics import Schedule
from ..search import Range

AUTOMATIC, NONE = "auto", "none"
#: Stands, in the protocol of saved maps, for an array that was in memory and in no file.
UNSAVED = "unsaved"
WORDS = (AUTOMATIC, NONE, UNSAVED)

Array = NDArray[Any]


def same(one: Any, other: Any) -> bool:
    """Equality for settings, which may be arrays with NaN."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        both = isinstance(one, np.ndarray) and isinstance(other, np.ndarray)
        return both and np.array_equal(one, other, equal_nan=True)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    return bool(one == other)


def differences(schedule: Schedule, other: Schedule) -> dict[str, Any]:
    """The fields of ``other`` that differ."""
    theirs = {field.name: getattr(other, field.name) for field in dataclasses.fields(other)}
    return {name: v for name, v in theirs.items() if not same(v, getattr(schedule, name))}


def is_file(value: object) -> TypeGuard[str]:
    """Whether a setting is a file or a pattern, and not a word, a number or an array."""
    return isinstance(value, str) and value not in WORDS


def one_of(*choices: str) -> Callable[[object], str]:
    def check(value: object) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise ValueError(f"Use one of {', '.join(choices)}.")
        return value.lower()

    return check


def switch(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("Give true or false.")
    return bool(value)


def text(value: object) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("Give a name.")
    return value


def number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("Give a number.")
    try:
        found = float(value)
    except OverflowError:
        found = math.inf
    if not math.isfinite(found):
        raise ValueError("Give a finite number.")
    return found


def number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


def positive_number(value: object) -> float:
    if (found := number(value)) <= 0:
        raise ValueError("Give a positive number.")
    return found


def whole_number(value: object) -> int:
    if (found := number(value)) != math.floor(found):
        raise ValueError("Give a whole number.")
    return int(found)


def two_numbers(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("Give two numbers.")
    return number(value[0]), number(value[1])


def search_range(value: object) -> Range:
    if isinstance(value, Range):
        return value
    if isinstance(value, Mapping) and set(value) == {"min", "max", "step"}:
        value = value["min"], value["max"], value["step"]
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("Give a range: its min, max and step.")
    return Range(*map(number, value))


def as_word(value: str, folder: Path = Path()) -> str:
    """``"AUTO"`` and ``" None"`` are words too, unless the folder holds a file of that name."""
    word = value.strip().lower()
    return word if word in WORDS and not (folder / value).exists() else value


def file(value: object) -> str:
    """A file, or a pattern that finds each scan's own."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError("Give a file's name.")
    return str(file_or_array(value))


def file_or_array(value: object) -> str | Array:
    """A word, ``FILE[:NAME]``, a pattern, or the values themselves."""
    if isinstance(value, os.PathLike):
        return os.path.abspath(os.path.expanduser(value))  # so that Path("auto") is a file
    if isinstance(value, str):
        return as_word(text(value))
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        array = np.asarray(None)
    if array.dtype.kind not in "bfiuc" or not array.ndim:
        raise ValueError("Give a file's name, or an array of numbers.")
    return array


def window(value: object) -> int | tuple[int, ...] | str | Array:
    """A length, a length and a step, or a matrix or its file. Text may hold the numbers."""
    if isinstance(value, str) and re.fullmatch(r"[\s\d,.()+-]+", value):
        found = [float(word) for word in re.findall(r"-?\d+\.?\d*", value)]
        value = found[0] if len(found) == 1 else found
    if isinstance(value, str | os.PathLike):
        if (name := file(value)) == AUTOMATIC:
            raise ValueError("Give the windows that the reconstruction used.")
        return name
    if hasattr(value, "toarray"):  # one of SciPy's sparse arrays
        value = value.toarray()
    with contextlib.suppress(ValueError):
        if (given := np.asarray(value)).ndim == 2:
            return file_or_array(given)
        counts = tuple(map(whole_number, given.ravel().tolist()))
        if given.shape in ((), (2,)) and min(counts) > 0:
            return counts if given.ndim else counts[0]
    raise ValueError("Give a length in frames, such as 48, a length and a step, or a matrix.")


def known_or_searched(value: object) -> Range | float | str | Array:
    if isinstance(value, Range | Mapping | tuple):
        return search_range(value)
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    return number(value) if isinstance(value, numbers.Real) else file_or_array(value)


def schedule(value: object) -> Schedule:
    if not isinstance(value, Schedule):
        raise ValueError("Give a Schedule, as read_schedule returns it.")
    return value


def keywords(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("Give keywords of read_schedule, each with its value.")
    return dict(value)


def sentences(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise ValueError("Give a list of sentences.")
    return tuple(value)


TAKE_FILES = file, file_or_array, known_or_searched, window
