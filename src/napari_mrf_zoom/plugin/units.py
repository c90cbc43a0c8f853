"""Units. napari warns when a layer in pixels meets one in mm, before a plugin can step in.

So our layers are scaled in mm but labelled as pixels, as an ordinary layer is, unless the layers
that are open already have lengths.
"""

from collections.abc import Sequence

import napari
import numpy as np
import pint
from napari.layers import Layer
from numpy.typing import NDArray


def agreeing(own: Sequence[str]) -> list[str]:
    """The units for a new layer, in place of its ``own``. Layers share their last axes."""
    viewer = napari.current_viewer()
    present = list(viewer.layers.units or ()) if viewer is not None and len(viewer.layers) else []
    units = ["pixel"] * len(own)
    for axis in range(-min(len(own), len(present)), 0):
        both = _is_length(present[axis]) and _is_length(pint.Unit(own[axis]))
        units[axis] = own[axis] if both else str(present[axis])
    return units


def millimetres(layer: Layer) -> NDArray[np.float64]:
    """A layer's scale, converted if its units are lengths."""
    factors = [(1 * unit).m_as("mm") if _is_length(unit) else 1 for unit in layer.units]
    return layer.scale * np.array(factors, float)


def _is_length(unit: pint.Unit) -> bool:
    return bool(unit.dimensionality == {"[length]": 1})
