"""Reconstruction with the fit in the loop, for bSSFP, whose signals need too large a subspace.

Each pass fits the frames, simulates the fitted signals X, and samples them as the scanner did. The
residual of the samples, y − A·X, is gridded and added to X. That gives the gridded frames without
the aliasing of all that the fit has explained. Noise, and all that the model does not explain, stay
in the frames at their full size, so that CC, the standard deviations and the misfit still see them.

The loop's own remaining error does not show in that residual, because it is a change of T1, T2 and
df that the samples hardly object to. It is a roughly constant share of the error that the aliasing
had caused. So that share of the aliasing is left in the frames, without its part that would move
the fit. The standard deviations then allow for the loop's error as they do for any aliasing.
"""

from typing import Any

import numpy as np

from ..fitting import Images, Matcher, begin, fill, matcher_for
from ..fitting.matcher import Values
from ..maps import MAP_DTYPES
from ..masking import automatic_mask
from ..physics import Schedule
from ..simd.types import Array
from . import coils
from .fourier import Sampling, Workers

PASSES = 3
#: Chosen by the coverage of the standard deviations, on the spiral of benchmarks/raw.py.
ALIASING_LEFT = 0.25

_VOXELS_AT_ONCE = 512
_FRAMES_AT_ONCE = 32


def solve(
    sampling: Sampling,
    samples: Array,
    schedule: Schedule,
    slow_curves: Array,
    options: dict[str, Any],
    workers: Workers,
) -> Array:
    """The frames (frames, y, x) of ``samples`` (readouts, coils, samples), which are overwritten.

    The coil maps come from the projections on ``slow_curves`` (frames, a few). ``options`` are
    keywords of ``fit``.
    """
    maps = coils.sensitivities(sampling.grid(samples, slow_curves, workers))
    frames = np.zeros((sampling.frames, *sampling.shape), np.complex64)
    sampling.grid_frames(samples, maps, workers, frames)
    mask = automatic_mask(frames, workers.wait)
    settings, images, _ = begin(frames, schedule, **options, mask=mask)
    matcher, inside = matcher_for(settings), images.wanted
    rows, columns = np.nonzero(inside)
    gridded, residual = np.compress(inside.ravel(), frames.reshape(len(frames), -1), 1), samples
    signals, weights = np.zeros_like(gridded), sampling.weights[sampling.arm, None]
    for _ in range(PASSES):
        values = _fitted(frames, schedule, {**options, "mask": mask}, workers)
        frames[:] = 0  # To save memory, they hold the change of the signals for a while.
        for some in _blocks(len(rows)):
            workers.wait()
            fitted = matcher.signals(_of(values, some)).T
            frames[:, rows[some], columns[some]] = fitted - signals[:, some]
        sampled = sampling.sample_frames(frames, maps, workers)
        # A full step can diverge. The step that leaves the least residual cannot.
        along, size = (_weighted_product(sampled, other, weights) for other in (residual, sampled))
        step = np.float32(np.clip(along / size, 0, 1) if size else 0)
        residual -= np.multiply(sampled, step, out=sampled)
        del sampled
        for signal, change in zip(signals, frames, strict=True):
            signal += step * change[inside]
        frames[:] = 0
        sampling.grid_frames(residual, maps, workers, frames)
        for signal, frame in zip(signals, frames, strict=True):
            frame[inside] += signal
    for some in _blocks(len(frames), _FRAMES_AT_ONCE):
        frames[some] = sampling.band_limited(frames[some])
    _leave_aliasing(frames, gridded, matcher, images, values, workers)
    return frames


def _fitted(frames: Array, schedule: Schedule, options: dict[str, Any], workers: Workers) -> Values:
    """Weights and neighbours resist the aliasing, which saves passes."""
    settings, images, maps = begin(frames, schedule, **options, weights="auto", neighbours=True)
    fill(maps, settings, images, workers.threads, workers.wait, judge=False)
    return {name: getattr(maps, name)[images.wanted] for name in MAP_DTYPES}


def _leave_aliasing(
    frames: Array, gridded: Array, matcher: Matcher, images: Images, start: Values, workers: Workers
) -> None:
    """Put ``ALIASING_LEFT`` of the aliasing back, and subtract the change of the fitted signals."""
    rows, columns = np.nonzero(images.wanted)
    matcher.prepare(workers.wait, workers.threads)

    def mend(some: slice) -> None:
        places = rows[some], columns[some]
        known = [None if each is None else each[places] for each in (images.b1, images.df)]
        clean = frames[:, *places].T
        aliased = clean + ALIASING_LEFT * (gridded[:, some].T - clean)
        values = matcher.match(clean, *known, start=_of(start, some))
        moved = matcher.match(aliased, *known, start=values)
        frames[:, *places] = (aliased - matcher.signals(moved) + matcher.signals(values)).T

    list(workers.map(mend, _blocks(len(rows))))


def _blocks(count: int, size: int = _VOXELS_AT_ONCE) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def _of(values: Values, some: slice) -> Values:
    return {name: array[some] for name, array in values.items()}


def _weighted_product(one: Array, other: Array, weights: Array) -> float:
    parts = zip(one, other, weights, strict=True)
    return sum(np.vdot(a.astype(complex) * w, b).real for a, b, w in parts)
