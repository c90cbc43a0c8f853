"""``fit``: from a stack and its schedule to maps."""

import dataclasses
import functools
import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._version import __version__
from ..io.staging import for_fitting
from ..maps import Maps, Status, unfitted_arrays
from ..physics import Schedule
from ..physics.axes import B1
from ..physics.simulation import MODELS
from ..physics.space import Array, Space
from ..search import Grid, PaperZoom, Range
from ..search.paper import check_dictionary
from ..search.quadratic import promising_neighbours
from ..simd.jit import is_cached
from . import arrays, blocks, cluster, settings
from .solver import Problem

DEFAULT_T1, DEFAULT_T2 = Range(100, 5500, 1), Range(10, 2500, 0.1)
DEFAULT_DF = Range(-300, 300, 0.01)

Progress = Callable[[int, int], object]


class FitNotice(UserWarning):
    """Something that a fit assumed or noticed. ``Maps.notes`` keeps it too."""


def fit(
    data: Any,
    schedule: Schedule,
    *,
    t1: Range = DEFAULT_T1,
    t2: Range = DEFAULT_T2,
    df: Range | ArrayLike = DEFAULT_DF,
    omega: float | None = None,
    smoothing: int = 0,
    mask: ArrayLike | None = None,
    b1: Range | ArrayLike | None = None,
    basis: ArrayLike | None = None,
    method: str | PaperZoom = "zoom",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Maps:
    """For each voxel, find the grid point whose simulated signal correlates best with it.

    Parameters
    ----------
    data
        Any array-like (frames, ...) with one to three spatial axes, read block by block. Real data
        without negative values is matched against the model's magnitude.
    schedule
        The pulses that the scan played.
    t1, t2, df
        The grid, in ms, ms and Hz. ``df`` may instead be known: a map, or one number.
    omega
        The spacing of the lobes of CC against df, in Hz. None derives it from the schedule.
    smoothing
        Points of a temporal Gaussian on data and model alike: 0, 3, 5...
    mask
        Voxels where it is zero or NaN are left out. None fits all.
    b1
        A factor on every flip: a map or one number, near 1 or in percent. A ``Range`` of
        factors searches it.
    basis
        (frames, rank), where ``data`` holds coefficients and frames = basis @ coefficients.
    method
        ``"zoom"``, ``"exhaustive"``, ``"paper"`` or a ``PaperZoom``.
    threads
        None uses every core. The maps do not depend on it.
    progress
        Called as ``progress(done, total)``, in voxels, on the calling thread and many times a
        second. An exception raised in it cancels the fit.

    Examples
    --------
    >>> from napari_mrf_zoom import simulate
    >>> rng = np.random.default_rng(0)
    >>> schedule = Schedule(flip_deg=rng.uniform(5, 60, 300), tr_ms=rng.uniform(10, 14, 300))
    >>> fit(simulate(schedule, t1=[800, 1400], t2=70, df=12.5), schedule).t1
    array([ 800., 1400.])
    """
    job = Job(
        data, schedule, t1=t1, t2=t2, df=df, omega=omega, smoothing=smoothing,
        mask=mask, b1=b1, basis=basis, method=method,
    )  # fmt: skip
    maps = job.run(threads, progress)
    for note in maps.notes:
        warnings.warn(note, FitNotice, stacklevel=2)
    return maps


def kernels_are_cached() -> bool:
    """False before the first fit of an installation, which has to compile."""
    return is_cached(promising_neighbours)


class Job:
    """A fit whose options, those of ``fit``, are checked, and whose ``maps`` fill as it runs."""

    def __init__(
        self,
        data: Any,
        schedule: Schedule,
        *,
        t1: Range = DEFAULT_T1,
        t2: Range = DEFAULT_T2,
        df: Range | ArrayLike = DEFAULT_DF,
        omega: float | None = None,
        smoothing: int = 0,
        mask: ArrayLike | None = None,
        b1: Range | ArrayLike | None = None,
        basis: ArrayLike | None = None,
        method: str | PaperZoom = "zoom",
    ) -> None:
        if not isinstance(schedule, Schedule):
            raise ValueError(f"schedule is a {type(schedule).__name__}. Give a Schedule.")
        self.data = for_fitting(arrays.stack(data))
        notes = MODELS[schedule.sequence].caveats(schedule) + settings.short_times(schedule)
        samples, *spatial = self.data.shape
        shape = tuple(spatial)
        if basis is None:
            arrays.frames(tuple(self.data.shape), schedule)
        else:
            basis = arrays.basis(basis, samples, schedule, notes)
        inside = arrays.mask(mask, shape, notes)
        b1_range = settings.b1_range(b1, method) if isinstance(b1, Range) else None
        self.b1 = None if b1 is None or isinstance(b1, Range) else arrays.b1(b1, inside, notes)
        self.df, df_range = _df(df, schedule, shape, notes)
        grid = Grid(
            settings.relaxation("T1", t1), settings.relaxation("T2", t2), df_range, b1_range
        )
        omega, smoothing = settings.omega(omega, schedule), settings.smoothing(smoothing, schedule)
        method = settings.method(method, grid)

        self.maps = Maps(**unfitted_arrays(shape), schedule=schedule)
        self.wanted = self._mark_unusable(inside)
        space = Space(schedule, smoothing, basis, self._values(basis, notes))
        factors = self.b1[self.wanted] if self.b1 is not None and self.wanted.any() else np.ones(1)
        factors = factors if b1_range is None else np.array([grid.low[B1], grid.high[B1]])
        span = float(factors.min()), float(factors.max())
        self.problem = Problem(space, grid, omega, method, span)
        if isinstance(method, PaperZoom):
            shared = self.df is None and span[0] == span[1]
            check_dictionary(method, self.problem.searched, space, span[0] if shared else None)
        self.maps.notes = self._notes = (*notes, *_limits(self.problem))
        self.maps.settings = {
            "t1": _setting(t1),
            "t2": _setting(t2),
            "df": None if schedule.sequence == "fisp" else _setting(df, self.df),
            "omega": omega,
            "smoothing": smoothing,
            **(method._settings() if isinstance(method, PaperZoom) else {"method": method}),
            "mask": mask is not None,
            "b1": _setting(b1, self.b1),
            "basis": None if basis is None else samples,
            "magnitude": space.magnitude,
            "version": __version__,
        }

    def _mark_unusable(self, inside: Array) -> Array:
        """Give a status to the voxels that cannot be fitted, and return the others."""
        status = np.zeros(inside.shape, np.uint16)
        for known, flag in (self.b1, Status.BAD_B1), (self.df, Status.BAD_DF):
            if known is not None:
                status[~(np.abs(known) <= settings.MAX_DF)] |= np.uint16(flag)
        status[~inside] = Status.MASKED
        np.copyto(self.maps.status, status, where=status != 0)
        return status == 0

    def _values(self, basis: Array | None, notes: list[str]) -> str:
        if basis is not None:
            return "complex" if self.data.dtype.kind == "c" else "real"
        middle = tuple(slice(n // 2, n // 2 + 1) for n in self.wanted.shape)
        if self.data.dtype.kind == "c" and (np.abs(blocks.read(self.data, middle).imag) > 0).any():
            return "complex"
        return arrays.values(blocks.bright_voxels(self.data, self.wanted, 16)[0], notes)

    def run(
        self,
        threads: int | None = None,
        progress: Progress | None = None,
        first: tuple[int, int] | None = None,
    ) -> Maps:
        """Fit, beginning with the slice ``first``: (a spatial axis, an index along it)."""
        threads = blocks.thread_count(threads)
        done, total = 0, int(self.wanted.sum())

        def work(region: blocks.Region, stop: threading.Event) -> dict[str, Array]:
            b1, df = (None if array is None else array[region] for array in (self.b1, self.df))
            block = blocks.read(self.data, region)
            return solve_block(self.problem, block, self.wanted[region], b1, df, stop)

        def keep(region: blocks.Region, values: dict[str, Array]) -> None:
            nonlocal done
            for name, array in values.items():
                getattr(self.maps, name)[region][self.wanted[region]] = array
            done += len(values["status"])

        def tick() -> None:
            if progress is not None:
                progress(done, total)

        if cluster.is_dask(self.data):
            solve, known = functools.partial(solve_block, self.problem), (self.b1, self.df)
            cluster.work_through(self.data, solve, (self.wanted, *known), keep, tick, threads)
        else:
            regions = blocks.regions(self.data, self.wanted, first=first)
            blocks.work_through(regions, work, keep, tick, threads)
        self.maps.notes = (*self._notes, *_findings(self.maps))
        return self.maps


def solve_block(
    problem: Problem,
    block: Array,
    wanted: Array,
    b1: Array | None = None,
    df: Array | None = None,
    stop: threading.Event | None = None,
) -> dict[str, Array]:
    """The values of the wanted voxels of a block (frames, voxels). The rest have its shape."""
    columns = np.flatnonzero(wanted)
    runs = np.cumsum((np.diff(columns, prepend=-2) > 1) | (columns % wanted.shape[-1] == 0))
    known = [None if array is None else array[wanted] for array in (b1, df)] + [runs]
    size, solved = math.ceil(len(columns) / math.ceil(len(columns) / blocks.BATCH)), []
    for part in (slice(start, start + size) for start in range(0, len(columns), size)):
        stored = block[:, part] if wanted.all() else block.take(columns[part], axis=1)
        b1, df, run = (None if array is None else array[part] for array in known)
        solved.append(problem.solve(stored.T, b1, df, run, stop))
    return {name: np.concatenate([values[name] for values in solved]) for name in solved[0]}


def _df(
    df: Any, schedule: Schedule, shape: tuple[int, ...], notes: list[str]
) -> tuple[Array | None, Range]:
    """The known df of each voxel, if any, and the range to search."""
    if schedule.sequence == "fisp":
        if not isinstance(df, Range):
            notes.append("FISP does not encode df, so the known df was not used.")
        return None, Range(0, 0, 1)
    if isinstance(df, Range):
        return None, settings.off_resonance(df)
    if isinstance(df, tuple) or df is None:
        raise ValueError(f"df is {df!r}. Give Range(min, max, step), or an array of known df.")
    return arrays.df_map(df, shape), Range(0, 0, 1)


def _setting(given: Any, known: Array | None = None) -> Any:
    if isinstance(given, Range):
        return list(dataclasses.astuple(given))
    return None if known is None else "map" if np.ndim(given) else float(known.flat[0])


def _limits(problem: Problem) -> list[str]:
    """What these options cannot determine."""
    notes, space, grid = [], problem.space, problem.grid
    period, _ = problem.df_symmetry
    if period is not None and grid.high[2] - grid.low[2] >= period:
        notes.append(
            f"With this schedule df repeats exactly every {period:.6g} Hz. The value nearest "
            "zero was returned, and flagged as ambiguous where the range holds another."
        )
    if isinstance(problem.method, PaperZoom) and grid.last[2]:
        notes.append(
            "The published recipe often settles on a wrong lobe of df, and so on a wrong T1 and "
            "T2, unless ω is about 1 Hz. Check the error map, or use the method 'zoom'."
        )
    if (space.samples - 1) * (1 if space.real else 2) <= np.count_nonzero(grid.last):
        notes.append(
            f"{space.samples} values in a voxel are too few: many grid points fit them exactly. "
            "Give more frames or coefficients, or fix a parameter."
        )
    return notes


def _findings(maps: Maps) -> list[str]:
    fitted = np.count_nonzero(np.isfinite(maps.cc))
    at_edge = np.count_nonzero(maps.status & Status.AT_EDGE)
    if at_edge <= max(fitted / 4, 10):
        return []
    return [
        f"{at_edge} of {fitted} fitted voxels ended at the edge of a range, where the value is a "
        "bound and not an estimate. Widen the ranges, mask the background, or check the schedule."
    ]
