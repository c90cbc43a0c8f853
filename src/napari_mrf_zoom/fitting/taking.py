"""Taking voxels out of a stack, whose frames lie far apart in memory, as rows."""

from typing import Any

import numpy as np

from ..simd.transposing import take_columns
from ..simd.types import Array, Flags, Indices
from .blocks import Region, read

_AT_ONCE = 32  # frames, which stay in the cache while they are transposed


def read_voxels(data: Any, regions: list[Region], wanted: Flags) -> Array:
    """The ``wanted`` voxels of one region after another, as (voxels, frames)."""
    places = [places_of(region, wanted[region], wanted.shape) for region in regions]
    if isinstance(data, np.ndarray) and data.flags.c_contiguous:
        return take_voxels(data, np.concatenate(places))
    ends = np.cumsum([len(each) for each in places])
    stored = np.empty((ends[-1], data.shape[0]), data.dtype)
    for region, rows in zip(regions, np.split(stored, ends[:-1]), strict=True):
        take_voxels(read(data, region), np.flatnonzero(wanted[region]), rows)
    return stored


def places_of(region: Region, wanted: Flags, shape: tuple[int, ...]) -> Indices:
    """Where the ``wanted`` voxels of a region lie in a flattened image of some ``shape``."""
    where = (index + part.start for index, part in zip(wanted.nonzero(), region, strict=True))
    return np.ravel_multi_index(tuple(where), shape)


def take_voxels(frames: Array, places: Indices, out: Array | None = None) -> Array:
    """Some voxels of an array (frames, ...), by their places in a flattened frame, as rows."""
    out = np.empty((len(places), len(frames)), frames.dtype) if out is None else out
    if not frames.flags.c_contiguous:
        out[:] = np.moveaxis(frames, 0, -1)[np.unravel_index(places, frames.shape[1:])]
    elif frames.dtype == out.dtype == np.complex64:  # as nearly all scans are
        take_columns(frames.reshape(len(frames), -1).view(float), places, out.view(float))
    else:
        for start in range(0, len(frames), _AT_ONCE):
            some = frames[start : start + _AT_ONCE]
            out[:, start : start + len(some)] = some.reshape(len(some), -1).take(places, 1).T
    return out
