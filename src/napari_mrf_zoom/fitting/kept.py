"""Voxels whose frames are kept during a fit, so that judging it reads nothing again."""

import numpy as np

from ..maps import Maps
from ..simd.types import Array, Flags, Indices
from .blocks import Region
from .images import Images
from .sample import GOLDEN, Sample
from .taking import places_of, take_voxels

_COUNT, _SAMPLED = 1024, 128
_DIMMEST = 0.3  # of the brightest voxels' level


class KeptVoxels:
    """Wanted voxels from all over an image. They do not depend on how the data is stored.

    ``request`` holds the keywords with which ``sweep`` hands their frames over. It is empty for an
    array in memory, which is faster to read afterwards.
    """

    def __init__(self, images: Images) -> None:
        self._images, self._frames = images, dict[int, Array]()
        self._sample: Sample | None = None
        wanted = np.flatnonzero(images.wanted)
        steps = np.arange(min(len(wanted), _COUNT))
        if len(wanted) > _COUNT:  # Even steps could fall on a few columns of the image.
            edges = np.arange(_COUNT + 1) * len(wanted) // _COUNT
            steps = edges[:-1] + (steps * GOLDEN % 1 * np.diff(edges)).astype(int)
        self._places, self.request = wanted[steps], dict[str, Flags]()
        if type(images.data) is not np.ndarray:
            self.request["kept"] = np.zeros(images.wanted.shape, bool)
            self.request["kept"].flat[self._places] = True

    def keep(self, region: Region, wanted: Flags, frames: Array) -> None:
        """Take what ``sweep`` gives: for each wanted voxel of a region, its frames or None."""
        marks = self.request["kept"][region] & wanted[region]
        places = places_of(region, marks, wanted.shape).tolist()
        self._frames.update(zip(places, frames[marks[wanted[region]]], strict=True))

    def tissue(self, maps: Maps) -> Indices:
        """The places, in the flattened image, of those in which the fit found a clear signal."""
        level = np.abs(maps.m0.take(self._places)) * maps.cc.take(self._places)
        places, level = self._places[level > 0], level[level > 0]
        if not len(places):
            return places
        return places[level >= _DIMMEST * np.sort(level)[-1 - min(len(level) // 16, 8)]]

    def sample(self, maps: Maps) -> Sample:
        """Some of the ``tissue``, read once. Any number of the first are spread over the image."""
        if self._sample is None:
            places = self.tissue(maps)
            order = np.argsort(np.arange(len(places)) * GOLDEN % 1)
            self._sample = self.at(places[order[:_SAMPLED]])
        return self._sample

    def at(self, places: Indices) -> Sample:
        if self.request:
            return Sample(np.array([self._frames[place] for place in places.tolist()]), places)
        return Sample(take_voxels(np.asarray(self._images.data), places), places)
