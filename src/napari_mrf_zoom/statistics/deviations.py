"""Standard deviations of fitted values, in white noise and under aliasing.

White noise needs only the curvature. Other noise is judged from the residual, by the terms g of
``influence``. docs/undersampled.md gives the coverage that results.
"""

import numpy as np

from ..matching.model import SignalModel
from ..matching.score import Match
from ..matching.voxels import Voxels
from ..physics.axes import DF, T2
from ..search.linear import invert
from ..simd.jit import kernel
from ..simd.lanes import small_array
from ..simd.types import Array, Doubles1, Doubles2, Doubles3, Flags, Floats, Indices1
from .influence import COSINES, influence
from .residuals import FAINT, not_white

_FEWEST_FRAMES = 192  # in fewer, a turn of a usual spiral is as slow as the cosines
_FEWEST_WEIGHTED = 32  # frames, for a sandwich estimate
_AT_ONCE = 96  # voxels, whose signals stay in the cache
_ABSORBED = 3.6  # of the cosines' real degrees of freedom, by the fit
# These were chosen by coverage, over the patterns of tests/undersampling.py. Arrays are by axis.
_BLUR = np.array([0.24, 0.12, 0.24, 0.24])  # of the signal's power, as white noise
_LOBES = np.array([0.22, 0.62, 0.62, 0.62])  # of the sandwich
_KNOWN_DF = 0.5  # of _LOBES: a known df cannot jump, but the aliasing's own df still varies
_WEIGHTED = 0.75  # weights put power into the slow cosines that their errors do not have


def deviations(
    model: SignalModel, voxels: Voxels, points: Floats, match: Match, free: Flags
) -> Floats:
    """The SDs along each axis of the grid, (n, axes), NaN for one that is not ``free``.

    For white noise the covariance is σ²·H⁻¹·N·H⁻¹, with H the curvature, and N the same unless
    smoothing has coloured the noise. σ² is estimated with ν degrees of freedom, so the error
    follows Student's t, whose variance is larger by ν / (ν − 2). It is NaN for ν under 3.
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
    graded = space.weights is not None and np.ptp(space.weights[space.weights > 0]) > 0
    if space.basis is None and used / space.stride >= (
        _FEWEST_WEIGHTED if graded else _FEWEST_FRAMES
    ):
        suspects = np.flatnonzero((graded | (1 - score > FAINT)) & np.isfinite(sd[:, axes[0]]))
        suspects = suspects[np.argsort(points[suspects, T2])]  # like T2 needs like spins
        for start in range(0, len(suspects), _AT_ONCE):
            rows = suspects[start : start + _AT_ONCE]
            data, block = model.treated_frames(voxels[rows]), np.ix_(rows, axes)
            sd[block] = _from_residuals(
                model, data, points[rows], free, sd[block], score[rows], graded
            )
    sd[:, :DF] *= points[:, :DF]
    return sd


def _from_residuals(
    model: SignalModel,
    data: Array,
    points: Floats,
    free: Flags,
    white: Floats,
    score: Floats,
    graded: bool,
) -> Floats:
    """The SDs ``white``, (n, axes), replaced where the residual is not white.

    Noise that is independent from frame to frame gets the sandwich estimate, Σ|gₜ|² / 2. Aliasing
    is periodic, so it may cancel in the sum or build up, and the power of g at its lowest
    frequencies tells which. Two errors leave no trace there, and are added: the trajectory's blur,
    and the jumps between peaks of a searched df. ``score`` is CC².
    """
    space, (left, squares, sandwich, slow) = model.space, influence(model, data, points, free)
    uneven, correlated = (flags[:, None] for flags in not_white(left, space))
    noise = np.vecdot(left, left).real[:, None] / space.used
    axes = np.flatnonzero(free)
    with np.errstate(all="ignore"):
        # Smoothing correlates the frames, and raises the variance as it does in white noise.
        sandwich *= white**2 / (squares * noise)
        slow /= (1 if space.real else 2) * COSINES - _ABSORBED
        blur = white**2 * np.minimum(_BLUR[axes] * score[:, None] / (1 - score[:, None]), 1)
        lobes = 1 if DF in axes else _KNOWN_DF * model.sequence.encodes_df
        aliased = slow + blur + lobes * _LOBES[axes] * sandwich
        sd = np.sqrt(np.where(correlated, (_WEIGHTED if graded else 1) * aliased, sandwich))
    # Large errors of T1 and T2 are factors, so ±1.96 SD must reach the longer side.
    sd = np.where(axes < DF, np.expm1(np.minimum(1.96 * sd, 5)) / 1.96, sd)
    return np.where(correlated | uneven | graded, np.where(np.isfinite(sd), sd, np.nan), white)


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
        if not invert(matrix, np.int64(0), inverse):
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
