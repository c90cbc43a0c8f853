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
from .names import FLAGS, Meaning, is_index, meaning_of, meanings_in_file_name, unit_named

#: A spreadsheet's error, such as #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"""\s*["']?(?!#[A-Z/0]+[!?]|#N/?[AV]\b|#+[,;\t]\s*-?\d)(#+|%+|//|!)""")
_NEXT_SETTING = re.compile(r"[,;]\s*(?=[A-Za-z][^,;=:]*[=:])")
_TRUTH = {"true": 1, "yes": 1, "y": 1, "wahr": 1, "false": 0, "no": 0, "n": 0, "falsch": 0}
_NO_INVERSION = ("none", "nan", "null", "na", "n/a")
_MOST_QUANTITIES = 8


class _Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def read(path: Path, expected: int | None) -> list[Column]:
    """``expected`` is the number of columns that the user has named, if any."""
    lines: list[_Line] = []
    named: list[Column] = []
    for number, text in enumerate(cells.read_text(path).splitlines(), start=1):
        if not re.search(r"\w", text) or re.fullmatch(r'"?sep=."?\W*', text):
            continue
        if re.match(r"\s*\[?\s*-?\d", text):
            text = text.strip(" []")  # a list as Python or MATLAB prints it
        comment = _COMMENT.match(text)
        if comment and not re.match(r"""\s*["']?#["']?[,;\t]""", text):  # "#" may head a column
            line = _Line(number, text[comment.end() :].lstrip(" "), True)
        else:
            line = _Line(number, re.sub(r"(?<=\d) +(#|//|% *[A-Za-z]).*", "", text), False)
        rows = [_named_row(path, line._replace(text=s)) for s in _NEXT_SETTING.split(line.text)]
        named += filter(None, rows)
        if not any(rows):
            lines.append(line)
    if sum(column.size > 1 for column in named):
        return named + _leftovers(path, lines)
    return named + _table(path, lines, expected)


def _named_row(path: Path, line: _Line) -> Column | None:
    """A line such as ``TI = 20 ms``, ``sequence: fisp`` or ``FA,10,20,30``."""
    match = re.fullmatch(
        r"([^\d=:;,\t]+?)\s*[=:;,\t ]\s*\[?([-+\d.\"].*?|\w[\w/-]*)[\s\];,]*",
        line.text[: 10**6].strip(),
    )
    meaning = match and meaning_of(match[1])
    if not match or not meaning:
        return None
    label, rest = match[1].strip("\"' "), match[2]
    if meaning.field == "sequence":
        return Column(path, label, rest, meaning) if re.search("fisp|ssfp", rest, re.I) else None
    row = [cell for cell in split(rest, cells.delimiter_of([rest])) if cell]
    if len(row) == 2 and number_in(rest):
        row = [rest]
    values = [_value(cell, meaning) for cell in row]
    if not values or values[0] is None or 3 * values.count(None) >= len(values):
        return None  # a title
    if line.is_comment and (len(row) > 1 or meaning.field in ("flip_deg", "phase_deg")):
        return None
    return _column(path, label, meaning, [(line.number, cell) for cell in row])


def _leftovers(path: Path, lines: list[_Line]) -> list[Column]:
    """Beside named rows, other rows of numbers are named too, or the rows were wrapped."""
    unused = []
    for line in lines:
        label = re.match(r"[^\d=:;,\t]*", line.text)[0].strip("\"' +-.")  # type: ignore[index]
        if line.is_comment or len(re.findall(r"[\d.]+", line.text)) < 2:
            continue
        if label and not is_index(label):
            unused.append(Column(path, label, np.empty(0), None, is_table=True))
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
    found: list[tuple[str, Meaning | None, list[tuple[int, str]]]] = []
    for label, entries in zip(header, _transposed(path, body, len(header)), strict=True):
        if meaning := meaning_of(label):
            found.append((label, _with_unit_from(above, meaning), entries))
        elif not is_index(label):
            found.append((label, None, []))
        else:
            _check_row_numbers(path, label, entries)
    _check_thousands(path, [entries for _, _, entries in found])
    return [
        _column(path, label, meaning, entries)
        for label, meaning, entries in found
        if not entries or any(cell for _, cell in entries)
    ]


def _with_unit_from(titles: list[_Line], meaning: Meaning) -> Meaning:
    """A title such as ``FA in degrees, TR in seconds`` states units for the header."""
    for phrase in (part for line in titles[-100:] for part in re.split("[,;:]| and ", line.text)):
        stated = meaning_of(phrase)
        if (
            stated
            and stated.field == meaning.field
            and unit_named(stated.unit)
            and not meaning.unit
        ):
            return dataclasses.replace(meaning, unit=stated.unit)
    return meaning


def _check_row_numbers(path: Path, label: str, entries: list[tuple[int, str]]) -> None:
    """They show a row of totals, and a table that was sorted by another column."""
    if number_in(entries[0][1]) and re.search(r"[^\W\d]{3}", entries[-1][1]):
        raise _bad_cell(path, label, *entries[-1])
    numbers = [int(cell) for _, cell in entries if re.fullmatch("[0-9]{1,9}", cell)]
    if len(set(numbers)) == len(entries) and numbers != sorted(numbers):
        raise FileError(f"{path.name}: the rows are not in the order of their numbers. Sort them.")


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
        for labels in options:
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
    if len(body) == 1 or len(body) <= _MOST_QUANTITIES < width:
        series = [[(number, cell) for cell in row[:width]] for number, row in body]
    else:
        series = _transposed(path, body, width)
    _check_thousands(path, series)
    found = [_column(path, "", None, entries) for entries in series if any(c for _, c in entries)]
    if (
        len(found) == 2
        and any(
            np.array_equal(found[0].values, np.arange(found[1].size) + first) for first in (0, 1)
        )
        and len(meanings_in_file_name(path.stem)) == 1
    ):
        return found[1:]
    return found


def _transposed(
    path: Path, body: list[tuple[int, list[str]]], width: int
) -> list[list[tuple[int, str]]]:
    for number, row in body:
        if any(row[width:]):
            raise FileError(
                f"{path.name}, line {number}: {len(row)} values under {width} headers. Give each "
                "column a header. With decimal commas, separate the columns by semicolons."
            )
    return [[(number, (row[n:] or [""])[0]) for number, row in body] for n in range(width)]


def _check_thousands(path: Path, series: list[list[tuple[int, str]]]) -> None:
    if doubtful := cells.doubtful_thousands([[cell for _, cell in entries] for entries in series]):
        number = next(n for entries in series for n, cell in entries if cell == doubtful)
        raise FileError(
            f"{path.name}, line {number}: '{doubtful}' may hold a decimal mark or a thousands "
            "separator. Write numbers with a decimal point, and without separators."
        )


def _value(cell: str, meaning: Meaning | None) -> tuple[float, str] | None:
    field = meaning.field if meaning else ""
    if field in FLAGS and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()], ""
    if field == "ti_ms" and cell.lower() in _NO_INVERSION:
        return np.nan, ""
    return number_in(cell)


def _column(
    path: Path, label: str, meaning: Meaning | None, entries: list[tuple[int, str]]
) -> Column:
    if meaning and meaning.field == "sequence":
        if all(number_in(cell) for _, cell in entries):  # a row's number in the sequence
            return Column(path, label, np.empty(0), None, is_table=True)
        return Column(path, label, entries[0][1], meaning)
    if not any(cell for _, cell in entries[1:]):  # One value in the first row holds for all.
        entries = entries[:1]
    values, units = [], set()
    for number, cell in entries:
        if (value := _value(cell, meaning)) is None:
            raise _bad_cell(path, label, number, cell)
        values.append(value[0])
        units |= {value[1]} - {""}
    if len(units | ({meaning.unit} - {""} if meaning else set())) > 1:
        raise FileError(f"{path.name}: {label or 'a column'} mixes units. Use one for all values.")
    if units:
        unit = units.pop()
        meaning = dataclasses.replace(meaning or Meaning(""), unit=unit)
    return Column(path, label, np.array(values, float), meaning, is_table=True)


def _bad_cell(path: Path, label: str, number: int, cell: str) -> FileError:
    cause = f"'{cell[:40]}' is not a number" if cell else "a value is missing"
    under = f" under '{label}'" if label else ""
    return FileError(
        f"{path.name}, line {number}: {cause}{under}. Give one number for each pulse, "
        "and start any comment with #."
    )
