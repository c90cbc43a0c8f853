"""What was assumed or noticed, in sentences. Most are routine notes, and some are cautions."""

from collections.abc import Iterable


class Caution(str):
    """A note on something that may change the numbers. Users see it as a warning."""

    __slots__ = ()


def cautions(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if isinstance(note, Caution)]


def routine(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if not isinstance(note, Caution)]
