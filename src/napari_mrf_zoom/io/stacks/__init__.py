"""Stacks in files: the variable, its other part, its axes, and what comes along with it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...physics import Schedule
from ..atomic import replacing
from ..companions import basis_in, kind_of, maps_in
from ..errors import AmbiguousInput, FileError, PathLike, existing
from ..formats import FORMATS, MARKER, Variable, Variables, format_of, read_variables, split_name
from ..formats.variable import named
from ..results import is_saved_maps
from ..schedules import is_schedule, read_files, schedule_arrays, schedule_files
from ..staging import for_fitting
from .axes import Length, arrange
from .choosing import NoStack, stack_variable
from .geometry import affine_of, voxel_size_of
from .pairs import paired_variables, with_other_part

STACK_SUFFIXES = tuple(FORMATS)
_FEWEST_FRAMES = 100  # for a lone real array to be taken for a stack, and not for a volume


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stack:
    """A stack of images, with what its files say about it.

    Attributes
    ----------
    data
        (frames, ...), with the spatial axes in the file's order. It is read as it is indexed;
        ``np.asarray`` reads it all.
    schedule
        The schedule in the file or beside it. None if there is none, or if it needs an option.
    affine, voxel_size
        From the spatial indices to mm, and the size along each spatial axis, if known.
    mask, b1, basis, truth
        What else the file holds. ``truth`` has the known ``t1``, ``t2`` and ``df`` maps.
    notes, schedule_notes
        What was assumed about the stack, and about its schedule.
    path, sources, schedule_files
        The file that was opened, those that hold the images, and those that hold the schedule.
    format, variable, file_shape, time_axis
        How the file was read.
    """

    data: Any
    schedule: Schedule | None = None
    affine: NDArray[np.float64] | None = None
    voxel_size: tuple[float, ...] | None = None
    mask: NDArray[np.bool_] | None = None
    b1: NDArray[np.float64] | float | None = None
    basis: NDArray[Any] | None = None
    truth: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    schedule_notes: tuple[str, ...] = ()
    path: Path
    sources: tuple[Path, ...] = ()
    schedule_files: tuple[Path, ...] = ()
    format: str
    variable: str = ""
    file_shape: tuple[int, ...] = ()
    time_axis: int = 0

    def __repr__(self) -> str:
        return f"<Stack: {self.path.name}, shape {self.data.shape}, {self.data.dtype}>"


def read_stack(
    path: PathLike,
    frames: int | None = None,
    time_axis: int | None = None,
    variable: str | None = None,
    *,
    basis: ArrayLike | None = None,
    parts: str | None = None,
    schedule_options: dict[str, Any] | None = None,
) -> Stack:
    """Open a stack, leaving its images on disk until they are indexed.

    Parameters
    ----------
    path
        A NumPy, MATLAB, HDF5, ISMRMRD, NIfTI, BART, TIFF or Zarr file. Of a magnitude and phase,
        or real and imaginary pair, either file.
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
        ``"axis"`` of length 2, or ``"none"``.
    schedule_options
        Keywords of ``read_schedule``, for the schedule in the file or beside it. With these, a
        faulty schedule is an error; without, it is left out with a note.

    Raises
    ------
    ValueError
        Where the file is faulty, or can be read in several ways. The message names the option
        that settles it.
    """
    file = existing(path)
    variables = _variables(file)
    files = schedule_files(file, variables, _stems(file))
    schedule, schedule_notes = _schedule(files, schedule_options, {file: variables})
    notes: list[str] = []
    if frames is None and schedule is not None:
        frames = schedule.frames
    chosen = None if variable is None else named(variables, variable, file)
    basis = basis_in(variables, frames, chosen) if basis is None else np.asarray(basis)
    length = _length(frames, basis)
    name = stack_variable(file, variables, length) if chosen is None else chosen
    stored, sources = with_other_part(file, variables, name)
    where = f"'{name}' in {file.name}" if name else file.name
    if name not in ("", "stack") and chosen is None:
        notes.append(f"The stack is {where}.")
    kind = format_of(file) or ""
    is_own = name == "stack" and kind == "npz"
    if basis is not None and _holds_frames(stored, length, time_axis, is_own):
        notes.append("The basis is not used: the stack holds frames, not coefficients.")
        basis, length = None, Length(length.frames)
    data, time, others, space = arrange(
        stored, where, length, time_axis, parts, notes,
        is_own=is_own, keeps_singletons=is_own or kind == "nifti",
    )  # fmt: skip
    affine = affine_of(file, variables, stored, others, space, notes)
    extras = maps_in(file, variables, name, data.shape[1:], notes, strict=is_own)
    return Stack(
        data=for_fitting(data),
        schedule=schedule,
        affine=affine,
        voxel_size=voxel_size_of(affine, data.ndim - 1),
        mask=extras.pop("mask", None),
        b1=extras.pop("b1", None),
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
    )


def _variables(path: Path) -> Variables:
    variables = {} if path.is_dir() and is_saved_maps(path) else read_variables(path)
    if MARKER in variables or (format_of(path) in ("nifti", None) and is_saved_maps(path)):
        raise FileError(f"{path.name} holds fitted maps, not a stack. Open it with Maps.load.")
    return variables


def _stems(path: Path) -> list[str]:
    """The file's stem, and that which both parts of a pair share."""
    stem = split_name(path)[0].lower()
    parts = "mag|magnitude|phase|ph|real|imag|imaginary"
    shared = re.sub(rf"_part-({parts})|[_-]({parts})$", "", stem)
    return [stem, shared, stem.replace("part-phase", "part-mag").replace("part-imag", "part-real")]


def _schedule(
    files: tuple[Path, ...], options: dict[str, Any] | None, opened: dict[Path, Variables]
) -> tuple[Schedule | None, tuple[str, ...]]:
    """A schedule that cannot be read is no reason not to show the images."""
    try:
        return read_files(files, options or {}, opened) if files else (None, ())
    except ValueError as error:
        if options is not None:
            raise
        return None, (f"The schedule cannot be used as it is. {error}",)


def _length(frames: int | None, basis: NDArray[Any] | None) -> Length:
    if frames is not None and not (isinstance(frames, int | np.integer) and frames > 0):
        raise ValueError(f"frames is {frames!r}. Give the number of frames of the schedule.")
    if basis is None:
        return Length(frames)
    if basis.ndim != 2 or (frames and frames not in basis.shape):
        raise ValueError(
            f"The basis has shape {basis.shape}, but needs a row for each of the schedule's "
            f"{frames or ''} frames, and a column for each coefficient. Use the basis of this scan."
        )
    frames = frames or max(basis.shape)
    return Length(frames, basis.size // frames)


def _holds_frames(stored: Variable, length: Length, time_axis: int | None, is_own: bool) -> bool:
    """Whether a stack that comes with a basis has been expanded already."""
    shape = stored.shape
    if is_own or time_axis is not None:
        shape = shape[time_axis or 0 :][:1]
    elif length.rank in shape and shape.count(length.frames or 0) > 1:
        return False
    return length.frames in shape and length.frames != length.rank


def holds_stack(path: PathLike) -> bool:
    """Whether a file is for this plugin to open: a stack, or too damaged to tell.

    A schedule, saved maps, and an ordinary real image with no schedule near it are not.
    """
    try:
        file = existing(path)
        if not format_of(file) or is_saved_maps(file) or is_schedule(file):
            return False
        variables = read_variables(file)
    except (OSError, ValueError) as error:
        return isinstance(error, ValueError)
    try:
        stack = read_stack(file)
        if stack.schedule_files or stack.variable == "stack" or len(stack.sources) > 1:
            return True
    except (OSError, ValueError) as error:
        is_open_question = isinstance(error, AmbiguousInput | NoStack)
        if not is_open_question or schedule_files(file, variables, _stems(file)):
            return True
    # Volumes in MATLAB and HDF5 files are claimed too, as napari has no other reader for them.
    likely = variables if format_of(file) in ("matlab", "hdf5") else paired_variables(variables)
    volumes = [name for name in likely if len(variables[name].long_axes) > 2]
    return not all(kind_of(name, variables[name]) for name in volumes) or any(
        map(_looks_like_a_stack, variables.values())
    )


def _looks_like_a_stack(variable: Variable) -> bool:
    lengths = sorted(n for n in variable.shape if n > 1)
    if not variable.is_numeric or len(lengths) < 2:
        return False
    if variable.data.dtype.kind == "c" or len(lengths) > 3 or variable.roles:
        return len(lengths) > 2 or variable.data.ndim > 2
    return len(lengths) == 3 and lengths[2] >= max(_FEWEST_FRAMES, 2 * lengths[1])


def write_stack(
    path: PathLike,
    data: ArrayLike,
    schedule: Schedule,
    *,
    truth: dict[str, Any] | None = None,
    **extras: ArrayLike | None,
) -> None:
    """Write this project's ``.npz`` stack. ``extras`` are affine, mask, basis and b1."""
    arrays: dict[str, Any] = {"stack": data} | schedule_arrays(schedule) | extras
    arrays |= {f"{name}_true": values for name, values in (truth or {}).items()}
    with replacing(Path(path)) as draft, draft.open("wb") as file:
        np.savez(file, **{name: value for name, value in arrays.items() if value is not None})
