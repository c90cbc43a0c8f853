"""From the cells of a text file's column, or of its row, to a Column."""

import contextlib
import dataclasses
import re
from pathlib import Path

import numpy as np

from ...physics.schedule import MAX_PULSES
from ..errors import FileError
from . import cells
from .cells import number_in
from .column import Column
from .names import (
    FLAGS,
    OPTIONAL,
    PREPARATIONS,
    Meaning,
    is_index,
    is_multiplier,
    meaning_of,
    numbered_meaning,
    unit_named,
)

_TRUTH = {"true": 1, "yes": 1, "y": 1, "wahr": 1, "false": 0, "no": 0, "n": 0, "falsch": 0}
_NOTHING = ("", "-", "–", "none", "nan", "null", "na", "n/a", "#n/a")
MOST_COLUMNS = 200
MOST_ROWS = 2 * MAX_PULSES + 100  # A pulse's shape may have that many samples.

#: A column's cells, each with the number of its line.
Entries = list[tuple[int, str]]


def too_large(path: Path) -> FileError:
    return FileError(
        f"{path.name} is too large for a schedule, which has at most {MAX_PULSES} pulses and "
        f"{MOST_COLUMNS} columns. Check that it is the right file."
    )


def under_header(path: Path, header: list[str], series: list[Entries]) -> list[Column]:
    meanings = [meaning_of(label) for label in header]
    is_shape = [meaning is not None and meaning.field == "rf_shape" for meaning in meanings]
    if any(is_shape):  # A pulse's samples may be fewer or more than the pulses.
        ends = [max((n for n, (_, c) in enumerate(e, 1) if c), default=0) for e in series]
        pulses = max((n for n, shape in zip(ends, is_shape, strict=True) if not shape), default=0)
        series = [e[: n if s else pulses] for e, n, s in zip(series, ends, is_shape, strict=True)]
    check_thousands(path, [entries for entries, m in zip(series, meanings, strict=True) if m])
    found, units = [], {}
    for label, meaning, entries in zip(header, meanings, series, strict=True):
        if meaning and any(cell for _, cell in entries):
            found.append(column_of(path, label, meaning, entries))
        elif meaning and meaning.field in PREPARATIONS and meaning.field != "ti_ms":
            found.append(Column(path, label, meaning, np.array([np.nan]), is_table=True))
        elif of_unit := meaning_of(re.sub("(?i)[ _.]?units?$", "", label)) if not meaning else None:
            units[of_unit.field] = _one_unit(path, label, entries)
        elif not meaning and is_index(label):
            _check_row_numbers(path, label, entries)
        elif not meaning:
            found.append(unrecognised(path, label, entries))
    return [
        dataclasses.replace(c, meaning=dataclasses.replace(c.meaning, unit=units[c.quantity]))
        if c.meaning and not c.meaning.unit and c.quantity in units
        else c
        for c in found
    ]


def _one_unit(path: Path, label: str, entries: Entries) -> str:
    """The unit in a column such as ``TR_unit``."""
    units = {unit_named(cell) or cell for _, cell in entries if cell}
    if len(units) > 1:
        raise FileError(f"{path.name}: {label} mixes units. Use one for all values.")
    return units.pop() if units else ""


def unrecognised(path: Path, label: str, entries: Entries) -> Column:
    """A column with an unknown header. Its numbers are kept if it may be a multiplier or train."""
    if entries and (is_multiplier(label) or numbered_meaning(label)):
        with contextlib.suppress(FileError):
            if not (column := column_of(path, label, None, entries)).gap:
                return column
    return Column(path, label, None, is_table=True)


def _check_row_numbers(path: Path, label: str, entries: Entries) -> None:
    """Row numbers reveal a last row of totals, or a table that was sorted by another column."""
    if entries and number_in(entries[0][1]) and re.search(r"[^\W\d]{3}", entries[-1][1]):
        raise _bad_cell(path, label, *entries[-1])
    numbers = [int(cell) for _, cell in entries if re.fullmatch("[0-9]{1,9}", cell)]
    if len(set(numbers)) == len(entries) and numbers != sorted(numbers):
        raise FileError(f"{path.name}: the rows are not in the order of their numbers. Sort them.")


def check_thousands(path: Path, series: list[Entries]) -> None:
    if doubtful := cells.doubtful_thousands([[cell for _, cell in entries] for entries in series]):
        number = next(n for entries in series for n, cell in entries if cell == doubtful)
        raise FileError(
            f"{path.name}, line {number}: '{doubtful}' may hold a decimal mark or a thousands "
            "separator. Write numbers with a decimal point, and without separators."
        )


def is_text(cell: str, meaning: Meaning) -> bool:
    """Whether a cell names a pulse's shape, or places preparations as in ``40@101``."""
    if meaning.field == "rf_shape":
        return cell[:1].isalpha() and cell.lower() != "nan"
    return meaning.field in PREPARATIONS and "@" in cell


def value_in(cell: str, meaning: Meaning | None) -> tuple[complex, str] | None:
    field = meaning.field if meaning else ""
    if field in FLAGS and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()], ""
    if cell.lower() in _NOTHING and (field in PREPARATIONS or (cell and field in OPTIONAL)):
        return np.nan, ""
    if field in ("rf_shape", "") and re.search(r"\d[ij]\)?$", cell):
        with contextlib.suppress(ValueError):
            return complex(cell.replace(" ", "").replace("i", "j")), ""
    return number_in(cell)


def column_of(path: Path, label: str, meaning: Meaning | None, entries: Entries) -> Column:
    if len(entries) > MOST_ROWS:
        raise too_large(path)
    texts = list(dict.fromkeys(cell for _, cell in entries if cell))
    if meaning and meaning.field in ("sequence", "preparations"):
        if meaning.field == "preparations" or all(map(number_in, texts)):  # a row's number
            return Column(path, label, None, is_table=True)
        return Column(path, label, meaning, text=texts[0])
    if meaning and len(texts) == 1 and is_text(texts[0], meaning):
        return Column(path, label, meaning, text=texts[0])
    if not any(cell for _, cell in entries[1:]):  # One value in the first row holds for all.
        entries = entries[:1]
    elif meaning and meaning.field == "recovery_ms" and not any(c for _, c in entries[:-1]):
        entries = entries[-1:]
    values, units, gap = [], set(), ""
    for number, cell in entries:
        if (value := value_in(cell, meaning)) is None:
            if meaning or cell.lower() not in _NOTHING:
                raise _bad_cell(path, label, number, cell)
            value, gap = (np.nan, ""), gap or str(_bad_cell(path, label, number, cell))
        values.append(value[0])
        units |= {value[1]} - {""}
    if len(units | ({meaning.unit} - {""} if meaning else set())) > 1:
        raise FileError(f"{path.name}: {label or 'a column'} mixes units. Use one for all values.")
    if units:
        unit = units.pop()
        is_percent = unit == "%" and meaning is not None and meaning.field == "flip_deg"
        meaning = meaning or Meaning("")
        meaning = Meaning(meaning.field, unit, meaning.relative or is_percent)
    return Column(path, label, meaning, np.array(values) + 0.0, is_table=True, gap=gap)


def _bad_cell(path: Path, label: str, number: int, cell: str) -> FileError:
    cause = f"'{cell[:40]}' is not a number" if cell else "a value is missing"
    under = f" under '{label}'" if label else ""
    if re.fullmatch(r"[-+]?\d{1,3}([., ']\d{3})+([.,]\d+)?", cell):
        return FileError(
            f"{path.name}, line {number}: '{cell[:40]}'{under} holds a thousands separator. "
            "Write numbers with a decimal point, and without separators."
        )
    return FileError(
        f"{path.name}, line {number}: {cause}{under}. Give one number for each pulse, "
        "and start any comment with #."
    )
