"""The range and the steps of napari's sliders.

napari aligns layers by their last axes, and gives a slider the range of all layers, hidden or not.
So the frames of a single slice would share one long slider with the slices of a volume.
"""

import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QTimer

from . import layers
from .source import StackView


class Sliders:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        viewer.dims.events.range.connect(self._range_changed)
        viewer.layers.events.inserting.connect(self._restore_ranges, position="first")

    def fit(self) -> None:
        """Leave out the scans that are put away. A volume takes a slider from a slice's frames."""
        dims, listed = self._viewer.dims, self._viewer.layers
        away = {layers.key_of(x) for x in listed if layers.PUT_AWAY in x.metadata}
        seen = [x for x in listed if x.visible or layers.key_of(x) not in away]
        scans = [x for x in seen if isinstance(x.data, StackView) or layers.result_in(x.metadata)]
        if not scans or dims.ndim != listed.ndim:
            return
        ranges, labels = list(dims.range), list(dims.axis_labels)
        for axis in range(-dims.ndim, 0):
            spatial = [x for x in seen if x.ndim >= -axis and not _is_time(x, axis)]
            timed = [x for x in scans if _is_time(x, axis)]
            having = spatial if any(x in scans for x in spatial) else timed or spatial
            ends = np.ravel([x.extent.world[:, axis] for x in having])
            if not having:
                ranges[axis] = dims.point[axis], dims.point[axis], 1.0
            elif np.isfinite(ends).all():
                ranges[axis] = ends.min(), ends.max(), min(x.extent.step[axis] for x in having)
                labels[axis] = next(
                    (x.axis_labels[axis] for x in having if x in scans), labels[axis]
                )
        if not np.allclose(ranges, dims.range):
            dims.range = ranges
        dims.axis_labels = labels

    def _range_changed(self) -> None:
        QTimer.singleShot(0, self.fit)  # napari may be in the middle of changing its layers

    def _restore_ranges(self) -> None:
        """Qt prints warnings if the ranges change while napari inserts a layer."""
        if len(listed := self._viewer.layers):
            extent = listed.get_extent(listed)  # ``extent`` would be cached without the new layer
            self._viewer.dims.range = tuple(zip(*extent.world, extent.step, strict=True))


def _is_time(layer: Layer, axis: int) -> bool:
    return isinstance(layer.data, StackView) and layer.ndim == -axis
