"""Ordinary images, such as an anatomical volume, in the same world as the scan."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.types import FullLayerData
from numpy.typing import NDArray

from ...io.lazy import Box, LazyArray
from ...simd.types import Floats
from .placement import TILT, Display, layer_settings, orientation_in, place

#: In a layer's metadata: the file of an ordinary image, which may yet serve as a map or a stack.
FILE = "mrf_zoom_file"
_UPRIGHT = "mrf_zoom_upright"  # an image as it was read, in the order on screen, and its display


def image_layer(
    path: Path, values: NDArray[Any], affine: NDArray[np.float64] | None, oriented: bool
) -> FullLayerData:
    display = place(values.shape, affine, oriented)
    if "mm" not in display["units"] or values.ndim < 2:
        return values, {"metadata": {FILE: path}}, "image"
    values = orientation_in(display).to_screen(values)
    metadata: dict[str, object] = {FILE: path}
    if display["tilt"] is not None:
        metadata[_UPRIGHT] = values, display
    return values, layer_settings(display, **metadata) | {"rgb": False}, "image"


def is_anatomy(layer: Layer) -> bool:
    return _UPRIGHT in layer.metadata


def align(viewer: Viewer) -> None:
    """Tilt the ordinary images with the topmost visible scan, or else with the first of them."""
    images = [layer for layer in viewer.layers if is_anatomy(layer)]
    scans = [x for x in viewer.layers if x.metadata.get(TILT) and x.visible and x not in images]
    for layer in images:
        tilt = (scans[-1] if scans else images[0]).metadata[TILT]
        if layer.ndim == 3 and not np.allclose(layer.metadata[TILT], tilt, atol=1e-4):
            layer.data, layer.translate = _tilted(tilt, *layer.metadata[_UPRIGHT])
            layer.metadata[TILT] = tilt


def _tilted(tilt: Any, values: NDArray[Any], own: Display) -> tuple[Any, NDArray[np.float64]]:
    """An image on a grid along the axes ``tilt``, and that grid's translation."""
    scale, translate = np.array(own["scale"]), np.array(own["translate"])
    if np.allclose(own["tilt"], tilt, atol=1e-4):
        return values, translate
    turn = np.linalg.solve(own["tilt"], tilt)  # from the new world to the image's own
    corners = np.array(list(itertools.product(*((0, n - 1) for n in values.shape))))
    corners = np.linalg.solve(turn, (corners * scale + translate).T)
    low = corners.min(axis=1)
    shape = np.ceil(np.ptp(corners, axis=1) / scale).astype(int) + 1
    matrix, offset = turn * scale / scale[:, None], (turn @ low - translate) / scale
    return _Resampled(values, matrix, offset, shape), low


class _Resampled(LazyArray):
    """``values[matrix @ index + offset]``, interpolated linearly for just what is sliced."""

    def __init__(self, values: NDArray[Any], matrix: Floats, offset: Floats, shape: Any) -> None:
        super().__init__(shape, np.float32)
        self._values, self._matrix, self._offset = values, matrix, offset

    def _read(self, box: Box) -> NDArray[np.float32]:
        from scipy.ndimage import affine_transform

        return affine_transform(
            self._values,
            self._matrix * [each.step for each in box],
            self._matrix @ [each.start for each in box] + self._offset,
            tuple(len(range(each.start, each.stop, each.step)) for each in box),
            output=np.float32,
            order=1,
            mode="grid-constant",
        )
