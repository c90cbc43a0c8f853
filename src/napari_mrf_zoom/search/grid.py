"""The values that a fit may return."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..physics.axes import ALL_AXES, DF, TISSUE_AXES

_MAX_POINTS = 1e9


@dataclass(frozen=True)
class Range:
    """The values ``min``, ``min + step``, … up to ``max``, which is included if a step meets it.

    ``Range(x, x, 1)`` fixes a parameter.

    Examples
    --------
    >>> len(Range(100, 5500, 1))
    5401
    """

    min: float
    max: float
    step: float

    def __post_init__(self) -> None:
        stated = f"Range({self.min}, {self.max}, {self.step})"
        try:
            low, high, step = float(self.min), float(self.max), float(self.step)
        except (TypeError, ValueError):
            raise ValueError(f"{stated} needs three numbers: min, max and step.") from None
        if not all(map(math.isfinite, (low, high, step))):
            raise ValueError(f"{stated} needs three finite numbers: min, max and step.")
        if low > high:
            raise ValueError(f"{stated} is reversed. Give the minimum first, then the maximum.")
        if step <= 0:
            raise ValueError(f"{stated} has no resolution. Give a positive step.")
        if (high - low) / step > _MAX_POINTS:
            raise ValueError(f"{stated} is past the limit of 1e9 values. Use a larger step.")
        self.__dict__.update(min=low, max=high, step=step)

    def __len__(self) -> int:
        return math.floor((self.max - self.min) / self.step + 1e-6) + 1


class Grid:
    """The product of the T1, T2 and df ranges, and of B1's if that is searched.

    Points and indices have shape (..., axes).
    """

    def __init__(self, t1: Range, t2: Range, df: Range, b1: Range | None = None) -> None:
        self.ranges = (t1, t2, df) if b1 is None else (t1, t2, df, b1)
        self.axes = TISSUE_AXES if b1 is None else ALL_AXES
        self.low = np.array([r.min for r in self.ranges])
        self.step = np.array([r.step for r in self.ranges])
        self.last = np.array([len(r) - 1 for r in self.ranges])
        self.high = self.points(self.last)
        self.size = math.prod(map(len, self.ranges))

    def points(self, indices: ArrayLike) -> NDArray[np.float64]:
        """The values at grid indices, rounded so that steps of 0.1 give 0.3 and not 0.30…04."""
        return np.rint((self.low + self.step * np.asarray(indices)) * 1e10) / 1e10

    def nearest(self, points: ArrayLike) -> NDArray[np.int64]:
        """The indices of the grid points nearest to any points."""
        indices = np.rint((np.asarray(points) - self.low) / self.step)
        return np.clip(indices, 0, self.last).astype(np.int64)

    def relative_steps(self, points: NDArray[np.floating]) -> NDArray[np.float64]:
        """The steps at some points in (log T1, log T2, df, B1), zero along an axis of one value."""
        steps = np.empty(points.shape)
        steps[:] = self.step * (self.last > 0)
        steps[:, :DF] /= points[:, :DF]
        return steps

    def axis(self, axis: int) -> NDArray[np.float64]:
        """Every value of one parameter."""
        return np.round(self.low[axis] + self.step[axis] * np.arange(self.last[axis] + 1), 10)
