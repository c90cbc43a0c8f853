"""What ``mrf-zoom demo`` shows."""

import napari

from .widget import MrfZoomWidget, docked_widget

_WINDOW = (1366, 768)


def open_demo(viewer: napari.Viewer) -> MrfZoomWidget:
    """Open the sample and the widget, and start the fit, whose maps then appear side by side."""
    viewer.window.resize(*_WINDOW)
    viewer.open_sample("napari-mrf-zoom", "brain")
    widget = docked_widget(viewer)

    def arrange() -> None:
        widget.runner.finished.disconnect(arrange)
        widget.results.side_by_side.value = widget.results.result is not None

    widget.runner.finished.connect(arrange)
    widget.run()
    return widget


def show_demo() -> None:
    """Show the demo until its window is closed."""
    open_demo(napari.Viewer(title="MRF ZOOM"))
    napari.run()
