"""The "MRF ZOOM" widget: a module for each of its panels."""

from .docking import docked_widget, open_widget
from .main import MrfZoomWidget

__all__ = ["MrfZoomWidget", "docked_widget", "open_widget"]
