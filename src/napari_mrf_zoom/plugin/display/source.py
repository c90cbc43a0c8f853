"""A stack in the viewer: what its layer shows, and what a fit needs to know about it."""

import functools
import itertools
import re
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
from .placement import (
    Display,
    agreeing,
    layer_settings,
    millimetres,
    orientation_in,
    place,
    scaling,
)
from .waiting import with_message


@dataclass(frozen=True)
class StackSource:
    """A stack in its file's voxel order, with what came along with it.

    ``code`` is a Python expression for an object with this ``data``, where there is one.
    ``stack`` and ``options`` are what ``read_stack`` gave and was given, for a stack from a file.
    """

    data: Any
    schedule: Schedule | None = None
    affine: NDArray[np.float64] | None = None
    truth: dict[str, Any] = field(default_factory=dict)
    code: str | None = None
    stack: io.Stack | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, stack: io.Stack, options: dict[str, Any]) -> "StackSource":
        return cls(stack.data, stack.schedule, stack.affine, stack.truth, None, stack, options)

    @functools.cached_property
    def display(self) -> Display:
        return place(self.shape, self.affine, bool(self.stack and self.stack.oriented))

    @property
    def orientation(self) -> Orientation:
        return orientation_in(self.display)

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
        schedule if isinstance(schedule, Schedule) else None,
        None if layer.rgb else scaling(millimetres(layer)[1:]),
    )


def stack_layer(source: StackSource, name: str) -> FullLayerData:
    """The layer that shows a stack."""
    view = StackView(source)
    settings = layer_settings(source.display, data=source.data, schedule=source.schedule)
    time = {"scale": 1.0, "translate": 0.0, "units": "pixel", "axis_labels": "frame"}
    settings |= {key: [first, *settings[key]] for key, first in time.items()}
    settings["units"] = agreeing(settings["units"])
    settings |= {"name": name, "rgb": False, "multiscale": False}
    settings["contrast_limits"] = with_message(f"Reading {name}…", lambda: contrast_limits(view))
    return view, settings, "image"


def read_source(path: Path, **options: Any) -> StackSource:
    """A stack's file. ``options`` are those of ``read_stack``."""
    stack = with_message(f"Opening {path.name}…", lambda: io.read_stack(path, **options))
    return StackSource.of(stack, options)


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


def likeness(one: Path, other: Path) -> int:
    """The number of folders, and then of words, with which both paths begin."""
    words = [[*each.parent.parts, *re.split(r"[_. ]", each.name)] for each in (one, other)]
    same = [ours == theirs for ours, theirs in zip(*words, strict=False)]
    return [*same, False].index(False)


def _images(source: StackSource) -> tuple[object, ...]:
    """Equal for two readings of a file that give the same images."""
    stack = source.stack
    hints = "frames", "basis", "window", "time_axis", "variable", "schedule_options"
    options = {name: value for name, value in source.options.items() if name not in hints}
    return source.data.shape, stack and (stack.variable, stack.time_axis), options


def contrast_limits(view: Any) -> tuple[float, float]:
    """From the middle frame, which napari shows first, and two more, in at most five slices.

    That spares a large file. The middle slice alone may be empty, or hold only noise.
    """
    slices = [np.unique(np.arange(1, 6) * size // 6).tolist() for size in view.shape[1:-2]]
    highs, lowest = [], 0.0
    for quarter in 2, 1, 3:
        frame = (len(view) - 1) * quarter // 4
        values = np.ravel([view[frame, *at] for at in itertools.product(*slices)])
        if (values := values[np.isfinite(values) & (values != 0)]).size:
            highs.append(float(np.percentile(np.abs(values), 99.8)))
            lowest = min(lowest, values.min())
    high = max(highs[0], float(np.median(highs))) if highs else 1.0
    return (-high if lowest < 0 else 0.0), high
