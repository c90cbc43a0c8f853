"""Standard deviations of fitted values, in white noise and under aliasing.

White noise needs only the curvature. Aliasing may cancel in the fit or build up, which depends on
the trajectory and the schedule far more than on the voxel. So it gets one factor for each
parameter, from the residuals of a few voxels. docs/undersampled.md gives the coverage that results.
"""

import numpy as np

from ..matching.model import SignalModel
from ..matching.score import Match
from ..matching.space import Space
from ..matching.voxels import Voxels
from ..physics.axes import DF, T2
from ..search.linear import invert
from ..simd.jit import kernel
from ..simd.lanes import small_array
from ..simd.types import Array, Doubles1, Doubles2, Doubles3, Flags, Floats, Indices1
from .influence import jacobian_rows, unevenness

_FEWEST_WEIGHTED = 32  # frames, for a sandwich estimate
_AT_ONCE, _PROBED_AT_ONCE = 96, 16  # voxels, whose signals stay in the cache
_OUTLYING = 16  # times the mean square: no voxel counts for more
_QUADRATURE = 2 / 3  # its share in the geometric mean, chosen by coverage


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


def widened(sd: Floats, value: Floats) -> Floats:
    """Large errors of T1 and T2 are factors, so ±1.96 SD must reach the longer side."""
    return value * np.expm1(np.minimum(1.96 * sd / value, 5)) / 1.96


def aliasing_factors(
    model: SignalModel, data: Array, points: Floats, free: Flags, sd: Floats
) -> Floats:
    """By how much the ``sd`` of some voxels, (n, free axes), must be scaled for their residuals.

    The error of a parameter is Re Σ conj(h)·n, for its influence h and the artefacts n in the
    treated frames ``data``. The fit has made that sum zero for the residual. But the artefacts
    are about as strong along directions that resemble h, and there the residual still holds them.
    Two kinds serve. i·h meets the same frames at the same frequencies as h, but needs complex
    data. h times a slow cosine has the phase of h, but differs a little in the other two. Each
    errs on some scans, and seldom both in the same way, so their geometric mean is taken.
    """
    parts = [
        _along_probes(model, data[some], points[some], free)
        for some in np.array_split(np.arange(len(points)), -(-len(points) // _PROBED_AT_ONCE))
    ]
    variances, shares = map(np.concatenate, zip(*parts, strict=True))
    units = np.where(np.flatnonzero(free) < DF, points[:, np.flatnonzero(free)], 1)
    ratios = variances * (units / sd)[:, None] ** 2

    def pooled(probes: slice) -> Floats:
        each = ratios[:, probes].sum(axis=1)
        total = np.minimum(each, _OUTLYING * each.mean(axis=0)).sum(axis=0)
        return total / shares[:, probes].sum(axis=(0, 1))

    slow, share = pooled(slice(1, None)), 0 if model.space.real else _QUADRATURE
    return np.sqrt(slow ** (1 - share) * pooled(slice(1)) ** share)


def _along_probes(
    model: SignalModel, data: Array, points: Floats, free: Flags
) -> tuple[Floats, Floats]:
    """The squared residual along i·h, and along h times two cosines, each at the length of h.

    With it comes the share of each direction that the fit has not absorbed. Both arrays have the
    shape (n, 3, free axes). Complex vectors are handled as real ones of twice the length.
    """
    rows, axes = jacobian_rows(model, points, free), int(free.sum())
    signals, frames = rows[:, -2], rows.shape[2]
    data = data[:, :frames]
    left = data * (np.vecdot(signals, signals) / np.vecdot(signals, data))[:, None] - signals
    jacobian, left = rows.view(np.float32), left.view(np.float32)
    gram = (jacobian @ jacobian.mT).astype(float)
    inverse = np.linalg.inv(gram + np.eye(axes + 2) * (1e-7 * gram + 1e-30))
    h = inverse[:, :axes].astype(np.float32) @ jacobian
    angles = np.repeat(np.pi * (np.arange(frames, dtype=np.float32) + 0.5) / frames, 2)
    turned = (1j * h.view(np.complex64)).view(np.float32)
    probes = np.concatenate([turned, h * np.cos(angles), h * np.cos(2 * angles)], axis=1)

    shared, energy = probes @ jacobian.mT, np.vecdot(probes, probes) + 1e-30
    off_peak = inverse @ (jacobian @ left[..., None])  # A grid point is not quite the peak.
    squares = (probes @ left[..., None] - shared @ off_peak)[..., 0] ** 2 / energy
    shares = 1 - np.vecdot(shared @ inverse, shared) / energy
    return squares.reshape(-1, 3, axes) * np.vecdot(h, h)[:, None], shares.reshape(-1, 3, axes)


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
