"""Putting a map on the voxels of a stack."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...notes import Caution
from ..errors import FileError
from ..formats import Variable
from ..formats.variable import TIME
from ..geometry import Affine, voxel_size_of
from ..lazy import Indexable
from ..orientation import upright
from .resampling import index_map, reordered, resampled

if TYPE_CHECKING:
    from ..stacks import Stack


@dataclass(frozen=True)
class Located:
    """A map as it is stored, with three axes if it has an affine. ``where`` names it."""

    values: np.ndarray
    where: str
    affine: Affine | None = None
    oriented: bool = False


def fits(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Whether two shapes are the same, give or take axes of length 1."""
    return [n for n in shape if n != 1] == [n for n in other if n != 1]


def reshaped(data: Indexable, shape: tuple[int, ...], where: str) -> np.ndarray:
    if not fits(data.shape, shape):
        raise FileError(
            f"{where} has shape {data.shape}, but the stack's images have {shape}. Give one on "
            "the stack's grid, with its axes in the same order. A map on another grid is "
            "resampled only if its file and the stack's both have an affine."
        )
    return np.asarray(data).reshape(shape)


def on_the_stack(map_: Located, like: "Stack", kind: str | None, notes: list[str]) -> np.ndarray:
    """A map in the stack's shape and voxel order. A "b1" or "df" map is interpolated."""
    shape, values, where = tuple(like.data.shape[1:]), map_.values, map_.where
    if map_.affine is None or like.affine is None or not map_.oriented:
        values = reshaped(values, shape, where)
        _compare_voxel_sizes(map_, like, notes)
        return values
    step = index_map(map_.affine, like.affine)
    if (same := reordered(values, step, shape)) is not None:
        return same
    is_placeholder = np.array_equal(map_.affine, np.eye(4))
    if fits(values.shape, shape) and (is_placeholder or not like.oriented):
        unplaced = where if is_placeholder else like.path.name
        notes.append(
            f"{unplaced} gives no position, so {where} is taken to be in the stack's voxel order."
        )
        _compare_voxel_sizes(map_, like, notes)
        return values.reshape(shape)
    return _from_another_grid(map_, step, like, kind, is_placeholder or not like.oriented, notes)


def _compare_voxel_sizes(map_: Located, like: "Stack", notes: list[str]) -> None:
    if map_.affine is None or like.voxel_size is None or np.array_equal(map_.affine, np.eye(4)):
        return
    sizes, ours = (
        [size for size, n in zip(sizes or (), shape, strict=False) if n > 1]
        for sizes, shape in [
            (voxel_size_of(map_.affine, 3), map_.values.shape),
            (like.voxel_size, like.data.shape[1:]),
        ]
    )
    if set(ours) != {1} and not np.allclose(sizes, ours, rtol=0.02):
        notes.append(
            Caution(
                f"{map_.where} has the stack's shape, but voxels of {_by(sizes)} mm where the "
                f"stack's are {_by(ours)} mm. It is used voxel by voxel."
            )
        )


def _from_another_grid(
    map_: Located, step: Affine, like: "Stack", kind: str | None, is_unsure: bool, notes: list[str]
) -> np.ndarray:
    shape, where, values = tuple(like.data.shape[1:]), map_.where, map_.values.astype(float)
    if kind == "b1":
        values[~(values > 0)] = np.nan  # A map is 0 outside the subject, which must not blend in.
    is_smooth = kind in ("b1", "df")
    result, covered = resampled(values, step, shape, is_smooth)
    if not covered.any() or (is_unsure and not covered.all()):
        cause = "One of them gives no position" if is_unsure else "They do not overlap"
        raise FileError(
            f"{where}, of shape {values.shape}, lies on another grid than {like.path.name}, of "
            f"shape {shape}. {cause}. Use a map of this scan, with the scanner's affine in both "
            "files, or resample it to the stack's grid."
        )
    note = (
        f"{where} is resampled to the stack's grid by its affine, from {_by(values.shape)} voxels "
        f"of {_by(voxel_size_of(map_.affine, 3) or ())} mm, "
        + ("by linear interpolation." if is_smooth else "by the nearest voxel.")
    )
    if is_unsure:
        note = Caution(f"{note} One of the two affines is a bare scaling: check that they align.")
    notes.append(note)
    if missed := int(covered.size - covered.sum()):
        fate = "They count as outside it." if kind == "mask" else "They are flagged, not fitted."
        notes.append(
            Caution(f"{where} does not cover {missed:,} of the {covered.size:,} voxels. {fate}")
        )
    return result


def _by(numbers: "tuple[float, ...] | list[float]") -> str:
    return " × ".join(f"{number:.4g}" for number in numbers)


def mask_over_time(
    stored: Variable, like: "Stack", where: str, notes: list[str]
) -> tuple[np.ndarray, bool] | None:
    """The voxels marked in any frame of a mask that has the stack's time axis, else None.

    napari gives that axis to a Labels layer made over a stack, and saves the layer in the order on
    screen. Also returns whether the mask is then in the stack's order already.
    """
    shape, long = tuple(like.data.shape[1:]), stored.long_axes
    lengths = len(like.data), like.file_shape[like.time_axis]
    stated = [axis for axis in long if stored.roles.get(axis) == TIME]
    axes = stated or [
        axis
        for axis in long[:1] + long[-1:]
        if stored.shape[axis] in lengths and stored.data.size == stored.shape[axis] * np.prod(shape)
    ]
    if not axes:
        return None
    time = axes[0]
    marked = np.zeros(stored.shape[:time] + stored.shape[time + 1 :], bool)
    for frame in range(stored.shape[time]):
        marked |= np.nan_to_num(stored.data[(*time * [slice(None)], frame)]) != 0
    notes.append(f"{where} has a time axis. A voxel is inside if it is marked in any frame.")
    if time or stored.affine is not None or like.affine is None or not like.oriented:
        return marked, False
    screen = upright(like.affine, shape)[0]
    if not fits(marked.shape, screen.arrange(shape)):
        return marked, False
    turned = screen.to_file(marked.reshape(screen.arrange(shape)))
    note = f"{where} is taken for a Labels layer, and is turned from napari's view to the stack's."
    is_either = fits(marked.shape, shape) and (turned != marked.reshape(shape)).any()
    if is_either and not where.lower().endswith((".tif", ".tiff")):  # as napari saves labels
        note = Caution(f"{note} If it is in the stack's order, save it without the time axis.")
    notes.append(note)
    return turned, True
