"""Finds the stack for a dropped mask, map or file of labels, in whatever order files arrive."""

from pathlib import Path
from typing import NamedTuple

from napari.layers import Labels, Layer

from ..display.source import likeness
from .entry import StackEntry

#: In the metadata of a layer from a file that is named as a map: a ``Dropped``.
DROPPED = "mrf_zoom_dropped"


class Dropped(NamedTuple):
    role: str  # "mask", "b1", "df" or "regions"
    path: Path


def could_be(role: str, layer: Layer) -> bool:
    """Whether a layer's file is not named as a map of another kind."""
    return DROPPED not in layer.metadata or layer.metadata[DROPPED].role == role


def give_to_a_stack(layer: Layer, current: StackEntry, entries: list[StackEntry]) -> None:
    """Give a map to the stack whose path is most like its own, or else to the current one."""
    role, path = layer.metadata[DROPPED]
    owner = current
    if current.file is not None:
        owner = max([current, *entries], key=lambda entry: _likeness(entry, path))
    before = owner.chosen.get(role)
    owner.choose(role, layer if owner is current else _for_another(layer))
    owner.displaced[role] = layer, before


def claim(new: StackEntry, entries: list[StackEntry]) -> None:
    """Give a new stack the maps that came ahead of it, and that no fit has used since."""
    for owner in entries:
        for role, (layer, before) in list(owner.displaced.items()):
            path = layer.metadata[DROPPED].path
            if _likeness(new, path) > _likeness(owner, path):
                owner.choose(role, before)
                new.choose(role, _for_another(layer))
                new.displaced[role] = layer, None


def _for_another(layer: Layer) -> Layer | Path:
    """Labels are in the voxel order of the stack over which they were opened."""
    return layer.metadata[DROPPED].path if isinstance(layer, Labels) else layer


def _likeness(entry: StackEntry, path: Path) -> int:
    return 0 if entry.file is None else likeness(entry.file, path)
