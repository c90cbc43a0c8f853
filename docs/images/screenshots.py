"""Take the pictures of the README and the tutorial again: python docs/images/screenshots.py"""

import runpy
import tempfile
import time
from pathlib import Path

import napari
from napari.settings import get_settings
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

from napari_mrf_zoom.plugin.display import layers
from napari_mrf_zoom.plugin.display.views import fit_visible
from napari_mrf_zoom.plugin.widget import docked_widget

HERE = Path(__file__).absolute().parent
ROOT = HERE.parents[1]
SEQUENCE = ROOT / "sample_data/fisp.seq"


def settle():
    quiet_at = time.monotonic() + 1
    while time.monotonic() < quiet_at:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)
        if widget.runner.running or widget.inspector.busy or widget.regions.busy:
            quiet_at = time.monotonic() + 1


def run():
    for _ in range(2):  # the first may have to compile
        widget.run()
        settle()


def save(name, part=None):
    settle()
    (part or widget.native.window()).grab().save(str(HERE / f"{name}.png"))


def sample():
    viewer.open_sample("napari-mrf-zoom", "noisy_brain")
    run()
    viewer.dims.set_current_step(0, 250)
    widget.results.side_by_side.value = True
    save("maps")

    widget.inspector.inspect((60, 50))
    for layer in viewer.layers:
        layer.visible = layer.name in ("T1 (ms)", "T2 (ms)", "df (Hz)")
    viewer.canvas.grid.shape = (1, 3)
    settle()
    fit_visible(viewer)
    save("viewer")

    viewer.window.remove_dock_widget(widget.inspector.content.native)
    viewer.canvas.grid.shape = (-1, -1)
    widget.results.side_by_side.value = False
    viewer.theme = "light"
    widget.regions.show()
    widget.regions.new_button.native.click()
    labels = viewer.layers["Regions"]
    labels.data[86:90, 44:48], labels.data[28:40, 56:61] = 1, 2
    labels.refresh()
    widget.regions.measure()
    settle()
    fit_visible(viewer)
    save("regions")

    widget.regions.close()
    viewer.theme = "dark"
    viewer.layers.remove(labels)
    layers.keep(viewer, widget.results.result)
    widget.search.form["smoothing"].chosen = 7
    run()
    widget.compare.show()
    save("compare")

    widget.compare.close()
    widget.search.form["smoothing"].chosen = ...
    widget.schedule.form["conjugate"].value = True
    widget.run()
    save("suggestion", widget.native)


def own_scan(folder):
    widget.open_files([folder / "sub-01_MRF.nii", SEQUENCE, folder / "sub-01_TB1map.nii"])
    run()
    save("own-scan")


def volume(folder):
    widget.open_files([folder / "slab.nii"])
    run()
    widget.open_files([folder / "T1w.nii.gz"])
    widget.views.planes[2].native.click()
    save("volume")


get_settings(None)  # neither reads nor changes the user's
viewer = napari.Viewer()
viewer.theme = "dark"
viewer.window.resize(1366, 768)
widget = docked_widget(viewer)
sample()
with tempfile.TemporaryDirectory() as name:
    runpy.run_path(str(ROOT / "sample_data/tutorial.py"))["write_all"](Path(name))
    for picture in own_scan, volume:
        viewer.layers.clear()
        picture(Path(name))
