"""The arguments of a fit, checked against one another and against the data."""

import dataclasses
import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._version import __version__
from ..io.staging import for_fitting
from ..maps import Maps, Status, unfitted_arrays
from ..matching.parameters import PARAMETERS
from ..matching.windows import Windows, window_in
from ..physics import Schedule, model_of
from ..physics.axes import B1
from ..search import Grid, PaperZoom, Range
from ..search.paper import check_dictionary
from ..simd.types import Array, Flags, Floats
from . import arrays, blocks, checks
from .arrays import Data
from .images import Images
from .notes import of_schedule, of_settings
from .sample import tissue_voxels
from .settings import FitSettings

DEFAULT_T1, DEFAULT_T2 = Range(100, 5500, 1), Range(10, 2500, 0.1)
DEFAULT_DF = Range(-300, 300, 0.01)


def begin(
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
) -> tuple[FitSettings, Images, Maps]:
    """Check the arguments of ``fit``. The maps are yet to be filled, and hold the notes so far."""
    if not isinstance(schedule, Schedule):
        raise ValueError(f"schedule is a {type(schedule).__name__}. Give a Schedule.")
    stack: Data = for_fitting(arrays.stack(data))
    model = model_of(schedule)
    always, of_unknown_df = of_schedule(schedule)
    notes = list(always)
    samples, shape = stack.shape[0], tuple(stack.shape[1:])
    windows = Windows.of(window, schedule.frames)
    frames = len(windows) if windows else schedule.frames
    if basis is None:
        arrays.frames(tuple(stack.shape), schedule, windows)
    else:
        basis = arrays.basis(basis, samples, frames, notes)
    given_weights = arrays.weights(weights, frames, basis is not None)
    inside = arrays.mask(mask, shape, notes)
    b1_range = checks.b1_range(b1, method) if isinstance(b1, Range) else None
    known_b1 = None if b1 is None or isinstance(b1, Range) else arrays.b1(b1, inside, notes)
    known_df, df_range = _df(df, schedule, shape)
    if known_df is None:
        notes += of_unknown_df
    grid = Grid(checks.relaxation("T1", t1), checks.relaxation("T2", t2), df_range, b1_range)
    omega, smoothing = checks.omega(omega, schedule), checks.smoothing(smoothing, frames)
    method = checks.method(method, grid)
    settles = checks.neighbours(neighbours, method, grid, notes)

    maps = Maps(**unfitted_arrays(shape), schedule=schedule, weights=given_weights)
    wanted = _mark_unusable(maps, inside, known_b1, known_df)
    images = Images(stack, wanted, known_b1, known_df)
    settings = FitSettings(
        schedule,
        grid,
        omega,
        method,
        smoothing,
        basis,
        given_weights,
        values=_values(images, given_weights, basis is not None, notes),
        b1_span=(grid.low[B1], grid.high[B1]) if b1_range else _span(known_b1, wanted, 1),
        df_span=None if known_df is None else _span(known_df, wanted, 0),
        voxels=int(wanted.sum()),
        automatic_weights=isinstance(weights, str),
        neighbours=settles,
        windows=windows,
        diffusion=checks.diffusion(diffusion, schedule, notes),
    )
    if isinstance(method, PaperZoom):
        shared = known_df is None and not settings.has_maps
        check_dictionary(
            method, settings.searched, settings.space, settings.b1_span[0] if shared else None
        )
    maps.notes = (*notes, *of_settings(settings))
    maps.settings = {
        "t1": _setting(t1),
        "t2": _setting(t2),
        "df": _setting(df, known_df) if model.encodes_df or known_df is not None else None,
        "omega": omega,
        "smoothing": smoothing,
        **(method._settings() if isinstance(method, PaperZoom) else {"method": method}),
        "mask": mask is not None,
        "b1": _setting(b1, known_b1),
        "basis": None if basis is None else samples,
        "weights": None if weights is None else "auto" if isinstance(weights, str) else "given",
        "neighbours": bool(neighbours),
        **(windows.settings() if windows else {}),
        "diffusion": None if diffusion is None else float(diffusion),
        "magnitude": settings.values == "magnitude",
        "version": __version__,
    }
    return settings, images, maps


#: The options of ``fit``. All that passes them on goes by this list.
KEYWORDS = tuple(inspect.signature(begin).parameters)[2:]
#: Those that steer the search, and leave a voxel's comparison with the model as it is.
OF_THE_SEARCH = ("omega", "method", "neighbours")


def keywords_in(values: Mapping[str, Any], but: Collection[str] = ()) -> dict[str, Any]:
    """The options of ``fit`` among some values, such as a function's ``locals()``."""
    return {name: values[name] for name in KEYWORDS if name in values and name not in but}


def keywords_of(maps: Maps) -> dict[str, Any]:
    """The options with which ``fit`` compares other voxels as it did those of these maps.

    The mask, the basis and a known B1 or df are not among them.
    """
    found = keywords_in(maps.settings, but=(*OF_THE_SEARCH, "mask", "basis", *PARAMETERS))
    found |= {"weights": maps.weights, "window": window_in(maps.settings, maps.schedule.frames)}
    for name in PARAMETERS:
        if isinstance(searched := maps.settings.get(name), list | tuple):
            found[name] = Range(*searched)
    return found


def _mark_unusable(maps: Maps, inside: Flags, b1: Floats | None, df: Floats | None) -> Flags:
    """Give a status to the voxels that cannot be fitted, and return the others."""
    status = np.zeros(inside.shape, np.uint16)
    for known, flag in (b1, Status.BAD_B1), (df, Status.BAD_DF):
        if known is not None:
            status[~(np.abs(known) <= checks.MAX_DF)] |= np.uint16(flag)
    status[~inside] = Status.MASKED
    np.copyto(maps.status, status, where=status != 0)
    return status == 0


def _values(
    images: Images, weights: Floats | None, holds_coefficients: bool, notes: list[str]
) -> str:
    is_complex = images.data.dtype.kind == "c"
    if holds_coefficients:
        return "complex" if is_complex else "real"
    middle = tuple(slice(n // 2, n // 2 + 1) for n in images.wanted.shape)
    if is_complex and (np.abs(blocks.read(images.data, middle).imag) > 0).any():
        return "complex"
    sample = tissue_voxels(images.data, images.wanted, 16, patches=6, weights=weights)
    return arrays.values(sample.stored, notes)


def _df(
    df: Range | ArrayLike, schedule: Schedule, shape: tuple[int, ...]
) -> tuple[Floats | None, Range]:
    """The known df of each voxel, if any, and the range to search."""
    searchable, fixed = model_of(schedule).encodes_df, Range(0, 0, 1)
    if isinstance(df, Range):
        return None, checks.off_resonance(df) if searchable else fixed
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
