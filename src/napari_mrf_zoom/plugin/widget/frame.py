"""How the widget sits in its dock: it scrolls, takes dropped files, and notices being closed."""

from collections.abc import Callable, Iterable
from pathlib import Path

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtGui import QDropEvent
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QFrame, QScrollArea, QWidget

_WIDTH = 390


class EventFilter(QObject):
    """Calls ``handle`` with each event of some objects, for as long as ``owner`` lives.

    A true result keeps the event from its object.
    """

    def __init__(
        self, owner: QObject, watched: Iterable[QObject], handle: Callable[[QEvent], object]
    ) -> None:
        QObject.__init__(self, owner)
        self._handle = handle
        for each in watched:
            each.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        return event is not None and bool(self._handle(event))


def accept_drops(widget: QWidget, take: Callable[[list[Path]], None]) -> None:
    """Files dropped on the widget reach it without napari's question of which reader."""

    def handle(event: QEvent) -> bool:
        if not isinstance(event, QDropEvent) or (held := event.mimeData()) is None:
            return False
        paths = [Path(url.toLocalFile()) for url in held.urls() if url.isLocalFile()]
        if paths:
            event.acceptProposedAction()
            if event.type() == QEvent.Type.Drop:
                QTimer.singleShot(0, lambda: take(paths))
        return bool(paths)

    widget.setAcceptDrops(True)
    EventFilter(widget, [widget], handle)


def when_undocked(widget: QWidget, action: Callable[[], None]) -> None:
    """napari closes a widget by taking it out of its dock, and does not destroy it."""

    def handle(event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and widget.parent() is None:
            QObject.removeEventFilter(widget, watcher)
            action()

    watcher = EventFilter(widget, [widget], handle)


def ignore_the_wheel(form: QWidget) -> None:
    """Let the wheel scroll a form without changing the settings that pass under the pointer."""

    def handle(event: QEvent) -> bool:
        if is_wheel := event.type() == QEvent.Type.Wheel:
            event.ignore()
        return is_wheel

    controls = (*form.findChildren(QAbstractSpinBox), *form.findChildren(QComboBox))
    for control in controls:
        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    EventFilter(form, controls, handle)


class Scrolled(QScrollArea):
    """Scrolls up and down only. With ``tallest``, it is as high as its content up to that."""

    def __init__(self, content: QWidget, tallest: int | None = None) -> None:
        super().__init__()
        self._content, self._tallest = content, tallest
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(_WIDTH - 30)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 200)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        changes = QEvent.Type.LayoutRequest, QEvent.Type.Resize, QEvent.Type.Show
        if self._tallest and event is not None and event.type() in changes:
            self._fit(self._tallest)
        return super().eventFilter(watched, event)

    def _fit(self, tallest: int) -> None:
        # Measured as if there were no scroll bar, whose coming and going would feed back.
        height = self._content.heightForWidth(self.width() - 2 * self.frameWidth())
        height = height if height >= 0 else max(0, self._content.sizeHint().height())
        bar = Qt.ScrollBarPolicy
        self.setVerticalScrollBarPolicy(
            bar.ScrollBarAlwaysOn if height > tallest else bar.ScrollBarAlwaysOff
        )
        self.setFixedHeight(min(height, tallest) + 2 * self.frameWidth())
