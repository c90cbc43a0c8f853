"""What every search maximises, and what it returns."""

import threading
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..matching.model import SignalModel
from ..matching.score import Match
from ..matching.voxels import Voxels
from ..physics.axes import ALL_AXES, B1, DF, NO_AXES
from ..simd.types import Array
from .grid import Grid


class Stopped(Exception):
    """The fit was cancelled."""


def check_stop(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped


class Objective:
    """The score, CC², of a block of voxels as a function of (T1, T2, df), or of B1 too.

    It adds what is known of each voxel, and counts the signals simulated for it. ``known_df``, if
    there is one, takes the place of the points' df. ``runs`` never falls, and is equal for voxels
    that follow one another in a row of the image. ``df_window``, (n, 2), holds the lowest and
    highest df that a search may return for each voxel. ``df_hints``, (n, any), holds values of df
    near which the default search looks first, or NaN. ``start``, (n, 4), holds points from which it
    only climbs, in place of searching the whole grid.
    """

    def __init__(
        self,
        model: SignalModel,
        voxels: Voxels,
        b1: Array | None = None,
        known_df: Array | None = None,
        runs: Array | None = None,
        df_window: Array | None = None,
        df_hints: Array | None = None,
        start: Array | None = None,
        *,
        stop: threading.Event | None = None,
    ) -> None:
        self.model, self.voxels, self.known_df = model, voxels, known_df
        self.b1 = np.ones(len(voxels)) if b1 is None else b1
        self.runs = np.arange(len(voxels)) if runs is None else runs
        self.shares_signals = known_df is None and model.b1_span[0] == model.b1_span[1]
        self.evaluations = np.zeros(len(voxels), np.int64)
        self.df_window, self.df_hints, self.start, self._stop = df_window, df_hints, start, stop

    def __len__(self) -> int:
        return len(self.voxels)

    def part(self, rows: Array, model: SignalModel, voxels: Voxels) -> "Objective":
        """The objective of some rows, as these ``voxels`` of a ``model``. It counts from zero."""
        df, start = (None if a is None else a[rows] for a in (self.known_df, self.start))
        return Objective(model, voxels, self.b1[rows], df, start=start, stop=self._stop)

    def alike(self) -> list[Array]:
        """The rows, in groups that have the same signal at every point."""
        known = self.complete(np.arange(len(self)), np.zeros(B1))
        _, group = np.unique(known, axis=0, return_inverse=True)
        return [np.flatnonzero(group == k) for k in range(group.max() + 1)]

    def bounds(self, grid: Grid, rows: Array) -> tuple[Array, Array]:
        """The first and last grid indices that the voxels in ``rows`` may take."""
        last = np.tile(grid.last, (len(rows), 1))
        first = np.zeros_like(last)
        if self.df_window is not None:
            low, high = ((self.df_window[rows] - grid.low[DF]) / grid.step[DF]).T
            first[:, DF] = np.clip(np.ceil(low - 1e-6), 0, grid.last[DF])
            last[:, DF] = np.clip(np.floor(high + 1e-6), first[:, DF], grid.last[DF])
        return first, last

    def window(self, grid: Grid) -> Array:
        """Each voxel's lowest and highest df on the grid, (n, 2)."""
        if self.df_window is None:
            return np.tile([grid.points(0)[DF], grid.high[DF]], (len(self), 1))
        bounds = self.bounds(grid, np.arange(len(self)))
        return np.column_stack([grid.points(bound)[:, DF] for bound in bounds])

    def noise(self, scores: Array) -> Array:
        """The SD of white noise along any one direction, if a unit signal has these scores."""
        return np.sqrt(np.abs(1 - scores) / (2 * self.model.space.samples * np.abs(scores) + 1e-30))

    def complete(self, rows: Array, points: Array) -> Array:
        """The model's points, (T1, T2, df, B1), for the voxels in ``rows``."""
        full = np.empty((len(rows), 4))
        full[:, B1] = self.b1[rows]
        full[:, : points.shape[-1]] = points
        if self.known_df is not None:
            full[:, DF] = self.known_df[rows]
        return full

    def scores(self, rows: Array, points: Array, dtype: DTypeLike = float) -> Array:
        return self.rate(rows, points, dtype).score

    def rate(self, rows: Array, points: Array, dtype: DTypeLike = float) -> Match:
        """A match without derivatives."""
        return self._match(rows, points, dtype, NO_AXES)

    def match(self, rows: Array, points: Array, dtype: DTypeLike = float) -> Match:
        return self._match(rows, points, dtype, ALL_AXES[: points.shape[-1]])

    def uncounted_match(self, points: Array) -> Match:
        """The match of each voxel at its point, which is no part of a search's work."""
        match = self.match(np.arange(len(self)), points)
        self.evaluations -= 1
        return match

    def _match(self, rows: Array, points: Array, dtype: DTypeLike, axes: tuple[int, ...]) -> Match:
        most = self.model.at_once
        if len(rows) <= most:
            return self.model.match(self.voxels, rows, self._counted(rows, points), dtype, axes)
        parts = (slice(start, start + most) for start in range(0, len(rows), most))
        matches = [self._match(rows[part], points[part], dtype, axes) for part in parts]
        return Match(*map(np.concatenate, zip(*matches, strict=True)))

    def check_stop(self) -> None:
        check_stop(self._stop)

    def _counted(self, rows: Array, points: Array) -> Array:
        self.check_stop()
        self.evaluations += np.bincount(rows, minlength=len(self))
        return self.complete(rows, points)


@dataclass
class Found:
    """Each voxel's grid indices, (n, axes).

    A search may add the ``Match`` there, and whether a df far away fits as well.
    """

    indices: Array
    match: Match | None = None
    ambiguous: Array | bool = False


class Search(Protocol):
    """A way to find the best grid point. It is set up once, and then shared by threads."""

    def __call__(self, objective: Objective) -> Found: ...
