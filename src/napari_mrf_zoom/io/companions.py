"""Masks, B1 and df maps, and bases: in a stack's file, or in their own."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import FileError, PathLike, existing
from .formats import Variable, Variables, read_variables
from .formats.variable import key_of, named, which_variable

_NAMES = {
    "mask": "(brain|tissue)?mask",
    "b1": r"(rel|t)?b1(\+|plus|rel)?(map)?",
    "df": "(df|d?b0|deltab0|field|offres(onance)?)(map)?(hz)?",
    "basis": "(temporal|subspace|svd)?basis|subspace",
    "t1": "t1true",
    "t2": "t2true",
    "df_true": "dftrue",
    "other": ".*mask|dict(ionary)?",
}
_BASIS_LETTERS = "[uv][rkc]?|phi"
_HZ_PER_UNIT = {"": 1.0, "hz": 1.0, "khz": 1000.0, "rad/s": 1 / (2 * np.pi)}


def kind_of(name: str, variable: Variable) -> str | None:
    """What a variable's name says that it is, if not a stack."""
    key = key_of(name)
    if key == "affine" or (re.fullmatch(_BASIS_LETTERS, key) and len(variable.long_axes) == 2):
        return key
    return next((kind for kind, names in _NAMES.items() if re.fullmatch(names, key)), None)


def basis_in(variables: Variables, frames: int | None, stack: str | None) -> NDArray[Any] | None:
    """The basis in a stack's file. One called by a letter must be the only array of frames."""
    arrays = {n: v for n, v in variables.items() if v.is_numeric and n != stack}
    matrices = [name for name, variable in arrays.items() if len(variable.long_axes) == 2]
    found = [name for name in matrices if kind_of(name, arrays[name]) == "basis"]
    if not found and frames:
        timed = [n for n, v in variables.items() if frames in v.shape and len(v.long_axes) > 1]
        if len(timed) == 1 and any(len(v.long_axes) > 2 for v in variables.values()):
            found = [n for n in timed if n in matrices and re.fullmatch(_BASIS_LETTERS, key_of(n))]
    return np.squeeze(arrays[found[0]].data[...]) if len(found) == 1 else None


def maps_in(
    path: Path,
    variables: Variables,
    stack: str,
    shape: tuple[int, ...],
    notes: list[str],
    *,
    strict: bool,
) -> dict[str, Any]:
    """The mask, b1, and true t1, t2 and df beside the stack, in its group or at the top.

    One of another shape is an error if ``strict``, and is otherwise taken for something else.
    """
    found: dict[str, Any] = {}
    for name, variable in variables.items():
        kind = kind_of(name, variable)
        is_near = name.rpartition("/")[0] in ("", stack.rpartition("/")[0]) and name != stack
        if kind not in ("mask", "b1", "t1", "t2", "df_true") or not (
            is_near and variable.is_numeric
        ):
            continue
        where = f"'{name}' in {path.name}"
        if not variable.data.size or kind in found:
            continue
        try:
            if kind == "b1" and variable.data.size == 1 and strict:
                found[kind] = float(np.real(variable.data[...]).item())
            else:
                values = _typed(_reshaped(variable.data, shape, where), kind, "", where)
                found[kind.removesuffix("_true")] = values
        except FileError as error:
            if strict:
                raise
            notes.append(f"{str(error).partition('. ')[0]}, so it is not used.")
    return found


def read_map(
    path: PathLike, like: Any = None, variable: str | None = None, kind: str | None = None
) -> NDArray[Any]:
    """A ``"mask"``, ``"b1"`` or ``"df"`` map, in the shape and voxel order of the Stack ``like``.

    A NIfTI map whose affine swaps or reverses the stack's axes is put in their order. One on
    another grid is refused. A mask is False where it is zero or NaN, and df is in Hz.
    """
    file = existing(path)
    variables = read_variables(file)
    shape = None if like is None else tuple(like.data.shape[1:])
    if variable is None:
        names = [name for name, v in variables.items() if v.is_numeric and v.long_axes]
        if shape is not None:
            size = np.prod(shape)
            names = [name for name in names if variables[name].data.size == size] or names
        names = [n for n in names if kind and kind_of(n, variables[n]) == kind] or names
        name = _only(file, variables, names, f"the {kind + ' ' if kind else ''}map")
    else:
        name = named(variables, variable, file)
    stored, where = variables[name], f"'{name}' in {file.name}" if name else file.name
    data = stored.data
    if shape is not None:
        is_placed = like.affine is not None and like.format in ("nifti", "hdf5", "npz", "matlab")
        if stored.affine_axes == (0, 1, 2) and not stored.notes and is_placed:
            data = _reoriented(stored, like, where)
        data = _reshaped(data, shape, where)
    return _typed(np.asarray(data), kind, stored.unit, where)


def read_basis(path: PathLike, variable: str | None = None) -> NDArray[Any]:
    """A matrix of frames by coefficients, or its transpose, as it is stored."""
    file = existing(path)
    variables = read_variables(file)
    if variable is None:
        names = [name for name, v in variables.items() if v.is_numeric and len(v.long_axes) == 2]
        names = [name for name in names if kind_of(name, variables[name]) == "basis"] or names
        name = _only(file, variables, names, "the basis")
    else:
        name = named(variables, variable, file)
    if len(variables[name].long_axes) != 2:
        raise FileError(
            f"'{name}' in {file.name} has shape {variables[name].shape}. A basis is a matrix, "
            "with a row for each frame and a column for each coefficient."
        )
    return np.squeeze(variables[name].data[...])


def _only(path: Path, variables: Variables, names: list[str], what: str) -> str:
    if not names:
        raise FileError(f"{path.name} holds no array that could be {what}. Check the file's name.")
    if len(names) > 1:
        raise which_variable(f"Several arrays in {path.name} could be {what}.", variables, names)
    return names[0]


def _reshaped(data: Any, shape: tuple[int, ...], where: str) -> NDArray[Any]:
    if [n for n in data.shape if n != 1] != [n for n in shape if n != 1]:
        raise FileError(
            f"{where} has shape {data.shape}, but the stack's images have {shape}. "
            "Give one on the stack's grid, with its axes in the same order."
        )
    return np.asarray(data).reshape(shape)


def _typed(values: NDArray[Any], kind: str | None, unit: str, where: str) -> NDArray[Any]:
    if kind == "mask":
        return (values != 0) & ~np.isnan(values)
    if np.iscomplexobj(values):
        if np.nan_to_num(values.imag).any():
            raise FileError(f"{where} is complex. Give a map of real values.")
        values = values.real
    if kind == "df":
        if unit.lower() not in _HZ_PER_UNIT:
            raise FileError(f"{where} is in '{unit}'. Convert the field map to Hz.")
        return values.astype(float) * _HZ_PER_UNIT[unit.lower()]
    return values if kind is None else values.astype(float)


def _reoriented(stored: Variable, like: Any, where: str) -> NDArray[Any]:
    """The map's voxels in the stack's order, where both lie on one grid."""
    if any(axis > 2 for axis in stored.long_axes):
        return stored.data
    values = np.asarray(stored.data).reshape((*stored.shape, 1, 1)[:3])
    shape = np.array((*like.data.shape[1:], 1, 1)[:3])
    long = np.flatnonzero(shape > 1)
    # From the stack's indices to the map's. Each long axis must step along one axis of the map.
    step = np.linalg.pinv(stored.affine) @ like.affine  # type: ignore[arg-type]
    whole = np.rint(step[:3]).astype(int)
    ends = whole[:, 3:] + whole[:, long] @ np.column_stack([0 * long, shape[long] - 1])
    drift = np.abs(step[:3] - whole) @ np.append(shape - 1, 1)
    is_same_grid = (
        drift.max() < 0.1
        and (np.abs(whole[:, long]).sum(axis=0) == 1).all()
        and values.size == shape.prod()
        and (np.sort(ends) == np.column_stack([[0, 0, 0], np.array(values.shape) - 1])).all()
    )
    if is_same_grid:
        axes = np.abs(whole[:, long]).argmax(axis=0)
        values = np.flip(values, tuple(axes[whole[axes, long] < 0]))
        return np.moveaxis(values, tuple(axes), range(len(axes)))
    is_bare = not like.affine[:3, 3].any() and like.format != "nifti"  # voxel sizes alone
    if is_bare or np.array_equal(stored.affine, np.eye(4)):  # type: ignore[arg-type]
        return stored.data
    raise FileError(
        f"{where}, of shape {stored.shape}, lies on another grid than {like.path.name}, of shape "
        f"{like.data.shape[1:]}: their affines or shapes differ. Resample it to the stack's grid."
    )
