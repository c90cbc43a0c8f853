"""``fit``: from a stack and its schedule to maps."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..maps import Maps
from ..physics import Schedule
from ..search import PaperZoom, Range
from ..simd.compiling import missing
from ..simd.types import Array, Flags
from . import blocks, cluster, neighbours, notes, pilot, window_ends
from .arguments import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, begin, keywords_in
from .arrays import Data
from .df_range import flag_df_outside
from .diffusion_bias import of_ignored_diffusion
from .features import USUAL
from .frame_checks import frame_cautions
from .images import Images
from .kept import KeptVoxels
from .matcher import Progress, Values, matcher_for
from .misfit import add_misfit
from .scouts import sweep_with_scouts
from .settings import FitSettings
from .sweep import sweep
from .uncertainty import finish_deviations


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
    window: ArrayLike | None = None,
    diffusion: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Maps:
    """For each voxel, find the grid point whose simulated signal correlates best with it.

    Parameters
    ----------
    data
        Any array-like (frames, ...) with one to three spatial axes, read block by block. Real data
        is taken for magnitudes if most bright voxels have no negative value, and is then matched
        against the model's magnitude.
    schedule
        The pulses that the scan played.
    t1, t2, df
        The grid, in ms, ms and Hz. ``df`` may instead be known: a map, or one number. FISP
        does not encode df, so it takes only a known one.
    omega
        The spacing of the lobes of CC against df, in Hz. None derives it from the schedule.
    smoothing
        Points of a temporal Gaussian on data and model alike: 0, 3, 5... Its σ is a quarter of
        that, in frames.
    mask
        Voxels where it is zero or NaN are left out. None fits all.
    b1
        A factor on every flip: a map or one number, near 1 or in percent. A ``Range`` of
        factors searches it. A median from 20 to 300 is read as percent. A voxel whose factor is
        NaN, zero or above 3 is flagged, and is not fitted.
    basis
        (frames, rank), where ``data`` holds coefficients and frames = basis @ coefficients. It
        may be transposed, and need not be orthonormal. Spare columns are left out. The correlation
        is taken inside the subspace.
    method
        ``"zoom"``, ``"exhaustive"``, ``"paper"`` or a ``PaperZoom``.
    weights
        One for each frame, on its squared residual; a zero drops the frame. ``"auto"`` takes them
        from the artefacts that a plain fit leaves in a few voxels. Not with a basis.
    neighbours
        Let the surroundings guide the search of df, and settle which lobe a voxel is on where its
        own data hardly can. No value is smoothed.
    window
        For images that are averages of frames: the length of a sliding window, a pair
        (length, step), or a real matrix of shape (images, frames). The frames are averaged with
        the phase that the receiver gave them, before any magnitude is taken. The standard
        deviations assume that the noise was white before the averaging.
    diffusion
        One known diffusion coefficient for all voxels, in mm²/s. It affects only FISP, and needs
        the schedule's ``spoiler_per_mm``.
    threads
        None uses every core. The maps do not depend on it.
    progress
        Called as ``progress(done, total)``, in voxels, on the calling thread and many times a
        second. An exception raised in it cancels the fit.

    Warns
    -----
    FitNotice
        For what the fit assumed or noticed. ``Maps.notes`` keeps the same sentences.

    Examples
    --------
    >>> from napari_mrf_zoom import simulate
    >>> rng = np.random.default_rng(0)
    >>> schedule = Schedule(flip_deg=rng.uniform(5, 60, 300), tr_ms=rng.uniform(10, 14, 300))
    >>> fit(simulate(schedule, t1=[800, 1400], t2=70, df=12.5), schedule).t1
    array([ 800., 1400.])
    """
    settings, images, maps = begin(data, schedule, **keywords_in(locals()))
    fill(maps, settings, images, threads, progress)
    for note in maps.notes:
        warnings.warn(note, FitNotice, stacklevel=2)
    return maps


def quiet_fit(
    data: Data | ArrayLike,
    schedule: Schedule,
    progress: Progress | None = None,
    threads: int | None = None,
    **options: Any,
) -> Maps:
    """As ``fit``, but the notes are not raised as warnings too."""
    settings, images, maps = begin(data, schedule, **options)
    fill(maps, settings, images, threads, progress)
    return maps


def kernels_are_cached() -> bool:
    """False before the first fit of an installation, which has to compile."""
    return not missing([USUAL])


@blocks.SINGLE_BLAS.held()
def fill(
    maps: Maps,
    settings: FitSettings,
    images: Images,
    threads: int | None = None,
    progress: Progress | None = None,
    first: tuple[int, int] | None = None,
    judge: bool = True,
) -> FitSettings:
    """Fit what ``begin`` has checked, and write each block into ``maps`` as soon as it is done.

    It begins with the slice ``first``: (a spatial axis, an index along it). Returns the settings
    with the windows and weights that were used. Without ``judge``, only the fitted values are
    wanted: the misfit, the final standard deviations and the closing cautions are left out.
    """
    threads = blocks.thread_count(threads)
    done, total = 0, int(images.wanted.sum())
    kept = KeptVoxels(images)

    def fit_some(wanted: Flags, **more: Array) -> None:
        def keep(region: blocks.Region, values: Values) -> None:
            nonlocal done
            if "frames" in values:
                kept.keep(region, wanted, values.pop("frames"))
            for name, array in values.items():
                getattr(maps, name)[region][wanted[region]] = array
            done += len(values["status"])

        some = images._replace(wanted=wanted)
        sweep(matcher_for(settings), some, keep, tick, threads, first, **more, **kept.request)

    def tick(*_: int) -> None:
        if progress is not None:
            progress(done, total)

    def prepare(settings: FitSettings) -> None:
        if total and not cluster.is_dask(images.data):  # whose workers set up for themselves
            matcher_for(settings).prepare(tick, threads)

    if sums := window_ends.as_sums(settings, images, tick):
        settings = dataclasses.replace(settings, windows=sums)
        maps.settings |= sums.settings()
        maps.notes += (window_ends.NOTE,)
    prepare(settings)
    if settings.automatic_weights:
        weights, said = pilot.find_weights(settings, images, tick, threads)
        maps.weights = np.ones(images.data.shape[0]) if weights is None else weights.astype(float)
        maps.notes += tuple(said)
        settings = dataclasses.replace(
            settings, weights=weights, automatic_weights=False, weights_match_noise=True
        )
        prepare(settings)
    if settings.neighbours and settings.method == "zoom":
        sweep_with_scouts(images.wanted, maps, fit_some)
    else:
        fit_some(images.wanted)
    if settings.neighbours:
        neighbours.settle(matcher_for(settings), images, maps, tick, threads)
    if not judge:
        return settings
    maps.notes += tuple(frame_cautions(settings, images, maps, kept))
    if total:
        (matcher := matcher_for(settings)).prepare(tick, threads)
        add_misfit(maps, matcher, kept)
        finish_deviations(maps, matcher, kept)
        flag_df_outside(maps, matcher, images, kept, tick, threads)
    maps.notes += tuple(notes.of_maps(maps))
    if total and maps.settings["diffusion"] is None:
        maps.notes += of_ignored_diffusion(settings.schedule)
    return settings
