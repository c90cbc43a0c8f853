"""Finding the widget in a viewer's window, and opening it."""

from typing import TYPE_CHECKING

import napari

if TYPE_CHECKING:
    from .main import MrfZoomWidget


def open_widget(viewer: napari.Viewer) -> "MrfZoomWidget | None":
    """The viewer's widget, if it is open."""
    from .main import MrfZoomWidget

    docked = viewer.window.dock_widgets.values()
    return next((widget for widget in docked if isinstance(widget, MrfZoomWidget)), None)


def docked_widget(viewer: napari.Viewer) -> "MrfZoomWidget":
    """The viewer's widget, which is opened if need be."""
    widget = open_widget(viewer) or viewer.window.add_plugin_dock_widget("napari-mrf-zoom")[1]
    widget.native.parent().show()
    return widget
