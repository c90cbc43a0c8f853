"""Whether the frames of a sliding window are means or sums.

The two differ only at the ends of the train, where the window is cut short. The inversion lies
there, though, so the wrong one moves T1 and T2 by about 5%, and users seldom know which they have.
"""

import dataclasses
import threading
from collections.abc import Callable

import numpy as np

from ..matching.windows import Windows
from . import blocks
from .images import Images
from .matcher import Matcher
from .sample import tissue_voxels
from .settings import FitSettings

NOTE = (
    "The first and last frames are weaker than means over the window would be, as they are when a "
    "reconstruction sums the frames or pads the train with zeros. They were fitted as sums."
)
_VOXELS = 32
_CLEARLY = 0.9  # of the error that means leave, which sums must stay under in three voxels of four


def as_sums(settings: FitSettings, images: Images, tick: Callable[[], None]) -> Windows | None:
    """The sliding window as sums, if a few voxels fit clearly better so."""
    means = settings.windows
    if means is None or not isinstance(means.setting, int) or means.setting == 1:
        return None
    sample = tissue_voxels(images.data, images.wanted, _VOXELS, weights=settings.weights)
    if not len(sample.places):
        return None
    sums = Windows(means.matrix != 0, settings.schedule.frames)
    quick = dataclasses.replace(settings, method="zoom", rough=True, voxels=_VOXELS)

    def work(stop: threading.Event) -> bool:
        of_sums, of_means = (
            Matcher(dataclasses.replace(quick, windows=windows)).match(
                sample.stored, *images.known_at(sample.places), stop=stop
            )["error"]
            for windows in (sums, means)
        )
        return bool(np.mean(of_sums < _CLEARLY * of_means) >= 0.75)

    return sums if blocks.in_background(work, tick) else None
