"""Which of the files' columns holds each quantity."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import AmbiguousInput, FileError, listed
from ..formats import split_name
from .column import Column
from .names import Meaning, meaning_of, meanings_in_file_name

_SKIPPED = ("-", "_", "skip", "index", "n")


def words_in(option: str | Sequence[str] | None) -> list[str]:
    """The entries of an option that is a list, or a text with commas."""
    entries = re.split("[,;]", option) if isinstance(option, str) else option or ()
    return [str(entry).strip() for entry in entries]


def name_columns(
    files: dict[Path, list[Column]], names: list[str], notes: list[str]
) -> list[Column]:
    """All columns. Those of a file that names none get the user's ``names``, or its own name's."""
    found: list[Column] = []
    remaining = list(names)
    for path, columns in files.items():
        table = [column for column in columns if column.is_table and column.size]
        if not table or any(c.meaning and c.meaning.field and c.size > 1 for c in columns):
            found += columns
            continue
        found += [column for column in columns if column.meaning and column.meaning.field]
        table = [column for column in table if not (column.meaning and column.meaning.field)]
        meanings: Sequence[Meaning | None] = meanings_in_file_name(split_name(path)[0])
        if len(table) == 1 == len(meanings) and len(files) > 1 and len(names) < len(files):
            pass  # The user's names are for the other files.
        elif table and len(remaining) >= len(table):
            meanings = [_named(remaining.pop(0)) for _ in table]
        elif table and (names or len(meanings) != len(table)):
            example = ",".join(("flip", "tr", "te", "phase", *"-" * 8)[: len(table)])
            raise AmbiguousInput(
                f"{path.name} holds {len(table)} unnamed series of numbers. Add a header such as "
                f"flip_deg or tr_ms, or name them in their order, as in columns={example}.",
                "columns",
            )
        elif len(table) > 1:
            order = listed(meaning.field.rpartition("_")[0] for meaning in meanings if meaning)
            notes.append(f"The columns of {path.name} are taken for {order}, after its name.")
        for column, meaning in zip(table, meanings, strict=False):
            if meaning and column.meaning:
                meaning = dataclasses.replace(meaning, unit=column.meaning.unit)
            if meaning:
                found.append(dataclasses.replace(column, meaning=meaning))
    if remaining:
        raise FileError(
            f"columns={','.join(names)} has {len(remaining)} more names than there are unnamed "
            f"columns in {listed(path.name for path in files)}. Name only those without a header."
        )
    return found


def _named(name: str) -> Meaning | None:
    meaning = meaning_of(name)
    if meaning is None and name.lower() not in _SKIPPED:
        raise ValueError(
            f"'{name}' in columns= names no quantity. Use flip, phase, tr, te or acquired, "
            "or - for a column to skip."
        )
    return meaning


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
                f"variable={name} is none of the schedule's: {listed(labels)}.", "variable", labels
            )
    by_field: dict[str, list[Column]] = {}
    columns = [_by_its_values(column) for column in columns]
    for column in columns:
        if column.meaning and column.meaning.field not in given:
            by_field.setdefault(column.meaning.field, []).append(column)
    chosen = {}
    for field, rivals in by_field.items():
        best = [c for c in rivals if any(is_preferred(c, name) for name in preferred)] or rivals
        best = [column for column in best if column.size > 1] or best
        if len({column.path for column in best}) == 1:
            best = [column for column in best if column.label == field] or best
        if not all(_agree(best[0], other) for other in best[1:]):
            raise _several(field, best)
        chosen[field] = best[0]
        notes += [
            f"{other.origin} is not used: {best[0].origin} is."
            for other in rivals
            if not _agree(other, best[0])
        ]
    if unused := [c.origin for c in columns if c.is_table and not c.meaning]:
        notes.append(f"Not recognised, and not used: {listed(unused)}.")
    return chosen


def _by_its_values(column: Column) -> Column:
    """A "nominal flip" that varies is the train itself, and an "ADC" of 1024 is a sample count."""
    meaning, values = column.meaning, column.values
    if meaning is None or isinstance(values, str) or column.label == meaning.field:
        return column
    if meaning.field == "nominal_flip_deg" and len(np.unique(values)) > 1:
        return dataclasses.replace(column, meaning=dataclasses.replace(meaning, field="flip_deg"))
    if meaning.field == "acquired" and not np.isin(values, (0, 1)).all():
        return dataclasses.replace(column, meaning=None, is_table=True)
    return column


def _agree(one: Column, other: Column) -> bool:
    return one is other or (
        one.meaning == other.meaning and np.array_equal(one.values, other.values)
    )


def _several(field: str, rivals: list[Column]) -> FileError:
    cause = f"Several could be the schedule's {field}: {listed(c.origin for c in rivals)}."
    choices = [column.label for column in rivals]
    groups = [label.rpartition("/")[0] for label in choices]
    if all(groups) and len(set(groups)) == len(groups):
        choices = groups
    if not all(choices) or len(set(choices)) < len(choices):
        return FileError(f"{cause} Leave only one of them.")
    return AmbiguousInput(f"{cause} Give variable={listed(choices, 'or')}.", "variable", choices)
