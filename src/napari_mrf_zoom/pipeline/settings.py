"""How a setting of ``Protocol`` is declared: its default, its check, and its flags."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ..search import Range
from . import values

#: The sections of the command's help.
STACK, MAPS, SEARCH = "stack", "maps that go with a scan", "search"
PAPER = "options of --method paper"


class Flag(NamedTuple):
    """A setting on the command line.

    ``words`` names what follows the flag: one word, several, or none for a switch. ``convert``
    reads each. ``name`` is needed only where it is not the setting's own.
    """

    section: str
    words: str | tuple[str, ...] | None
    help: str
    convert: Callable[[str], object] = str
    name: str | None = None
    choices: tuple[str, ...] | None = None


def setting(default: object, check: Callable[[object], object], *flags: Flag) -> Any:
    """A field of ``Protocol``. It may be None only if that is its default."""

    def checked(value: object) -> object:
        return None if value is None and default is None else check(value)

    takes_files = check in (values.file_or_array, values.known_or_searched)
    metadata = {"check": checked, "flags": flags, "file": takes_files}
    return dataclasses.field(default_factory=lambda: default, metadata=metadata)


def choice(default: str | None, choices: Iterable[str], section: str, help: str) -> Any:
    words = tuple(choices)
    flag = Flag(section, "|".join(words), help, choices=words)
    return setting(default, values.one_of(*words), flag)


def switch(default: bool, section: str, help: str) -> Any:
    return setting(default, values.switch, Flag(section, None, help))


def range_flag(help: str, default: Range | None = None, name: str | None = None) -> Flag:
    if default is not None:
        help = f"{help} (default: {default.min:g} {default.max:g} {default.step:g})"
    return Flag(SEARCH, ("MIN", "MAX", "STEP"), help, float, name)


def number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
