"""The layers that show a result."""

import dataclasses
import itertools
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
from ...diagnostics.quantities import QUANTITIES, main_maps
from ...maps import Status, describe_status
from . import views
from .anatomy import FILE, is_anatomy
from .colormaps import colormap, follow_contrast
from .placement import layer_settings
from .result import Result, display_alone
from .source import StackView, layer_name, likeness
from .waiting import with_message

#: In the metadata of the layer that shows the difference between two fits.
DIFFERENCE = "mrf_zoom_difference"
#: In the metadata of a layer that is hidden only because another stack is the current one.
PUT_AWAY = "mrf_zoom_put_away"
#: In a map's metadata: the contrast limits that it was given, and that the user may have changed.
OUR_LIMITS = "mrf_zoom_limits"
_RESULT, _MAP, _FIT, _OWNER = "mrf_zoom_result", "mrf_zoom_map", "mrf_zoom_fit", "mrf_zoom_layer"
_STATUS_COLOURS = {  # the first flag that a voxel has decides
    Status.MASKED: ("transparent", ""),
    Status.NOT_FITTED: ("gray", "not fitted"),
    Status.NO_SIGNAL: ("royalblue", "no signal"),
    Status.NOT_FINITE | Status.BAD_B1 | Status.BAD_DF: ("red", "unusable data, B1 or df"),
    Status.DF_OUTSIDE: ("yellow", "df outside the range"),
    Status.AT_EDGE: ("orange", "at the edge of a range"),
    Status.DF_AMBIGUOUS: ("magenta", "another df fits as well"),
    Status.MOVED: ("limegreen", "df set by its neighbours"),
}


def result_in(metadata: dict[str, Any]) -> Result | None:
    """The result that a layer with this metadata shows."""
    return metadata.get(_RESULT)


def map_of(layer: Layer) -> str:
    """The key in ``QUANTITIES`` of a result's layer."""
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


def results_in(viewer: Viewer) -> list[Result]:
    found = (result_of(viewer, key) for key in dict.fromkeys(map(key_of, viewer.layers)))
    return [result for result in found if result is not None]


def of_saved_maps(path: Path) -> list[FullLayerData]:
    """The layers of a saved result, of which T1 alone is visible, or the T1 of each in a folder."""
    found: list[FullLayerData] = []
    scans = (io.saved_scans(path) or [path]) if path.is_dir() else [path]
    for maps in with_message(f"Opening {path.name}…", lambda: list(map(io.load_maps, scans))):
        maps.settings["display"] = display_alone(maps)
        sources = maps.settings.get("sources") if path.is_dir() else None
        own = maps.settings.get("name") if path.is_dir() else None
        result = Result(maps, own or layer_name(Path(sources[0]) if sources else path))
        for name in shown_at_first(result) if len(scans) == 1 else ["t1"]:
            found.append(_layer_data(result, name))
            found[-1][1]["name"] += f" of {result.name}" * (len(scans) > 1)
    return found


def keep(viewer: Viewer, result: Result) -> Result:
    """Keep a fit under a name of its own, with a hidden layer. No later fit replaces it."""
    kept = _as_kept(viewer, result)
    if not layers_of(viewer, kept.key):
        selected = set(viewer.layers.selection)
        layer_for(viewer, kept, "t1").metadata[PUT_AWAY] = True
        viewer.layers.selection = selected
    return kept


def _as_kept(viewer: Viewer, result: Result) -> Result:
    stack = result.copy_of or result.key
    earlier = [each for each in results_in(viewer) if each.copy_of == stack]
    if same := [each for each in earlier if each.maps is result.maps]:
        return same[0]
    names = (f"{result.name} (kept {number})" for number in itertools.count(1))
    name = next(name for name in names if name not in [each.name for each in earlier])
    return dataclasses.replace(result, key=uuid.uuid4(), name=name, copy_of=stack)


def show(viewer: Viewer, result: Result) -> Iterator[None]:
    """Add a result's layers, or put it into those of the stack's earlier result.

    napari is slow to add a layer, so this pauses after each, for the window to respond.
    """
    for layer in family(viewer, result.key):
        if result_in(layer.metadata) is None:
            layer.metadata[_FIT] = result
        elif map_of(layer) in result.available and layer.ndim == len(result.orientation.axes):
            settings = _settings(result, map_of(layer))
            layer.metadata.update(settings.pop("metadata"))
            for name, value in settings.items():
                if name != "units" and not np.array_equal(getattr(layer, name), value):
                    setattr(layer, name, value)
        else:
            viewer.layers.remove(layer)
    refresh(viewer, result)
    present = [map_of(layer) for layer in layers_of(viewer, result.key)]
    missing = [name for name in shown_at_first(result) if name not in present]
    for name in missing:
        if name not in map(map_of, layers_of(viewer, result.key)):
            _add(viewer, result, name)
            yield
    if missing and not present:
        viewer.layers.selection = {x for x in layers_of(viewer, result.key)[:1] if x.visible}


def refresh(viewer: Viewer, result: Result) -> None:
    """Show the maps as they are now."""
    for layer in layers_of(viewer, result.key):
        layer.data = _values(result, map_of(layer))


def layer_for(viewer: Viewer, result: Result, name: str) -> Layer:
    """The layer of one of a result's maps, which is added if need be."""
    present = (layer for layer in layers_of(viewer, result.key) if map_of(layer) == name)
    return next(present, None) or _add(viewer, result, name)


def set_visible(layer: Layer, visible: bool) -> None:
    """napari redraws the whole grid at each assignment, even of the same value."""
    if layer.visible != visible:
        layer.visible = visible


def bring_forward(viewer: Viewer, result: Result, name: str) -> None:
    """Show a map, adding its layer if need be.

    Outside a grid it hides the other maps, and stacks above it, which are opaque. Status lies over
    the result's own.
    """
    chosen, own = layer_for(viewer, result, name), layers_of(viewer, result.key)
    if not viewer.canvas.grid.enabled:
        for layer in viewer.layers:
            is_above = viewer.layers.index(layer) > viewer.layers.index(chosen)
            if layer in own:
                set_visible(layer, layer.visible and name == "status")
            elif is_above and (result_in(layer.metadata) or isinstance(layer.data, StackView)):
                set_visible(layer, False)
    set_visible(chosen, True)
    viewer.layers.selection.active = chosen


def put_others_away(viewer: Viewer, key: Hashable) -> bool:
    """Hide other stacks and their maps, and show this one's as they were. True if that is news."""
    scans = [x for x in viewer.layers if result_in(x.metadata) or isinstance(x.data, StackView)]
    own = family(viewer, key)
    changes = [_put_away(layer, layer not in own) for layer in (*scans, *own)]
    return any(changes)


def put_other_anatomy_away(viewer: Viewer, key: Hashable) -> bool:
    """The same for anatomical images. Each goes with the scans whose paths are most like its own.

    A scan that does not state its orientation has no place on any.
    """
    stacks = {
        x.unique_id: x.data.source.stack for x in viewer.layers if isinstance(x.data, StackView)
    }
    is_oriented, changed = views.is_oriented(family(viewer, key)[0]), False
    for layer in [x for x in viewer.layers if is_anatomy(x) and key_of(x) != key]:
        alike = {k: likeness(each.path, layer.metadata[FILE]) for k, each in stacks.items() if each}
        is_anothers = key in alike and alike[key] < max(alike.values())
        changed |= _put_away(layer, is_anothers or not is_oriented)
    return changed


def _put_away(layer: Layer, away: bool) -> bool:
    """Hide a layer, or show it again if it was hidden in this way. True if that changes it."""
    if away and layer.visible:
        layer.metadata[PUT_AWAY], layer.visible = True, False
    elif not away and layer.metadata.pop(PUT_AWAY, False):
        layer.visible = True
    else:
        return False
    return True


def arrange(viewer: Viewer, result: Result, in_grid: bool, name: str) -> None:
    """Show the stack and its maps side by side, or the map ``name`` alone over the stack."""
    if in_grid:
        for layer in layers_of(viewer, result.key):
            set_visible(layer, layer.visible or map_of(layer) in shown_at_first(result))
    viewer.canvas.grid.enabled = in_grid
    if not in_grid:
        bring_forward(viewer, result, name)
    views.fit_visible(viewer)


def add_labels(
    viewer: Viewer, result: Result, labels: NDArray[Any] | None = None, name: str = "Regions"
) -> Labels:
    """Add labels over a result's maps, and go to them. By default they are yet to be painted."""
    if viewer.canvas.grid.enabled:  # labels would have a cell of their own
        arrange(viewer, result, False, "t1")
    values = np.zeros(result.grid.shape, np.uint16) if labels is None else labels
    shown = result.orientation.to_screen(values).copy()
    layer = viewer.add_labels(shown, name=name, **layer_settings(result.grid.display))
    layer.brush_size = max(2, max(shown.shape) // 24)
    if labels is None:
        layer.mode = "paint"
    else:
        views.go_to(viewer, layer, tuple(np.argwhere(shown).mean(axis=0)))
    return layer


def is_drawn_labels(layer: Layer) -> bool:
    """Whether a layer holds labels, other than a result's status."""
    return isinstance(layer, Labels) and result_in(layer.metadata) is None


def complete_map(viewer: Viewer, layer: Layer) -> None:
    """Give a map that enters the viewer what a layer data tuple cannot carry."""
    if (result := result_in(layer.metadata)) is None:
        return
    kind = QUANTITIES[map_of(layer)].kind
    is_whole = layer.data.shape == result.orientation.arrange(result.maps.t1.shape)
    if not (is_whole and isinstance(layer, Labels if kind == "status" else Image)):
        del layer.metadata[_RESULT]  # a projection or a conversion is an ordinary layer
        return
    if layer.metadata.setdefault(_OWNER, layer.unique_id) != layer.unique_id:
        # A duplicate is a kept fit: the next fit of the stack must not overwrite it.
        kept = _as_kept(viewer, result)
        layer.metadata = layer.metadata | {_RESULT: kept, _OWNER: layer.unique_id}
        layer.name = f"{QUANTITIES[map_of(layer)].title} of {kept.name}"
    if kind == "status":
        layer.editable = False
    elif kind in LOG_LIKE:
        follow_contrast(layer, kind)
    if layer.visible:
        annotate(layer)
    else:  # napari takes longer over a name and a colorbar than over the layer itself
        layer.events.visible.connect(_annotate_once)


def _annotate_once(event: Event) -> None:
    event.source.events.visible.disconnect(_annotate_once)
    annotate(event.source)


def annotate(layer: Layer) -> None:
    """Show a layer's name above it, and its colour bar on its right."""
    layer.name_overlay.update({"font_size": 8, "visible": True})
    if isinstance(layer, Image):
        bar = {"size": (8, 90), "font_size": 7, "tick_length": 3, "position": "bottom_right"}
        layer.colorbar.update(bar | {"visible": True})


def shown_at_first(result: Result) -> list[str]:
    return main_maps(result.maps, result.truth)


def _add(viewer: Viewer, result: Result, name: str) -> Layer:
    """Insert above the stack, its other maps and images from files, and so below drawn labels.

    Beside another stack's maps, it is named after its own.
    """
    layer = Layer.create(*_layer_data(result, name))
    others = (result_in(other.metadata) for other in viewer.layers)
    is_one_of_several = result.copy_of or layer.name in viewer.layers
    if is_one_of_several or any(x and (x.copy_of or x.key) != result.key for x in others):
        layer.name = f"{layer.name} of {result.name}"
    below = family(viewer, result.key)
    if layer.visible and below and below[0].metadata.get(PUT_AWAY):
        layer.visible, layer.metadata[PUT_AWAY] = False, True
    below += [other for other in viewer.layers if below and FILE in other.metadata]
    place = max(map(viewer.layers.index, below), default=len(viewer.layers) - 1)
    viewer.layers.insert(place + 1, layer)
    return layer


def _layer_data(result: Result, name: str) -> FullLayerData:
    title, kind, values = QUANTITIES[name].title, QUANTITIES[name].kind, _values(result, name)
    settings = _settings(result, name)
    settings |= {"name": title, "visible": name == "t1" and result.copy_of is None}
    if name == "status":
        flags = range(2 * max(Status))
        features = {"index": flags, "status": [describe_status(value) for value in flags]}
        # For a direct colormap napari would freeze the window while it compiles a kernel.
        colours = CyclicLabelColormap([_colour(value) for value in flags])
        return values, settings | {"features": features, "colormap": colours}, "labels"
    settings["metadata"][OUR_LIMITS] = limits = contrast_limits(kind, values)
    settings |= {"rgb": False, "contrast_limits": limits, "colormap": colormap(kind, limits)}
    return values, settings, "image"


def _values(result: Result, name: str) -> NDArray[Any]:
    values = result.orientation.to_screen(result.values(name))
    return values.copy() if name == "status" else values  # a brush must not change the result


def _settings(result: Result, name: str) -> dict[str, Any]:
    settings, schedule = result.maps.settings, result.maps.schedule
    metadata = {_RESULT: result, _MAP: name, "settings": settings, "schedule": schedule}
    return layer_settings(settings["display"], **metadata)


def status_legend(layer: Layer) -> list[tuple[str, str]]:
    """The colours that a Status layer can show, each with its meaning. Nothing for other layers."""
    if result_in(layer.metadata) is None or map_of(layer) != "status":
        return []
    return [(colour, words) for colour, words in _STATUS_COLOURS.values() if words]


def _colour(status: int) -> str:
    return next((c for flags, (c, _) in _STATUS_COLOURS.items() if status & flags), "transparent")
