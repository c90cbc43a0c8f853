"""What a fit leaves over in the frames, and whether that is white noise."""

from typing import NamedTuple

import numpy as np

from ..simd.jit import summing_kernel
from ..simd.types import Array, Flags, Floats
from .model import SignalModel
from .space import Space

#: A residual with less than this share of the energy is never put down to aliasing.
FAINT = 1 / 8
_SIGNIFICANT = 7  # standard errors of a kurtosis, whose distribution has a long tail
_PASSBAND = 0.05  # the share of the power that smoothing must leave for a frequency to count


class Texture(NamedTuple):
    """How each residual departs from white noise."""

    uneven: Flags  # its variance changes from frame to frame
    correlated: Flags  # its spectrum is not flat


def used_frames(space: Space) -> int:
    """The number of frames, or coefficients, that no weight of zero drops."""
    return space.samples if space.weights is None else int(np.count_nonzero(space.weights))


def frames_of(model: SignalModel, points: Floats) -> Array:
    """The treated signals of points (n, 4), as complex64 (n, frames), each to within a scale."""
    return np.ascontiguousarray(model.in_frames(model.signals(points, np.float32)), np.complex64)


def residuals(data: Array, signals: Array) -> Array:
    """data / scale − signal, for the scale that fits best. ``data`` may have spare columns."""
    left = np.empty_like(signals)
    _subtract(data.view(np.float32), signals.view(np.float32), left.view(np.float32))
    return left


def texture(residual: Array, space: Space) -> Texture:
    """Test residuals (n, frames) for white noise, by their kurtosis in time and in frequency.

    White noise is Gaussian in both. Aliasing follows each frame's brightness, which raises the
    first, and repeats with the trajectory, which raises the second whatever the period is.
    """
    from scipy import fft

    used = np.ones(space.samples, bool) if space.weights is None else space.weights > 0
    frames = residual if used.all() else residual.compress(used, axis=1)
    spectra, independent = fft.fft(frames), float(frames.shape[1])
    if space.of_model.taps is not None:
        response = np.abs(fft.fft(space.of_model.taps[0], frames.shape[1])).astype(np.float32)
        passed = response**2 > _PASSBAND
        spectra = spectra.compress(passed, axis=1) / response[passed]
        independent = np.sum(response**2)
    normal, spread = (3, np.sqrt(24)) if space.real else (2, 2)
    frequencies = spectra.shape[1] / (2 if space.real else 1)
    return Texture(
        _kurtosis(frames.view(np.float32)) > normal + _SIGNIFICANT * spread / np.sqrt(independent),
        _kurtosis(spectra.view(np.float32)) > 2 + _SIGNIFICANT * 2 / np.sqrt(frequencies),
    )


@summing_kernel
def _subtract(data: Floats, signals: Floats, left: Floats) -> None:
    for i in range(len(signals)):
        x, s, out = data[i], signals[i], left[i]
        energy = along = across = np.float32(0)
        for t in range(len(s) // 2):
            energy += s[2 * t] * s[2 * t] + s[2 * t + 1] * s[2 * t + 1]
            along += s[2 * t] * x[2 * t] + s[2 * t + 1] * x[2 * t + 1]
            across += s[2 * t] * x[2 * t + 1] - s[2 * t + 1] * x[2 * t]
        factor = energy / (along * along + across * across)
        a, b = factor * along, -factor * across
        for t in range(len(s) // 2):
            out[2 * t] = a * x[2 * t] - b * x[2 * t + 1] - s[2 * t]
            out[2 * t + 1] = a * x[2 * t + 1] + b * x[2 * t] - s[2 * t + 1]


@summing_kernel
def _kurtosis(parts: Floats) -> Floats:
    """mean(|z|⁴) / mean(|z|²)² of each row, whose real and imaginary parts alternate."""
    found, size = np.empty(len(parts)), parts.shape[1] // 2
    for i in range(len(parts)):
        z, second, fourth = parts[i], np.float32(0), np.float32(0)
        for t in range(2 * size):
            second += z[t] * z[t]
        unit = np.float32(size) / second  # or fourth powers might leave single precision
        for t in range(size):
            power = unit * (z[2 * t] * z[2 * t] + z[2 * t + 1] * z[2 * t + 1])
            fourth += power * power
        found[i] = fourth / size
    return found
