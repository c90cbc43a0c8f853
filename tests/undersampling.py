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

_NUFFT = {"eps": 1e-4, "nthreads": 1}


def _where(k, size):
    return [(2 * np.pi / size * part).astype("f4") for part in (k.imag, k.real)]


def _gridded(pattern, images):
    """Each frame from the pattern's ``samples``, turned on from ``first_deg`` by ``turn_deg``."""
    size = images.shape[-1]
    k, area = pattern.samples(size)
    angles = np.round((pattern.first_deg + pattern.turn_deg * np.arange(len(images))) % 360, 6)
    frames = np.empty_like(images)
    for angle in np.unique(angles):
        where = _where(k * np.exp(1j * np.deg2rad(angle)), size)
        samples = finufft.nufft2d2(*where, images[angles == angle], **_NUFFT)
        samples *= area / size**2
        frames[angles == angle] = finufft.nufft2d1(*where, samples, (size, size), **_NUFFT)
    return frames


def _gridded_in_full(pattern, images):
    """Each frame from the samples at every angle. That leaves their blur, and no aliasing."""
    size = images.shape[-1]
    k, area = pattern.samples(size)
    turns = np.exp(2j * np.pi * np.arange(4 * size + 1) / (4 * size + 1))
    weights = np.tile(area / size**2 / len(turns), len(turns)).astype("c8")
    twice = 2 * size, 2 * size
    spread = finufft.nufft2d1(*_where(np.outer(turns, k).ravel(), size), weights, twice, **_NUFFT)
    response = fft.fft2(fft.ifftshift(spread))
    return np.array([fft.ifft2(fft.fft2(each, twice) * response)[:size, :size] for each in images])


class Spiral(NamedTuple):
    """``arms`` a frame. Radii are in cycles/FOV of a 128² image, and shrink with a smaller one."""

    arms_needed: tuple
    turn_deg: float
    arms: int = 1
    first_deg: float = 0

    __call__, in_full = _gridded, _gridded_in_full

    def samples(self, size):
        k, area = phantom.spiral_arm(size, [(r * size / 128, n) for r, n in self.arms_needed])
        turns = np.exp(2j * np.pi * np.arange(self.arms) / self.arms)
        return np.outer(turns, k).ravel(), np.tile(area / self.arms, self.arms)


class Radial(NamedTuple):
    """Evenly spaced ``spokes`` through the centre in each frame."""

    spokes: int
    turn_deg: float
    first_deg: float = 0

    __call__, in_full = _gridded, _gridded_in_full

    def samples(self, size):
        radius = (np.arange(-size, size) + 0.5) / 2
        turns = np.exp(1j * np.pi * np.arange(self.spokes) / self.spokes)
        area = np.pi * np.abs(radius) / 2 / self.spokes
        return np.outer(turns, radius).ravel(), np.tile(area, self.spokes)


class Cartesian(NamedTuple):
    """One line in ``factor``, moved on by ``shift`` lines in each frame, or else at random."""

    factor: int
    shift: int | None
    seed: int = 0

    def __call__(self, images):
        frame, line = np.ogrid[: len(images), : images.shape[1]]
        if self.shift is None:
            first = np.random.default_rng(self.seed).integers(self.factor, size=frame.shape)
        else:
            first = self.shift * frame
        weights = self.factor * ((line - first) % self.factor == 0)[..., None].astype("f4")
        return fft.ifft(fft.fft(images, axis=1) * weights, axis=1)

    def in_full(self, images):
        return images


_DENSE, _SPARSE = ((5, 1), (64, 48)), ((16, 24), (32, 48))
#: Those of fast scans, with one spiral arm or a few lines in a frame.
ONE_READOUT = {
    "spiral": Spiral(_DENSE, 7.5),
    "spiral, 82.5°": Spiral(_DENSE, 82.5),
    "spiral, golden angle": Spiral(((3, 1), (24, 24), (64, 32)), 137.508),
    "sparse spiral": Spiral(_SPARSE, 7.5),
    "sparse spiral, 82.5°": Spiral(_SPARSE, 82.5),
    "Cartesian": Cartesian(16, 7),
}
PATTERNS = ONE_READOUT | {
    "sparse spiral, 8 arms": Spiral(_SPARSE, 7.5, 8),
    "radial, 1 spoke": Radial(1, 111.246),
    "radial, 4 spokes": Radial(4, 23.628),
    "radial, 8 spokes": Radial(8, 111.246),
    "radial, 32 spokes": Radial(32, 111.246),
    "Cartesian, 1 in 2": Cartesian(2, 1),
    "Cartesian, 1 in 4 at random": Cartesian(4, None),
}


class Scan(NamedTuple):
    data: np.ndarray  # (frames, size, size), complex64
    schedule: Schedule
    truth: dict  # t1, t2, df and pd, NaN outside the tissue
    level: float  # the root mean square of the tissue's signal

    def with_noise(self, share, seed=0):
        """The scan with white noise, whose root mean square is that share of the tissue's."""
        if not share:
            return self
        parts = np.random.default_rng(seed).standard_normal((*self.data.shape, 2), np.float32)
        noise = np.float32(share * self.level / np.sqrt(2)) * parts.view("c8")[..., 0]
        return self._replace(data=self.data + noise)

    @property
    def tissue(self):
        return np.isfinite(self.truth["t1"])

    @property
    def background(self):
        """What lies three voxels or more from the head."""
        return ~binary_dilation(self.tissue, np.ones((3, 3)), iterations=2)


def undersample(schedule, truth, pattern, b1=1.0, noise=0.0):
    """Scan maps of t1, t2, df and pd. M0 is pd with a smooth phase, or with their ``phase``.

    ``noise`` is as in ``with_noise``.
    """
    tissue = np.isfinite(truth["t1"])
    y, x = _coordinates(len(tissue))
    m0 = truth["pd"] * np.exp(1j * truth.get("phase", 0.8 * x - 0.5 * y + 0.6 * x * y))
    known = (np.broadcast_to(v, tissue.shape)[tissue] for v in (*_values(truth), b1))
    images = np.zeros((schedule.frames, *tissue.shape), np.complex64)
    images[:, tissue] = signals = m0[tissue] * simulate(schedule, *known)
    level = float(np.sqrt(np.mean(np.abs(signals) ** 2)))
    return Scan(PATTERNS.get(pattern, pattern)(images), schedule, truth, level).with_noise(noise)


@functools.cache
def brain(schedule, pattern="spiral", size=64):
    """The project's brain phantom. The scan is shared, so its data is read-only."""
    scan = undersample(schedule, phantom.brain_maps(size), pattern)
    scan.data.flags.writeable = False
    return scan


def fully_sampled(schedule, truth, pattern):
    """The scan without aliasing or noise, but with its blur. SDs are judged against its fit."""
    return undersample(schedule, truth, PATTERNS.get(pattern, pattern).in_full)


def coverage(maps, reference, width=1.96):
    """The share of T1 and of T2 that lies within ``width`` SDs of a reference's maps."""
    scores = [
        np.abs(getattr(maps, name) - getattr(reference, name)) / getattr(maps, f"{name}_sd")
        for name in ("t1", "t2")
    ]
    return np.array([np.mean(score[np.isfinite(score)] < width) for score in scores])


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
