"""One pass of a matcher over the wanted voxels of a stack, on threads or with dask."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..simd.types import Array, Flags
from . import blocks, cluster
from .images import Images
from .matcher import Matcher, Values
from .taking import Untaken, read_voxels, take_voxels

#: The arguments of ``Matcher.match`` for some voxels, by name.
_Voxels = dict[str, Any]


def sweep(
    matcher: Matcher,
    images: Images,
    keep: Callable[[blocks.Region, Values], None],
    tick: Callable[[], None],
    threads: int,
    first: tuple[int, int] | None = None,
    **more: Array,
) -> None:
    """Solve block by block. ``keep`` gets the values of each, and ``tick`` is called often.

    ``more`` holds further keywords of ``Matcher.match``, whose first axes are those of the image.
    It may also hold ``kept``. The values then include "frames": those of each voxel that it marks,
    and None for the others.
    """
    data, wanted = images.data, images.wanted
    given = {"b1": images.b1, "df": images.df, **more}
    known = {name: array for name, array in given.items() if array is not None}
    is_even = type(data) is np.ndarray and data.flags.c_contiguous and first is None
    is_even = is_even and matcher.is_per_voxel

    def work(batch: list[blocks.Region], stop: threading.Event) -> Values:
        parts = [_wanted(wanted[r], {name: a[r] for name, a in known.items()}) for r in batch]
        stored: Any = (Untaken if is_even else read_voxels)(data, batch, wanted, matcher.order)
        return _solve(matcher, {"stored": stored, **_joined(parts)}, stop)

    def keep_each(batch: list[blocks.Region], values: Values) -> None:
        start = 0
        for region in batch:
            end = start + int(wanted[region].sum())
            keep(region, {name: array[start:end] for name, array in values.items()})
            start = end

    if cluster.is_dask(data):
        solve = functools.partial(_solve_block, matcher, tuple(known))
        cluster.work_through(data, solve, [wanted, *known.values()], keep, tick, threads)
        return
    if is_even:
        batches = blocks.even_batches(data, wanted, threads)
    else:
        batches = blocks.batches(data, wanted, first, matcher.fewest)
    blocks.work_through(batches, work, keep_each, tick, threads)


def _solve_block(
    matcher: Matcher, names: tuple[str, ...], block: Array, wanted: Flags, *rest: Any
) -> Values:
    """Solve a block (frames, voxels). ``rest`` holds the arrays of ``names``, and then the stop."""
    known = dict(zip(names, rest[:-1], strict=True))
    stored = take_voxels(block, np.flatnonzero(wanted), matcher.order)
    return _solve(matcher, {"stored": stored, **_wanted(wanted, known)}, rest[-1])


def _wanted(wanted: Flags, known: dict[str, Array]) -> _Voxels:
    """``runs`` marks where a run of voxels that follow one another in a row begins."""
    begins = np.ones(wanted.shape, bool)
    begins[..., 1:] = ~wanted[..., :-1]
    return {name: array[wanted] for name, array in {"runs": begins, **known}.items()}


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _solve(matcher: Matcher, voxels: _Voxels, stop: threading.Event | None) -> Values:
    count, voxels["runs"] = len(voxels["runs"]), np.cumsum(voxels["runs"])
    kept = voxels.pop("kept", None)
    if isinstance(voxels["stored"], Untaken):
        return matcher.match(**voxels, stop=stop)
    most = blocks.batch_size(voxels["stored"].shape[1])
    size, solved = math.ceil(count / math.ceil(count / most)), []
    for start in range(0, count, size):
        some: Any = {name: array[start : start + size] for name, array in voxels.items()}
        solved.append(matcher.match(**some, stop=stop))
    values = _joined(solved)
    if kept is not None:
        values["frames"] = np.empty(count, object)
        for row in np.flatnonzero(kept):
            values["frames"][row] = voxels["stored"][row].copy()
    return values
