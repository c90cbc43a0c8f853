"""One pass of the solver over the wanted voxels of a stack, on threads or with dask."""

import functools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..simd.types import Array, Flags, Floats
from . import blocks, cluster, neighbours
from .arrays import Data
from .solver import Problem

#: The arrays of Maps, by name, for some voxels.
Values = dict[str, Array]


class Known(NamedTuple):
    """What is known of each voxel, in arrays of the image's shape."""

    wanted: Flags
    b1: Floats | None
    df: Floats | None
    expected_df: Floats | None = None  # the search keeps to the lobe around it


def sweep(
    problem: Problem,
    data: Data,
    known: Known,
    keep: Callable[[blocks.Region, Values], None],
    tick: Callable[[], None],
    threads: int,
    first: tuple[int, int] | None = None,
) -> None:
    """Solve block by block. ``keep`` gets the values of each, and ``tick`` is called often."""

    def read(region: blocks.Region) -> _Voxels:
        here = Known._make(None if array is None else array[region] for array in known)
        return _wanted(blocks.read(data, region), *here)

    def work(batch: list[blocks.Region], stop: threading.Event) -> Values:
        return _solve(problem, _joined([read(region) for region in batch]), stop)

    def keep_each(batch: list[blocks.Region], values: Values) -> None:
        start = 0
        for region in batch:
            end = start + int(known.wanted[region].sum())
            keep(region, {name: array[start:end] for name, array in values.items()})
            start = end

    if cluster.is_dask(data):
        solve = functools.partial(solve_block, problem)
        cluster.work_through(data, solve, known, keep, tick, threads)
    else:
        batches = blocks.batches(data, known.wanted, first)
        blocks.work_through(batches, work, keep_each, tick, threads)


def solve_block(
    problem: Problem,
    block: Array,
    wanted: Flags,
    b1: Floats | None,
    df: Floats | None,
    expected_df: Floats | None,
    stop: threading.Event | None,
) -> Values:
    """The values of the wanted voxels of a block (frames, voxels). The rest have its shape."""
    return _solve(problem, _wanted(block, wanted, b1, df, expected_df), stop)


class _Voxels(NamedTuple):
    """Voxels along the last axis. A run is the voxels that follow one another in a row."""

    stored: Array
    starts_run: Flags
    b1: Floats | None
    df: Floats | None
    expected_df: Floats | None


def _wanted(block: Array, wanted: Flags, *maps: Floats | None) -> _Voxels:
    columns = np.flatnonzero(wanted)
    return _Voxels(
        block if wanted.all() else block.take(columns, axis=1),
        (np.diff(columns, prepend=-2) > 1) | (columns % wanted.shape[-1] == 0),
        *(None if array is None else array[wanted] for array in maps),
    )


def _joined(parts: list[_Voxels]) -> _Voxels:
    if len(parts) == 1:
        return parts[0]
    fields = zip(*parts, strict=True)
    return _Voxels._make(None if each[0] is None else np.concatenate(each, -1) for each in fields)


def _solve(problem: Problem, voxels: _Voxels, stop: threading.Event | None) -> Values:
    count, runs, solved = len(voxels.starts_run), np.cumsum(voxels.starts_run), []
    size = math.ceil(count / math.ceil(count / blocks.BATCH))
    for part in (slice(start, start + size) for start in range(0, count, size)):
        some = _Voxels._make(None if array is None else array[..., part] for array in voxels)
        expected = some.expected_df
        window = None if expected is None else neighbours.window(expected, problem.omega)
        solved.append(problem.solve(some.stored.T, some.b1, some.df, runs[part], stop, window))
    return {name: np.concatenate([values[name] for values in solved]) for name in solved[0]}
