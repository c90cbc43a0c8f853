"""Telling tissue from aliasing without a model.

Aliasing turns with the trajectory, so it averages out over some hundred frames, and tissue does
not. Tissue's signal may ride on a carrier, though, where the receiver does not follow a cycle of RF
phases.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..simd.types import Array, Floats

FEWEST_FRAMES = 96  # two turns of a usual spiral
_CARRIERS = (0, 1 / 2, 1 / 4, -1 / 4)  # cycles a frame
_SHORTEST_MEAN = 192  # frames
_BENEFIT = 1.3  # of the doubt, for no carrier


@functools.lru_cache(2)
def averages(frames: int) -> Array:
    """Tapered means over parts of the train, on each carrier: (carriers, parts, frames).

    One mean over it all would cancel in a tissue whose signal changes sign after an inversion.
    """
    length = min(frames, max(frames // 2, _SHORTEST_MEAN))
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    starts = np.unique(np.linspace(0, frames - length, 3).astype(int))
    tapers = np.array([np.pad(taper / taper.sum(), (n, frames - length - n)) for n in starts])
    return np.exp(-2j * np.pi * np.outer(_CARRIERS, np.arange(frames)))[:, None] * tapers


def steady_level(means: Array, where: Sequence[Array], shape: Sequence[int]) -> Floats:
    """Each voxel's signal without its aliasing, from its ``averages``, (carriers, parts, ...).

    ``where`` holds the voxels' indices in an image of ``shape``. A Cartesian pattern puts whole
    ghosts on the other carriers, so the one that is brightest in the middle is taken.
    """
    power = np.stack([np.mean(np.abs(each).astype(float) ** 2, axis=0) for each in means])
    middle = np.ones(())
    for index, size in zip(where, shape, strict=True):
        middle = middle * np.sin(np.pi * (index + 0.5) / size) ** 2
    brightness = [np.sum(each * middle) for each in power]
    brightness[0] *= _BENEFIT
    return np.sqrt(power[np.argmax(brightness)])
