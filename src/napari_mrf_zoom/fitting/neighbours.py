"""``neighbours=True``: the surroundings settle which lobe of df a voxel is on.

A voxel whose df is far from the median around it is fitted again near that median. The new fit is
kept only if the voxel's own data hardly tells the two apart, so what is real stays.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..simd.types import Array, Flags, Floats
from .solver import Problem

_SIDE = 7  # voxels, of the square whose median is taken
_FEWEST = 4  # fitted voxels in it, the middle one included
_ASTRAY = 0.3  # of ω: the distance from the median at which a voxel is fitted again
_WINDOW = 0.3  # of ω, to either side of the median
_CLEAR = 30.0  # the log-likelihood ratio from which a voxel's own choice stands


def expected_df(df: Floats, omega: float) -> Floats:
    """The median df around each voxel that is far from it, and NaN for all others.

    It is taken within slices, across the axis along which the fitted voxels extend least.
    """
    expected = np.full(df.shape, np.nan, np.float32)
    slices, out = (array.reshape((1,) * (3 - df.ndim) + df.shape) for array in (df, expected))
    fitted = np.isfinite(slices)
    across = np.argmin([fitted.any(axis=others).sum() for others in ((1, 2), (0, 2), (0, 1))])
    for plane, found in zip(
        np.moveaxis(slices, across, 0), np.moveaxis(out, across, 0), strict=True
    ):
        median = _median_around(plane)
        np.copyto(found, median, where=np.abs(plane - median) > _ASTRAY * omega)
    return expected


def _median_around(plane: Floats) -> Floats:
    padded = np.pad(plane.astype(np.float32), _SIDE // 2, constant_values=np.nan)
    squares = sliding_window_view(padded, (_SIDE, _SIDE))
    median, fitted = np.full(plane.shape, np.nan, np.float32), np.argwhere(np.isfinite(plane))
    for start in range(0, len(fitted), 8192):
        where = tuple(fitted[start : start + 8192].T)
        around = np.sort(squares[where].reshape(-1, _SIDE**2), axis=1)  # NaN comes last
        count = np.count_nonzero(np.isfinite(around), axis=1)
        middle = around[np.arange(len(around)), count // 2]
        median[where] = np.where(count >= _FEWEST, middle, np.nan)
    return median


def window(expected: Floats, omega: float) -> Floats:
    """The lowest and highest df of the refits, (n, 2)."""
    return expected[:, None].astype(float) + _WINDOW * omega * np.array([-1, 1])


def moves(
    problem: Problem, df: Floats, error: Floats, refit: dict[str, Array], expected: Floats
) -> Flags:
    """Whether each refit takes the place of the fit that gave ``df`` and ``error``."""
    space, step = problem.space, problem.grid.step[2]
    freedom = space.noise_gain / (2 if space.real else 1)
    evidence = freedom * np.log((refit["error"] ** 2 + 1e-12) / (error**2 + 1e-12))
    # At the window's edge is the flank of another lobe, and not a peak.
    is_peak = np.abs(refit["df"] - expected) < _WINDOW * problem.omega - step
    period, _ = problem.df_symmetry
    turns = 0.5 if period is None else (refit["df"] - df) / period
    is_alias = np.abs(turns - np.rint(turns)) < 0.01  # no surroundings know the true one
    return (evidence < _CLEAR) & is_peak & ~is_alias
