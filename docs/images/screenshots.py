"""Take the pictures of the README and the tutorial again: python docs/images/screenshots.py"""

import runpy
import tempfile
import time
from pathlib import Path

import napari
import nibabel
import numpy as np
from napari.settings import get_settings
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication
from scipy.spatial.transform import Rotation

from napari_mrf_zoom import io, phantom, read_schedule, simulate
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


def write_nifti(path, values, steps):
    """``steps`` has a step along each axis in its columns. The middle is at the origin."""
    affine = nibabel.affines.from_matvec(steps, -steps @ np.subtract(values.shape[:3], 1) / 2)
    nibabel.save(nibabel.Nifti1Image(values, affine), path)
    return path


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

    widget.inspector.dock.close()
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

    widget.regions.dock.close()
    viewer.theme = "dark"
    viewer.layers.remove(labels)
    layers.keep(viewer, widget.results.result)
    widget.search.smoothing.chosen = 7
    run()
    widget.compare.show()
    save("compare")

    widget.compare.close()
    widget.search.smoothing.chosen = 0
    widget.schedule.conjugate.value = True
    widget.run()
    save("suggestion", widget.native)


def own_scan(folder):
    truth = phantom.brain_maps(96) | {"df": 0.0}
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, 96)], indexing="ij")
    b1 = 1.15 - 0.3 * (x**2 + y**2)
    undersample = runpy.run_path(str(ROOT / "tests/undersampling.py"))["undersample"]
    scan = undersample(read_schedule(SEQUENCE), truth, "spiral, 82.5°", b1)
    steps = np.array([[0, 2.3, 0], [-2.3, 0, 0], [0, 0, 5]])
    frames = np.moveaxis(scan.data, 0, -1)[:, :, None]
    stack = write_nifti(folder / "sub-01_MRF.nii", frames, steps)
    b1_map = write_nifti(folder / "sub-01_TB1map.nii", 100 * b1[..., None], steps)
    widget.open_files([stack, SEQUENCE, b1_map])
    run()
    save("own-scan")


def head(shape, steps):
    """Nested shells, numbered from the air inwards, with a ventricle in front of the middle."""
    places = (np.moveaxis(np.indices(shape), 0, -1) - np.subtract(shape, 1) / 2) @ steps.T
    radius = np.linalg.norm(places / [70, 92, 72], axis=-1)
    ventricle = np.linalg.norm((places - [0, 12, 6]) / [16, 30, 10], axis=-1) < 1
    return np.where(ventricle, 4, np.digitize(radius, [1, 0.88, 0.7]))


def volume(folder):
    schedule = phantom.paper_schedule(200)
    signals = simulate(schedule, [300, 300, 1400, 850, 3500], [60, 60, 90, 60, 900], 5)
    signals[:, :2] = 0
    steps = Rotation.from_euler("x", 12, degrees=True).as_matrix() * [4, 3, 4]
    frames = signals.T.astype(np.complex64)[head((36, 64, 14), steps)]
    io.write_schedule_csv(folder / "slab.csv", schedule)
    widget.open_files([write_nifti(folder / "slab.nii", frames, steps)])
    run()
    anatomy = np.float32([0, 1, 0.45, 0.7, 0.15])[head((150, 200, 160), np.eye(3))]
    widget.open_files([write_nifti(folder / "T1w.nii", anatomy, np.eye(3))])
    widget.views.planes[2].native.click()
    save("volume")


get_settings(None)  # neither reads nor changes the user's
viewer = napari.Viewer()
viewer.theme = "dark"
viewer.window.resize(1366, 768)
widget = docked_widget(viewer)
sample()
with tempfile.TemporaryDirectory() as name:
    for picture in own_scan, volume:
        viewer.layers.clear()
        picture(Path(name))
