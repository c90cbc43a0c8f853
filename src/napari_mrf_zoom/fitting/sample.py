"""Some voxels of tissue that stand for a whole scan."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..simd.types import Array, Flags, Floats, Indices
from ..statistics import aliasing
from . import blocks
from .arrays import Data
from .taking import places_of, read_voxels

_SIDES = (32, 32, 6, 3)  # of a patch, by the number of the image's axes
_PER_PATCH = 9
GOLDEN = 0.618034


class Sample(NamedTuple):
    stored: Array  # (n, samples)
    places: Indices  # in the flattened image

    def take(self, which: Indices) -> "Sample":
        return Sample(self.stored[which], self.places[which])

    def spread(self, count: int) -> "Sample":
        """At most ``count`` of the voxels, evenly spaced."""
        size = len(self.places)
        if size <= count:
            return self
        return self.take(np.linspace(0, size - 1, count).astype(int))


def tissue_voxels(
    data: Data,
    wanted: Flags,
    count: int,
    *,
    patches: int = 16,
    dimmest: float = 0.6,
    weights: Floats | None = None,
) -> Sample:
    """Up to ``count`` wanted voxels, from small patches all over the image.

    They do not depend on how the data is stored. ``dimmest`` is the share of the bright voxels'
    level that they reach. Frames whose weight is zero come back as zeros.
    """
    found = [Sample(np.empty((0, data.shape[0]), data.dtype), np.empty(0, int))]
    waiting = _patches(wanted)
    while regions := list(itertools.islice(waiting, patches + 1 - len(found))):
        stored = read_voxels(data, regions, wanted)
        if weights is not None:
            stored[:, weights == 0] = 0
        is_usable = _is_usable(stored)
        for region in regions:
            places = places_of(region, wanted[region], wanted.shape)
            patch, stored = Sample(stored[: len(places)], places), stored[len(places) :]
            usable, is_usable = is_usable[: len(places)], is_usable[len(places) :]
            if usable.any():
                found.append(patch if usable.all() else patch.take(np.flatnonzero(usable)))
    if len(found) > patches:  # voxels side by side are too much alike
        found = [patch.spread(_PER_PATCH) for patch in found]
    pool = Sample(*map(np.concatenate, zip(*found, strict=True)))
    if not len(pool.places):
        return pool
    level = _level(pool, wanted.shape)
    bright = np.flatnonzero(level >= dimmest * np.quantile(level, 0.9))
    return pool.take(bright).spread(count)


def _is_usable(stored: Array) -> Flags:
    """Whether each voxel is finite, and not all zeros. Its energy settles that for nearly all."""
    with np.errstate(all="ignore"):
        energy = np.vecdot(stored, stored).real
    usable = np.isfinite(energy) & (energy > 0)
    others = stored[~usable]
    usable[~usable] = np.isfinite(others).all(axis=1) & others.any(axis=1)
    return usable


def _patches(wanted: Flags) -> Iterator[blocks.Region]:
    """The patches that hold wanted voxels. Any number of the first are spread evenly."""
    side, occupied = _SIDES[sum(n > 1 for n in wanted.shape)], wanted
    for axis, size in enumerate(wanted.shape):
        occupied = np.logical_or.reduceat(occupied, np.arange(0, size, side), axis=axis)
    corners = side * np.argwhere(occupied)
    turns = (np.arange(len(corners)) - len(corners) // 2) * GOLDEN % 1
    for corner in corners[np.argsort(turns)]:
        ends = np.minimum(corner + side, wanted.shape)
        inside = corner + np.argwhere(wanted[tuple(map(slice, corner, ends))])
        yield tuple(map(slice, inside.min(axis=0).tolist(), (inside.max(axis=0) + 1).tolist()))


def _level(pool: Sample, shape: tuple[int, ...]) -> Floats:
    """How bright each voxel's tissue is. The brightest voxels of single frames may be aliasing."""
    stored = pool.stored.astype(np.result_type(pool.stored, np.float32), order="C")
    parts = stored.view(stored.real.dtype)
    parts /= max(parts.max(), -parts.min())
    if not np.iscomplexobj(stored) or stored.shape[1] < aliasing.FEWEST_FRAMES:
        return np.abs(stored).sum(axis=1)
    means = np.tensordot(aliasing.averages(stored.shape[1]).astype(stored.dtype), stored.T, 1)
    return aliasing.steady_level(means, np.unravel_index(pool.places, shape), shape)
