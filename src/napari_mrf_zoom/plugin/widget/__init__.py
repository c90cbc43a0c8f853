"""The "MRF ZOOM" widget: a module for each of its panels."""

from .main import MrfZoomWidget, docked_widget, open_widget

__all__ = ["MrfZoomWidget", "docked_widget", "open_widget"]
