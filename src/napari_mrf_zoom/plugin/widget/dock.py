"""A panel below the canvas."""

from collections.abc import Callable

from napari import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QWidget

from ..display.scene import scene_of
from ..display.views import fit_visible


class Dock:
    """Built when first shown, and docked again if the user has closed it since."""

    def __init__(
        self,
        viewer: Viewer,
        name: str,
        build: Callable[[], QWidget],
        toggled: Callable[[], None] = lambda: None,
        height: int = 270,
    ) -> None:
        self._viewer, self._name, self._build, self._toggled = viewer, name, build, toggled
        self._height = height
        self.content: QWidget | None = None

    @property
    def visible(self) -> bool:
        dock = self._dock()
        return dock is not None and not dock.isHidden()

    def show(self) -> None:
        if self.content is None:
            scene_of(self._viewer).announce(f"Opening the {self._name}…")
            self.content = self._build()
        dock = self._dock() or self._add(self.content)
        dock.show()
        dock.raise_()

    def close(self) -> None:
        if (dock := self._dock()) is not None:
            self._viewer.window.remove_dock_widget(dock)

    def _add(self, content: QWidget) -> QDockWidget:
        self._keep_the_view()
        dock = self._viewer.window.add_dock_widget(
            content, name=self._name, area="bottom", tabify=True, add_vertical_stretch=False
        )
        dock.visibilityChanged.connect(lambda _: QTimer.singleShot(0, self._toggled))
        # Below the layer controls and the widget too, it would squeeze them on a small screen.
        window, sides = dock.parent(), Qt.DockWidgetArea
        window.setCorner(Qt.Corner.BottomLeftCorner, sides.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, sides.RightDockWidgetArea)
        window.resizeDocks([dock], [self._height], Qt.Orientation.Vertical)
        return dock

    def _keep_the_view(self) -> None:
        """The canvas is about to shrink: zoom out so that what it shows is not cut off."""
        viewer, before = self._viewer, min(self._viewer.canvas.size)

        def zoom() -> None:
            viewer.scene.camera.zoom *= min(viewer.canvas.size) / before
            if viewer.canvas.grid.enabled:
                fit_visible(viewer)

        QTimer.singleShot(0, zoom)

    def _dock(self) -> QDockWidget | None:
        parent = None if self.content is None else self.content.parentWidget()
        return parent if isinstance(parent, QDockWidget) else None
