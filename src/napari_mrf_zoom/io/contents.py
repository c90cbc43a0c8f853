"""Telling whether a file holds a stack, maps, a schedule, a basis or an ordinary image."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from .companions import kind_of
from .errors import AmbiguousInput, FileError, PathLike
from .formats import Variable, Variables, format_of, located, read_variables, split_name
from .formats.variable import images_in
from .geometry import Affine, geometry_of
from .lazy import Indexable
from .results import is_saved_maps
from .schedules import is_schedule
from .stacks import read_stack, schedules_beside, stems_of
from .stacks.choosing import NoStack
from .stacks.pairs import LonePart, paired_variables

Content = Literal["stack", "maps", "schedule", "basis", "image"]

_FEWEST_FRAMES = 100  # for a lone real array to be taken for a stack, and not for a volume
_LARGEST_BASIS = 2**22  # values


@dataclass(frozen=True, eq=False)
class Image:
    """An ordinary image in its file's voxel order. ``affine`` and ``oriented`` are as in Stack."""

    data: Indexable
    affine: Affine | None
    oriented: bool


def content_of(path: PathLike) -> Content | None:
    """What a file or folder holds, or None if it is nothing that is read here.

    A file of arrays that is too damaged to tell counts as a stack: ``read_stack`` says why.
    """
    if is_saved_maps(path):
        return "maps"
    if is_schedule(path):
        return "schedule"
    try:
        file = located(path)
        if not format_of(file):
            return None
        variables = read_variables(file)
        if _holds_a_basis(file, variables):
            return "basis"
    except (OSError, ValueError) as error:
        return "stack" if isinstance(error, ValueError) else None
    if _holds_a_stack(file, variables):
        return "stack"
    return "image" if len(images_in(variables)) == 1 else None


def holds_stack(path: PathLike) -> bool:
    """Whether a file is a stack, or too damaged to tell.

    An ordinary real image counts as a stack only if a schedule lies beside it.
    """
    return content_of(path) == "stack"


def read_image(path: PathLike) -> Image:
    """The one image in a file, left on disk until it is indexed."""
    file = located(path)
    variables = read_variables(file)
    names = images_in(variables)
    if len(names) != 1:
        raise FileError(
            f"{file.name} holds {len(names)} images. Save the one that is wanted alone."
        )
    stored = variables[names[0]]
    axes = [axis for axis in stored.affine_axes or range(3) if axis < len(stored.shape)]
    is_first = axes == list(range(len(axes))) and (stored.affine_axes or len(stored.shape) <= 3)
    if not is_first:
        return Image(stored.data, None, False)
    return Image(stored.data, *geometry_of(file, variables, names[0], stored, axes, axes, []))


def _holds_a_basis(path: Path, variables: Variables) -> bool:
    """Whether a file has no volume, and a matrix that is called a basis or is orthonormal."""
    names = images_in(variables)
    if "stack" in variables or any(len(variables[name].long_axes) > 2 for name in names):
        return False
    is_called_so = any(word in split_name(path)[0].lower() for word in ("basis", "subspace"))
    bases = [
        name
        for name in names
        if kind_of(name, variables[name]) == "basis" or _is_orthonormal(variables[name])
    ]
    if not bases:
        return is_called_so and len(names) == 1
    # A larger matrix beside the basis would be the coefficients of a list of voxels.
    largest = max(names, key=lambda name: variables[name].data.size)
    return is_called_so or largest in bases


def _is_orthonormal(variable: Variable) -> bool:
    """Whether the columns of a tall matrix, or the rows of a wide one, are orthogonal."""
    rank, frames = sorted(variable.shape[axis] for axis in variable.long_axes)
    if variable.data.dtype.kind not in "fc" or frames < 2 * rank or rank * frames > _LARGEST_BASIS:
        return False
    matrix = np.nan_to_num(np.squeeze(variable.data[...]))
    matrix = (matrix if len(matrix) == frames else matrix.T)[:, :16].astype(complex)
    with np.errstate(all="ignore"):
        matrix /= np.linalg.norm(matrix, axis=0)
        gram = matrix.conj().T @ matrix
    is_dense = np.count_nonzero(matrix) > matrix.size / 2  # Stripes in a mask are orthogonal too.
    return bool(is_dense and np.allclose(gram, np.eye(len(gram)), atol=1e-2))


def _holds_a_stack(path: Path, variables: Variables) -> bool:
    files = schedules_beside(path, variables)
    has_schedule = any(file.name.lower().startswith(tuple(stems_of(path))) for file in files)
    try:
        stack = read_stack(path)
        if stack.schedule or has_schedule or stack.variable == "stack" or len(stack.sources) > 1:
            return True
    except (OSError, ValueError) as error:
        # A schedule that merely lies in the folder fits none of the ordinary images there.
        is_open_question = isinstance(error, AmbiguousInput | NoStack | LonePart) or bool(files)
        if has_schedule or not is_open_question:
            return True
    if format_of(path) == "frames":
        return any(len(variable.data) >= _FEWEST_FRAMES for variable in variables.values())
    # Volumes in MATLAB and HDF5 files are claimed too, as napari has no other reader for them.
    likely = variables if format_of(path) in ("matlab", "hdf5") else paired_variables(variables)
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
