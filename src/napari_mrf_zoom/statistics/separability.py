"""Whether a schedule tells B1 from the other parameters, as the signals of brain tissue show."""

import numpy as np

from ..matching.space import Space
from ..physics.axes import B1, DF
from ..physics.train import lobe_spacing
from ..simd.types import Floats

_TISSUES_MS = ((800.0, 50.0), (1400.0, 90.0))  # T1 and T2
_LOBES = (0.07, 0.23, 0.41)  # df, where it is searched, as shares of ω
_NUDGE = 1e-3  # of log T1, log T2, df and B1


def b1_contrast(space: Space, b1: float, free: list[int]) -> float:
    """The relative change of the signal with B1 that neither M0 nor the ``free`` axes can mimic.

    By the Cramér-Rao bound, the SD of a searched B1 is inversely proportional to it.
    """
    dfs = np.array(_LOBES) * lobe_spacing(space.schedule) if DF in free else [0.0]
    points = np.array([(*tissue, df, b1) for tissue in _TISSUES_MS for df in dfs])
    slopes = _slopes(space, points, [B1, *free])
    by_b1, others = slopes[:, :1], slopes[:, 1:]
    mimicked = by_b1 @ np.linalg.pinv(others) @ others
    return float(np.median(np.linalg.norm(by_b1 - mimicked, axis=2)))


def _slopes(space: Space, points: Floats, axes: list[int]) -> Floats:
    """Of signals of unit norm, without what M0 takes up: (points, axes, real and imaginary)."""
    moved = np.repeat(points[:, None], 1 + len(axes), axis=1)
    for k, axis in enumerate(axes, start=1):
        moved[:, k, axis] += _NUDGE * (points[:, axis] if axis < DF else 1)
    frames = space.sequence().signals(moved.reshape(-1, 4))
    vectors = space.of_model(frames).astype(complex).reshape(*moved.shape[:2], -1)
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True) + 1e-300
    here, there = vectors[:, :1], vectors[:, 1:]
    slopes = (there - np.vecdot(here, there)[..., None] * here) / _NUDGE
    return np.concatenate([slopes.real, slopes.imag], axis=2)
