"""Putting a map on the voxels of a stack.

If only one of the two files has an orientation, the map is taken voxel by voxel. Converters from
DICOM often reverse an axis, so there is a caution if the oriented file is the map, or a stack whose
sidecar names a converter. An affine that is the identity, or only a voxel size, is treated as a
placeholder that a script wrote.

A mask with the stack's time axis, as napari saves a Labels layer, includes the voxels that are
marked in any frame. If the stack was shown upright, such a mask is turned back to the file's order.
"""

from dataclasses import dataclass

import numpy as np

from ...notes import Caution, advice
from ..errors import FileError
from ..formats import Variable
from ..formats.variable import TIME, fits
from ..geometry import Affine, is_oriented, is_placeholder, only_scales, voxel_size_of
from ..lazy import Indexable
from ..orientation import upright
from ..stack import Stack
from .resampling import index_map, reordered, resampled, same_extent


@dataclass(frozen=True)
class Located:
    """A map as it is stored, with three axes if it has an affine. ``where`` names it."""

    values: np.ndarray
    where: str
    affine: Affine | None = None
    oriented: bool = False


def reshaped(data: Indexable, shape: tuple[int, ...], where: str) -> np.ndarray:
    if not fits(data.shape, shape):
        raise FileError(
            f"{where} has shape {data.shape}, but the stack's images have {shape}. Give one on "
            "the stack's grid, with its axes in the same order. A map on another grid is "
            "resampled only if its file and the stack's both have an affine."
        )
    return np.asarray(data).reshape(shape)


def on_the_stack(map_: Located, like: Stack, kind: str | None, notes: list[str]) -> np.ndarray:
    """A map in the stack's shape and voxel order. A "b1" or "df" map is interpolated."""
    shape = tuple(like.data.shape[1:])
    if map_.affine is not None and map_.oriented and like.affine is not None:
        step = index_map(map_.affine, like.affine)
        if (same := reordered(map_.values, step, shape)) is not None:
            return same
        are_placed = like.oriented and not any(map(is_placeholder, (map_.affine, like.affine)))
        if are_placed or not fits(map_.values.shape, shape):
            return _from_another_grid(map_, step, like, kind, notes)
    values = reshaped(map_.values, shape, map_.where)
    _doubt_voxel_order(map_, like, notes)
    _compare_voxel_sizes(map_, like, notes)
    return values


def _doubt_voxel_order(map_: Located, like: Stack, notes: list[str]) -> None:
    """Say that a map is used voxel by voxel, where only one of the two files has an orientation.

    That is a warning unless the map seems to have been computed from the stack's own array.
    """
    stack, values = like.path.name, map_.values
    if map_.oriented and is_oriented(map_.affine) and not is_placeholder(map_.affine):
        placed, unplaced, is_stated, is_doubtful = map_.where, stack, like.oriented, True
    elif like.oriented and is_oriented(like.affine):
        placed, unplaced, is_stated = stack, map_.where, map_.oriented
        is_doubtful = is_stated or "conversionsoftware" in like.metadata
    else:
        return
    note = (
        f"{unplaced} has {'a placeholder for an affine' if is_stated else 'no orientation'}, so "
        f"the orientation of {placed} cannot be used, and {map_.where} is taken to be in the "
        "stack's voxel order."
    )
    mirrored = (np.flip(values, axis) for axis in range(values.ndim))
    if is_doubtful and not all(np.array_equal(values, m, equal_nan=True) for m in mirrored):
        note = Caution(
            f"{note} Converters from DICOM often reverse or swap axes, so check that the map lies "
            "on the anatomy. To be sure, save both files with the scanner's affine."
        )
    notes.append(note)


def _compare_voxel_sizes(map_: Located, like: Stack, notes: list[str]) -> None:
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
    map_: Located, step: Affine, like: Stack, kind: str | None, notes: list[str]
) -> np.ndarray:
    shape, where, values = tuple(like.data.shape[1:]), map_.where, map_.values.astype(float)
    affines = {like.path.name: like.affine, where: map_.affine}
    is_aligned = same_extent(values.shape, step, shape)
    is_unsure = not like.oriented or any(np.all(a == np.eye(4)) for a in affines.values())
    suspects = [name for name, a in affines.items() if only_scales(a)]
    if kind == "b1":
        values[~(values > 0)] = np.nan  # A map is 0 outside the subject, which must not blend in.
    is_smooth = kind in ("b1", "df")
    result, covered = resampled(values, step, shape, is_smooth)
    if not covered.any() or (is_unsure and not covered.all()):
        cause = "They do not overlap"
        if is_unsure:
            cause = "One of them gives no position: its affine is missing, or a placeholder"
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
    if is_unsure or (suspects and not is_aligned):
        note = Caution(
            f"{note} The affine of {[*suspects, like.path.name][0]} holds only a voxel size. It "
            "is probably a placeholder, in which case the map is in the wrong place. Save both "
            "files with the scanner's affine."
        )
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
    stored: Variable, like: Stack, where: str, notes: list[str]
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
    note = f"{where} has a time axis. A voxel is inside if it is marked in any frame."
    if stored.shape[time] not in lengths:
        note = Caution(
            f"{where} holds {stored.shape[time]} volumes, and a voxel is inside if it is marked in "
            "any of them. "
            + advice("To use one alone, give its number, from 0, with {mask_volume}.")
        )
    notes.append(note)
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
