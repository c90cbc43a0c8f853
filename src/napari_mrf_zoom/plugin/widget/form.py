"""Controls that are made from the declarations of settings."""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container

from ...pipeline.options import Option
from ...pipeline.schedule_options import heartbeats, numbers
from .controls import Choice, Line, row, set_quietly


class Form(dict[str, Any]):
    """A check box, a choice or a line of text for each of some options, by name.

    ``edited(name, value)`` is called with what the user gave, or with ``...`` for the default.
    """

    def __init__(self, options: Mapping[str, Option], edited: Callable[[str, Any], object]) -> None:
        self._options, self.rows = options, dict[str, Container]()
        for name, option in options.items():
            self[name] = _control(option, functools.partial(edited, name))

    def row(self, name: str) -> Container:
        label = "" if isinstance(self[name], CheckBox) else self._options[name].label
        self.rows[name] = row(label, self[name])
        return self.rows[name]

    def other_rows(self) -> list[Container]:
        """A row for each control that has no place yet, and so for any new setting."""
        return [self.row(name) for name, each in self.items() if each.native.parent() is None]

    def show(self, values: Mapping[str, Any]) -> None:
        """Show these values, and the default in all other controls, without a signal."""
        for name, control in self.items():
            value = values.get(name, ...)
            if isinstance(control, Line):
                control.show_text(_as_typed(value))
            elif isinstance(control, Choice):
                control.offer(_entries(self._options[name], value), value)
            else:
                set_quietly(control, value is not ... and bool(value))


def _control(option: Option, edited: Callable[[Any], object]) -> CheckBox | Choice | Line:
    tooltip = f"{_capitalised(option.full_help)}."
    if option.takes is None:
        box = CheckBox(text=option.label, tooltip=tooltip)
        box.changed.connect(lambda: edited(box.value))
        return box
    if isinstance(option.takes, Mapping):
        choice = Choice(_entries(option, ...), tooltip=tooltip)
        choice.picked.connect(lambda: edited(choice.chosen))
        return choice
    line = Line(tooltip, option.usual)
    line.edited.connect(lambda text: edited(typed_value(option, text) if text else ...))
    return line


def _entries(option: Option, chosen: object) -> list[tuple[str, object]]:
    """If the option names no usual case, that is its first choice."""
    assert isinstance(option.takes, Mapping)
    texts: dict[object, str] = {...: option.usual} if option.usual else {}
    texts |= option.takes
    if chosen is not ...:
        texts.setdefault(chosen, str(chosen))
    return [(_capitalised(text), value) for value, text in texts.items()]


def _capitalised(text: str) -> str:
    """Names such as bSSFP, and units such as rad/m, stay as they are."""
    return re.sub(r"^[a-z]+(?![\w/])", lambda word: word[0].capitalize(), text)


def typed_value(option: Option, text: str) -> object:
    """A number, several numbers, None for "none", or else the text, which its reader will judge."""
    if option.convert is str:
        return text
    if text.lower() == "none":
        return None
    several = isinstance(option.takes, tuple) or option.convert in (numbers, heartbeats)
    if not several and re.fullmatch(r"-?\d*,\d+([eE][-+]?\d+)?", text):  # a decimal comma
        return float(text.replace(",", "."))
    try:
        found = [float(word) for word in re.split(r"[\s,;/]+", text.replace("°", "").strip())]
    except ValueError:
        return text
    if len(found) > 1:
        return tuple(found)
    return int(text) if text.isdecimal() else found[0]


def _as_typed(value: object) -> str:
    if value is ... or value is None:
        return "" if value is ... else "none"
    if isinstance(value, np.ndarray):
        return "a matrix" if value.ndim > 1 else "as suggested"
    if isinstance(value, dict):
        return ", ".join(f"{name}={each}" for name, each in value.items())
    if isinstance(value, float | tuple | list):
        return " ".join(f"{each:.12g}" for each in np.ravel(value))
    return str(value)
