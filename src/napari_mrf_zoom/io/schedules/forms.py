"""A schedule in the forms that this project writes: arrays, JSON and CSV. Each is exact.

In CSV, the waveforms of preparations follow the table as JSON, on a line that begins with ``#
preparations =``.
"""

import dataclasses
import inspect
import itertools
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...physics import Preparation, Schedule, from_dict, to_dict
from ..atomic import replacing
from ..errors import PathLike
from .names import PER_PULSE, PREPARATIONS
from .preparations import times_as_text, times_in_column, times_in_text

FIELDS = tuple(field.name for field in dataclasses.fields(Schedule))
#: These are always written, so that a reader has nothing to assume. Others are where they are set.
ALWAYS_WRITTEN = (*PER_PULSE, "ti_ms", "demodulated", "conjugate", "sequence")
_DEFAULTS = {name: each.default for name, each in inspect.signature(Schedule).parameters.items()}


def _written(schedule: Schedule) -> list[str]:
    def is_set(name: str) -> bool:
        value = getattr(schedule, name)
        return isinstance(value, np.ndarray) or value != _DEFAULTS[name]

    return [name for name in FIELDS if name in ALWAYS_WRITTEN or is_set(name)]


def schedule_to_json(schedule: Schedule) -> dict[str, object]:
    """Data that strict JSON holds, with one number for a column that is constant."""
    plain = to_dict(schedule)
    for name in PER_PULSE[1:]:  # The flips keep the number of pulses.
        if isinstance(values := plain[name], list) and len(set(values)) == 1:
            plain[name] = values[0]
    return {name: plain[name] for name in _written(schedule)}


def schedule_from_json(plain: Mapping[str, object]) -> Schedule:
    """The inverse of ``schedule_to_json``. An unknown key is refused by name."""
    try:
        return from_dict(plain)
    except (OverflowError, RecursionError):
        raise ValueError("The schedule holds a number that is out of all range.") from None


def schedule_arrays(schedule: Schedule) -> dict[str, ArrayLike]:
    """The fields as files of arrays hold them: NaN for no inversion, and waveforms as JSON."""
    arrays = {name: getattr(schedule, name) for name in _written(schedule)}
    if schedule.ti_ms is None:
        arrays["ti_ms"] = np.nan
    for name in PREPARATIONS:
        if isinstance(times := arrays.get(name), np.ndarray):
            read = times_in_column(name, times)
            read = np.pad(read, (0, len(times) - len(read)), constant_values=np.nan)
            if not np.array_equal(read, times, equal_nan=True):  # such as one before every pulse
                arrays[name] = times_as_text(times)
    if schedule.preparations:
        arrays["preparations"] = json.dumps(to_dict(schedule)["preparations"])
    return arrays


def schedule_from_arrays(arrays: Mapping[str, np.ndarray | str]) -> Schedule:
    """The inverse of ``schedule_arrays``."""
    pulses, values = np.size(arrays["flip_deg"]), dict[str, object](arrays)
    for name, text in arrays.items():
        if isinstance(text, str) and name in PREPARATIONS:
            values[name] = times_in_text(name, text, pulses)
        elif isinstance(text, str) and name == "preparations":
            values[name] = waveforms_in(text, pulses)
        elif name == "ti_ms":
            values[name] = np.ravel(text)  # NaN counts as no inversion only in a vector.
    return Schedule(**values)  # type: ignore[arg-type]  # it checks them


def waveforms_in(text: str, pulses: int) -> tuple[tuple[int, Preparation], ...]:
    """``Schedule.preparations``, from its JSON."""
    try:
        entries = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("preparations is not valid JSON. Save the schedule again.") from None
    train = {"flip_deg": [0] * pulses, "tr_ms": 1, "preparations": entries}
    return schedule_from_json(train).preparations


def write_schedule_csv(path: PathLike, schedule: Schedule) -> None:
    """Write a schedule that reads back exactly.

    What holds for all pulses is in the first row, and any waveforms are on a last line, as JSON.
    """
    arrays = schedule_arrays(schedule)
    waveforms = arrays.pop("preparations", None)
    columns = [[name, *map(_cell, np.ravel(values).tolist())] for name, values in arrays.items()]
    if schedule.ti_ms is None:
        columns[list(arrays).index("ti_ms")][1] = "nan"
    rows = [",".join(row) for row in itertools.zip_longest(*columns, fillvalue="")]
    rows += [] if waveforms is None else [f"# preparations = {waveforms!s}"]
    with replacing(Path(path)) as draft:
        draft.write_text("\n".join(rows) + "\n", encoding="utf-8")


def _cell(value: complex | str) -> str:
    return (
        "" if value != value else str(int(value) if isinstance(value, bool) else value).strip("()")
    )
