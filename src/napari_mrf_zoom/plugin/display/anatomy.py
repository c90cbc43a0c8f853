"""Ordinary images, such as an anatomical volume, in the same world as the scan."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.types import FullLayerData
from numpy.typing import DTypeLike, NDArray

from ...io.orientation import each_axis
from .placement import TILT, Placement, layer_settings, place

#: In a layer's metadata: the file of an ordinary image, which may yet serve as a map or a stack.
FILE = "mrf_zoom_file"
_UPRIGHT = "mrf_zoom_upright"


def image_layer(
    path: Path, values: NDArray[Any], affine: NDArray[np.float64] | None, oriented: bool
) -> FullLayerData:
    placement = place(values.shape, affine, oriented)
    if placement.tilt is None and not (placement.scale and values.ndim > 1):
        return values, {"metadata": {FILE: path}}, "image"
    values = placement.orientation.to_screen(values)
    metadata: dict[str, object] = {FILE: path}
    if placement.tilt is not None:
        metadata[_UPRIGHT] = _Upright(values, placement)
    return values, layer_settings(placement.display, **metadata) | {"rgb": False}, "image"


def is_anatomy(layer: Layer) -> bool:
    return _UPRIGHT in layer.metadata


def align(viewer: Viewer) -> None:
    """Tilt the ordinary images with the topmost visible scan, or else with the first of them."""
    images = [layer for layer in viewer.layers if is_anatomy(layer)]
    scans = [x for x in viewer.layers if x.metadata.get(TILT) and x.visible and x not in images]
    for layer in images:
        tilt = (scans[-1] if scans else images[0]).metadata[TILT]
        if layer.ndim == 3 and not np.allclose(layer.metadata[TILT], tilt, atol=1e-4):
            layer.data, layer.translate = layer.metadata[_UPRIGHT].tilted(np.array(tilt))
            layer.metadata[TILT] = tilt


class _Upright:
    """An image as it was read, in the order on screen."""

    def __init__(self, values: NDArray[Any], placement: Placement) -> None:
        self.values, self.placement = values, placement

    def __deepcopy__(self, memo: object) -> "_Upright":
        return self

    def tilted(
        self, tilt: NDArray[np.float64]
    ) -> "tuple[NDArray[Any] | _Resampled, NDArray[np.float64]]":
        """The image on a grid along the axes ``tilt``, and that grid's translation."""
        own = self.placement
        assert own.tilt is not None
        scale, translate = np.array(own.scale), np.array(own.translate)
        if np.allclose(own.tilt, tilt, atol=1e-4):
            return self.values, translate
        turn = np.linalg.solve(own.tilt, tilt)  # from the new world to the image's own
        corners = np.array(list(itertools.product(*((0, n - 1) for n in self.values.shape))))
        corners = np.linalg.solve(turn, (corners * scale + translate).T)
        low = corners.min(axis=1)
        shape = np.ceil(np.ptp(corners, axis=1) / scale).astype(int) + 1
        matrix, offset = turn * scale / scale[:, None], (turn @ low - translate) / scale
        return _Resampled(self.values, matrix, offset, tuple(shape.tolist())), low


class _Resampled:
    """``values[matrix @ index + offset]``, interpolated linearly for just what is sliced."""

    ndim, dtype = 3, np.dtype(np.float32)

    def __init__(
        self,
        values: NDArray[Any],
        matrix: NDArray[np.float64],
        offset: NDArray[np.float64],
        shape: tuple[int, ...],
    ) -> None:
        self._values, self._matrix, self._offset = values, matrix, offset
        self.shape, self.size = shape, int(np.prod(shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: object) -> NDArray[np.float32]:
        from scipy.ndimage import affine_transform

        keys = each_axis(key, 3)
        wanted = [np.arange(size)[each] for size, each in zip(self.shape, keys, strict=True)]
        low = np.array([each.min() if each.size else 0 for each in wanted])
        box = affine_transform(
            self._values,
            self._matrix,
            self._matrix @ low + self._offset,
            tuple(np.ptp(each) + 1 if each.size else 0 for each in wanted),
            output=np.float32,
            order=1,
            mode="grid-constant",
        )
        within = (
            slice(None, None, each.step) if isinstance(each, slice) else indices - start
            for each, indices, start in zip(keys, wanted, low, strict=True)
        )
        return box[tuple(within)]
