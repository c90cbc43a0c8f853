"""Files dropped on napari. It offers us all that have our endings, so each gets a fair reading."""

import contextlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from napari.types import FullLayerData
from napari.utils.notifications import show_info, show_warning

from .. import io
from ..pipeline import document
from . import layers
from .anatomy import FILE, image_layer
from .dropped_maps import DROPPED, Dropped
from .placement import display_over, layer_settings
from .scene import scene_of
from .source import StackView, layer_name, read_source, source_of, stack_layer
from .widget.docking import docked_widget, open_widget
from .wording import explain

_NO_LAYERS = [(None,)]  # npe2's way to say that a file was read and adds none
_TEXT = (".csv", ".tsv", ".txt", ".json")
_ROLES = {
    "b1": r"(t|rel)?b1(map|plus|rel)?",
    "df": r"(df|d?b0)(map)?|fieldmap",
    "mask": r"(brain|tissue)?mask",
}

Paths = str | os.PathLike[str] | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]]:
    """Declining a file would show a user who has picked this plugin a traceback."""
    return _read_dropped


def _read_dropped(paths: Paths) -> list[Any]:
    viewer = napari.current_viewer()
    listed = [Path(path).absolute() for path in (paths if isinstance(paths, list) else [paths])]
    if viewer is not None:
        viewer = getattr(viewer, "__wrapped__", viewer)
        scene_of(viewer)
    found = []
    for path in listed:
        try:
            found += read(path, viewer, content_of(path))
        except (ValueError, OSError) as error:
            if viewer is None:
                raise
            show_warning(explain(error))
    return found or _NO_LAYERS


def content_of(path: Path) -> str | None:
    """As ``io.content_of``, or "protocol"."""
    return "protocol" if document.is_protocol(path) else io.content_of(path)


def read(path: Path, viewer: napari.Viewer | None, content: str | None) -> list[FullLayerData]:
    """The layers of a file. What is no image goes to the widget."""
    widget = viewer and open_widget(viewer)
    if content == "maps":
        return layers.of_saved_maps(path)
    if content in ("schedule", "basis", "protocol"):
        if viewer is None:
            raise ValueError(f"{path.name} is a {content}, which needs napari's window to go to.")
        docked_widget(viewer).take(path, content)
        return []
    if content == "stack" or (
        content and widget and widget.expects(io.read_image(path).data.shape)
    ):
        return _stack(path, viewer)
    if content == "image":
        return [image(path, viewer)]
    return _as_napari_would(path)


def _stack(path: Path, viewer: napari.Viewer | None) -> list[FullLayerData]:
    try:
        opened = stack_layer(read_source(path), layer_name(path))
    except ValueError as error:
        if viewer is None or not (isinstance(error, io.AmbiguousInput) or open_widget(viewer)):
            raise
        docked_widget(viewer).study.open(path)
        return []
    if viewer is not None and any(_other_part(layer, opened[0]) for layer in viewer.layers):
        show_info(f"{path.name} is already open, as a part of a complex stack.")
        return []
    return [opened]


def image(path: Path, viewer: napari.Viewer | None) -> FullLayerData:
    """An ordinary image, or a map over the current stack. One named as such is put to use."""
    stored, name = io.read_image(path), layer_name(path)
    words = re.split(r"[^a-z0-9]+", name.lower())
    role = next((r for r, said in _ROLES.items() if any(re.fullmatch(said, w) for w in words)), "")
    stack, over = viewer and _current_stack(viewer), None
    if stack is not None:
        with contextlib.suppress(ValueError):  # it is another's map, or no map
            over = _map_over(stack, path, role, stored.oriented)
    values, settings, kind = over or image_layer(
        path, _real(np.asarray(stored.data)), stored.affine, stored.oriented
    )
    settings["name"] = name
    if role and viewer is not None and (stack is not None or open_widget(viewer)):
        docked_widget(viewer)
        settings["metadata"][DROPPED] = Dropped(role, path)
        settings["visible"] = kind == "labels" or stack is None
    return values, settings, kind


def _map_over(stack: Image, path: Path, role: str, oriented: bool) -> FullLayerData | None:
    """A map in the stack's voxel order and place, unless it has a place of its own."""
    source = source_of(stack)
    named_so = bool(re.search("mask|label|seg|roi", layer_name(path).lower()))
    if oriented and source.placement.tilt is not None and not named_so:
        return None
    values = io.read_map(path, like=source.stack, kind="mask" if role == "mask" else None)
    if values.shape != source.shape:
        return None
    values = source.orientation.to_screen(values)
    settings = layer_settings(display_over(stack, source.orientation))
    whole = np.nan_to_num(values).round().astype(np.int32)
    is_binary = role in ("", "mask") and np.isin(whole, (0, 1)).all()
    if np.array_equal(whole, np.nan_to_num(values)) and (named_so or is_binary):
        return whole, settings, "labels"
    settings["metadata"][FILE] = path
    return values, settings | {"rgb": False}, "image"


def _as_napari_would(path: Path) -> list[FullLayerData]:
    """Points, shapes, a folder of pictures: what napari's own reader makes of it."""
    from napari_builtins.io import napari_get_reader

    if path.suffix.lower() == ".seq":
        io.read_schedule(path)  # says what is wrong with it
    with contextlib.suppress(Exception):  # its libraries raise all kinds
        found = napari_get_reader(str(path))(str(path))
        if found and all(len(each) > 1 or np.ndim(each[0]) > 1 for each in found):
            return list(found)
    cause = "It holds no stack, schedule, basis or maps, and nothing that napari reads."
    if path.suffix.lower() in _TEXT or not path.exists():
        try:
            io.read_schedule(path)
        except (ValueError, OSError) as error:
            cause = f"It is nothing that napari reads, and no schedule: {explain(error)}"
    raise ValueError(f"{path.name} was not opened. {cause}")


def _real(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    return np.abs(values) if np.iscomplexobj(values) else values


def _current_stack(viewer: napari.Viewer) -> Image | None:
    if (widget := open_widget(viewer)) is not None:
        layer = widget.study.current.layer
        return layer if layer is not None and isinstance(layer.data, StackView) else None
    return next((x for x in reversed(viewer.layers) if isinstance(x.data, StackView)), None)


def _other_part(layer: Layer, view: StackView) -> bool:
    """Both files of a pair, dropped together, arrive one by one and each give the whole stack."""
    ours = view.source.stack
    theirs = layer.data.source.stack if isinstance(layer.data, StackView) else None
    if ours is None or theirs is None:
        return False
    return ours.path != theirs.path and set(ours.sources) == set(theirs.sources)
