"""Reconstruction with the fit in the loop, for bSSFP, whose signals need too large a subspace.

Each pass fits the frames, simulates the fitted signals X, and samples them as the scanner did. The
residual of the samples, y − A·X, is gridded and added to X. That gives the gridded frames without
the aliasing of all that the fit has explained. Noise, and all that the model does not explain, stay
in the frames at their full size, so that CC, the standard deviations and the misfit still see them.
"""

from typing import Any

import numpy as np
from scipy import fft

from ..fitting import begin, fill
from ..masking import automatic_mask
from ..physics import Schedule, simulate
from ..simd.types import Array, Flags
from . import coils
from .fourier import Sampling, Workers

PASSES = 3

_VOXELS_AT_ONCE = 2048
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
    inside = automatic_mask(frames, workers.wait)
    signals, residual = np.zeros((len(frames), inside.sum()), np.complex64), samples
    weights = sampling.weights[sampling.arm, None]
    for done in range(1, PASSES + 1):
        change = _fitted(frames, inside, schedule, options, workers)
        change -= signals
        sampled = sampling.sample_frames(change, inside, maps, workers)
        # A full step can diverge. The step that leaves the least residual cannot.
        along, size = (_weighted_product(sampled, other, weights) for other in (residual, sampled))
        step = np.float32(np.clip(along / size, 0, 1) if size else 0)
        signals += np.multiply(change, step, out=change)
        residual -= np.multiply(sampled, step, out=sampled)
        del change, sampled
        frames[:] = 0
        sampling.grid_frames(residual, maps, workers, frames)
        _add(signals, inside, frames, sampling.covered if done == PASSES else None)
    return frames


def _fitted(
    frames: Array, inside: Flags, schedule: Schedule, options: dict[str, Any], workers: Workers
) -> Array:
    """The signals (frames, voxels) that fit best. A voxel that cannot be fitted gets zeros."""
    settings, images, maps = begin(
        frames, schedule, **options, mask=inside, weights="auto", neighbours=True
    )
    fill(maps, settings, images, workers.threads, workers.wait)
    b1 = np.where(np.isnan(maps.b1), 1, maps.b1)
    tissues = np.stack([maps.t1, maps.t2, maps.df, b1])[:, inside]
    signals, m0 = np.empty((len(frames), inside.sum()), np.complex64), maps.m0[inside]
    for start in range(0, len(m0), _VOXELS_AT_ONCE):
        workers.wait()
        some = slice(start, start + _VOXELS_AT_ONCE)
        signals[:, some] = np.nan_to_num(m0[some] * simulate(schedule, *tissues[:, some]))
    return signals


def _weighted_product(one: Array, other: Array, weights: Array) -> float:
    parts = zip(one, other, weights, strict=True)
    return sum(np.vdot(a.astype(complex) * w, b).real for a, b, w in parts)


def _add(signals: Array, inside: Flags, frames: Array, covered: Flags | None) -> None:
    """Add signals to the frames, with only the ``covered`` part of their k-space if it is given.

    The rest, such as the corners beyond a spiral, holds nothing but the errors of earlier fits.
    """
    for start in range(0, len(frames), _FRAMES_AT_ONCE):
        some = slice(start, start + _FRAMES_AT_ONCE)
        images = np.zeros_like(frames[some])
        images[:, inside] = signals[some]
        frames[some] += images if covered is None else fft.ifft2(fft.fft2(images) * covered)
