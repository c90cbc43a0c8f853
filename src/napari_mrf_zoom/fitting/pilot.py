"""A plain fit of a few voxels, whose residuals show the artefacts of a scan."""

import dataclasses
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..notes import Caution
from ..simd.types import Floats
from ..statistics.residuals import Residuals
from ..statistics.weights import automatic_weights
from . import blocks
from .images import Images
from .matcher import Matcher, matcher_for
from .sample import Sample, tissue_voxels
from .settings import FitSettings

_VOXELS, _PATCHES, _DIMMEST = 256, 40, 0.25  # the sample from which weights are found
_FEWEST_VOXELS = 16


def looks_aliased(settings: FitSettings, images: Images) -> bool:
    """Whether a fit of a few voxels leaves much that is not white noise.

    A wrong schedule may do so too. Coefficients and magnitudes never look aliased.
    """
    if settings.basis is not None or settings.values != "complex":
        return False
    sample = tissue_voxels(images.data, images.wanted, 16, patches=8, weights=settings.weights)
    return bool(len(sample.places)) and _residuals(_plain(settings), images, sample).looks_aliased


def find_weights(
    settings: FitSettings, images: Images, tick: Callable[[], None], threads: int
) -> tuple[Floats | None, list[str]]:
    """The weights of the frames, or None if all are to be alike, with a note that says why."""
    sample = tissue_voxels(images.data, images.wanted, _VOXELS, patches=_PATCHES, dimmest=_DIMMEST)
    if len(sample.places) < _FEWEST_VOXELS:
        return None, [
            Caution(
                f"Automatic weights need {_FEWEST_VOXELS} voxels of tissue, so all frames "
                "were given the same weight. Fit more voxels, or give the weights."
            )
        ]

    plain, halves = _plain(settings), dict[int, Residuals]()

    def fit_half(half: int, stop: threading.Event) -> Residuals:
        rows = np.array_split(np.arange(len(sample.places)), 2)[half]
        return _residuals(plain, images, sample.take(rows), stop)

    def weigh(_: threading.Event) -> Floats | None:
        both = map(np.concatenate, zip(halves[0][1:], halves[1][1:], strict=True))
        with ThreadPoolExecutor(threads) as pool:
            return automatic_weights(Residuals(plain.model, *both), settings.grid.last > 0, pool)

    blocks.work_through(range(2), fit_half, halves.__setitem__, tick, threads)
    if (weights := blocks.in_background(weigh, tick)) is None:
        return None, ["The frames' artefacts are alike, so all frames were given the same weight."]
    return weights, []


def _plain(settings: FitSettings) -> Matcher:
    return matcher_for(dataclasses.replace(settings, smoothing=0, method="zoom"))


def _residuals(
    matcher: Matcher, images: Images, sample: Sample, stop: threading.Event | None = None
) -> Residuals:
    values = matcher.match(sample.stored, *images.known_at(sample.places), stop=stop)
    return matcher.residuals(sample.stored, values)
