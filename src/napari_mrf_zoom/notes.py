"""What the package tells its users: notes, cautions and the texts of errors.

A *note* is a sentence or two on what was assumed or noticed. A *caution* is a note on something
that may change the numbers, and users see it as a warning.

All of these are strings. One that mentions a setting is a ``Message``, a string that also knows
where its settings stand. A script sees the keyword, such as ``ti_ms=20``. With ``worded``, the
command line writes its flag in that place, and the widget the label of its control::

    raise FileError(f"{file} has no TI. " + advice("Give {ti_ms}, or {ti_ms=None}."))

Join messages with ``+``. An f-string or ``str.join`` keeps their text, but forgets the settings.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

_FIELD = re.compile(r"\{(\w*)(?:=([^{}]*))?\}")


class Mention(NamedTuple):
    """A setting at ``text[start:stop]``. Its value is "" if none is given, and None if the text
    only calls the setting by its name."""

    start: int
    stop: int
    name: str
    value: str | None


class Message(str):
    """Text that knows the settings which it mentions, and where its closing advice begins."""

    mentions: tuple[Mention, ...] = ()
    advice_start: int | None = None

    def __new__(cls, *pieces: object) -> Self:
        message, offset = str.__new__(cls, "".join(map(str, pieces))), 0
        for piece in pieces:
            if isinstance(piece, Message):
                message.mentions += tuple(
                    each._replace(start=each.start + offset, stop=each.stop + offset)
                    for each in piece.mentions
                )
                if message.advice_start is None and piece.advice_start is not None:
                    message.advice_start = piece.advice_start + offset
            offset += len(str(piece))
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @property
    def cause(self) -> "Message":
        """The message without its advice."""
        cause = Message(self[: self.advice_start].rstrip())
        cause.mentions = tuple(each for each in self.mentions if each.stop <= len(cause))
        return cause


class Caution(Message):
    """A note on something that may change the numbers. Users see it as a warning."""


def keyword(name: str, value: object = "", *, written: str | None = None) -> Message:
    """A setting, which a script sees as ``name=value``, or as ``written``."""
    return _mention(written or f"{name}={value}", name, str(value))


def named(name: str, *, written: str | None = None) -> Message:
    """A setting by its name alone, as in "ti_ms is negative". It may have come from a file."""
    return _mention(written or name, name, None)


def _mention(text: str, name: str, value: str | None) -> Message:
    message = Message(text)
    message.mentions = (Mention(0, len(text), name, value),)
    return message


def advice(template: str, /, *pieces: object, **values: object) -> Message:
    """The closing sentences of a message, which say what to do.

    In the template, ``{ti_ms}`` and ``{ti_ms=20}`` mention a setting, and ``values`` give values
    that are not constant. Each ``{}`` takes the next of ``pieces``. The template must be a literal
    and never an f-string, since a file's name may hold braces.
    """
    first, *rest = _FIELD.split(template)
    parts: list[object] = [first]
    remaining = iter(pieces)
    for name, value, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        parts += [keyword(name, value or values.get(name, "")) if name else next(remaining), text]
    message = Message(*parts)
    message.advice_start = 0
    return message


def joined(separator: str, messages: Iterable[object]) -> Message:
    """``separator.join(messages)``, keeping their settings."""
    return Message(*[piece for each in messages for piece in (separator, each)][1:])


def message_of(error: BaseException) -> Message:
    """``str(error)``, with the settings that it mentions."""
    is_message = len(error.args) == 1 and isinstance(error.args[0], Message)
    return Message(error.args[0] if is_message else error)


def worded(text: str, wording: Callable[[str, str | None], str | None]) -> str:
    """A text with each setting as ``wording(name, value)`` writes it. None leaves it as it is."""
    for start, stop, name, value in reversed(Message(text).mentions):
        text = text[:start] + (wording(name, value) or text[start:stop]) + text[stop:]
    return text


def mentions_in(notes: Iterable[str]) -> list[tuple[Mention, ...]]:
    """What a file keeps beside the texts of its notes, for ``with_mentions``."""
    return [Message(note).mentions for note in notes]


def with_mentions(notes: Sequence[str], mentions: object) -> tuple[str, ...]:
    """Notes from a file, with their settings. Older files hold none, and so show keywords."""
    if not isinstance(mentions, list) or len(mentions) != len(notes):
        return tuple(notes)
    return tuple(map(_restored, notes, mentions))


def _restored(note: str, stored: object) -> str:
    """A mention is dropped if the note was edited, so that it no longer stands in its place."""
    message, end = Caution(note) if isinstance(note, Caution) else Message(note), 0
    for entry in stored if isinstance(stored, list | tuple) else ():
        match entry:
            case int(start), int(stop), str(name), (str() | None) as value if start >= end:
                if note[start:stop] in (name, f"{name}={value}", f"{name}={value!r}"):
                    message.mentions += (Mention(start, end := stop, name, value),)
    return message


def cautions(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if isinstance(note, Caution)]


def routine(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if not isinstance(note, Caution)]
