"""The text of a Pulseq file, version 1.2 to 1.5, as checked tables.

pypulseq would serve, but it fails on some files of 1.4 and on the ``ROTATIONS`` of 1.5.1, and takes
tens of seconds over a 3D scan. Units here are Pulseq's: s, Hz, Hz/m and rad.
"""

import hashlib
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...notes import Caution
from ..errors import FileError
from .shapes import parse_shapes

MAX_BYTES = 200_000_000
MAX_BLOCKS = 2_000_000
UNDECLARED = "of type"  # begins the name of an extension that is played but never declared
_LONGEST_BLOCK_S = 3600.0
_MOST_EXTENSIONS_IN_A_BLOCK = 64

Table = dict[str, NDArray[np.float64]]
Rows = NDArray[np.intp]

# The columns after the id. One such as centre@5 is stored from version 1.5 on.
_COLUMNS = {
    "BLOCKS": "duration rf gx gy gz adc extension@3",
    "RF": "amplitude magnitude angle times@4 centre@5 delay ppm@5 phase_ppm@5 "
    "frequency phase use@5",
    "GRADIENTS": "amplitude first@5 last@5 shape times@4 delay",
    "TRAP": "amplitude rise flat fall delay",
    "ADC": "samples dwell delay ppm@5 phase_ppm@5 frequency phase angle@5",
    "EXTENSIONS": "type row next",
    "DELAYS": "delay",  # Before 1.4, a block's duration is the id of one of these.
}
_SECONDS = {"centre": 1e-6, "delay": 1e-6, "rise": 1e-6, "flat": 1e-6, "fall": 1e-6, "dwell": 1e-9}
#: With the values that they had before version 1.4 let a file state them.
_RASTERS = {
    "BlockDurationRaster": 1e-5,
    "RadiofrequencyRasterTime": 1e-6,
    "GradientRasterTime": 1e-5,
}
_TOO_OLD = (
    "Versions before 1.2 are not read, and today's Pulseq cannot convert them. Write the sequence "
    "again from its script, or give the schedule as a table."
)
_PARALLEL_TRANSMIT = (
    "Parallel transmission is not modelled, because the flip angle then depends on the field of "
    "each channel. If the channels keep one shim, write the sequence again for a single channel, "
    "and give the B1 map of that shim."
)
_HEADING = re.compile(r"\n[ \t]*(?:\[(\w+)\]|extension[ \t]+(\w+)[ \t]+(\d{1,9}))[ \t]*(?=\n)")


@dataclass(frozen=True)
class Extension:
    """One kind of extension: block ``blocks[i]`` has the words ``entries[rows[i]]``."""

    blocks: Rows
    rows: Rows
    entries: list[list[str]]

    def numbers(self, *columns: int) -> NDArray[np.float64]:
        """Those columns of each use, of shape (uses, columns)."""
        try:
            table = np.array([[entry[c] for c in columns] for entry in self.entries], dtype=float)
        except (ValueError, IndexError):
            raise ValueError("an extension lacks one of its numbers") from None
        if not (np.abs(table) < 1e15).all():
            raise ValueError("an extension holds a number that is out of range")
        return table.reshape(-1, len(columns))[self.rows]

    def words(self, column: int) -> NDArray[np.str_]:
        return np.array([" ".join(entry[column:])[:40] for entry in self.entries], str)[self.rows]


@dataclass(frozen=True)
class SeqFile:
    """A file's blocks, and the tables of the events that they play.

    ``rf_row``, ``gradient_rows`` (blocks, 3) and ``adc_row`` point into the tables, whose row 0 is
    all zeros and stands for no event. A trapezoid is a gradient whose ``shape`` is 0. Each step of
    the interpretation adds to ``notes``.
    """

    path: Path
    version: str
    minor: int
    definitions: dict[str, list[str]]
    rf_raster: float
    gradient_raster: float
    numbers: NDArray[np.int64]
    durations: NDArray[np.float64]
    rf_row: Rows
    gradient_rows: Rows
    adc_row: Rows
    rf: Table
    gradients: Table
    adc: Table
    shapes: dict[int, NDArray[np.float64]]
    extensions: dict[str, Extension]
    notes: list[str]

    def block(self, index: int | np.integer) -> str:
        """A block by the number that it has in the file."""
        return f"block {self.numbers[index]}"

    def refusal(self, cause: str) -> FileError:
        return FileError(f"{self.path.name}: " + cause)

    def warn(self, cause: str) -> None:
        self.notes.append(Caution(f"{self.path.name}: " + cause))


def parse(path: Path, notes: list[str]) -> SeqFile:
    """Read a file. Damage raises a ``ValueError`` with the cause, for ``errors.reading``."""
    sections, extensions = _sections(_text(path, notes))
    if "VERSION" not in sections and sections.keys() >= {"BLOCKS", "DELAYS"}:
        raise FileError(f"{path.name} states no version, as early Pulseq files do not. {_TOO_OLD}")
    if "VERSION" not in sections:
        raise ValueError("it has no [VERSION], with which a Pulseq file begins")
    version, minor = _version(path, sections["VERSION"])
    if not sections.get("BLOCKS", "").strip():
        raise ValueError("it has no [BLOCKS]")
    if (count := sections["BLOCKS"].strip().count("\n") + 1) > MAX_BLOCKS:
        raise _too_large(path, f"{count:,} blocks, past the limit of {MAX_BLOCKS:,}")
    definitions = _entries(sections.get("DEFINITIONS", ""))
    block_raster, rf_raster, gradient_raster = (
        _raster(definitions, name) if minor >= 4 or name in definitions else usual
        for name, usual in _RASTERS.items()
    )
    if minor == 4 and _width(sections.get("RF", "")) == 10:
        raise FileError(f"{path.name} gives its pulses an RF shim each. {_PARALLEL_TRANSMIT}")

    blocks, rf, shaped, trapezoids, adc, links, delays = (
        _table(name, sections.get(name, ""), minor) for name in _COLUMNS
    )
    blocks = {name: column[1:] for name, column in blocks.items()}
    gradients = _joined(shaped, trapezoids)
    shapes = parse_shapes(sections.get("SHAPES", ""), always_compressed=minor < 4)
    if (channels := _channels(shapes, rf)) > 1:
        raise FileError(f"{path.name} has pulses for {channels} channels. {_PARALLEL_TRANSMIT}")
    _check_shapes(shapes, rf, shaped, adc)
    if minor < 5:
        rf["centre"][:] = np.nan
    file = SeqFile(
        path=path,
        version=version,
        minor=minor,
        definitions=definitions,
        rf_raster=rf_raster,
        gradient_raster=gradient_raster,
        numbers=blocks["id"].astype(np.int64),
        durations=blocks["duration"] * block_raster,
        rf_row=_rows(blocks["rf"], rf["id"], "RF pulse"),
        gradient_rows=np.stack(
            [_rows(blocks[axis], gradients["id"], "gradient") for axis in ("gx", "gy", "gz")], 1
        ),
        adc_row=_rows(blocks["adc"], adc["id"], "ADC"),
        rf=rf,
        gradients=gradients,
        adc=adc,
        shapes=shapes,
        extensions=_extensions(blocks["extension"], links, extensions),
        notes=notes,
    )
    if minor < 4:
        waits = delays["delay"][_rows(blocks["duration"], delays["id"], "delay")]
        file.durations[:] = np.maximum(waits, _ends_of_events(file))
    if file.durations.min() < 0 or file.durations.max() > _LONGEST_BLOCK_S:
        raise ValueError("a block has a negative duration, or lasts more than an hour")
    return file


def _ends_of_events(file: SeqFile) -> NDArray[np.float64]:
    """When the last event of each block ends. Before version 1.4, the block ends then too."""

    def samples(ids: NDArray[np.float64]) -> NDArray[np.intp]:
        return np.array([len(file.shapes.get(each, ())) for each in ids.tolist()])

    rf, gradients, adc = file.rf, file.gradients, file.adc
    lasts = gradients["rise"] + gradients["flat"] + gradients["fall"]
    lasts = lasts + samples(gradients["shape"]) * file.gradient_raster
    ends: NDArray[np.float64] = np.maximum.reduce(
        [
            (rf["delay"] + samples(rf["magnitude"]) * file.rf_raster)[file.rf_row],
            (gradients["delay"] + lasts)[file.gradient_rows].max(axis=1),
            (adc["delay"] + adc["samples"] * adc["dwell"])[file.adc_row],
        ]
    )
    if triggers := file.extensions.get("TRIGGERS"):
        np.maximum.at(ends, triggers.blocks, 1e-6 * triggers.numbers(2, 3).sum(axis=1))
    return ends


def _channels(shapes: dict[int, NDArray[np.float64]], rf: Table) -> int:
    """A pulse for several transmit channels holds their samples in turn, with the same times."""
    most = 1
    for times in (shapes[each] for each in set(rf["times"].tolist()) & shapes.keys()):
        count = 1 + np.count_nonzero(np.diff(times) < 0)
        if len(times) % count == 0 and np.ptp(times.reshape(count, -1), axis=0).max() < 0.01:
            most = max(most, int(count))
    return most


def _too_large(path: Path, size: str) -> FileError:
    return FileError(
        f"{path.name} has {size}. Write the sequence again with a few of its repetitions or "
        "partitions: the model needs no more."
    )


def _text(path: Path, notes: list[str]) -> str:
    """The file without its comments and signature."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise _too_large(path, f"{size / 1e6:,.0f} MB, past the limit of {MAX_BYTES / 1e6:.0f} MB")
    with path.open("rb") as stream:
        whole = stream.read(MAX_BYTES)
    if b"\0" in whole:
        raise ValueError("it is not text, and the binary form of Pulseq is not read")
    body, signed, signature = whole.partition(b"\n[SIGNATURE]")
    if signed:
        stated = _entries(signature.decode(errors="replace").lower())
        kind, digest = ("".join(stated.get(name, ())[:1]) for name in ("type", "hash"))
        if not kind or len(digest) < 32:
            raise ValueError("its [SIGNATURE] is not whole")
        if kind == "md5" and digest not in signatures(body):
            notes.append(f"{path.name} was edited after it was written: its signature differs.")
    elif not body.endswith(b"\n"):
        notes.append(Caution(f"{path.name} ends within a line. Its last number may be cut short."))
    text = body.decode("utf-8-sig", errors="replace").replace("\r", "")
    return re.sub(r"#.*", "", f"\n{text}\n")


def signatures(content: bytes) -> set[str]:
    """The MD5 sum of a file up to its signature, and the sum before Windows changed line ends."""
    body = content.partition(b"\n[SIGNATURE]")[0]
    forms = {body, body.replace(b"\r", b"")}
    return {hashlib.md5(form, usedforsecurity=False).hexdigest() for form in forms}


def _sections(text: str) -> tuple[dict[str, str], dict[int, tuple[str, str]]]:
    """The text under each heading, and each extension's name and text by its type."""
    sections, extensions = {}, {}
    parts = _HEADING.split(text)[1:]
    for name, extension, kind, body in zip(*(parts[n::4] for n in range(4)), strict=True):
        if extension:
            extensions[int(kind)] = extension[:40], body
        elif name in sections:
            raise ValueError(f"it has [{name}] twice")
        else:
            sections[name] = body
    return sections, extensions


def _entries(text: str) -> dict[str, list[str]]:
    return {words[0]: words[1:] for line in text.splitlines() if (words := line.split())}


def _version(path: Path, text: str) -> tuple[str, int]:
    """The version, and its minor number."""
    entries = _entries(text)
    parts = ["".join(entries.get(name, ""))[:12] for name in ("major", "minor", "revision")]
    if not all(parts):
        raise ValueError("its [VERSION] is not whole")
    version = ".".join(parts)
    if parts[0] == "1" and parts[1] in ("2", "3", "4", "5"):
        return version, int(parts[1])
    remedy = "Versions 1.2 to 1.5 are read. Write the sequence again in one of those."
    is_old = parts[0] == "0" or parts[:2] in (["1", "0"], ["1", "1"])
    raise FileError(f"{path.name} is of Pulseq {version}. {_TOO_OLD if is_old else remedy}")


def _raster(definitions: dict[str, list[str]], name: str) -> float:
    try:
        raster = float(definitions[name][0])
    except (KeyError, IndexError, ValueError):
        raise ValueError(f"its [DEFINITIONS] lack {name}") from None
    if not 1e-9 <= raster <= 1e-2:
        raise ValueError(f"its {name} is {raster:g} s")
    return raster


def _width(text: str) -> int:
    """The number of columns in a table."""
    return len(text.lstrip().partition("\n")[0].split())


def _table(section: str, text: str, minor: int) -> Table:
    """A section's columns by name, with times in seconds, below a row of zeros."""
    columns = [column.partition("@") for column in ("id", *_COLUMNS[section].split())]
    stored = [name for name, _, since in columns if minor >= int(since or 0)]
    values = np.zeros((1, len(stored)))
    if text.strip():
        letters: dict[int | str, Callable[[str], int]] = {}
        if "use" in stored:
            letters[stored.index("use")] = lambda use: ord(use[0])
        try:
            values = np.vstack([values, np.loadtxt(io.StringIO(text), converters=letters, ndmin=2)])
        except ValueError:
            raise ValueError(f"a line of [{section}] is not {len(stored)} numbers") from None
    if not (np.abs(values) < 1e15).all():
        raise ValueError(f"[{section}] holds a number that is out of range")
    table = {name: np.zeros(len(values)) for name, _, _ in columns}
    for name, column in zip(stored, values.T, strict=True):
        if (name in _SECONDS or name == "samples") and column.min() < 0:
            raise ValueError(f"[{section}] holds a negative {name}")
        table[name] = column * _SECONDS.get(name, 1.0)
    return table


def _joined(first: Table, second: Table) -> Table:
    """Shaped gradients and trapezoids are numbered together."""
    blank = [np.zeros(len(table["id"])) for table in (first, second)]
    return {
        name: np.concatenate([first.get(name, blank[0]), second.get(name, blank[1])[1:]])
        for name in first | second
    }


def _rows(wanted: NDArray[np.float64], ids: NDArray[np.float64], kind: str) -> Rows:
    order = np.argsort(ids)
    if (np.diff(ids[order]) == 0).any():
        raise ValueError(f"it gives one id to more than one {kind}")
    rows = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    if (missing := ids[rows] != wanted).any():
        raise ValueError(f"it plays {kind} {wanted[missing][0]:.0f}, which it does not hold")
    return rows


def _check_shapes(
    shapes: dict[int, NDArray[np.float64]], rf: Table, gradients: Table, adc: Table
) -> None:
    """Every shape that an event names is there, and those of one event are equally long."""
    for table, own, others in (
        (rf, "magnitude", ("angle", "times")),
        (gradients, "shape", ("times",)),
    ):
        for first, *rest in set(zip(*(table[n][1:].tolist() for n in (own, *others)), strict=True)):
            named = [first, *(shape for shape in rest if shape > 0)]
            if missing := [shape for shape in named if shape not in shapes]:
                raise ValueError(f"it plays shape {missing[0]:.0f}, which it does not hold")
            if len({len(shapes[shape]) for shape in named}) > 1:
                raise ValueError(f"shape {first:.0f} is not as long as its phases or times")
            if rest[-1] > 0 and (np.diff(shapes[rest[-1]], prepend=0) < 0).any():
                raise ValueError(f"the times in shape {rest[-1]:.0f} run backwards")
    for shape, samples in set(zip(adc["angle"].tolist(), adc["samples"].tolist(), strict=True)):
        if shape and len(shapes.get(shape, ())) != samples:
            raise ValueError(f"it lacks shape {shape:.0f}, with a phase for each sample of an ADC")


def _extensions(
    first: NDArray[np.float64], links: Table, kinds: dict[int, tuple[str, str]]
) -> dict[str, Extension]:
    """Follow each block's chain of extensions, and gather them by name."""
    following = _rows(links["next"], links["id"], "extension")
    blocks, link = np.arange(len(first)), _rows(first, links["id"], "extension")
    chains: list[tuple[Rows, Rows]] = []
    while link.any():
        if len(chains) == _MOST_EXTENSIONS_IN_A_BLOCK:
            raise ValueError("a block's list of extensions does not end")
        blocks, link = blocks[link > 0], link[link > 0]
        chains.append((blocks, link))
        link = following[link]
    if not chains:
        return {}
    blocks, link = (np.concatenate(column) for column in zip(*chains, strict=True))
    order = np.argsort(blocks, kind="stable")
    blocks, link = blocks[order], link[order]
    found = {}
    for kind in np.unique(links["type"][link]).tolist():
        uses = links["type"][link] == kind
        if kind not in kinds:
            found[f"{UNDECLARED} {kind:.0f}"] = Extension(blocks[uses], 0 * blocks[uses], [[]])
            continue
        name, text = kinds[kind]
        entries = _entries(text)
        if not all(key.isdecimal() for key in entries):
            raise ValueError(f"a line of the extension {name} does not begin with an id")
        ids = np.array([-1, *entries], dtype=float)
        rows = _rows(links["row"][link[uses]], ids, name) - 1
        found[name] = Extension(blocks[uses], rows, list(entries.values()))
    return found
