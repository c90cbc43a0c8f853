"""Blocks of voxels: how a stack is cut into them, read, and worked through on threads."""

import contextlib
import functools
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ..io.lazy import layout_of
from ..io.staging import BLOCK_BYTES
from ..simd.types import Array

Region = tuple[slice, ...]
Item = TypeVar("Item")
Result = TypeVar("Result")

BATCH = 2048  # voxels that a search works on at once, at most, unless the batches are even
_SHORT, _SHORT_BATCH = 64, 8192  # values in a voxel, up to which there may be so many
FEWEST = 320  # voxels, under which a batch is not worth splitting
_EVEN_MOST, _EVEN_FEWEST, _PARTS = 4096, 64, 3  # voxels in an even batch, and its fewest regions
TICK_S = 0.05


def batch_size(samples: int) -> int:
    return _SHORT_BATCH if samples <= _SHORT else BATCH


def batches(
    data: Any, wanted: Array, first: tuple[int, int] | None = None, fewest: int = FEWEST
) -> list[list[Region]]:
    """The ``regions``, with those that hold few wanted voxels joined, as each search has a cost.

    They do not depend on the number of threads.
    """
    # A small image is shared among threads too. But a search has a fixed cost for each batch, and a
    # pass over a few voxels of a larger image would consist of little else.
    total = int(wanted.sum())
    of_a_pass = min(wanted.size // 32, 2 * FEWEST, total * 3 // 5)
    most = min(batch_size(data.shape[0]), max(total // 3, fewest, of_a_pass))
    held = min(most, BLOCK_BYTES // _voxel_bytes(data))
    joined: list[list[Region]] = []
    even, filled = total / max(-(-total // max(held, 1)), 1), 0
    for region in regions(data, wanted, most, first):
        count = int(wanted[region].sum())
        if not joined or filled + count > held or filled + count / 2 > even:
            joined.append([])
            filled = 0
        joined[-1].append(region)
        filled += count
    return joined


def even_batches(data: Any, wanted: Array, threads: int) -> list[list[Region]]:
    """As few batches of an array in memory as keep all threads busy until the end.

    Each is drawn from several parts of the image, so that they take about equally long.
    """
    total, held = int(wanted.sum()), max(min(_EVEN_MOST, BLOCK_BYTES // _voxel_bytes(data)), 1)
    number = max(min(threads, total // _EVEN_FEWEST), 1)
    number *= -(-total // (number * held)) or 1
    dealt, sizes = [list[Region]() for _ in range(number)], [0] * number
    for region in regions(data, wanted, total // (_PARTS * number) + 1):
        emptiest = sizes.index(min(sizes))
        dealt[emptiest].append(region)
        sizes[emptiest] += int(wanted[region].sum())
    return [batch for batch in dealt if batch]


def regions(
    data: Any, wanted: Array, batch: int = BATCH, first: tuple[int, int] | None = None
) -> list[Region]:
    """Boxes that hold every wanted voxel, about ``batch`` each, in the order of the file.

    They never cut a chunk of the data. Those that touch the slice ``first``, an axis and an index
    along it, come first.
    """
    axes, chunks = slowest_first(data), layout_of(data)[1] or (1,) * 4
    voxel_bytes = _voxel_bytes(data)

    def split(region: Region) -> Iterator[Region]:
        inside = wanted[region]
        count = np.count_nonzero(inside)
        if count > batch or (count and inside.size * voxel_bytes > BLOCK_BYTES):
            for axis in axes:
                start, stop, chunk = region[axis].start, region[axis].stop, chunks[1 + axis]
                if stop - start > chunk:
                    cuts = np.arange(chunk, stop - start, chunk)
                    before = np.moveaxis(inside, axis, 0).reshape(stop - start, -1).sum(1).cumsum()
                    cut = start + int(cuts[np.abs(before[cuts - 1] - count / 2).argmin()])
                    for half in slice(start, cut), slice(cut, stop):
                        yield from split((*region[:axis], half, *region[axis + 1 :]))
                    return
        if count:
            yield region

    found = list(split(tuple(slice(0, n) for n in wanted.shape)))
    if first is not None:
        axis, index = first
        found.sort(key=lambda region: not region[axis].start <= index < region[axis].stop)
    return found


def _voxel_bytes(data: Any) -> int:
    return int(data.shape[0] * data.dtype.itemsize)


def slowest_first(data: Any) -> list[int]:
    """The spatial axes, from that with the longest steps in the file."""
    strides = layout_of(data)[0] or range(len(data.shape), 0, -1)
    return np.argsort([-abs(stride) for stride in strides[1:]], kind="stable").tolist()


def read(data: Any, region: Region) -> Array:
    """The voxels of a region, as (frames, voxels)."""
    return np.asarray(data[(slice(None), *region)]).reshape(data.shape[0], -1)


def thread_count(threads: int | None) -> int:
    if threads is None:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise ValueError(f"threads is {threads!r}. Give 1 or more, or None for one on each core.")
    return int(threads)


def work_through(
    items: Sequence[Item],
    work: Callable[[Item, threading.Event], Result],
    keep: Callable[[Item, Result], None],
    tick: Callable[[], None],
    threads: int,
) -> None:
    """Run ``work`` on threads of its own, and ``keep`` and ``tick`` on this one.

    An exception in any of them sets the event that ``work`` was given, and is raised at once. The
    threads are daemons, so that a compilation, which cannot be stopped, holds nothing up.
    """
    waiting, stop = iter(items), threading.Event()
    finished: queue.SimpleQueue[tuple[Any, Any, BaseException | None]] = queue.SimpleQueue()

    def serve() -> None:
        try:
            for item in waiting:
                if stop.is_set():
                    return
                finished.put((item, work(item, stop), None))
        except BaseException as error:
            finished.put((None, None, error))

    pool = [threading.Thread(target=serve, daemon=True) for _ in range(min(threads, len(items)))]
    tick()
    with SINGLE_BLAS.held():
        try:
            for thread in pool:
                thread.start()
            left = len(items)
            while left:
                try:
                    item, result, error = finished.get(timeout=TICK_S)
                except queue.Empty:
                    pass
                else:
                    if error is not None:
                        raise error
                    keep(item, result)
                    left -= 1
                tick()
        finally:
            stop.set()
            deadline = time.monotonic() + 0.3
            for thread in filter(threading.Thread.is_alive, pool):
                thread.join(max(deadline - time.monotonic(), 0))


def in_background(work: Callable[[threading.Event], Result], tick: Callable[[], None]) -> Result:
    """As ``work_through``, for one piece of work."""
    results: list[Result] = []
    work_through([work], lambda it, stop: it(stop), lambda _, it: results.append(it), tick, 1)
    return results[0]


class _SingleBlas:
    """Holds BLAS to one thread for as long as any fit runs."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _controller(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


SINGLE_BLAS = _SingleBlas()
