"""Where the atoms of the df dictionary stand.

T2 is cut into bands. Each band has a few anchors, which differ in T1 (and in B1, if that is
searched), and a row of df values, its nodes. There is an atom for each node and anchor. CC ripples
along df with a period of about 400 / T2 (in Hz and ms), so the nodes of long T2 stand close, except
where the signals show no such ripples.
"""

import math
from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..physics.axes import B1, DF, T1, T2
from ..simd.types import Array, Flags, Floats
from . import tuning
from .grid import Grid


def density(model: SignalModel) -> tuning.Density:
    if model.space.magnitude:
        return tuning.MAGNITUDE_DENSITY
    return tuning.SHORT_DENSITY if model.size < tuning.SHORT else tuning.USUAL_DENSITY


class Cells(NamedTuple):
    """Equal cells along one axis, in log T1, log T2 or B1."""

    centres: Floats
    half_width: float


def cells(grid: Grid, axis: int, size: float) -> Cells:
    """``size`` is a ratio for T1 and T2, and a difference for B1."""
    low, high = grid.low[axis], grid.high[axis]
    if axis != B1:
        low, high, size = np.log([np.clip(tuning.SHORTEST_MS, low, high), high, size])
    count = max(1, math.ceil((high - low) / size))
    half_width = (high - low) / count / 2
    return Cells(low + half_width * (2 * np.arange(count) + 1), half_width)


class Band(NamedTuple):
    """The atoms of one band of T2.

    Attributes
    ----------
    anchors, half_widths
        Positions (anchors, axes), with df zero, and how far each one's own cell reaches.
    df, spacing
        The nodes, which are values of the grid, and the distance from each to the next.
    alone
        Where the grid is too coarse to follow the ripples, so that each node stands for itself.
    """

    anchors: Floats
    half_widths: Floats
    df: Floats
    spacing: Floats
    alone: Flags

    @property
    def t2(self) -> float:
        return math.exp(self.anchors[0, T2])


def bands(model: SignalModel, grid: Grid, omega: float) -> list[Band]:
    """From the shortest T2 to the longest."""
    wanted = density(model)
    t1, t2 = cells(grid, T1, wanted.t1_ratio), cells(grid, T2, wanted.t2_ratio)
    b1 = [cells(grid, B1, wanted.b1_step)] if B1 in grid.axes else []
    found = []
    for centre in t2.centres:
        axes = [t1, Cells(np.array([centre]), t2.half_width), Cells(np.zeros(1), 0.0), *b1]
        anchors = np.stack(np.meshgrid(*(axis.centres for axis in axes), indexing="ij"), axis=-1)
        df, spacing = _nodes(model, grid, omega, math.exp(centre), wanted)
        found.append(
            Band(
                anchors.reshape(-1, len(axes)),
                np.array([axis.half_width for axis in axes]),
                df,
                np.maximum(spacing, grid.step[DF]),
                spacing < grid.step[DF],
            )
        )
    return found


def unit_signals(model: SignalModel, points: Floats) -> Array:
    """The vectors of points (..., 4), of unit norm, in single precision."""
    signals = model.signals(points.reshape(-1, 4), np.float32)
    parts = np.ascontiguousarray(signals, np.complex64).view(np.float32)
    parts *= (np.vecdot(parts, parts)[:, None] + np.float32(1e-30)) ** -0.5
    return parts.view(np.complex64).reshape(*points.shape[:-1], -1)


def _nodes(
    model: SignalModel, grid: Grid, omega: float, t2: float, wanted: tuning.Density
) -> tuple[Floats, Floats]:
    """A band's df values, and the spacing that its signals ask for at each."""
    low, high = grid.low[DF], grid.high[DF]
    widest = omega / wanted.nodes_per_lobe
    finest = min(max(tuning.RIPPLE_HZ_MS / t2, (high - low) / 20_000), widest)
    df = np.linspace(low, high, math.ceil(min(12 * (high - low) / omega, 600)) + 4)
    t1 = np.clip(8 * t2, grid.low[T1], grid.high[T1])
    around = df[:, None] + finest * np.array([-1, 0, 1])
    points = np.stack(np.broadcast_arrays(t1, t2, around, np.mean(model.b1_span)), axis=-1)
    before, here, after = unit_signals(model, points).transpose(1, 0, 2)
    before, after = (
        side * np.exp(1j * np.angle(np.vecdot(side, here)))[:, None] for side in (before, after)
    )
    strayed = np.pad(np.linalg.norm(before - 2 * here + after, axis=1) / 8, 1, "edge")
    strayed = np.nan_to_num(np.max([strayed[:-2], strayed[1:-1], strayed[2:]], axis=0))
    spacing = np.clip(finest * np.sqrt(wanted.bend / (strayed + 1e-12)), finest, widest)

    count = np.cumsum(np.append(0, np.diff(df) * (1 / spacing[1:] + 1 / spacing[:-1]) / 2))
    places = np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, df)
    nodes = grid.points(np.unique(grid.nearest(places[:, None])[:, DF])[:, None])[:, DF]
    return nodes, np.interp(nodes, df, spacing)
