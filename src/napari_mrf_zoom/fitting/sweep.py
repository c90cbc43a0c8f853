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

    def work(region: blocks.Region, stop: threading.Event) -> Values:
        here = Known._make(None if array is None else array[region] for array in known)
        return solve_block(problem, blocks.read(data, region), *here, stop)

    if cluster.is_dask(data):
        solve = functools.partial(solve_block, problem)
        cluster.work_through(data, solve, known, keep, tick, threads)
    else:
        regions = blocks.regions(data, known.wanted, first=first)
        blocks.work_through(regions, work, keep, tick, threads)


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
    columns = np.flatnonzero(wanted)
    runs = np.cumsum((np.diff(columns, prepend=-2) > 1) | (columns % wanted.shape[-1] == 0))
    windows = None if expected_df is None else neighbours.window(expected_df[wanted], problem.omega)
    known = [None if array is None else array[wanted] for array in (b1, df)] + [runs, windows]
    size, solved = math.ceil(len(columns) / math.ceil(len(columns) / blocks.BATCH)), []
    for part in (slice(start, start + size) for start in range(0, len(columns), size)):
        stored = block[:, part] if wanted.all() else block.take(columns[part], axis=1)
        b1, df, run, window = (None if array is None else array[part] for array in known)
        solved.append(problem.solve(stored.T, b1, df, run, stop, window))
    return {name: np.concatenate([values[name] for values in solved]) for name in solved[0]}
