"""Work that each process does once for an open file, such as unpacking it.

A dask worker receives a pickled stack with every task. All those copies must share what the first
one has unpacked, also across the pauses between the steps of a fit, when no task holds a copy.
"""

import secrets
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

#: How many seconds a worker keeps such a result, after its last use.
KEPT_S = 60.0

_lock = threading.Lock()
_known: "weakref.WeakValueDictionary[str, Once]" = weakref.WeakValueDictionary()
#: The results that another process asked for, each with the time of its last use.
_kept: dict["Once", float] = {}


class Once:
    """The result of a function, found at the first call. A pickle holds only the function."""

    def __init__(self, function: Callable[[], Any], result: Any = None) -> None:
        self._function, self._result, self._lock = function, result, threading.Lock()
        self._name, self._was_sent = secrets.token_hex(12), False

    def __call__(self) -> Any:
        with self._lock:
            if self._result is None:
                self._result = self._function()
        if self._was_sent:
            _keep(self)
        return self._result

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._name, self._function)


def _received(name: str, function: Callable[[], Any]) -> Once:
    with _lock:
        once = _known.setdefault(name, Once(function))
        once._name, once._was_sent = name, True
        return once


def _keep(once: Once) -> None:
    with _lock:
        if not _kept:
            threading.Thread(target=_release_when_idle, daemon=True).start()
        _kept[once] = time.monotonic()


def _release_when_idle() -> None:
    while True:
        time.sleep(KEPT_S / 4)
        with _lock:
            oldest = time.monotonic() - KEPT_S
            recent = {once: used for once, used in _kept.items() if used > oldest}
            _kept.clear()
            _kept.update(recent)
            if not _kept:
                return
