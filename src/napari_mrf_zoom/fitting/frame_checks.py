"""Faults of a stack that show in its values.

Clipped values, empty frames, outlying frames, and frames that were each scaled alone all give
plausible, wrong maps. Each test here looks at a sample of bright voxels, and names its cause.
"""

import dataclasses
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..io.errors import listed
from ..io.lazy import layout_of
from ..maps import MAP_DTYPES, Maps
from ..notes import Caution, advice
from ..simd.types import Array, Flags, Floats
from ..statistics.misfit import LARGE
from .images import Images
from .kept import KeptVoxels
from .matcher import Matcher
from .misfit import misfit_of_match
from .sample import Sample
from .settings import FitSettings

_FEWEST_VOXELS = 4  # from which anything is concluded

_ROUNDING = 1e-5  # relative, between a stored magnitude and that of the complex number made of it
_LEAST_CLIPPED = 0.002  # of the sample's values
#: A frame is suspect if it is this many times brighter or darker than all but a few of those
#: around it. The few are so that a short run of outliers is found too.
_OUTLYING, _AROUND, _FEW = 1.6, 12, 3
_WHOLE_FRAMES = 6  # that are read to see whether each was scaled alone
_LARGE = 2**25  # values


def frame_cautions(
    settings: FitSettings, images: Images, maps: Maps, kept: KeptVoxels
) -> list[str]:
    """Warnings on the values of a stack that has been fitted. Frames of weight 0 do not count.

    A preparation or a jump in the flips makes a frame stand out too. So a suspect frame is compared
    with the fitted signals, which are simulated only if there is one.
    """
    weights, sample = settings.weights, kept.sample(maps)
    if len(sample.places) < _FEWEST_VOXELS:
        return []
    used = np.ones(images.data.shape[0], bool) if weights is None else weights > 0
    if not used.all():
        sample = sample._replace(stored=np.where(used, sample.stored, 0))
    values = np.ascontiguousarray(sample.stored, np.result_type(sample.stored, np.complex64))
    magnitudes = np.abs(values)
    if found := _scaled_alone(_some_frames(images)) or _clipped(values, magnitudes, used):
        return found
    level = np.full(len(values), 1 / len(values), magnitudes.dtype) @ magnitudes
    empty, suspect = used & (level == 0), _stands_out(level, used & (level > 0))
    if settings.basis is not None or not (empty | suspect).any():
        return []
    fitted = {name: getattr(maps, name).flat[sample.places] for name in MAP_DTYPES}
    signals = Matcher(dataclasses.replace(settings, rough=True)).signals(fitted)
    left = values - signals if settings.values == "complex" else magnitudes - np.abs(signals)
    left, usual = np.abs(left).mean(axis=0, dtype=float), np.median(level[level > 0])
    empty &= left[empty].max(initial=0) > 0.1 * usual  # A pulse of 0° may rightly give nothing.
    outlying = suspect & (left > max(0.4 * usual, 4 * np.quantile(left[used], 0.95)))
    found = _on_empty(empty) + _on_outlying(outlying)
    if found and (rest := _misfit_without(empty | outlying, settings, images, sample)) >= LARGE:
        more = f" Leaving them out is not enough: a misfit of {rest:.0%} would remain."
        return [Caution(Caution(each).cause, more) for each in found]
    return found


def _misfit_without(frames: Flags, settings: FitSettings, images: Images, sample: Sample) -> float:
    weights = ~frames * (1.0 if settings.weights is None else settings.weights)
    quick = dataclasses.replace(settings, method="zoom", rough=True, voxels=len(sample.places))
    matcher = Matcher(dataclasses.replace(quick, weights=weights))
    values = matcher.match(sample.stored, *images.known_at(sample.places))
    return misfit_of_match(matcher, sample.stored, values)


def _some_frames(images: Images) -> Floats:
    """The magnitudes of a few frames, evenly spaced in time.

    Where a chunk holds several frames, whole frames would need the whole file. Then only the box
    around the wanted voxels is read, or one slice of it if the stack is large.
    """
    data, wanted = images.data, images.wanted
    box, chunks = [slice(0, n) for n in wanted.shape], layout_of(data)[1]
    if chunks and chunks[0] > 1:
        box = [slice(each.min(), each.max() + 1) for each in np.nonzero(wanted)]
        if wanted.ndim == 3 and math.prod(data.shape) > _LARGE:
            across = int(np.argmin(wanted.shape))
            middle = (box[across].start + box[across].stop) // 2
            box[across] = slice(middle, middle + 1)
    frames = np.asarray(data[slice(0, None, max(data.shape[0] // _WHOLE_FRAMES, 1)), *box])
    frames = np.abs(frames.astype(np.result_type(frames, "f4")))
    return np.where(frames < np.inf, frames, 0)


def _scaled_alone(frames: Floats) -> list[str]:
    """Exporting frames as pictures gives each the same maximum, and some scripts the same norm."""
    slices = [np.take(frames, n // 2, axis) for axis, n in enumerate(frames.shape) if axis]
    for images in [frames, *slices] if frames.ndim == 4 else [frames]:
        if same := _same_in_each(images.reshape(len(images), -1)):
            return [
                Caution(
                    f"The images all have the same {same}, so each seems to have been scaled "
                    "alone. That changes how the signal varies over time, so the maps are wrong. "
                    "Export all images with one scale."
                )
            ]
    return []


def _same_in_each(images: Floats) -> str:
    """The measure that all these images share, if they differ at all."""
    peaks = images.max(axis=1)
    if len(images) < 3 or images.shape[1] < _FEWEST_VOXELS or not peaks.all():
        return ""
    images = images / peaks.max()
    if np.ptp(images, axis=0).max() < 0.1:
        return ""
    at_peak = (images >= (1 - _ROUNDING) * images.max(axis=1, keepdims=True)).sum(axis=1)
    if np.ptp(peaks) < 1e-3 * peaks.max() and np.median(at_peak) <= 2:  # More are clipped.
        return "maximum"
    measures = {
        "mean": images.mean(axis=1, dtype=float),
        "norm": np.square(images).mean(axis=1, dtype=float),
    }
    return next((name for name, each in measures.items() if np.ptp(each) < 2e-4 * each.max()), "")


def _clipped(values: Array, magnitudes: Floats, used: Flags) -> list[str]:
    """Values pile up at a ceiling: in the magnitude, or in either part with either sign."""
    pairs = values.view(magnitudes.dtype)
    high, low = pairs.max(axis=0), -pairs.min(axis=0)
    peaks = np.array([magnitudes.max(axis=0), high[::2], low[::2], high[1::2], low[1::2]])[:, used]
    ceilings = peaks.max(axis=1)
    reached = (peaks >= ceilings[:, None] * (1 - _ROUNDING)).sum(axis=1)  # in so many frames
    for n in np.flatnonzero((ceilings > 0) & (reached > 2)):  # Fewer cannot pass the test below.
        part = (magnitudes, values.real, -values.real, values.imag, -values.imag)[n][:, used]
        at_ceiling = part >= (ceiling := ceilings[n]) * (1 - _ROUNDING)
        if at_ceiling.mean() < _LEAST_CLIPPED or at_ceiling.all():
            continue
        below = part[~at_ceiling]
        just_below = below >= min(0.99 * ceiling, below.max() - _ROUNDING * ceiling)
        # Equal voxels reach a maximum together, but clipped ones stay there for different times.
        times = np.unique(at_ceiling.sum(axis=1))
        if at_ceiling.sum() > 3 * just_below.sum() and np.count_nonzero(times > 1) > 1:
            return [
                Caution(
                    f"The values seem to be clipped: in bright voxels, {at_ceiling.mean():.1%} of "
                    f"them lie at exactly {ceiling:.6g}. That biases T1 and T2. Export the images "
                    "with a smaller scale, or as floating-point numbers."
                )
            ]
    return []


def _stands_out(level: Floats, counted: Flags) -> Flags:
    """The frames whose level is far from that of the frames around them."""
    found, level = np.zeros_like(counted), level[counted]
    if len(level) > 2 * _AROUND:
        padded = np.concatenate([level[_AROUND:0:-1], level, level[-2 : -2 - _AROUND : -1]])
        around = sliding_window_view(padded, len(level))
        # Where the signal passes through zero, a large ratio is a small difference.
        gap = 0.3 * np.median(level)
        as_bright = (around >= np.minimum(level / _OUTLYING, level - gap)).sum(axis=0, dtype="u1")
        as_dark = (around <= np.maximum(level * _OUTLYING, level + gap)).sum(axis=0, dtype="u1")
        found[counted] = np.minimum(as_bright, as_dark) <= _FEW
    return found


def _on_empty(empty: Flags) -> list[str]:
    if not empty.any():
        return []
    remedy, first = advice("Leave them out with a weight of 0 in {weights}."), int(empty.argmax())
    if empty[first:].all():
        remedy += advice(
            " If the scan was stopped early, {use_frames} with {first_frames} does that too.",
            use_frames=f"0:{first}",
            first_frames=first,
        )
    cause = f"The stack has empty frames: {_numbers(empty)}. Fitting their zeros biases T1 and T2. "
    return [Caution(cause + remedy)]


def _on_outlying(outlying: Flags) -> list[str]:
    if not outlying.any():
        return []
    return [
        Caution(
            f"The stack has outlying frames: {_numbers(outlying)}. They are much brighter or "
            "darker than those around them, as after an RF spike or a lost readout. "
            + advice("If they are faulty, leave them out with a weight of 0 in {weights}.")
        )
    ]


def _numbers(frames: Flags) -> str:
    """Such as "3 and 180 to 199, counted from 0"."""
    runs = np.flatnonzero(np.diff(frames, prepend=False, append=False)).reshape(-1, 2)
    words = (f"{start} to {stop - 1}" if stop - start > 1 else start for start, stop in runs)
    return f"{listed(words)}, counted from 0"
