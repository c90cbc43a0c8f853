"""napari colormaps for the maps. Those of T1 and T2 follow their layer's contrast limits."""

import itertools
from typing import Any

from napari.layers import Image
from napari.utils import Colormap
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from ..diagnostics.colours import COLOUR_MAPS, LOG_LIKE, colour_table


def colormap(kind: str, limits: tuple[float, float]) -> Colormap:
    name = COLOUR_MAPS[kind].partition(":")[2]
    name += " log-like" if kind in LOG_LIKE else " on black"
    return Colormap(colour_table(kind, limits), name=name, nan_color="black")


def follow_contrast(layer: Image, kind: str) -> None:
    """Bend the layer's colours anew whenever its limits move, unless the user picks other colours.

    napari shares a colormap among all layers that use its name, so the layer gets one of its own.
    """
    own = colormap(kind, layer.contrast_limits)
    names = (f"{own.name} {number}" for number in itertools.count(1))
    own = Colormap(
        own.colors, name=next(n for n in names if n not in AVAILABLE_COLORMAPS), nan_color="black"
    )

    def remap(event: Any) -> None:
        if event.source.colormap is own:
            table = colour_table(kind, event.source.contrast_limits)
            if abs(table - own.colors).max() > 1e-6:
                own.colors = table
                event.source.colormap = own

    layer.colormap = own
    layer.events.contrast_limits.connect(remap)
    layer.events.colormap.connect(remap)
