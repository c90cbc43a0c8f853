"""Reading a stack: a series of images with time as its first axis.

``choosing`` finds the stack among a file's arrays. ``pairs`` joins it with a phase or imaginary
part that is stored separately, and ``folding`` does so for two parts within one array. ``axes``
finds the time axis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import ArrayLike

from ...matching.windows import stored_frames
from ...notes import Caution, advice, message_of
from ...physics import Schedule
from ..atomic import replacing
from ..companions import basis_in, maps_in
from ..errors import FileError, PathLike, holds_maps, place_in
from ..formats import (
    FORMATS,
    MARKER,
    Variable,
    Variables,
    format_of,
    located,
    read_variables,
    split_name,
)
from ..formats.variable import find_variable
from ..geometry import geometry_of, voxel_size_of
from ..lazy import LazyArray
from ..results import is_saved_maps
from ..schedules import read_files, schedule_arrays, schedule_files
from ..sidecars import sidecar_if_sound
from ..stack import Stack
from ..staging import for_fitting
from .axes import Layout, Length, arrange, frames_chosen
from .bases import for_whole_train
from .choosing import stack_variable
from .pairs import check_is_no_phase, with_other_part
from .part_names import without_part

STACK_SUFFIXES = tuple(FORMATS)

#: The variable in which this project's stack file holds the version of its layout. Version 1 has
#: none. Version 2 adds the schedule's preparations, pulse shape and spoiler.
_VERSION_NAME, _VERSION = "mrf_zoom_stack", 2
#: What a reconstruction found: a text with one caution on each line, and ``Stack.misfit``.
_CAUTIONS, _MISFIT = "mrf_zoom_cautions", "mrf_zoom_misfit"


def read_stack(
    path: PathLike,
    frames: int | None = None,
    time_axis: int | None = None,
    variable: str | None = None,
    *,
    basis: ArrayLike | None = None,
    parts: str | None = None,
    phase_unit: str | None = None,
    use_frames: str | slice | None = None,
    window: ArrayLike | None = None,
    schedule_options: dict[str, Any] | None = None,
) -> Stack:
    """Open a stack, leaving its images on disk until they are indexed.

    Parameters
    ----------
    path
        A NumPy, MATLAB, HDF5, ISMRMRD, NIfTI, BART, TIFF or Zarr file, or a folder with a
        numbered file for each frame. Of a magnitude and phase, or real and imaginary pair, either.
    frames
        The number of frames of a schedule that is kept elsewhere. It finds the time axis.
    time_axis
        The file's axis of time, from 0, as MATLAB or NumPy would list the axes.
    variable
        The array's name, in a file that holds several.
    basis
        The basis, where the file holds subspace coefficients without it.
    parts
        How a real array holds complex numbers: ``"halves"`` or ``"interleaved"`` along time, on an
        ``"axis"`` of length 2, or ``"none"``. With ``"polar-"`` in front, the parts are magnitude
        and phase.
    phase_unit
        The unit of a phase that states none, or a wrong one: a key of ``io.PHASE_UNITS``.
    use_frames
        For a stack with extra frames, those that the schedule describes, such as ``"5:205"``.
        For a basis that covers only part of the train, the schedule's frames that it covers.
    window
        As in ``fit``. It tells how many frames the stack holds, and must be given to ``fit`` too.
    schedule_options
        Keywords of ``read_schedule``, for the schedule in the file or beside it. With these, a
        faulty schedule is an error; without, it is left out with a note.

    Raises
    ------
    ValueError
        Where the file is faulty, or can be read in several ways. The message names the option
        that settles it.
    """
    file = located(path)
    variables = _variables(file)
    files = schedules_beside(file, variables)
    schedule, schedule_notes = _schedule(files, schedule_options, {file: variables})
    saved = variables[_CAUTIONS].data if _CAUTIONS in variables else ""
    notes: list[str] = [*map(Caution, saved.splitlines())] if isinstance(saved, str) else []
    if frames is None and schedule is not None:
        frames = schedule.frames
    if frames is not None:
        if not (isinstance(frames, int | np.integer) and frames > 0):
            raise ValueError(f"frames is {frames!r}. Give the number of frames of the schedule.")
        frames = stored_frames(window, frames)
    chosen = None if variable is None else find_variable(variables, variable, file)
    basis = basis_in(variables, frames, chosen) if basis is None else np.asarray(basis)
    layout = Layout(time_axis, parts, phase_unit)
    used = frames_chosen(use_frames)
    if basis is not None and basis.ndim == 2 and frames and frames not in basis.shape:
        basis, used = for_whole_train(basis, frames, used, notes), None
    length = replace(_length(frames, basis, used), windowed=window is not None)
    name = stack_variable(file, variables, length, notes) if chosen is None else chosen
    if variables[name].refusal:
        raise FileError(variables[name].refusal)
    stored, sources = with_other_part(file, variables, name, layout)
    where = place_in(file, name)
    if name not in ("", "stack") and chosen is None:
        notes.append(f"The stack is {where}.")
    kind = format_of(file) or ""
    is_own = name == "stack" and kind == "npz"
    if basis is not None and _holds_frames(stored, length, time_axis, is_own):
        notes.append("The basis is not used: the stack holds frames, not coefficients.")
        basis, length = None, replace(length, rank=None)
    if basis is not None and length.used:
        raise FileError(
            f"{where} holds coefficients, not frames. " + advice("Leave out {use_frames}.")
        )
    data, time, others, space = arrange(stored, where, length, layout, is_own, notes)
    if data.dtype.kind != "c" and parts is None and basis is None:
        check_is_no_phase(stored, where)
    affine, oriented = geometry_of(file, variables, name, stored, others, space, notes)
    extras = maps_in(file, variables, name, data.shape[1:], notes, strict=is_own)
    b1 = extras.pop("b1", None)
    return Stack(
        data=for_fitting(data),
        schedule=schedule,
        affine=affine,
        voxel_size=voxel_size_of(affine, data.ndim - 1),
        oriented=oriented,
        mask=extras.pop("mask", None),
        b1=b1 if b1 is None or np.ndim(b1) else float(b1),
        basis=basis,
        truth=extras,
        notes=(*stored.notes, *notes),
        schedule_notes=schedule_notes,
        path=file,
        sources=sources,
        schedule_files=files,
        format=kind,
        variable=name,
        file_shape=stored.shape,
        time_axis=time,
        misfit=_misfit(variables.get(_MISFIT)),
        metadata=sidecar_if_sound(stored.first_file or file) | stored.metadata,
    )


def _misfit(stored: Variable | None) -> float:
    is_number = stored is not None and stored.is_numeric and stored.data.size == 1
    return float(np.abs(stored.data[...]).item()) if stored and is_number else 0.0


def _variables(path: Path) -> Variables:
    variables = {} if path.is_dir() and is_saved_maps(path) else read_variables(path)
    if MARKER in variables or (format_of(path) in ("nifti", None) and is_saved_maps(path)):
        raise holds_maps(path)
    version = variables.get(_VERSION_NAME)
    if version is not None and not (version.is_numeric and np.all(version.data[...] <= _VERSION)):
        raise FileError(
            f"{path.name} is a stack file of a newer layout than version {_VERSION}. Upgrade "
            "napari-mrf-zoom to read it."
        )
    return variables


def stems_of(path: Path) -> list[str]:
    """The stems that the file's schedule may have: its own, its pair's and its first part's."""
    stem = split_name(path)[0].lower()
    first = stem.replace("part-phase", "part-mag").replace("part-imag", "part-real")
    return [stem, without_part(stem), first]


def schedules_beside(path: Path, variables: Variables) -> tuple[Path, ...]:
    """The files that hold a stack's schedule. For a folder of frames they may lie in it."""
    files = schedule_files(path, variables, stems_of(path))
    if not files and format_of(path) == "frames":
        files = schedule_files(path / path.name, {}, [*stems_of(path), "schedule"])
    return files


def _schedule(
    files: tuple[Path, ...], options: dict[str, Any] | None, opened: dict[Path, Variables]
) -> tuple[Schedule | None, tuple[str, ...]]:
    """Without ``options`` a faulty schedule gives only a note, so that the images still open."""
    try:
        return read_files(files, options or {}, opened) if files else (None, ())
    except ValueError as error:
        if options is not None:
            raise
        return None, ("The schedule cannot be used as it is. " + message_of(error),)


def _length(frames: int | None, basis: np.ndarray | None, used: slice | None) -> Length:
    if basis is None:
        return Length(frames, None, used)
    if basis.ndim != 2:
        raise ValueError(
            f"The basis has shape {basis.shape}, but needs a row for each of the schedule's "
            f"{frames or ''} frames, and a column for each coefficient. Use the basis of this scan."
        )
    frames = frames or max(basis.shape)
    return Length(frames, basis.size // frames, used)


def _holds_frames(stored: Variable, length: Length, time_axis: int | None, is_own: bool) -> bool:
    """Whether a stack that comes with a basis has been expanded already."""
    shape = stored.shape
    if is_own or time_axis is not None:
        shape = shape[time_axis or 0 :][:1]
    elif length.rank in shape and shape.count(length.frames or 0) > 1:
        return False
    has_frames = any(length.count(n) == length.frames for n in shape)
    return has_frames and length.frames != length.rank


def write_stack(
    path: PathLike,
    data: ArrayLike,
    schedule: Schedule,
    *,
    truth: Mapping[str, ArrayLike] | None = None,
    cautions: Sequence[str] = (),
    misfit: float = 0.0,
    **extras: ArrayLike | None,
) -> None:
    """Write this project's ``.npz`` stack. ``extras`` are affine, mask, basis and b1.

    Whoever opens the file is shown the ``cautions``, such as those of its reconstruction.
    """
    is_lazy = isinstance(data, LazyArray)
    arrays: dict[str, Any] = {"stack": None if is_lazy else data, _VERSION_NAME: _VERSION}
    arrays |= schedule_arrays(schedule) | extras | {_CAUTIONS: "\n".join(cautions) or None}
    arrays[_MISFIT] = misfit or None
    arrays |= {f"{name}_true": values for name, values in (truth or {}).items()}
    with replacing(Path(path)) as draft, draft.open("wb+") as file:
        np.savez(file, **{name: value for name, value in arrays.items() if value is not None})
        if isinstance(data, LazyArray):  # It may be larger than memory, so copy it frame by frame.
            header = {"descr": data.dtype.str, "fortran_order": False, "shape": data.shape}
            with (
                ZipFile(file, "a") as archive,
                archive.open("stack.npy", "w", force_zip64=True) as npy,
            ):
                np.lib.format.write_array_header_1_0(npy, header)
                for frame in range(len(data)):
                    npy.write(data[frame].tobytes())
