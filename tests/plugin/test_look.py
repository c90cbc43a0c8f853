"""What the window shows, and that it keeps responding."""

import threading

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog, QPushButton, QTextBrowser

from napari_mrf_zoom import io, phantom
from napari_mrf_zoom.plugin.display import waiting
from napari_mrf_zoom.plugin.display.scene import scene_of
from napari_mrf_zoom.plugin.display.source import read_source, stack_layer


def test_the_form_speaks_plainly(user, stack_file, qtbot):
    user.drop(stack_file)
    widget = user.widget
    texts = [each.text() for each in widget.native.findChildren(QPushButton)]
    saving = [text for text in texts if text.startswith("Save")]
    assert len(set(saving)) == len(saving) == 3

    row = widget.search.t1
    row.min.box.selectAll()
    qtbot.keyClicks(row.min.box, "6000")  # and no Return
    assert row.fault.text == "The minimum of T1 is above its maximum."
    assert row.fault.text in user.run()
    user.type(row.min, 100)
    assert not row.fault.text

    panel = widget.schedule
    user.click(panel.details.header)
    shown = {
        n: panel.form[n].native.placeholderText() for n, x in panel.form.rows.items() if x.visible
    }
    assert (
        shown["phase_deg"] == "0 90 180 90"
        and shown["tr_ms"].startswith("14")
        and all(shown.values())
    )
    assert len(shown) <= 7 and "spoiler_turns" not in shown
    user.choose(panel.form["sequence"], "FISP")
    user.type(panel.form["spoiler_per_mm"], 2.4)
    assert panel.schedule.spoiler_per_mm == 2.4
    user.choose(panel.form["sequence"], "bSSFP")
    assert panel.schedule.spoiler_per_mm is None

    user.click(widget.help_button)
    (manual,) = widget.native.findChildren(QTextBrowser)
    assert "Regions" in manual.toPlainText()
    manual.close()


def test_a_volume_beside_a_slice_and_in_3d(viewer, user, scan, stack_file, tmp_path):
    data, schedule, _ = scan(4, 5, 6)
    data[5, 1, 1, 1] = np.nan
    io.write_stack(tmp_path / "volume.npz", data, schedule, affine=np.diag([5.0, 2, 2, 1]))
    user.drop(stack_file, tmp_path / "volume.npz")
    viewer.dims.set_point(1, 15)
    user.run()
    user.until(lambda: viewer.dims.nsteps[:2] == (200, 4))
    assert viewer.dims.current_step[1] == 3
    labels = viewer.add_labels(np.ones((4, 5, 6), int), scale=(5, 2, 2))
    user.choose(user.widget.data.stack, "scan")
    assert viewer.dims.nsteps[:2] == (1, 200)
    viewer.layers.remove(labels)
    user.choose(user.widget.data.stack, "volume")
    viewer.dims.ndisplay = 3
    assert [layer.name for layer in viewer.layers if layer.visible] == ["T1 (ms)"]
    viewer.dims.ndisplay = 2
    assert viewer.layers["volume"].visible
    user.choose(user.widget.results.shown, "Status")
    user.look()
    user.until(lambda: ("red", "unusable data, B1 or df") in scene_of(viewer).overlay.legend)


def test_a_volume_with_only_noise_in_its_middle_does_not_open_white(tmp_path):
    data = np.random.default_rng(0).random((9, 12, 8, 8)) / 1000
    data[:, :5, 2:6, 2:6] = 1
    np.save(tmp_path / "v.npy", data)
    settings = stack_layer(read_source(tmp_path / "v.npy", time_axis=0), "v")[1]
    assert settings["contrast_limits"] == (0, 1)


def test_the_window_responds_and_says_why_while_a_sample_is_made(viewer, monkeypatch):
    said, seen, sample = [], threading.Event(), phantom.brain_slice(8, 20)

    def look():
        dialogs = [x for x in QApplication.allWidgets() if isinstance(x, QProgressDialog)]
        said.extend(x.findChild(QLabel).text() for x in dialogs if x.isVisible())
        seen.set()

    def slow():
        assert seen.wait(20)
        return sample

    monkeypatch.setattr(waiting, "_UNNOTICED_S", 0.01)
    monkeypatch.setattr(phantom, "spiral_slice", slow)
    QTimer.singleShot(0, look)
    viewer.open_sample("napari-mrf-zoom", "spiral_brain")
    assert said == ["Simulating the sample…"] and len(viewer.layers) == 1
