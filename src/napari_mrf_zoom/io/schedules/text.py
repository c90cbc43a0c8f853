"""Tables in CSV, TSV and plain text, with a quantity in each column or in each row."""

import dataclasses
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import FileError
from . import cells
from .cells import UNDIVIDED, WHITESPACE, number_in, split
from .column import Column
from .entries import (
    MOST_COLUMNS,
    MOST_ROWS,
    Entries,
    check_thousands,
    column_of,
    is_text,
    too_large,
    under_header,
    unrecognised,
    value_in,
)
from .names import (
    PREPARATIONS,
    Meaning,
    is_index,
    is_multiplier,
    meaning_of,
    meanings_in_file_name,
    unit_named,
    units_stated_in,
)
from .sequences import sequence_in
from .trains import MOST_TRAINS

#: A spreadsheet's error, such as #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"""\s*["']?(?!#[A-Z/0]+[!?]|#N/?[AV]\b|#+[,;\t]\s*-?\d)(#+|%+|//|!)""")
_NEXT_SETTING = re.compile(r"[,;]\s{0,99}(?!sinc\s*:)(?=[A-Za-z][^,;=:]{0,99}[=:])")
_NAMED = re.compile(r"((?:[Tt]2|[^\d=:;,\t]){1,100}?) *([=:;,\t ])\s*\[?([-+\d.\"].*|\w[\w/:.-]*)")
_NAMED_WITH_GAPS = re.compile(r"((?:[Tt]2|[^\d=:;,\t]){1,100})([,;\t])(.*\d.*)")
_WAVEFORMS = re.compile(r"\W{0,9}preparations *= *(\[.*)")
_NAPARI_HEADER = re.compile(r"\W*index\W+(shape-type|vector-index|axis-0)\b")
_MOST_QUANTITIES = 8
_MOST_CELLS = 2_000_000


class NapariTable(FileError):
    """The points or shapes that napari saved, whatever their features are called."""


class _Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def read(path: Path, expected: int | None) -> list[Column]:
    """``expected`` is the number of columns that the user has named, if any."""
    content = cells.read_text(path)
    if _NAPARI_HEADER.match(content[:200]):
        raise NapariTable(f"{path.name} holds a layer that napari saved. Give the scan's schedule.")
    lines: list[_Line] = []
    named: list[Column] = []
    units: dict[str, str] = {}
    for number, text in cells.numbered_lines(content):
        if not re.search(r"\w", text) or re.fullmatch(r'"?sep=."?\W*', text):
            continue
        if waveforms := _WAVEFORMS.match(text):
            meaning = Meaning("preparations")
            named.append(Column(path, "preparations", meaning, text=waveforms[1].rstrip(",;\t ")))
            continue
        width = len(re.split(r" *+[,;\t|] *+| ++", text, maxsplit=MOST_ROWS))
        if max(len(lines), width, len(text) / 30) > MOST_ROWS or len(named) > MOST_COLUMNS:
            raise too_large(path)
        line = _line(number, text)
        if re.match(r'[\s"]*[-+.]?\d', line.text):  # A row of numbers, whatever its remarks say.
            lines.append(line)
            continue
        settings = _NEXT_SETTING.split(line.text, MOST_COLUMNS)
        rows = [_named_row(path, line._replace(text=setting)) for setting in settings]
        named += filter(None, rows)
        if not any(rows):
            lines.append(line)
        if len(lines) <= 100:
            units |= units_stated_in(line.text)
    if any(column.size > 1 and column.quantity != "rf_shape" for column in named):
        found = _of_one_length(named) + _leftovers(path, lines)
    else:
        found = named + _table(path, lines, expected)
    return [dataclasses.replace(column, file_units=units) for column in found]


def _line(number: int, text: str) -> _Line:
    if re.match(r"\s*+\[?\s*-?\d", text):
        text = text.strip(" []")  # a list as Python or MATLAB prints it
    comment = _COMMENT.match(text)
    if comment and not re.match(r"""\s*["']?#["']?[,;\t]""", text):  # "#" may head a column
        return _Line(number, text[comment.end() :].lstrip(" "), True)
    remark = re.search(r"(?<=\d) +(#|//|% *[A-Za-z])", text)
    is_cut = remark and text.count('"', 0, remark.start()) % 2 == 0
    return _Line(number, text[: remark.start()] if remark and is_cut else text, False)


def _named_row(path: Path, line: _Line) -> Column | None:
    """A line such as ``TI = 20 ms``, ``sequence: IR-FISP`` or ``FA,10,20,30``."""
    text = line.text.strip().rstrip(" \t];,")
    match = _NAMED_WITH_GAPS.fullmatch(text)
    meaning = meaning_of(match[1]) if match else None
    if match and meaning and meaning.field in PREPARATIONS and match[2] in match[3]:
        row = split(match[3], match[2])
    elif (match := _NAMED.fullmatch(text)) and (meaning := meaning_of(match[1])):
        row = [cell for cell in split(match[3], cells.delimiter_of([match[3]])) if cell]
    else:
        return None
    label, rest = match[1].strip("\"' "), match[3].strip('"')
    if meaning.field == "sequence":
        is_one = sequence_in(rest) or "ssfp" in rest.lower()
        return Column(path, label, meaning, text=rest) if is_one else None
    if is_text(rest, meaning) and (match[2] in "=:" or re.match(r"(?i)sinc|none|\d", rest)):
        return Column(path, label, meaning, text=rest)
    if len(row) == 2 and number_in(rest):
        row = [rest]
    values = [value_in(cell, meaning) for cell in row]
    if not values or values[0] is None or 3 * values.count(None) >= len(values):
        return None  # a title
    if line.is_comment and (len(row) > 1 or meaning.field in ("flip_deg", "phase_deg")):
        return None
    return column_of(path, label, meaning, [(line.number, cell) for cell in row])


def _of_one_length(rows: list[Column]) -> list[Column]:
    """The empty cells after a row's last preparation need not be written."""
    pulses = max((row.size for row in rows if row.quantity != "rf_shape"), default=0)
    return [
        dataclasses.replace(row, values=np.r_[row.values, np.full(pulses - row.size, np.nan)])
        if row.quantity in PREPARATIONS and row.size > 1 and np.isnan(row.values).any()
        else row
        for row in rows
    ]


def _leftovers(path: Path, lines: list[_Line]) -> list[Column]:
    """The unrecognised rows in a file of named rows. A row of numbers without a name is refused."""
    unused = []
    for line in lines:
        label = re.split(r"[\d=:;,\t]", line.text, maxsplit=1)[0].strip("\"' +-.")
        if line.is_comment or len(re.findall(r"[\d.]+", line.text)) < 2:
            continue
        if label and not is_index(label):
            rest = line.text[line.text.index(label) + len(label) :].strip("\"'=:;,\t []")
            row = split(rest, cells.delimiter_of([rest])) if is_multiplier(label) else []
            unused.append(unrecognised(path, label, [(line.number, cell) for cell in row]))
        elif not label and not re.match(r"\W*(0\W+1|1\W+2)\b", line.text):
            raise FileError(
                f"{path.name}, line {line.number}: numbers without a name. "
                "Put each quantity on one line, or in one column."
            )
    return unused


def _table(path: Path, lines: list[_Line], expected: int | None) -> list[Column]:
    delimiter = _delimiter(path, lines, expected)
    rows = {line.number: split(line.text, delimiter) for line in lines if not line.is_comment}
    counts = {n: sum(number_in(cell) is not None for cell in row) for n, row in rows.items()}
    if not any(counts.values()):
        return []
    usual = Counter(count for count in reversed(counts.values()) if count).most_common(1)[0][0]
    full = [number for number, count in counts.items() if count >= usual]
    for start in full[:3]:  # A title may hold numbers too.
        above = [line for line in lines if line.number < (full[0] if line.is_comment else start)]
        header, end = _header(above, delimiter, len(rows[start]))
        if header:
            break
    if not header:
        end = next(n for n, row in rows.items() if n == full[0] or _is_numbers(row)) - 1
    body = [(n, row) for n, row in rows.items() if n > end and row != header]
    while not any(re.search(r"(?i)\d|^(nan|inf|n/?a|#.*)$", cell) for cell in body[-1][1]):
        body.pop()
    if not header:
        return _unnamed(path, body)

    if all(unit_named(cell) or not re.search(r"\w\w", cell) for cell in body[0][1]) and (
        not counts[body[0][0]]
    ):
        units = body.pop(0)[1] + [""] * len(header)
        header = [f"{a} [{b}]" if unit_named(b) else a for a, b in zip(header, units, strict=False)]
    return under_header(path, header, _transposed(path, body, len(header)))


def _is_numbers(row: list[str]) -> bool:
    return all(number_in(cell) or cell.lower() in ("", "nan", "inf") for cell in row)


def _delimiter(path: Path, lines: list[_Line], expected: int | None) -> str:
    """``5,94`` is two numbers or one: the header decides, or else the name of the file."""
    texts = [line.text for line in lines if not line.is_comment]
    delimiter = cells.delimiter_of(texts)
    numbers = [text for text in texts if re.match(r'[\s"]*[-+]?\d', text)]
    if delimiter != "," or not all(number_in(*split(text, UNDIVIDED)) for text in numbers):
        return delimiter
    titles = [line for line in lines if not re.match(r'[\s"]*[-+]?\d', line.text)]
    if len(_header(titles, ",", 2)[0]) > 1:
        return ","
    if _header(titles, UNDIVIDED, 1)[0]:
        return UNDIVIDED
    quantities = expected or len(meanings_in_file_name(path.stem))
    whole = [text.partition(",")[0].strip() for text in numbers]
    counted = any(whole == [str(n + first) for n in range(len(whole))] for first in (0, 1))
    return UNDIVIDED if quantities == 1 and (expected or not counted) else ","


def _header(above: list[_Line], delimiter: str, width: int) -> tuple[list[str], int]:
    """The cells of the line that names the most quantities, and that line's number."""
    best: tuple[int, bool, int, list[str]] = (0, True, 0, [])
    for line in above[-100:]:
        options = [split(line.text, delimiter)]
        if delimiter == WHITESPACE or line.is_comment:
            options += [split(line.text, mark) for mark in ",;\t"]
            options += [re.split(r"\s{2,}", line.text.strip()), _spaced_labels(line.text)]
            options = [labels for labels in options if len(labels) == width]
        for labels in (labels[: MOST_COLUMNS + 1] for labels in options):
            known = sum(meaning_of(label) is not None for label in labels)
            if known and not any(map(number_in, labels)):
                best = max(best, (known, not line.is_comment, line.number, labels))
    return best[3], best[2]


def _spaced_labels(text: str) -> list[str]:
    """The labels in ``flip angle [deg] TR [ms]``."""
    words, labels = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text)[:100], []
    while words:
        length = next((n for n in (4, 3, 2) if meaning_of(" ".join(words[:n]))), 1)
        labels.append(" ".join(words[:length]))
        del words[:length]
    return labels


def _unnamed(path: Path, body: list[tuple[int, list[str]]]) -> list[Column]:
    width = max(max((n for n, cell in enumerate(row, 1) if cell), default=0) for _, row in body)
    if len(body) == 1 or len(body) <= max(_MOST_QUANTITIES, min(MOST_TRAINS, width / 4)) < width:
        series = [[(number, cell) for cell in row[:width]] for number, row in body]
    else:
        series = _transposed(path, body, width)
    check_thousands(path, series)
    found = [column_of(path, "", None, entries) for entries in series if any(c for _, c in entries)]
    if (
        len(found) == 2
        and any(
            np.array_equal(found[0].values, np.arange(found[1].size) + first) for first in (0, 1)
        )
        and len(meanings_in_file_name(path.stem)) == 1
    ):
        return found[1:]
    return found


def _transposed(path: Path, body: list[tuple[int, list[str]]], width: int) -> list[Entries]:
    if width > MOST_COLUMNS or width * len(body) > _MOST_CELLS:
        raise too_large(path)
    for number, row in body:
        if any(row[width:]):
            raise FileError(
                f"{path.name}, line {number}: {len(row)} values under {width} headers. Give each "
                "column a header. With decimal commas, separate the columns by semicolons."
            )
    return [[(number, (row[n:] or [""])[0]) for number, row in body] for n in range(width)]
