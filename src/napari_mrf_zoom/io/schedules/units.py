"""The unit of each column: as stated, as the user gives it, or as its values suggest."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import AmbiguousInput
from .column import Column
from .names import ANGLE_UNITS, TIME_UNITS, TITLES, meaning_of, unit_named, units_for

_TURN = 2 * np.pi + 1e-3
_WORDS = {"deg": "degrees", "rad": "radians", "ms": "ms", "s": "seconds", "us": "µs"}


class Units:
    """Converts columns to degrees and ms, the flips and TR first, and notes what it assumes.

    ``given`` is words such as ``"rad s"``, for the columns that state no unit, or the units of
    quantities, ``{"tr": "s"}`` or ``"tr=s"``, which override a stated one too.
    """

    def __init__(self, given: str | Mapping[str, str] | None, notes: list[str]) -> None:
        self._notes = notes
        self._general: list[str] = []
        self._specific: dict[str, str] = {}
        self._used: dict[str, str] = {}
        if isinstance(given, Mapping):
            entries = [(str(name), str(word)) for name, word in given.items()]
        else:
            text = given if isinstance(given, str) else " ".join(given or ())
            entries = re.findall(r"(?:(\w+)\s*[=:]\s*)?([^\s,;]+)", text)
        for name, word in entries:
            unit, meaning = unit_named(word) or "", meaning_of(name)
            if meaning and unit in units_for(meaning.field):
                self._specific[meaning.field] = unit
            elif name in ("", "angle", "angles", "time", "times") and unit in _WORDS:
                self._general.append(unit)
            else:
                raise ValueError(
                    f"units= holds '{name}{'=' * bool(name)}{word}'. Use deg or rad, and ms, s or "
                    "us, alone or for one quantity, as in flip=rad,tr=s."
                )
        for family in (ANGLE_UNITS, TIME_UNITS):
            if len(family.keys() & set(self._general)) > 1:
                raise ValueError("units= holds rival units. Name their quantities: tr=s,te=ms.")

    def convert(self, field: str, column: Column, relative: bool = False) -> NDArray[np.float64]:
        """The values in degrees or ms. ``relative`` ones extend a base time."""
        known = units_for(field)
        values = np.asarray(column.values, float)
        stated = column.meaning.unit if column.meaning else ""
        general = next((unit for unit in self._general if unit in known), "")
        unit = self._specific.get(field) or (stated if stated in known else general)
        if not unit and stated:
            raise _ask(field, column, f"is in '{stated}', which is no known unit for it")
        if general and unit != general and field not in self._specific:
            self._notes.append(f"{column.origin} is read in {_WORDS[unit]}, as the file states.")
        finite = np.abs(values[np.isfinite(values)])
        if not unit and finite.any():
            unit = self._guess(field, column, finite, relative)
            self._notes.append(
                f"{TITLES[field]} ({column.origin}) has no unit, and is read in {_WORDS[unit]}."
            )
        self._used[field] = unit
        with np.errstate(over="ignore"):
            return values * known.get(unit, 1.0)

    def _guess(self, field: str, column: Column, values: NDArray[Any], relative: bool) -> str:
        typical = np.median(values[values > 0])
        if field == "phase_deg" and values.max() > _TURN:
            quarters = values / (np.pi / 2)
            if np.abs(quarters - np.rint(quarters)).max() < 1e-3:
                return "rad"
            if self._used.get("flip_deg") == "rad" and (values % 0.5).any():
                raise _ask(field, column, "is past 2π, but the flips are in radians")
        if units_for(field) is ANGLE_UNITS:
            return "rad" if values.max() <= _TURN else "deg"
        if relative:
            return "s" if typical < 0.02 else "ms"
        if field in ("tr_ms", "base_tr_ms"):
            if typical >= 1000:
                raise _ask(field, column, f"has a median of {typical:g}, in ms or in µs")
            return "s" if typical < 1 else "ms"
        like_tr = self._used.get("tr_ms")
        if field == "ti_ms":
            if like_tr == "us" and typical < 1000:
                raise _ask(field, column, "states no unit, and TR is in µs")
            return (
                "us" if like_tr == "us" else "s" if typical < (5 if like_tr == "s" else 1) else "ms"
            )
        if typical >= (100 if field == "rf_duration_ms" or like_tr == "us" else 500):
            return "us"
        return "s" if typical < (0.2 if like_tr == "s" and field == "te_ms" else 0.02) else "ms"


def _ask(field: str, column: Column, cause: str) -> AmbiguousInput:
    choices = [f"{field.rpartition('_')[0]}={unit}" for unit in units_for(field)]
    return AmbiguousInput(
        f"{column.origin} {cause}. Give its unit: units={' or '.join(choices)}.", "units", choices
    )
