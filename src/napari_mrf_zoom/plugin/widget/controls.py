"""The small parts that the panels are made of."""

import html
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, Widget
from magicgui.widgets.bases import ValueWidget
from psygnal import Signal
from qtpy.QtCore import QLocale, Qt
from qtpy.QtGui import QValidator
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QMessageBox,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QToolButton,
    QWidget,
)

from ...pipeline.values import same

LABEL_WIDTH = 120
_AS_IT_IS = object()  # not ..., which is an entry's value where it stands for a default


def column(*widgets: Widget) -> Container:
    return compact(Container(widgets=widgets, labels=False))


def above(filling: QWidget, *widgets: Widget) -> Container:
    """Widgets in a column, above a plot or a table that takes the rest of the room."""
    made = column(*widgets)
    made.native.layout().addWidget(filling, stretch=1)
    return made


def row(label: str | None, *widgets: Widget) -> Container:
    """Widgets in a line, after a label as wide as every other row's, with the first's tooltip."""
    if label is not None:
        caption = Label(value=label, tooltip=widgets[0].tooltip)
        caption.native.setFixedWidth(LABEL_WIDTH)
        widgets = (caption, *widgets)
    return compact(Container(widgets=widgets, layout="horizontal", labels=False))


def compact(container: Container) -> Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(lambda: action())
    return made


_window = QApplication.activeWindow  # the parent of every dialog


def ask_for_files(title: str, several: bool = False) -> tuple[Path, ...]:
    if several:
        return tuple(map(Path, QFileDialog.getOpenFileNames(_window(), title)[0]))
    name = QFileDialog.getOpenFileName(_window(), title)[0]
    return (Path(name),) if name else ()


def ask_where_to_save(title: str, name: str, kinds: dict[str, str]) -> Path | None:
    """``kinds`` gives the ending for each file type. A name without one gets its type's."""
    dialog = QFileDialog(_window(), title, "", ";;".join(kinds))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(next(iter(kinds.values())))  # so that it asks before it replaces a file
    dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(kinds[kind]))
    dialog.selectFile(name)
    dialog.deleteLater()
    if not dialog.exec():
        return None
    path, ending = Path(dialog.selectedFiles()[0]), kinds[dialog.selectedNameFilter()]
    if not ending or (path.suffix.lower() in kinds.values() and path.suffix):
        return path
    path = path.with_name(path.name + ending)  # Qt takes the rest of "scan_1.5T" for an ending
    return path if not path.exists() or may_replace(title, path.name) else None


def may_replace(title: str, what: str) -> bool:
    question = f"<qt>{html.escape(what)} already exists. Replace it?</qt>"
    return QMessageBox.question(_window(), title, question) == QMessageBox.StandardButton.Yes


def set_quietly(control: "ValueWidget[Any] | Number", value: Any) -> None:
    """Show a value as if it had always been there."""
    with control.changed.blocked():
        control.value = value


class Line(LineEdit):
    """A line of text, which tells of an edit once that is finished."""

    edited = Signal(str)

    def __init__(self, tooltip: str, placeholder: str = "") -> None:
        super().__init__(tooltip=tooltip)
        self._shown = ""
        self.native.setPlaceholderText(placeholder)
        self.native.editingFinished.connect(self.finish)

    def show_text(self, text: str) -> None:
        if text != self._shown:
            self.value = self._shown = text

    def finish(self) -> None:
        if (text := self.value.strip()) != self._shown:
            self._shown = text
            self.edited.emit(text)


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
        self.native.setCurrentIndex([same(value, each) for each in self.offered].index(True))

    @property
    def offered(self) -> list[Any]:
        return [value for _, value in self._entries]

    def offer(self, entries: Iterable[tuple[str, Any]], chosen: Any = _AS_IT_IS) -> None:
        """Replace the entries, without a signal. The choice stays if it can, or is the first."""
        chosen = self.chosen if chosen is _AS_IT_IS else chosen
        labels, self._entries = [label for label, _ in self._entries], list(entries)
        self.native.blockSignals(True)
        if labels != [label for label, _ in self._entries]:
            self.native.clear()
            for label, _ in self._entries:
                self.native.addItem(label, label)
        matches = [same(chosen, each) for each in self.offered]
        self.native.setCurrentIndex(matches.index(True) if any(matches) else 0)
        self.native.blockSignals(False)

    def reset_choices(self, *_: object) -> None:
        """napari calls this when layers change. The panels keep their entries themselves."""


class Number(Container):
    """A spin box that takes nine decimals, and shows only those that it needs."""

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
        box.setDecimals(9)
        box.setKeyboardTracking(False)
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
        return f"{value:.12g}"

    def validate(self, text: str | None, position: int) -> tuple[QValidator.State, str, int]:
        """A decimal comma becomes a point. Qt would drop it, and read 0,5 as 5."""
        return super().validate((text or "").replace(",", "."), position)


class Table(QTableWidget):
    def fill(self, headings: Sequence[str], rows: Sequence[tuple[str, Sequence[str]]]) -> None:
        """Show text that cannot be edited. Each row is its own heading, and its cells."""
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setRowCount(len(rows))
        self.setColumnCount(len(headings))
        self.setHorizontalHeaderLabels(headings)
        self.setVerticalHeaderLabels([label for label, _ in rows])
        for line, (_, cells) in enumerate(rows):
            for place, text in enumerate(cells):
                self.setItem(line, place, QTableWidgetItem(text))
        self.resizeColumnsToContents()


def heading(title: str) -> Label:
    made = Label(value=title)
    made.native.setStyleSheet("QLabel {font-weight: bold; color: #3b9ae1; margin-top: 4px}")
    made.native.setIndent(0)
    return made


class Fold:
    """Rows that stay folded away until the ``header``, beside a heading, is clicked."""

    def __init__(self, title: str, tooltip: str, rows: Sequence[Widget]) -> None:
        self._title, self.body = title, column(*rows)
        self.header = QToolButton()
        self.header.setCheckable(True)
        self.header.setToolTip(tooltip)
        self.header.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.header.setStyleSheet("QToolButton {background: transparent; border: none; padding: 0}")
        self.header.setFixedHeight(18)
        self.header.toggled.connect(self._show_body)
        self.mention(())
        self._show_body(False)

    def under(self, title: str, *rows: Widget, beside: Sequence[Widget] = ()) -> Container:
        """A section of the form: a heading, the rows that are always shown, and then these."""
        top = row(None, heading(title), *beside)
        top.native.layout().addStretch()
        top.native.layout().addWidget(self.header)
        return column(top, *rows, self.body)

    def unfold(self) -> None:
        self.header.setChecked(True)

    def mention(self, in_use: Iterable[str]) -> None:
        """Name in the header the settings that are in use, so that none acts unseen."""
        listed = ", ".join(in_use)
        self.header.setText(f"{self._title}: {listed}" if listed else self._title)

    def _show_body(self, shown: bool) -> None:
        self.header.setArrowType(Qt.ArrowType.DownArrow if shown else Qt.ArrowType.RightArrow)
        self.body.visible = shown
