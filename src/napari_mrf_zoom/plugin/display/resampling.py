"""Values of one layer on the voxels of another, by where they lie and never by their indices.

There are two exceptions, and each gets a warning. A layer of the scan's shape that has no position
is used voxel by voxel. A layer from a scan of another tilt is placed by the scanner's coordinates,
and so not exactly where it is drawn.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels, Layer
from numpy.typing import NDArray

from ...notes import Caution
from .placement import TILT, Display, in_millimetres, layer_matrix, orientation_in


class Grid(NamedTuple):
    """The voxels of a stack or of its maps. ``shape`` is in the stored order."""

    display: Display
    shape: tuple[int, ...]

    @property
    def shown_shape(self) -> tuple[int, ...]:
        return orientation_in(self.display).arrange(self.shape)

    @property
    def matrix(self) -> NDArray[np.float64]:
        """From indices on screen to napari's world, in mm."""
        display = self.display
        matrix = np.diag([*display["scale"], 1.0])
        matrix[:-1, -1] = display["translate"]
        matrix = np.array(display.get("affine", np.eye(len(matrix)))) @ matrix
        return in_millimetres(matrix, display.get("units", ()))


def layer_on_grid(layer: Layer, grid: Grid) -> NDArray[Any]:
    """A copy of a layer at the voxels of a grid, in the grid's stored order.

    The nearest voxel counts. Outside the layer, labels are 0 and images NaN. Labels that were made
    over a stack have its time axis, and count in whichever frame they were painted.
    """
    data, shown = layer.data[0] if layer.multiscale else layer.data, grid.shown_shape
    is_labels = isinstance(layer, Labels)
    while is_labels and TILT not in layer.metadata and len(data.shape) > len(shown):
        data = functools.reduce(np.maximum, (np.asarray(data[n]) for n in range(data.shape[0])))
    if _is_unplaced(layer, grid):
        return orientation_in(grid.display).to_file(np.array(data).reshape(shown))
    if len(data.shape) > len(shown) or not (is_labels or _has_position(layer)):
        raise ValueError(
            f"The layer {layer.name!r} has shape {tuple(data.shape)}, but the stack's images "
            f"have shape {shown}. Choose a layer of that shape, or one that lies over the stack."
        )
    matrix, tilt = layer_matrix(layer, len(data.shape)), layer.metadata.get(TILT)
    return _resampled(np.asarray(data), matrix, tilt, grid, f"The layer {layer.name!r}")


def map_on_grid(values: NDArray[Any], own: Grid, grid: Grid, name: str) -> NDArray[Any]:
    """A map that lies on the grid ``own``, at the voxels of another. ``name`` is for errors."""
    if len(own.shown_shape) != len(grid.shown_shape):
        raise ValueError(f"{name} has other axes than this scan, so they cannot be laid together.")
    shown = orientation_in(own.display).to_screen(values)
    return _resampled(shown, own.matrix, own.display.get("tilt"), grid, name)


def placement_cautions(layer: Layer, grid: Grid) -> list[Caution]:
    """Says so if ``layer_on_grid`` takes a layer elsewhere than where it is drawn."""
    if _is_unplaced(layer, grid) and not np.allclose(grid.matrix, np.eye(len(grid.matrix))):
        how = "has no position of its own, so it is used voxel by voxel"
    elif not np.allclose(_turn(layer.metadata.get(TILT), grid), np.eye(4), atol=1e-3):
        how = "belongs to a scan of another tilt, so it is placed by the scanner's coordinates"
    else:
        return []
    return [Caution(f"The layer {layer.name!r} {how}, and not exactly where it is drawn.")]


def _resampled(
    values: NDArray[Any], matrix: NDArray[np.float64], tilt: object, grid: Grid, name: str
) -> NDArray[Any]:
    """Like napari, it repeats an array of fewer axes along the first ones."""
    from scipy.ndimage import affine_transform

    ndim, shown = values.ndim, grid.shown_shape
    to_world = grid.matrix[-ndim - 1 :, -ndim - 1 :]
    step = np.linalg.solve(matrix, _turn(tilt, grid) @ to_world if ndim == 3 else to_world)
    step[:-1, -1] += 1e-6  # so that rounding errors never decide between two voxels

    def sample(array: NDArray[Any], outside: float) -> NDArray[Any]:
        how = {"order": 0, "mode": "grid-constant", "cval": outside}
        return affine_transform(array, step, output_shape=shown[-ndim:], **how)

    if not sample(np.ones(values.shape, np.uint8), 0).any():
        raise ValueError(f"{name} does not overlap this scan: it lies in another place or slice.")
    found = sample(values, np.nan if values.dtype.kind == "f" else 0)
    return orientation_in(grid.display).to_file(np.broadcast_to(found, shown).copy())


def _turn(tilt: Any, grid: Grid) -> NDArray[np.float64]:
    """From the world of a grid to that of a layer. Each is tilted with its own scan."""
    turn = np.eye(4)
    if tilt is not None and grid.display.get("tilt") is not None:
        turn[:3, :3] = np.linalg.solve(tilt, grid.display["tilt"])
    return turn


def _has_position(layer: Layer) -> bool:
    matrix = layer_matrix(layer, layer.ndim)
    return TILT in layer.metadata or not np.allclose(matrix, np.eye(len(matrix)))


def _is_unplaced(layer: Layer, grid: Grid) -> bool:
    """Whether a layer is a bare array of the grid's shape, as ``viewer.add_labels(mask)`` gives."""
    shape, shown = tuple(layer.level_shapes[0]), grid.shown_shape
    shape = shape[-len(shown) :] if isinstance(layer, Labels) else shape
    is_alike = [n for n in shape if n != 1] == [n for n in shown if n != 1]
    return is_alike and not _has_position(layer)
