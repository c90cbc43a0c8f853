"""A panel below the canvas."""

from magicgui.widgets import Container
from napari import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QWidget

from ..display.scene import scene_of
from ..display.views import fit_visible
from ..state.study import Study
from .controls import button


class DockPanel:
    """Built when first shown, and docked again if the user has closed it since.

    Its background work and its timers end with ``owner``.
    """

    name: str
    #: The text and the tooltip of the button that opens it.
    opened_by: tuple[str, str]
    height = 270

    def __init__(self, viewer: Viewer, owner: QWidget, study: Study) -> None:
        self._viewer, self._owner, self._study = viewer, owner, study
        self._scene = scene_of(viewer)
        self.content: Container | None = None
        self.button = button(*self.opened_by, self.show)

    def _build(self) -> Container:
        raise NotImplementedError

    def follow(self) -> None:
        """Show the current stack. It is also called as the panel opens and closes."""
        raise NotImplementedError

    @property
    def visible(self) -> bool:
        dock = self._dock()
        return dock is not None and not dock.isHidden()

    def show(self) -> None:
        if self.content is None:
            self._scene.announce(f"Opening the {self.name}…")
            self.content = self._build()
        dock = self._dock() or self._add(self.content.native)
        dock.show()
        dock.raise_()
        self.follow()

    def close(self) -> None:
        if (dock := self._dock()) is not None:
            self._viewer.window.remove_dock_widget(dock)

    def _add(self, content: QWidget) -> QDockWidget:
        self._keep_the_view()
        dock = self._viewer.window.add_dock_widget(
            content, name=self.name, area="bottom", tabify=True, add_vertical_stretch=False
        )
        dock.visibilityChanged.connect(lambda _: QTimer.singleShot(0, self.follow))
        # Below the layer controls and the widget too, it would squeeze them on a small screen.
        window, sides = dock.parent(), Qt.DockWidgetArea
        window.setCorner(Qt.Corner.BottomLeftCorner, sides.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, sides.RightDockWidgetArea)
        window.resizeDocks([dock], [self.height], Qt.Orientation.Vertical)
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
        parent = None if self.content is None else self.content.native.parentWidget()
        return parent if isinstance(parent, QDockWidget) else None
