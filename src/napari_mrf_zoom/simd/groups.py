"""Between arrays with a row for each point, and the groups of lanes that kernels work on."""

import numpy as np
from numpy.typing import DTypeLike

from .lanes import lane_count
from .stages import Stage
from .types import Array, Groups, Indices, Indices2, Reals3, Signals


def in_groups(points: Array, dtype: DTypeLike) -> Groups:
    """Points (n, 4) as (groups, 4, lanes). The last point fills the last group's spare lanes."""
    lanes = lane_count(dtype)
    filled = np.empty((-(-len(points) // lanes) * lanes, 4), dtype)
    filled[: len(points)], filled[len(points) :] = points, points[-1:]
    return filled.reshape(-1, lanes, 4).transpose(0, 2, 1).copy()


def rows_in_groups(rows: Indices, lanes: int) -> Indices2:
    """Row numbers as (groups, lanes). The last group's spare lanes get row 0."""
    filled = np.zeros((-(-len(rows) // lanes), lanes), np.intp)
    filled.ravel()[: len(rows)] = rows
    return filled


def as_complex(parts: Array) -> Array:
    """A view of an array whose last axis holds the real and the imaginary part."""
    return parts.view(np.result_type(parts, np.complex64))[..., 0]


@Stage
def write_rows(group: int, signals: Signals, rows: Reals3) -> None:
    """Write each lane's signal into its row of ``rows``, which is (points, frames, 2)."""
    source, lanes = signals[group % len(signals)], signals.shape[4]
    for lane in range(min(lanes, len(rows) - group * lanes)):
        row = rows[group * lanes + lane]
        for t in range(len(source)):
            row[t, 0], row[t, 1] = source[t, 0, 0, lane], source[t, 0, 1, lane]
