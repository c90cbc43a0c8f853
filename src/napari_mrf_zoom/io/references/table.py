"""The user's own table of reference values, with a row for each region."""

import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ..errors import FileError, PathLike, existing
from ..schedules.cells import WHITESPACE, doubtful_thousands, number_in, numbered_lines, split
from ..text import decoded

_HEADERS = {
    "label": r"(label|sphere|region|roi|tube|vial)(no|nr|number|id)?",
    "T1": r"(?:ref|reference)?t1(?:ref|reference)?(?:in)?(ms|msec|s|sec)?",
    "T2": r"(?:ref|reference)?t2(?:ref|reference)?(?:in)?(ms|msec|s|sec)?",
}
_MS_PER_UNIT = {"ms": 1.0, "msec": 1.0, "s": 1000.0, "sec": 1000.0}
_UNKNOWN = ("", "-", "na", "n/a", "nan")
_MOST_BYTES = 2**20
_LAYOUT = "Give a CSV file with the columns label, t1_ms and t2_ms, and a row for each region."

#: Each row's line number, and its cells under the headers that are used.
Rows = list[tuple[int, dict[str, str]]]


@dataclass(frozen=True)
class Reference:
    """``values`` holds T1 and T2 in ms for each region's label, with NaN where one is not known.

    ``source`` says in words where they come from, and ``notes`` what was assumed about them.
    """

    values: dict[int, tuple[float, float]]
    source: str
    notes: tuple[str, ...] = ()


def read_reference(path: PathLike) -> Reference:
    """A table with a label, T1 and T2 in each row. An empty cell is a value that is not known."""
    file = existing(path)
    if not file.is_file() or file.stat().st_size > _MOST_BYTES:
        raise FileError(f"{file.name} is not a table of reference values. {_LAYOUT}")
    units, rows = _rows(file)
    if doubtful := doubtful_thousands([[cells[name] for _, cells in rows] for name in units]):
        raise FileError(
            f"In {file.name}, the mark in {doubtful} may be a decimal one or separate thousands. "
            "Write all numbers with a decimal point, and with no mark between thousands."
        )
    values: dict[int, tuple[float, float]] = {}
    for line, cells in rows:
        where = f"{file.name}, line {line}"
        label = number_in(cells["label"])
        if label is None or label[1] or not 1 <= label[0] < 2**31 or label[0] % 1:
            raise FileError(
                f"{where}: {cells['label'][:40]!r} is not a label. Give the region's number in "
                "the label image, which is a whole number from 1."
            )
        if int(label[0]) in values:
            raise FileError(f"{where}: label {label[0]:g} has a row already. Keep one of them.")
        t1, t2 = (_time(cells.get(name, ""), units.get(name, ""), where) for name in ("T1", "T2"))
        values[int(label[0])] = t1, t2
    notes = []
    for name, times in zip(("T1", "T2"), zip(*values.values(), strict=True), strict=False):
        if units.get(name) != "" or all(map(math.isnan, times)):
            continue
        if not any(time > 10 for time in times):
            raise FileError(
                f"{name} in {file.name} has no unit, and its values look like seconds. "
                f"Name the column {name.lower()}_s or {name.lower()}_ms."
            )
        notes.append(f"The header of {name} in {file.name} has no unit, so ms is assumed.")
    if all(math.isnan(time) for pair in values.values() for time in pair):
        raise FileError(f"{file.name} holds no value of T1 or T2. {_LAYOUT}")
    return Reference(values, file.name, tuple(notes))


def _rows(file: Path) -> tuple[dict[str, str], Rows]:
    """The unit in the header of T1 and of T2, or "" if there is none, and the rows below it."""
    text = re.sub("[\ufeff\u200b\0]", "", decoded(file.read_bytes()))
    lines = [line for line in numbered_lines(text) if re.search(r"\w", line[1])]
    for start, (_, line) in enumerate(lines[:100]):
        for delimiter in "\t", ";", ",", "|", WHITESPACE:
            header = split(line, delimiter)
            columns = _columns(header, file)
            if "label" in columns and len(columns) > 1:
                body = [
                    (n, split(text, delimiter))
                    for n, text in lines[start + 1 :]
                    if not text.lstrip().startswith("#")
                ]
                _check_units(header, columns, file)
                units = {name: unit for name, (_, unit) in columns.items() if name != "label"}
                return units, [
                    (n, _named(cells, len(header), columns, f"{file.name}, line {n}"))
                    for n, cells in body
                    if cells != header
                ]
    raise FileError(f"{file.name} has no header that names the label, and T1 or T2. {_LAYOUT}")


def _columns(header: list[str], file: Path) -> dict[str, tuple[int, str]]:
    """The place and the unit of each column that is used."""
    found: dict[str, tuple[int, str]] = {}
    for place, cell in enumerate(header):
        key = re.sub(r"[^\w*'′]|_", "", unicodedata.normalize("NFKC", cell).lower())
        for name, pattern in _HEADERS.items():
            if match := re.fullmatch(pattern, key):
                if name in found and "label" in found:
                    raise FileError(f"{file.name} has two columns for the {name}. Keep one.")
                found[name] = place, match[1] or ""
    return found


def _check_units(header: list[str], columns: dict[str, tuple[int, str]], file: Path) -> None:
    """A column such as ``t2_us`` must not be passed over as if T2 were not known."""
    for name in {"T1", "T2"} - set(columns):
        for cell in header:
            if re.match(rf"{name}(?!\s*[*'′])", cell, re.IGNORECASE):
                raise FileError(
                    f"The header {cell[:40]!r} in {file.name} is not understood. "
                    f"Name the column {name.lower()}_ms or {name.lower()}_s."
                )


def _named(
    cells: list[str], width: int, columns: dict[str, tuple[int, str]], where: str
) -> dict[str, str]:
    if any(cells[width:]) or len(cells) <= max(place for place, _ in columns.values()):
        raise FileError(
            f"{where}: there are {len(cells)} cells under {width} headers. Give each row a cell "
            "for each header. With decimal commas, separate the columns by semicolons."
        )
    return {name: cells[place] for name, (place, _) in columns.items()}


def _time(cell: str, column_unit: str, where: str) -> float:
    """A cell's value in ms. Its own unit counts before its column's."""
    if cell.lower() in _UNKNOWN:
        return math.nan
    value, unit = number_in(cell) or (math.nan, "")
    value *= _MS_PER_UNIT.get(unit or column_unit or "ms", math.nan)
    if not 0 < value < math.inf:
        raise FileError(
            f"{where}: {cell[:40]!r} is not a relaxation time. Give a positive number, or leave "
            "the cell empty."
        )
    return value
