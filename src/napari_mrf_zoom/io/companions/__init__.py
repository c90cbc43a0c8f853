"""Masks, B1 and df maps, and bases: in a stack's file, or in their own."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...matching.parameters import PARAMETERS
from ...notes import Caution, message_of
from ..errors import FileError, PathLike, place_in
from ..formats import Variable, Variables, located, read_variables, split_name
from ..formats.variable import PHASE, arrays_in, find_variable, fits, key_of, which_variable
from ..geometry import geometry_of
from ..sidecars import described
from ..stack import Stack
from ..units import unit_in_name
from . import b1, df
from .placing import Located, mask_over_time, on_the_stack, reshaped
from .volumes import one_volume

_NAMES = {
    "mask": "(brain|tissue)?mask",
    "b1": r"(rel|t)?b1(\+|plus|rel)?(map)?",
    "df": "(df|d?b0|deltab0|field|offres(onance)?)(map)?(hz)?",
    "basis": "(temporal|subspace|svd)?basis|subspace",
    **{f"{name}_true": f"{name}true" for name in PARAMETERS if name != "b1"},
    "other": ".*mask|dict(ionary)?",
}
_BASIS_LETTERS = "[uv][rkc]?|phi"


def kind_of(name: str, variable: Variable) -> str | None:
    """What a variable's name says that it is, if not a stack."""
    key = key_of(unit_in_name(name)[1])
    if key == "affine" or (re.fullmatch(_BASIS_LETTERS, key) and len(variable.long_axes) == 2):
        return key
    return next((kind for kind, names in _NAMES.items() if re.fullmatch(names, key)), None)


def is_dictionary(name: str) -> bool:
    """Whether a variable, or the struct that holds it, is named as simulated signals are."""
    return bool(re.search(r"(?<!pre)(?<!ver)dict|(?<![a-z])(dico?|atoms)(?![a-z])", name.lower()))


def basis_in(variables: Variables, frames: int | None, stack: str | None) -> np.ndarray | None:
    """The basis in a stack's file.

    A matrix with a name such as U or phi counts only if no other array has the frames' length.
    """
    arrays = {n: v for n, v in variables.items() if v.is_numeric and n != stack}
    matrices = [name for name, variable in arrays.items() if len(variable.long_axes) == 2]
    found = [name for name in matrices if kind_of(name, arrays[name]) == "basis"]
    if not found and frames and any(len(v.long_axes) > 2 for v in variables.values()):
        timed = [n for n, v in variables.items() if frames in v.shape and len(v.long_axes) > 1]
        letters = [n for n in timed if n in matrices and re.fullmatch(_BASIS_LETTERS, key_of(n))]
        rivals = [n for n in timed if n == stack or (stack is None and not is_dictionary(n))]
        found = letters if set(rivals) <= set(letters) else []
    return np.squeeze(arrays[found[0]].data[...]) if len(found) == 1 else None


def maps_in(
    path: Path,
    variables: Variables,
    stack: str,
    shape: tuple[int, ...],
    notes: list[str],
    *,
    strict: bool,
) -> dict[str, np.ndarray]:
    """The mask, b1, and true t1, t2 and df beside the stack, in its group or at the top.

    If ``strict``, a faulty map is an error and b1 may be one number. Otherwise it is left out.
    """
    found: dict[str, np.ndarray] = {}
    names: dict[str, str] = {}
    for name, variable in variables.items():
        kind = kind_of(name, variable)
        is_near = name.rpartition("/")[0] in ("", stack.rpartition("/")[0]) and name != stack
        if kind is None or not (kind in ("mask", "b1") or kind.endswith("_true")):
            continue
        if not (is_near and variable.is_numeric and variable.data.size):
            continue
        where = f"'{name}' in {path.name}"
        if kind in found:
            if kind in ("mask", "b1") and fits(variable.shape, shape):
                notes.append(Caution(f"{where} is not used, as '{names[kind]}' comes before it."))
            continue
        is_number = kind == "b1" and variable.data.size == 1 and strict
        try:
            values = _typed(reshaped(variable.data, () if is_number else shape, where), kind, where)
        except FileError as error:
            if strict:
                raise
            note = f"{str(error).partition('. ')[0]}, so it is not used."
            notes.append(Caution(note) if kind == "b1" and variable.long_axes else note)
            continue
        try:
            if kind == "b1":
                stored = described(path, variables, name)
                unit = stored.unit or unit_in_name(name)[0]
                if unit or not strict:  # In the project's own file it is as fit takes it.
                    values = b1.as_ratio(values, unit, stored.metadata, None, where, notes)
            found[kind], names[kind] = values, name
        except FileError as error:
            remedy = f"It is not used. To use it, name it as the B1 map: {path.name}:{name}."
            notes.append(Caution(f"{message_of(error).cause} {remedy}"))
    return {kind.removesuffix("_true"): values for kind, values in found.items()}


def read_map(
    path: PathLike,
    like: Stack | None = None,
    variable: str | None = None,
    kind: str | None = None,
    *,
    b1_nominal: float | None = None,
    df_scale: float | None = None,
    volume: int | None = None,
) -> np.ndarray:
    """A ``"mask"``, ``"b1"`` or ``"df"`` map, in the shape and voxel order of the Stack ``like``.

    A map on another grid is resampled by its affine, and is NaN where it does not cover the stack.
    A mask is False where it is zero or NaN, B1 is as ``fit`` takes it, and df is in Hz.

    Parameters
    ----------
    b1_nominal
        The stored value that stands for the nominal flip, such as 60 for a map in degrees.
    df_scale
        A factor on a df map, such as -1, or 1/2π for one in rad/s that does not say so.
    volume
        Which map, counted from 0, where the array holds several along one axis.

    ``read_map_with_notes`` also returns what was assumed.
    """
    options: dict[str, Any] = {"b1_nominal": b1_nominal, "df_scale": df_scale, "volume": volume}
    return read_map_with_notes(path, like, variable, kind, **options)[0]


def read_map_with_notes(
    path: PathLike,
    like: Stack | None = None,
    variable: str | None = None,
    kind: str | None = None,
    *,
    b1_nominal: float | None = None,
    df_scale: float | None = None,
    volume: int | None = None,
) -> tuple[np.ndarray, tuple[str, ...]]:
    """``read_map``, and a sentence for each thing that it did or assumed."""
    file = located(path)
    variables = read_variables(file)
    if variable is None:
        name = _map_among(file, variables, like, kind)
    else:
        name = find_variable(variables, variable, file)
    stored, where = described(file, variables, name), place_in(file, name)
    notes = list(stored.notes)
    stem = split_name(file)[0]
    unit = stored.unit or unit_in_name(name or stem)[0]
    is_marked = stored.part == PHASE or "phasediff" in key_of(name or stem)
    is_wrapped = kind == "df" and df.is_phase(unit, is_marked)

    flattened = None
    if like and kind == "mask" and volume is None:
        flattened = mask_over_time(stored, like, where, notes)
    if not flattened and (like or volume is not None):
        stored = one_volume(stored, like.data.shape[1:] if like else None, volume, where, notes)
    values, is_placed = flattened or (_typed(np.asarray(stored.data), kind, where), False)
    if kind == "df":
        values = df.in_hz(values, unit, stored.metadata, is_wrapped, df_scale, where, notes)
    if like is not None and not is_placed:
        map_ = _located(file, variables | {name: stored}, name, values, where, notes)
        values = on_the_stack(map_, like, None if is_wrapped else kind, notes)
    if kind == "b1":  # Its values are judged where the stack is.
        metadata = stored.metadata
        if stem.endswith("TB1map") and not unit:  # BIDS has these in percent, whatever their flip.
            metadata = {}
        values = b1.as_ratio(values, unit, metadata, b1_nominal, where, notes)
    return _typed(values, kind, where), tuple(notes)


def _map_among(path: Path, variables: Variables, like: Stack | None, kind: str | None) -> str:
    names = [name for name in arrays_in(variables) if key_of(name) not in ("affine", "voxelsize")]
    images = [name for name in names if len(variables[name].long_axes) > 1]
    size = like and math.prod(like.data.shape[1:])
    fitting = [name for name in names if variables[name].data.size == size]
    called = [name for name in names if kind and kind_of(name, variables[name]) == kind]
    both = [name for name in called if name in fitting]
    likeliest = both or [name for name in called if name in images] or fitting or called or images
    return _only(path, variables, likeliest or names, f"the {kind + ' ' if kind else ''}map")


def _located(
    path: Path, variables: Variables, name: str, values: np.ndarray, where: str, notes: list[str]
) -> Located:
    """A map with its affine, if it has one that suits its axes."""
    stored = variables[name]
    long = [axis for axis, n in enumerate(values.shape) if n > 1]
    axes = list(stored.affine_axes) or (list(range(values.ndim)) if values.ndim <= 3 else long)
    space = [axis for axis in axes if axis < values.ndim]
    is_whole = values.shape == stored.shape or stored.affine_axes == (0, 1, 2)
    if len(space) > 3 or not set(long) <= set(space) or not is_whole:
        return Located(values, where)
    affine, oriented = geometry_of(path, variables, name, stored, axes, long, notes)
    if affine is None:
        return Located(values, where)
    lengths = [values.shape[axis] for axis in long]
    return Located(values.reshape((*lengths, 1, 1, 1)[:3]), where, affine, oriented)


def read_basis(path: PathLike, variable: str | None = None) -> np.ndarray:
    """A matrix of frames by coefficients, or its transpose, as it is stored."""
    file = located(path)
    variables = read_variables(file)
    if variable is None:
        names = [name for name, v in variables.items() if v.is_numeric and len(v.long_axes) == 2]
        names = [name for name in names if kind_of(name, variables[name]) == "basis"] or names
        name = _only(file, variables, names, "the basis")
    else:
        name = find_variable(variables, variable, file)
    if len(variables[name].long_axes) != 2:
        raise FileError(
            f"{place_in(file, name)} has shape {variables[name].shape}. A basis is a matrix, "
            "with a row for each frame and a column for each coefficient."
        )
    return np.squeeze(variables[name].data[...])


def _only(path: Path, variables: Variables, names: list[str], what: str) -> str:
    if not names:
        raise FileError(f"{path.name} holds no array that could be {what}. Check the file's name.")
    if len(names) > 1:
        raise which_variable(f"Several arrays in {path.name} could be {what}.", variables, names)
    return names[0]


def _typed(values: np.ndarray, kind: str | None, where: str) -> np.ndarray:
    if values.dtype.kind not in "biufc" or not values.size:
        raise FileError(f"{where} holds no numbers. Give a map of real values.")
    if kind == "mask":
        return (values != 0) & ~np.isnan(values)
    if np.iscomplexobj(values):
        if np.nan_to_num(values.imag).any():
            raise FileError(f"{where} is complex. Give a map of real values, such as its modulus.")
        values = values.real
    return values if kind is None else values.astype(float)
