"""Files dropped on napari. It offers us all that have our endings, so each gets a fair reading."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import show_warning

from .display.scene import scene_of
from .state.opening import FileOpener, content_of
from .widget import docked_widget, open_widget
from .wording import explain

_NO_LAYERS = [(None,)]  # npe2's way to say that a file was read and adds none

Paths = str | os.PathLike[str] | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]]:
    """Declining a file would show a user who has picked this plugin a traceback."""
    return _read_dropped


def _read_dropped(paths: Paths) -> list[Any]:
    viewer, found = napari.current_viewer(), []
    if viewer is not None:
        viewer = scene_of(viewer).viewer
    for path in paths if isinstance(paths, list) else [paths]:
        widget, path = viewer and open_widget(viewer), Path(path).absolute()
        opener = FileOpener(
            viewer, getattr(widget, "study", None), lambda: docked_widget(viewer).study
        )
        try:
            found += opener.read(path, content_of(path))
        except (ValueError, OSError) as error:
            if viewer is None:
                raise
            show_warning(explain(error))
    return found or _NO_LAYERS
