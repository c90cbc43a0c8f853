"""Tables in CSV, TSV and plain text, with a quantity in each column or in each row."""

import contextlib
import dataclasses
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...physics.schedule import MAX_PULSES
from ..errors import FileError
from . import cells
from .cells import UNDIVIDED, WHITESPACE, number_in, split
from .column import Column
from .names import (
    FLAGS,
    OPTIONAL,
    PREPARATIONS,
    Meaning,
    is_index,
    is_multiplier,
    meaning_of,
    meanings_in_file_name,
    numbered_meaning,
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
_TRUTH = {"true": 1, "yes": 1, "y": 1, "wahr": 1, "false": 0, "no": 0, "n": 0, "falsch": 0}
_NOTHING = ("", "-", "–", "none", "nan", "null", "na", "n/a", "#n/a")
_MOST_QUANTITIES = 8
_MOST_COLUMNS = 200
_MOST_ROWS = 2 * MAX_PULSES + 100  # A pulse's shape may have that many samples.
_MOST_CELLS = 2_000_000

#: A column's cells, each with the number of its line.
_Entries = list[tuple[int, str]]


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
        width = max(map(text.count, ",;\t|")) if len(text) > _MOST_ROWS else 0
        if max(len(lines), width, len(text) / 30) > _MOST_ROWS or len(named) > _MOST_COLUMNS:
            raise _too_large(path)
        line = _line(number, text)
        if re.match(r'[\s"]*[-+.]?\d', line.text):  # A row of numbers, whatever its remarks say.
            lines.append(line)
            continue
        settings = _NEXT_SETTING.split(line.text, _MOST_COLUMNS)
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


def _too_large(path: Path) -> FileError:
    return FileError(
        f"{path.name} is too large for a schedule, which has at most {MAX_PULSES} pulses and "
        f"{_MOST_COLUMNS} columns. Check that it is the right file."
    )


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
    if _is_text(rest, meaning) and (match[2] in "=:" or re.match(r"(?i)sinc|none|\d", rest)):
        return Column(path, label, meaning, text=rest)
    if len(row) == 2 and number_in(rest):
        row = [rest]
    values = [_value(cell, meaning) for cell in row]
    if not values or values[0] is None or 3 * values.count(None) >= len(values):
        return None  # a title
    if line.is_comment and (len(row) > 1 or meaning.field in ("flip_deg", "phase_deg")):
        return None
    return _column(path, label, meaning, [(line.number, cell) for cell in row])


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
    """Beside named rows, other rows of numbers are named too, or the rows were wrapped."""
    unused = []
    for line in lines:
        label = re.split(r"[\d=:;,\t]", line.text, maxsplit=1)[0].strip("\"' +-.")
        if line.is_comment or len(re.findall(r"[\d.]+", line.text)) < 2:
            continue
        if label and not is_index(label):
            rest = line.text[line.text.index(label) + len(label) :].strip("\"'=:;,\t []")
            row = split(rest, cells.delimiter_of([rest])) if is_multiplier(label) else []
            unused.append(_unrecognised(path, label, [(line.number, cell) for cell in row]))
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
    series = _transposed(path, body, len(header))
    meanings = [meaning_of(label) for label in header]
    is_shape = [meaning is not None and meaning.field == "rf_shape" for meaning in meanings]
    if any(is_shape):  # A pulse's samples may be fewer or more than the pulses.
        ends = [max((n for n, (_, c) in enumerate(e, 1) if c), default=0) for e in series]
        pulses = max((n for n, shape in zip(ends, is_shape, strict=True) if not shape), default=0)
        series = [e[: n if s else pulses] for e, n, s in zip(series, ends, is_shape, strict=True)]
    _check_thousands(path, [entries for entries, m in zip(series, meanings, strict=True) if m])
    found, units = [], {}
    for label, meaning, entries in zip(header, meanings, series, strict=True):
        if meaning and any(cell for _, cell in entries):
            found.append(_column(path, label, meaning, entries))
        elif meaning and meaning.field in PREPARATIONS and meaning.field != "ti_ms":
            found.append(Column(path, label, meaning, np.array([np.nan]), is_table=True))
        elif of_unit := meaning_of(re.sub("(?i)[ _.]?units?$", "", label)) if not meaning else None:
            units[of_unit.field] = _one_unit(path, label, entries)
        elif not meaning and is_index(label):
            _check_row_numbers(path, label, entries)
        elif not meaning:
            found.append(_unrecognised(path, label, entries))
    return [
        dataclasses.replace(c, meaning=dataclasses.replace(c.meaning, unit=units[c.quantity]))
        if c.meaning and not c.meaning.unit and c.quantity in units
        else c
        for c in found
    ]


def _one_unit(path: Path, label: str, entries: _Entries) -> str:
    """The unit in a column such as ``TR_unit``."""
    units = {unit_named(cell) or cell for _, cell in entries if cell}
    if len(units) > 1:
        raise FileError(f"{path.name}: {label} mixes units. Use one for all values.")
    return units.pop() if units else ""


def _unrecognised(path: Path, label: str, entries: _Entries) -> Column:
    """Its numbers are kept where the other columns may yet give it a meaning."""
    if entries and (is_multiplier(label) or numbered_meaning(label)):
        with contextlib.suppress(FileError):
            if not (column := _column(path, label, None, entries)).gap:
                return column
    return Column(path, label, None, is_table=True)


def _check_row_numbers(path: Path, label: str, entries: _Entries) -> None:
    """They show a row of totals, and a table that was sorted by another column."""
    if entries and number_in(entries[0][1]) and re.search(r"[^\W\d]{3}", entries[-1][1]):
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
        for labels in (labels[: _MOST_COLUMNS + 1] for labels in options):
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


def _transposed(path: Path, body: list[tuple[int, list[str]]], width: int) -> list[_Entries]:
    if width > _MOST_COLUMNS or width * len(body) > _MOST_CELLS:
        raise _too_large(path)
    for number, row in body:
        if any(row[width:]):
            raise FileError(
                f"{path.name}, line {number}: {len(row)} values under {width} headers. Give each "
                "column a header. With decimal commas, separate the columns by semicolons."
            )
    return [[(number, (row[n:] or [""])[0]) for number, row in body] for n in range(width)]


def _check_thousands(path: Path, series: list[_Entries]) -> None:
    if doubtful := cells.doubtful_thousands([[cell for _, cell in entries] for entries in series]):
        number = next(n for entries in series for n, cell in entries if cell == doubtful)
        raise FileError(
            f"{path.name}, line {number}: '{doubtful}' may hold a decimal mark or a thousands "
            "separator. Write numbers with a decimal point, and without separators."
        )


def _is_text(cell: str, meaning: Meaning) -> bool:
    """Whether a cell names a pulse's shape, or places preparations as in ``40@101``."""
    if meaning.field == "rf_shape":
        return cell[:1].isalpha() and cell.lower() != "nan"
    return meaning.field in PREPARATIONS and "@" in cell


def _value(cell: str, meaning: Meaning | None) -> tuple[complex, str] | None:
    field = meaning.field if meaning else ""
    if field in FLAGS and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()], ""
    if cell.lower() in _NOTHING and (field in PREPARATIONS or (cell and field in OPTIONAL)):
        return np.nan, ""
    if field in ("rf_shape", "") and re.search(r"\d[ij]\)?$", cell):
        with contextlib.suppress(ValueError):
            return complex(cell.replace(" ", "").replace("i", "j")), ""
    return number_in(cell)


def _column(path: Path, label: str, meaning: Meaning | None, entries: _Entries) -> Column:
    if len(entries) > _MOST_ROWS:
        raise _too_large(path)
    texts = list(dict.fromkeys(cell for _, cell in entries if cell))
    if meaning and meaning.field in ("sequence", "preparations"):
        if meaning.field == "preparations" or all(map(number_in, texts)):  # a row's number
            return Column(path, label, None, is_table=True)
        return Column(path, label, meaning, text=texts[0])
    if meaning and len(texts) == 1 and _is_text(texts[0], meaning):
        return Column(path, label, meaning, text=texts[0])
    if not any(cell for _, cell in entries[1:]):  # One value in the first row holds for all.
        entries = entries[:1]
    elif meaning and meaning.field == "recovery_ms" and not any(c for _, c in entries[:-1]):
        entries = entries[-1:]
    values, units, gap = [], set(), ""
    for number, cell in entries:
        if (value := _value(cell, meaning)) is None:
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
