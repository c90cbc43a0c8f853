"""The layers that show a result."""

import dataclasses
import uuid
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.types import FullLayerData
from napari.utils import CyclicLabelColormap
from napari.utils.events import Event
from numpy.typing import NDArray

from ... import io
from ...diagnostics.colours import LOG_LIKE, contrast_limits
from ...maps import Status, describe_status
from . import views
from .anatomy import FILE
from .colormaps import colormap, follow_contrast
from .placement import layer_settings
from .result import Result, display_alone
from .source import StackView, layer_name

#: The title and the kind of colours of every map that can be shown.
MAPS = {
    "t1": ("T1 (ms)", "t1"),
    "t2": ("T2 (ms)", "t2"),
    "df": ("df (Hz)", "df"),
    "b1": ("B1", "b1"),
    "error": ("Error", "error"),
    "t1_difference": ("T1 − true (ms)", "difference"),
    "t2_difference": ("T2 − true (ms)", "difference"),
    "df_difference": ("df − true (Hz)", "difference"),
    "m0": ("M0", "m0"),
    "cc": ("CC", "cc"),
    "t1_sd": ("T1 SD (ms)", "sd"),
    "t2_sd": ("T2 SD (ms)", "sd"),
    "df_sd": ("df SD (Hz)", "sd"),
    "b1_sd": ("B1 SD", "sd"),
    "status": ("Status", "status"),
}
MAIN = ("t1", "t2", "df", "error")
_RESULT, _MAP, _LIMITS = "mrf_zoom_result", "mrf_zoom_map", "mrf_zoom_limits"
_FIT, _OWNER, _PUT_AWAY = "mrf_zoom_fit", "mrf_zoom_layer", "mrf_zoom_put_away"
_STATUS_COLOURS = {  # the first flag that a voxel has decides
    Status.MASKED: "transparent",
    Status.NOT_FITTED: "gray",
    Status.NO_SIGNAL: "royalblue",
    Status.NOT_FINITE | Status.BAD_B1 | Status.BAD_DF: "red",
    Status.AT_EDGE: "orange",
    Status.DF_AMBIGUOUS: "magenta",
    Status.MOVED: "limegreen",
}


def result_in(metadata: dict[str, Any]) -> Result | None:
    """The result that a layer with this metadata shows."""
    return metadata.get(_RESULT)


def map_of(layer: Layer) -> str:
    """The key in ``MAPS`` of a result's layer."""
    return layer.metadata[_MAP]


def layers_of(viewer: Viewer, key: Hashable) -> list[Layer]:
    """The layers of the result with this key, from the bottom up."""
    return [
        layer
        for layer in viewer.layers
        if (result := result_in(layer.metadata)) is not None and result.key == key
    ]


def result_of(viewer: Viewer, key: Hashable) -> Result | None:
    """The result with this key. A stack keeps its own, even if the maps' layers are deleted."""
    for layer in viewer.layers:
        for result in result_in(layer.metadata), layer.metadata.get(_FIT):
            if result is not None and result.key == key:
                return result
    return None


def key_of(layer: Layer) -> Hashable:
    """The key that a stack shares with its maps."""
    result = result_in(layer.metadata)
    return layer.unique_id if result is None else result.key


def family(viewer: Viewer, key: Hashable) -> list[Layer]:
    """A stack and its maps, from the bottom up."""
    return [layer for layer in viewer.layers if key_of(layer) == key]


def available(result: Result) -> list[str]:
    """The maps that this result has."""
    maps = result.maps
    truth = [name for name, known in result.truth.items() if known.shape == maps.t1.shape]
    absent = {
        *(("df", "df_sd", "df_difference") if maps.settings.get("df") is None else ()),
        *(("b1",) if maps.settings.get("b1") is None else ()),
        *(("b1_sd",) if not result.searched("b1") else ()),
        *(f"{name}_difference" for name in ("t1", "t2", "df") if name not in truth),
    }
    return [name for name in MAPS if name not in absent]


def of_saved_maps(path: Path) -> list[FullLayerData]:
    """The layers of a saved result, or of each in a folder. T1 alone is visible."""
    found: list[FullLayerData] = []
    for scan in (io.saved_scans(path) or [path]) if path.is_dir() else [path]:
        maps = io.load_maps(scan)
        maps.settings["display"] = display_alone(maps)
        sources = maps.settings.get("sources") if path.is_dir() else None
        result = Result(maps, layer_name(Path(sources[0]) if sources else path))
        for name in _shown_at_first(result):
            values, settings, kind = _layer_data(result, name)
            if found and result_in(found[0][1]["metadata"]) is not result:
                settings["name"] += f" of {result.name}"
            found.append((values, settings, kind))
    return found


def show(viewer: Viewer, result: Result) -> Iterator[None]:
    """Add a result's layers, or put it into those of the stack's earlier result.

    napari is slow to add a layer, so this pauses after each, for the window to respond.
    """
    for layer in family(viewer, result.key):
        if result_in(layer.metadata) is None:
            layer.metadata[_FIT] = result
        elif map_of(layer) in available(result) and layer.ndim == len(result.orientation.axes):
            settings = _settings(result, map_of(layer))
            layer.metadata.update(settings.pop("metadata"))
            for name, value in settings.items():
                if name != "units" and not np.array_equal(getattr(layer, name), value):
                    setattr(layer, name, value)
        else:
            viewer.layers.remove(layer)
    refresh(viewer, result)
    present = [map_of(layer) for layer in layers_of(viewer, result.key)]
    missing = [name for name in _shown_at_first(result) if name not in present]
    for name in missing:
        if name not in map(map_of, layers_of(viewer, result.key)):
            _add(viewer, result, name)
            yield
    if missing and not present:
        viewer.layers.selection = {x for x in layers_of(viewer, result.key)[:1] if x.visible}


def refresh(viewer: Viewer, result: Result) -> None:
    """Show the maps as they are now. Contrast limits that the user set stay."""
    for layer in layers_of(viewer, result.key):
        name = map_of(layer)
        layer.data = values = _values(result, name)
        if name != "status" and _limits_are_ours(layer):
            finite = values[np.isfinite(values)]
            layer.metadata[_LIMITS] = low, high = contrast_limits(MAPS[name][1], finite)
            layer.contrast_limits_range = finite.min(initial=low), finite.max(initial=high)
            layer.contrast_limits = low, high


def bring_forward(viewer: Viewer, result: Result, name: str) -> None:
    """Show a map, adding its layer if need be.

    Outside a grid it hides the other maps, and stacks above it, which are opaque. Status lies over
    the result's own.
    """
    present = {map_of(layer): layer for layer in layers_of(viewer, result.key)}
    chosen = present[name] if name in present else _add(viewer, result, name)
    if not viewer.canvas.grid.enabled:
        for layer in viewer.layers:
            is_above = viewer.layers.index(layer) > viewer.layers.index(chosen)
            if layer in present.values():
                layer.visible &= name == "status"
            elif is_above and (result_in(layer.metadata) or isinstance(layer.data, StackView)):
                layer.visible = False
    chosen.visible = True
    viewer.layers.selection.active = chosen


def put_others_away(viewer: Viewer, key: Hashable) -> bool:
    """Hide other stacks and their maps, and show this one's as they were. True if that is news."""
    changed = False
    for layer in viewer.layers:
        result = result_in(layer.metadata)
        if key_of(layer) == key or (result and result.copy_of == key):
            if layer.metadata.pop(_PUT_AWAY, False):
                layer.visible = changed = True
        elif layer.visible and (result or isinstance(layer.data, StackView)):
            layer.metadata[_PUT_AWAY] = changed = True
            layer.visible = False
    return changed


def arrange(viewer: Viewer, result: Result, in_grid: bool, name: str) -> None:
    """Show the stack and its maps side by side, or the map ``name`` alone over the stack."""
    if in_grid:
        for layer in layers_of(viewer, result.key):
            layer.visible |= map_of(layer) in _shown_at_first(result)
    viewer.canvas.grid.enabled = in_grid
    if not in_grid:
        bring_forward(viewer, result, name)
    views.fit_visible(viewer)


def is_drawn_labels(layer: Layer) -> bool:
    """Whether a layer holds labels, other than a result's status."""
    return isinstance(layer, Labels) and result_in(layer.metadata) is None


def dress(layer: Layer) -> None:
    """Give a map that enters the viewer what a layer data tuple cannot carry."""
    if (result := result_in(layer.metadata)) is None:
        return
    if layer.metadata.setdefault(_OWNER, layer.unique_id) != layer.unique_id:
        # A duplicate is a snapshot: the next fit of the stack must not overwrite it.
        copy = dataclasses.replace(result, key=uuid.uuid4(), copy_of=result.copy_of or result.key)
        layer.metadata = layer.metadata | {_RESULT: copy, _OWNER: layer.unique_id}
    kind = MAPS[map_of(layer)][1]
    is_whole = layer.data.shape == result.orientation.arrange(result.maps.t1.shape)
    if not (is_whole and isinstance(layer, Labels if kind == "status" else Image)):
        del layer.metadata[_RESULT]  # a projection or a conversion is an ordinary layer
        return
    if kind == "status":
        layer.editable = False
    elif kind in LOG_LIKE:
        follow_contrast(layer, kind)
    if layer.visible:
        _annotate(layer)
    else:  # napari takes longer over a name and a colorbar than over the layer itself
        layer.events.visible.connect(_annotate_once)


def _annotate_once(event: Event) -> None:
    event.source.events.visible.disconnect(_annotate_once)
    _annotate(event.source)


def _annotate(layer: Layer) -> None:
    layer.name_overlay.update({"font_size": 8, "visible": True})
    if isinstance(layer, Image):
        layer.colorbar.update({"size": (8, 100), "font_size": 7, "tick_length": 3, "visible": True})


def _shown_at_first(result: Result) -> list[str]:
    return [
        name
        for name in available(result)
        if name in MAIN or name.endswith("_difference") or (name == "b1" and result.searched(name))
    ]


def _add(viewer: Viewer, result: Result, name: str) -> Layer:
    """Insert above the stack, its other maps and images from files, and so below drawn labels.

    Beside another stack's maps, it is named after its own.
    """
    layer = Layer.create(*_layer_data(result, name))
    others = (result_in(other.metadata) for other in viewer.layers)
    if layer.name in viewer.layers or any(x and (x.copy_of or x.key) != result.key for x in others):
        layer.name = f"{layer.name} of {result.name}"
    below = family(viewer, result.key)
    if layer.visible and below and below[0].metadata.get(_PUT_AWAY):
        layer.visible, layer.metadata[_PUT_AWAY] = False, True
    below += [other for other in viewer.layers if below and FILE in other.metadata]
    place = max(map(viewer.layers.index, below), default=len(viewer.layers) - 1)
    viewer.layers.insert(place + 1, layer)
    return layer


def _layer_data(result: Result, name: str) -> FullLayerData:
    (title, kind), values = MAPS[name], _values(result, name)
    settings = _settings(result, name)
    settings |= {"name": title, "visible": name == "t1"}
    if name == "status":
        flags = range(2 * max(Status))
        features = {"index": flags, "status": [describe_status(value) for value in flags]}
        # For a direct colormap napari would freeze the window while it compiles a kernel.
        colours = CyclicLabelColormap([_colour(value) for value in flags])
        return values, settings | {"features": features, "colormap": colours}, "labels"
    settings["metadata"][_LIMITS] = limits = contrast_limits(kind, values)
    settings |= {"rgb": False, "contrast_limits": limits, "colormap": colormap(kind, limits)}
    return values, settings, "image"


def _values(result: Result, name: str) -> NDArray[Any]:
    values = getattr(result.maps, name.removesuffix("_difference"))
    if name.endswith("_difference"):
        values = values - result.truth[name[:2]]
    elif name == "m0":
        values = np.abs(values)
    elif name == "status":
        values = values.copy()  # a brush must not change the result
    return result.orientation.to_screen(values)


def _settings(result: Result, name: str) -> dict[str, Any]:
    settings, schedule = result.maps.settings, result.maps.schedule
    metadata = {_RESULT: result, _MAP: name, "settings": settings, "schedule": schedule}
    return layer_settings(settings["display"], **metadata)


def _limits_are_ours(layer: Layer) -> bool:
    return bool(np.allclose(layer.contrast_limits, layer.metadata[_LIMITS], atol=0))


def _colour(status: int) -> str:
    return next((c for flags, c in _STATUS_COLOURS.items() if status & flags), "transparent")
