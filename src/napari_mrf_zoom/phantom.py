"""Synthetic schedules and subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .io.references.nist import CENTRES, nist_reference
from .physics import NO_PROFILE, Schedule, model_of, simulate
from .simd.types import Array

_FIELD_OF_VIEW_MM = 224.0
_READOUT_STEP = 0.25  # cycles/FOV between the samples of a spiral
_WHITE, _GREY, _FLUID = (800, 50, 0.7), (1400, 100, 0.85), (3201, 601, 1.0)  # T1, T2, PD
_WATER = (3200, 2000)  # T1, T2


@dataclass(frozen=True)
class Phantom:
    """A simulated scan. ``truth`` holds the maps that it encodes, NaN outside the subject."""

    data: NDArray[np.complex64]
    schedule: Schedule
    truth: dict[str, NDArray[np.float64]]
    voxel_size: tuple[float, ...]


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


def add_noise(signal: Array, cc: float, rng: np.random.Generator) -> Array:
    """Add white complex noise that lowers each fingerprint's correlation with itself to ``cc``."""
    power = np.mean(np.abs(signal) ** 2, axis=0)
    sigma = np.sqrt(power * (1 / cc**2 - 1) / 2)
    return signal + sigma * (rng.normal(size=signal.shape) + 1j * rng.normal(size=signal.shape))


def brain_maps(size: int = 64) -> dict[str, NDArray[np.float64]]:
    """An axial slice with cortex, white matter and ventricles: t1, t2, df and pd, NaN outside.

    T1 (800–3201 ms), T2 (50–601 ms) and df (−48–85 Hz) are integers that span the ranges of
    Wang's Experiment 3. At size 64 the brain has about as many voxels as there, 1,731.
    """
    y, x = np.meshgrid(*2 * [(np.arange(size) + 0.5) * 2 / size - 1], indexing="ij")
    radius, angle = np.hypot(x / (0.652 + 0.05 * y), y / 0.825), np.arctan2(x, y)

    def within(distance: NDArray[np.float64], edge: float = 0.05) -> NDArray[np.float64]:
        return np.clip(0.5 - distance / edge, 0, 1)

    def pair(
        centre_x: Array | float, centre_y: float, width: float, height: float
    ) -> NDArray[np.float64]:
        return within(np.hypot((abs(x) - centre_x) / width, (y - centre_y) / height) - 1, 0.5)

    folds = np.cos(13 * angle + 1.5 * np.sin(3 * angle))
    fissure = np.maximum(abs(x), 0.48 - abs(y))
    grey = np.maximum.reduce(
        [within(0.77 - 0.1 * folds - radius), within(fissure - 0.07), pair(0.27, 0, 0.09, 0.17)]
    )
    sulci = within(0.96 - 0.17 * np.maximum(folds, 0) ** 8 - radius, 0.08)
    ventricles = pair(0.07 + 0.9 * y**2, 0.02, 0.06, 0.33)
    fluid = np.maximum.reduce([sulci, within(fissure - 0.015), ventricles])
    grey = np.maximum(grey, 0.06 * (1 + np.sin(7 * x) * np.cos(5 * y)))
    shares = np.stack([(1 - grey) * (1 - fluid), grey * (1 - fluid), fluid], axis=-1)
    t1, t2, pd = np.moveaxis(np.exp(shares @ np.log([_WHITE, _GREY, _FLUID])), -1, 0)
    df = 30 * x - 20 * y + 70 * np.exp(-(x**2 + (y + 0.7) ** 2) / 0.12)

    inside = radius < 1
    maps = {name: np.full((size, size), np.nan) for name in ("t1", "t2", "df", "pd")}
    maps["t1"][inside] = np.rint(_stretch(t1[inside], _WHITE[0], _FLUID[0]))
    maps["t2"][inside] = np.rint(_stretch(t2[inside], _WHITE[1], _FLUID[1]))
    maps["df"][inside] = np.rint(_stretch(df[inside], -48, 85)) + 0.0
    maps["pd"][inside] = pd[inside]
    return maps


def brain_slice(size: int = 64, frames: int = 500) -> Phantom:
    """The noise-free slice of Wang's Experiment 3, scanned with ``paper_schedule``."""
    return _scan(paper_schedule(frames), size, noise=0)


def noisy_brain_slice() -> Phantom:
    """A 128 × 128 bSSFP slice with the same white noise everywhere, background included."""
    return _scan(paper_schedule(), 128, noise=0.3)


def fisp_slice() -> Phantom:
    """A 96 × 96 FISP slice with a little noise."""
    return _scan(fisp_schedule(), 96, noise=0.15)


def spiral_slice() -> Phantom:
    """A 128 × 128 bSSFP slice as a scanner gives it: one spiral arm a frame, turned by 7.5°.

    Full sampling would need 48 arms, so each frame's aliasing is stronger than its signal.
    """
    from scipy import fft

    size, arms = 128, 48
    scan = _scan(ma_schedule(), size, noise=0)
    k, area = spiral_arm(size, ((5, 1), (64, arms)))
    # Sampling and gridding convolve a frame with the arm's point spread, on a grid twice as wide.
    phases = 2j * np.pi * fft.fftfreq(2 * size, 1 / 2)
    for arm in range(arms):
        turned = k * np.exp(2j * np.pi * arm / arms)
        rows, columns = (np.exp(np.outer(phases, part)) for part in (turned.imag, turned.real))
        transfer = fft.fft2((rows * area) @ columns.T / size**2).astype(np.complex64)
        frames = scan.data[arm::arms]
        frames[:] = fft.ifft2(fft.fft2(frames, transfer.shape) * transfer)[:, :size, :size]
    return scan


def nist_plate() -> Phantom:
    """A 112 × 112 FISP slice through the MnCl2 plate of an ISMRM/NIST system phantom.

    The spheres have the values of serial number 85 at 3 T and 20 °C, and there is no diffusion.
    The plate is turned and off centre. Voxels at a sphere's wall hold a mixture, and have no truth.
    """
    size, fine = 112, 4  # Each voxel is the mean of 4 × 4 points.
    axis = ((np.arange(size * fine) + 0.5) / (size * fine) - 0.5) * _FIELD_OF_VIEW_MM
    points = (axis - 1j * axis[:, None] - (5 - 3j)) * np.exp(0.2j)
    distances = np.abs(points - CENTRES[:, None, None])
    is_water = (distances > 8.5).all(axis=0) & (np.abs(points) < 98)  # The walls give no signal.
    contents = np.concatenate([distances < 7.5, [is_water]])
    shares = contents.reshape(-1, size, fine, size, fine).mean(axis=(2, 4), dtype=np.float32)
    tissues = np.array([*nist_reference("mncl2", 85, 3, 20).values.values(), _WATER])
    schedule = replace(fisp_schedule(), rf_shape=NO_PROFILE)
    signal = simulate(schedule, *tissues.T)
    data = np.tensordot(signal.astype(np.complex64), shares, 1)
    _add_white_noise(data, signal, 0.05)
    t1, t2 = np.where(shares.max(axis=0) == 1, tissues.T[:, shares.argmax(axis=0)], np.nan)
    return Phantom(data, schedule, {"t1": t1, "t2": t2}, 2 * (_FIELD_OF_VIEW_MM / size,))


def spiral_arm(
    size: int, arms_needed: Sequence[tuple[float, float]]
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """One arm of a variable-density spiral: kx + i·ky in cycles/FOV, and its density compensation.

    ``arms_needed`` pairs radii with the number of arms that would sample them fully, which is how
    far the arm moves outward in a turn. Each sample stands for its whole ring of k-space, so the
    mean of frames with evenly turned arms is the image.
    """
    radius = np.linspace(0, size / 2, 100 * size)
    pitch = np.interp(radius, *np.transpose(arms_needed))
    angle = np.cumsum(2 * np.pi / pitch) * radius[1]
    length = np.cumsum(np.abs(np.diff(radius * np.exp(1j * angle), prepend=0)))
    edges = np.linspace(0, length[-1], int(length[-1] / _READOUT_STEP))
    middles = (edges[:-1] + edges[1:]) / 2
    k = np.interp(middles, length, radius) * np.exp(1j * np.interp(middles, length, angle))
    return k, np.pi * np.diff(np.interp(edges, length, radius) ** 2)


def _scan(schedule: Schedule, size: int, noise: float) -> Phantom:
    truth, schedule = brain_maps(size), replace(schedule, rf_shape=NO_PROFILE)
    density, inside = truth.pop("pd"), np.isfinite(truth["t1"])
    if not model_of(schedule).encodes_df:
        del truth["df"]
    tissues: dict[str, Any] = {name: values[inside] for name, values in truth.items()}
    signal = simulate(schedule, **tissues) * density[inside]
    data = np.zeros((schedule.frames, size, size), np.complex64)
    data[:, inside] = signal
    if noise:
        _add_white_noise(data, signal, noise)
    return Phantom(data, schedule, truth, 2 * (_FIELD_OF_VIEW_MM / size,))


def _add_white_noise(data: NDArray[np.complex64], signal: Array, noise: float) -> None:
    """``noise`` is its root mean square, as a share of that of the median column of ``signal``."""
    sigma = noise * np.sqrt(np.median(np.mean(np.abs(signal) ** 2, axis=0)) / 2)
    parts = data.view(np.float32)
    parts += float(sigma) * np.random.default_rng(0).standard_normal(parts.shape, np.float32)


def _perlin(length: int, cell: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Gradient noise in one dimension, with a random slope every ``cell`` samples."""
    knot, x = np.divmod(np.arange(length) / cell, 1)
    slopes = rng.uniform(-1, 1, length // cell + 2)
    left, right = slopes[knot.astype(int)] * x, slopes[knot.astype(int) + 1] * (x - 1)
    return left + (right - left) * x**3 * (10 - 15 * x + 6 * x**2)


def _stretch(values: NDArray[np.float64], low: float, high: float) -> NDArray[np.float64]:
    return low + (high - low) * (values - values.min()) / np.ptp(values)
