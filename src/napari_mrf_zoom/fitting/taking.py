"""Taking voxels out of a stack, as an array (voxels, frames).

Its ``order`` in memory is "C" where each voxel's frames are to follow one another, as the bSSFP
kernels read them, or "F" to leave the frames apart, as a product with a matrix prefers them. The
latter may be a view of the stack.
"""

from typing import Any, Literal

import numpy as np

from ..simd.transposing import take_columns
from ..simd.types import Array, Flags, Indices
from .blocks import Region, read

Order = Literal["C", "F"]


class Untaken:
    """The ``wanted`` voxels of some regions of a contiguous array, taken only as they are sliced.

    A few at a time then go on to the next step while they are still in the processor's cache.
    """

    def __init__(self, data: Any, regions: list[Region], wanted: Flags, order: Order) -> None:
        places = [places_of(region, wanted[region], wanted.shape) for region in regions]
        self._data, self._places, self._order = data, np.concatenate(places), order
        self.shape = len(self._places), len(data)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, rows: slice) -> Array:
        return take_voxels(self._data, self._places[rows], self._order)


def read_voxels(data: Any, regions: list[Region], wanted: Flags, order: Order = "C") -> Array:
    """The ``wanted`` voxels of one region after another."""
    if isinstance(data, np.ndarray) and data.flags.c_contiguous:
        return Untaken(data, regions, wanted, order)[:]
    parts = [take_voxels(read(data, r), np.flatnonzero(wanted[r]), order) for r in regions]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def places_of(region: Region, wanted: Flags, shape: tuple[int, ...]) -> Indices:
    """Where the ``wanted`` voxels of a region lie in a flattened image of some ``shape``."""
    where = (index + part.start for index, part in zip(wanted.nonzero(), region, strict=True))
    return np.ravel_multi_index(tuple(where), shape)


def take_voxels(frames: Array, places: Indices, order: Order = "C") -> Array:
    """Some voxels of an array (frames, ...), by their places in a flattened frame."""
    if not frames.flags.c_contiguous:
        return np.moveaxis(frames, 0, -1)[np.unravel_index(places, frames.shape[1:])]
    flat = frames.reshape(len(frames), -1)
    if order == "C" and flat.dtype == np.complex64:  # as nearly all scans are
        return take_columns(flat.view(float), places).view(np.complex64)
    if len(places) and (np.diff(places) == 1).all():
        run = flat[:, places[0] : places[-1] + 1]
        return run.T if order == "F" else run.copy().T
    return flat.take(places, axis=1, mode="clip").T
