"""Standard deviations of fitted values, from the residual and the Jacobian."""

import numpy as np

from .model import Match, SignalModel, Voxels
from .space import Array


def deviations(
    model: SignalModel, voxels: Voxels, points: Array, match: Match, free: Array
) -> Array:
    """The SDs of each axis of the grid, (n, axes), for noise that is white in the stored frames.

    The covariance is σ²·H⁻¹·N·H⁻¹, with H the curvature over the ``free`` axes, and N the same
    unless smoothing has coloured the noise. σ² is estimated with ν degrees of freedom, so the error
    follows Student's t, whose variance is larger by ν / (ν − 2). It is NaN for ν under 3.
    """
    sd, space, axes = np.full((len(points), len(free)), np.nan), model.space, np.flatnonzero(free)
    parts = 1 if space.real else 2
    unknowns = len(axes) + parts
    if not len(axes) or parts * space.samples - unknowns < 3:
        return sd
    curvature = match.curvature[:, axes[:, None], axes]
    noise = model.noise_curvature(voxels, points, match)[:, axes[:, None], axes]
    with np.errstate(all="ignore"):
        lengths = np.sqrt(curvature.diagonal(axis1=1, axis2=2))
        correlation = curvature / (lengths[:, :, None] * lengths[:, None, :])
        definite = np.linalg.det(correlation) > 1e-12
        inverse = np.linalg.inv(np.where(definite[:, None, None], curvature, np.eye(len(axes))))
        gain = inverse @ noise
        absorbed = (unknowns + 2) * np.trace(gain, axis1=1, axis2=2) / len(axes)
        variance = np.abs(1 - match.score) / (parts * space.noise_gain - absorbed)
        relative = np.sqrt(variance[:, None] * np.einsum("nij,nji->ni", gain, inverse))
    sd[:, axes] = np.where(definite[:, None] & np.isfinite(relative), relative, np.nan)
    sd[:, :2] *= points[:, :2]
    return sd
