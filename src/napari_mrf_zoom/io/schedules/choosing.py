"""Which of the files' columns holds each quantity."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...notes import Caution, Message, advice, keyword
from ..errors import AmbiguousInput, FileError, listed
from ..formats import split_name
from .column import Column
from .names import (
    BASES,
    PER_PULSE,
    PREPARATIONS,
    Meaning,
    is_multiplier,
    may_matter,
    meaning_of,
    meanings_in_file_name,
)
from .trains import as_trains, join_numbered

_SKIPPED = ("-", "_", "skip", "index", "n")


def words_in(option: str | Sequence[str] | None) -> list[str]:
    """The entries of an option that is a list, or a text with commas."""
    entries = option if isinstance(option, list | tuple) else re.split("[,;]", str(option))
    return [str(entry).strip() for entry in entries] if option else []


def name_columns(
    files: dict[Path, list[Column]], names: list[str], notes: list[str]
) -> list[Column]:
    """All columns. Those without a header are named by the user, or after their file's name."""
    found: list[Column] = []
    remaining = list(names)
    for path, columns in files.items():
        columns = join_numbered(columns)
        table = [c for c in columns if c.is_table and c.size and not c.quantity]
        if not table or any(column.quantity and column.size > 1 for column in columns):
            found += columns
            continue
        found += [column for column in columns if column.quantity]
        meanings: Sequence[Meaning | None] = meanings_in_file_name(split_name(path)[0])
        if len(table) == 1 == len(meanings) and len(files) > 1 and len(names) < len(files):
            pass  # The user's names are for the other files.
        elif len(remaining) >= len(table):
            meanings = [_named(remaining.pop(0)) for _ in table]
        elif len(table) > 1 and (meaning := _one_quantity(meanings, names, remaining, len(files))):
            table, meanings = [as_trains(table, meaning)], [meaning]
        elif names or len(meanings) != len(table):
            example = ",".join(("flip", "tr", "te", "phase", *"-" * 8)[: len(table)])
            raise AmbiguousInput(
                f"{path.name} holds {len(table)} unnamed series of numbers. "
                + advice(
                    "Add a header such as flip_deg or tr_ms, or name them in their order, as in "
                    "{columns}.",
                    columns=example,
                ),
                "columns",
            )
        elif len(table) > 1:
            order = listed(meaning.field.rpartition("_")[0] for meaning in meanings if meaning)
            notes.append(f"The columns of {path.name} are taken for {order}, after its name.")
        found += [_meaning(c, m) for c, m in zip(table, meanings, strict=False) if m]
    if remaining:
        raise FileError(
            keyword("columns", ",".join(names))
            + f" has {len(remaining)} more names than there are unnamed columns in "
            f"{listed(path.name for path in files)}. Name only those without a header."
        )
    return found


def _one_quantity(
    in_name: Sequence[Meaning | None], names: list[str], remaining: list[str], files: int
) -> Meaning | None:
    """The quantity of a matrix of several trains, if the user or the file's name gives it."""
    if remaining and len(names) == files:
        in_name = [_named(remaining.pop(0))]
    elif names:
        return None
    meaning = in_name[0] if len(in_name) == 1 else None
    return meaning if meaning and meaning.field in PER_PULSE else None


def _meaning(column: Column, meaning: Meaning) -> Column:
    if column.gap and meaning.field not in PREPARATIONS:
        raise FileError(column.gap)
    if column.meaning:
        meaning = dataclasses.replace(meaning, unit=column.meaning.unit)
    return dataclasses.replace(column, meaning=meaning)


def _named(name: str) -> Meaning | None:
    meaning = meaning_of(name)
    if meaning is None and name.lower() not in _SKIPPED:
        raise ValueError(
            f"'{name}' in "
            + keyword("columns")
            + " names no quantity. Use flip, phase, tr, te, ti or acquired, or - for a column to "
            "skip."
        )
    return meaning


def interpreted(columns: list[Column], has_one_flip: bool, notes: list[str]) -> list[Column]:
    """The columns, with their meanings corrected by their values and by the other columns.

    One flip angle beside a multiplier for each pulse is the nominal angle, and one TR or TE beside
    extensions is their base. ``has_one_flip`` says that the user gives such an angle.
    """
    columns = [_by_its_values(column) for column in columns]
    flips = [column for column in columns if column.quantity == "flip_deg"]
    has_nominal = any(column.quantity == "nominal_flip_deg" for column in columns)
    bare = [c for c in columns if not c.meaning and c.varies and is_multiplier(c.label)]
    is_constant = not any(column.varies for column in flips)
    if len(bare) == 1 and is_constant and (flips or has_nominal or has_one_flip):
        notes.append(Caution(f"{bare[0].origin} is taken to scale the flip of each pulse."))
        scale = dataclasses.replace(bare[0], meaning=Meaning("flip_deg", relative=True))
        columns = [scale if column is bare[0] else column for column in columns]
    extended = {column.quantity for column in columns if column.is_relative and column.size > 1}
    extended -= {field for field in BASES if any(c.quantity == BASES[field] for c in columns)}
    return [
        _as(BASES[c.quantity], c) if c.quantity in extended and _is_one_value(c) else c
        for c in columns
    ]


def _is_one_value(column: Column) -> bool:
    return not (column.is_relative or column.varies)


def _as(field: str, column: Column) -> Column:
    unit = column.unit or column.file_units.get(column.quantity, "")
    return dataclasses.replace(column, meaning=Meaning(field, unit))


def _by_its_values(column: Column) -> Column:
    """A "nominal flip" that varies is the train itself, and an "ADC" of 1024 is a sample count."""
    if column.quantity == "nominal_flip_deg" and column.varies and not column.has_own_name:
        return _as("flip_deg", column)
    may_be_other = column.quantity == "slab" or not column.has_own_name
    is_switch = column.quantity in ("acquired", "slab")
    if is_switch and may_be_other and not np.isin(column.values, (0, 1)).all():
        return dataclasses.replace(column, meaning=None, is_table=True)
    return column


def choose(
    columns: list[Column], preferred: list[str], given: set[str], notes: list[str]
) -> dict[str, Column]:
    """One column for each field that is not ``given``. ``preferred`` names variables or groups."""

    def is_preferred(column: Column, name: str) -> bool:
        name = name.replace(".", "/").strip("/")
        return f"{column.label.replace('.', '/')}/".startswith(f"{name}/")

    for name in preferred:
        if not any(is_preferred(column, name) for column in columns):
            labels = [column.label for column in columns if column.label]
            raise AmbiguousInput(
                _variable(name) + f" is none of the schedule's: {listed(labels)}.",
                "variable",
                labels,
            )
    by_field: dict[str, list[Column]] = {}
    for column in columns:
        if column.quantity and column.quantity not in given:
            by_field.setdefault(column.quantity, []).append(column)
    chosen = {}
    for field, rivals in by_field.items():
        wanted = [c for c in rivals if any(is_preferred(c, name) for name in preferred)]
        best = [column for column in wanted or rivals if column.size > 1] or wanted or rivals
        if len({column.path for column in best}) == 1:
            best = [column for column in best if column.has_own_name] or best
        if not all(_agree(best[0], other) for other in best[1:]):
            raise _several(field, best)
        chosen[field] = best[0]
        for other in (other for other in rivals if not _agree(other, best[0])):
            note = f"{other.origin} is not used: {best[0].origin} is."
            is_routine = wanted or not (other.varies or other.is_relative)
            notes.append(note if is_routine else Caution(note))
    notes += _unrecognised(columns, max((column.size for column in chosen.values()), default=0))
    return chosen


def _unrecognised(columns: list[Column], pulses: int) -> list[str]:
    unused = [c for c in columns if not c.quantity and (c.is_table or c.size == pulses)]
    weighty = [c.origin for c in unused if may_matter(c.label) or is_multiplier(c.label)]
    others = [c.origin for c in unused if c.is_table and c.origin not in weighty]
    notes = [f"Not recognised, and not used: {listed(others)}."] if others else []
    if weighty:
        notes.append(
            Caution(
                f"Not recognised, and not used: {listed(weighty)}. If that is part of the "
                "sequence, it is missing from the simulation. Name it as a field of the "
                "schedule, such as te_ms, ti_ms or t2_prep_ms, and add any wait to the TR before "
                "it."
            )
        )
    return notes


def _agree(one: Column, other: Column) -> bool:
    return one is other or (
        (one.meaning, one.text) == (other.meaning, other.text)
        and np.array_equal(one.values, other.values, equal_nan=True)
    )


def _several(field: str, rivals: list[Column]) -> FileError:
    cause = (
        f"Several columns or variables could be the schedule's {field}: "
        f"{listed(c.origin for c in rivals)}."
    )
    choices = [column.label for column in rivals]
    groups = [label.rpartition("/")[0] for label in choices]
    if all(groups) and len(set(groups)) == len(groups):
        choices = groups
    if not all(choices) or len(set(choices)) < len(choices):
        return FileError(f"{cause} Leave only one of them.")
    return AmbiguousInput(
        f"{cause} " + advice("Give {}.", _variable(listed(choices, "or"))), "variable", choices
    )


def _variable(value: str) -> Message:
    """Here the keyword is the schedule's, which has another flag than the stack's."""
    return keyword("schedule_variable", value, written=f"variable={value}")
