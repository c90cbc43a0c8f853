"""What the widget says: notes, warnings set apart from them, and questions with their answers."""

import functools
import html
from collections.abc import Callable, Iterable, Sequence

from magicgui.widgets import Container, Label, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ...io import AmbiguousInput
from ...notes import cautions, message_of, routine
from ...pipeline.schedule_options import SCHEDULE_OPTIONS
from ...pipeline.settings import OPTIONS
from ..wording import LABELS, explain, in_controls
from .controls import Line, button, column, compact, row
from .form import typed_value

_TONES = {"": "transparent", "warning": "#e3a21a", "error": "#e0484d"}
_LONGEST_UNFOLDED = 110  # characters of routine notes: two lines
#: The settings for which an answer can be typed. The others are chosen under their labels.
_TYPED = {
    name: option
    for name, option in (SCHEDULE_OPTIONS | OPTIONS).items()
    if name not in ("mask", "b1", "df", "basis", "trajectory")
}


class Note(Label):
    """Wrapped text that takes no room when there is none, with a bar in the colour of its tone."""

    def __init__(self) -> None:
        super().__init__()
        self.native.setWordWrap(True)
        self.native.setTextFormat(Qt.TextFormat.RichText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.native.linkActivated.connect(self._toggle)
        self.text, self.tone, self.visible = "", "", False
        self._lines: list[str] = []
        self._more: list[str] = []
        self._unfolded = False

    def say(self, *lines: str, tone: str = "", more: Iterable[str] = ()) -> None:
        """``more`` follows the lines, folded behind a link if it is long."""
        self._lines, self._more = list(filter(None, lines)), list(map(in_controls, more))
        said = "\n".join(self._lines + self._more)
        if tone != self.tone or not self.native.styleSheet():
            bar = f"border-left: 3px solid {_TONES[tone]}"
            self.native.setStyleSheet(f"QLabel {{{bar}; padding: 0 2px; border-radius: 0}}")
        if (said, tone) != (self.text, self.tone):
            self.text, self.tone, self.visible = said, tone, bool(said)
            self._draw()

    def fail(self, text: str) -> None:
        self.say(text, tone="error")

    def _toggle(self) -> None:
        self._unfolded = not self._unfolded
        self._draw()

    def _draw(self) -> None:
        count, is_long = len(self._more), sum(map(len, self._more)) > _LONGEST_UNFOLDED
        shown = self._lines + self._more * (self._unfolded or not is_long)
        link = "hide" if self._unfolded else f"{count} note{'s' * (count > 1)}…"
        link = f" <a href='more' style='color: #3b9ae1'>{link.replace(' ', '&nbsp;')}</a>"
        self.value = html.escape("\n".join(shown)).replace("\n", "<br>") + link * is_long


class Notes(Container):
    """A line with its routine notes, and below it the cautions, as warnings."""

    def __init__(self) -> None:
        self.plain, self.warning = Note(), Note()
        super().__init__(widgets=[self.plain, self.warning], labels=False)
        compact(self).visible = False

    @property
    def text(self) -> str:
        return "\n".join(filter(None, (self.plain.text, self.warning.text)))

    def say(self, summary: str = "", notes: Sequence[str] = ()) -> None:
        self.plain.say(summary, more=routine(notes))
        self.warning.say(*map(in_controls, cautions(notes)), tone="warning")
        self.visible = bool(self.text)


class Buttons(Container):
    """A button for each of some actions, which change with what is said above them."""

    def __init__(self) -> None:
        super().__init__(labels=False)
        compact(self).visible = False
        self.buttons: dict[str, PushButton] = {}
        self._actions: dict[str, Callable[[], object]] = {}

    def offer(self, actions: dict[str, Callable[[], object]]) -> None:
        if list(actions) != list(self._actions):
            for old in self.buttons.values():
                self.remove(old)
                old.native.deleteLater()
            self.buttons = {text: self._button(text) for text in actions}
            self.extend(self.buttons.values())
            self.visible = bool(actions)
        self._actions = actions

    def _button(self, text: str) -> PushButton:
        made = button(text.replace("&", "&&"), html.escape(text), lambda: self._actions[text]())
        made.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        return made


class Question(Container):
    """An error. One that an answer would settle comes with a button for each, or a line to type."""

    def __init__(self, answer: Callable[[str, object], None]) -> None:
        self.note, self.answers = Note(), Buttons()
        self.line = Line("The answer.", placeholder="")
        self.use_button = button("Use this", "Take the answer.", self.line.finish)
        self._typing = row(None, self.line, self.use_button)
        super().__init__(widgets=[column(self.note, self._typing, self.answers)], labels=False)
        compact(self).visible = False
        self._answer, self._option = answer, ""
        self.error: Exception | None = None
        self.line.edited.connect(self._typed)

    @property
    def text(self) -> str:
        return self.note.text

    def ask(self, error: Exception | None, **others: Callable[[], object]) -> None:
        """``others`` are further buttons, by their texts."""
        actions: dict[str, Callable[[], object]] = {}
        self.error, self._option, self.visible = error, "", error is not None
        if isinstance(error, AmbiguousInput) and error.option:
            for label, choice in zip(error.labels, error.choices, strict=True):
                actions[label] = functools.partial(self._answer, error.option, choice)
            if not actions and error.option in _TYPED:
                self._option = error.option
                self.line.native.setPlaceholderText(LABELS[error.option])
            text = message_of(error).cause if actions else message_of(error)
            self.note.say(in_controls(text), tone="warning")
        else:
            self.note.say(explain(error) if error else "", tone="error")
        self._typing.visible = bool(self._option)
        self.answers.offer(actions | others if error else {})

    def _typed(self, text: str) -> None:
        self.line.show_text("")
        if text and self._option:
            self._answer(self._option, typed_value(_TYPED[self._option], text))
