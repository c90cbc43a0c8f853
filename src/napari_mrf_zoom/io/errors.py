"""What the readers raise."""

import contextlib
import errno
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ..notes import Message, joined, message_of, named

PathLike = str | os.PathLike[str]


class FileError(ValueError):
    """A file that cannot be used. The message names it."""


class AmbiguousInput(FileError):
    """A file that can be read in several ways, or that lacks a number, until an option is given.

    ``option`` is the keyword of ``read_stack``, ``read_schedule`` or ``read_map`` that settles it.
    ``choices`` are its possible values, where they can be listed, with a text for each in
    ``labels``. They may also be given as one mapping, from each value to its text.
    """

    def __init__(
        self,
        message: str,
        option: str = "",
        choices: Iterable[object] = (),
        labels: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.option = option
        self.choices = tuple(choices)
        texts = choices.values() if isinstance(choices, Mapping) else map(str, self.choices)
        self.labels = tuple(labels or texts)


def absolute(path: PathLike) -> Path:
    """With ``~`` expanded. Links are not followed."""
    return Path(os.path.abspath(os.path.expanduser(path)))


def existing(path: PathLike) -> Path:
    """The absolute path of a file or folder that must be there."""
    found = absolute(path)
    if not found.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", os.fspath(path))
    return found


def place_in(path: Path, name: str) -> str:
    """How messages refer to a variable or a column of a file, or to a file with one array."""
    return f"'{name}' in {path.name}" if name else path.name


def cut_off(path: Path, claimed: int, held: int) -> FileError:
    """The error for a header that promises more than is there."""
    return FileError(
        f"{path.name} is cut off: its header claims {claimed:,} bytes, but it holds {held:,}. "
        "Copy or export it again."
    )


def holds_maps(path: Path) -> FileError:
    """The error for maps that were given as a stack. The widget has a remedy of its own."""
    remedy = named("open_maps", written="Open it with Maps.load.")
    return FileError(f"{path.name} holds fitted maps, not a stack. " + remedy)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into an error that names it."""
    try:
        yield
    except (FileError, PermissionError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError) and not path.exists():
            raise
        cause = str(error).strip().rstrip(".") or type(error).__name__
        raise FileError(
            f"{path.name} cannot be read: {cause}. It is cut off, damaged, or not what its name "
            "says. Copy or export it again."
        ) from error


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Put ``subject`` in front of the message of any FileError that is raised inside."""
    try:
        yield
    except FileError as error:
        error.args = (f"{subject}: " + message_of(error),)
        raise


@contextlib.contextmanager
def blaming(opening: str) -> Iterator[None]:
    """Turn a ValueError into a FileError, whose ``opening`` words name the file."""
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        raise FileError(opening + message_of(error)) from None


def listed(words: Iterable[object], conjunction: str = "and") -> Message:
    """``a, b and c``, shortened if there are more than twelve."""
    *most, last = list(words) or ["nothing"]
    if len(most) > 12:
        most, last = most[:10], f"{len(most) - 9} more"
    return Message(joined(", ", most), f" {conjunction} " if most else "", last)
