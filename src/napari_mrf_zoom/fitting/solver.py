"""What all the voxels of a fit share, and the way from a batch of them to their values."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable

import numpy as np

from ..maps import Status, unfitted_arrays
from ..physics import model_of
from ..physics.axes import DF, NAMES
from ..physics.deviations import deviations
from ..physics.occasion import Occasion
from ..physics.space import Array, Space
from ..search import Grid, PaperZoom, Range
from ..search.objective import Objective, Search, Stopped
from . import blocks
from .set_up import Options, SetUp, is_kept, set_up


@dataclasses.dataclass(frozen=True)
class Problem:
    """Checked options. It can be pickled, and sets up its model and search on first use.

    ``b1_span`` and ``df_span`` hold the voxels' B1 and any known df, and ``voxels`` counts them.
    """

    space: Space
    grid: Grid
    omega: float
    method: str | PaperZoom
    b1_span: tuple[float, float] = (1.0, 1.0)
    df_span: tuple[float, float] | None = None
    voxels: int | None = None

    @functools.cached_property
    def df_symmetry(self) -> tuple[float | None, bool]:
        return model_of(self.space.schedule).df_symmetry(self.space)

    @functools.cached_property
    def searched(self) -> Grid:
        """The grid without the df values that exactly repeat others nearer to zero."""
        period, even = self.df_symmetry
        (t1, t2, df, *b1), low, high = self.grid.ranges, self.grid.low[DF], self.grid.high[DF]
        if period is not None and high - low > period:
            low = np.clip(-period / 2, low, high - period)
            high = low + period
        mirrored = -2 * df.min / df.step
        if even and low < 0 < high and abs(mirrored - round(mirrored)) < 1e-6:
            low, high = (0, high) if high >= -low - 1e-9 else (low, 0)
        first = math.ceil((low - df.min) / df.step - 1e-6)
        last = max(first, math.floor((high - df.min) / df.step + 1e-6))
        ends = self.grid.points([[first], [last]])[:, DF]
        return Grid(t1, t2, Range(ends[0], ends[1], df.step), *b1)

    def _options(self, grid: Grid) -> Options:
        known = self.b1_span, self.df_span, self.voxels
        return Options(self.space, grid, self.omega, self.method, *known)

    def set_up(self, grid: Grid | None = None, stop: threading.Event | None = None) -> SetUp:
        """The model and the search. Building them raises ``Stopped`` once ``stop`` is set."""
        occasion = Occasion(report=lambda done, total: _check(stop))
        return set_up(self._options(grid or self.searched), occasion)

    def prepare(
        self, progress: Callable[[int, int], object] | None = None, threads: int | None = None
    ) -> None:
        """Set up now, on threads, unless that has been done.

        ``progress(done, total)`` is called on this thread, many times a second, with the signals
        simulated for a table. Both are zero while there is none. An exception in it cancels.
        """
        options, count, signals = self._options(self.searched), blocks.thread_count(threads), (0, 0)
        if is_kept(options):
            return

        def work(options: Options, stop: threading.Event) -> None:
            def report(done: int, total: int) -> None:
                nonlocal signals
                signals = done, total
                _check(stop)

            set_up(options, Occasion(threads=count, report=report))

        def tick() -> None:
            if progress is not None:
                progress(*signals)

        blocks.work_through([options], work, lambda options, nothing: None, tick, 1)

    def solve(
        self,
        stored: Array,
        b1: Array | None = None,
        df: Array | None = None,
        runs: Array | None = None,
        stop: threading.Event | None = None,
        df_window: Array | None = None,
    ) -> dict[str, Array]:
        """The arrays of Maps for voxels (n, samples). ``Objective`` explains the rest."""
        grid = self.searched if df_window is None else self.grid  # a window may hold any alias
        model, search = self.set_up(grid, stop)
        voxels, values = model.load(stored), unfitted_arrays((len(stored),))
        good: Array | slice = slice(None)
        if not (voxels.unit > 0).all():
            unfit = np.where(np.isnan(voxels.unit), Status.NOT_FINITE, Status.NO_SIGNAL)
            values["status"][:], good = unfit, np.flatnonzero(voxels.unit > 0)
            voxels = voxels[good]
        if len(voxels):
            b1, df, runs, df_window = (
                None if array is None else array[good] for array in (b1, df, runs, df_window)
            )
            objective = Objective(model, voxels, b1, df, runs, stop, df_window)
            for name, array in self._estimate(objective, search, grid):
                values[name][good] = array
            if b1 is not None:
                values["b1"][good] = b1
            if df is not None:
                values["df"][good] = df
        return values

    def _estimate(
        self, objective: Objective, search: Search, grid: Grid
    ) -> list[tuple[str, Array]]:
        found, rows, model = search(objective), np.arange(len(objective)), objective.model
        points = objective.complete(rows, grid.points(found.indices))
        match = found.match or model.match(objective.voxels, rows, points, axes=grid.axes)

        free, at_edge, half = self.grid.last > 0, np.zeros(len(points), bool), self.grid.step / 2
        for a in np.flatnonzero(free):
            at_edge |= points[:, a] < self.grid.low[a] + half[a]
            at_edge |= points[:, a] > self.grid.high[a] - half[a]
        ambiguous = free[DF] and (found.ambiguous | self._has_alias(points[:, DF]))
        sd = deviations(model, objective.voxels, points, match, free)
        sd[at_edge] = np.nan
        score = np.clip(match.score, 0, 1)
        return [
            *((NAMES[a], points[:, a]) for a in grid.axes if a != DF or model.encodes_df),
            *((f"{NAMES[a]}_sd", sd[:, a]) for a in grid.axes),
            ("m0", model.m0(objective.voxels, points, match.scale)),
            ("cc", np.sqrt(score)),
            ("error", np.sqrt(1 - score)),
            ("status", at_edge * Status.AT_EDGE.value + ambiguous * Status.DF_AMBIGUOUS.value),
            ("evaluations", np.minimum(objective.evaluations, 2**31 - 1)),
        ]

    def _has_alias(self, df: Array) -> Array:
        """Whether the range holds another df that fits exactly as well."""
        period, even = self.df_symmetry
        twins = np.stack([df, -df] if even else [df])
        if period is not None:
            twins = np.concatenate([twins + k * period for k in (-1, 0, 1)])
            twins = np.concatenate(
                [twins, self.grid.low[DF] + (twins - self.grid.low[DF]) % period]
            )
        within = (twins >= self.grid.low[DF] - 1e-6) & (twins <= self.grid.high[DF] + 1e-6)
        return (within & (np.abs(twins - df) > 1e-6)).any(axis=0)


def _check(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped
