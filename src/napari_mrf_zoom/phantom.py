"""Synthetic schedules and subjects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .physics import Schedule


def paper_schedule(
    frames: int = 500, seed: int = 0, phases: Sequence[float] = (0, 90, 180, 90)
) -> Schedule:
    """IR-bSSFP as Wang describes it: Perlin flips of 0–79°, Gaussian TRs mapped to 14–20 ms."""
    rng = np.random.default_rng(seed)
    return Schedule(
        flip_deg=_stretch(_perlin(frames, 40, rng), 0, 79),
        tr_ms=_stretch(rng.normal(size=frames), 14, 20),
        phase_deg=np.resize(phases, frames),
    )


def ma_schedule(frames: int = 1000, seed: int = 0) -> Schedule:
    """IR-bSSFP after Ma et al. 2013: noisy lobes of flips, Perlin TRs of 10.5–14 ms, 0°/180°."""
    rng = np.random.default_rng(seed)
    lobe, position = np.divmod(np.arange(frames), 300)
    flips = (10 + 50 * np.sin(np.pi * position / 250) + rng.normal(0, 5, frames)) / (1 + lobe % 2)
    return Schedule(
        flip_deg=np.where(position < 250, np.abs(flips), 0),
        tr_ms=_stretch(_perlin(frames, 25, rng), 10.5, 14),
        phase_deg=np.resize((0, 180), frames),
    )


def fisp_schedule(frames: int = 1000, seed: int = 0) -> Schedule:
    """IR-FISP after Jiang et al. 2015: lobes of flips up to 70°, Perlin TRs of 11.5–14.5 ms."""
    rng = np.random.default_rng(seed)
    lobe, position = np.divmod(np.arange(frames), 200)
    peaks = rng.uniform(25, 65, lobe[-1] + 1)
    return Schedule(
        flip_deg=5 + peaks[lobe] * np.sin(np.pi * position / 200),
        tr_ms=_stretch(_perlin(frames, 50, rng), 11.5, 14.5),
        te_ms=2.0,
        ti_ms=20.0,
        sequence="fisp",
    )


def add_noise(signal: NDArray[Any], cc: float, rng: np.random.Generator) -> NDArray[Any]:
    """Add white complex noise that lowers each fingerprint's correlation with itself to ``cc``."""
    power = np.mean(np.abs(signal) ** 2, axis=0)
    sigma = np.sqrt(power * (1 / cc**2 - 1) / 2)
    return signal + sigma * (rng.normal(size=signal.shape) + 1j * rng.normal(size=signal.shape))


def _perlin(length: int, cell: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Gradient noise in one dimension, with a random slope every ``cell`` samples."""
    knot, x = np.divmod(np.arange(length) / cell, 1)
    slopes = rng.uniform(-1, 1, length // cell + 2)
    left, right = slopes[knot.astype(int)] * x, slopes[knot.astype(int) + 1] * (x - 1)
    return left + (right - left) * x**3 * (10 - 15 * x + 6 * x**2)


def _stretch(values: NDArray[np.float64], low: float, high: float) -> NDArray[np.float64]:
    return low + (high - low) * (values - values.min()) / np.ptp(values)
