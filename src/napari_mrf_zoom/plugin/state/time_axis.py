"""Putting time first. napari aligns layers from the right, so maps need it there."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from ... import io
from ...io.orientation import Orientation, Reoriented
from ...matching.windows import stored_frames
from ..display.anatomy import FILE
from ..display.placement import millimetres, scaling
from ..display.raw_images import raw_images
from ..display.scene import scene_of
from ..display.source import StackSource, StackView, read_source, show_in, source_of, stack_layer
from ..display.views import fit_visible
from .layer_fit import SecondPart


def read_again(viewer: Viewer, layer: Image, options: dict[str, Any]) -> None:
    """Read a layer's file with these options of ``read_stack``, unless it has been."""
    source = source_of(layer)
    path = source.stack.path if source.stack else layer.metadata[FILE]
    frames = source.schedule.frames if source.schedule else None
    before: dict[str, Any] = {"frames": frames, **source.options}
    asked = {"frames": before["frames"]} | options
    alike = before.keys() == asked.keys() and all(
        np.array_equal(before[n], asked[n]) for n in asked
    )
    if source.stack is not None and (alike or not path.exists() or raw_images(source)):
        return
    show_again(viewer, layer, read_source(path, **options))


def show_again(viewer: Viewer, layer: Image, source: StackSource) -> None:
    if show_in(layer, source):
        scene = scene_of(viewer)
        scene.update()
        scene.face(layer)
        fit_visible(viewer)


def settle_time_axis(
    viewer: Viewer, layer: Image, second: SecondPart, options: dict[str, Any], ask: bool = False
) -> tuple[Image, SecondPart]:
    """The layers to fit: these, or others that show them with the axis of frames first.

    ``options`` are those of ``read_stack``, with ``frames``. If a layer's first axis fits and
    another does too, it is time by convention, unless ``ask``.
    """
    source = source_of(layer)
    if source.stack is not None or FILE in layer.metadata:
        for each in (layer, second[0]) if second else (layer,):
            if source_of(each).stack is not None or FILE in each.metadata:
                read_again(viewer, each, options)
        return layer, second
    frames, shape = stored_frames(options.get("window"), options["frames"]), source.data.shape
    fitting = [n for n, size in enumerate(shape) if size == frames and "basis" not in options]
    if "time_axis" in options:
        fitting = [options["time_axis"]]
    if isinstance(layer.data, StackView):
        axis = layer.metadata.get("time_axis")
    elif len(fitting) > 1 and (ask or fitting[0] != 0):
        raise io.AmbiguousInput(
            f"Axes {fitting} of the layer {layer.name!r} each have the schedule's {frames} frames."
            + ("" if ask else " Put time first."),
            "time_axis",
            fitting,
            [f"Axis {axis} is time" for axis in fitting],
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
    affine = scaling(np.append(millimetres(layer), 1.0)[spatial])  # RGB's last axis has no scale
    moved = Reoriented(data, Orientation((axis, *spatial), (False,) * len(data.shape)))
    view, settings, kind = stack_layer(
        StackSource(moved, source.schedule, affine), f"{layer.name} (time first)"
    )
    settings["metadata"] |= marks
    layer.visible = False
    for earlier in viewer.layers:
        if all(earlier.metadata.get(name) == value for name, value in marks.items()):
            earlier.data = view
            return earlier
    scene_of(viewer)
    return viewer.add_layer(Layer.create(view, settings, kind))
