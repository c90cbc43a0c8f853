"""Compiling kernels in other processes, from which this one then loads them through the cache.

numba compiles on one core and holds the GIL meanwhile, so threads would neither be faster nor leave
a window responsive. If the processes fail, each kernel is compiled here when it is first called.
"""

import atexit
import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from . import kernel_cache
from .jit import DEFINED
from .kernels import SIGNATURES

#: What decides the kernels that a fit needs: see ``kernels.Signature``.
Features = Collection[str]

_POLL_S = 0.05
_MOST_PROCESSES = 12  # More would each spend longer on starting than on compiling.


def missing(fits: Sequence[Features] | None = None, verify: bool = False) -> list[int]:
    """The places in ``SIGNATURES`` of what some fits need, and is not compiled.

    None stands for all fits. With ``verify``, files are read to see whether they are damaged.
    """
    if kernel_cache.CONFIG.DISABLE_JIT:
        return []
    wanted = {
        place: signature.resolve()
        for place, signature in enumerate(SIGNATURES)
        if fits is None or any(map(signature.needs.issubset, fits))
    }
    return [
        place
        for place, (kernel, arguments) in wanted.items()
        if arguments not in kernel.overloads and not kernel._cache.holds(arguments, verify)
    ]


def compile_kernels(
    fits: Sequence[Features] | None,
    processes: int,
    progress: Callable[[int, int], object] | None = None,
) -> None:
    """Compile what is ``missing``, and wait for it.

    ``progress(done, total)`` is called many times a second. An exception in it ends the wait.
    """
    places = missing(fits, verify=fits is None)
    if (len(places) < 2 and fits is not None) or not kernel_cache.is_writable():
        return  # A process would take longer to start than one kernel takes to compile.
    _POOL.request(places, processes, urgent=True)
    _POOL.waiting.append(places)
    try:
        while left := _POOL.unfinished(places):
            if progress is not None:
                progress(len(places) - left, len(places))
            _POOL.changed.wait(_POLL_S)
            _POOL.changed.clear()
    finally:
        _POOL.waiting.remove(places)
    kernel_cache.remove_others(signature.resolve()[0]._cache for signature in SIGNATURES)


def compile_in_background(first: Features, processes: int) -> None:
    """Start compiling all that is missing, and return at once.

    What a fit with the features ``first`` needs goes first, unless another fit is waiting.
    """
    if (places := missing()) and kernel_cache.is_writable():
        _POOL.request([*missing([first]), *places], processes, urgent=False)


def is_compiling() -> bool:
    """Whether some thread is waiting for the compiler at this moment. Loading does not count."""
    return bool(_POOL.waiting) or any(k.is_compiling and k._cache.compiling for k in DEFINED)


class _Pool:
    """Processes that take signatures from one queue, and end when that is empty."""

    def __init__(self) -> None:
        self.waiting: list[list[int]] = []
        self.changed, self._lock = threading.Event(), threading.Lock()
        self._queue: list[int] = []
        self._taken: set[int] = set()
        self._workers = 0

    def request(self, places: list[int], processes: int, urgent: bool) -> None:
        with self._lock:
            merged = [*places, *self._queue] if urgent else [*self._queue, *places]
            self._queue = [place for place in dict.fromkeys(merged) if place not in self._taken]
            for _ in range(min(processes, len(self._queue), _MOST_PROCESSES) - self._workers):
                self._workers += 1
                threading.Thread(target=self._serve, daemon=True).start()

    def unfinished(self, places: list[int]) -> int:
        with self._lock:
            return sum(place in self._queue or place in self._taken for place in places)

    def _next(self, finished: int | None, is_alive: bool) -> int | None:
        """The next task of a worker. Without one, it must end."""
        with self._lock:
            self._taken -= {finished}
            self.changed.set()
            if self._queue and is_alive:
                self._taken.add(self._queue[0])
                return self._queue.pop(0)
            self._workers -= 1
            if not self._workers:
                self._queue.clear()
            return None

    def _serve(self) -> None:
        place = None
        with contextlib.suppress(OSError, ValueError), _start_worker() as worker:
            assert worker.stdin is not None and worker.stdout is not None
            atexit.register(worker.kill)
            while (place := self._next(place, is_alive=True)) is not None:
                worker.stdin.write(b"%d\n" % place)
                if not worker.stdout.readline():
                    break
            else:
                return
        self._next(place, is_alive=False)


def _start_worker() -> subprocess.Popen[bytes]:
    settings = {"NUMBA_CACHE_DIR": kernel_cache.CONFIG.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable or "", "-P", str(Path(__file__).with_name("worker.py"))],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
    )


_POOL = _Pool()
