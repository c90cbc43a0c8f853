"""``fit``: from a stack and its schedule to maps."""

import dataclasses
import functools
import threading
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._version import __version__
from ..io.schedules import likely_slips
from ..io.staging import for_fitting
from ..maps import Maps, Status, unfitted_arrays
from ..notes import Caution
from ..physics import Schedule, model_of
from ..physics.axes import B1
from ..physics.space import Space
from ..search import Grid, PaperZoom, Range
from ..search.paper import check_dictionary
from ..search.quadratic import promising_neighbours
from ..simd.jit import is_cached
from ..simd.types import Array, Flags, Floats
from . import arrays, blocks, cluster, findings, pilot, settings
from . import weights as weighing
from .arrays import Data
from .neighbours import Refits
from .sample import tissue_voxels
from .solver import Problem
from .sweep import Known, Values, sweep

DEFAULT_T1, DEFAULT_T2 = Range(100, 5500, 1), Range(10, 2500, 0.1)
DEFAULT_DF = Range(-300, 300, 0.01)

Progress = Callable[[int, int], object]


class FitNotice(UserWarning):
    """Something that a fit assumed or noticed. ``Maps.notes`` keeps it too."""


def fit(
    data: Data | ArrayLike,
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
    weights: ArrayLike | str | None = None,
    neighbours: bool = False,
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
        The grid, in ms, ms and Hz. ``df`` may instead be known: a map, or one number. FISP
        does not encode df, so it takes only a known one.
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
    weights
        One for each frame, on its squared residual; a zero drops the frame. ``"auto"`` takes them
        from the artefacts that a plain fit leaves in a few voxels. Not with a basis.
    neighbours
        Let the surroundings settle which lobe of df a voxel is on, where its own data hardly can.
        No value is smoothed, and voxels that move get ``Status.MOVED``.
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
        data,
        schedule,
        t1=t1,
        t2=t2,
        df=df,
        omega=omega,
        smoothing=smoothing,
        mask=mask,
        b1=b1,
        basis=basis,
        method=method,
        weights=weights,
        neighbours=neighbours,
    )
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
        data: Data | ArrayLike,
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
        weights: ArrayLike | str | None = None,
        neighbours: bool = False,
    ) -> None:
        if not isinstance(schedule, Schedule):
            raise ValueError(f"schedule is a {type(schedule).__name__}. Give a Schedule.")
        self.data: Data = for_fitting(arrays.stack(data))
        model = model_of(schedule)
        notes: list[str] = [*map(Caution, model.caveats(schedule)), *likely_slips(schedule)]
        samples, *spatial = self.data.shape
        shape = tuple(spatial)
        if basis is None:
            arrays.frames(tuple(self.data.shape), schedule)
        else:
            basis = arrays.basis(basis, samples, schedule, notes)
        given_weights = arrays.weights(weights, schedule, basis is not None)
        self._weighs = isinstance(weights, str)
        inside = arrays.mask(mask, shape, notes)
        b1_range = settings.b1_range(b1, method) if isinstance(b1, Range) else None
        self.b1 = None if b1 is None or isinstance(b1, Range) else arrays.b1(b1, inside, notes)
        self.df, df_range = _df(df, schedule, shape)
        if self.df is None:
            notes += findings.of_unknown_df(schedule)
        t1, t2 = settings.relaxation("T1", t1), settings.relaxation("T2", t2)
        grid = Grid(t1, t2, df_range, b1_range)
        omega, smoothing = settings.omega(omega, schedule), settings.smoothing(smoothing, schedule)
        method = settings.method(method, grid)
        self._settles = settings.neighbours(neighbours, method, grid, notes)

        self.maps = Maps(**unfitted_arrays(shape), schedule=schedule, weights=given_weights)
        self.wanted = self._mark_unusable(inside)
        values = self._values(basis is not None, notes)
        self._space = functools.partial(Space, schedule, smoothing, basis, values)
        space = self._space(weights=given_weights)
        b1_span = _span(self.b1, self.wanted, 1)
        if b1_range is not None:
            b1_span = float(grid.low[B1]), float(grid.high[B1])
        df_span = None if self.df is None else _span(self.df, self.wanted, 0)
        self.problem = Problem(space, grid, omega, method, b1_span, df_span, int(self.wanted.sum()))
        if isinstance(method, PaperZoom):
            shared = self.df is None and b1_span[0] == b1_span[1]
            check_dictionary(method, self.problem.searched, space, b1_span[0] if shared else None)
        self.maps.notes = self._notes = (*notes, *findings.of_options(self.problem))
        self.maps.settings = {
            "t1": _setting(t1),
            "t2": _setting(t2),
            "df": _setting(df, self.df) if model.encodes_df or self.df is not None else None,
            "omega": omega,
            "smoothing": smoothing,
            **(method._settings() if isinstance(method, PaperZoom) else {"method": method}),
            "mask": mask is not None,
            "b1": _setting(b1, self.b1),
            "basis": None if basis is None else samples,
            "weights": None if weights is None else "auto" if self._weighs else "given",
            "neighbours": bool(neighbours),
            "magnitude": space.magnitude,
            "version": __version__,
        }

    def _mark_unusable(self, inside: Flags) -> Flags:
        """Give a status to the voxels that cannot be fitted, and return the others."""
        status = np.zeros(inside.shape, np.uint16)
        for known, flag in (self.b1, Status.BAD_B1), (self.df, Status.BAD_DF):
            if known is not None:
                status[~(np.abs(known) <= settings.MAX_DF)] |= np.uint16(flag)
        status[~inside] = Status.MASKED
        np.copyto(self.maps.status, status, where=status != 0)
        return status == 0

    def _values(self, holds_coefficients: bool, notes: list[str]) -> str:
        is_complex = self.data.dtype.kind == "c"
        if holds_coefficients:
            return "complex" if is_complex else "real"
        middle = tuple(slice(n // 2, n // 2 + 1) for n in self.wanted.shape)
        if is_complex and (np.abs(blocks.read(self.data, middle).imag) > 0).any():
            return "complex"
        sample = tissue_voxels(self.data, self.wanted, 16, patches=6, weights=self.maps.weights)
        return arrays.values(sample.stored, notes)

    def run(
        self,
        threads: int | None = None,
        progress: Progress | None = None,
        first: tuple[int, int] | None = None,
    ) -> Maps:
        """Fit, beginning with the slice ``first``: (a spatial axis, an index along it)."""
        threads = blocks.thread_count(threads)
        done, total = 0, int(self.wanted.sum())

        def keep(region: blocks.Region, values: Values) -> None:
            nonlocal done
            for name, array in values.items():
                getattr(self.maps, name)[region][self.wanted[region]] = array
            done += len(values["status"])

        def tick() -> None:
            if progress is not None:
                progress(done, total)

        def prepare() -> None:
            if total and not cluster.is_dask(self.data):  # whose workers set up for themselves
                self.problem.prepare(lambda done, total: tick(), threads)

        prepare()
        if self._weighs:
            self._weigh(tick)
            prepare()
        known = Known(self.wanted, self.b1, self.df)
        sweep(self.problem, self.data, known, keep, tick, threads, first)
        if self._settles:
            self._settle(tick, threads)
        self.maps.notes = (*self._notes, *findings.of_maps(self.maps))
        return self.maps

    def _weigh(self, tick: Callable[[], None]) -> None:
        """Put the weights that a pilot fit calls for into the problem."""
        sample = tissue_voxels(
            self.data,
            self.wanted,
            weighing.VOXELS,
            patches=weighing.PATCHES,
            dimmest=weighing.DIMMEST,
        )

        def work(problem: Problem, stop: threading.Event) -> Floats | None:
            fitted = pilot.fit_pilot(problem, sample, self.b1, self.df, stop)
            return weighing.automatic_weights(fitted, problem.grid.last > 0)

        def keep(problem: Problem, weights: Floats | None) -> None:
            self.maps.weights = None if weights is None else weights.astype(float)

        note = "The frames' artefacts are alike, so all frames were given the same weight."
        if len(sample.places) < weighing.FEWEST_VOXELS:
            note = Caution(
                f"Automatic weights need {weighing.FEWEST_VOXELS} voxels of tissue, so all frames "
                "were given the same weight. Fit more voxels, or give the weights."
            )
        else:
            blocks.work_through([pilot.plain(self.problem)], work, keep, tick, 1)
        if self.maps.weights is None:
            self.maps.weights, self._notes = np.ones(self.data.shape[0]), (*self._notes, note)
        else:
            space = self._space(weights=self.maps.weights)
            self.problem = dataclasses.replace(self.problem, space=space)
        self._weighs = False

    def _settle(self, tick: Callable[[], None], threads: int) -> None:
        """Fit the voxels that are off their neighbours' lobe again, and move those that may."""
        refits = Refits(self.problem, self.maps)
        if refits.astray.any():
            known = Known(refits.astray, self.b1, None, refits.expected)
            sweep(self.problem, self.data, known, refits.keep, tick, threads)
            refits.settle()

    def looks_aliased(self) -> bool:
        """Whether a fit of a few voxels leaves much that is not white noise.

        A wrong schedule may do so too. Coefficients and magnitudes never look aliased.
        """
        space = self.problem.space
        if space.basis is not None or space.real:
            return False
        sample = tissue_voxels(self.data, self.wanted, 16, patches=8, weights=self.maps.weights)
        if not len(sample.places):
            return False
        return pilot.fit_pilot(pilot.plain(self.problem), sample, self.b1, self.df).looks_aliased


def _df(
    df: Range | ArrayLike, schedule: Schedule, shape: tuple[int, ...]
) -> tuple[Floats | None, Range]:
    """The known df of each voxel, if any, and the range to search."""
    searchable, fixed = model_of(schedule).encodes_df, Range(0, 0, 1)
    if isinstance(df, Range):
        return None, settings.off_resonance(df) if searchable else fixed
    if isinstance(df, tuple) or df is None:
        if not searchable:
            return None, fixed
        raise ValueError(f"df is {df!r}. Give Range(min, max, step), or an array of known df.")
    return arrays.df_map(df, shape), fixed


def _span(known: Floats | None, wanted: Flags, usual: float) -> tuple[float, float]:
    values = known[wanted] if known is not None and wanted.any() else np.array([usual])
    return float(values.min()), float(values.max())


def _setting(given: Range | ArrayLike | None, known: Array | None = None) -> object:
    if isinstance(given, Range):
        return list(dataclasses.astuple(given))
    if known is None or given is None:
        return None
    return "map" if np.ndim(given) else float(known.flat[0])
