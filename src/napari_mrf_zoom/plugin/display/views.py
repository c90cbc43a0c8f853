"""The three planes of a volume, each seen upright."""

import itertools

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from numpy.typing import NDArray

from ...io.orientation import DIRECTIONS, Orientation

#: By the spatial axis that the view looks along.
PLANES = ("Axial", "Coronal", "Sagittal")
#: Pixels kept free (above, left) and (below, right): a name lies above the image, and a colour bar
#: either on its right or below it.
_MARGINS = np.array([[(28, 0), (0, 66)], [(28, 0), (112, 0)]])


def is_oriented(layer: Layer) -> bool:
    return tuple(layer.axis_labels[-3:]) == DIRECTIONS


def plane(viewer: Viewer) -> int | None:
    """Which of the last three axes the view looks along, if it shows the other two."""
    dims = viewer.dims
    across = {0, 1, 2} - {axis - dims.ndim + 3 for axis in dims.order[-2:]}
    return across.pop() if dims.ndim >= 3 and len(across) == 1 else None


def look_along(viewer: Viewer, axis: int) -> None:
    first = viewer.dims.ndim - 3
    shown = [first + other for other in range(3) if other != axis]
    viewer.dims.order = (*range(first), first + axis, *shown)


def acquired_plane(layer: Layer) -> int:
    """The axis across a single slice, or across thick ones. Otherwise the axial view's."""
    shape, sizes = np.array(layer.data.shape[-3:]), layer.scale[-3:]
    if shape.min() == 1:
        return int(shape.argmin())
    return int(sizes.argmax()) if sizes.max() > 1.5 * np.median(sizes) else 0


def upright(viewer: Viewer, radiological: bool) -> tuple[str, str, str] | None:
    """The camera's orientation with superior, or else anterior, up. None if no layer tells.

    The subject's right is on the right, or on the left if ``radiological``. A sagittal view has
    anterior on the left. Depth runs so that a 3D view is never a mirror image.
    """
    across = plane(viewer)
    if across is None or not any(is_oriented(layer) and layer.visible for layer in viewer.layers):
        return None
    rows, columns = (axis - viewer.dims.ndim + 3 for axis in viewer.dims.order[-2:])
    up, left = rows == 0, radiological and columns == 2
    mirrored = (up + left + (across == 1) + (rows > columns)) % 2
    return "away" if mirrored else "towards", "up" if up else "down", "left" if left else "right"


def edge_letters(viewer: Viewer) -> tuple[str, ...]:
    """What lies at the top, bottom, left and right of a 2D view, if the uppermost image tells."""
    images = [layer for layer in viewer.layers if layer.visible and isinstance(layer, Image)]
    if viewer.dims.ndisplay == 3 or plane(viewer) is None:
        return ()
    if not (images and is_oriented(images[-1])):
        return ()
    letters: list[str] = []
    runs = map(str, viewer.scene.camera.orientation2d)
    for axis, towards in zip(viewer.dims.displayed, runs, strict=True):
        ends = DIRECTIONS[axis - viewer.dims.ndim].split("→")
        letters += ends if towards in ("down", "right") else ends[::-1]
    return tuple(letters)


def visible_slice(
    viewer: Viewer, layer: Layer, orientation: Orientation, shape: tuple[int, ...]
) -> tuple[int, int] | None:
    """The stored axis across which a volume is sliced on screen, and the slice's index."""
    across = plane(viewer) if viewer.dims.ndisplay == 2 and len(orientation.axes) == 3 else None
    axis = None if across is None else orientation.axes[across]
    if axis is None or shape[axis] == 1:
        return None
    point = np.rint(layer.world_to_data(viewer.dims.point)[-3:])
    index = np.clip(point, 0, np.subtract(orientation.arrange(shape), 1)).astype(int).tolist()
    return axis, orientation.file_index(index, shape)[axis]


def go_to(viewer: Viewer, layer: Layer, index: tuple[int, ...]) -> None:
    """Move the sliders, hidden ones too, so that every plane passes through a layer's voxel."""
    first = viewer.dims.ndim - layer.ndim
    viewer.dims.set_point(range(first, viewer.dims.ndim), layer.data_to_world(index))


def fit_visible(viewer: Viewer) -> None:
    """Zoom to the visible layers, and leave room for their names and colour bars."""
    visible = [layer for layer in viewer.layers if layer.visible]
    if not visible or viewer.dims.ndisplay == 3 or (plane(viewer) is None and viewer.dims.ndim > 2):
        viewer.fit_to_view()
        return
    axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    visible = [layer for layer in visible if layer.ndim >= -min(axes)]
    boxes = [x.extent.world[:, axes] + np.outer([-0.5, 0.5], x.extent.step[axes]) for x in visible]
    if viewer.canvas.grid.enabled:  # its cells are small, so the background is left out
        boxes = [box[:, axes] for x in visible if (box := _fitted_box(x)) is not None] or boxes
    if not (boxes and np.isfinite(boxes).all()):
        return
    low, high = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
    cell, camera = np.array(viewer.canvas.viewbox_size(viewer.layers)), viewer.scene.camera
    is_annotated = any(layer.name_overlay.visible for layer in visible)

    def zoom_within(margins: NDArray[np.int64]) -> float:
        return 0.94 * float(np.min(np.maximum(cell - margins.sum(0), cell / 5) / (high - low)))

    margins = max(_MARGINS * is_annotated, key=zoom_within)
    signs = [1 if str(way) in ("down", "right") else -1 for way in camera.orientation2d]
    camera.zoom = zoom_within(margins)
    camera.center = tuple((low + high + (margins[1] - margins[0]) * signs / camera.zoom) / 2)


def _fitted_box(layer: Layer) -> NDArray[np.float64] | None:
    """The least and greatest place in the world of a map's voxels that have values."""
    if not (isinstance(layer.data, np.ndarray) and layer.data.dtype.kind == "f"):
        return None
    from scipy.ndimage import find_objects

    for box in find_objects(np.isfinite(layer.data).view(np.uint8)):
        corners = itertools.product(*((side.start - 0.5, side.stop - 0.5) for side in box))
        world = np.array([layer.data_to_world(corner) for corner in corners])
        return np.array([world.min(axis=0), world.max(axis=0)])
    return None
