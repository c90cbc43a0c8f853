"""Subspace reconstruction: the coefficient images that explain the samples best.

Gridding gives b = N·x + noise. N is the normal operator, which keeps the object x and adds its
aliasing. We estimate x by regularised least squares, and return b minus the aliasing of that
estimate, b − (N − 1)·x. In weak noise this is the least-squares solution. In strong noise the
estimate shrinks to zero, and the result becomes that of gridding.

The samples hardly determine some mixtures of the coefficients, such as those of the first frames
after an inversion, in which only a few arms are played. The regularisation fills these in from the
way in which the coefficients vary together over the scan's tissues.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use, which keeps the import of this package short.

from ..simd.types import Array
from . import coils
from .fourier import Sampling, Workers

#: Steps of conjugate gradients. The tissues are estimated anew before each group of them.
STEPS = (5, 7)

_COEFFICIENTS_FOR_COILS = 3
#: A mixture's penalty is the floor, plus this many times its ratio of noise to signal. The ratio
#: is over all of k-space, and is higher at the edge, where the noise would be amplified.
_PENALTY_FLOOR, _PENALTY_GAIN = 0.003, 5.0
_PRIOR_POWER = 0.25  # of the covariance, in the preconditioner, so that few steps heed it
_MOST_VOXELS = 20_000  # from which the covariance is estimated
COILS_AT_ONCE = 4
#: Distances from the centre of k-space, in cycles/FOV. Within the first, all arms sample alike.
_EXACT, _NEAR = 0.02, 0.3


def solve(
    sampling: Sampling, samples: Array, basis: Array, fingerprints: Array, workers: Workers
) -> Array:
    """The coefficients (rank, y, x) of ``samples`` (readouts, coils, samples).

    ``fingerprints`` (rank, tissues) are the coefficients of tissues that span the usual ranges.
    """
    images = sampling.grid(samples, basis, workers)
    maps = coils.sensitivities(images[:_COEFFICIENTS_FOR_COILS])
    gridded = np.einsum("cyx,kcyx->yxk", maps.conj(), images)
    if not (scale := np.abs(gridded).max()):
        return np.moveaxis(gridded, 2, 0)
    gridded /= scale  # Scanners' values are so small that their squares would underflow.
    noise = (noise_level(sampling, samples) / scale) ** 2 * sampling.noise_gain
    normal = _normal_operator(sampling.transfer(basis, workers), maps, workers)

    estimate, result = np.zeros_like(gridded), gridded
    for steps in STEPS:
        powers, mixtures = _tissue_covariance(result, fingerprints)
        penalties = (_PENALTY_FLOOR + _PENALTY_GAIN * noise / powers).astype(np.float32)
        penalty = (mixtures * penalties) @ mixtures.conj().T
        scaling = (powers / powers[-1]) ** _PRIOR_POWER / (1 + penalties)
        change, residual = _conjugate_gradient(
            normal,
            penalty,
            result - estimate - estimate @ penalty,
            (mixtures * scaling) @ mixtures.conj().T,
            steps,
        )
        estimate += change
        result = estimate + estimate @ penalty + residual
    return sampling.band_limited(np.moveaxis(result * scale, 2, 0))


def noise_level(sampling: Sampling, samples: Array) -> float:
    """The σ of a sample's noise, from the outer part of the darkest readouts."""
    radius = np.linalg.norm(sampling.arms, axis=2)
    outer = (radius >= np.quantile(radius, 0.7, axis=1, keepdims=True))[sampling.arm]
    pairs = zip(samples, outer, strict=True)
    powers = [np.mean(np.abs(readout[:, part]) ** 2, dtype=float) for readout, part in pairs]
    return float(np.sqrt(np.quantile(powers, 0.1)))


def share_outside(sampling: Sampling, samples: Array, basis: Array) -> float:
    """The share of the signal at the centre of k-space that the basis cannot describe.

    The fit never sees that part, so it could not tell that a schedule is wrong. A moving mean over
    the frames lessens the noise, and what differs between arms that miss the centre a little.
    """

    readouts, centre, offset = _at_the_centre(sampling, samples)
    if len(readouts) < 8 * basis.shape[1]:
        return 0.0
    curves = basis[sampling.frame[readouts]]
    residual = centre - curves @ np.linalg.lstsq(curves, centre)[0]
    noise, power = 2 * centre.size * noise_level(sampling, samples) ** 2, 0.0
    for width in min(48, len(readouts) // 8), *[1] * int(offset < _EXACT):
        mean = scipy.ndimage.uniform_filter1d(residual, width, axis=0)
        power = max(power, np.sum(np.abs(mean) ** 2) - noise / width)
    return float(np.sqrt(power / (np.sum(np.abs(centre) ** 2) or 1)))


def _at_the_centre(sampling: Sampling, samples: Array) -> tuple[Array, Array, float]:
    """The readouts that pass the centre of k-space in the order of their frames, their values
    there (readouts, coils), and how far from it their nearest samples lie at most."""
    k, arms = sampling.arms * sampling.shape, np.arange(len(sampling.arms))
    nearest, second = np.argsort(np.linalg.norm(k, axis=2), axis=1)[:, :2].T
    start, step = k[arms, nearest], k[arms, second] - k[arms, nearest]
    along = np.clip(-np.vecdot(start, step) / np.maximum(np.vecdot(step, step), 1e-12), 0, 1)
    passes = np.linalg.norm(start + along[:, None] * step, axis=1) < _NEAR
    readouts = np.flatnonzero(passes[sampling.arm])
    readouts = readouts[np.argsort(sampling.frame[readouts], kind="stable")]
    arm = sampling.arm[readouts]
    one, other = (samples[readouts, :, each[arm]].astype(complex) for each in (nearest, second))
    offset = np.linalg.norm(start[passes], axis=1).max(initial=0)
    return readouts, one + along[arm, None] * (other - one), float(offset)


def _tissue_covariance(coefficients: Array, fingerprints: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the covariance of voxels (y, x, rank).

    Each voxel is replaced with the fingerprint that is most like it, which removes its aliasing.
    """
    voxels = coefficients.reshape(-1, len(fingerprints))
    voxels = voxels[:: 1 + 2 * (len(voxels) // _MOST_VOXELS)]
    lengths = np.maximum(np.linalg.norm(fingerprints, axis=0), 1e-12)
    tissues = (fingerprints / lengths).astype(np.complex64)
    products = np.abs(voxels @ tissues.conj())
    shares = np.bincount(products.argmax(axis=1), products.max(axis=1) ** 2, tissues.shape[1])
    powers, mixtures = np.linalg.eigh((tissues.conj() * shares / len(voxels)) @ tissues.T)
    return np.maximum(powers, 1e-6 * powers[-1] + 1e-20).astype("f4"), mixtures.astype("c8")


def _conjugate_gradient(
    normal: Callable[[Array], Array], penalty: Array, target: Array, scaling: Array, steps: int
) -> tuple[Array, Array]:
    """The x that solves normal(x) + x·penalty = target, and the residual that it leaves."""
    x, residual = np.zeros_like(target), target
    direction = residual @ scaling
    size = np.vdot(residual, direction).real
    for _ in range(steps):
        image = normal(direction) + direction @ penalty
        if not (curvature := np.vdot(direction, image).real) > 1e-20:
            break
        x, residual = x + size / curvature * direction, residual - size / curvature * image
        scaled = residual @ scaling
        size, before = np.vdot(residual, scaled).real, size
        direction = scaled + size / before * direction
    return x, residual


def _normal_operator(transfer: Array, maps: Array, workers: Workers) -> Callable[[Array], Array]:
    """N, for coefficients of shape (y, x, rank)."""
    rows, columns = maps.shape[1:]
    groups = np.array_split(np.moveaxis(maps, 0, 2), -(-len(maps) // COILS_AT_ONCE), axis=2)

    def apply(x: Array) -> Array:
        def through(some: Array) -> Array:
            wide = scipy.fft.fft(x[..., None] * some[:, :, None], 2 * rows, axis=0)
            wide = np.ascontiguousarray(scipy.fft.fft(wide, 2 * columns, axis=1))
            wide = (transfer @ wide.view(transfer.dtype)).view(np.complex64)
            wide = scipy.fft.ifft(wide, axis=1, overwrite_x=True)[:, :columns]
            return np.einsum("yxkc,yxc->yxk", scipy.fft.ifft(wide, axis=0)[:rows], some.conj())

        return np.sum(list(workers.map(through, groups)), axis=0)

    return apply
