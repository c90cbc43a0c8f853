"""The fields of a schedule that can be typed over: which apply, and the values that were read."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...io import pulseq
from ...io.schedules import FIELDS
from ...physics import Schedule
from ...physics.schedule import IDEAL_PREPARATIONS, span
from ...pipeline.schedule_options import SCHEDULE_OPTIONS

_PER_PULSE = ("flip_deg", "phase_deg", "tr_ms", "te_ms", "rf_duration_ms")
#: The first inversion and the slice profile have controls of their own, and pauses have none.
IN_THE_FORM = {n: x for n, x in SCHEDULE_OPTIONS.items() if n not in ("rf_shape", "acquired")}
IN_THE_FORM["ti_ms"] = IN_THE_FORM["ti_ms"]._replace(
    label="Inversions",
    help="the TI of each inversion in the train, such as 20@1,20@201; 'none' removes them",
    usual="",
)


def is_possible(name: str, files: tuple[Path, ...]) -> bool:
    """Whether a schedule from these files, or from none, can take a keyword."""
    if name in FIELDS and name != "flip_deg":
        return True
    is_pulseq = any(file.suffix.lower() == ".seq" for file in files)
    return bool(files) and (name == "first_frames" or is_pulseq == (name in pulseq.OPTIONS))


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
            values[name] = ", ".join(listed)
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
