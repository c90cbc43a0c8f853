"""What becomes of a file that is dropped or chosen: layers, or a setting of the current stack."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import napari
import numpy as np
from napari.layers import Image, Layer
from napari.types import FullLayerData
from napari.utils.notifications import show_info

from ... import io
from ...pipeline import document
from ..display import layers
from ..display.anatomy import FILE, image_layer
from ..display.placement import display_over, layer_settings
from ..display.scene import scene_of
from ..display.source import StackView, layer_name, read_source, source_of, stack_layer
from ..display.waiting import with_message
from ..wording import explain
from .dropped_maps import DROPPED, Dropped
from .study import Study

_TEXT = (".csv", ".tsv", ".txt", ".json")
_ROLES = {
    "b1": r"(t|rel)?b1(map|plus|rel)?",
    "df": r"(df|d?b0)(map)?|fieldmap",
    "mask": r"(brain|tissue)?mask",
    "regions": r"labels?|d?seg|rois?|regions",
}


def content_of(path: Path) -> str | None:
    """As ``io.content_of``, or "protocol"."""
    if document.is_protocol(path):
        return "protocol"
    if io.is_raw(path):
        return "stack"
    return with_message(f"Opening {path.name}…", lambda: io.content_of(path))


@dataclass
class FileOpener:
    """``study`` is None while the widget is closed. ``show_widget`` opens it, and returns that."""

    viewer: napari.Viewer | None
    study: Study | None
    show_widget: Callable[[], Study]

    def read(self, path: Path, content: str | None) -> list[FullLayerData]:
        """The layers of a file. What is no image goes to the widget."""
        if self.viewer is not None:
            scene_of(self.viewer).announce(f"Opening {path.name}…")
        if content == "maps":
            return layers.of_saved_maps(path)
        if content in ("schedule", "basis", "protocol"):
            if self.viewer is None:
                raise ValueError(f"{path.name} is a {content}, which needs napari's window.")
            self.show_widget().take(path, content)
            return []
        if content == "stack" or (content and self.study and self.study.expects(path)):
            return self._stack(path)
        return [self.image(path)] if content == "image" else _as_napari_would(path)

    def image(self, path: Path) -> FullLayerData:
        """An ordinary image, or a map over the current stack. One named as such is put to use."""
        stored, name = io.read_image(path), layer_name(path)
        words = re.split(r"[^a-z0-9]+", name.lower())
        role = next((r for r in _ROLES if any(re.fullmatch(_ROLES[r], w) for w in words)), "")
        stack, found = self._current_stack(), None
        if stack is not None:
            with contextlib.suppress(ValueError):  # it is another's map, or no map
                found = _map_over(stack, path, role, stored.oriented)
        if found is None:
            values = np.abs(stored.data) if stored.data.dtype.kind == "c" else stored.data
            found = image_layer(path, np.asarray(values), stored.affine, stored.oriented)
        values, settings, kind = found
        settings["name"] = name
        if role and (stack is not None or self.study):
            self.show_widget()
            settings["metadata"][DROPPED] = Dropped(role, path)
            settings["visible"] = kind == "labels" or stack is None
        return values, settings, kind

    def _stack(self, path: Path) -> list[FullLayerData]:
        if self.viewer is not None and io.is_raw(path):
            self.show_widget().open(path)
            return []
        try:
            opened = stack_layer(read_source(path), layer_name(path))
        except ValueError as error:
            if self.viewer is None or not (isinstance(error, io.AmbiguousInput) or self.study):
                raise
            self.show_widget().open(path)
            return []
        if self.viewer and any(_other_part(layer, opened[0]) for layer in self.viewer.layers):
            show_info(f"{path.name} is already open, as a part of a complex stack.")
            return []
        return [opened]

    def _current_stack(self) -> Image | None:
        listed = self.viewer.layers if self.viewer else []
        listed = [self.study.current.layer] if self.study else reversed(listed)
        return next((x for x in listed if x is not None and isinstance(x.data, StackView)), None)


def _map_over(stack: Image, path: Path, role: str, oriented: bool) -> FullLayerData | None:
    """A map in the stack's voxel order and place, unless it has a place of its own."""
    source = source_of(stack)
    named_so = bool(re.search("mask|label|seg|roi|regions", layer_name(path).lower()))
    if oriented and source.display["tilt"] is not None and not named_so:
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


def _other_part(layer: Layer, view: StackView) -> bool:
    """Both files of a pair, dropped together, arrive one by one and each give the whole stack."""
    ours = view.source.stack
    theirs = layer.data.source.stack if isinstance(layer.data, StackView) else None
    if ours is None or theirs is None:
        return False
    return ours.path != theirs.path and set(ours.sources) == set(theirs.sources)
