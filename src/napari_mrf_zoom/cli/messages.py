"""What the commands print. Results go to standard output, and all else to standard error."""

import collections
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..maps import STATUS_WORDS, Maps
from ..matching.parameters import PARAMETERS
from ..notes import Caution, message_of, worded
from ..physics import Schedule, describe, model_of
from ..physics.schedule import span
from ..pipeline import Scan
from ..pipeline.study import Entry, State
from .flags import written


def say(*lines: str) -> None:
    if text := "\n".join(lines):
        print(text, file=sys.stderr, flush=True)


def with_flags(text: str) -> str:
    """A message with a flag for each of its settings."""
    return worded(text, lambda name, value: None if value is None else written(name, value))


def describe_error(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}".strip()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if not isinstance(error, ValueError | OSError):
        return f"{type(error).__name__}: {error}. This is a fault of mrf-zoom: please report it."
    return with_flags(message_of(error))


def note_lines(notes: Iterable[str], routine: str = "  note") -> list[str]:
    """Routine notes are indented, so that warnings stand out."""
    return [
        f"{'warning' if isinstance(note, Caution) else routine}: {with_flags(note)}"
        for note in notes
    ]


def describe_scan(scan: Scan, schedule_files: Sequence[str] | None, quiet: bool = False) -> str:
    """How a scan from a file was read. ``schedule_files`` were given in place of its own."""
    if quiet or scan.stack is None:
        return "\n".join(note_lines(scan.all_notes))
    length, *shape = scan.data.shape
    size = " × ".join(f"{size:.4g}" for size in scan.stack.voxel_size or ())
    lines = [
        f"{'Stack' if scan.plan is None else 'Raw scan'}: {scan.stack.path.name}, "
        f"{'' if scan.plan is None else 'to give '}{length} "
        f"{'frames' if scan.basis is None else 'coefficients'} "
        f"of {' × '.join(map(str, shape))} voxels{f' of {size} mm' if size else ''}, "
        f"{scan.data.dtype}",
        *note_lines(scan.notes),
    ]
    if scan.schedule is not None:
        own = scan.stack.schedule_files if scan.schedule is scan.stack.schedule else ()
        files = ", ".join(Path(file).name for file in schedule_files or own) or "the protocol's"
        lines.append(f"Schedule: {files}{describe_schedule(scan.schedule)}")
    return "\n".join([*lines, *note_lines(scan.schedule_notes)])


def describe_schedule(schedule: Schedule) -> str:
    found = describe(schedule)
    found["phase"] = (
        f"RF {span(schedule.phase_deg)}°, "
        f"{'' if schedule.demodulated else 'not '}demodulated"
        f"{', conjugate' if schedule.conjugate else ''}"
    )
    return "".join(f"\n  {name + ':':14}{phrase}" for name, phrase in found.items())


def describe_maps(maps: Maps) -> str:
    fitted = np.isfinite(maps.cc)
    lines = [f"{fitted.sum():,} of {fitted.size:,} voxels fitted, shape {fitted.shape}"]
    titles = {name: each.title for name, each in PARAMETERS.items()} | {"cc": "CC"}
    if not isinstance(maps.settings.get("b1"), list):  # It was not searched.
        del titles["b1"]
    if not model_of(maps.schedule).encodes_df:
        del titles["df"]
    for name, label in titles.items():
        values = getattr(maps, name)[np.isfinite(getattr(maps, name))]
        if values.size:
            low, median, high = np.percentile(values, (25, 50, 75))
            lines.append(f"  {label:8} median {median:.4g}, quartiles {low:.4g} and {high:.4g}")
    if not np.isnan(maps.misfit):
        lines.append(f"  {'Misfit':8} {maps.misfit:.1%}")
    for flag, words in STATUS_WORDS.items():
        if count := np.count_nonzero(maps.status & np.uint16(flag)):
            lines.append(f"  {count:,} voxel{'s' if count > 1 else ''}: {words}")
    return "\n".join(lines)


def describe_study(entries: Sequence[Entry], folder: str) -> str:
    """A table of the scans. Each warning or error has a number, and stands once below it."""
    remarks: dict[str, int] = {}
    rows = [("Scan", "Maps", "Result", "Misfit", "Warnings and errors")]
    for entry in entries:
        lines = note_lines(entry.warnings)
        if entry.error is not None:
            lines = [f"error: {describe_error(entry.error)}"]
        numbers = " ".join(f"[{remarks.setdefault(line, len(remarks) + 1)}]" for line in lines)
        misfit = "-" if np.isnan(entry.misfit) else f"{entry.misfit:.1%}"
        rows.append((entry.path, entry.name or "-", entry.state.value, misfit, numbers or "none"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    counts = collections.Counter(entry.state for entry in entries)
    totals = ", ".join(f"{counts[state]} {state.value}" for state in State if counts[state])
    return "\n".join(
        [*table, *(f"[{n}] {line}" for line, n in remarks.items()), f"{folder}: {totals}"]
    )
