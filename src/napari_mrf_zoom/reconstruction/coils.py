"""The receive coils: whitening their noise, compressing them, and estimating their maps.

More than eight coils are compressed to between 8 and 12, which keep 99.5% of the signal if 12 can.
"""

import numpy as np

from ..simd.types import Array

#: More coils than this are compressed, to no more than ``MOST`` virtual ones.
FEWEST, MOST = 8, 12

_KEPT_ENERGY = 0.995
_WINDOW = 1 / 80  # of the field of view: the σ of the neighbourhood that gives a voxel's map
_NARROWEST = 1.5  # voxels, since a map from fewer would follow the noise
_POWER_STEPS = 4


def covariance(samples: Array) -> Array:
    """Between the coils of (readouts, coils, samples), summed over all samples."""
    columns = samples.swapaxes(0, 1).reshape(samples.shape[1], -1).astype(complex)
    return columns @ columns.conj().T


def whitening(noise: Array) -> Array:
    """The matrix that leaves noise of this covariance uncorrelated, and of its mean power.

    A channel without any noise is dead, or a copy of others, and is left out.
    """
    powers, vectors = np.linalg.eigh(noise)
    live = powers > 1e-6 * powers[-1]
    vectors, powers = vectors[:, live], powers[live]
    return (vectors * np.sqrt(powers.mean() / powers)) @ vectors.conj().T


def compression(signal: Array) -> Array:
    """The matrix (virtual coils, coils) that keeps the principal components of a covariance."""
    powers, vectors = np.linalg.eigh(signal)
    above_noise = np.cumsum(powers[::-1] - powers[0] * (len(powers) > MOST))
    wanted = np.searchsorted(above_noise, _KEPT_ENERGY * above_noise[-1]) + 1
    return vectors[:, ::-1][:, : np.clip(wanted, FEWEST, MOST)].conj().T


def sensitivities(images: Array) -> Array:
    """Coil maps (coils, y, x) of unit length, from images (any number, coils, y, x).

    A voxel's map is the first eigenvector of the coils' covariance around it, as in Walsh et al.,
    "Adaptive reconstruction of phased array MR imagery". Its phase is that of the virtual coil
    that holds the most signal.
    """
    from scipy.ndimage import gaussian_filter

    _, coils, *shape = images.shape
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    columns = np.ascontiguousarray(images.transpose(2, 3, 1, 0) / (np.abs(images).max() or 1))
    local = columns @ columns.conj().swapaxes(2, 3)
    local = gaussian_filter(local, max(_WINDOW * max(shape), _NARROWEST), axes=(0, 1), truncate=2.5)
    reference = np.linalg.eigh(local.sum(axis=(0, 1)))[1][:, -1:]
    strongest = np.einsum("yxcc->yxc", local).real.argmax(axis=2)
    maps = np.eye(coils, dtype=np.complex64)[strongest][..., None]
    for _ in range(_POWER_STEPS):
        maps = local @ maps
        maps /= np.maximum(np.linalg.norm(maps, axis=2, keepdims=True), 1e-18)
    maps *= np.exp(-1j * np.angle(reference.conj().T @ maps))
    return np.ascontiguousarray(maps[..., 0].transpose(2, 0, 1))
