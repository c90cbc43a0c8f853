"""The contrast limits of maps. All fits share them, so that one colour means one value."""

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event

from ...diagnostics.colours import contrast_limits
from ...diagnostics.quantities import QUANTITIES
from .layers import OUR_LIMITS, map_of, result_in

_OWN_LIMITS = "mrf_zoom_own_limits"  # those that suit this layer alone


class ContrastLimits:
    """Limits follow the maps until the user sets them. M0's are not shared, as it has no unit."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self.shared = viewer, True

    def add(self, layer: Layer) -> None:
        if _is_map(layer):
            layer.events.data.connect(self._data_changed)
            layer.events.contrast_limits.connect(self._limits_changed)
            self._measure(layer)

    def update(self) -> None:
        for layer in filter(_is_ours, self._measured()):
            peers = self._peers(layer)
            if users := [each for each in peers if not _is_ours(each)]:
                layer.contrast_limits = users[0].contrast_limits
                continue
            own = np.array([each.metadata[_OWN_LIMITS] for each in peers])
            layer.metadata[OUR_LIMITS] = float(own[:, 0].min()), float(own[:, 1].max())
            if not _is_ours(layer):
                layer.contrast_limits = layer.metadata[OUR_LIMITS]

    def _measure(self, layer: Image) -> None:
        finite = layer.data[np.isfinite(layer.data)]
        layer.metadata[_OWN_LIMITS] = own = contrast_limits(QUANTITIES[map_of(layer)].kind, finite)
        ends = [*own, *layer.contrast_limits]
        layer.contrast_limits_range = finite.min(initial=min(ends)), finite.max(initial=max(ends))
        self.update()

    def _data_changed(self, event: Event) -> None:
        self._measure(event.source)

    def _limits_changed(self, event: Event) -> None:
        layer = event.source
        for peer in [] if _is_ours(layer) else self._peers(layer):
            if not np.allclose(peer.contrast_limits, layer.contrast_limits, atol=0):
                peer.contrast_limits = layer.contrast_limits

    def _peers(self, layer: Image) -> list[Image]:
        if not self.shared or map_of(layer) == "m0":
            return [layer]
        return [each for each in self._measured() if map_of(each) == map_of(layer)]

    def _measured(self) -> list[Image]:
        return [x for x in self._viewer.layers if _is_map(x) and _OWN_LIMITS in x.metadata]


def _is_map(layer: Layer) -> bool:
    return isinstance(layer, Image) and result_in(layer.metadata) is not None


def _is_ours(layer: Image) -> bool:
    return bool(np.allclose(layer.contrast_limits, layer.metadata[OUR_LIMITS], atol=0))
