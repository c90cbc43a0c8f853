"""The fields of a schedule that can be typed over: which apply, and the values that were read."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...physics import Schedule
from ...physics.schedule import IDEAL_PREPARATIONS, span

_AT_PULSES = "as MS@PULSE with pulses counted from 1, such as 40@101, 80@201. “none” removes them."
#: What can be typed, by the keyword of ``read_schedule``, and its tooltip.
_FOR_ALL = {
    "phase_deg": "One phase, or a cycle that repeats, such as 0 180.",
    "tr_ms": "One repetition time for all pulses.",
    "te_ms": "One echo time for all pulses.",
    "rf_duration_ms": "The pulses' length. 0 is a hard pulse.",
    "spoiler_turns": "FISP: the spoiler's dephasing across the slice in one TR, in turns. “none” "
    "is an ideal spoiler.",
    "spoiler_per_mm": (
        "FISP: the spoiler's dephasing per mm in one TR, along all axes. Diffusion needs it."
    ),
    "inversion_efficiency": "An inversion makes Mz into −efficiency × Mz.",
    "inversions": f"The TI of each inversion in the train, {_AT_PULSES}",
    "t2_prep_ms": f"The length of each T2 preparation, {_AT_PULSES}",
    "saturation_ms": f"The time from each saturation to its pulse, {_AT_PULSES}",
    "recovery_ms": "The wait after which the train repeats. “none” is a single train.",
}
_FOR_TABLES = {
    "flip_deg": "One flip angle for all pulses.",
    "nominal_flip_deg": "The nominal flip angle, if the file holds fractions of it.",
    "base_tr_ms": "The base TR, if the file holds only the time added to it.",
    "base_te_ms": "The base TE, if the file holds only the time added to it.",
    "units": "The file's units, such as: rad s, or: deg ms.",
    "columns": "Names for a table without a header, such as: flip,phase,tr,te.",
    "variable": "The struct or group to read, in a file that holds several.",
    "train": "The train to use if the file holds several, counted from 0.",
    "first_row": "How to read a first flip of 150° or more: “inversion”, “frame” or “pulse”.",
}
_FOR_PULSEQ = {
    "rr_ms": "The heartbeat of a triggered sequence: one number, or one for each beat.",
    "field_t": "The field strength, for offsets that the file gives in ppm.",
    "soft_delays_ms": "The values that were set at the scanner, such as: TE=3,TI=20.",
    "repetitions": "How often the file plays the train. With 1, every readout is a frame.",
}
_FOR_FILES = {"first_frames": "For a scan that was stopped early: the frames that it holds."}
_PER_PULSE = ("flip_deg", "phase_deg", "tr_ms", "te_ms", "rf_duration_ms")
TOOLTIPS = _FOR_PULSEQ | _FOR_ALL | _FOR_FILES | _FOR_TABLES


def possible(files: tuple[Path, ...]) -> set[str]:
    """The fields that a schedule from these files, or from none, can take."""
    is_pulseq = any(file.suffix.lower() == ".seq" for file in files)
    return {
        *_FOR_ALL,
        *((*_FOR_FILES, *(_FOR_PULSEQ if is_pulseq else _FOR_TABLES)) if files else ()),
    }


def values_read(schedule: Schedule) -> dict[str, str]:
    """The fields that apply to a schedule, each with its value in words."""
    values = {name: _per_pulse(getattr(schedule, name)) for name in _PER_PULSE}
    if schedule.sequence != "bssfp":
        values["spoiler_turns"] = _number(schedule.spoiler_turns, "none (an ideal spoiler)")
        values["spoiler_per_mm"] = _number(schedule.spoiler_per_mm, "not stated")
    if schedule.ti_ms is not None:
        values["inversion_efficiency"] = _number(schedule.inversion_efficiency)
    if schedule.recovery_ms is not None:
        values["recovery_ms"] = _number(schedule.recovery_ms)
    for name in IDEAL_PREPARATIONS:
        if isinstance(times := getattr(schedule, name), np.ndarray):
            listed = (f"{times[n]:.4g}@{n + 1}" for n in np.flatnonzero(times >= 0))
            values["inversions" if name == "ti_ms" else name] = ", ".join(listed)
    return values


def _number(value: float | None, otherwise: str = "") -> str:
    return otherwise if value is None else f"{value:.4g}"


def _per_pulse(values: Iterable[float]) -> str:
    """One value or a short cycle as it would be typed, and otherwise the span of the values."""
    array = np.atleast_1d(np.array(values, float))
    for length in range(1, min(4, len(array)) + 1):
        if np.allclose(array, np.resize(array[:length], len(array))):
            return " ".join(f"{value:.4g}" for value in array[:length])
    return span(array)


def as_typed(value: object) -> str:
    """What the user gave, as a line shows it. ``...`` is nothing."""
    if value is ... or isinstance(value, str):
        return "" if value is ... else str(value)
    if value is None or isinstance(value, np.ndarray):
        return "none" if value is None else "as suggested"
    if isinstance(value, dict):
        return ", ".join(f"{name}={each}" for name, each in value.items())
    return " ".join(f"{each:.12g}" for each in np.asarray(value).ravel())
