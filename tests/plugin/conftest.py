"""One real napari window for all tests, and a user who works it with mouse and keyboard."""

import dataclasses
import gc
import os
import sys
import threading
import time

import numpy as np
import pytest

from napari_mrf_zoom import io, phantom, simulate
from napari_mrf_zoom.fitting import blocks

LEFT_OUT = ("t2", "df", "error")


@pytest.fixture(scope="session")
def window(qapp, tmp_path_factory):
    import napari
    from napari import settings

    settings._SETTINGS = None
    settings.get_settings(tmp_path_factory.mktemp("napari") / "settings.yaml")
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    gc.freeze()  # napari collects garbage for each layer that it removes
    yield viewer
    viewer.close()


def pytest_runtest_setup(item):
    headless = not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    if sys.platform == "linux" and headless and "qapp" in item.fixturenames:
        pytest.skip("a real viewer needs a display: run scripts/test, or xvfb-run pytest")


@pytest.fixture
def viewer(window, qtbot, request, monkeypatch):
    """Layers, colour bars and drawing without a GPU take most of the time of these tests.

    So unless a test asks for ``all_maps``, a fit adds T1's layer alone, without a colour bar.
    The window is drawn only from the moment that the user looks at it.
    """
    from napari_mrf_zoom.plugin.display import layers
    from napari_mrf_zoom.plugin.display.scene import scene_of
    from napari_mrf_zoom.plugin.state import remembered
    from napari_mrf_zoom.plugin.widget import main as widget_module
    from napari_mrf_zoom.plugin.widget import open_widget

    monkeypatch.setattr(widget_module, "compile_ahead", lambda: None)  # which test_runner tries
    window.window._qt_window.setUpdatesEnabled(False)
    if "all_maps" not in request.fixturenames:
        monkeypatch.setattr(layers, "annotate", lambda layer: None)
        main = layers.shown_at_first
        monkeypatch.setattr(
            layers, "shown_at_first", lambda r: [n for n in main(r) if n not in LEFT_OUT]
        )
    yield window
    window.window._qt_window.setUpdatesEnabled(False)
    if (widget := open_widget(window)) is not None:
        window.window.remove_dock_widget(widget.native)
        qtbot.waitUntil(lambda: not widget.runner.running)
    window.dims.ndisplay, window.canvas.grid.enabled, window.theme = 2, False, "dark"
    window.layers.clear()
    scene = scene_of(window)
    scene.study, scene.radiological, scene.limits.shared = None, False, True
    remembered.file().unlink(missing_ok=True)
    gc.freeze()


@pytest.fixture
def all_maps():
    """A fit adds all the layers that a user gets."""


@pytest.fixture
def warnings_shown():
    """The warnings and errors that napari has shown in its corner."""
    from napari.utils.notifications import notification_manager

    shown = []

    def keep(notification):
        if str(notification.severity) in ("warning", "error"):
            shown.append(notification.message)

    notification_manager.notification_ready.connect(keep)
    yield shown
    notification_manager.notification_ready.disconnect(keep)


@pytest.fixture
def save_as(monkeypatch):
    """Types a name into the next dialogs that ask where to save."""
    from qtpy.QtWidgets import QFileDialog

    def typing(path):
        monkeypatch.setattr(QFileDialog, "exec", lambda dialog: dialog.selectFile(str(path)) or 1)

    return typing


@pytest.fixture
def user(viewer, qtbot):
    return User(viewer, qtbot)


@pytest.fixture(scope="session")
def scan():
    """Makes (data, schedule, truth) of a spatial shape. No two voxels have the same T1."""

    def make(*shape, schedule=None):
        schedule = dataclasses.replace(schedule or phantom.paper_schedule(200), rf_shape="none")
        count = np.arange(np.prod(shape), dtype=float).reshape(shape)
        truth = {"t1": 600 + count, "t2": 50 + count % 40, "df": count % 21 - 5}
        return simulate(schedule, **truth).astype(np.complex64), schedule, truth

    return make


@pytest.fixture
def stack_file(scan, tmp_path):
    data, schedule, _ = scan(6, 8)
    io.write_stack(tmp_path / "scan.npz", data, schedule, affine=np.diag([2.0, 3.0, 1.0, 1.0]))
    return tmp_path / "scan.npz"


@pytest.fixture
def held_fit(monkeypatch):
    """Makes a fit stop after its first block, one slice of axis 0, until the event is set."""
    release, work_through = threading.Event(), blocks.work_through

    def batches(data, wanted, first, _):
        rest = tuple(slice(0, size) for size in wanted.shape[1:])
        order = sorted(range(len(wanted)), key=lambda n: (0, n) != first)
        return [[(slice(n, n + 1), *rest)] for n in order]

    def holding(items, work, *rest):
        def held(item, stop):
            while wanted_later(item) and not (release.is_set() or stop.is_set()):
                time.sleep(0.005)
            return work(item, stop)

        def wanted_later(item):
            return isinstance(item, list) and len(item[0]) == 3 and item != items[0]

        return work_through(items, held, *rest)

    monkeypatch.setattr(blocks, "batches", batches)
    monkeypatch.setattr(blocks, "work_through", holding)
    yield release
    release.set()


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot

    @property
    def widget(self):
        from napari_mrf_zoom.plugin.widget import docked_widget

        return docked_widget(self.viewer)

    @property
    def maps(self):
        return self.widget.results.result.maps

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    def drop(self, *paths):
        for path in paths:
            self.viewer.open(path, plugin="napari-mrf-zoom")

    def click(self, control):
        from qtpy.QtCore import QPoint, Qt

        native = self._usable(control)
        left_end = QPoint(8, native.height() // 2)  # a check box reacts only over its box and text
        self.qtbot.mouseClick(native, Qt.MouseButton.LeftButton, pos=left_end)

    def type(self, control, text):
        from qtpy.QtCore import Qt

        native = self._usable(control)
        native.selectAll()
        self.qtbot.keyClick(native, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(native, str(text))
        self.qtbot.keyClick(native, Qt.Key.Key_Return)

    def choose(self, control, start):
        """Open a combo box, and take the entry whose text starts so."""
        from qtpy.QtCore import Qt

        native = self._usable(control)
        texts = [native.itemText(n) for n in range(native.count())]
        index = next((n for n, text in enumerate(texts) if text.startswith(start)), None)
        assert index is not None, texts
        native.showPopup()
        native.view().setCurrentIndex(native.model().index(index, 0))
        self.qtbot.keyClick(native.view(), Qt.Key.Key_Return)

    def answer(self, buttons, words):
        """Click the button whose text has these words."""
        found = [each for text, each in buttons.buttons.items() if words in text]
        assert found, list(buttons.buttons)
        self.click(found[0])

    def drop_on_widget(self, *paths):
        from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
        from qtpy.QtGui import QDragEnterEvent, QDropEvent
        from qtpy.QtWidgets import QApplication

        files = QMimeData()
        files.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        how = Qt.DropAction.CopyAction, files, Qt.MouseButton.LeftButton, Qt.KeyboardModifier(0)
        for event in QDragEnterEvent(QPoint(9, 9), *how), QDropEvent(QPointF(9, 9), *how):
            QApplication.sendEvent(self.widget.native, event)
        self.qtbot.wait(10)

    def set_range(self, row, *values):
        for control, value in zip((row.min, row.max, row.step), values, strict=True):
            self.type(control, value)

    def run(self):
        """Click Run, wait, and return all that it says."""
        self.click(self.widget.runner.run_button)
        return self.wait()

    def measure(self):
        """Open the table of regions, which measures them, and return its rows."""
        self.click(self.widget.regions.button)
        self.until(lambda: not self.widget.regions.busy)
        return self.widget.regions.rows

    def wait(self):
        self.until(lambda: not self.widget.runner.running)
        runner = self.widget.runner
        said = runner.question.text, runner.message.text, runner.warning.text
        return "\n".join(filter(None, said))

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=90_000)  # it may have to compile

    def look(self):
        self.viewer.window._qt_window.setUpdatesEnabled(True)
        self.qtbot.wait(30)

    def pixel_of(self, layer, index):
        """The pixel of the canvas at which a layer shows a voxel."""
        self.look()
        canvas = self.viewer.window._qt_viewer.canvas
        displayed = [axis - self.viewer.dims.ndim for axis in self.viewer.dims.displayed]
        point = [index[axis] for axis in reversed(displayed)]
        x, y, _, w = (
            canvas.layer_to_visual[layer]
            .node.get_transform("visual", "canvas")
            .map(np.add(point, 0.5 * (len(point) == 2)))
        )
        return round(x / w), round(y / w)

    def click_voxel(self, layer, index):
        from qtpy.QtCore import QPoint, Qt

        canvas, at = self.viewer.window._qt_viewer.canvas.native, self.pixel_of(layer, index)
        self.qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(*at))
        self.until(lambda: not self.widget.inspector.busy)

    def _usable(self, control):
        native = getattr(control, "box", None) or getattr(control, "native", control)
        self.qtbot.wait(1)
        assert native.isVisible() and native.isEnabled()
        return native
