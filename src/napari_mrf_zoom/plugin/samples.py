"""File > Open Sample."""

from typing import Any

from .. import phantom
from ..io.orientation import Orientation
from .source import Source, scaling, stack_layer


def brain() -> list[Any]:
    return _sample("brain_slice", "Brain")


def noisy_brain() -> list[Any]:
    return _sample("noisy_brain_slice", "Noisy brain")


def fisp_brain() -> list[Any]:
    return _sample("fisp_slice", "FISP brain")


def _sample(maker: str, name: str) -> list[Any]:
    scan = getattr(phantom, maker)()
    source = Source(
        scan.data,
        Orientation.as_stored(2),
        scan.schedule,
        scaling(scan.voxel_size),
        scan.truth,
        code=f"phantom.{maker}()",
    )
    return [stack_layer(source, name)]
