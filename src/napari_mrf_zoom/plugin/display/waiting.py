"""Work that the user must wait for, done without freezing the window."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from qtpy.QtCore import QEventLoop, Qt
from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog

Value = TypeVar("Value")

_UNNOTICED_S = 0.4


def in_thread(work: Callable[[], Value]) -> Future[Value]:
    """Start work on a daemon thread. Unlike an executor's, it lets napari quit at any moment."""
    outcome = Future[Value]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="mrf-zoom", daemon=True).start()
    return outcome


def with_message(text: str, work: Callable[[], Value]) -> Value:
    """Return ``work()``, which runs on a thread. If it is slow, a dialog shows ``text`` meanwhile.

    The window goes on drawing, but takes no clicks or keys until the work is done.
    """
    application: Any = QApplication.instance()
    if application is None or threading.current_thread() is not threading.main_thread():
        return work()
    outcome = in_thread(work)
    if wait([outcome], _UNNOTICED_S).not_done:
        dialog, label = QProgressDialog("", None, 0, 0, application.activeWindow()), QLabel(text)
        label.setTextFormat(Qt.TextFormat.PlainText)
        dialog.setLabel(label)
        dialog.setWindowTitle("MRF ZOOM")
        dialog.show()
        while wait([outcome], 0.03).not_done:
            application.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        dialog.hide()
        dialog.deleteLater()
    return outcome.result()
