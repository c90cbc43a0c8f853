"""The lanes in which a search's kernel and a model hand points and sums back and forth."""

from typing import NamedTuple

import numpy as np

from ..simd.lanes import aligned, lane_count
from ..simd.types import Doubles3, Indices2, Singles3
from .score import empty_sums


class Trials(NamedTuple):
    """A point in each lane, the row of the voxel that it is tried on, and the sums of that match.

    ``points`` is (groups, 4, lanes), and ``sums`` is (groups, SUMS, lanes). ``tasks`` is the
    search's own number for what a lane works on, and is negative for a free lane.
    """

    points: Singles3
    rows: Indices2
    sums: Doubles3
    tasks: Indices2

    @classmethod
    def empty(cls, count: int) -> "Trials":
        """At least ``count`` free lanes. They may be simulated too, so they hold some tissue."""
        lanes = lane_count(np.float32)
        groups = -(-count // lanes)
        points, rows = aligned((groups, 4), np.float32), np.zeros((groups, lanes), np.intp)
        points[:] = [[1000], [100], [0], [1]]
        return cls(points, rows, empty_sums(groups, lanes), rows - 1)

    def is_busy(self) -> bool:
        return bool(self.tasks.max() >= 0)
