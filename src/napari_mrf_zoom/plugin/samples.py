"""File > Open Sample."""

import napari
from napari.types import FullLayerData

from .. import phantom
from .display.placement import place, scaling
from .display.scene import scene_of
from .display.source import StackSource, stack_layer
from .display.waiting import with_message


def brain() -> list[FullLayerData]:
    return _sample("brain_slice", "Brain")


def noisy_brain() -> list[FullLayerData]:
    return _sample("noisy_brain_slice", "Noisy brain")


def fisp_brain() -> list[FullLayerData]:
    return _sample("fisp_slice", "FISP brain")


def spiral_brain() -> list[FullLayerData]:
    return _sample("spiral_slice", "Spiral brain")


def nist_plate() -> list[FullLayerData]:
    return _sample("nist_plate", "NIST plate")


def _sample(maker: str, name: str) -> list[FullLayerData]:
    scan = with_message("Simulating the sample…", getattr(phantom, maker))
    affine = scaling(scan.voxel_size)
    placement = place(scan.data.shape[1:], affine, oriented=False)
    source = StackSource(
        scan.data, placement, scan.schedule, affine, scan.truth, f"phantom.{maker}()"
    )
    if (viewer := napari.current_viewer()) is not None:
        scene_of(viewer)
    return [stack_layer(source, name)]
