"""Putting time first. napari aligns layers from the right, so maps need it there."""

from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from .. import io
from ..io.orientation import Orientation, Reoriented
from .layers import fit_visible
from .request import FROM_STACK
from .source import Source, StackView, millimetres, open_stack, scaling, source_of, stack_layer

SecondPart = tuple[Image, str] | None


def settle_time_axis(
    viewer: Viewer, layer: Image, second: SecondPart, frames: int, basis: Any, ask: bool = False
) -> tuple[Image, SecondPart]:
    """The layers to fit: these, or others that show them with the axis of ``frames`` first.

    If a layer's first axis fits and another does too, it is time by convention, unless ``ask``.
    """
    source = source_of(layer)
    if source.stack is not None:
        settled = _reread(viewer, layer, frames, basis)
        if second is not None and settled is not layer:
            second = _reread(viewer, second[0], frames, basis), second[1]
        return settled, second
    fitting = [n for n, size in enumerate(source.data.shape) if size == frames and basis is None]
    if isinstance(layer.data, StackView):
        axis = layer.metadata.get("time_axis")
    elif len(fitting) > 1 and (ask or fitting[0] != 0):
        raise io.AmbiguousInput(
            f"Axes {fitting} of the layer {layer.name!r} each have the schedule's {frames} frames. "
            + ("Choose the time axis under Stack details." if ask else "Put time first."),
            "time_axis",
            fitting,
        )
    elif fitting and (fitting[0] != 0 or layer.rgb or layer.ndim == 2):
        axis = fitting[0]
        layer = with_time_first(viewer, layer, axis)
    else:
        axis = None
    if second is not None and axis is not None and not isinstance(second[0].data, StackView):
        second = with_time_first(viewer, second[0], axis), second[1]
    return layer, second


def with_time_first(viewer: Viewer, layer: Image, axis: int) -> Image:
    """A layer that shows another's data with ``axis`` first. The other stays, hidden."""
    source, marks = source_of(layer), {"time_axis": axis, "view_of": layer.unique_id}
    data = source.data
    spatial = [other for other in range(len(data.shape)) if other != axis]
    if len(spatial) > 3 or axis >= len(data.shape):
        raise ValueError(
            f"The layer {layer.name!r} has shape {tuple(data.shape)}, but a stack has time and one "
            "to three spatial axes. Combine coils, and take one echo or repetition."
        )
    sizes = np.append(millimetres(layer), 1.0)[spatial]  # an RGB layer's last axis has no scale
    moved = Source(
        Reoriented(data, Orientation((axis, *spatial), (False,) * len(data.shape))),
        Orientation.as_stored(len(spatial)),
        source.schedule,
        scaling(sizes),
        identity=source.identity,
    )
    view, settings, kind = stack_layer(moved, f"{layer.name} (time first)")
    settings["metadata"] |= marks
    layer.visible = False
    for earlier in viewer.layers:
        if all(earlier.metadata.get(name) == value for name, value in marks.items()):
            earlier.data = view
            return earlier
    added = viewer.add_layer(Layer.create(view, settings, kind))
    fit_visible(viewer)
    middle = added.data_to_world([size // 2 for size in view.shape])
    viewer.dims.set_point(range(viewer.dims.ndim - added.ndim, viewer.dims.ndim), middle)
    return added


def informed_options(source: Source, frames: int, basis: Any) -> dict[str, Any]:
    """The options with which a stack's file is read, now that its schedule and basis are known."""
    options = {name: value for name, value in source.options.items() if name != "basis"}
    if basis is not None and not (isinstance(basis, str) and basis == FROM_STACK):
        options["basis"] = Path(basis) if isinstance(basis, str) else basis
    return options | {"frames": frames}


def _reread(viewer: Viewer, layer: Image, frames: int, basis: Any) -> Image:
    """Replace a file's layer if its axes, guessed when it was opened, prove to be others."""
    source = source_of(layer)
    if source.stack is None or not source.stack.path.exists():
        return layer
    options = informed_options(source, frames, basis)
    known = source.options.get("frames", source.schedule and source.schedule.frames)
    if known == frames and options.get("basis") is source.options.get("basis"):
        return layer
    view, settings, kind = open_stack(source.stack.path, **options)
    if view.source.stack.time_axis == source.stack.time_axis and view.shape == layer.data.shape:
        return layer
    viewer.layers.remove(layer)
    return viewer.add_layer(Layer.create(view, settings, kind))
