"""The unit of each column: as stated, as the user gives it, or as its values suggest.

A guess is a note where the other units give absurd values, a caution where another is possible,
and a question where the likeliest unit gives values that no scan has.

The guesses go by the median, unless stated otherwise:

* Flips are radians if all are within 2π. They are asked about if radians would give a median over
  92°, or a tenth of them over 120°, or if all are whole numbers.
* RF phases are radians if all are within 2π or are multiples of π/2.
* A TR under 1 is in seconds. From 1 to 2, and from 1000 on, it is asked about.
* A TE is in seconds if it is under 0.02, or if TR is and the TE fits into it. From 100 on it is in
  µs if it would otherwise exceed TR.
* The time of a preparation is in seconds if it is under 1. For TI and saturation, that limit is 5
  if TR is in seconds.
* A recovery under 60 is in seconds if TR is, and is otherwise asked about.
* A pulse's duration is in seconds under 0.02, and in µs from 100 on.

Beside a TR in µs, preparations and recovery are in µs too. A time that is stated in ms but looks
like seconds is kept, with a caution.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...notes import Caution, advice, keyword
from ...physics.schedule import span
from ..errors import AmbiguousInput
from .column import Column
from .names import ANGLE_UNITS, TIME_UNITS, TITLES, meaning_of, unit_named, units_for

Floats = NDArray[np.float64]
GivenUnits = str | Mapping[str, str] | Sequence[str] | None

_TURN = 2 * np.pi + 1e-3
_WORDS = {"deg": "degrees", "rad": "radians", "ms": "ms", "s": "seconds", "us": "µs"}


def entries_of(given: GivenUnits) -> list[tuple[str, str]]:
    """The (quantity or "", unit) pairs of the option ``units``."""
    if isinstance(given, Mapping):
        return [(str(name), str(word)) for name, word in given.items()]
    text = " ".join(map(str, given)) if isinstance(given, list | tuple) else str(given or "")
    return re.findall(r"(?:(\w+)\s*[=:]\s*)?([^\s,;]+)", text)


class Units:
    """Converts columns to degrees and ms, the flips and TR first, and notes what it assumes.

    ``given`` is words such as ``"rad s"``, for the columns that state no unit, or the units of
    quantities, ``{"tr": "s"}`` or ``"tr=s"``, which override a stated one too.
    """

    def __init__(self, given: GivenUnits, notes: list[str]) -> None:
        #: The longest TR in ms, once it is known. TE lies within it.
        self.longest_tr = np.inf
        self._notes = notes
        self._general: list[str] = []
        self._specific: dict[str, str] = {}
        self._used: dict[str, str] = {}
        for name, word in entries_of(given):
            unit, meaning = unit_named(word) or "", meaning_of(name)
            if meaning and unit in units_for(meaning.field):
                self._specific[meaning.field] = unit
            elif name in ("", "angle", "angles", "time", "times") and unit in _WORDS:
                self._general.append(unit)
            else:
                raise ValueError(
                    keyword("units")
                    + f" holds '{name}{'=' * bool(name)}{word}'. Use deg or rad, and ms, s or "
                    "us, alone or for one quantity, as in flip=rad,tr=s."
                )
        for family in (ANGLE_UNITS, TIME_UNITS):
            if len(family.keys() & set(self._general)) > 1:
                raise ValueError(
                    keyword("units")
                    + " holds conflicting units. Say which quantity each is for, as in "
                    "tr=s,te=ms."
                )

    def convert(self, field: str, column: Column, base_ms: float | None = None) -> Floats:
        """The values in degrees or ms. With ``base_ms``, they extend that time."""
        known = units_for(field)
        values = np.asarray(column.values, float)
        family = "angle" if known is ANGLE_UNITS else "time"
        stated = column.unit or column.file_units.get(field) or column.file_units.get(family, "")
        general = next((unit for unit in self._general if unit in known), "")
        unit = self._specific.get(field) or (stated if stated in known else general)
        if not unit and stated:
            raise _ask(field, column, f"is in '{stated}', which is no known unit for it")
        if general and unit != general and field not in self._specific:
            self._notes.append(f"{column.origin} is read in {_WORDS[unit]}, as the file states.")
        finite = np.abs(values[np.isfinite(values)])
        if not unit and finite.any():
            unit, doubt = self._guess(field, column, finite, base_ms)
            note = f"{TITLES[field]} ({column.origin}) has no unit, and is read in {_WORDS[unit]}."
            self._notes.append(Caution(f"{note} " + doubt) if doubt else note)
        self._used[field] = unit
        return values * known.get(unit, 1.0)

    def _guess(
        self, field: str, column: Column, values: Floats, base_ms: float | None
    ) -> tuple[str, str]:
        """The unit of values that are not all zero, and any doubt about it."""
        if field == "phase_deg":
            return self._of_phases(column, values)
        if units_for(field) is ANGLE_UNITS:
            return _of_flips(field, column, values[values > 0])
        if base_ms is not None:
            return self._of_extensions(field, column, values, base_ms)
        typical = float(np.median(values[values > 0]))
        unit = self._of_time(field, typical)
        if unit is None:
            what = "a median of " if column.varies else "the value "
            raise _ask(
                field,
                column,
                f"has {what}{typical:g} and no unit, and more than one unit is plausible",
            )
        return unit, ""

    def _of_phases(self, column: Column, values: Floats) -> tuple[str, str]:
        if _are_whole(values / (np.pi / 2)):
            return "rad", ""
        if values.max() > _TURN:
            if self._used.get("flip_deg") == "rad" and (values % 0.5).any():
                raise _ask("phase_deg", column, "is past 2π, but the flips are in radians")
            return "deg", ""
        if _are_whole(4 * values):
            return (
                "rad",
                "Such round numbers may count turns, or multiples of π. If so, convert them.",
            )
        if self._used.get("flip_deg") == "deg" and not _are_whole(np.degrees(values)):
            return "rad", (
                "The flips are in degrees. "
                + advice("If the phase is too, give {units=phase=deg}.")
            )
        return "rad", ""

    def _of_extensions(
        self, field: str, column: Column, values: Floats, base_ms: float
    ) -> tuple[str, str]:
        name, typical = field.removesuffix("_ms"), np.median(values[values > 0])
        if field == "te_ms" and self._used.get("tr_ms") == "us" and typical >= 10:
            return "us", ""
        if np.median(values) >= max(20, 5 * base_ms):
            cause = f"has no unit, and in ms would add {typical:g} to a base of {base_ms:g} ms"
            raise _ask(field, column, cause)
        if typical >= max(100, 10 * base_ms):
            return "ms", (
                "That makes long pauses. "
                + advice("If it is in µs, give {units}.", units=f"{name}=us")
            )
        if typical >= 0.02 and values.max() < 0.1:
            return "ms", (
                "It adds very little. "
                + advice("If it is in seconds, give {units}.", units=f"{name}=s")
            )
        return "s" if typical < 0.02 else "ms", ""

    def _of_time(self, field: str, typical: float) -> str | None:
        """The unit of a time whose median is ``typical``, or None if the user must be asked."""
        like_tr = self._used.get("tr_ms")
        if field in ("tr_ms", "base_tr_ms"):
            return "s" if typical < 1 else "ms" if 2 <= typical < 1000 else None
        if field == "rf_duration_ms":
            return "s" if typical < 0.02 else "ms" if typical < 100 else "us"
        if field in ("te_ms", "base_te_ms"):
            fits_in_s, fits_in_ms = 1000 * typical <= self.longest_tr, typical <= self.longest_tr
            if typical < 0.02 or (like_tr == "s" and fits_in_s):
                return "s"
            if typical >= 100 and not fits_in_ms:
                return "us"
            is_open = (typical >= 100 and like_tr == "us") or (typical < 0.1 and fits_in_s)
            return None if is_open else "ms"
        if like_tr == "us":
            return "us" if typical >= (1e5 if field == "recovery_ms" else 1000) else None
        # Under the first it is in seconds, and between the other two in ms.
        seconds, least, most = {
            "t2_prep_ms": (1, 5, 1000),
            "saturation_ms": (5 if like_tr == "s" else 1, 2, 10_000),
            "recovery_ms": (60 if like_tr == "s" else 0, 60, 60_000),
        }.get(field, (5 if like_tr == "s" else 1, 1, 10_000))
        return "s" if typical < seconds else "ms" if least <= typical < most else None


def _of_flips(field: str, column: Column, flips: Floats) -> tuple[str, str]:
    """Most of a train's flips lie between 2° and 120°. A few, its inversions, may be larger."""
    high = np.quantile(flips[1:] if len(flips) > 2 else flips, 0.9, method="lower")
    if flips.max() > _TURN:
        if high < 1.6:
            raise _ask(field, column, f"has no unit, and most of its values are under {high:.2g}")
        return "deg", ""
    if _are_whole(np.degrees(flips)):
        return "rad", ""
    if high > 2.1 or np.median(flips) > 1.6 or _are_whole(flips):
        cause = f"has no unit, and in radians would be flips of {span(np.degrees(flips), 3)}°"
        raise _ask(field, column, cause)
    if flips.max() == 1:
        return "rad", (
            "Its peak is exactly 1. "
            + advice("If these are fractions of an angle, give {nominal_flip_deg}.")
        )
    if flips.min() >= 0.5:
        return "rad", (
            "All flips are then large. " + advice("If it is in degrees, give {units=flip=deg}.")
        )
    return "rad", ""


def _are_whole(values: Floats) -> bool:
    return bool(np.abs(values - np.rint(values)).max() < 1e-3)


def _ask(field: str, column: Column, cause: str) -> AmbiguousInput:
    known, values = units_for(field), column.values[np.isfinite(column.values)]
    symbol = "°" if known is ANGLE_UNITS else " ms"
    choices = {
        f"{field.rpartition('_')[0]}={unit}": f"In {_WORDS[unit]}"
        + (f": {span(values * factor)}{symbol}" if values.size else "")
        for unit, factor in known.items()
    }
    remedy = advice("Give its unit: {units}.", units=" or ".join(choices))
    return AmbiguousInput(f"{column.origin} {cause}. " + remedy, "units", choices)
