"""Standard deviations of fitted values in white noise, from the curvature of the score."""

import numpy as np

from ..matching.model import SignalModel
from ..matching.score import Match
from ..matching.space import Space
from ..matching.voxels import Voxels
from ..physics.axes import DF, T2
from ..search.linear import invert
from ..simd.jit import kernel
from ..simd.lanes import small_array
from ..simd.types import Doubles1, Doubles2, Doubles3, Flags, Floats, Indices1
from .influence import unevenness

_FEWEST_WEIGHTED = 32  # frames, for a sandwich estimate
_AT_ONCE = 96  # voxels, whose signals stay in the cache


def deviations(
    model: SignalModel, voxels: Voxels, points: Floats, match: Match, free: Flags, uneven: bool
) -> Floats:
    """The SDs along each axis of the grid, (n, axes), NaN for one that is not ``free``.

    For white noise the covariance is σ²·H⁻¹·N·H⁻¹, with H the curvature, and N the same unless
    smoothing or windows have coloured the noise. σ² is estimated with ν degrees of freedom, so the
    error follows Student's t, whose variance is larger by ν / (ν − 2). It is NaN for ν under 3.

    ``uneven`` is for weights that need not match the noise. Each voxel's residual then tells the
    variance of each frame, which is called the sandwich estimate.
    """
    sd, space, axes = np.full((len(points), len(free)), np.nan), model.space, np.flatnonzero(free)
    parts = 1 if space.real else 2
    used = space.used
    if not len(axes) or parts * used - len(axes) - parts < 3:
        return sd
    curvature, noise, score = (
        np.ascontiguousarray(array, float)
        for array in (match.curvature, model.noise_curvature(voxels, points, match), match.score)
    )
    _in_white_noise(curvature, noise, score, axes, parts, float(space.noise_gain), sd)
    if uneven:
        known = np.flatnonzero(np.isfinite(sd[:, axes[0]]))
        known = known[np.argsort(points[known, T2])]  # like T2 needs like spins
        for start in range(0, len(known), _AT_ONCE):
            rows = known[start : start + _AT_ONCE]
            ratios = unevenness(model, model.treated_frames(voxels[rows]), points[rows], free)
            sd[np.ix_(rows, axes)] *= np.sqrt(np.where(np.isfinite(ratios), ratios, np.nan))
    sd[:, :DF] *= points[:, :DF]
    return sd


def has_uneven_weights(space: Space) -> bool:
    """Whether weights differ between the frames, and those are enough for a sandwich estimate."""
    if space.weights is None or space.used < _FEWEST_WEIGHTED * space.stride:
        return False
    return bool(np.ptp(space.weights[space.weights > 0]) > 0)


def widened(sd: Floats, value: Floats, skew: float) -> Floats:
    """Large errors of T1 and T2 are factors, which ±1.96 SD must allow for.

    With a ``skew`` of 1 it reaches the longer side of such an error's 95% interval. With 0.5 it
    covers about 95% of both sides together.
    """
    return value * np.expm1(np.minimum(1.96 * skew * sd / value, 5)) / (1.96 * skew)


@kernel
def _in_white_noise(
    curvature: Doubles3,
    noise: Doubles3,
    score: Doubles1,
    axes: Indices1,
    parts: int,
    noise_gain: float,
    sd: Doubles2,
) -> None:
    size = len(axes)
    matrix, inverse = small_array((size, size)), small_array((size, size))
    for i in range(len(score)):
        for j in range(size):
            for k in range(size):
                matrix[j, k] = curvature[i, axes[j], axes[k]]
        if not invert(matrix, 0, inverse):
            continue
        trace = 0.0
        for j in range(size):
            for k in range(size):
                trace += inverse[j, k] * noise[i, axes[k], axes[j]]
        absorbed = (size + parts + 2) * trace / size
        variance = abs(1 - score[i]) / (parts * noise_gain - absorbed)
        for a in range(size):
            spread = 0.0
            for j in range(size):
                for k in range(size):
                    spread += inverse[a, j] * noise[i, axes[j], axes[k]] * inverse[k, a]
            if 0 <= variance * spread < np.inf:
                sd[i, axes[a]] = np.sqrt(variance * spread)
