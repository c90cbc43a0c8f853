"""napari colormaps for the maps. Those of T1 and T2 follow their layer's contrast limits."""

import itertools

from napari.layers import Image
from napari.utils import Colormap
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from napari.utils.events import Event

from ...diagnostics.colours import COLOUR_MAPS, LOG_LIKE, colour_table


def colormap(kind: str, limits: tuple[float, float]) -> Colormap:
    name = COLOUR_MAPS[kind].partition(":")[2]
    name += " log-like" if kind in LOG_LIKE else " on black"
    return Colormap(colour_table(kind, limits), name=name, nan_color="black")


def see_through(layer: Image, clear: bool) -> None:
    """Make a map's unfitted voxels transparent, or black, unless the user picked other colours."""
    own = layer.colormap
    if (own.nan_color[3] == 0) == clear:
        return
    fill = "transparent" if clear else "black"
    if " log-like " in own.name:  # the layer's own
        own.nan_color = fill
        layer.colormap = own
    elif own.name.endswith((" on black", " on transparent")):
        name = f"{own.name.rpartition(' ')[0]} {fill}"
        layer.colormap = Colormap(own.colors, name=name, nan_color=fill)


def follow_contrast(layer: Image, kind: str) -> None:
    """Bend the layer's colours anew whenever its limits move, unless the user picks other colours.

    napari shares a colormap among all layers that use its name, so the layer gets one of its own.
    """
    own = colormap(kind, layer.contrast_limits)
    names = (f"{own.name} {number}" for number in itertools.count(1))
    own = Colormap(
        own.colors, name=next(n for n in names if n not in AVAILABLE_COLORMAPS), nan_color="black"
    )

    def remap(event: Event) -> None:
        if event.source.colormap is own:
            table = colour_table(kind, event.source.contrast_limits)
            if abs(table - own.colors).max() > 1e-6:
                own.colors = table
                event.source.colormap = own

    layer.colormap = own
    layer.events.contrast_limits.connect(remap)
    layer.events.colormap.connect(remap)
