"""A fit's maps, with what the viewer needs to place, inspect and repeat them."""

import threading
import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Layer

from ..diagnostics.voxel import Inspector
from ..io.orientation import Orientation, upright
from ..maps import Maps
from .source import voxel_size


@dataclass(eq=False)
class Result:
    """``maps.settings["display"]`` places the layers, so a saved result comes back as it was.

    Attributes
    ----------
    key
        The ``unique_id`` of the stack's layer. A later result with this key replaces this one.
    data, b1, basis
        What was fitted. ``data`` is None for a result that came from a file.
    script
        Makes the Python script that gives these maps.
    """

    maps: Maps
    name: str
    key: Hashable = field(default_factory=uuid.uuid4)
    data: Any = None
    b1: Any = None
    basis: Any = None
    truth: dict[str, Any] = field(default_factory=dict)
    script: Any = None
    _inspector: Any = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def __deepcopy__(self, memo: Any) -> "Result":
        return self  # a copy of a layer shows the same result

    @property
    def orientation(self) -> Orientation:
        display = self.maps.settings["display"]
        return Orientation(tuple(display["axes"]), tuple(display["flipped"]))

    @property
    def geometry(self) -> dict[str, Any]:
        """The arguments that lay a new layer over the stack."""
        return geometry_in(self.maps.settings["display"])

    def view_voxel(self, index: tuple[int, ...]) -> Any:
        """The curves of a voxel, or None. The first call may compile: make it on a thread."""
        if self.data is None:
            return None
        with self._lock:
            self._inspector = self._inspector or Inspector(self.maps, b1=self.b1, basis=self.basis)
            return self._inspector.voxel(np.asarray(self.data[:, *index]), index)


def geometry_in(display: dict[str, Any]) -> dict[str, Any]:
    names = ("scale", "translate", "affine", "units", "axis_labels")
    return {name: display[name] for name in names if name in display}


def display_over(stack: Layer, orientation: Orientation) -> dict[str, Any]:
    """The ``display`` setting of maps that lie over a stack's layer, however that is placed."""
    ndim = stack.ndim - 1
    origin, *steps = (
        np.array(stack.data_to_world((0, *point))[1:]) for point in np.eye(ndim + 1, ndim, -1)
    )
    scale, translate = stack.scale[1:], stack.translate[1:]
    affine = np.eye(ndim + 1)  # all that follows scale and translation
    affine[:-1, :-1] = np.transpose(np.array(steps) - origin) / scale
    affine[:-1, -1] = origin - affine[:-1, :-1] @ translate
    return _oriented(orientation) | {
        "scale": scale.tolist(),
        "translate": translate.tolist(),
        "affine": affine.round(9).tolist(),
        "units": [str(unit) for unit in stack.units[1:]],
        "axis_labels": list(stack.axis_labels[1:]),
    }


def display_alone(maps: Maps) -> dict[str, Any]:
    """The ``display`` setting of maps that were fitted outside napari, as their stack would lie."""
    orientation, labels = Orientation.as_stored(maps.t1.ndim), tuple[str, ...]()
    if maps.affine is not None and maps.settings.get("format") == "nifti":
        orientation, labels = upright(maps.affine, maps.t1.shape)
    display = _oriented(orientation) | ({"axis_labels": list(labels)} if labels else {})
    if size := voxel_size(maps.affine, orientation):
        display |= {"scale": list(size), "units": ["mm"] * len(size)}
    return display


def _oriented(orientation: Orientation) -> dict[str, Any]:
    return {"axes": list(orientation.axes), "flipped": list(orientation.flipped)}
