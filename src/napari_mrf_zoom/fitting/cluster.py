"""Working through the blocks of a dask array on the active scheduler, local or distributed."""

import math
import queue
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..io.staging import BLOCK_BYTES
from ..simd.types import Array
from . import blocks
from .blocks import Region

Values = dict[str, Array]

_TASK_VOXELS = 2 * blocks.BATCH
_FEWEST_TASKS = 8


def is_dask(data: Any) -> bool:
    """Without importing dask, which is slow."""
    return isinstance(data, getattr(sys.modules.get("dask.array"), "Array", ()))


def as_dask(data: Any) -> Any:
    """A stack on disk as a dask array, whose blocks are read by the workers that fit them."""
    import dask.array

    meta = np.empty((0,) * len(data.shape), data.dtype)
    return dask.array.from_array(data, _task_shape(data), name=False, meta=meta, fancy=False)


def _task_shape(data: Any) -> tuple[int, ...]:
    """All frames of a box of whole chunks, long in the axes along which the data is stored."""
    frames, *shape = data.shape
    most = min(_TASK_VOXELS, BLOCK_BYTES // (frames * data.dtype.itemsize))
    most = min(most, max(math.prod(shape) // _FEWEST_TASKS, 64))
    chunks = None if is_dask(data) else getattr(data, "chunks", None)
    extent = list(chunks[1:]) if chunks else [1] * len(shape)
    for axis in reversed(blocks.slowest_first(data)):
        extent[axis] = min(shape[axis], extent[axis] * max(most // math.prod(extent), 1))
    return frames, *extent


def in_blocks(data: Any) -> Any:
    """A dask array with all frames in each chunk. The user's chunks are kept where they suit."""
    shape = _task_shape(data)
    suits = math.prod(shape[1:]) / 8 <= math.prod(data.chunksize[1:]) <= 2 * math.prod(shape[1:])
    return data.rechunk({0: -1} if suits else shape)


def work_through(
    data: Any,
    solve: Callable[..., Values],
    maps: Sequence[Array | None],
    keep: Callable[[Region, Values], None],
    tick: Callable[[], None],
    threads: int,
) -> None:
    """Run ``solve(block, *maps[region], stop)`` as tasks, and ``keep`` and ``tick`` on this thread.

    The first of ``maps`` marks the wanted voxels, and a chunk without any is never read. An
    exception in ``tick`` withdraws the tasks. ``threads`` counts for a local scheduler only.
    """
    import dask
    from dask.array.core import slices_from_chunks

    data, stop = in_blocks(data), _Stop()
    # One node that all tasks share: each worker prepares the search once, and a new one can too.
    shared = dask.delayed(_Solver(solve, stop), traverse=False)
    tasks, regions = [], {}
    for chunk, box in zip(data.to_delayed().ravel(), slices_from_chunks(data.chunks), strict=True):
        parts = [None if values is None else values[box[1:]] for values in maps]
        if np.any(parts[0]):
            tasks.append(dask.delayed(_fit_block)(shared, chunk, *parts))
            regions[tasks[-1].key] = box[1:]
    client = getattr(dask.base.get_scheduler(collections=[data]), "__self__", None)
    finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
    futures = []

    def compute_locally() -> None:
        def before(*_: Any) -> None:
            if stop.is_set():
                raise InterruptedError

        def after(key: Any, result: Any, *_: Any) -> None:
            if key in regions:
                finished.put((key, result))

        try:
            options: dict[str, Any] = {"callbacks": [(None, None, before, after, None)]}
            options["callbacks"] += _user_callbacks()
            if not isinstance(dask.config.get("scheduler", None), Executor):  # which has its own
                options["num_workers"] = threads
            results = dask.compute(*tasks, optimize_graph=False, **options)
            for key, result in zip(regions, results, strict=True):
                finished.put((key, result))  # for a scheduler that knows no callbacks
        except BaseException as error:
            finished.put((None, error))

    tick()
    try:
        if hasattr(client, "gather"):
            futures = client.compute(tasks, optimize_graph=False)  # type: ignore[union-attr]
            for key, future in zip(regions, futures, strict=True):
                future.add_done_callback(lambda done, key=key: finished.put((key, _outcome(done))))
        else:
            threading.Thread(target=compute_locally, daemon=True).start()
        left = set(regions)
        while left:
            try:
                key, result = finished.get(timeout=blocks.TICK_S)
            except queue.Empty:
                pass
            else:
                if isinstance(result, BaseException):
                    raise result
                if key in left:
                    keep(regions[key], result)
                    left.remove(key)
            tick()
    finally:
        stop.set()
        for future in futures:
            future.release()


def _user_callbacks() -> list[Any]:
    from dask.callbacks import Callback

    return list(Callback.active)


def _outcome(future: Any) -> Any:
    try:
        result = future.result()
    except BaseException as error:
        return error
    future.release()
    return result


class _Stop(threading.Event):
    """Stops tasks in this process. One in another process runs to the end of its block."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stop, ()


class _Solver:
    """Keeps dask from looking into, or calling, what the tasks share."""

    def __init__(self, solve: Callable[..., Values], stop: _Stop) -> None:
        self.solve, self.stop = solve, stop


def _fit_block(solver: _Solver, chunk: Array, *maps: Array | None) -> Values:
    with blocks.SINGLE_BLAS.held():
        return solver.solve(np.asarray(chunk).reshape(len(chunk), -1), *maps, solver.stop)
