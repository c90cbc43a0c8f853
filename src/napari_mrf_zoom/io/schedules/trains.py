"""Files that hold several trains of one quantity, of which a scan played one."""

import dataclasses

import numpy as np

from ...notes import advice, keyword
from ...physics.schedule import span
from ..errors import AmbiguousInput, FileError, listed
from .column import Column
from .names import Meaning, numbered_meaning

MOST_TRAINS = 64


def as_trains(columns: list[Column], meaning: Meaning) -> Column:
    """Columns of one length as the rows of one matrix."""
    if len({column.size for column in columns}) > 1:
        sizes = listed(f"{column.origin} has {column.size} values" for column in columns)
        raise FileError(f"The lengths of the trains differ: {sizes}. Keep only the one to use.")
    return dataclasses.replace(
        columns[0],
        label=", ".join(column.label for column in columns if column.label),
        meaning=meaning,
        values=np.array([column.values for column in columns]),
        gap=max(column.gap for column in columns),
    )


def join_numbered(columns: list[Column]) -> list[Column]:
    """Join columns such as ``FA1`` and ``FA2`` into one matrix, unless there is also an ``FA``."""
    groups: dict[Meaning, list[Column]] = {}
    plain = {column.quantity for column in columns if column.size > 1}
    for column in columns:
        meaning = None if column.meaning or column.size < 2 else numbered_meaning(column.label)
        if meaning and meaning.field not in plain:
            groups.setdefault(meaning, []).append(column)
    for meaning, group in groups.items():
        if len(group) > 1:
            columns = [column for column in columns if not any(column is c for c in group)]
            columns.append(as_trains(group, meaning))
    return columns


def pick_train(columns: dict[str, Column], train: object, notes: list[str]) -> dict[str, Column]:
    """The same train, counted from 0, of every column that holds several."""
    several = {field: column for field, column in columns.items() if column.values.ndim == 2}
    if not several:
        if train is not None:
            raise FileError(
                keyword("train") + " is given, but the schedule holds only one. Leave it out."
            )
        return columns
    if len({len(column.values) for column in several.values()}) > 1:
        counts = listed(f"{c.origin} holds {len(c.values)}" for c in several.values())
        raise FileError(f"The numbers of trains differ: {counts}. Keep only those to use.")
    first = next(iter(several.values()))
    choices = list(range(len(first.values)))
    if train is None and all((c.values == c.values[0]).all() for c in several.values()):
        train = 0
    if isinstance(train, bool) or not isinstance(train, int | np.integer) or train not in choices:
        remedy = advice("Give the one that the scan played as {train}, from 0 to {}.", choices[-1])
        if not first.label:
            remedy += advice(" If they are several quantities, name them with {columns}.")
        raise AmbiguousInput(
            f"{first.origin} holds {len(choices)} trains of {first.size} values. " + remedy,
            "train",
            {n: f"Train {n}: {_summary(row)}" for n, row in enumerate(first.values)},
        )
    origins = listed(column.origin for column in several.values())
    notes.append(f"Of the {len(choices)} trains of {origins}, number {train} (from 0) is used.")
    return columns | {
        field: dataclasses.replace(column, values=column.values[train])
        for field, column in several.items()
    }


def _summary(values: np.ndarray) -> str:
    values = np.nan_to_num(np.abs(values) if np.iscomplexobj(values) else values)
    return f"{', '.join(f'{value:.3g}' for value in values[:3])}, … ({span(values, 3)})"
