"""Standard deviations of fitted values, in white noise and under aliasing.

To first order, the error of a parameter is Re Σₜ conj(hₜ)·nₜ, where n is the noise in the frames
and h, the parameter's influence, is its row of the Jacobian's pseudo-inverse. White noise needs
only the curvature. Other noise is judged from the terms gₜ = conj(hₜ)·rₜ of the residual r.
docs/undersampled.md gives the coverage that results.
"""

import functools

import numpy as np

from ..simd.jit import kernel, step, summing_kernel
from ..simd.types import Array, Flags, Floats, Indices
from .axes import DF
from .model import Match, SignalModel, Voxels, normalise
from .residuals import FAINT, STEPS, frames_of, residuals, stepped, texture, used_frames

_SINGULAR = 1e-12  # the determinant of a correlation matrix
_FEWEST_FRAMES = 192  # in fewer, a turn of a usual spiral is as slow as the cosines
_FEWEST_WEIGHTED = 32  # frames, for a sandwich estimate
_AT_ONCE = 64  # voxels, whose signals stay in the cache
_COSINES = 8  # of the slowest, from the constant on
_ABSORBED = 3  # of their real degrees of freedom, by the fit
# These were chosen by coverage, over the patterns of tests/undersampling.py.
_DOUBT = 3.0  # the factor on a variance that comes from so few cosines
_PULL = 0.2  # the sandwich's share in its geometric mean with that variance
_CEILING = 0.85  # of the sandwich, which doubt alone does not exceed


def deviations(
    model: SignalModel, voxels: Voxels, points: Floats, match: Match, free: Flags, stored: Array
) -> Floats:
    """The SDs along each axis of the grid, (n, axes), NaN for one that is not ``free``.

    For white noise the covariance is σ²·H⁻¹·N·H⁻¹, with H the curvature, and N the same unless
    smoothing has coloured the noise. σ² is estimated with ν degrees of freedom, so the error
    follows Student's t, whose variance is larger by ν / (ν − 2). It is NaN for ν under 3.

    ``stored``, (n, samples), is what ``voxels`` was loaded from.
    """
    sd, space, axes = np.full((len(points), len(free)), np.nan), model.space, np.flatnonzero(free)
    parts = 1 if space.real else 2
    used = used_frames(space)
    if not len(axes) or parts * used - len(axes) - parts < 3:
        return sd
    curvature, noise, score = (
        np.ascontiguousarray(array, float)
        for array in (match.curvature, model.noise_curvature(voxels, points, match), match.score)
    )
    _in_white_noise(curvature, noise, score, axes, parts, float(space.noise_gain), sd)
    graded = space.weights is not None and np.ptp(space.weights[space.weights > 0]) > 0
    if space.basis is None and used >= (_FEWEST_WEIGHTED if graded else _FEWEST_FRAMES):
        suspects = np.flatnonzero((graded | (1 - score > FAINT)) & np.isfinite(sd[:, axes[0]]))
        for start in range(0, len(suspects), _AT_ONCE):
            rows = suspects[start : start + _AT_ONCE]
            in_frames = model.size == space.samples
            data = voxels.data[rows] if in_frames else normalise(space.of_data(stored[rows])).data
            block = np.ix_(rows, axes)
            sd[block] = _from_residuals(model, data, points[rows], axes, sd[block], graded)
    sd[:, :DF] *= points[:, :DF]
    return sd


def _from_residuals(
    model: SignalModel, data: Array, points: Floats, axes: Indices, white: Floats, graded: bool
) -> Floats:
    """The SDs ``white``, (n, axes), replaced where the residual is not white.

    Noise that is independent from frame to frame gets the sandwich estimate, Σ|gₜ|² / 2. Aliasing
    is periodic, so it may cancel in the sum or build up, and the power of g at its lowest
    frequencies tells which. That estimate is rough, and blind to the trajectory's blur, so where it
    is low it is drawn towards the sandwich.
    """
    space, signals = model.space, frames_of(model, points)
    left = residuals(data, signals)
    uneven, correlated = texture(left, space)
    rows = np.flatnonzero(correlated | uneven | graded)
    if not len(rows):
        return white
    if len(rows) < len(points):
        signals, left = signals[rows], left[rows]
    moved = stepped(model, points[rows], axes.tolist())
    sums = _influence_sums(
        *(a.view(np.float32) for a in (signals, moved, left)), _cosines(space.samples)
    )
    influence, sandwich, slow = sums * STEPS[axes] ** 2
    parts, correlated = 1 if space.real else 2, correlated[rows, None]
    noise = np.vecdot(left, left).real[:, None] / used_frames(space)

    with np.errstate(all="ignore"):
        # Smoothing correlates the frames, and raises the variance as it does in white noise.
        sandwich *= white[rows] ** 2 / (influence * noise)
        slow /= parts * _COSINES - _ABSORBED
        doubted = np.minimum(_DOUBT * slow ** (1 - _PULL) * sandwich**_PULL, _CEILING * sandwich)
        sd = np.sqrt(np.where(correlated, np.maximum(slow, doubted), sandwich))
    # Large errors of T1 and T2 are factors, so ±1.96 SD must reach the longer side.
    sd = np.where(axes < DF, np.expm1(np.minimum(1.96 * sd, 5)) / 1.96, sd)
    white[rows] = np.where(np.isfinite(sd), sd, np.nan)
    return white


@functools.cache
def _cosines(frames: int) -> Floats:
    """The slowest cosines over the frames, each with a mean square of one."""
    waves = np.cos(np.pi * np.outer(np.arange(_COSINES), np.arange(frames) + 0.5) / frames)
    return (waves / np.sqrt(np.mean(waves**2, axis=1, keepdims=True))).astype(np.float32)


@step
def invert(matrix: Floats) -> bool:
    """Invert a small symmetric matrix in place, by sweeping. False if it is not definite."""
    size, determinant = len(matrix), 1.0
    for k in range(size):
        determinant /= matrix[k, k]
    for k in range(size):
        determinant *= matrix[k, k]
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant > _SINGULAR


@kernel
def _in_white_noise(
    curvature: Floats,
    noise: Floats,
    score: Floats,
    axes: Indices,
    parts: int,
    noise_gain: float,
    sd: Floats,
) -> None:
    size = len(axes)
    inverse = np.empty((size, size))
    for i in range(len(score)):
        for j in range(size):
            for k in range(size):
                inverse[j, k] = curvature[i, axes[j], axes[k]]
        if not invert(inverse):
            continue
        trace = 0.0
        for j in range(size):
            for k in range(size):
                trace += inverse[j, k] * noise[i, axes[k], axes[j]]
        absorbed = (size + parts + 2) * trace / size
        variance = abs(1 - score[i]) / (parts * noise_gain - absorbed)
        for a in range(size):
            spread = 0.0
            for j in range(size):
                for k in range(size):
                    spread += inverse[a, j] * noise[i, axes[j], axes[k]] * inverse[k, a]
            if 0 <= variance * spread < np.inf:
                sd[i, axes[a]] = np.sqrt(variance * spread)


@summing_kernel
def _influence_sums(signals: Floats, moved: Floats, left: Floats, cosines: Floats) -> Floats:
    """Σ|h|², Σ|g|² and Σₖ|Σ cosineₖ·g|², as (3, n, axes), in units of the axes' steps.

    Real and imaginary parts alternate along the last axis of the signals, of those ``moved`` by a
    step, and of the residual. ``moved`` is overwritten by the Jacobian.
    """
    size, length, zero = moved.shape[1], moved.shape[2], np.float32(0)
    sums, inverse = np.full((3, len(moved), size), np.nan), np.empty((size, size))
    h, turned = np.empty(length, np.float32), np.empty(length, np.float32)
    real, imag = np.empty(length // 2, np.float32), np.empty(length // 2, np.float32)
    for i in range(len(moved)):
        s, r, energy = signals[i], left[i], zero
        for t in range(length // 2):
            turned[2 * t], turned[2 * t + 1] = -s[2 * t + 1], s[2 * t]
            energy += s[2 * t] * s[2 * t] + s[2 * t + 1] * s[2 * t + 1]
        for a in range(size):  # M0 takes up whatever lies along the signal
            slope, along, across = moved[i, a], zero, zero
            for t in range(length):
                slope[t] -= s[t]
                along += s[t] * slope[t]
                across += turned[t] * slope[t]
            along, across = along / energy, across / energy
            for t in range(length):
                slope[t] -= along * s[t] + across * turned[t]
            for b in range(a + 1):
                other, product = moved[i, b], zero
                for t in range(length):
                    product += slope[t] * other[t]
                inverse[a, b] = inverse[b, a] = product
        if not invert(inverse):
            continue
        for a in range(size):
            h[:] = 0
            for b in range(size):
                slope, factor = moved[i, b], np.float32(inverse[a, b])
                for t in range(length):
                    h[t] += factor * slope[t]
            squares, slow = zero, 0.0
            for t in range(length // 2):
                real[t] = h[2 * t] * r[2 * t] + h[2 * t + 1] * r[2 * t + 1]
                imag[t] = h[2 * t] * r[2 * t + 1] - h[2 * t + 1] * r[2 * t]
                squares += real[t] * real[t] + imag[t] * imag[t]
            for k in range(len(cosines)):
                cosine, x, y = cosines[k], zero, zero
                for t in range(length // 2):
                    x += cosine[t] * real[t]
                    y += cosine[t] * imag[t]
                slow += x * x + y * y
            sums[0, i, a], sums[1, i, a], sums[2, i, a] = inverse[a, a], squares, slow
    return sums
