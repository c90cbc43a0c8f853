"""Work off the GUI thread."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from qtpy.QtCore import QCoreApplication, QEvent, QTimer
from qtpy.QtWidgets import QApplication, QMainWindow, QWidget

from ..fitting import Progress
from .watcher import Watcher

Value = TypeVar("Value")

_PATIENCE_S = 0.4  # for a cancelled thread to end, before it is left to end unwatched


class Cancelled(Exception):
    """Raised in the work's thread, by its progress callback."""


class Task(Watcher):
    """Runs ``work(progress)`` on a daemon Python thread, which the GUI thread polls.

    The thread touches nothing of Qt's, so the window can close at any moment without waiting for
    it, and it has a full-sized stack for compiling, which Qt's threads on macOS do not.

    ``tick(finished)`` and ``ended(value, error)`` are called on the GUI thread, but not once the
    window has closed. ``tick`` returns True to be called again before ``ended``. ``error`` is None,
    ``Cancelled``, or what the work raised.
    """

    def __init__(
        self,
        owner: QWidget,
        work: Callable[[Progress], Value],
        ended: Callable[[Value | None, Exception | None], None],
        tick: Callable[[bool], bool] | None = None,
        interval_ms: int = 50,
    ) -> None:
        super().__init__(owner)
        self._ended, self._tick = ended, tick
        self._state = state = _State[Value]()
        self._cancelled_at = float("inf")
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(interval_ms)
        owner.destroyed.connect(state.stop)
        application: QCoreApplication | None = QApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self._abandon)
        window: QWidget | None = owner
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        if window is not None:
            self.watch(window)
        threading.Thread(target=state.run, args=(work,), name="mrf-zoom", daemon=True).start()

    def cancel(self) -> None:
        self._state.stop()
        self._cancelled_at = min(self._cancelled_at, time.monotonic())

    def notice(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Hide and not event.spontaneous():  # closed, not minimised
            self._abandon()
        return False

    def _abandon(self) -> None:
        self._state.stop()
        self._timer.stop()

    def _poll(self) -> None:
        outcome = self._state.outcome
        if outcome is None and time.monotonic() - self._cancelled_at > _PATIENCE_S:
            outcome = None, Cancelled()
        failed = outcome is not None and outcome[1] is not None
        if not failed and self._tick is not None and self._tick(outcome is not None):
            return
        if outcome is not None:
            self._timer.stop()
            self.deleteLater()
            self._ended(*outcome)


class _State(Generic[Value]):
    """All that the two threads share."""

    def __init__(self) -> None:
        self.outcome: tuple[Value | None, Exception | None] | None = None
        self._stopped = False

    def stop(self, *_: object) -> None:
        self._stopped = True

    def run(self, work: Callable[[Progress], Value]) -> None:
        try:
            self.outcome = work(self._progress), None
        except Exception as error:
            self.outcome = None, error

    def _progress(self, done: int, total: int) -> None:
        if self._stopped:
            raise Cancelled
