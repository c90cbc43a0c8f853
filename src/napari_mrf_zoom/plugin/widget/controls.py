"""The small parts that the panels are made of."""

import html
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from psygnal import Signal
from qtpy.QtCore import QEvent, QLocale, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QSizePolicy,
    QToolButton,
)

_LABEL_WIDTH = 130
_TONES = {"": "transparent", "warning": "#e3a21a", "error": "#e0484d"}


def column(*widgets: Widget) -> Container:
    return compact(Container(widgets=widgets, labels=False))


def row(label: str | None, *widgets: Widget) -> Container:
    """Widgets in a line, after a label as wide as every other row's, with the first's tooltip."""
    if label is not None:
        caption = Label(value=label, tooltip=widgets[0].tooltip)
        caption.native.setFixedWidth(_LABEL_WIDTH)
        widgets = (caption, *widgets)
    return compact(Container(widgets=widgets, layout="horizontal", labels=False))


def compact(container: Container) -> Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(lambda: action())
    return made


def explain(error: BaseException) -> str:
    """An error in words. Only one that no input should cause shows its type."""
    if isinstance(error, FileNotFoundError):
        return f"There is no file {error.filename}."
    if isinstance(error, ValueError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def ask_for_files(parent: Widget, title: str, several: bool = False) -> tuple[Path, ...]:
    if several:
        return tuple(map(Path, QFileDialog.getOpenFileNames(parent.native, title)[0]))
    name = QFileDialog.getOpenFileName(parent.native, title)[0]
    return (Path(name),) if name else ()


class Choice(ComboBox):
    """A combo box of any Python objects, which Qt never sees, that stays narrow."""

    picked = Signal()

    def __init__(self, entries: Iterable[tuple[str, Any]] = (), *, tooltip: str) -> None:
        self._entries: list[tuple[str, Any]] = []
        super().__init__(tooltip=tooltip)
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(6)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.offer(entries, chosen=object())
        self.native.currentIndexChanged.connect(lambda _: self.picked.emit())

    @property
    def chosen(self) -> Any:
        index = self.native.currentIndex()
        return self._entries[index][1] if index >= 0 else None

    @chosen.setter
    def chosen(self, value: Any) -> None:
        self.native.setCurrentIndex(self.offered.index(value))

    @property
    def offered(self) -> list[Any]:
        return [value for _, value in self._entries]

    def offer(self, entries: Iterable[tuple[str, Any]], chosen: Any = ...) -> None:
        """Replace the entries, without a signal. The choice stays if it can, or is the first."""
        chosen = self.chosen if chosen is ... else chosen
        self._entries = list(entries)
        self.native.blockSignals(True)
        self.native.clear()
        for label, _ in self._entries:
            self.native.addItem(label, label)
        if chosen in self.offered:
            self.chosen = chosen
        self.native.blockSignals(False)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when layers change. The panels keep their entries themselves."""


class Number(Container):
    """A spin box that takes four decimals, and shows only those that it needs."""

    def __init__(
        self, value: float, low: float, high: float, tooltip: str, step: float = 1
    ) -> None:
        super().__init__(labels=False, tooltip=tooltip)
        self.box = box = _TerseSpinBox()
        box.setLocale(QLocale.c())
        box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        box.setStyleSheet("min-width: 44px; padding: 1px 4px")
        box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        box.setToolTip(tooltip)
        box.setDecimals(4)
        box.setRange(low, high)
        box.setSingleStep(step)
        box.setValue(value)
        box.valueChanged.connect(lambda _: self.changed.emit(self))
        compact(self).native.layout().addWidget(box)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    @property
    def value(self) -> float:
        return self.box.value()

    @value.setter
    def value(self, value: float) -> None:
        self.box.setValue(value)


class _TerseSpinBox(QDoubleSpinBox):
    def textFromValue(self, value: float) -> str:
        return f"{value:.10g}"

    def validate(self, text: Any, position: int) -> Any:
        """A decimal comma becomes a point. Qt would drop it, and read 0,5 as 5."""
        return super().validate(text.replace(",", "."), position)


class Note(Label):
    """Wrapped text that takes no room when there is none, with a bar in the colour of its tone."""

    def __init__(self) -> None:
        super().__init__()
        self.native.setWordWrap(True)
        self.native.setTextFormat(Qt.TextFormat.RichText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.text, self.tone, self.visible = "", "", False

    def say(self, *lines: str, tone: str = "") -> None:
        if (said := ("\n".join(filter(None, lines)), tone)) == (self.text, self.tone):
            return
        self.text, self.tone = said
        self.value = html.escape(self.text).replace("\n", "<br>")
        self.native.setStyleSheet(
            f"QLabel {{border-left: 3px solid {_TONES[tone]}; padding: 0 2px; border-radius: 0}}"
        )
        self.visible = bool(self.text)


class Fold(Container):
    """Rows that stay folded away until their title is clicked."""

    def __init__(self, title: str, tooltip: str, rows: Sequence[Widget]) -> None:
        self._title, self._body = title, column(*rows)
        super().__init__(widgets=[self._body], labels=False)
        compact(self)
        self.header = QToolButton()
        self.header.setCheckable(True)
        self.header.setToolTip(tooltip)
        self.header.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.header.setStyleSheet("QToolButton {background: transparent; border: none}")
        self.header.toggled.connect(self._show_body)
        self.native.layout().insertWidget(0, self.header)
        self.mention(())
        self._show_body(False)

    def unfold(self) -> None:
        self.header.setChecked(True)

    def mention(self, in_use: Iterable[str]) -> None:
        """Name in the title the settings that are in use, so that none acts unseen."""
        listed = ", ".join(in_use)
        self.header.setText(f"{self._title}: {listed}" if listed else self._title)

    def _show_body(self, shown: bool) -> None:
        self.header.setArrowType(Qt.ArrowType.DownArrow if shown else Qt.ArrowType.RightArrow)
        self._body.visible = shown


class WheelGuard(QObject):
    """Lets the wheel scroll a form without changing the settings that pass under the pointer."""

    def __init__(self, form: Any) -> None:
        super().__init__(form)
        for control in (*form.findChildren(QAbstractSpinBox), *form.findChildren(QComboBox)):
            control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            control.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False
