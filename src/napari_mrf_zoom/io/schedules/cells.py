"""From the bytes of a text file to lines, cells and numbers.

Cells may be separated by commas, semicolons, tabs, bars or spaces, and numbers may have decimal
points or commas. The text may be UTF-8, UTF-16, UTF-32 or cp1252. Comments begin with ``#``, ``%``
or ``//``. A thousands separator is refused.
"""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ..errors import FileError
from ..text import decoded
from .names import unit_named

WHITESPACE, UNDIVIDED = " ", ""

_MAX_BYTES = 2**24
_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ed][-+]?[0-9]+)?)\s*(?P<unit>\D*)",
    re.I,
)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|\r])) *+"(?:[^"]++|"")*+"(?= *+(?:[,;\t|\r]|$))', re.M)


def read_text(path: Path) -> str:
    """A file's text, in UTF-8, UTF-16, UTF-32 or cp1252."""
    if path.stat().st_size > _MAX_BYTES:
        raise FileError(
            f"{path.name} is too large for a schedule. Check that it is the right file."
        )
    text = decoded(path.read_bytes().removeprefix(codecs.BOM_UTF8))
    text = re.sub("[\ufeff\u200b\x1a]", "", text).rstrip("\0")
    if "\0" in text:
        raise FileError(f"{path.name} is not text, or is cut off. Export the schedule as CSV.")
    if not text.strip():
        raise FileError(f"{path.name} is empty. Copy or export it again.")
    return re.sub("[\xa0\u202f]", " ", text)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each row with the number of its first line. A quoted cell may hold line breaks."""
    number = 1
    for row in _QUOTED.sub(lambda cell: "\0".join(cell[0].splitlines()), text).splitlines():
        yield number, row.replace("\0", " ")
        number += 1 + row.count("\0")


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes or spaces around them."""
    if delimiter == WHITESPACE:
        cells = re.findall(r'"[^"]*"|\S+', line)
    elif delimiter == UNDIVIDED:
        cells = [line]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def number_in(cell: str) -> tuple[float, str] | None:
    """The number in a cell, with a decimal point or comma, and the unit that follows it or ""."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", re.sub("[−–]", "-", cell)))
    if not (match := _NUMBER.fullmatch(cell)):
        return None
    unit = unit_named(match["unit"]) if match["unit"] else ""
    if unit is None:
        return None
    return float(match["digits"].lower().replace(",", ".").replace("d", "e")), unit


def delimiter_of(lines: list[str]) -> str:
    """The delimiter that turns the greatest share of cells into numbers."""
    numeric = [line for line in lines if re.search("[0-9]", line)]
    sample = numeric[:: max(1, len(numeric) // 200)]

    def share(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in sample]
        if delimiter and 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return -1
        # Rows with no number are titles, or are split at the wrong place.
        shares = [
            sum(number_in(cell) is not None for cell in row) / (sum(map(bool, row)) or 1)
            for row in rows
        ]
        return sorted(shares)[len(shares) // 2] if shares else 0

    return max(("\t", ";", "|", ",", WHITESPACE, UNDIVIDED), key=share)


def doubtful_thousands(columns: list[list[str]]) -> str | None:
    """A cell such as ``1,200`` whose mark the other cells do not show to be a decimal one."""
    marked = {mark: [c for column in columns for c in column if mark in c] for mark in ",."}
    for mark, other in (",.", ".,"):
        if not marked[mark] or not all(map(_GROUPED.fullmatch, marked[mark])):
            continue
        among_integers = mark == "," and any(
            0 < sum(mark in cell for cell in column) < len(column) / 2 for column in columns
        )
        if among_integers or len(marked[other]) >= len(marked[mark]):
            return marked[mark][0]
    return None
