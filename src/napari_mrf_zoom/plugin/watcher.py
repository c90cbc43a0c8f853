"""Hearing of a Qt object's events without subclassing it."""

from qtpy.QtCore import QEvent, QObject


class Watcher(QObject):
    """Lives as long as its ``owner``. Subclasses define ``notice``."""

    def __init__(self, owner: QObject) -> None:
        super().__init__()
        QObject.setParent(self, owner)

    def watch(self, watched: QObject) -> None:
        watched.installEventFilter(self)

    def notice(self, event: QEvent) -> bool:
        """Called with each event of what is watched. True keeps the event from it."""
        raise NotImplementedError

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        return event is not None and self.notice(event)
