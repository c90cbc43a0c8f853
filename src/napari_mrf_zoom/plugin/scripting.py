"""The plugin from a script."""

import warnings
from typing import Any

import napari
from napari.layers import Image

from .. import io
from ..fitting import FitNotice
from ..maps import Maps
from ..notes import advice
from ..physics import Schedule
from ..pipeline import Protocol
from ..pipeline.scan import basis_of, window_of
from ..pipeline.settings import READING
from ..pipeline.values import NONE
from .display import layers
from .display.scene import scene_of
from .display.source import source_of
from .state.layer_fit import LayerFit
from .state.time_axis import settle_time_axis


def fit_layer(
    viewer: napari.Viewer,
    layer: Image,
    *,
    schedule: Schedule | None = None,
    phase: Image | None = None,
    imaginary: Image | None = None,
    **options: Any,
) -> Maps:
    """Fit a stack's layer, add the layers that the widget would, and return the finished maps.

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
        raise ValueError(
            f"The layer {layer.name!r} has no schedule of its own. " + advice("Give {schedule}.")
        )
    if phase is not None and imaginary is not None:
        raise ValueError("Give a phase layer or an imaginary layer, not both.")
    second = (phase, "phase") if phase is not None else None
    second = (imaginary, "imaginary") if imaginary is not None else second
    threads, progress = options.pop("threads", None), options.pop("progress", None)
    options |= {n: NONE for n in ("mask", "b1", "basis") if n in options and options[n] is None}

    scene_of(viewer)
    reading = source.options | {"frames": schedule.frames}
    for name, read in ("basis", basis_of), ("window", window_of):
        given: dict[str, Any] = {name: options.setdefault(name, reading.pop(name, None))}
        value = read(getattr(Protocol(**given), name), source.stack.path if source.stack else None)
        if value is not None:
            reading[name] = value
    layer, second = settle_time_axis(viewer, layer, second, reading)
    options |= {name: value for name, value in reading.items() if name in READING}

    options |= {"schedule": schedule, "schedule_notes": notes}
    fit = LayerFit(layer, options, second=second)
    maps, result = fit.run.fit(progress, threads), fit.result()
    assert result is not None
    list(layers.show(viewer, result))
    for note in maps.notes:
        warnings.warn(note, FitNotice, stacklevel=2)
    return maps
