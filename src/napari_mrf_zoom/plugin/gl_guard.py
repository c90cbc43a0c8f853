"""A guard against a crash of napari 0.9 that follows the deletion of a layer with a colorbar.

napari frees a removed layer's buffers in whichever OpenGL context is current. Between frames that
is Qt's own, and a later frame of the canvas then reads freed memory.
"""

from typing import Any


def guard(viewer: Any) -> None:
    """Make the canvas's context the current one whenever a layer is about to be removed."""
    try:
        canvas = viewer.window._qt_viewer.canvas._scene_canvas
    except AttributeError:  # no window, or a napari that is built differently
        return
    if not canvas.native.property("mrf_zoom_guard"):
        canvas.native.setProperty("mrf_zoom_guard", True)
        viewer.layers.events.removing.connect(lambda _: canvas.set_current())
