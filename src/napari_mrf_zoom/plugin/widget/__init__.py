"""The "MRF ZOOM" widget, with a module for each of its panels.

A panel keeps no settings of a stack. Its ``follow`` method shows ``study.current``, and its
controls write to that entry and then call ``study.touch()``, which makes every panel follow.
"""

from .main import MrfZoomWidget, docked_widget, open_widget

__all__ = ["MrfZoomWidget", "docked_widget", "open_widget"]
