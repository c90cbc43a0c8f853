"""Schedules in files: each file gives columns, which are named, chosen, converted and checked."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...physics import Schedule
from ..atomic import replacing
from ..errors import AmbiguousInput, FileError, PathLike, existing, listed
from ..formats import MARKER, Variables, format_of, read_variables, split_name
from . import structured, text
from .assembly import BASES, FIELDS, assemble
from .choosing import choose, name_columns, words_in
from .column import Column
from .names import meaning_of
from .units import Units

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SCHEDULE_SUFFIXES = (*_TEXT_SUFFIXES, ".json", ".mat", ".npy", ".npz")
_OPTIONS = (*FIELDS, *BASES.values(), "units", "columns", "variable")
_PER_PULSE = ("flip_deg", "tr_ms", "phase_deg", "te_ms", "acquired", "rf_duration_ms")


def read_schedule(*paths: PathLike, **given: Any) -> Schedule:
    """Read a schedule from one file, or from one for each quantity, in any order.

    Parameters
    ----------
    paths
        CSV, TSV, text, JSON, ``.mat``, ``.npy``, ``.npz`` or HDF5 files.
    given
        Fields of ``Schedule``, which override the files; ``phase_deg`` may be a short cycle such
        as ``[0, 180]``. And what the files lack:

        - ``nominal_flip_deg``, ``base_tr_ms``, ``base_te_ms``, for flips stored as fractions and
          times stored as extensions;
        - ``units``: ``"rad s"`` for the columns that state none, or ``{"tr": "s"}``;
        - ``columns``: names for the columns without a header, as in ``"flip,tr"``;
        - ``variable``: the variables, or the struct, to use where there are rivals.

    ``io.read_schedule_with_notes`` also returns what was assumed.
    """
    return read_schedule_with_notes(*paths, **given)[0]


def read_schedule_with_notes(*paths: PathLike, **given: Any) -> tuple[Schedule, tuple[str, ...]]:
    """``read_schedule``, and a sentence for each thing that it assumed."""
    if not paths:
        raise ValueError("No file is given. Give the schedule's file, or one for each quantity.")
    return read_files([existing(path) for path in paths], given, {})


def read_files(
    paths: Sequence[Path], given: dict[str, Any], opened: dict[Path, Variables]
) -> tuple[Schedule, tuple[str, ...]]:
    """``opened`` holds the files that have been read already."""
    if unknown := given.keys() - set(_OPTIONS):
        raise ValueError(f"A schedule has no {listed(unknown)}. Use {', '.join(_OPTIONS)}.")
    expected = len(words_in(given.get("columns"))) // len(paths) or None
    files = {
        path: structured.from_variables(path, opened[path])
        if path in opened
        else _columns(path, expected)
        for path in paths
    }
    return _build(files, given)


def _columns(path: Path, expected: int | None = None) -> list[Column]:
    if path.is_dir() or format_of(path):
        return structured.from_variables(path, read_variables(path))
    if path.suffix.lower() == ".json":
        return structured.from_json(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".seq"):
        raise FileError(f"{path.name} is of a type that is not read. Export the schedule as CSV.")
    return text.read(path, expected)


def _build(
    files: dict[Path, list[Column]], given: dict[str, Any]
) -> tuple[Schedule, tuple[str, ...]]:
    notes: list[str] = []
    where = listed(path.name for path in files)
    given = {
        name: value
        for name, value in given.items()
        if value is not None or name in ("ti_ms", "te_ms", "acquired")
    }
    columns = name_columns(files, words_in(given.get("columns")), notes)
    chosen = choose(columns, words_in(given.get("variable")), set(given), notes)
    for path in files:
        if not any(column.meaning for column in columns if column.path == path):
            names = [column.label for column in files[path] if column.label]
            raise FileError(
                f"{path.name} holds no schedule{f', only {listed(names)}' if names else ''}. Name "
                "its quantities flip_deg and tr_ms, or FA and TR, with a number for each pulse."
            )
    for field, word in (("flip_deg", "flip angle"), ("tr_ms", "TR")):
        if field not in chosen and field not in given:
            others = [c.label for c in columns if c.label and not c.meaning]
            rename = f" If one of {listed(others)} is meant, rename it {field}." if others else ""
            raise AmbiguousInput(
                f"No {word} in {where}. Add the file that lists it, or give {field}=.{rename}",
                field,
            )
    return assemble(chosen, given, Units(given.get("units"), notes), notes, where), tuple(notes)


def _is_train(column: Column) -> bool:
    return bool(column.meaning and column.meaning.field in _PER_PULSE and column.size > 1)


def is_schedule(path: PathLike) -> bool:
    """Whether a file holds a schedule, or one of its quantities, and no images."""
    try:
        file = existing(path)
        if file.suffix.lower() not in SCHEDULE_SUFFIXES or file.stat().st_size > 2**24:
            return False
        variables = read_variables(file) if format_of(file) else {}
        if any(n in ("stack", MARKER) or len(v.long_axes) > 2 for n, v in variables.items()):
            return False
        return any(map(_is_train, name_columns({file: _columns(file)}, [], [])))
    except (ValueError, OSError):
        return False


def schedule_files(path: Path, variables: Variables, stems: list[str]) -> tuple[Path, ...]:
    """The stack's own file if it holds a schedule, or else the files beside it that do.

    Those have one of the ``stems``, alone or followed by ``_schedule`` or by a quantity's name.
    A scanner's sidecar, with one flip angle and one TR, is no schedule.
    """
    own = structured.from_variables(path, variables) if len(variables) > 1 else []
    has_flips = any(column.meaning and column.meaning.field == "flip_deg" for column in own)
    if has_flips and any(map(_is_train, own)):
        return (path,)
    whole, partial, faulty = [], [], []
    for other in sorted(path.parent.iterdir()):
        stem, suffix = (part.lower() for part in split_name(other))
        if suffix not in SCHEDULE_SUFFIXES or other == path or not other.is_file():
            continue
        tails = {stem.removeprefix(known) for known in stems if stem.startswith(known)}
        if tails & {"", "_schedule", "-schedule", ".schedule"}:
            if is_schedule(other):
                whole.append(other)
            elif suffix in _TEXT_SUFFIXES and _is_faulty(other):
                faulty.append(other)  # Reading it tells the user why it cannot be used.
        elif any(_names_a_quantity(tail) for tail in tails) and is_schedule(other):
            partial.append(other)
    return tuple(whole or partial or faulty)


def _names_a_quantity(tail: str) -> bool:
    return tail[:1] in "_-." and meaning_of(tail) is not None


def _is_faulty(path: Path) -> bool:
    try:
        name_columns({path: _columns(path)}, [], [])
    except ValueError:
        return True
    return False


def schedule_arrays(schedule: Schedule) -> dict[str, Any]:
    """A schedule's fields as files of arrays hold them, with NaN for no inversion."""
    values = {name: getattr(schedule, name) for name in FIELDS}
    return values | ({"ti_ms": np.nan} if schedule.ti_ms is None else {})


def write_schedule_csv(path: PathLike, schedule: Schedule) -> None:
    """Write a schedule that reads back exactly. What holds for all pulses is in the first row."""
    columns = [np.atleast_1d(value).tolist() for value in schedule_arrays(schedule).values()]
    rows = [",".join(FIELDS)]
    for pulse in range(schedule.pulses):
        cells = (column[pulse] if pulse < len(column) else "" for column in columns)
        rows.append(",".join(str(int(c) if isinstance(c, bool) else c) for c in cells))
    with replacing(Path(path)) as draft:
        draft.write_text("\n".join(rows) + "\n", encoding="utf-8")
