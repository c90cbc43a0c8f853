"""What all the voxels of a fit share, and the way from a batch of them to their values."""

import dataclasses
import functools
import math
import threading
from typing import Any

import numpy as np

from ..maps import Status, unfitted_arrays
from ..physics.deviations import deviations
from ..physics.model import SignalModel
from ..physics.simulation import MODELS
from ..physics.space import Array, Space
from ..search import Grid, PaperZoom, Range
from ..search.exhaustive import Exhaustive
from ..search.objective import Objective, Search
from ..search.paper import Paper
from ..search.zoom import Zoom

_KEPT = 2  # set-ups, so that a second fit of a scan starts at once
_set_ups: dict[Any, tuple[SignalModel, Search]] = {}
_set_up_lock = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Problem:
    """Checked options. It can be pickled, and sets up its model and search on first use."""

    space: Space
    grid: Grid
    omega: float
    method: str | PaperZoom
    b1_span: tuple[float, float] = (1.0, 1.0)

    @functools.cached_property
    def df_symmetry(self) -> tuple[float | None, bool]:
        return MODELS[self.space.schedule.sequence].df_symmetry(self.space)

    @functools.cached_property
    def searched(self) -> Grid:
        """The grid without the df values that exactly repeat others nearer to zero."""
        period, even = self.df_symmetry
        (t1, t2, df), low, high = self.grid.ranges, self.grid.low[2], self.grid.high[2]
        if period is not None and high - low > period:
            low = np.clip(-period / 2, low, high - period)
            high = low + period
        mirrored = -2 * df.min / df.step
        if even and low < 0 < high and abs(mirrored - round(mirrored)) < 1e-6:
            low, high = (0, high) if high >= -low - 1e-9 else (low, 0)
        first = math.ceil((low - df.min) / df.step - 1e-6)
        last = max(first, math.floor((high - df.min) / df.step + 1e-6))
        ends = self.grid.points([[0, 0, first], [0, 0, last]])[:, 2]
        return Grid(t1, t2, Range(ends[0], ends[1], df.step))

    def set_up(self) -> tuple[SignalModel, Search]:
        if self.space.rough:
            return self._build()
        key = self.space.key(), self.grid.ranges, self.omega, self.method, self.b1_span
        with _set_up_lock:
            _set_ups[key] = found = _set_ups.pop(key, None) or self._build()
            while len(_set_ups) > _KEPT:
                del _set_ups[next(iter(_set_ups))]
        return found

    def _build(self) -> tuple[SignalModel, Search]:
        grid, (b1_low, b1_high) = self.searched, self.b1_span
        low, high = np.append(grid.low, b1_low), np.append(grid.high, b1_high)
        model = MODELS[self.space.schedule.sequence].build(self.space, low, high)
        if isinstance(self.method, PaperZoom):
            return model, Paper(model, grid, self.omega, self.method)
        if self.method == "exhaustive":
            return model, Exhaustive(grid)
        return model, Zoom(model, grid, self.omega, thorough=self.method != "quick")

    def solve(
        self,
        stored: Array,
        b1: Array | None = None,
        df: Array | None = None,
        runs: Array | None = None,
        stop: threading.Event | None = None,
    ) -> dict[str, Array]:
        """The arrays of Maps for voxels (n, samples). ``Objective`` explains the rest."""
        model, search = self.set_up()
        voxels, values = model.load(stored), unfitted_arrays((len(stored),))
        values["status"][:] = np.where(np.isnan(voxels.unit), Status.NOT_FINITE, Status.NO_SIGNAL)
        good = np.flatnonzero(voxels.unit > 0)
        if len(good):
            b1, df, runs = (None if array is None else array[good] for array in (b1, df, runs))
            voxels = voxels if len(good) == len(voxels) else voxels[good]
            objective = Objective(model, voxels, b1, df, runs, stop)
            for name, array in self._estimate(objective, search):
                values[name][good] = array
        return values

    def _estimate(self, objective: Objective, search: Search) -> list[tuple[str, Array]]:
        found, rows, model = search(objective), np.arange(len(objective)), objective.model
        points = objective.complete(rows, self.searched.points(found.indices))
        match = found.match or model.match(objective.voxels, rows, points)

        free, indices = self.grid.last > 0, self.grid.nearest(points[:, :3])
        at_edge = (free & ((indices == 0) | (indices == self.grid.last))).any(axis=1)
        ambiguous = free[2] & (found.ambiguous | self._has_alias(points[:, 2]))
        sd = deviations(model, objective.voxels, points, match, free)
        sd[at_edge] = np.nan
        score = np.clip(match.score, 0, 1)
        return [
            *zip(("t1", "t2", "df") if model.encodes_df else ("t1", "t2"), points.T, strict=False),
            *zip(("t1_sd", "t2_sd", "df_sd"), sd.T, strict=True),
            ("m0", model.m0(objective.voxels, points, match.scale)),
            ("cc", np.sqrt(score)),
            ("error", np.sqrt(1 - score)),
            ("status", at_edge * Status.AT_EDGE + ambiguous * Status.DF_AMBIGUOUS),
            ("evaluations", np.minimum(objective.evaluations, 2**31 - 1)),
        ]

    def _has_alias(self, df: Array) -> Array:
        """Whether the range holds another df that fits exactly as well."""
        period, even = self.df_symmetry
        twins = np.stack([df, -df] if even else [df])
        if period is not None:
            twins = np.concatenate([twins + k * period for k in (-1, 0, 1)])
            twins = np.concatenate([twins, self.grid.low[2] + (twins - self.grid.low[2]) % period])
        within = (twins >= self.grid.low[2] - 1e-6) & (twins <= self.grid.high[2] + 1e-6)
        return (within & (np.abs(twins - df) > 1e-6)).any(axis=0)
