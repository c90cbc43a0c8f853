"""From a map's grid to a stack's, by their affines."""

import numpy as np
from numpy.typing import NDArray

from ..geometry import Affine, completed

_SAME_PLACE = 0.1  # voxels
_EDGE = 0.5 + 1e-3  # from the centre of a map's outermost voxel, in voxels


def index_map(source: Affine, target: Affine) -> Affine:
    """From the indices of the ``target`` grid to those of ``source``, as a 4 × 4 matrix."""
    source = completed(source)
    return np.linalg.pinv(source) @ np.vstack([target[:3], source[3]])


def reordered(values: np.ndarray, step: Affine, shape: tuple[int, ...]) -> np.ndarray | None:
    """A 3D map in the stack's voxel order, or None unless both lie on one grid.

    ``step`` is from ``index_map``, and ``shape`` is the stack's.
    """
    lengths = np.array((*shape, 1, 1)[:3])
    long = np.flatnonzero(lengths > 1)
    # Each long axis of the stack must step along one axis of the map, from end to end.
    whole = np.rint(step[:3])
    ends = whole[:, 3:] + whole[:, long] @ np.column_stack([0 * long, lengths[long] - 1])
    drift = np.abs(step[:3] - whole) @ np.append(lengths - 1, 1)
    is_same_grid = (
        drift.max() < _SAME_PLACE
        and (np.abs(whole[:, long]).sum(axis=0) == 1).all()
        and values.size == lengths.prod()
        and (np.sort(ends) == np.column_stack([[0, 0, 0], np.array(values.shape) - 1])).all()
    )
    if not is_same_grid:
        return None
    axes = np.abs(whole[:, long]).argmax(axis=0)
    values = np.flip(values, tuple(axes[whole[axes, long] < 0]))
    return np.moveaxis(values, tuple(axes), range(len(axes))).reshape(shape)


def same_extent(lengths: tuple[int, ...], step: Affine, shape: tuple[int, ...]) -> bool:
    """Whether a map of ``lengths`` has the stack's field of view, to one of the map's voxels."""
    edges = np.column_stack([np.zeros(3), (*shape, 1, 1)[:3]]) - 0.5
    corners = np.sort(step[:3, :3] @ edges + step[:3, 3:]) + 0.5
    return bool(np.abs(corners - np.column_stack([np.zeros(3), lengths])).max() <= 1)


def resampled(
    values: NDArray[np.float64], step: Affine, shape: tuple[int, ...], is_smooth: bool
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A 3D map at the centres of the stack's voxels, and which of those lie within it.

    A smooth map is interpolated linearly among its finite values, and continued linearly through
    the outer half of its outermost voxels. Otherwise the nearest voxel counts. The result is NaN
    outside the map, and where the nearest voxel is NaN.
    """
    from scipy.ndimage import map_coordinates

    last = np.array(values.shape)[:, None] - 1
    if is_smooth:
        padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
        weights = np.isfinite(padded).astype(float)
        padded[weights == 0] = 0
    result, covered = np.full(shape, np.nan), np.zeros(shape, bool)
    indices = np.indices((1, *shape[1:], 1, 1)[:3]).reshape(3, -1)
    for row in range(shape[0]):  # One at a time, to spare memory.
        indices[0] = row
        places = step[:3, :3] @ indices + step[:3, 3:]
        inside = ((places >= -_EDGE) & (places <= last + _EDGE)).all(axis=0)
        places = places[:, inside]
        found = values[tuple(np.clip(np.rint(places), 0, last).astype(int))]
        if is_smooth:
            usable = np.isfinite(found)
            total, weight = (
                map_coordinates(each, places[:, usable] + 1, order=1) for each in (padded, weights)
            )
            found[usable] = total / weight
        covered.reshape(shape[0], -1)[row] = inside
        result.reshape(shape[0], -1)[row, inside] = found
    return result, covered
