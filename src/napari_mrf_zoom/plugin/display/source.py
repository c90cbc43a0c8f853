"""A stack in the viewer: what its layer shows, and what a fit needs to know about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from napari.types import FullLayerData
from numpy.typing import NDArray

from ... import io
from ...io.orientation import Orientation, Reoriented
from ...physics import Schedule
from .placement import Placement, agreeing, layer_settings, millimetres, place, scaling


@dataclass(frozen=True)
class StackSource:
    """A stack in its file's voxel order, with what came along with it.

    ``code`` is a Python expression for an object with this ``data``, where there is one.
    ``stack`` and ``options`` are what ``read_stack`` gave and was given, for a stack from a file.
    """

    data: Any
    placement: Placement
    schedule: Schedule | None = None
    affine: NDArray[np.float64] | None = None
    truth: dict[str, Any] = field(default_factory=dict)
    code: str | None = None
    stack: io.Stack | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def orientation(self) -> Orientation:
        return self.placement.orientation

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape."""
        return tuple(self.data.shape[1:])

    @property
    def has_schedule(self) -> bool:
        """Whether a schedule came with the stack, be it one that cannot be read as it is."""
        return self.schedule is not None or bool(self.stack and self.stack.schedule_files)

    def has(self, name: str) -> bool:
        """Whether the stack's file holds a ``mask``, a ``b1`` or a ``basis``."""
        return getattr(self.stack, name, None) is not None and name not in self.options


class StackView(Reoriented):
    """A layer's data: it shows a complex stack's magnitude, and holds the stack in ``source``."""

    def __init__(self, source: StackSource) -> None:
        super().__init__(source.data, source.orientation.with_time())
        self.source = source
        self.dtype = np.dtype(np.float32)

    def __getitem__(self, key: object) -> NDArray[np.float32]:
        values = super().__getitem__(key)
        return np.asarray(np.abs(values) if np.iscomplexobj(values) else values, self.dtype)


def source_of(layer: Image) -> StackSource:
    """The stack of any Image layer. One that this plugin did not open has time first."""
    if isinstance(layer.data, StackView):
        return layer.data.source
    data = layer.data[0] if layer.multiscale else layer.data
    schedule = layer.metadata.get("schedule")
    return StackSource(
        data,
        Placement(Orientation.as_stored(len(data.shape) - 1)),
        schedule if isinstance(schedule, Schedule) else None,
        None if layer.rgb else scaling(millimetres(layer)[1:]),
    )


def stack_layer(source: StackSource, name: str) -> FullLayerData:
    """The layer that shows a stack."""
    view = StackView(source)
    settings = layer_settings(source.placement.display, data=source.data, schedule=source.schedule)
    time = {"scale": 1.0, "translate": 0.0, "units": "pixel", "axis_labels": "frame"}
    settings |= {key: [first, *settings[key]] for key, first in time.items()}
    settings["units"] = agreeing(settings["units"])
    settings |= {"name": name, "rgb": False, "multiscale": False}
    return view, settings | {"contrast_limits": _contrast_limits(view)}, "image"


def read_source(path: Path, **options: Any) -> StackSource:
    """A stack's file. ``options`` are those of ``read_stack``."""
    stack = io.read_stack(path, **options)
    placement = place(stack.data.shape[1:], stack.affine, stack.oriented)
    return StackSource(
        stack.data, placement, stack.schedule, stack.affine, stack.truth, None, stack, options
    )


def show_in(layer: Image, source: StackSource) -> bool:
    """Put another reading of its file into a layer. True if that changes the images."""
    before, after = source_of(layer), source
    if isinstance(layer.data, StackView) and _images(before) == _images(after):
        layer.data.source = source
        return False
    view, settings, _ = stack_layer(source, layer.name)
    layer.metadata = settings["metadata"]
    layer.data = view
    for name in ("scale", "translate", "units", "axis_labels"):
        setattr(layer, name, settings[name])
    layer.contrast_limits_range = layer.contrast_limits = settings["contrast_limits"]
    return True


def layer_name(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _images(source: StackSource) -> tuple[object, ...]:
    """Equal for two readings of a file that give the same images."""
    stack, hints = source.stack, ("frames", "basis", "time_axis", "variable", "schedule_options")
    options = {name: value for name, value in source.options.items() if name not in hints}
    return source.data.shape, stack and (stack.variable, stack.time_axis), options


def _contrast_limits(view: StackView) -> tuple[float, float]:
    """From three frames of the middle slice, which spares a large file. napari shows the second."""
    middle = [size // 2 for size in view.shape[1:-2]]
    frames = [view[(len(view) - 1) * quarter // 4, *middle] for quarter in (1, 2, 3)]
    frames = [frame[np.isfinite(frame) & (frame != 0)] for frame in frames]
    highs = [np.percentile(np.abs(frame), 99) for frame in frames if frame.size]
    if not highs:
        return 0.0, 1.0
    high = float(np.median(highs))
    return (-high if min(frame.min(initial=0) for frame in frames) < 0 else 0.0), high
