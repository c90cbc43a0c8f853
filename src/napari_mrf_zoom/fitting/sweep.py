"""One pass of a matcher over the wanted voxels of a stack, on threads or with dask."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..simd.types import Array, Flags, Floats
from . import blocks, cluster
from .images import Images
from .matcher import Matcher, Values


def sweep(
    matcher: Matcher,
    images: Images,
    keep: Callable[[blocks.Region, Values], None],
    tick: Callable[[], None],
    threads: int,
    first: tuple[int, int] | None = None,
    df_window: Floats | None = None,
) -> None:
    """Solve block by block. ``keep`` gets the values of each, and ``tick`` is called often.

    ``df_window``, of the image's shape and then 2, holds the lowest and highest df of each voxel.
    """
    data, known = images.data, (images.wanted, images.b1, images.df, df_window)

    def read(region: blocks.Region) -> _Voxels:
        here: Any = (None if array is None else array[region] for array in known)
        return _wanted(blocks.read(data, region), *here)

    def work(batch: list[blocks.Region], stop: threading.Event) -> Values:
        return _solve(matcher, _joined([read(region) for region in batch]), stop)

    def keep_each(batch: list[blocks.Region], values: Values) -> None:
        start = 0
        for region in batch:
            end = start + int(images.wanted[region].sum())
            keep(region, {name: array[start:end] for name, array in values.items()})
            start = end

    if cluster.is_dask(data):
        solve = functools.partial(solve_block, matcher)
        cluster.work_through(data, solve, known, keep, tick, threads)
    else:
        batches = blocks.batches(data, images.wanted, first)
        blocks.work_through(batches, work, keep_each, tick, threads)


def solve_block(
    matcher: Matcher,
    block: Array,
    wanted: Flags,
    b1: Floats | None,
    df: Floats | None,
    df_window: Floats | None,
    stop: threading.Event | None,
) -> Values:
    """The values of the wanted voxels of a block (frames, voxels). The rest have its shape."""
    return _solve(matcher, _wanted(block, wanted, b1, df, df_window), stop)


class _Voxels(NamedTuple):
    """``stored`` is (voxels, samples). A run is the voxels that follow one another in a row."""

    stored: Array
    starts_run: Flags
    b1: Floats | None
    df: Floats | None
    df_window: Floats | None


def _wanted(block: Array, wanted: Flags, *maps: Floats | None) -> _Voxels:
    columns = np.flatnonzero(wanted)
    return _Voxels(
        (block if wanted.all() else block.take(columns, axis=1)).T,
        (np.diff(columns, prepend=-2) > 1) | (columns % wanted.shape[-1] == 0),
        *(None if array is None else array[wanted] for array in maps),
    )


def _joined(parts: list[_Voxels]) -> _Voxels:
    if len(parts) == 1:
        return parts[0]
    fields = zip(*parts, strict=True)
    return _Voxels._make(None if each[0] is None else np.concatenate(each) for each in fields)


def _solve(matcher: Matcher, voxels: _Voxels, stop: threading.Event | None) -> Values:
    count, runs, solved = len(voxels.starts_run), np.cumsum(voxels.starts_run), []
    size = math.ceil(count / math.ceil(count / blocks.BATCH))
    for part in (slice(start, start + size) for start in range(0, count, size)):
        some = _Voxels._make(None if array is None else array[part] for array in voxels)
        stored, _, b1, df, window = some
        solved.append(matcher.match(stored, b1, df, df_window=window, runs=runs[part], stop=stop))
    return {name: np.concatenate([values[name] for values in solved]) for name in solved[0]}
