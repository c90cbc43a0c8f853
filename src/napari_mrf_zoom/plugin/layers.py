"""The layers that show a result."""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels, Layer
from napari.utils import DirectLabelColormap
from numpy.typing import NDArray

from .. import io
from ..diagnostics.colours import LOG_LIKE, contrast_limits
from ..maps import Status, describe_status
from .colormaps import colormap, follow_contrast
from .gl_guard import guard
from .result import Result, display_alone
from .source import layer_name

#: The title and the kind of colours of every map that can be shown.
MAPS = {
    "t1": ("T1 (ms)", "t1"),
    "t2": ("T2 (ms)", "t2"),
    "df": ("df (Hz)", "df"),
    "error": ("Error", "error"),
    "t1_difference": ("T1 − true (ms)", "difference"),
    "t2_difference": ("T2 − true (ms)", "difference"),
    "df_difference": ("df − true (Hz)", "difference"),
    "m0": ("M0", "m0"),
    "cc": ("CC", "cc"),
    "t1_sd": ("T1 SD (ms)", "sd"),
    "t2_sd": ("T2 SD (ms)", "sd"),
    "df_sd": ("df SD (Hz)", "sd"),
    "status": ("Status", "status"),
}
MAIN = ("t1", "t2", "df", "error")
_RESULT, _MAP, _LIMITS = "mrf_zoom_result", "mrf_zoom_map", "mrf_zoom_limits"
_STATUS_COLOURS = {  # the first flag that a voxel has decides
    Status.MASKED: "transparent",
    Status.NOT_FITTED: "gray",
    Status.NO_SIGNAL: "royalblue",
    Status.NOT_FINITE | Status.BAD_B1 | Status.BAD_DF: "red",
    Status.AT_EDGE: "orange",
    Status.DF_AMBIGUOUS: "magenta",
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


def result_for(viewer: Viewer, layer: Layer | None) -> Result | None:
    """The result that a layer shows, or that was fitted from it."""
    if layer is None:
        return None
    return result_in((layers_of(viewer, layer.unique_id) or [layer])[0].metadata)


def available(result: Result) -> list[str]:
    """The maps that this result has."""
    truth = [name for name, known in result.truth.items() if known.shape == result.maps.t1.shape]
    return [
        name
        for name in MAPS
        if not (name.startswith("df") and result.maps.schedule.sequence == "fisp")
        and not (name.endswith("_difference") and name[:2] not in truth)
    ]


def of_saved_maps(path: Path) -> list[Any]:
    """The layer data tuples of a saved result. T1 alone is visible, as they are opaque."""
    maps = io.load_maps(path)
    if "display" not in maps.settings:
        maps.settings["display"] = display_alone(maps)
    result = Result(maps, layer_name(path))
    return [_layer_data(result, name) for name in _shown_at_first(result)]


def watch(viewer: Viewer) -> None:
    """Give each map that enters the viewer what a layer data tuple cannot carry."""
    viewer.layers.events.inserted.connect(_dress)
    guard(viewer)


def show(viewer: Viewer, result: Result) -> Iterator[None]:
    """Add a result's layers, or put it into those of the stack's earlier result.

    napari is slow to add a layer, so this pauses after each, for the window to respond.
    """
    for layer in layers_of(viewer, result.key):
        if map_of(layer) in available(result) and layer.ndim == len(result.orientation.axes):
            layer.metadata.update(_metadata(result, map_of(layer)))
            for name, value in result.geometry.items():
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
        viewer.layers.selection = set(layers_of(viewer, result.key)[:1])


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

    Outside a grid it hides the result's other maps, which are opaque. Status lies over them.
    """
    present = {map_of(layer): layer for layer in layers_of(viewer, result.key)}
    chosen = present[name] if name in present else _add(viewer, result, name)
    if name != "status" and not viewer.canvas.grid.enabled:
        for layer in present.values():
            layer.visible = False
    chosen.visible = True
    viewer.layers.selection.active = chosen


def arrange(viewer: Viewer, result: Result, in_grid: bool, name: str) -> None:
    """Show the stack and its maps side by side, or the map ``name`` alone over the stack."""
    if in_grid:
        for layer in layers_of(viewer, result.key):
            layer.visible |= map_of(layer) in _shown_at_first(result)
    viewer.canvas.grid.enabled = in_grid
    if not in_grid:
        bring_forward(viewer, result, name)
    fit_visible(viewer)


def fit_visible(viewer: Viewer) -> None:
    """Zoom to the visible layers. napari can do so only if one of them has all the axes."""
    visible = [layer for layer in viewer.layers if layer.visible]
    whole = any(layer.ndim == viewer.dims.ndim for layer in visible)
    viewer.fit_to_view(layers=visible if whole else None)


def is_drawn_labels(layer: Layer) -> bool:
    """Whether a layer holds labels, other than a result's status."""
    return isinstance(layer, Labels) and result_in(layer.metadata) is None


def _shown_at_first(result: Result) -> list[str]:
    return [name for name in available(result) if name in MAIN or name.endswith("_difference")]


def _add(viewer: Viewer, result: Result, name: str) -> Layer:
    """Insert above the stack and its other maps, and so below any labels drawn on them."""
    watch(viewer)
    layer = Layer.create(*_layer_data(result, name))
    if layer.name in viewer.layers:
        layer.name = f"{layer.name} of {result.name}"
    family = layers_of(viewer, result.key) or [
        other for other in viewer.layers if other.unique_id == result.key
    ]
    viewer.layers.insert(
        viewer.layers.index(family[-1]) + 1 if family else len(viewer.layers), layer
    )
    return layer


def _layer_data(result: Result, name: str) -> Any:
    (title, kind), values = MAPS[name], _values(result, name)
    settings: dict[str, Any] = result.geometry | {
        "name": title,
        "metadata": _metadata(result, name),
        "visible": name == "t1",
    }
    if name == "status":
        flags = range(256)
        features = {"index": flags, "status": [describe_status(value) for value in flags]}
        table: Any = {n: _colour(n) for n in flags}
        colours = DirectLabelColormap(color_dict=table | {None: "red"})
        return values, settings | {"features": features, "colormap": colours}, "labels"
    settings["metadata"][_LIMITS] = limits = contrast_limits(kind, values)
    settings |= {"rgb": False, "contrast_limits": limits, "colormap": colormap(kind, limits)}
    return values, settings, "image"


def _dress(event: Any) -> None:
    layer = event.value
    if (result := result_in(layer.metadata)) is None:
        return
    if layer.metadata.setdefault("mrf_zoom_layer", layer.unique_id) != layer.unique_id:
        # A duplicate is a snapshot: the next fit of the stack must not overwrite it.
        layer.metadata = layer.metadata | {
            _RESULT: Result(result.maps, result.name, data=result.data, b1=result.b1,
                            basis=result.basis, truth=result.truth, script=result.script),
            "mrf_zoom_layer": layer.unique_id,
        }  # fmt: skip
    layer.name_overlay.update({"font_size": 8, "visible": True})
    kind = MAPS[map_of(layer)][1]
    if kind == "status":
        layer.editable = False
        return
    layer.colorbar.update({"size": (8, 100), "font_size": 7, "tick_length": 3, "visible": True})
    if kind in LOG_LIKE:
        follow_contrast(layer, kind)


def _values(result: Result, name: str) -> NDArray[Any]:
    values = getattr(result.maps, name.removesuffix("_difference"))
    if name.endswith("_difference"):
        values = values - result.truth[name[:2]]
    elif name == "m0":
        values = np.abs(values)
    elif name == "status":
        values = values.copy()  # a brush must not change the result
    return result.orientation.to_screen(values)


def _metadata(result: Result, name: str) -> dict[str, Any]:
    maps = result.maps
    return {_RESULT: result, _MAP: name, "settings": maps.settings, "schedule": maps.schedule}


def _limits_are_ours(layer: Layer) -> bool:
    return bool(np.allclose(layer.contrast_limits, layer.metadata[_LIMITS], atol=0))


def _colour(status: int) -> str:
    return next((c for flags, c in _STATUS_COLOURS.items() if status & flags), "transparent")
