"""Take the pictures of the README and the tutorial again: python docs/images/screenshots.py"""

import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

from napari_mrf_zoom.plugin.widget import docked_widget

viewer = napari.Viewer()
viewer.theme = "dark"
viewer.window.resize(1366, 768)
(stack,) = viewer.open_sample("napari-mrf-zoom", "noisy_brain")
widget = docked_widget(viewer)


def settle():
    quiet_at = time.monotonic() + 1
    while time.monotonic() < quiet_at:
        QApplication.processEvents()
        time.sleep(0.01)
        if widget.runner.running or widget.inspector.busy or widget.regions.busy:
            quiet_at = time.monotonic() + 1


def save(name, part=None):
    settle()
    (part or widget.native.window()).grab().save(str(Path(__file__).with_name(f"{name}.png")))


for _ in range(2):  # the first may have to compile
    widget.run()
    settle()
viewer.dims.set_current_step(0, 250)
widget.results.side_by_side.value = True
save("maps")

widget.inspector.inspect(widget.results.result, (60, 50))
for layer in viewer.layers:
    layer.visible = layer.name in ("T1 (ms)", "T2 (ms)", "df (Hz)")
viewer.canvas.grid.shape = (1, 3)
settle()
viewer.reset_view()
viewer.scene.camera.zoom *= 1.45
save("viewer")

widget.inspector.dock.close()
widget.results.side_by_side.value = False
viewer.theme = "light"
widget.regions.show()
widget.regions.new_button.native.click()
labels = viewer.layers["Regions"]
labels.data[86:90, 44:48], labels.data[28:40, 56:61] = 1, 2
labels.refresh()
widget.regions.measure()
settle()
viewer.reset_view()
save("regions")

widget.regions.dock.close()
viewer.theme = "dark"
widget.schedule.conjugate.value = True
widget.run()
save("suggestion", widget.native)
