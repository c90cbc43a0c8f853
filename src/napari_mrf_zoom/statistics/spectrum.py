"""The errors that aliasing causes, from the spectrum of the residuals of some voxels.

The error of a parameter is Re Σ conj(h)·n, for its influence h and the artefacts n. The fit has
made that sum zero for the residual, so it needs a model. Aliasing is the signal of other voxels
times a factor that the trajectory sets in each frame. That factor is about stationary, so the
variance of the error is its spectrum times the spectrum of conj(h)·signal, summed over frequency.

In bSSFP the signals differ too much for that. The residuals' level in each frame stands in for
them, and the spectrum is then a broad one. In FISP it consists of lines, which the slow signals
hardly reach, so most aliasing cancels. What is left is small, and needs more care: see ``_lines``.
"""

from typing import NamedTuple

import numpy as np

from ..matching.space import Space
from ..simd.types import Array, Floats
from .residuals import frame_gains, noise_width

# These were chosen by coverage, but not on the scans that benchmarks/deviations.py calls fresh.
_SLOW = 1 / 100  # cycles a frame. Below it lie blur and errors of the model.
# Quantiles of a spectrum. Slow aliasing is taken to be no stronger than its peaks elsewhere.
_WHITE, _BETWEEN_LINES, _PEAKS = 0.1, 0.15, 0.9
_DARKEST = 0.02  # of the mean power: no frame is divided by less
_LEAST_OVERLAP = 0.3  # of the taper with itself, at which its broadening is still undone
_QUADRATURE = 1 / 4  # the power to which its correction is raised
_SMOOTHED = 6  # frames, the σ with which the level of the aliasing is smoothed
_STEADY = 2.5  # times the SD from the spectrum. Blur reached 2.2.
_MUCH_SHARED = 0.2  # of the variance
_FEW_SHAPES, _FEW_SHAPES_IN_LINES = 25, 7  # of the residuals. FISP's are always fewer.


class Errors(NamedTuple):
    """The variance of each parameter, as a mean over the voxels, and what makes it doubtful."""

    variance: Floats
    alike: bool  # many voxels have the same aliasing, so their errors do not average
    steady: Floats | None = None  # a far greater variance, from what is the same in all frames


def errors(left: Array, h: Array, signals: Array, space: Space, in_lines: bool) -> Errors:
    """From residuals and signals, (n, frames), and influences, (n, parameters, frames)."""
    from scipy.ndimage import uniform_filter1d

    gains = frame_gains(space)
    undone = (gains > 0) / (gains + np.float32(1e-30))
    left = left * undone
    level = np.sqrt(np.vecdot(left, left).real)[:, None] + np.float32(1e-30)
    left, h = left * (1 / level), h * (gains * level)[:, None]
    # How many independent shapes the residuals hold, from the products of different voxels.
    shapes = len(left) * (len(left) - 1) / (np.sum(np.abs(left.conj() @ left.T) ** 2) - len(left))
    taper = (gains > 0) * np.sin(np.pi * (np.arange(len(gains)) + 0.5) / len(gains)) ** 2
    taper = (taper / np.linalg.norm(taper)).astype(np.float32)
    if in_lines:
        return _lines(left, h, signals * undone, taper, space, shapes < _FEW_SHAPES_IN_LINES)
    envelope = np.sqrt(uniform_filter1d(np.mean(np.abs(left) ** 2, axis=0), 3).clip(1e-12))
    spectra = _spectra(left * (taper / envelope))
    power, slow = spectra[0, 0].real, np.abs(np.fft.fftfreq(spectra.shape[2])) < _SLOW
    spectra[..., slow] *= np.minimum(np.quantile(power[~slow], _PEAKS) / power[slow], 1)
    variance = (spectra * _response(h * envelope, taper)).real.sum(axis=(0, 2))
    return Errors(variance.clip(0), bool(shapes < _FEW_SHAPES))


def _lines(left: Array, h: Array, signals: Array, taper: Floats, space: Space, few: bool) -> Errors:
    """The errors from white noise, and from aliasing that repeats with the trajectory."""
    from scipy import fft, ndimage

    signals = signals * np.exp(-0.5j * np.angle(np.sum(signals**2)))  # real, as far as they can be
    signals *= np.mean(np.abs(signals) ** 2) ** -0.5
    brightness = np.mean(np.abs(signals) ** 2, axis=0) + _DARKEST
    window = taper / np.sqrt(brightness)
    spectra = _spectra(left * window)

    # White noise does not follow the signal. Its level shows between the lines.
    power, frequency = spectra[0, 0].real, np.abs(fft.fftfreq(spectra.shape[2]))
    slow, passed = frequency < _SLOW, frequency <= max(1 / (4 * noise_width(space) - 2), 2 * _SLOW)
    floor = np.quantile(ndimage.uniform_filter1d(power, 5, mode="wrap")[passed], _WHITE)
    noise = floor / np.sum(window**2)
    white = noise * np.vecdot(h, h).real.mean(axis=0) / 2
    between = max(np.quantile(power[passed & ~slow], _BETWEEN_LINES), floor)
    spectra[..., slow] = np.array([between, between * space.real])[:, None, None]
    spectra[0] -= floor

    # Edges alias most, so the aliasing is stronger in the frames in which tissues differ more.
    levels = np.mean(np.abs(left) ** 2, axis=0) - noise, brightness
    contrast = np.divide(*ndimage.gaussian_filter1d(levels, _SMOOTHED).clip(1e-12))
    contrast = np.sqrt(contrast / (contrast @ taper**2), dtype=np.float32)
    others = np.roll(signals, len(left) // 3, axis=0) * contrast
    response = _response(h * others.conj()[:, None], taper)
    circular, rest = (spectra * response).real.sum(axis=2)
    aliased = np.maximum(circular + rest, 0)

    # What all voxels share meets h at one phase only. The worst phase gives twice the mean.
    shared = _spectra(left.mean(axis=0, keepdims=True) * window) - spectra / len(left)
    shared = (shared * response)[..., ~slow].real.sum(axis=(0, 2)).clip(0)
    variance = white + aliased + shared
    few_ghosts = few and (aliased > white / 2).any()
    alike = bool(few_ghosts or (shared > _MUCH_SHARED * (white + aliased)).any())
    if space.real:
        return Errors(variance, alike)
    # The fit leaves the residual along i·h, in quadrature. That shows what the spectrum misses,
    # such as weights that make the aliasing cancel. It holds blur too, so it counts only in part.
    quadrature = np.mean(np.vecdot(h, left[:, None]).imag ** 2, axis=0)
    expected = white + np.maximum(circular - np.abs(rest), 0)
    steady = quadrature if (quadrature > _STEADY**2 * variance).all() else None
    return Errors(variance * (quadrature / expected) ** _QUADRATURE, alike, steady)


def _spectra(rows: Array) -> Array:
    """The mean power spectrum of rows (n, ..., frames), and their complementary spectrum.

    The second is not zero where the real and imaginary parts differ in strength.
    """
    from scipy import fft

    size = fft.next_fast_len(3 * rows.shape[-1] // 2)
    each = fft.fft(rows.reshape(len(rows), -1, rows.shape[-1]), size)
    half = np.einsum("nkf,nkf->kf", each[..., 1 : size // 2 + 1], each[..., : (size - 1) // 2 : -1])
    half = np.hstack([np.sum(each[..., :1] ** 2, axis=0), half]) / len(rows)
    mirrored = half[:, np.minimum(np.arange(size), size - np.arange(size))]
    parts = each.view(each.real.dtype)
    power = np.einsum("nkf,nkf->kf", parts, parts) / len(rows)
    return np.stack([power[:, ::2] + power[:, 1::2], mirrored])


def _response(rows: Array, taper: Floats) -> Array:
    """What each frequency of ``_spectra`` adds to a variance. It undoes the taper's broadening."""
    from scipy import fft

    spectra = _spectra(rows).conj()
    overlap = fft.ifft(_spectra(taper[None])[0, 0]).real.clip(_LEAST_OVERLAP)
    return fft.fft(fft.ifft(spectra) / overlap) / (2 * len(overlap))
