"""Simulated k-space with known maps. It shares no code with the reconstruction.

The object lies on a grid twice as fine as the one that is reconstructed. Benchmarks use this too.
"""

from typing import NamedTuple

import finufft
import numpy as np

from napari_mrf_zoom import Schedule, phantom, simulate

#: Radii in cycles/FOV of a 128² image, with the number of arms that sample them fully.
DENSE, SPARSE = ((5, 1), (64, 48)), ((16, 24), (32, 48))


class Arms(NamedTuple):
    k: np.ndarray  # (readouts, samples): kx + i·ky in cycles/FOV
    area: np.ndarray  # of k-space, for each sample, if one readout a frame stood for all of it


def spiral(size, frames, arms_needed=SPARSE, turn_deg=7.5):
    arm, area = phantom.spiral_arm(size, [(r * size / 128, n) for r, n in arms_needed])
    angles = np.deg2rad(np.round(turn_deg * np.arange(frames) % 360, 6))
    return Arms(arm * np.exp(1j * angles)[:, None], area)


def radial(size, frames, turn_deg=111.246):
    spoke = np.arange(-size, size) / 2
    angles = np.deg2rad(np.round(turn_deg * np.arange(frames) % 360, 6))
    return Arms(spoke * np.exp(1j * angles)[:, None], np.pi / 2 * np.maximum(abs(spoke), 1 / 8))


def coil_maps(size, coils):
    """Loops around the object, as (coils, y, x). Their root sum of squares is 1."""
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, size)], indexing="ij")
    places = 1.3 * np.exp(2j * np.pi * (np.arange(coils) + 0.2) / coils)[:, None, None]
    offset = x + 1j * y - places
    maps = np.exp(1j * np.angle(offset) * (coils > 1)) / (0.5 + np.abs(offset) ** 2)
    return (maps / np.linalg.norm(maps, axis=0)).astype("c8")


class Subject(NamedTuple):
    schedule: Schedule
    truth: dict  # t1, t2, df and pd as (y, x), NaN outside the tissue

    @property
    def tissue(self):
        return np.isfinite(self.truth["t1"])

    def signals(self):
        """(frames, tissue voxels). Each kind of tissue is simulated once."""
        values = np.stack([self.truth[name][self.tissue] for name in ("t1", "t2", "df")])
        values[2] *= self.schedule.sequence == "bssfp"
        kinds, kind = np.unique(values, axis=1, return_inverse=True)
        return (simulate(self.schedule, *kinds)[:, kind] * self.truth["pd"][self.tissue]).astype(
            "c8"
        )

    def acquire(self, k, coils=4, frame=None):
        """Samples (readouts, coils, samples) without noise. Each voxel is 2 × 2 finer ones."""
        size = len(self.tissue)
        frame = np.arange(len(k)) if frame is None else frame
        maps, signals = coil_maps(2 * size, coils), self.signals()
        curves = np.linalg.svd(signals[:, :: 1 + signals.shape[1] // 400], full_matrices=False)
        rank = np.count_nonzero(1e-4 * curves.S[0] < curves.S)

        def sample(values, where):
            image = np.zeros((size, size), "c8")
            image[self.tissue] = values
            fine = np.kron(image, np.full((2, 2), 0.25, "f4")) * maps
            y, x = (np.pi / size * part.ravel().astype("f4") for part in (where.imag, where.real))
            found = finufft.nufft2d2(y, x, fine, eps=1e-4, isign=-1, nthreads=1)
            found *= np.exp(0.5j * (y + x))  # The finer voxels lie either side of the centre.
            return np.moveaxis(found.reshape(coils, *where.shape), 0, -2)

        if rank > 40:
            return np.stack([sample(signals[t], arm) for t, arm in zip(frame, k, strict=True)])
        _, first, arm = np.unique(k[:, [0, -1]], axis=0, return_index=True, return_inverse=True)
        samples = np.zeros((len(k), coils, k.shape[1]), "c8")
        for curve in curves.U.T[:rank]:
            samples += curve[frame, None, None] * sample(curve.conj() @ signals, k[first])[arm]
        return samples

    def errors(self, maps, where=None):
        """The median relative errors of T1 and T2."""
        where = self.tissue if where is None else where
        ratios = (getattr(maps, name)[where] / self.truth[name][where] for name in ("t1", "t2"))
        return np.array([np.median(np.abs(ratio - 1)) for ratio in ratios])

    def blurred(self):
        """Fully sampled frames without noise, from the disc of k-space that a spiral covers."""
        size = len(self.tissue)
        frames = np.zeros((self.schedule.frames, size, size), "c8")
        frames[:, self.tissue] = self.signals()
        ky, kx = np.meshgrid(*2 * [np.fft.fftfreq(size)], indexing="ij")
        kept = (np.hypot(ky, kx) <= 0.5) * np.cos(np.pi * ky / 2) * np.cos(np.pi * kx / 2)
        return np.fft.ifft2(np.fft.fft2(frames) * kept.astype("f4"))


def noise(shape, sigma, seed=0):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return np.float32(sigma / np.sqrt(2)) * parts.view("c8")[..., 0]


def noise_level(subject, arms, share):
    """The σ of a sample that makes a gridded frame's noise this share of the tissue's signal."""
    signal = np.sqrt(np.mean(np.abs(subject.signals()) ** 2))
    return share * signal * subject.tissue.size / np.linalg.norm(arms.area)


def gridded(samples, arms, size):
    """One frame for each readout, with exact density compensation and the true coil maps."""
    maps = coil_maps(size, samples.shape[1]).conj()
    frames = np.empty((len(samples), size, size), "c8")
    for frame, values, k in zip(frames, samples, arms.k, strict=True):
        y, x = (2 * np.pi / size * part.astype("f4") for part in (k.imag, k.real))
        weighted = (values * arms.area / size**2).astype("c8")
        images = finufft.nufft2d1(y, x, weighted, (size, size), eps=1e-3, isign=1, nthreads=1)
        frame[:] = (maps * images).sum(axis=0)
    return frames


def write_for_bart(folder, samples, k, size):
    """The files kspace, trajectory and coils, with frames on dimension 5, and the true maps."""
    arrays = {
        "kspace": samples.T[None, :, None, :, None, :],
        "trajectory": np.stack([k.imag.T, k.real.T, 0 * k.real.T])[:, :, None, None, None, :],
        "coils": np.moveaxis(coil_maps(size, samples.shape[1]), 0, 2)[:, :, None],
    }
    for name, values in arrays.items():
        (folder / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
        (folder / f"{name}.cfl").write_bytes(values.astype("<c8").tobytes(order="F"))


def coverage(maps, reference, where):
    """The shares of T1 and T2 that lie within 1.96 SD of another fit's."""
    return [
        np.mean(np.abs(getattr(maps, n) - getattr(reference, n))[where] < 1.96 * sd[where])
        for n, sd in (("t1", maps.t1_sd), ("t2", maps.t2_sd))
    ]
