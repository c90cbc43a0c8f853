"""From one column for each quantity to a Schedule, with notes on all that was assumed."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from ...notes import Caution, advice, keyword
from ...physics import Schedule, preparations_of
from ..errors import AmbiguousInput, FileError, blaming, listed
from .changes import Given, replaced_column, spelled_out
from .column import Column
from .forms import FIELDS, waveforms_in
from .names import BASES, OPTIONAL, PER_PULSE, PREPARATIONS, SPOILER, Meaning, units_for
from .preparations import (
    opens_with_inverting_pulse,
    times_in_column,
    times_in_text,
    which_first_row,
    with_first_row,
)
from .sequences import SPOILED, assumed_sequence, is_balanced, sequence_in, which_sequence
from .units import Units

#: The fields whose length is the number of pulses, if they have more than one value.
_COLUMNS = (*PER_PULSE, *PREPARATIONS, "receiver_phase_deg")
_PAUSE_TRS = 10
_DEFAULTS = {
    "te_ms": "TE is taken as TR/2.",
    "ti_ms": "TI is taken as 0 ms: an inversion just before the first pulse.",
    "phase_deg": "The RF phase is taken as 0° for every pulse.",
    "demodulated": "The data is taken as demodulated: the receiver follows the RF phase.",
}


def assemble(columns: dict[str, Column], given: Given, notes: list[str], where: str) -> Schedule:
    """``given`` holds the user's keywords. ``columns`` holds none of those."""
    units = Units(given.get("units"), notes)
    columns = _split_complex_flips(columns, given, notes)
    _check_bases(columns, given)
    pulses = _count_pulses(columns, given, where)
    values = spelled_out(given, pulses)
    if is_balanced(given.get("sequence")) and columns.keys() & SPOILER:
        columns = {field: column for field, column in columns.items() if field not in SPOILER}
        notes.append(f"The spoiler in {where} is not used, as the sequence is balanced.")
    with blaming(f"{where}: "):
        for field in FIELDS:
            if field in columns:
                values[field] = _values(field, columns, given, units, pulses, notes)
            if field == "tr_ms":
                units.longest_tr = _longest(values[field])
        stated = set(values)
        if any(values.get(field) is not None for field in SPOILER):
            values.setdefault("sequence", SPOILED.name)
        if values.get("preparations"):
            values.setdefault("ti_ms", None)
        schedule = Schedule(**values)

    own = {field for field, column in columns.items() if column.label.split("/")[-1] == field}
    known = set(values)
    if "first_row" in given or not own >= {"flip_deg", "ti_ms"}:
        as_listed = schedule
        schedule = with_first_row(schedule, given.get("first_row"), stated, where, notes)
        known |= set() if schedule is as_listed else {"ti_ms"}
        if schedule.pulses < pulses and np.size(given.get("phase_deg", 0)) not in (1, pulses):
            cycle = np.resize(given["phase_deg"], schedule.pulses)  # It begins with the train.
            schedule = dataclasses.replace(schedule, phase_deg=cycle)
    if "acquired" not in stated and not ("flip_deg" in own and columns["flip_deg"].has_own_name):
        schedule = _with_pauses(schedule, notes)
    is_one_short = np.array_equal(given.get("first_frames", 0), schedule.frames - 1)
    is_open = "first_row" not in given and schedule.acquired[0]
    if is_one_short and is_open and opens_with_inverting_pulse(schedule):
        raise which_first_row(
            f"The scan has one frame fewer than {where}, whose first row seems to be the inversion."
        )
    if "sequence" not in stated:
        notes.append(assumed_sequence(schedule))
    notes += [note for field, note in _DEFAULTS.items() if field not in known]
    if "ti_ms" not in known and len(preparations_of(schedule)) > 1:
        notes[notes.index(_DEFAULTS["ti_ms"])] = Caution(
            f"{where} has preparations but no TI, so an inversion is added just before the first "
            "pulse. " + advice("Give {ti_ms}, or {ti_ms=None} if there was none.")
        )
    return schedule


def _longest(tr_ms: object) -> float:
    try:
        return float(np.max(np.array(tr_ms, float)))
    except (TypeError, ValueError):
        return np.inf  # Schedule says what is wrong with it.


def _count_pulses(columns: dict[str, Column], given: Given, where: str) -> int:
    vectors = [column for field, column in columns.items() if field in _COLUMNS and column.size > 1]
    if len({column.size for column in vectors}) > 1:
        raise FileError(
            f"The lengths differ: {listed(f'{c.origin} has {c.size} values' for c in vectors)}. "
            "Give one value for each pulse in all of them."
        )
    sizes = [np.size(given[field]) for field in _COLUMNS if field in given]
    pulses = vectors[0].size if vectors else max(sizes, default=1)
    if pulses < 2:
        raise FileError(f"{where} holds one pulse. Give a flip angle or a TR for each pulse.")
    return pulses


def _values(
    field: str,
    columns: dict[str, Column],
    given: Given,
    units: Units,
    pulses: int,
    notes: list[str],
) -> object:
    column = columns[field]
    if column.text is not None:
        return _from_text(field, column.text, column.origin, pulses)
    if field == "rf_shape":
        return None if np.isnan(column.values).all() else column.values
    if np.iscomplexobj(column.values):
        raise FileError(f"{column.origin} must hold real numbers, to be the schedule's {field}.")
    if field in BASES and (column.is_relative or BASES[field] in given):
        return _from_base(field, columns, given, units, notes)
    values = units.convert(field, column) if units_for(field) else column.values.astype(float)
    if field in PREPARATIONS:
        return _preparations(field, column, values, notes)
    if field in _COLUMNS:
        return None if field in OPTIONAL and np.isnan(values).all() else values
    if len(np.unique(values)) > 1:
        raise AmbiguousInput(
            f"{column.origin} varies, but a schedule has one {field}. "
            + advice("Give {}.", keyword(field)),
            field,
        )
    if field in OPTIONAL and np.isnan(values[0]):
        return None
    unit = "" if units_for(field) else column.unit
    if unit and (unit, field) != ("%", "inversion_efficiency"):
        raise FileError(f"{column.origin} is in '{unit}', but {field} has no unit. Convert it.")
    return values[0] / (100 if unit else 1)


def _from_text(field: str, text: str, origin: str, pulses: int) -> object:
    if field == "sequence":
        if (name := sequence_in(text)) is None:
            raise which_sequence(
                f"{origin} is '{text[:40]}', which is no sequence that is modelled."
            )
        return name
    if field == "rf_shape":
        return text
    if field == "preparations":
        return waveforms_in(text, pulses)
    if field in PREPARATIONS and "@" in text:
        return times_in_text(field, text, pulses)
    raise FileError(f"{origin} must hold real numbers, to be the schedule's {field}.")


def _preparations(
    field: str, column: Column, values: NDArray[np.float64], notes: list[str]
) -> NDArray[np.float64]:
    times = times_in_column(field, values)
    if len(times) > 1 and (np.isnan(times) & (values == 0)).any():
        notes.append(f"A zero in {column.origin} is taken for no preparation before that pulse.")
    if len(times) > 1 and not np.isnan(times).any() and not column.has_own_name:
        notes.append(
            Caution(
                f"{column.origin} has a time in every row, so every pulse is prepared separately. "
                "If only some are, leave the other rows empty."
            )
        )
    return times


def _from_base(
    field: str, columns: dict[str, Column], given: Given, units: Units, notes: list[str]
) -> NDArray[np.float64]:
    column, name = columns[field], BASES[field]
    stated = np.unique(given[name] if name in given else units.convert(name, columns[name]))
    if stated.size != 1 or stated.dtype.kind not in "iuf" or not 0 <= stated[0] < np.inf:
        raise ValueError(keyword(name) + " must be one number, and not a negative one.")
    base, unit = float(stated[0]), column.unit
    if field != "flip_deg":
        notes.append(f"{column.origin} is added to a base of {base:g} ms.")
        return base + units.convert(field, column, base)
    fractions = np.asarray(column.values, float) / (100 if unit == "%" else 1)
    if np.abs(fractions).max() > 4 or (unit and not column.is_relative):
        reached = f"{np.abs(column.values).max():g} {unit}".strip()
        remedy = advice("Leave out {}.", keyword(name))
        if column.is_relative:
            remedy = advice("If they are percent, add % to its name.")
        raise FileError(
            f"{column.origin} holds no fractions of a nominal flip: it reaches {reached}. " + remedy
        )
    notes.append(f"{column.origin} is read as fractions of {base:g}°.")
    return base * fractions


def _check_bases(columns: dict[str, Column], given: Given) -> None:
    """Ask at once for every number that the files lack."""
    lacking = {
        name: columns[field]
        for field, name in BASES.items()
        if field in columns and columns[field].is_relative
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
            "which it does not state. " + advice("Give {}.", listed(map(keyword, lacking))),
            next(iter(lacking)),
        )
    for field, name in BASES.items():
        is_absolute = field not in columns or columns[field].has_own_name
        if name in given and field not in given and is_absolute:
            raise FileError(
                keyword(name)
                + " is given, but the schedule holds no values relative to it. "
                + advice("Leave it out, or give {} instead.", keyword(field))
            )
        if name in columns and name not in given and not is_absolute:
            _check_use_of_base(columns[field], columns[name])


def _check_use_of_base(column: Column, base: Column) -> None:
    """Ask whether small values are relative to a nominal flip or base time in the same file."""
    if column.is_relative or not column.varies or np.iscomplexobj(base.values):
        return
    largest, name = np.abs(column.values).max(), base.quantity
    if column.quantity == "flip_deg":
        is_relative = not column.unit and largest <= 2 < base.values.max() / np.pi
    else:
        is_relative = np.median(column.values.real) < base.values.max() < 500 * largest
    if is_relative:
        raise AmbiguousInput(
            f"{column.origin} may be relative to {base.origin}, which is {base.values.max():g}. "
            + advice("If it is, give {}. If not, remove the latter from the file.", keyword(name)),
            name,
        )


def _split_complex_flips(
    columns: dict[str, Column], given: Given, notes: list[str]
) -> dict[str, Column]:
    train = columns.get("flip_deg")
    if train is None or not np.iscomplexobj(train.values):
        return dict(columns)
    if "phase_deg" in columns:
        if train.values.imag.any():
            raise AmbiguousInput(
                f"Both {train.origin}, which is complex, and {columns['phase_deg'].origin} hold RF "
                "phases. " + advice("Give {phase_deg}, or leave only one of them."),
                "phase_deg",
            )
        return columns | {"flip_deg": dataclasses.replace(train, values=train.values.real)}
    parts = {"flip_deg": dataclasses.replace(train, values=np.abs(train.values))}
    phase = np.round(np.angle(train.values, deg=True), 10)
    if "phase_deg" in given:
        origin = f"The phase of {train.origin}"
        notes += replaced_column("phase_deg", phase, given["phase_deg"], origin)
    else:
        notes.append(f"{train.origin} is complex: its modulus is the flip, its angle the RF phase.")
        parts["phase_deg"] = Column(train.path, train.label, Meaning("phase_deg", "deg"), phase)
    return columns | parts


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
