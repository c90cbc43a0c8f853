"""How the widget sits in its dock: it scrolls, takes dropped files, and notices being closed."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtGui import QDropEvent
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

from ..watcher import Watcher

_WIDTH = 390


class TakesDrops(Watcher):
    """Files dropped on the widget reach it without napari's question of which reader."""

    def __init__(self, widget: QWidget, take: Callable[[list[Path]], None]) -> None:
        super().__init__(widget)
        self._take = take
        widget.setAcceptDrops(True)
        self.watch(widget)

    def notice(self, event: QEvent) -> bool:
        if not isinstance(event, QDropEvent) or (held := event.mimeData()) is None:
            return False
        paths = [Path(url.toLocalFile()) for url in held.urls() if url.isLocalFile()]
        if paths:
            event.acceptProposedAction()
            if event.type() == QEvent.Type.Drop:
                QTimer.singleShot(0, lambda: self._take(paths))
        return bool(paths)


class WhenUndocked(Watcher):
    """napari closes a widget by taking it out of its dock, and does not destroy it."""

    def __init__(self, widget: QWidget, action: Callable[[], None]) -> None:
        super().__init__(widget)
        self._widget, self._action = widget, action
        self.watch(widget)

    def notice(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self._widget.parent() is None:
            QObject.removeEventFilter(self._widget, self)
            self._action()
        return False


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
