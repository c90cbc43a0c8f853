"""From one column for each quantity to a Schedule, with notes on all that was assumed."""

import dataclasses
import re
from typing import Any

import numpy as np

from ...physics import Schedule
from ..errors import AmbiguousInput, FileError, listed
from .column import Column
from .names import Meaning, units_for
from .units import Units

FIELDS = tuple(field.name for field in dataclasses.fields(Schedule))[:10]
#: For a field that may be stored relative to a number, the keyword of that number.
BASES = {"flip_deg": "nominal_flip_deg", "tr_ms": "base_tr_ms", "te_ms": "base_te_ms"}

_LONGEST_CYCLE = 8
_PAUSE_TRS = 10
_DEFAULTS = {
    "sequence": "The sequence is taken for balanced SSFP, not FISP.",
    "te_ms": "TE is taken as TR/2.",
    "ti_ms": "TI is taken as 0 ms: an inversion just before the first pulse.",
    "phase_deg": "The RF phase is taken as 0° for every pulse.",
    "demodulated": "The data is taken as demodulated: the receiver follows the RF phase.",
}


def assemble(
    columns: dict[str, Column], given: dict[str, Any], units: Units, notes: list[str], where: str
) -> Schedule:
    """``given`` holds the user's fields and bases, which ``columns`` does not."""
    columns = _split_complex_flips(columns, given, notes)
    _check_bases(columns, given)
    _check_lengths(columns)
    values = {name: value for name, value in given.items() if name in FIELDS}
    for field in FIELDS:
        if field in columns:
            values[field] = _values(field, columns, given, units, notes)
    pulses = max(np.size(values.get(name, 0)) for name in FIELDS)
    if pulses < 2:
        raise FileError(f"{where} holds one pulse. Give a flip angle or a TR for each pulse.")
    if 1 < np.size(given.get("phase_deg", 0)) <= _LONGEST_CYCLE:
        values["phase_deg"] = np.resize(given["phase_deg"], pulses)
    notes += [note for field, note in _DEFAULTS.items() if field not in values]
    try:
        schedule = Schedule(**values)
    except ValueError as error:
        raise FileError(f"{where}: {error}") from None
    own_names = "flip_deg" in columns and columns["flip_deg"].label == "flip_deg"
    return schedule if "acquired" in values or own_names else _with_pauses(schedule, notes)


def _values(
    field: str, columns: dict[str, Column], given: dict[str, Any], units: Units, notes: list[str]
) -> Any:
    column = columns[field]
    if field == "sequence":
        return _sequence(column)
    if isinstance(column.values, str) or np.iscomplexobj(column.values):
        raise FileError(f"{column.origin} must hold real numbers, to be the schedule's {field}.")
    if field in BASES and (_meaning(column).relative or BASES[field] in given):
        return _from_base(field, columns, given, units, notes)
    values = units.convert(field, column) if units_for(field) else column.values
    if field not in ("ti_ms", "demodulated", "conjugate"):
        return values
    if field == "ti_ms" and not np.nan_to_num(values[1:]).any():
        values = values[:1]
    if len(np.unique(values)) > 1:
        raise AmbiguousInput(
            f"{column.origin} varies, but a schedule has one {field}. Give {field}=.", field
        )
    return None if field == "ti_ms" and np.isnan(values[0]) else values[0]


def _meaning(column: Column) -> Meaning:
    return column.meaning or Meaning("")


def _from_base(
    field: str, columns: dict[str, Column], given: dict[str, Any], units: Units, notes: list[str]
) -> Any:
    column, name = columns[field], BASES[field]
    base = given[name] if name in given else units.convert(name, columns[name])
    base = np.unique(base)  # A table may repeat it in every row.
    if np.size(base) != 1 or np.asarray(base).dtype.kind not in "iuf" or not 0 <= base < np.inf:
        raise ValueError(f"{name}= must be one number, and not a negative one.")
    base, meaning = np.ravel(base)[0], _meaning(column)
    if field != "flip_deg":
        notes.append(f"{column.origin} is added to a base of {base:g} ms.")
        return base + units.convert(field, column, relative=True)
    fractions = np.asarray(column.values, float) / (100 if meaning.unit == "%" else 1)
    if np.abs(fractions).max() > 4 or (meaning.unit and not meaning.relative):
        raise FileError(
            f"{column.origin} holds no fractions of a nominal flip: it reaches "
            f"{np.abs(column.values).max():g} {meaning.unit}. Leave out {name}=."
        )
    notes.append(f"{column.origin} is read as fractions of {base:g}°.")
    return base * fractions


def _check_bases(columns: dict[str, Column], given: dict[str, Any]) -> None:
    """Ask at once for every number that the files lack."""
    lacking = {
        name: columns[field]
        for field, name in BASES.items()
        if field in columns and _meaning(columns[field]).relative
        if name not in given and name not in columns
    }
    if lacking:
        kinds = {
            "nominal_flip_deg": "flips as fractions of a nominal flip angle",
            "base_tr_ms": "TR as extensions of a base TR",
            "base_te_ms": "TE as extensions of a base TE",
        }
        raise AmbiguousInput(
            f"{next(iter(lacking.values())).path.name} holds {listed(map(kinds.get, lacking))}, "
            f"which it does not state. Give {listed(f'{name}=' for name in lacking)}.",
            next(iter(lacking)),
        )
    for field, name in BASES.items():
        if (
            name in given
            and field not in given
            and (field not in columns or columns[field].label == field)
        ):
            raise FileError(
                f"{name}= is given, but the schedule holds no values relative to it. "
                f"Leave it out, or give {field}= instead."
            )


def _check_lengths(columns: dict[str, Column]) -> None:
    vectors = [column for column in columns.values() if column.size > 1]
    if len({column.size for column in vectors}) > 1:
        raise FileError(
            f"The lengths differ: {listed(f'{c.origin} has {c.size} values' for c in vectors)}. "
            "Give one value for each pulse in all of them."
        )


def _split_complex_flips(
    columns: dict[str, Column], given: dict[str, Any], notes: list[str]
) -> dict[str, Column]:
    train = columns.get("flip_deg")
    if train is None or not np.iscomplexobj(train.values):
        return columns
    if "phase_deg" in columns:
        if train.values.imag.any():
            raise AmbiguousInput(
                f"Both {train.origin}, which is complex, and {columns['phase_deg'].origin} hold "
                "RF phases. Give phase_deg=, or leave only one of them.",
                "phase_deg",
            )
        return columns | {"flip_deg": dataclasses.replace(train, values=train.values.real)}
    parts = {"flip_deg": dataclasses.replace(train, values=np.abs(train.values))}
    if "phase_deg" not in given:
        notes.append(f"{train.origin} is complex: its modulus is the flip, its angle the RF phase.")
        phase = np.round(np.angle(train.values, deg=True), 10)
        parts["phase_deg"] = Column(train.path, train.label, phase, Meaning("phase_deg", "deg"))
    return columns | parts


def _sequence(column: Column) -> str:
    name = re.sub("[^a-z]", "", str(column.values).lower())
    if re.search("bssfp|truefisp|trufi|(?<!un)balanced", name):
        return "bssfp"
    if "fisp" in name:
        return "fisp"
    raise AmbiguousInput(
        f"{column.origin} is '{column.values}', which names no sequence that is modelled. "
        "Give sequence=bssfp or fisp.",
        "sequence",
        ("bssfp", "fisp"),
    )


def _with_pauses(schedule: Schedule, notes: list[str]) -> Schedule:
    """Rows with no flip and a very long TR are waits between blocks of pulses."""
    pauses = (schedule.flip_deg == 0) & (schedule.tr_ms > _PAUSE_TRS * np.median(schedule.tr_ms))
    if not pauses.any():
        return schedule
    notes.append(
        f"Pulses {listed(np.flatnonzero(pauses) + 1)} (from 1) have no flip and a long TR, and are "
        "taken for pauses that give no frame."
    )
    return dataclasses.replace(schedule, acquired=~pauses)
