"""Checks of the arrays that a fit is given. Each notes what it assumed."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..matching.windows import Windows, hint
from ..notes import Caution
from ..physics import Schedule
from ..simd.types import Array

MAX_B1 = 3.0
_PERCENT = (20.0, 300.0)  # the medians that mark a B1 map in percent
_USUAL_B1 = (0.7, 1.3)  # medians


class Data(Protocol):
    """A stack (frames, ...) in memory, on disk or in dask, which is read by slicing."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: tuple[slice, ...], /) -> ArrayLike: ...


def stack(data: Any) -> Data:
    """An array-like of numbers with one to three spatial axes. Nothing is read from a lazy one."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(data.mask, np.nan, data.data)
    if not (hasattr(data, "shape") and isinstance(getattr(data, "dtype", None), np.dtype)):
        data = np.asarray(data)
    if data.dtype.kind not in "cfiu":
        raise ValueError(
            f"The data holds {data.dtype}, not numbers. Give an array of shape (frames, ...), "
            "such as read_stack(path).data."
        )
    shape = tuple(data.shape)
    if not 2 <= len(shape) <= 4 or not all(n > 0 for n in shape):
        raise ValueError(
            f"The data has shape {shape}. Give (frames, ...) with one to three spatial axes; "
            "for one fingerprint, signal[:, None]."
        )
    return data


def frames(shape: tuple[int, ...], schedule: Schedule, windows: Windows | None) -> None:
    expected = len(windows) if windows else schedule.frames
    if shape[0] == expected:
        return
    if expected in shape[1:]:
        remedy = f"Time must come first: np.moveaxis(data, {shape.index(expected)}, 0)."
    elif windows:
        remedy = "Give the schedule and the windows of this scan."
    elif shape[0] == schedule.pulses:
        remedy = "The data has a frame for each pulse: check which the schedule marks as acquired."
    else:
        remedy = "Give this scan's schedule or, if the data holds coefficients, their basis."
        remedy += hint(shape[0], expected)
    giver = "the schedule's windows give" if windows else "the schedule gives"
    raise ValueError(
        f"The data has {shape[0]} frames (shape {shape}), but {giver} {expected}. " + remedy
    )


def _spatial(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A real map of the data's spatial shape, give or take axes of length one."""
    array = np.asarray(values)
    if array.dtype.kind not in "bfiu":
        raise ValueError(f"{name} holds {array.dtype}. Give real numbers, of shape {shape}.")
    if array.squeeze().shape != tuple(n for n in shape if n != 1):
        raise ValueError(
            f"{name} has shape {array.shape}, but the data's spatial shape is {shape}. "
            "Give one value for each voxel."
        )
    return array.reshape(shape)


def mask(values: ArrayLike | None, shape: tuple[int, ...], notes: list[str]) -> Array:
    """True where the mask is neither zero nor NaN."""
    if values is None:
        return np.ones(shape, bool)
    array = _spatial("The mask", values, shape)
    if array.dtype.kind == "f" and np.isnan(array).any():
        notes.append("NaN in the mask was taken as outside it.")
    inside = (array != 0) & (array == array)
    if not inside.any():
        notes.append(Caution("The mask is empty, so no voxel was fitted."))
    return inside


def b1(values: ArrayLike, inside: Array, notes: list[str]) -> Array:
    """Each voxel's factor on the flips, NaN where there is no usable one."""
    array = _known("B1", values, inside.shape)
    array = np.where((array > 0) & (array < np.inf), array, np.nan)
    usable = np.broadcast_to(array, inside.shape)[inside & ~np.isnan(array)]
    if not usable.size and inside.any():
        raise ValueError("B1 has no positive value to use. Give factors near 1, or percent.")
    median = float(np.median(usable)) if usable.size else 1.0
    if _PERCENT[0] <= median <= _PERCENT[1]:
        notes.append(f"B1 (median {median:.4g}) was read as percent of the nominal flip.")
        array, median = array / 100, median / 100
    elif not 0.1 <= median <= MAX_B1:
        raise ValueError(
            f"B1 has a median of {median:.4g}, which is neither a factor near 1 nor percent. "
            "Divide it by the value that stands for the nominal flip."
        )
    if array.ndim and not _USUAL_B1[0] <= median <= _USUAL_B1[1]:
        notes.append(
            Caution(
                f"B1 has a median of {median:.3g} times the nominal flip, which is far from 1 and "
                "changes T1 and T2 much. If the map is in degrees or another unit, divide it by "
                "the value that stands for the nominal flip."
            )
        )
    return np.broadcast_to(np.where(array <= MAX_B1, array, np.nan), inside.shape)


def df_map(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = _known("The known df", values, shape)
    if not np.isfinite(array).any():
        raise ValueError("The known df has no finite value. Give it in Hz, or give a Range.")
    return np.broadcast_to(array, shape)


def _known(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """One number, or a map."""
    return _spatial(name, values, shape if np.ndim(values) else ()).astype(float)


def basis(values: ArrayLike, rank: int, frames: int, notes: list[str]) -> Array:
    """The basis as (frames, rank), given the number of coefficients in the data."""
    array = np.asarray(values).squeeze()
    if array.dtype.kind not in "cfiu" or array.ndim != 2 or not np.isfinite(array).all():
        raise ValueError(
            f"The basis has shape {np.shape(values)}. Give a matrix of finite numbers, "
            "(frames, rank)."
        )
    if frames not in array.shape:
        raise ValueError(
            f"The basis has shape {array.shape}, but the schedule gives {frames} frames. "
            "Give the basis and the schedule of one scan. If the basis covers only part of the "
            "train, give it a row of zeros for each of the other frames."
            + hint(max(array.shape), frames)
        )
    if len(array) != frames:
        array = array.T
        note = "The basis is stored as (rank, frames), and was transposed"
        notes.append(
            Caution(f"{note}, without conjugating it.") if array.imag.any() else f"{note}."
        )
    if array.shape[1] < rank:
        remedy = "leave the basis out" if rank == frames else "give the whole basis"
        raise ValueError(
            f"The data has {rank} values on its first axis, but the basis has only "
            f"{array.shape[1]} columns. Put the coefficients first, or {remedy}."
        )
    if array.shape[1] > rank:
        notes.append(
            f"The basis has {array.shape[1]} columns and the data {rank} coefficients, "
            f"so the first {rank} columns were used."
        )
    array = array[:, :rank].astype(complex)
    lengths = np.linalg.norm(array, axis=0)
    if rank > len(array) or not lengths.all() or np.linalg.cond(array / lengths) > 1e7:
        raise ValueError(
            f"The first {rank} columns of the basis are not independent, so the coefficients "
            "do not define a subspace. Give the basis that the reconstruction used."
        )
    return array


def weights(values: ArrayLike | str | None, frames: int, has_basis: bool) -> Array | None:
    """The weight of each frame, if they were given as numbers."""
    if values is None:
        return None
    if has_basis:
        raise ValueError(
            "Weights act on frames, but the data holds coefficients, in which the frames are "
            "already mixed. Leave the weights out, or apply them in the reconstruction."
        )
    remedy = f"Give 'auto', or one number of 0 or more for each of the {frames} frames."
    if isinstance(values, str):
        if values != "auto":
            raise ValueError(f"weights is {values!r}. {remedy}")
        return None
    array = np.asarray(values)
    if array.dtype.kind not in "bfiu":
        raise ValueError(f"The weights hold {array.dtype}. {remedy}")
    if array.size != frames or array.squeeze().ndim > 1:
        raise ValueError(f"The weights have shape {array.shape}. {remedy}")
    array = array.astype(float).ravel()
    if (faulty := ~((array >= 0) & (array < np.inf))).any():
        frame = int(faulty.argmax())
        raise ValueError(f"The weight of frame {frame + 1} is {array[frame]:g}. {remedy}")
    if not array.any():
        raise ValueError("All weights are zero, which drops every frame. Keep some above zero.")
    return array


def values(bright: Array, notes: list[str]) -> str:
    """Whether frames are "complex", signed "real" or "magnitude", from some bright voxels."""
    if not len(bright) or bright.imag.any():
        return "complex"
    # A stray negative value comes from interpolation. An inversion gives every voxel some.
    if (bright.real < 0).any(axis=1).mean() >= 0.5:
        return "real"
    notes.append(
        Caution(
            "The stack holds magnitudes, so it was matched against the model's magnitude. The "
            "sign of df and the phase of M0 are lost, and noise biases T1 and T2 where the signal "
            "is weak."
        )
    )
    return "magnitude"
