"""What a fit leaves over in the frames, and whether that is white noise."""

from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..matching.space import Space
from ..simd.jit import vectorised_kernel
from ..simd.types import Array, Doubles1, Flags, Floats, Singles2

#: A residual with less than this share of the energy is never put down to aliasing.
FAINT = 1 / 8
_SIGNIFICANT = 7  # standard errors of a kurtosis, whose distribution has a long tail
_PASSBAND = 0.05  # the share of the power that smoothing must leave for a frequency to count
_SLOW = 1 / 120  # cycles a frame


class NotWhite(NamedTuple):
    """The ways in which each residual departs from white noise."""

    uneven: Flags  # its variance changes from frame to frame
    correlated: Flags  # its spectrum is not flat


class Residuals(NamedTuple):
    """What a fit leaves over in some voxels."""

    model: SignalModel
    points: Floats  # (n, 4)
    left: Array  # (n, frames): data / M0 − signal, as the model compares them
    error: Floats  # as in Maps

    @classmethod
    def of(cls, model: SignalModel, data: Array, points: Floats, error: Floats) -> "Residuals":
        """``data`` holds the treated frames in single precision, and may have spare columns."""
        signals = model.in_frames(model.signals(points, np.float32))
        left = np.array(signals, np.complex64, order="C")
        _subtract(data.view(np.float32), left.view(np.float32))
        return cls(model, points, left, error)

    @property
    def looks_aliased(self) -> bool:
        """Whether most residuals are strong, and neither white noise nor plainly a misfit."""
        aliased = (self.error**2 > FAINT) & np.logical_or(*not_white(self.left, self.model.space))
        return bool(2 * aliased.sum() > len(aliased) and self.slowness < 2)

    @property
    def slowness(self) -> float:
        """The residuals' power at the lowest frequencies, over its mean: 1 for white noise.

        Aliasing averages out over a turn of the trajectory, and so has less. What a wrong model
        leaves has as much or more.
        """
        from scipy import fft

        power = np.abs(fft.fft(self.left)) ** 2
        slow = np.abs(fft.fftfreq(power.shape[1])) < _SLOW
        return float(np.median(power[:, slow].mean(axis=1) / (power.mean(axis=1) + 1e-30)))


def not_white(residual: Array, space: Space) -> NotWhite:
    """Test residuals (n, frames) for white noise, by their kurtosis in time and in frequency.

    White noise is Gaussian in both. Aliasing follows each frame's brightness, which raises the
    first, and repeats with the trajectory, which raises the second whatever the period is.
    """
    from scipy import fft

    used = np.ones(space.samples, bool) if space.weights is None else space.weights > 0
    used = used & (np.arange(len(used)) % space.stride == 0)
    frames = residual if used.all() else residual.compress(used, axis=1)
    spectra, independent = fft.fft(frames), float(frames.shape[1])
    if space.taps is not None and space.stride == 1:
        response = np.abs(fft.fft(space.taps, frames.shape[1])).astype(np.float32)
        passed = response**2 > _PASSBAND
        spectra = spectra.compress(passed, axis=1) / response[passed]
        independent = np.sum(response**2)
    normal, spread = (3, np.sqrt(24)) if space.real else (2, 2)
    frequencies = spectra.shape[1] / (2 if space.real else 1)
    return NotWhite(
        _kurtosis(frames) > normal + _SIGNIFICANT * spread / np.sqrt(independent),
        _kurtosis(spectra) > 2 + _SIGNIFICANT * 2 / np.sqrt(frequencies),
    )


@vectorised_kernel
def _subtract(data: Singles2, signals: Singles2) -> None:
    """Replace each signal by data / scale − signal, for the scale that fits best."""
    for i in range(len(signals)):
        x, s = data[i], signals[i]
        energy = along = across = np.float32(0)
        for t in range(len(s) // 2):
            energy += s[2 * t] * s[2 * t] + s[2 * t + 1] * s[2 * t + 1]
            along += s[2 * t] * x[2 * t] + s[2 * t + 1] * x[2 * t + 1]
            across += s[2 * t] * x[2 * t + 1] - s[2 * t + 1] * x[2 * t]
        factor = energy / (along * along + across * across)
        a, b = factor * along, -factor * across
        for t in range(len(s) // 2):
            s[2 * t] = a * x[2 * t] - b * x[2 * t + 1] - s[2 * t]
            s[2 * t + 1] = a * x[2 * t + 1] + b * x[2 * t] - s[2 * t + 1]


def _kurtosis(values: Array) -> Floats:
    """mean(|z|⁴) / mean(|z|²)² of each row of complex numbers."""
    found = np.empty(len(values))
    _fourth_moments(np.ascontiguousarray(values, np.complex64).view(np.float32), found)
    return found


@vectorised_kernel
def _fourth_moments(parts: Singles2, found: Doubles1) -> None:
    size = parts.shape[1] // 2
    for i in range(len(parts)):
        z, second, fourth = parts[i], np.float32(0), np.float32(0)
        for t in range(2 * size):
            second += z[t] * z[t]
        unit = np.float32(size) / second  # or fourth powers might leave single precision
        for t in range(size):
            power = unit * (z[2 * t] * z[2 * t] + z[2 * t + 1] * z[2 * t + 1])
            fourth += power * power
        found[i] = fourth / size
