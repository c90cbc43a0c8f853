"""Where a fit's schedule comes from, and what the user changed in it."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..physics import Schedule
from .script import Call, Code
from .source import Source

_FIELDS = tuple(field.name for field in dataclasses.fields(Schedule))


@dataclasses.dataclass(frozen=True)
class ScheduleChoice:
    """Schedule files, or none for the stack's own, and keywords of ``read_schedule``.

    An array in ``given`` replaces the schedule's after it is read, so it may also change the number
    of pulses. A tuple is a cycle that repeats.
    """

    files: tuple[Path, ...] = ()
    given: dict[str, Any] = dataclasses.field(default_factory=dict)

    def files_for(self, source: Source | None) -> tuple[Path, ...]:
        """The files that hold the schedule, if any do."""
        return self.files or (tuple(source.stack.schedule_files) if source and source.stack else ())

    def load(self, source: Source | None) -> tuple[Schedule, tuple[str, ...], Any]:
        """The schedule, notes on what was assumed, and its expression in a script."""
        later: dict[str, Any] = {k: v for k, v in self.given.items() if isinstance(v, np.ndarray)}
        at_once = {name: value for name, value in self.given.items() if name not in later}
        own = source.schedule if source and not self.files else None
        code: Any = Code("stack.schedule") if source and (source.code or source.stack) else own
        notes: tuple[str, ...] = ()
        if (files := self.files_for(source)) and (at_once or own is None):
            schedule, notes = io.read_schedule_with_notes(*files, **at_once)
            code = Call("read_schedule", files, at_once)
        elif source is not None and own is not None:
            schedule, notes = own, source.stack.schedule_notes if source.stack else ()
            later |= {
                name: np.resize(value, own.pulses) if isinstance(value, tuple) else value
                for name, value in at_once.items()
            }
        else:
            raise ValueError(
                "The stack has no schedule of its own. Drop the schedule's file on napari, "
                "or press Open… beside Schedule."
            )
        if later:
            schedule, code = dataclasses.replace(schedule, **later), Call("replace", (code,), later)
        return schedule, notes, code

    def changed(self, **given: Any) -> "ScheduleChoice":
        """With these values given. ``...`` withdraws one."""
        merged = {name: value for name, value in (self.given | given).items() if value is not ...}
        return ScheduleChoice(self.files, merged)


def differences(schedule: Schedule, other: Schedule) -> dict[str, Any]:
    """The fields of ``other`` that differ."""
    return {
        name: getattr(other, name)
        for name in _FIELDS
        if not np.array_equal(getattr(schedule, name), getattr(other, name))
    }
