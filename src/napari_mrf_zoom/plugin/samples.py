"""File > Open Sample."""

import functools
from importlib.resources import files
from pathlib import Path

import napari
from napari.types import FullLayerData

from .. import phantom
from .display.placement import scaling
from .display.scene import scene_of
from .display.source import StackSource, stack_layer
from .display.waiting import with_message
from .state.entry import StackEntry
from .state.raw_scan import raw_source


def raw_brain() -> list[FullLayerData]:
    folder = Path(__file__).parents[3] / "sample_data"  # in a clone
    if not (folder / "fisp.mrd").is_file():
        folder = Path(str(files("napari_mrf_zoom_manifest") / "sample_data"))
    return _layers(raw_source(StackEntry(path=folder / "fisp.mrd")), "Raw brain")


def _sample(maker: str, name: str) -> list[FullLayerData]:
    scan = with_message("Simulating the sample…", getattr(phantom, maker))
    source = StackSource(
        scan.data, scan.schedule, scaling(scan.voxel_size), scan.truth, f"phantom.{maker}()"
    )
    return _layers(source, name)


def _layers(source: StackSource, name: str) -> list[FullLayerData]:
    if (viewer := napari.current_viewer()) is not None:
        scene_of(viewer)
    return [stack_layer(source, name)]


brain = functools.partial(_sample, "brain_slice", "Brain")
noisy_brain = functools.partial(_sample, "noisy_brain_slice", "Noisy brain")
fisp_brain = functools.partial(_sample, "fisp_slice", "FISP brain")
spiral_brain = functools.partial(_sample, "spiral_slice", "Spiral brain")
nist_plate = functools.partial(_sample, "nist_plate", "NIST plate")
