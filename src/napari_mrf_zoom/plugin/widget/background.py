"""Work that runs off the window's thread."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QApplication, QMainWindow, QWidget

from ...fitting import Progress
from ..display.waiting import in_thread
from .frame import EventFilter

_PATIENCE_S = 0.4  # for a cancelled thread to end, before it is left to end unwatched


class Cancelled(Exception):
    """Raised in the work's thread, by its progress callback."""


class BackgroundTask(QObject):
    """Runs ``work(progress)`` on a daemon Python thread, which the window's thread polls.

    The thread touches nothing of Qt's, so the window can close at any moment without waiting for
    it, and it has a full-sized stack for compiling, which Qt's threads on macOS do not.

    ``tick(finished)`` and ``ended(value, error)`` are called on the window's thread, but not once
    the window has closed. ``tick`` returns True to be called again before ``ended``. ``error`` is
    None, ``Cancelled``, or what the work raised.
    """

    def __init__(
        self,
        owner: QWidget,
        work: Callable[[Progress], Any],
        ended: Callable[[Any, Exception | None], None],
        tick: Callable[[bool], bool] = lambda finished: False,
    ) -> None:
        QObject.__init__(self, owner)
        self._ended, self._tick, self._cancelled_at = ended, tick, math.inf
        self._stop = stop = threading.Event()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(25)
        owner.destroyed.connect(stop.set)
        application: Any = QApplication.instance()
        application.aboutToQuit.connect(self._abandon)
        window: QWidget | None = owner
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        EventFilter(self, [window] if window else [], self._abandon_if_closed)

        def progress(done: int, total: int) -> None:
            if stop.is_set():
                raise Cancelled

        self._outcome = in_thread(lambda: work(progress))

    def cancel(self) -> None:
        self._stop.set()
        self._cancelled_at = min(self._cancelled_at, time.monotonic())

    def _abandon_if_closed(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.Hide and not event.spontaneous():  # closed, not minimised
            self._abandon()

    def _abandon(self) -> None:
        self._stop.set()
        self._timer.stop()

    def _poll(self) -> None:
        finished = self._outcome.done()
        error: Any = self._outcome.exception() if finished else None
        if not finished and time.monotonic() - self._cancelled_at > _PATIENCE_S:
            error = Cancelled()
        if error is not None or (not self._tick(finished) and finished):
            self._timer.stop()
            self.deleteLater()
            self._ended(self._outcome.result() if error is None else None, error)
