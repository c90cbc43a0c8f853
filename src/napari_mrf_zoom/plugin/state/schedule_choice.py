"""Where a fit's schedule comes from, and what the user changed in it."""

import dataclasses
import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import io
from ...io.schedules import FIELDS
from ...physics import Schedule
from ..display.source import StackSource
from ..display.waiting import with_message
from .script import Call, Code


class NamedSchedule(NamedTuple):
    """A schedule that is in no file of its own, such as a protocol's, and what it is called."""

    name: str
    schedule: Schedule
    notes: tuple[str, ...] = ()


class LoadedSchedule(NamedTuple):
    """A schedule, notes on what was assumed, and its expression in a script."""

    schedule: Schedule
    notes: tuple[str, ...]
    code: object


@dataclasses.dataclass(frozen=True)
class ScheduleChoice:
    """Files, a held schedule, or nothing for the stack's own, and keywords of ``read_schedule``.

    An array in ``given`` replaces the schedule's after it is read, so it may also change the number
    of pulses. A tuple of phases is a cycle that repeats.
    """

    origin: tuple[Path, ...] | NamedSchedule = ()
    given: dict[str, Any] = dataclasses.field(default_factory=dict)

    def files_for(self, source: StackSource | None) -> tuple[Path, ...]:
        """The files that hold the schedule, if any do."""
        if isinstance(self.origin, NamedSchedule):
            return ()
        return self.origin or (source.stack.schedule_files if source and source.stack else ())

    def exists_for(self, source: StackSource | None) -> bool:
        return bool(self.origin or (source and source.has_schedule))

    def load(self, source: StackSource | None) -> LoadedSchedule:
        later: dict[str, Any] = {
            name: v for name, v in self.given.items() if isinstance(v, np.ndarray)
        }
        at_once = {name: value for name, value in self.given.items() if name not in later}
        code: object
        if files := self.files_for(source):
            if not (self.origin or at_once) and source and source.stack and source.schedule:
                schedule, notes = source.schedule, source.stack.schedule_notes
            else:
                stamps = tuple(file.stat().st_mtime_ns for file in files)
                read = _read(files, _Options(at_once), stamps)
                if isinstance(read, ValueError):
                    raise read.with_traceback(None)
                schedule, notes = read
            code = Call("read_schedule", files, at_once)
        else:
            if isinstance(self.origin, NamedSchedule):
                _, schedule, notes = self.origin
                code = schedule
            elif source is not None and source.schedule is not None:
                schedule, notes = source.schedule, ()
                code = Code("stack.schedule") if source.code else schedule
            else:
                raise ValueError(
                    "The stack has no schedule of its own. Drop the schedule's file on napari, "
                    "or press Open… beside Schedule."
                )
            if fields := {n: v for n, v in at_once.items() if n in (*FIELDS, "first_frames")}:
                schedule, more = io.changed_schedule(schedule, **fields)
                notes, code = (*notes, *more), schedule
        if later:
            schedule, code = dataclasses.replace(schedule, **later), Call("replace", (code,), later)
        return LoadedSchedule(schedule, notes, code)

    def changed(self, **given: object) -> "ScheduleChoice":
        """With these values given. ``...`` withdraws one."""
        merged = {name: value for name, value in (self.given | given).items() if value is not ...}
        return ScheduleChoice(self.origin, merged)

    def as_read(self) -> "ScheduleChoice":
        """The files that were chosen, or else the stack's own schedule, with nothing changed."""
        return ScheduleChoice(() if isinstance(self.origin, NamedSchedule) else self.origin)

    def with_file(self, path: Path) -> "ScheduleChoice":
        """Take a dropped file: alone if it is a whole schedule, or else with those before it."""
        earlier = tuple(file for file in self.files_for(None) if file != path)
        for files in ((path,), (*earlier, path), (*earlier[-1:], path)):
            if _is_whole(files):
                return ScheduleChoice(files)
        return ScheduleChoice((path,) if _is_whole(earlier) else (*earlier, path))


@dataclasses.dataclass(frozen=True)
class _Options:
    """Keywords as a key of a cache, even if a value is a dictionary."""

    keywords: dict[str, Any] = dataclasses.field(hash=False)


@functools.lru_cache(maxsize=32)
def _read(
    files: tuple[Path, ...], options: _Options, stamps: tuple[int, ...]
) -> tuple[Schedule, tuple[str, ...]] | ValueError:
    """The widget asks at each change of a setting, and a Pulseq file takes seconds to read."""
    try:
        read = functools.partial(io.read_schedule_with_notes, *files, **options.keywords)
        return with_message(f"Reading {files[0].name}…", read)
    except ValueError as error:
        return error


def _is_whole(files: tuple[Path, ...]) -> bool:
    """Whether files give flips and TRs, even if a question about them remains."""
    try:
        ScheduleChoice(files).load(None)
    except io.AmbiguousInput as error:
        return error.option not in ("flip_deg", "tr_ms")
    except (ValueError, OSError):
        return len(files) == 1 and files[0].suffix.lower() == ".seq"
    return True
