"""What the user states beside a file, or about a schedule that has been read already."""

import dataclasses
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...notes import Caution, advice, keyword, named
from ...physics import Schedule, model_of, take_pulses
from ...physics.rf_pulse import RfPulse
from ...physics.schedule import span
from ..errors import FileError, listed
from .choosing import words_in
from .files import read_samples
from .forms import FIELDS
from .names import BASES, OPTIONAL, PER_PULSE, PREPARATIONS, SPOILER
from .preparations import times_in_text
from .sequences import SPOILED, is_balanced
from .slips import likely_slips
from .units import entries_of

#: Keywords of ``read_schedule``, with values as the user gives them.
Given = dict[str, Any]

_LONGEST_CYCLE = 8


def stated(given: Mapping[str, object]) -> Given:
    """The keywords without those that are None, unless None is a valid value of the field."""
    nullable = (*OPTIONAL, "te_ms", "acquired")
    return {name: value for name, value in given.items() if value is not None or name in nullable}


def spelled_out(given: Given, pulses: int) -> Given:
    """The fields among ``given`` as ``Schedule`` takes them, with cycles and texts expanded."""
    values = {name: value for name, value in given.items() if name in FIELDS}
    if 1 < np.size(values.get("phase_deg", 0)) <= _LONGEST_CYCLE:
        values["phase_deg"] = np.resize(values["phase_deg"], pulses)
    for name in PREPARATIONS:
        if isinstance(text := values.get(name), str) and "@" in text:
            values[name] = times_in_text(name, text, pulses)
    shape = values.get("rf_shape")
    if isinstance(shape, os.PathLike) or (isinstance(shape, str) and _names_a_file(shape)):
        values["rf_shape"] = read_samples(shape)
    return values


def _names_a_file(shape: str) -> bool:
    return bool(re.fullmatch(r"\.[A-Za-z]\w*", Path(shape).suffix))


def replaced_column(field: str, old: np.ndarray, new: ArrayLike, origin: str) -> list[Caution]:
    """A caution if one value, or a cycle, takes the place of values that differ among pulses."""
    if field not in (*PER_PULSE, *PREPARATIONS) or np.size(new) > _LONGEST_CYCLE:
        return []
    if field in PREPARATIONS:
        varies = (old[1:] > 0).any() and (field != "ti_ms" or len(np.unique(old)) > 1)
    else:
        varies = len(np.unique(old[np.isfinite(old)])) > 1
    if not varies or np.size(new) == old.size or (field == "phase_deg" and _is_cycle(old, new)):
        return []
    numbers = np.abs(old) if np.iscomplexobj(old) else old.astype(float)
    remedy = advice("To use it, leave out {}.", keyword(field))
    if field in BASES:
        base = keyword(BASES[field])
        remedy += advice(" If the file's values are relative to it, give {} instead.", base)
    cause = f"{origin} varies among the pulses ({span(numbers)}), but a value that was given"
    return [Caution(f"{cause} replaces it. " + remedy)]


def _is_cycle(phases: np.ndarray, cycle: object) -> bool:
    """Whether phases, in degrees or in radians, are those of a cycle in degrees."""
    try:
        wanted = np.exp(1j * np.radians(np.resize(np.array(cycle, float), phases.shape)))
    except (TypeError, ValueError):
        return False
    return any(np.allclose(np.exp(1j * phases * k), wanted, atol=1e-3) for k in (1, np.pi / 180))


def changed_schedule(schedule: Schedule, **given: object) -> tuple[Schedule, tuple[str, ...]]:
    """A schedule with the fields, and the ``first_frames``, that ``read_schedule`` would take.

    Notes and cautions come with it. A TE of half of each TR follows a new TR.
    """
    options = stated(given)
    if others := sorted(options.keys() - {*FIELDS, "first_frames"}):
        raise FileError(
            listed(map(keyword, others))
            + " can only be used while a table is read, and this schedule is complete. "
            "Leave that out, or give the table."
        )
    values, notes = spelled_out(options, schedule.pulses), list[str]()
    for field in values:
        if isinstance(old := getattr(schedule, field), np.ndarray):
            is_default = field == "te_ms" and np.array_equal(old, schedule.tr_ms / 2)
            origin = f"The schedule's {field}"
            notes += [] if is_default else replaced_column(field, old, options[field], origin)
    if "tr_ms" in values and np.array_equal(schedule.te_ms, schedule.tr_ms / 2):
        values.setdefault("te_ms", None)
    if is_balanced(values.get("sequence")):
        values = dict.fromkeys(SPOILER) | values
    if "ti_ms" in values and values["ti_ms"] is None and schedule.preparations:
        notes.append("The preparations that the sequence plays from waveforms are kept.")
    has_spoiler = any(values.get(field) for field in SPOILER)
    if has_spoiler and "sequence" not in values and model_of(schedule) != SPOILED:
        raise FileError(
            "A balanced sequence has no spoiler. "
            + advice("Give {sequence} too.", sequence=SPOILED.name)
        )
    changed = dataclasses.replace(schedule, **values)
    changed = with_scaled_spoiler(changed, schedule.spoiler_turns, options, notes)
    return finished(changed, options, notes, typed=options)


def with_scaled_spoiler(
    schedule: Schedule, old_turns: float | None, given: Given, notes: list[str]
) -> Schedule:
    """``spoiler_per_mm`` measures the same gradient as ``spoiler_turns``, and changes with it."""
    turns, per_mm = schedule.spoiler_turns, schedule.spoiler_per_mm
    if turns is None or turns == old_turns or per_mm is None or "spoiler_per_mm" in given:
        return schedule
    if not old_turns:
        notes.append(named("spoiler_per_mm") + f" stays at {per_mm:g}, whatever the turns are.")
        return schedule
    scaled = float(f"{per_mm * abs(turns / old_turns):.6g}")
    notes.append(named("spoiler_per_mm") + f" is scaled with the turns, to {scaled:g}.")
    return dataclasses.replace(schedule, spoiler_per_mm=scaled)


def finished(
    schedule: Schedule, given: Given, notes: list[str], typed: Collection[str] = FIELDS
) -> tuple[Schedule, tuple[str, ...]]:
    """The schedule cut to ``first_frames``, with its notes. See ``likely_slips`` for ``typed``."""
    count, frames = given.get("first_frames", schedule.frames), schedule.frames
    if (
        isinstance(count, bool)
        or not isinstance(count, int | np.integer)
        or not 0 < count <= frames
    ):
        raise FileError(
            named("first_frames") + f" is {count!r}, and the schedule has {frames} frames. "
            f"Give a whole number from 1 to {frames}."
        )
    if count < frames:
        notes.append(f"Only the first {count} of the schedule's {frames} frames are used.")
        end = np.flatnonzero(schedule.acquired)[count - 1] + 1
        if schedule.recovery_ms is None:
            schedule = take_pulses(schedule, slice(end))
        else:  # The steady state depends on the whole train.
            kept = schedule.acquired & (np.arange(schedule.pulses) < end)
            schedule = dataclasses.replace(schedule, acquired=kept)
    if "rf_shape" in given and "rf_centre" not in given:
        notes += _on_kept_centre(schedule)
    return schedule, tuple(dict.fromkeys([*notes, *likely_slips(schedule, typed)]))


def _on_kept_centre(schedule: Schedule) -> list[Caution]:
    """The file's ``rf_centre`` belongs to its own pulse, and may not suit one that was given."""
    if schedule.rf_shape is None or (kept := schedule.rf_pulse) is None:
        return []
    own = RfPulse.of(schedule.rf_shape)
    if abs(kept.centre - own.centre) * own.time_bandwidth < 0.05:  # turns across the slice
        return []
    return [
        Caution(
            f"The pulse that was given has its centre at {own.centre:.3g}, but keeps the "
            f"schedule's, {kept.centre:.3g}. The slice is then modelled as not fully rephased. ",
            advice("If it was rephased, give {rf_centre}.", rf_centre=f"{own.centre:.3g}"),
        )
    ]


def answered(options: Mapping[str, object], option: str, choice: object) -> Given:
    """Keywords of ``read_schedule``, with the answer to an ``AmbiguousInput`` added.

    A file may raise several questions on ``units``, or on ``variable``, whose answers add up.
    """
    given: Given = dict(options)
    if option == "units":
        earlier = [f"{name}={unit}".lstrip("=") for name, unit in entries_of(given.get(option))]
        choice = ",".join([*earlier, str(choice)])
    elif option == "variable":
        choice = ",".join(dict.fromkeys([*words_in(given.get(option)), str(choice)]))
    return given | {option: choice}
