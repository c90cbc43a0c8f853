"""What every format's module returns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import AmbiguousInput, FileError, listed

TIME, SPACE, COIL = "time", "space", "coil"

_ROLES = {
    TIME: r"t|time.*|frames?|contrasts?|echo(es)?|repetitions?|coef.*",
    COIL: r"c|ch|cha|n?coils?|channels?",
    SPACE: r"[xyz]|slices?|rows?|col(umn)?s?",
}
MM_PER_UNIT = {
    **dict.fromkeys(("m", "meter"), 1e3),
    **dict.fromkeys(("cm", "centimeter"), 10.0),
    **dict.fromkeys(("mm", "millimeter"), 1.0),
    **dict.fromkeys(("um", "µm", "micron", "micrometer"), 1e-3),
}


@dataclass
class Variable:
    """An array, or a text, with what its file says about it.

    Attributes
    ----------
    data
        A lazy array, an ndarray or a str, with its axes as the file's author sees them.
    roles
        TIME, SPACE or COIL, for the axes that the format names.
    affine, affine_axes
        The geometry in mm, and the axes that its first three columns stand for.
    spacing
        The voxel size in mm along some axes, where there is no affine.
    """

    data: Any
    roles: dict[int, str] = field(default_factory=dict)
    unit: str = ""
    affine: NDArray[np.float64] | None = None
    affine_axes: tuple[int, ...] = ()
    spacing: dict[int, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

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


def key_of(name: str) -> str:
    """A variable's own name, without its groups, in lower case and without separators."""
    return re.sub("[^a-z0-9+]", "", name.rpartition("/")[2].lower())


def named(variables: Variables, name: str, path: Path) -> str:
    """The full name of the array called ``scan/images``, ``scan.images`` or ``images``."""
    arrays = [key for key, v in variables.items() if v.is_numeric and v.long_axes]
    wanted = name.strip("/")
    for spelling in (wanted, wanted.replace(".", "/")):
        matches = [key for key in arrays if key == spelling]
        matches = matches or [key for key in arrays if key.endswith(f"/{spelling}")]
        if len(matches) == 1:
            return matches[0]
    if arrays == [""]:
        raise FileError(f"{path.name} holds one array, which has no name. Leave out variable=.")
    raise which_variable(f"{path.name} has no one array called '{name}'.", variables, arrays)


def which_variable(cause: str, variables: Variables, names: list[str]) -> AmbiguousInput:
    labels = [f"{name} {variables[name].shape}" for name in names]
    return AmbiguousInput(
        f"{cause} Choose {listed(labels, 'or')} with variable=.", "variable", names, labels
    )


def as_text(value: Any) -> str:
    """The first string in an attribute, or in an array of strings."""
    first = np.ravel(value)[0] if np.size(value) else ""
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def roles_from_names(names: Any, ndim: int) -> dict[int, str]:
    """Roles from axis names such as ``["time", "coil", "y", "x"]``, ``"t,y,x"`` or ``"TYX"``."""
    words = re.findall(r"\w+", as_text(names)) if np.size(names) == 1 else list(names)
    if len(words) == 1 and ndim > 1:
        words = list(words[0])
    return {
        axis: role
        for axis, word in enumerate(words if len(words) == ndim else ())
        for role, pattern in _ROLES.items()
        if re.fullmatch(pattern, as_text(word).lower())
    }


def with_attributes(data: Any, attributes: Mapping[str, Any], names: Any = ()) -> Variable:
    """An array of HDF5 or Zarr, described by the attributes that are customary there."""
    lower = {key.lower(): key for key in attributes}

    def first(*keys: str, default: Any) -> Any:
        return next((attributes[lower[key]] for key in keys if key in lower), default)

    names = first("axes", "dims", "dimensions", "_array_dimensions", default=names)
    unit = as_text(first("units", "unit", default=""))
    return Variable(data, roles_from_names(names, data.ndim), unit)


def attribute_variables(attributes: Mapping[str, Any], prefix: str) -> Variables:
    """Attributes that hold numbers or a text, as variables: they may belong to a schedule."""
    found = {}
    for key in attributes:
        try:
            value = np.asarray(attributes[key])
        except (OSError, TypeError, ValueError):
            continue
        if value.dtype.kind in "biufc":
            found[prefix + key] = Variable(value)
        elif value.size == 1 and isinstance(value.item(), str | bytes):
            found[prefix + key] = Variable(as_text(value))
    return found
