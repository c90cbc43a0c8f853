"""Reading a schedule from tables, or from the arrays in a file.

``text`` and ``structured`` turn each file into ``Column``s, and ``names`` says what their headers
mean. ``choosing`` picks one column for each field of ``Schedule``, ``units`` converts it, and
``assembly`` builds the schedule. ``changes`` applies the user's keywords.

A Pulseq file gives a whole schedule instead, to which only the user's changes are applied.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...notes import Caution, advice, keyword
from ...physics import Schedule
from .. import pulseq
from ..errors import AmbiguousInput, FileError, PathLike, existing, listed
from ..formats import Variables
from . import structured
from .assembly import assemble
from .changes import (
    Given,
    answered,
    changed_schedule,
    finished,
    replaced_column,
    stated,
    with_scaled_spoiler,
)
from .choosing import choose, interpreted, name_columns, words_in
from .column import Column
from .files import SCHEDULE_SUFFIXES, columns_in, is_pulseq, read_sequence
from .finding import is_schedule, notes_on_choice, schedule_files
from .forms import FIELDS, schedule_arrays, schedule_from_json, schedule_to_json, write_schedule_csv
from .names import BASES
from .preparations import FIRST_ROWS
from .slips import likely_slips
from .trains import pick_train

__all__ = [
    "FIELDS",
    "FIRST_ROWS",
    "OPTIONS",
    "SCHEDULE_SUFFIXES",
    "answered",
    "changed_schedule",
    "is_schedule",
    "likely_slips",
    "read_files",
    "read_schedule",
    "read_schedule_with_notes",
    "schedule_arrays",
    "schedule_files",
    "schedule_from_json",
    "schedule_to_json",
    "write_schedule_csv",
]

#: Every keyword of ``read_schedule``.
OPTIONS = (
    *FIELDS,
    *BASES.values(),
    *("units", "columns", "variable", "train", "first_row", "first_frames"),
    *pulseq.OPTIONS,
)


def read_schedule(*paths: PathLike, **given: object) -> Schedule:
    """Read a schedule from one file, or from one for each quantity, in any order.

    Parameters
    ----------
    paths
        A Pulseq file, or CSV, TSV, text, JSON, ``.mat``, ``.npy``, ``.npz`` or HDF5 files.
    given
        Fields of ``Schedule``, which override the files. ``phase_deg`` may be a short cycle such
        as ``[0, 180]``, ``rf_shape`` a file of samples, and a preparation's times a text such as
        ``"40@101,80@201"``: ms at pulses, counted from 1. And what the files lack:

        - ``rr_ms``, ``field_t``, for a Pulseq file: the heartbeat, one number or one for each,
          and the field in tesla, for offsets in ppm;
        - ``nominal_flip_deg``, ``base_tr_ms``, ``base_te_ms``, for flips stored as fractions and
          times stored as extensions;
        - ``units``: ``"rad s"`` for the columns that state none, or ``{"tr": "s"}``;
        - ``columns``: names for the columns without a header, as in ``"flip,tr"``;
        - ``variable``: the variables, or the struct, to use where there are rivals;
        - ``train``: which of several trains in a matrix, from 0;
        - ``first_row``: ``"inversion"`` if the first row is that, ``"frame"`` if it is that and
          gave a frame too, or ``"pulse"``;
        - ``first_frames``: the number of frames of a scan that was stopped early.

    Notes
    -----
    ``io.read_schedule_with_notes`` also returns what was assumed.
    """
    return read_schedule_with_notes(*paths, **given)[0]


def read_schedule_with_notes(*paths: PathLike, **given: object) -> tuple[Schedule, tuple[str, ...]]:
    """``read_schedule``, and a sentence for each thing that it assumed. Some are Cautions."""
    if not paths:
        raise ValueError("No file is given. Give the schedule's file, or one for each quantity.")
    return read_files([existing(path) for path in paths], given, {})


def read_files(
    paths: Sequence[Path], given: Mapping[str, object], opened: dict[Path, Variables]
) -> tuple[Schedule, tuple[str, ...]]:
    """``opened`` holds the stack that the files were found for, which has been read already."""
    if unknown := given.keys() - set(OPTIONS):
        raise ValueError(f"A schedule has no {listed(unknown)}. Use {', '.join(OPTIONS)}.")
    options = stated(given)
    notes = [note for stack in opened for note in notes_on_choice(stack, list(paths))]
    of_pulseq = {name: options.pop(name) for name in pulseq.OPTIONS if name in options}
    where = listed(path.name for path in paths)
    if any(map(is_pulseq, paths)):
        if len(paths) > 1:
            raise FileError(f"Of {where}, a Pulseq file is a whole schedule. Give it alone.")
        schedule, found = read_sequence(paths[0], of_pulseq)
        schedule, changes = changed_schedule(schedule, **options)
        return schedule, (*notes, *found, *changes)
    if of_pulseq:
        raise FileError(
            f"{where} is no Pulseq file, and holds its own timing. "
            + advice("Leave out {}.", listed(map(keyword, of_pulseq)))
        )
    expected = len(words_in(options.get("columns"))) // len(paths) or None
    files = {
        path: structured.from_variables(path, opened[path])
        if path in opened
        else columns_in(path, expected)
        for path in paths
    }
    with np.errstate(all="ignore"):  # Schedule refuses what is not finite, and says where.
        return finished(_build(files, options, notes), options, notes)


def _build(files: dict[Path, list[Column]], given: Given, notes: list[str]) -> Schedule:
    where = listed(path.name for path in files)
    columns = name_columns(files, words_in(given.get("columns")), notes)
    has_one_flip = "nominal_flip_deg" in given or np.shape(given.get("flip_deg", [])) == ()
    columns = interpreted(columns, has_one_flip, notes)
    given = _with_flip_as_nominal(columns, given, notes)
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
                f"No {word} in {where}. "
                + advice("Add the file that lists it, or give {}.{}", keyword(field), rename),
                field,
            )
    for column in columns:
        if (field := column.quantity) in given:
            notes += replaced_column(field, column.values.ravel(), given[field], column.origin)
    schedule = assemble(pick_train(chosen, given.get("train"), notes), given, notes, where)
    if "spoiler_turns" not in given:
        return schedule
    replaced = (n for c in columns if c.quantity == "spoiler_turns" for n in c.values.real.flat)
    return with_scaled_spoiler(schedule, next(filter(np.isfinite, replaced), None), given, notes)


def _with_flip_as_nominal(columns: list[Column], given: Given, notes: list[str]) -> Given:
    """One flip angle, given for a file that holds a multiplier for each pulse, is multiplied."""
    flips = [column for column in columns if column.quantity == "flip_deg"]
    is_one_angle = np.shape(given.get("flip_deg", [])) == () and "nominal_flip_deg" not in given
    if not (is_one_angle and flips and all(c.is_relative and c.varies for c in flips)):
        return given
    notes.append(
        Caution(
            f"The flip angle that was given is multiplied by {flips[0].origin}, and is not the "
            "same for all pulses. "
            + advice("To say that this is meant, give it as {nominal_flip_deg}.")
        )
    )
    rest = {name: value for name, value in given.items() if name != "flip_deg"}
    return rest | {"nominal_flip_deg": given["flip_deg"]}
