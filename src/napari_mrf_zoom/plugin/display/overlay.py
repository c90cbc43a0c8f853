"""What is drawn over napari's canvas: side letters, a crosshair, values and Status's legend.

None of it is a layer, so it takes no cell of the grid and is never selected or saved. On a napari
whose window is built differently there is no overlay, and all else works.
"""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QEvent, QLineF, QObject, QRect, Qt, QTimer
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QApplication, QWidget

from . import layers, views

_INK, _BACKING = QColor("#ffd83d"), QColor(0, 0, 0, 170)
_GAP, _ARM = 4, 15  # of the crosshair, in pixels
_Align = Qt.AlignmentFlag
_EDGES = (
    _Align.AlignTop | _Align.AlignHCenter,
    _Align.AlignBottom | _Align.AlignHCenter,
    _Align.AlignLeft | _Align.AlignVCenter,
    _Align.AlignRight | _Align.AlignVCenter,
)


def overlay_for(viewer: Viewer) -> "Overlay | None":
    try:
        from napari.qt import QtViewer

        for window in QApplication.topLevelWidgets():
            for each in window.findChildren(QtViewer):
                if each.viewer is viewer:
                    return Overlay(viewer, each.canvas)
    except (ImportError, AttributeError):
        pass
    return None


class Overlay(QWidget):
    """``letters``, ``crosses`` (in pixels) and ``legend`` are what it shows now."""

    def __init__(self, viewer: Viewer, canvas: Any) -> None:
        native = canvas.native
        swapped, self._make_current = native.frameSwapped, native.makeCurrent
        self._visuals = canvas.layer_to_visual
        super().__init__(native)
        self._viewer, self._native = viewer, native
        self._marked: list[Layer] = []
        self._index: tuple[int, ...] = ()
        self.letters: tuple[str, ...] = ()
        self.crosses: list[tuple[int, int]] = []
        self.readout = ""
        self.legend: list[tuple[str, str]] = []
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.setGeometry(native.rect())
        native.installEventFilter(self)
        swapped.connect(self.follow)
        swapped.connect(self._hold_context)
        viewer.layers.events.removing.connect(self._hold_context)
        self.show()

    def mark(self, marked: list[Layer], index: tuple[int, ...] = ()) -> None:
        """Put the crosshair on a voxel of these layers, by its index along their last axes."""
        self._marked, self._index = marked, index
        self.follow()

    def say(self, readout: str) -> None:
        if readout != self.readout:
            self.readout = readout
            self.update()

    def announce(self, text: str) -> None:
        """Show a message now, until the window is free again."""
        if text != self.readout:
            self.say(text)
            self.repaint()
        QTimer.singleShot(0, lambda: self.say("" if self.readout == text else self.readout))

    def follow(self) -> None:
        """Catch up with the view."""
        try:
            crosses = sorted({cross for layer in self._marked if (cross := self._cross(layer))})
        except (AttributeError, KeyError):
            crosses = []
        legends = (layers.status_legend(x) for x in self._viewer.layers if x.visible)
        now = views.edge_letters(self._viewer), crosses, next(filter(None, legends), [])
        if now != (self.letters, self.crosses, self.legend):
            self.letters, self.crosses, self.legend = now
            self.update()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Resize:
            self.setGeometry(self._native.rect())
        elif event is not None and event.type() == QEvent.Type.Leave:
            self.say("")
        return False

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        for pen in QPen(_BACKING, 4), QPen(_INK, 2):
            painter.setPen(pen)
            for x, y in self.crosses:
                for dx, dy in (1, 0), (-1, 0), (0, 1), (0, -1):
                    painter.drawLine(
                        QLineF(x + _GAP * dx, y + _GAP * dy, x + _ARM * dx, y + _ARM * dy)
                    )
        texts = list(zip(self.letters, _EDGES, strict=False))
        area = self.rect().adjusted(5, 3, -5, -3)
        for letter, edge in texts:
            self._write(painter, area, edge, letter)
        for line, (colour, words) in enumerate(self.legend):
            painter.setPen(QColor(colour))
            place = area.adjusted(0, line * self.fontMetrics().height(), 0, 0)
            self._write(painter, place, _Align.AlignTop | _Align.AlignRight, f"{words} ■")
        painter.setPen(_INK)
        if self.readout:
            area.adjust(0, 0, 0, -self.fontMetrics().height() * bool(texts))
            self._write(painter, area, _Align.AlignBottom | _Align.AlignLeft, self.readout)
        painter.end()

    def _write(self, painter: QPainter, area: QRect, edge: Qt.AlignmentFlag, text: str) -> None:
        painter.fillRect(painter.boundingRect(area, edge, text).adjusted(-3, 0, 3, 0), _BACKING)
        painter.drawText(area, edge, text)

    def _cross(self, layer: Layer) -> tuple[int, int] | None:
        """The marked voxel's pixel, if it is in the slice on screen and in the layer's cell."""
        viewer, dims, count = self._viewer, self._viewer.dims, len(self._index)
        shown = [axis - dims.ndim for axis in dims.displayed]
        if layer not in viewer.layers or not layer.visible or min(shown) < -count:
            return None
        here = np.rint(layer.world_to_data(dims.point))
        if any(here[axis] != self._index[axis] for axis in range(-count, 0) if axis not in shown):
            return None
        point = np.add([self._index[axis] for axis in reversed(shown)], 0.5 * (len(shown) == 2))
        x, y, _, w = self._visuals[layer].node.get_transform("visual", "canvas").map(point)
        x, y, grid = x / w, y / w, viewer.canvas.grid
        if not (0 <= x < self.width() and 0 <= y < self.height()):
            return None
        if grid.enabled:
            rows, columns = grid.actual_shape(viewer.layers)
            cell = int(y * rows / self.height()), int(x * columns / self.width())
            if viewer.layers.index(layer) not in grid.contents_at(cell, viewer.layers):
                return None
        return round(x), round(y)

    def _hold_context(self) -> None:
        """Guards against a crash of napari 0.9 after the deletion of a layer with a colorbar.

        napari frees a removed layer's buffers in whichever OpenGL context is current. Between
        frames that is Qt's own, and a later frame of the canvas then reads freed memory. A frame
        may also fall in the middle of a removal, as a slider goes.
        """
        self._make_current()
