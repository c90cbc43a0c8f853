"""Files dropped on napari: stacks, schedules, saved maps, and maps that a fit can use."""

import contextlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from napari.utils.notifications import show_info, show_warning

from .. import io
from . import layers
from .result import display_over, geometry_in
from .source import StackView, layer_name, open_stack, source_of
from .widget import docked_widget, open_widget

_NO_LAYERS = [(None,)]  # npe2's way to say that a file was read and adds none
_TEXT = (".csv", ".tsv", ".txt", ".json")

Paths = str | os.PathLike[str] | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]] | None:
    """Decline other people's tables, and plain images unless the user is at work on MRF."""
    return _read_dropped if all(map(_is_ours, _listed(path))) else None


def _is_ours(path: Path) -> bool:
    if path.suffix.lower() in _TEXT:
        return io.is_schedule(path)
    if not path.name.lower().endswith(tuple(io.STACK_SUFFIXES)):
        return False
    viewer = napari.current_viewer()
    at_work = viewer is not None and bool(open_widget(viewer) or _stacks(viewer))
    return at_work or io.holds_stack(path) or io.is_saved_maps(path) or io.is_schedule(path)


def _read_dropped(paths: Paths) -> list[Any]:
    viewer = napari.current_viewer()
    if viewer is not None:
        layers.watch(viewer)
    return [each for path in _listed(paths) for each in _read(path, viewer)] or _NO_LAYERS


def _read(path: Path, viewer: napari.Viewer | None) -> list[Any]:
    if io.is_saved_maps(path):
        return layers.of_saved_maps(path)
    if io.is_schedule(path):
        if viewer is None:
            raise ValueError(f"{path.name} is a schedule, which needs napari's window to go to.")
        docked_widget(viewer).schedule.add_file(path)
        return []
    if viewer is not None and not io.holds_stack(path):
        for stack in reversed(_stacks(viewer)):
            with contextlib.suppress(ValueError):  # it may be a short stack, or another's map
                return [_map_over(stack, path)]
    widget = None if viewer is None else open_widget(viewer)
    try:
        opened = open_stack(path, {} if widget is None else widget.hints())
    except io.AmbiguousInput as error:
        if viewer is None:
            raise
        docked_widget(viewer).data.ask(error, path, {})
        show_warning(f"{path.name} can be read in several ways. Choose one in MRF ZOOM.")
        return []
    if viewer is not None and any(_other_part(layer, opened[0]) for layer in viewer.layers):
        show_info(f"{path.name} is already open, as a part of a complex stack.")
        return []
    return [opened]


def _map_over(stack: Image, path: Path) -> Any:
    """A mask, B1 map or field map, in the stack's voxel order and place."""
    source, name = source_of(stack), layer_name(path)
    values = io.read_map(path, like=source.stack)
    if values.shape != source.shape:
        raise ValueError(f"{path.name} has shape {values.shape}, and the stack {source.shape}.")
    values = source.orientation.to_screen(values)
    settings = geometry_in(display_over(stack, source.orientation)) | {"name": name}
    whole = np.nan_to_num(values).round().astype(np.int32)
    named_so = re.search("mask|label|seg|roi", name.lower())
    if np.array_equal(whole, np.nan_to_num(values)) and (named_so or np.isin(whole, (0, 1)).all()):
        return whole, settings, "labels"
    return values, settings | {"rgb": False}, "image"


def _stacks(viewer: napari.Viewer) -> list[Image]:
    return [layer for layer in viewer.layers if isinstance(layer.data, StackView)]


def _other_part(layer: Layer, view: StackView) -> bool:
    """Both files of a pair, dropped together, arrive one by one and each give the whole stack."""
    ours = view.source.stack
    theirs = layer.data.source.stack if isinstance(layer.data, StackView) else None
    if ours is None or theirs is None:
        return False
    return ours.path != theirs.path and set(ours.sources) == set(theirs.sources)


def _listed(paths: Paths) -> list[Path]:
    return [Path(path).absolute() for path in (paths if isinstance(paths, list) else [paths])]
