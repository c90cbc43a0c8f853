"""The plugin from a script."""

import warnings
from typing import Any

import napari
from napari.layers import Image

from .. import io
from ..fitting import FitNotice
from ..maps import Maps
from ..physics import Schedule
from . import layers
from .request import FROM_STACK, Request
from .source import source_of
from .time_axis import settle_time_axis


def fit_layer(
    viewer: napari.Viewer,
    layer: Image,
    *,
    schedule: Schedule | None = None,
    phase: Image | None = None,
    imaginary: Image | None = None,
    **options: Any,
) -> Maps:
    """Fit a stack's layer, add the layers that the widget would, and return the maps. It blocks.

    Parameters
    ----------
    schedule
        None is the stack's own.
    phase, imaginary
        The layer that completes a magnitude or real ``layer``.
    options
        Those of ``fit``. ``mask``, ``b1`` and ``df`` may also be layers or paths, ``basis`` a
        path, and ``mask`` ``"auto"``. A mask, B1 map or basis in the stack's file is the default.
        Arrays, like the maps returned, are in the file's voxel order.

    Warns
    -----
    FitNotice
        For what was assumed, and for a schedule that does not suit the data.
    """
    source = source_of(layer)
    notes = source.stack.schedule_notes if source.stack and schedule is None else ()
    if (schedule := schedule or source.schedule) is None:
        if source.stack and source.stack.schedule_files:
            io.read_schedule(*source.stack.schedule_files)  # raises the reason
        raise ValueError(f"The layer {layer.name!r} has no schedule of its own. Give schedule=.")
    if phase is not None and imaginary is not None:
        raise ValueError("Give a phase layer or an imaginary layer, not both.")
    second = (phase, "phase") if phase is not None else None
    second = (imaginary, "imaginary") if imaginary is not None else second
    for name in ("mask", "b1", "basis"):
        if source.companion(name) is not None:
            options.setdefault(name, FROM_STACK)
    layer, second = settle_time_axis(viewer, layer, second, schedule.frames, options.get("basis"))
    threads, progress = options.pop("threads", None), options.pop("progress", None)

    request = Request(layer, schedule, options, second=second, notes=notes)
    result = request.prepare()
    request.check()
    request.run(progress, threads)
    list(layers.show(viewer, result))
    for note in result.maps.notes:
        warnings.warn(note, FitNotice, stacklevel=2)
    return result.maps
