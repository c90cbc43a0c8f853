"""``weights="auto"``: the weights of frames that a pilot fit's residuals call for."""

from concurrent.futures import Executor

import numpy as np

from ..physics.axes import DF
from ..simd.memory import recycled
from ..simd.types import Array, Flags, Floats
from .influence import influences, jacobian_rows
from .residuals import ALIKE, Residuals, likeness, not_white

_NEGLIGIBLE = 1e-3  # a relative residual that no weight can improve on
_LEAST = 0.01  # of the mean: the lowest variance that is believed, and the lowest weight
_LONGEST_TRAIN = 3000  # frames, for a matrix over each pair of them
_TISSUES = 48  # whose influences are averaged
_RIDGE = 0.15  # on the diagonal, as the covariance comes from fewer voxels than frames
_TURN = 48  # frames, of a usual trajectory
_ROWS = 96  # of the matrix, which are worked out together


def automatic_weights(pilot: Residuals, free: Flags, pool: Executor) -> Floats | None:
    """A weight for each frame, with a mean of one, or None if all frames are alike.

    Where artefacts are independent from frame to frame, it is the inverse of their variance.
    ``free`` marks the axes that are searched.
    """
    if np.median(pilot.error) < _NEGLIGIBLE:
        return None
    levels = np.vecdot(pilot.left, pilot.left).real / pilot.left.shape[1]
    left = pilot.left * (levels[:, None] + 1e-30) ** -0.5
    variance = np.mean(np.abs(left) ** 2, axis=0, dtype=float)
    by_chance = (2 if pilot.model.space.real else 1) / len(left)  # the variance of that mean
    periodic = np.mean(not_white(pilot.left[::4], pilot.model.space).correlated) > 0.5
    correlated = periodic or likeness(left[::4], pilot.model.space) > ALIKE
    if correlated and len(variance) <= _LONGEST_TRAIN and free[:DF].any():
        weights = _for_correlated(pilot, left, variance, free, pool)
    elif correlated:
        weights = 1 / _trend(variance)
    elif np.var(variance) > 2 * by_chance:
        believed = 1 - by_chance / np.var(variance)
        weights = 1 / (believed * variance + (1 - believed) + _LEAST)
    else:
        return None
    return (weights / weights.mean()).astype(float)


def _trend(variance: Floats) -> Floats:
    """The variance without its ripple.

    Weights that followed the ripple within a turn would keep aliasing from cancelling.
    """
    from scipy.ndimage import gaussian_filter1d, median_filter

    return gaussian_filter1d(median_filter(variance, _TURN), _TURN / 4) + _LEAST


def _for_correlated(
    pilot: Residuals, left: Array, variance: Floats, free: Flags, pool: Executor
) -> Floats:
    """The weights w that make the errors of T1 and T2 least, for artefacts of covariance C.

    With h a parameter's influence, its error is about Re Σ w·conj(h)·n / Σ w·|h|², whose mean
    square is w·M·w / (w·d)², for M = Re(E[conj(h)·hᵀ] ∘ C) and d = E|h|². That is least at
    w = M⁻¹·d, which for a diagonal C is the inverse variance. h depends a little on w, and
    is taken at the inverse of the variance's trend.
    """
    from scipy.linalg import cho_factor, cho_solve

    trend = _trend(variance)
    of_frames = pool.submit(_influences, pilot, free, 1 / trend)
    matrix = recycled((len(trend),) * 2, np.float32)
    left = np.multiply(left.T, len(left) ** -0.5, order="C")

    def fill(first: int) -> None:
        """Write some rows from the diagonal on, which is all that is read of them."""
        rows = slice(first, first + _ROWS)
        products = left[rows].conj() @ left[first:].T
        h = of_frames.result()
        products *= h[:, rows].T @ h[:, first:].conj()
        matrix[rows, first:] = products.real

    list(pool.map(fill, range(0, len(trend), _ROWS)))
    power = np.sum(np.abs(of_frames.result()) ** 2, axis=0)
    power += 1e-4 * power.mean()  # a frame may have no signal at all
    np.fill_diagonal(matrix, power * (variance + _RIDGE * trend))
    factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    weights = cho_solve(factor, power.astype(np.float32), check_finite=False)
    least = _LEAST * np.mean(np.abs(weights) * trend) / np.maximum(variance, trend)
    return np.maximum(weights, least).astype(float)


def _influences(pilot: Residuals, free: Flags, weights: Floats) -> Array:
    """The influence of each frame on T1 and on T2 in some voxels, as rows of unit weighted norm."""
    points = pilot.points[:: -(-len(pilot.points) // _TISSUES)]
    gains = np.sqrt(weights).astype(np.float32)
    h = influences(jacobian_rows(pilot.model, points, free) * gains)
    h = h[:, : np.count_nonzero(free[:DF])].reshape(-1, len(gains))
    return h / (np.linalg.norm(h, axis=1, keepdims=True) + np.float32(1e-30)) / gains
