"""What every format's module returns."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...notes import Caution, advice
from ..errors import AmbiguousInput, FileError, listed

TIME, SPACE, COIL = "time", "space", "coil"
#: The parts of complex images. BOTH is for magnitudes and phases in one array.
MAGNITUDE, PHASE, REAL, IMAGINARY, BOTH = "magnitude", "phase", "real", "imaginary", "both parts"

_ROLES = {
    TIME: r"t|time.*|frames?|contrasts?|echo(es)?|repetitions?|coef.*",
    COIL: r"c|ch|cha|n?coils?|channels?",
    SPACE: r"[xyz]|slices?|rows?|col(umn)?s?",
}

#: What a file says about an array, by its keys as ``key_of`` gives them.
Metadata = dict[str, object]


@dataclass
class Variable:
    """An array, or a text, with what its file says about it.

    Attributes
    ----------
    data
        A lazy array, an ndarray or a str, with its axes as the file's author sees them.
    roles
        TIME, SPACE or COIL, for the axes that the format names.
    unit, part, metadata
        The unit of the values, the part of a complex image that they are, and all else, as stated.
    affine, affine_axes, oriented
        The geometry in mm, the axes that its first three columns stand for, and whether it tells
        left from right.
    spacing
        The voxel size in mm along some axes, where there is no affine.
    keeps_singletons
        Whether a spatial axis of length 1 is a slice, and no mere padding.
    other_part
        The name and the variable of the second part, where the format ties it to this one.
    first_file
        For a folder of frames, the file whose sidecar is used for all.
    refusal
        Why the values cannot be read, although the file's other arrays can.
    """

    data: Any
    roles: dict[int, str] = field(default_factory=dict)
    unit: str = ""
    affine: NDArray[np.float64] | None = None
    affine_axes: tuple[int, ...] = ()
    spacing: dict[int, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    part: str = ""
    metadata: Metadata = field(default_factory=dict)
    oriented: bool = False
    keeps_singletons: bool = False
    other_part: "tuple[str, Variable] | None" = None
    first_file: Path | None = None
    refusal: str = ""

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.data, str) and self.data.dtype.kind in "biufc"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(getattr(self.data, "shape", ()))

    @property
    def long_axes(self) -> list[int]:
        """The axes that are longer than one."""
        return [axis for axis, n in enumerate(self.shape) if n > 1]


#: A file's variables by name. Groups and structs are joined by "/"; a lone array is named "".
Variables = dict[str, Variable]

#: Stands for a MATLAB string, table, datetime, function or sparse matrix, which is not read.
OBJECT = Variable("")


def without_objects(path: Path, variables: Variables) -> Variables:
    """The variables that were read, with a caution if a unit or a sequence is among the others."""
    notes = tuple(
        Caution(
            f"'{name}' in {path.name} is a MATLAB string or another object, which is not read. "
            "Save it as char, in single quotes."
        )
        for name, variable in variables.items()
        if variable is OBJECT and re.search("units?$|^sequence$", key_of(name))
    )
    found = {name: variable for name, variable in variables.items() if variable is not OBJECT}
    for variable in found.values():
        variable.notes += notes
    return found


def key_of(name: str) -> str:
    """A variable's own name, without its groups, in lower case and without separators."""
    return re.sub("[^a-z0-9+]", "", name.rpartition("/")[2].lower())


def arrays_in(variables: Variables) -> Variables:
    """The arrays that hold more than one number."""
    return {name: v for name, v in variables.items() if v.is_numeric and v.long_axes}


def images_in(variables: Variables) -> list[str]:
    """The arrays of numbers that have several axes longer than one, except an affine."""
    arrays = arrays_in(variables).items()
    return [name for name, v in arrays if len(v.long_axes) > 1 and key_of(name) != "affine"]


def fits(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Whether two shapes are the same, give or take axes of length 1."""
    return [n for n in shape if n != 1] == [n for n in other if n != 1]


def find_variable(variables: Variables, name: str, path: Path) -> str:
    """The full name of the array called ``scan/images``, ``scan.images`` or ``images``."""
    arrays = list(arrays_in(variables))
    wanted = name.strip("/")
    for spelling in (wanted, wanted.replace(".", "/")):
        matches = [key for key in arrays if key == spelling]
        matches = matches or [key for key in arrays if key.endswith(f"/{spelling}")]
        if len(matches) == 1:
            return matches[0]
    if arrays == [""]:
        raise FileError(
            f"{path.name} holds one array, which has no name. " + advice("Leave out {variable}.")
        )
    raise which_variable(
        f"{path.name} has no array, or more than one, called '{name}'.", variables, arrays
    )


def which_variable(cause: str, variables: Variables, names: list[str]) -> AmbiguousInput:
    choices = {name: f"{name} {variables[name].shape}" for name in names}
    remedy = advice("Choose {} with {variable}.", listed(choices.values(), "or"))
    return AmbiguousInput(f"{cause} " + remedy, "variable", choices)


def as_text(value: ArrayLike) -> str:
    """The first string in an attribute, or in an array of strings."""
    first = np.ravel(value)[0] if np.size(value) else ""
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def roles_from_names(names: ArrayLike, ndim: int) -> dict[int, str]:
    """Roles from axis names such as ``["time", "coil", "y", "x"]``, ``"t,y,x"`` or ``"TYX"``."""
    words = re.findall(r"\w+", as_text(names)) if np.size(names) == 1 else np.ravel(names).tolist()
    if len(words) == 1 and ndim > 1:
        words = list(words[0])
    return {
        axis: role
        for axis, word in enumerate(words if len(words) == ndim else ())
        for role, pattern in _ROLES.items()
        if re.fullmatch(pattern, as_text(word).lower())
    }
