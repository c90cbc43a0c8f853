"""Between a file's voxel order, in which fits run and maps are saved, and the order on screen."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_X, _Y, _Z = range(3)  # NIfTI's world axes, which point right, anterior and superior
_DIRECTIONS = {_X: "L→R", _Y: "A→P", _Z: "S→I"}


@dataclass(frozen=True)
class Orientation:
    """For each axis on screen, the stored axis that it shows, and whether it runs backwards.

    None is an added axis of length one, since napari shows no image of fewer than two.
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

    def inverse(self) -> "Orientation":
        """From the screen to the file, where no axis was added."""
        axes = tuple(self.axes.index(axis) for axis in range(len(self.axes)))
        return Orientation(axes, tuple(self.flipped[axis] for axis in axes))

    def arrange(self, values: Any, added: Any = 1) -> tuple[Any, ...]:
        """One value for each stored axis, such as a shape, in the order on screen."""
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
        return array[0] if None in self.axes else self.inverse().to_screen(array)

    def file_index(self, index: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The stored voxel, in an array of ``shape``, that is shown at ``index``."""
        stored = {
            axis: int(shape[axis] - 1 - position if flipped else position)
            for axis, flipped, position in zip(self.axes, self.flipped, index, strict=True)
            if axis is not None
        }
        return tuple(stored[axis] for axis in range(len(shape)))


def upright(affine: NDArray[Any], shape: tuple[int, ...]) -> tuple[Orientation, tuple[str, ...]]:
    """The anatomical view of a NIfTI image, and the labels of its axes.

    Superior, or else anterior, is up, and the subject's right is on the right. A volume is sliced
    from the feet up, unless it was scanned in thick slices along another axis.
    """
    from scipy.optimize import linear_sum_assignment

    columns = affine[:3, : len(shape)]
    sizes = np.linalg.norm(columns, axis=0)
    if len(shape) == 1 or not (np.isfinite(sizes).all() and sizes.all()):
        return Orientation.as_stored(len(shape)), ()
    pairs = linear_sum_assignment(np.abs(columns) / sizes, maximize=True)
    stored = {int(world): int(axis) for world, axis in zip(*pairs, strict=True)}
    order = [world for world in (_Z, _Y, _X) if world in stored]
    if len(shape) == 3 and sizes.max() > 1.5 * np.median(sizes):
        order.sort(key=lambda world: stored[world] != sizes.argmax())
    if len(shape) == 3:
        order.sort(key=lambda world: shape[stored[world]] != 1)  # a single slice faces the viewer
    labels = [_DIRECTIONS[world] for world in order]
    if len(shape) == 3 and order[0] == _Z:
        labels[0] = "I→S"
    flipped = (
        bool(columns[world, stored[world]] > 0) != (label in ("L→R", "I→S"))
        for world, label in zip(order, labels, strict=True)
    )
    return Orientation(tuple(stored[world] for world in order), tuple(flipped)), tuple(labels)


class Reoriented:
    """An array-like with its axes rearranged, which reads only what is sliced from it."""

    def __init__(self, stored: Any, orientation: Orientation) -> None:
        self.stored, self._orientation = stored, orientation
        self.shape = orientation.arrange(stored.shape)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.dtype = np.dtype(stored.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __deepcopy__(self, memo: Any) -> "Reoriented":
        return self  # it is read-only, and may hold an open file

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        keys = list(key) if isinstance(key, tuple) else [key]
        gap = next((n for n, each in enumerate(keys) if each is Ellipsis), len(keys))
        keys[gap : gap + 1] = [slice(None)] * (self.ndim - len(keys) + (gap < len(keys)))
        box, within = [slice(None)] * len(self.stored.shape), []
        layout = zip(self._orientation.axes, self._orientation.flipped, self.shape, strict=True)
        for each, (axis, flipped, size) in zip(keys, layout, strict=True):
            wanted = np.arange(size)[each]
            low, high = (int(wanted.min()), int(wanted.max()) + 1) if wanted.size else (0, 0)
            if axis is not None:
                box[axis] = slice(size - high, size - low) if flipped else slice(low, high)
            within.append(slice(None, None, each.step) if isinstance(each, slice) else wanted - low)
        return self._orientation.to_screen(np.asarray(self.stored[tuple(box)]))[tuple(within)]
