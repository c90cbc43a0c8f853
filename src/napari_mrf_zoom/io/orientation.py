"""Between a file's voxel order, in which fits run and maps are saved, and the order on screen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .lazy import split_key

#: The axes on screen of an image that states its orientation, and the matrix from RAS to them.
DIRECTIONS = ("I→S", "A→P", "L→R")
FROM_RAS = np.array([[0.0, 0, 1], [0, -1, 0], [1, 0, 0]])
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Orientation:
    """For each axis on screen, the stored axis that it shows, and whether it runs backwards.

    None is an added axis of length one: across a slice that lies in space, or beside a line of
    voxels, since napari shows no image of fewer than two axes.
    """

    axes: tuple[int | None, ...]
    flipped: tuple[bool, ...]

    @staticmethod
    def as_stored(ndim: int) -> "Orientation":
        axes = (None, 0) if ndim == 1 else tuple(range(ndim))
        return Orientation(axes, (False,) * len(axes))

    def with_time(self) -> "Orientation":
        """The same for a stack, whose first axis stays in place."""
        axes = (None if axis is None else axis + 1 for axis in self.axes)
        return Orientation((0, *axes), (False, *self.flipped))

    def arrange(self, values: Sequence[Any], added: object = 1) -> tuple[Any, ...]:
        """One value for each stored axis, in the order on screen."""
        return tuple(added if axis is None else values[axis] for axis in self.axes)

    def to_screen(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of a stored array."""
        array = array.transpose([axis for axis in self.axes if axis is not None])
        return array[
            tuple(
                None if axis is None else slice(None, None, -1 if flipped else 1)
                for axis, flipped in zip(self.axes, self.flipped, strict=True)
            )
        ]

    def to_file(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of an array on screen."""
        array = np.flip(array, tuple(np.flatnonzero(self.flipped)))
        array = array[tuple(0 if axis is None else slice(None) for axis in self.axes)]
        return array.transpose(np.argsort([axis for axis in self.axes if axis is not None]))

    def screen_index(self, index: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
        """Where the stored voxel ``index``, of an array of ``shape``, is shown."""
        return tuple(
            0 if axis is None else shape[axis] - 1 - index[axis] if flipped else index[axis]
            for axis, flipped in zip(self.axes, self.flipped, strict=True)
        )

    def file_index(self, index: Sequence[int], shape: tuple[int, ...]) -> tuple[int, ...]:
        """The stored voxel, in an array of ``shape``, that is shown at ``index``."""
        stored = {
            axis: int(shape[axis] - 1 - position if flipped else position)
            for axis, flipped, position in zip(self.axes, self.flipped, index, strict=True)
            if axis is not None
        }
        return tuple(stored[axis] for axis in range(len(shape)))


def upright(
    affine: NDArray[np.float64], shape: tuple[int, ...]
) -> tuple[Orientation, NDArray[np.float64] | None]:
    """The order nearest to ``DIRECTIONS``, and in its columns a step along each axis, in mm.

    A 2D image gets an axis across its plane. A line of voxels, or an image whose affine is
    degenerate, stays as it is stored and has no steps.
    """
    from scipy.optimize import linear_sum_assignment

    steps = FROM_RAS @ affine[:3, :3]
    if len(shape) == 2 and not abs(np.linalg.det(steps)) > 0:
        normal = np.cross(steps[:, 0], steps[:, 1])
        steps[:, 2] = normal / (np.linalg.norm(normal) or 1)
    if not (len(shape) in (2, 3) and 0 < abs(np.linalg.det(steps)) < np.inf):
        return Orientation.as_stored(len(shape)), None
    _, stored = linear_sum_assignment(np.abs(steps) / np.linalg.norm(steps, axis=0), maximize=True)
    flipped = steps[range(3), stored] < 0
    axes = tuple(int(axis) if axis < len(shape) else None for axis in stored)
    return Orientation(axes, tuple(flipped.tolist())), steps[:, stored] * np.where(flipped, -1, 1)


class Reoriented:
    """An array-like with its axes rearranged, which reads only what is sliced from it."""

    def __init__(self, stored: Any, orientation: Orientation) -> None:
        self.stored, self._orientation = stored, orientation
        self.shape = orientation.arrange(stored.shape)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.dtype = np.dtype(stored.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __deepcopy__(self, memo: object) -> "Reoriented":
        return self  # it is read-only, and may hold an open file

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: object) -> NDArray[Any]:
        shown, within = split_key(key, self.shape)
        box = [slice(None)] * len(self.stored.shape)
        layout = zip(self._orientation.axes, self._orientation.flipped, self.shape, strict=True)
        for each, (axis, flipped, size) in zip(shown, layout, strict=True):
            if axis is not None:
                mirrored = slice(size - each.stop, size - each.start, each.step)
                box[axis] = mirrored if flipped else each
        return self._orientation.to_screen(np.asarray(self.stored[tuple(box)]))[within]
