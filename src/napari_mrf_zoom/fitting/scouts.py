"""``neighbours=True``, first half: a few voxels search all of df, and guide the others.

Those scouts are every third voxel of every third row, so a lesion of 3 × 3 voxels holds one. Each
other voxel searches near the df of the scouts around it, and wherever its own data clearly points.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ..maps import Maps
from ..search import tuning
from ..simd.types import Flags, Floats
from .neighbours import slice_axes


def sweep_with_scouts(wanted: Flags, maps: Maps, sweep: Callable[..., None]) -> None:
    """``sweep(voxels, **keywords)`` must fit some voxels into ``maps``."""
    axes, scouts = slice_axes(wanted), wanted.copy()
    for axis in axes:
        between = np.arange(wanted.shape[axis]) % tuning.SCOUT_STRIDE != 0
        np.moveaxis(scouts, axis, 0)[between] = False
    sweep(scouts)
    sweep(wanted & ~scouts, df_hints=_hints(maps, axes))


def _hints(maps: Maps, axes: list[int]) -> Floats:
    """The df of the scouts at the corners of each voxel's cell, along a last axis.

    All are NaN where one of them fits so well that searching all of df costs little.
    """
    shape, stride = maps.df.shape, tuning.SCOUT_STRIDE
    hints, is_clean = np.empty((*shape, 2 ** len(axes)), np.float32), np.zeros(shape, bool)
    for corner, sides in enumerate(itertools.product((0, stride - 1), repeat=len(axes))):
        where = [np.arange(size) for size in shape]
        for axis, side in zip(axes, sides, strict=True):
            where[axis] = np.minimum(where[axis] + side, shape[axis] - 1) // stride * stride
        hints[..., corner] = maps.df[np.ix_(*where)]
        is_clean |= maps.cc[np.ix_(*where)] > tuning.CLEAN_CC
    hints[is_clean] = np.nan
    return hints
