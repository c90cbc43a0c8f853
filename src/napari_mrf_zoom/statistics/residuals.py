"""What a fit leaves over in the frames, and whether that is white noise."""

from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..matching.space import Space
from ..simd.types import Array, Flags, Floats

#: A residual with less than this share of the energy is never put down to aliasing.
FAINT = 1 / 8
#: Residuals with a greater ``likeness`` are mostly aliasing. Random lines give 30 and more.
ALIKE = 5
_DROPPED = 1e-3  # of the mean weight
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
        return cls(model, points, left_over(data, signals.astype(np.complex64, copy=False)), error)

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


def left_over(data: Array, signals: Array) -> Array:
    """data / M0 − signal, for treated frames (n, frames). ``data`` may have spare columns."""
    data = data[:, : signals.shape[1]]
    with np.errstate(all="ignore"):
        scale = np.vecdot(signals, signals) / np.vecdot(signals, data)
        return np.ascontiguousarray(data * scale[:, None] - signals)


def frame_gains(space: Space) -> Floats:
    """The factor that weights and smoothing put on each frame. It is zero for a dropped one."""
    if (gains := space.gains) is None:
        return np.ones(space.samples, np.float32)
    if space.taps is not None:
        gains = np.convolve(gains, space.taps)[len(space.taps) // 2 :][: len(gains)]
    return (gains * (gains**2 > _DROPPED)).astype(np.float32)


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


def noise_width(space: Space) -> float:
    """The number of frames over which windows or smoothing spread white noise."""
    return max(space.overlap, 1 if space.taps is None else len(space.taps))


def likeness(residuals: Array, space: Space) -> float:
    """The mean squared product of different voxels' residuals, (n, frames): 1 or less for noise.

    A pattern that is chosen at random looks like noise in one voxel, but all voxels share it.
    """
    products = np.abs(residuals.conj() @ residuals.T).astype(float)
    shares = 1 / (products.diagonal() + 1e-30)  # Each voxel counts alike.
    power = np.abs(residuals) ** 2 * shares.astype(np.float32)[:, None]
    by_chance = np.sum(power.sum(axis=0) ** 2) - np.vdot(power, power)
    return float(
        (shares @ products**2 @ shares - len(shares)) / (by_chance * noise_width(space) + 1e-30)
    )


def _kurtosis(values: Array) -> Floats:
    """mean(|z|⁴) / mean(|z|²)² of each row of complex numbers."""
    power = np.square(np.abs(values), dtype=float)
    return power.shape[1] * np.vecdot(power, power) / (power.sum(axis=1) ** 2 + 1e-300)
