"""The way from a block of voxels to their values."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..maps import Maps, Status, unfitted_arrays
from ..matching.choice import model_for
from ..matching.model import SignalModel
from ..matching.parameters import PARAMETERS
from ..matching.table.model import TableModel
from ..matching.table.samples import Workers
from ..physics import model_of
from ..physics.axes import B1, DF
from ..search import PaperZoom
from ..search.exhaustive import Exhaustive
from ..search.objective import Objective, Search, check_stop
from ..search.paper import Paper
from ..search.tabled import Finished, TableSearch
from ..search.zoom import Zoom
from ..simd.compiling import compile_kernels
from ..simd.types import Array, Floats, Indices
from ..statistics.deviations import deviations
from ..statistics.residuals import Residuals
from . import blocks
from .features import features
from .settings import FitSettings
from .taking import Order

Progress = Callable[[int, int], object]
#: The arrays of Maps, by name, for some voxels.
Values = dict[str, Array]


@functools.lru_cache(maxsize=2)
def matcher_for(settings: FitSettings) -> "Matcher":
    """A matcher that equal settings share, so that a second fit of a scan starts at once."""
    return Matcher(settings)


class Matcher:
    """Fits blocks of voxels. It sets itself up on first use, and threads may share it.

    Examples
    --------
    >>> settings, images, _ = begin(data, schedule)  # doctest: +SKIP
    >>> matcher = Matcher(settings)  # doctest: +SKIP
    >>> values = matcher.match(data[:, images.wanted].T)  # doctest: +SKIP
    >>> values = matcher.match(better_data[:, images.wanted].T, start=values)  # doctest: +SKIP
    """

    def __init__(self, settings: FitSettings) -> None:
        self.settings, self._lock = settings, threading.Lock()
        self._ready: tuple[SignalModel, Search] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return matcher_for, (self.settings,)  # Each worker of a cluster sets up its own, once.

    @property
    def model(self) -> SignalModel:
        return self._set_up(Workers())[0]

    @property
    def order(self) -> Order:
        """The layout in memory in which ``match`` reads voxels fastest."""
        return "C" if model_of(self.settings.schedule).encodes_df else "F"

    @property
    def is_per_voxel(self) -> bool:
        """Whether not even the rounding of a voxel's values depends on the others in its batch."""
        settings = self.settings
        return {"bssfp", "zoom", "df"} <= features(settings) and settings.basis is None

    @property
    def fewest(self) -> int:
        """The voxels under which a batch is not worth splitting. A table's are the cheapest."""
        settings = self.settings
        if "table" not in features(settings) or B1 in settings.grid.axes:
            return blocks.FEWEST
        return blocks.FEWEST * (2 if settings.basis is None else 12)

    def prepare(self, progress: Progress | None = None, threads: int | None = None) -> None:
        """Compile and set up now, on all ``threads``, unless that has been done.

        ``progress(done, total)`` is called on this thread, many times a second, with the signals
        simulated for a table. Both are zero while there is none. An exception in it cancels.
        """
        if self._ready is not None:
            return
        count, signals = blocks.thread_count(threads), (0, 0)

        def work(stop: threading.Event) -> None:
            def report(done: int, total: int) -> None:
                nonlocal signals
                signals = done, total
                check_stop(stop)

            compile_kernels([features(self.settings)], count, lambda *_: check_stop(stop))
            self._set_up(Workers(count, report))

        def tick() -> None:
            if progress is not None:
                progress(*signals)

        blocks.in_background(work, tick)

    def _set_up(self, workers: Workers) -> tuple[SignalModel, Search]:
        with self._lock:
            self._ready = self._ready or _model_and_search(self.settings, workers)
        return self._ready

    def match(
        self,
        stored: Array,
        b1: Floats | None = None,
        df: Floats | None = None,
        *,
        start: Values | None = None,
        df_window: Floats | None = None,
        df_hints: Floats | None = None,
        runs: Array | None = None,
        stop: threading.Event | None = None,
    ) -> Values:
        """The values of voxels (n, samples), given each one's ``b1`` and ``df`` if they are known.

        ``start`` holds the values of an earlier match of these voxels. The method "zoom" then only
        climbs to the nearest peak, which is faster and leaves each voxel on its lobe of df.
        ``Objective`` explains the rest.
        """
        model, search = self._set_up(Workers(report=lambda *_: check_stop(stop)))
        voxels, values = model.load(stored), unfitted_arrays((len(stored),))
        usable = voxels.unit > 0
        values["status"][:] = np.where(np.isnan(voxels.unit), Status.NOT_FINITE, Status.NO_SIGNAL)
        for known_map in b1, df:
            if known_map is not None:
                values["status"][usable & ~np.isfinite(known_map)] = Status.NOT_FINITE
                usable &= np.isfinite(known_map)
        warm = np.zeros(len(stored), bool) if start is None else start["cc"] > 0
        earlier = None if start is None else points_of(start)
        for chosen, points in (usable & ~warm, None), (usable & warm, earlier):
            if chosen.any():
                rows: Any = slice(None) if chosen.all() else np.flatnonzero(chosen)
                known: Any = [
                    a if a is None else a[rows] for a in (b1, df, runs, df_window, df_hints, points)
                ]
                objective = Objective(model, voxels[rows], *known, stop=stop)
                for name, array in self._estimate(objective, search).items():
                    values[name][rows] = array
        for name, known_map in ("b1", b1), ("df", df):
            if known_map is not None:
                values[name][usable] = known_map[usable]
        return values

    def signals(self, values: Values) -> Array:
        """The fitted frames of voxels, (n, frames), as a scan stores them. Zero if not fitted."""
        fitted, space = values["cc"] > 0, self.settings.space
        signals = np.zeros((len(fitted), space.frames), np.complex64)
        simulated = space.sequence().signals(points_of(values)[fitted], np.float32)
        signals[fitted] = space.as_stored(simulated) * values["m0"][fitted, None]
        return signals

    def residuals(self, stored: Array, values: Values) -> Residuals:
        """What a ``match`` of some frames left over, in the voxels that were fitted."""
        fitted = values["cc"] > 0
        data = self.settings.space.load(stored[fitted]).data
        return Residuals.of(self.model, data, points_of(values)[fitted], values["error"][fitted])

    def _estimate(self, objective: Objective, search: Search) -> Values:
        found, rows, model = search(objective), np.arange(len(objective)), objective.model
        grid, indices = self.settings.grid, self.settings.searched.points(found.indices)
        points = objective.complete(rows, indices)
        match = found.match or objective.uncounted_match(indices)

        free, half = grid.last > 0, grid.step / 2
        at_edge = ((indices < grid.low + half) | (indices > grid.high - half))[:, free].any(axis=1)
        ambiguous = free[DF] and (found.ambiguous | self._is_mirrored(points[:, DF]))
        sd = deviations(model, objective.voxels, points, match, free, self.settings.needs_sandwich)
        sd[at_edge] = np.nan
        score = np.clip(match.score, 0, 1)
        searched = [each for each in PARAMETERS.values() if each.axis in grid.axes]
        encoded = [each for each in searched if each.axis != DF or model.sequence.encodes_df]
        return {
            **{each.name: points[:, each.axis] for each in encoded},
            **{each.sd_name: sd[:, each.axis] for each in searched},
            "m0": model.m0(objective.voxels, points, match.scale),
            "cc": np.sqrt(score),
            "error": np.sqrt(1 - score),
            "status": at_edge * Status.AT_EDGE.value + ambiguous * Status.DF_AMBIGUOUS.value,
            "evaluations": np.minimum(objective.evaluations, 2**31 - 1),
        }

    def _is_mirrored(self, df: Array) -> Array | bool:
        """Whether the range holds the opposite df too, and the data cannot tell the two apart."""
        settings, period = self.settings, self.settings.df_period
        if not settings.mirrors_df:
            return False
        low, high = settings.grid.low[DF] - 1e-6, settings.grid.high[DF] + 1e-6
        twin = -df if period is None else low + (-df - low) % period
        apart = twin - df if period is None else (twin - df + period / 2) % period - period / 2
        return (twin >= low) & (twin <= high) & (np.abs(apart) > 1e-6)


def points_of(values: Values) -> Floats:
    """The points, (n, 4), of some values. A parameter that has no map takes its usual value."""
    points = np.column_stack([values[name] for name in PARAMETERS])
    return np.where(np.isnan(points), [each.usual or 0 for each in PARAMETERS.values()], points)


def points_at(maps: Maps, places: Indices) -> Floats:
    """The points of the voxels at some places in the flattened maps."""
    return points_of({name: getattr(maps, name).take(places) for name in PARAMETERS})


def _model_and_search(settings: FitSettings, workers: Workers) -> tuple[SignalModel, Search]:
    grid, method = settings.searched, settings.method
    # The other methods score so many points that a table across B1 or df would be too coarse.
    tabulate = method == "zoom" or not (settings.has_maps or np.ptp(settings.b1_span))
    model = model_for(settings.space, *settings.box, settings.few_voxels, tabulate, workers)
    if isinstance(method, PaperZoom):
        return model, Paper(model, grid, settings.omega, method)
    if method == "exhaustive":
        return model, Exhaustive(grid)
    search: Search
    if isinstance(model, TableModel) and not model.space.magnitude:
        search = TableSearch(model, grid)
    else:
        search = Zoom(model, grid, settings.omega, settings.thorough)
    if isinstance(model, TableModel) and not settings.rough:
        search = Finished(search, model, grid)
    return model, search
