"""Frames as a scanner gives them: a sliver of k-space each, gridded by finufft's adjoint NUFFT.

Benchmarks use this module too.
"""

import functools
from typing import NamedTuple

import finufft
import numpy as np
from scipy import fft
from scipy.io import loadmat
from scipy.ndimage import binary_dilation

from napari_mrf_zoom import Schedule, phantom, simulate


class Spiral(NamedTuple):
    """One arm a frame. Radii are in cycles/FOV of a 128² image, and shrink with a smaller one."""

    arms_needed: tuple
    turn_deg: float

    def __call__(self, images):
        size = images.shape[-1]
        k, area = phantom.spiral_arm(size, [(r * size / 128, n) for r, n in self.arms_needed])
        angles = np.round(self.turn_deg * np.arange(len(images)) % 360, 6)
        frames = np.empty_like(images)
        for angle in np.unique(angles):
            turned = 2 * np.pi / size * k * np.exp(1j * np.deg2rad(angle))
            where = turned.imag.astype("f4"), turned.real.astype("f4")
            options = {"eps": 1e-4, "nthreads": 1}
            samples = finufft.nufft2d2(*where, images[angles == angle], **options)
            samples *= area / size**2
            frames[angles == angle] = finufft.nufft2d1(*where, samples, (size, size), **options)
        return frames


class Cartesian(NamedTuple):
    """One line in ``factor``, moved on by ``shift`` lines in each frame."""

    factor: int
    shift: int

    def __call__(self, images):
        frame, line = np.ogrid[: len(images), : images.shape[1]]
        taken = (line - self.shift * frame) % self.factor == 0
        weights = self.factor * taken[..., None].astype("f4")
        return fft.ifft(fft.fft(images, axis=1) * weights, axis=1)


_DENSE, _SPARSE = ((5, 1), (64, 48)), ((16, 24), (32, 48))
PATTERNS = {
    "spiral": Spiral(_DENSE, 7.5),
    "spiral, 82.5°": Spiral(_DENSE, 82.5),
    "spiral, golden angle": Spiral(((3, 1), (24, 24), (64, 32)), 137.508),
    "sparse spiral": Spiral(_SPARSE, 7.5),
    "sparse spiral, 82.5°": Spiral(_SPARSE, 82.5),
    "Cartesian": Cartesian(16, 7),
}


class Scan(NamedTuple):
    data: np.ndarray  # (frames, size, size), complex64
    schedule: Schedule
    truth: dict  # t1, t2, df and pd, NaN outside the tissue

    @property
    def tissue(self):
        return np.isfinite(self.truth["t1"])

    @property
    def background(self):
        """What lies three voxels or more from the head."""
        return ~binary_dilation(self.tissue, np.ones((3, 3)), iterations=2)


def undersample(schedule, truth, pattern, b1=1.0, noise=0.0):
    """Scan maps of t1, t2, df and pd. M0 is pd with a smooth phase.

    ``noise`` is white, and its root mean square is that share of the tissue's.
    """
    tissue = np.isfinite(truth["t1"])
    y, x = _coordinates(len(tissue))
    m0 = truth["pd"] * np.exp(1j * (0.8 * x - 0.5 * y + 0.6 * x * y))
    known = (np.broadcast_to(v, tissue.shape)[tissue] for v in (*_values(truth), b1))
    images = np.zeros((schedule.frames, *tissue.shape), np.complex64)
    images[:, tissue] = signals = m0[tissue] * simulate(schedule, *known)
    frames = PATTERNS.get(pattern, pattern)(images)
    if noise:
        parts = np.random.default_rng(0).standard_normal((*frames.shape, 2), np.float32)
        frames += noise * np.sqrt(np.mean(np.abs(signals) ** 2) / 2) * parts.view("c8")[..., 0]
    return Scan(frames, schedule, truth)


@functools.cache
def brain(schedule, pattern="spiral", size=64):
    """The project's brain phantom. The scan is shared, so its data is read-only."""
    scan = undersample(schedule, phantom.brain_maps(size), pattern)
    scan.data.flags.writeable = False
    return scan


def public_brain(folder):
    """The 7,250 voxels of brain_maps.mat that docs/speed.md describes, with their smooth df."""
    file = loadmat(folder / "brain_maps.mat")
    t1, t2, pd = (file[f"{name}_128"].astype(float) for name in ("T1", "T2", "PD"))
    y, x = _coordinates(len(t1))
    df = 70 * x + 45 * y**2 - 25 * x * y - 20
    tissue = (t1 >= 100) & (t2 >= 10) & (t2 <= 2500) & (pd > 0)
    tissue.flat[np.flatnonzero(tissue)[7250:]] = False
    maps = {"t1": t1, "t2": t2, "df": df, "pd": pd / pd.max()}
    return {name: np.where(tissue, values, np.nan) for name, values in maps.items()}


def _values(truth):
    return truth["t1"], truth["t2"], truth["df"]


def _coordinates(size):
    return np.meshgrid(*2 * [np.linspace(-1, 1, size)], indexing="ij")
