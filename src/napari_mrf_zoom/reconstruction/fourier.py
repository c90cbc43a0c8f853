"""Between images and the samples of k-space, by the non-uniform Fourier transform (NUFFT).

A sample at k is the sum of ρ(x)·exp(−2πi·k·x) over the voxels, with x = 0 at voxel ``size // 2``.
"""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy  # Its parts load on first use, which keeps the import of this package short.

from ..io.raw.extra import needed
from ..simd.types import Array, Indices

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Three digits are enough, and allow a small grid. Our own threads share out the transforms.
_OPTIONS = {"eps": 1e-3, "upsampfac": 1.25, "maxbatchsize": 1, "nthreads": 1}
_FRAMES_AT_ONCE = 8
_DENSITY_STEPS = 8
_DENSITY_WIDTH = 0.6  # cycles/FOV, a little more than half the spacing of full sampling


@dataclass(frozen=True)
class Workers:
    """Threads for the transforms.

    ``tick`` is called often, with the number of items finished since the last call. It cancels the
    work if it raises.
    """

    threads: int = 1
    tick: Callable[[int], object] = lambda finished: None

    def wait(self, *progress: int) -> None:
        """Allow for cancelling during other work."""
        self.tick(0)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        pool = ThreadPoolExecutor(self.threads)
        try:
            for result in pool.map(work, items):
                self.tick(1)
                yield result
        finally:
            pool.shutdown(cancel_futures=True)


def to_samples(k: Array, images: Array) -> Array:
    """Images (..., y, x) at the positions ``k`` (points, 2), which are in cycles per voxel."""
    shape = images.shape[-2:]
    flat = np.ascontiguousarray(images.reshape(-1, *shape), np.complex64)
    samples = needed("finufft").nufft2d2(*_radians(k), flat, isign=-1, **_OPTIONS)
    return samples.reshape(*images.shape[:-2], len(k))


def to_images(k: Array, samples: Array, shape: tuple[int, ...]) -> Array:
    """The adjoint of ``to_samples``."""
    flat = np.ascontiguousarray(samples.reshape(-1, len(k)), np.complex64)
    images = needed("finufft").nufft2d1(*_radians(k), flat, shape, isign=1, **_OPTIONS)
    return images.reshape(*samples.shape[:-1], *shape)


def _radians(k: Array) -> Array:
    return np.ascontiguousarray(2 * np.pi * k.T, np.float32)


@dataclass(frozen=True, eq=False)
class Sampling:
    """Where and when one slice was sampled.

    An arm is a path through k-space, be it a spiral, a spoke or a line. Most scans play a few arms
    many times, and readouts of the same arm are then summed before they are transformed.

    Attributes
    ----------
    arms
        (arms, samples, 2): ky and kx in cycles per voxel, so within ±0.5.
    arm, frame
        The index of each readout's arm, and of its frame.
    """

    arms: Array
    arm: Indices
    frame: Indices
    frames: int
    shape: tuple[int, int]

    @property
    def k(self) -> Array:
        return self.arms.reshape(-1, 2)

    @cached_property
    def weights(self) -> Array:
        """The density compensation (arms, samples), by the iteration of Pipe and Menon.

        It is scaled so that gridding, averaged over the frames, returns a constant object.
        """
        uses = np.bincount(self.arm, minlength=len(self.arms)) / self.frames
        inside = (np.abs(self.k) <= 0.501).all(axis=1)
        counts = np.repeat(uses, self.arms.shape[1]) * inside
        # Blurring k-space with a Gaussian is multiplying the image with one.
        y, x = (
            np.exp(-2 * (np.pi * _DENSITY_WIDTH * np.arange(-n, n) / n) ** 2) for n in self.shape
        )
        window = np.outer(y, x).astype(np.float32)
        # Blurred, a disc of even density falls to one half at its rim.
        to_rim = (self._reach - np.linalg.norm(self.k, axis=1)) * max(self.shape)
        wanted = scipy.special.ndtr(to_rim / _DENSITY_WIDTH)
        weights = np.ones(len(counts))
        for _ in range(_DENSITY_STEPS):
            spread = to_images(self.k, weights * counts, window.shape)
            weights *= wanted / np.where(inside, np.abs(to_samples(self.k, spread * window)), 1)
        return (weights * inside).reshape(self.arms.shape[:2]).astype(np.float32)

    @property
    def noise_gain(self) -> float:
        """The variance of the noise in a gridded frame, if that of a sample is 1."""
        return float(np.sum(self.weights.astype(float) ** 2, axis=1)[self.arm].sum()) / self.frames

    def band_limited(self, images: Array) -> Array:
        """Images (..., y, x) without the k-space beyond the trajectory's reach.

        Nothing was measured there, as in the corners beyond a spiral. What an iteration puts
        there is a guess, whose error no residual would show.
        """
        ky, kx = np.meshgrid(*map(scipy.fft.fftfreq, self.shape), indexing="ij")
        return scipy.fft.ifft2(scipy.fft.fft2(images) * (np.hypot(ky, kx) <= self._reach))

    @cached_property
    def _reach(self) -> float:
        return float(np.linalg.norm(self.k, axis=1).max()) + 0.25 / max(self.shape)

    def grid(self, samples: Array, basis: Array, workers: Workers) -> Array:
        """Each coil's gridded frames, projected on a basis: (rank, coils, y, x).

        ``samples`` is (readouts, coils, samples).
        """
        readouts, coils, _ = samples.shape
        weights = self.weights[:, None]

        def project(vector: Array) -> Array:
            summed = self._by_arm(vector.conj()) @ samples.reshape(readouts, -1)
            summed = summed.reshape(len(self.arms), coils, -1) * weights
            return to_images(self.k, summed.swapaxes(0, 1).reshape(coils, -1), self.shape)

        return np.stack(list(workers.map(project, basis.T)))

    def transfer(self, basis: Array, workers: Workers) -> Array:
        """Sampling and gridding as one convolution, which mixes the coefficients of a basis.

        This is its Fourier transform on a grid twice as wide, of shape (2y, 2x, rank, rank). It is
        the Toeplitz form of the normal operator, and needs no NUFFT to apply.
        """
        rank, wide, weights = basis.shape[1], tuple(2 * n for n in self.shape), self.weights
        result = np.empty((*wide, rank, rank), np.complex64 if basis.dtype.kind == "c" else "f4")

        def fill(pair: tuple[np.intp, np.intp]) -> None:
            i, j = pair
            products = self._by_arm(basis[:, i].conj() * basis[:, j]).sum(axis=1)
            spread = to_images(self.k, (products[:, None] * weights).ravel(), wide)
            spread[0], spread[:, 0] = 0, 0  # These shifts have no opposite, and are never used.
            values = scipy.fft.fft2(scipy.fft.ifftshift(spread))
            result[..., i, j] = values if basis.dtype.kind == "c" else values.real
            result[..., j, i] = result[..., i, j].conj()

        list(workers.map(fill, zip(*np.triu_indices(rank), strict=True)))
        return result

    def sample_frames(self, images: Array, maps: Array, workers: Workers) -> Array:
        """The samples (readouts, coils, samples) of images (frames, y, x)."""
        result = np.empty((len(self.arm), len(maps), self.arms.shape[1]), np.complex64)

        def fill(batch: tuple[Indices, Indices]) -> None:
            frames, readouts = batch
            k = self.arms[self.arm[readouts[0]]].reshape(-1, 2)
            found = to_samples(k, images[frames, None] * maps)
            result[readouts] = found.reshape(*found.shape[:2], readouts.shape[1], -1).swapaxes(1, 2)

        list(workers.map(fill, self.batches))
        return result

    def grid_frames(self, samples: Array, maps: Array, workers: Workers, out: Array) -> None:
        """Grid each frame, combine its coils, and write it into ``out`` (frames, y, x)."""
        weights, conjugate = self.weights, maps.conj()

        def fill(batch: tuple[Indices, Indices]) -> None:
            frames, readouts = batch
            arms = self.arm[readouts[0]]
            weighted = (samples[readouts] * weights[arms, None]).swapaxes(1, 2)
            weighted = weighted.reshape(len(frames), len(maps), -1)
            images = to_images(self.arms[arms].reshape(-1, 2), weighted, self.shape)
            out[frames] = np.einsum("fcyx,cyx->fyx", images, conjugate)

        list(workers.map(fill, self.batches))

    @cached_property
    def batches(self) -> list[tuple[Indices, Indices]]:
        """A few frames at a time that have the same arms, with their readouts (frames, arms)."""
        order = np.lexsort((self.arm, self.frame))
        alike = collections.defaultdict(list)
        for readouts in np.split(order, np.flatnonzero(np.diff(self.frame[order])) + 1):
            alike[self.arm[readouts].tobytes()].append(readouts)
        tables = [
            np.array(rows[start : start + _FRAMES_AT_ONCE])
            for rows in alike.values()
            for start in range(0, len(rows), _FRAMES_AT_ONCE)
        ]
        return [(self.frame[table[:, 0]], table) for table in tables]

    def _by_arm(self, vector: Array) -> "scipy.sparse.csr_array":
        """The matrix that sums the readouts of each arm, each times its frame's value."""
        places = self.arm, np.arange(len(self.arm))
        values = vector[self.frame].astype(np.complex64)
        return scipy.sparse.csr_array((values, places), (len(self.arms), len(self.arm)))
