"""Which files hold a schedule, and which of them belong to a stack."""

from pathlib import Path

from ...notes import Caution
from ..errors import AmbiguousInput, PathLike, existing
from ..folders import files_in
from ..formats import MARKER, Variables, format_of, read_variables, split_name
from . import structured
from .cells import read_text
from .choosing import name_columns
from .column import Column
from .files import SCHEDULE_SUFFIXES, TEXT_SUFFIXES, columns_in, is_pulseq, read_sequence
from .names import PER_PULSE, PREPARATIONS, meaning_of
from .text import NapariTable

_LARGEST_BYTES = 2**24
_TAILS = {"", "_schedule", "-schedule", ".schedule"}


def _is_train(column: Column) -> bool:
    """A matrix of phases, or of anything else but flips and TRs, may be an image."""
    fields = PER_PULSE if column.values.ndim == 1 else ("flip_deg", "tr_ms")
    return column.quantity in fields and column.size > 1


def _named_columns(path: Path) -> list[Column]:
    return name_columns({path: columns_in(path)}, [], [])


def is_schedule(path: PathLike) -> bool:
    """Whether a file holds a schedule, or one of its quantities, and no images."""
    try:
        file = existing(path)
        if is_pulseq(file):
            with file.open("rb") as stream:
                head = stream.read(2**16).replace(b"\0", b"")
            return b"[VERSION]" in head or b"[BLOCKS]" in head
        if file.suffix.lower() not in SCHEDULE_SUFFIXES or file.stat().st_size > _LARGEST_BYTES:
            return False
        if file.suffix.lower() == ".json":  # These hold a schedule, and are something more.
            text = read_text(file)
            if f'"{structured.PROTOCOL}"' in text or f'"{MARKER}"' in text:
                return False
        variables = read_variables(file) if format_of(file) else {}
        if any(n in ("stack", MARKER) or len(v.long_axes) > 2 for n, v in variables.items()):
            return False
        return any(map(_is_train, _named_columns(file)))
    except (ValueError, OSError):
        return False


def schedule_files(path: Path, variables: Variables, stems: list[str]) -> tuple[Path, ...]:
    """The stack's own file if it holds a schedule, or else the files beside it that do.

    Those have one of the ``stems``, alone or followed by ``_schedule`` or by a quantity's name.
    Failing that, the folder's only Pulseq file is taken if the stack has an axis of its frames.
    A scanner's sidecar, with one flip angle and one TR, is no schedule.
    """
    own = structured.from_variables(path, variables) if len(variables) > 1 else []
    if any(column.quantity == "flip_deg" for column in own) and any(map(_is_train, own)):
        return (path,)
    whole, partial, extra, faulty, sequences = [], [], [], [], []
    for other in files_in(path.parent):
        stem, suffix = (part.lower() for part in split_name(other))
        if suffix not in SCHEDULE_SUFFIXES or other == path or not other.is_file():
            continue
        tails = {stem.removeprefix(known) for known in stems if stem.startswith(known)}
        quantities = {m.field for t in tails if t[:1] in "_-." and (m := meaning_of(t))}
        if is_pulseq(other):
            sequences.append((other, bool(tails & _TAILS)))
        elif tails & _TAILS:
            if is_schedule(other):
                whole.append(other)
            elif suffix in TEXT_SUFFIXES and _is_faulty(other):
                faulty.append(other)  # Reading it tells the user why it cannot be used.
        elif quantities & {*PREPARATIONS, "rf_shape"} and suffix in TEXT_SUFFIXES:
            extra.append(other)
        elif quantities and is_schedule(other):
            partial.append(other)
    named = [file for file, is_named in sequences if is_named][:1]
    found = whole or (partial and partial + extra) or named or faulty
    if not found and len(sequences) == 1 and _suits(sequences[0][0], variables):
        return (sequences[0][0],)
    return tuple(found)


def _is_faulty(path: Path) -> bool:
    try:
        _named_columns(path)
    except NapariTable:
        return False
    except (ValueError, OSError):
        return True
    return False


def _suits(sequence: Path, variables: Variables) -> bool:
    arrays = [v for v in variables.values() if v.is_numeric and len(v.long_axes) > 1]
    if not any(len(v.long_axes) > 2 or v.data.dtype.kind == "c" for v in arrays):
        return False
    try:
        frames = read_sequence(sequence, {})[0].frames
    except AmbiguousInput:  # Its frames are not known yet, so the array must be no plain volume.
        return any(v.data.dtype.kind == "c" or v.data.ndim > 3 for v in arrays)
    except (ValueError, OSError):
        return False
    return any(frames in variable.shape for variable in arrays)


def notes_on_choice(stack: Path, files: list[Path]) -> list[str]:
    """What a user should know about the ``schedule_files`` that were found for a stack."""
    stem = split_name(stack)[0].lower()
    if is_pulseq(files[0]):
        if stem.startswith(files[0].stem.lower()) or files[0].stem.lower().startswith(stem):
            return []
        return [
            f"{files[0].name} is taken for the schedule, as the only Pulseq file in the folder."
        ]
    return [
        Caution(
            f"{other.name} is not used: the schedule is that in {files[0].name}. To model all that "
            "the sequence played, give the Pulseq file as the schedule."
        )
        for other in files_in(stack.parent)
        if is_pulseq(other) and other.stem.lower() == stem
    ]
