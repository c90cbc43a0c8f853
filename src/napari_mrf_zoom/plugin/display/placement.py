"""Where an image lies in napari's world.

Images that state an orientation share one world, in mm, whose axes point superior, posterior and
right. napari slices only along those axes, and a map must not be interpolated. So the world is
tilted with the scan, and ``anatomy`` resamples ordinary images to follow it.
"""

from collections.abc import Sequence
from typing import Any

import napari
import numpy as np
import pint
from napari.layers import Layer
from numpy.typing import NDArray

from ...io.orientation import DIRECTIONS, FROM_RAS, Orientation, upright

#: In a layer's metadata: a matrix whose columns are the axes on screen in the subject's, or None.
TILT = "mrf_zoom_tilt"

#: What ``maps.settings["display"]`` holds: an ``Orientation``, a tilt, and a layer's arguments.
Display = dict[str, Any]


def _display(
    orientation: Orientation, scale: Sequence[float] = (), translate: Any = (), tilt: Any = None
) -> Display:
    """``scale`` and ``translate`` are in mm, in the order on screen, and empty if unknown."""
    ndim = len(orientation.axes)
    return _of(orientation) | {
        "scale": list(scale or [1.0] * ndim),
        "translate": list(translate or [0.0] * ndim),
        "units": ["mm" if scale else "pixel"] * ndim,
        "axis_labels": list(("z", "y", "x")[-ndim:] if tilt is None else DIRECTIONS),
        "tilt": tilt,
    }


def place(shape: tuple[int, ...], affine: NDArray[np.float64] | None, oriented: bool) -> Display:
    """The display of an image. ``affine`` gives RAS mm if ``oriented``, or else only sizes."""
    orientation, steps = Orientation.as_stored(len(shape)), None
    if affine is None or len(shape) > 3:
        return _display(orientation)
    if oriented:
        orientation, steps = upright(affine, shape)
    if steps is None:
        scale = orientation.arrange(np.linalg.norm(affine[:3, :3], axis=0).tolist(), added=1.0)
        return _display(orientation, scale if all(0 < size < np.inf for size in scale) else ())
    sizes, first = np.linalg.norm(steps, axis=0), orientation.file_index((0, 0, 0), shape)
    corner = FROM_RAS @ (affine[:3, : len(shape)] @ first + affine[:3, 3])
    translate = np.linalg.solve(steps / sizes, corner)
    return _display(orientation, sizes.tolist(), translate.tolist(), (steps / sizes).tolist())


def scaling(sizes: NDArray[np.float64] | tuple[float, ...] | None) -> NDArray[np.float64] | None:
    """The affine of voxels of these sizes, or None if they say nothing."""
    if sizes is None or len(sizes) > 3 or all(size == 1 for size in sizes):
        return None
    return np.diag([*sizes, *[1.0] * (4 - len(sizes))])


def layer_settings(display: Display, **metadata: object) -> dict[str, Any]:
    """The arguments that put a new layer in its place."""
    names = ("scale", "translate", "affine", "axis_labels")
    units = display.get("units", ["pixel"] * len(display["axes"]))
    return {name: display[name] for name in names if name in display} | {
        "units": agreeing(units),
        "metadata": {TILT: display.get("tilt")} | metadata,
    }


def display_over(stack: Layer, orientation: Orientation) -> Display:
    """The display of maps that lie over a stack's layer, however the user has moved that."""
    scale, translate = stack.scale[1:], stack.translate[1:]
    affine = _to_world(stack, stack.ndim - 1)
    affine[:-1, :-1] /= scale  # this leaves all that follows scale and translation
    affine[:-1, -1] -= affine[:-1, :-1] @ translate
    return _of(orientation) | {
        "scale": scale.tolist(),
        "translate": translate.tolist(),
        "affine": affine.round(9).tolist(),
        "units": [str(unit) for unit in stack.units[1:]],
        "axis_labels": list(stack.axis_labels[1:]),
        "tilt": stack.metadata.get(TILT),
    }


def layer_matrix(layer: Layer, ndim: int) -> NDArray[np.float64]:
    """From the indices along a layer's last ``ndim`` axes to napari's world, in mm."""
    return in_millimetres(_to_world(layer, ndim), layer.units[-ndim:])


def in_millimetres(matrix: NDArray[np.float64], units: Sequence[object]) -> NDArray[np.float64]:
    """A matrix that leads to these units, converted where they are lengths."""
    factors = [_millimetres_in(unit) for unit in units] or [1.0] * (len(matrix) - 1)
    return np.diag([*factors, 1.0]) @ matrix


def _to_world(layer: Layer, ndim: int) -> NDArray[np.float64]:
    points = np.eye(ndim + 1, layer.ndim, layer.ndim - ndim)  # a step along each axis, then none
    *steps, origin = (np.array(layer.data_to_world(point))[-ndim:] for point in points)
    matrix = np.eye(ndim + 1)
    matrix[:-1] = np.column_stack([*(step - origin for step in steps), origin])
    return matrix


def orientation_in(display: Display) -> Orientation:
    return Orientation(tuple(display["axes"]), tuple(display["flipped"]))


def _of(orientation: Orientation) -> Display:
    return {"axes": list(orientation.axes), "flipped": list(orientation.flipped)}


def agreeing(own: Sequence[str]) -> list[str]:
    """The units for a new layer, in place of its ``own``. Layers share their last axes.

    napari warns when a layer in pixels meets one in mm, before a plugin can step in. So our layers
    are scaled in mm but labelled as pixels, unless the layers that are open already have lengths.
    """
    viewer = napari.current_viewer()
    present = list(viewer.layers.units or ()) if viewer is not None and len(viewer.layers) else []
    units = ["pixel"] * len(own)
    for axis in range(-min(len(own), len(present)), 0):
        both = _is_length(present[axis]) and _is_length(pint.Unit(own[axis]))
        units[axis] = own[axis] if both else str(present[axis])
    return units


def millimetres(layer: Layer) -> NDArray[np.float64]:
    """A layer's scale, converted if its units are lengths."""
    return layer.scale * np.array([_millimetres_in(unit) for unit in layer.units])


def _millimetres_in(unit: object) -> float:
    known = pint.Unit(str(unit))
    return float((1 * known).m_as("mm")) if _is_length(known) else 1.0


def _is_length(unit: pint.Unit) -> bool:
    return bool(unit.dimensionality == {"[length]": 1})
