import csv

import numpy as np
import pytest
from nist_plates import as_maps, plate_maps, values_of


def test_find_correct_and_save(viewer, user, tmp_path, save_as, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    truth = values_of("nicl2")
    maps, _ = plate_maps(truth, (2, 2), turn=30, noise=0)
    maps.settings["oriented"] = True  # so napari shows the maps turned
    maps.save(tmp_path / "plate.npz")
    user.drop(tmp_path / "plate.npz")
    panel = user.widget.phantom
    user.click(user.widget.phantom.button)
    user.click(panel.find_button)
    user.until(lambda: not panel.busy)
    assert "as on the NiCl2 plate" in panel.error.text and "Spheres" not in user.names

    user.choose(panel.phantom, "NIST NiCl2")
    user.click(panel.find_button)
    user.until(lambda: not panel.busy)
    assert "serial number" in panel.error.text and not panel.save_button.enabled
    for line, text in (panel.serial, "130-0085"), (panel.field, "3"), (panel.temperature, "20,0"):
        user.type(line, text)
    assert panel.table.rowCount() == 14 and "the largest is +0.0%" in panel.notes.text
    spheres, t1 = viewer.layers["Spheres"], viewer.layers["T1 (ms)"]
    assert np.asarray(t1.data)[spheres.data == 3] == pytest.approx(truth[2, 0])

    spheres.data[spheres.data == 3] = 0
    save_as(tmp_path / "report")
    user.click(panel.save_button)
    rows = list(csv.DictReader((tmp_path / "report.csv").read_text().splitlines()))
    assert rows[2]["note"] == "no region" and (tmp_path / "report.png").exists()

    (tmp_path / "own.csv").write_text(f"label,t1_ms\n2,{truth[1, 0] / 2}\n")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "own.csv"), ""))
    user.choose(panel.phantom, "Own")
    user.click(panel.table_button)
    assert panel.table.rowCount() == 1 and panel.table.item(0, 2).text() == "100.0"

    viewer.layers.remove(t1)
    assert panel.report is None and panel.table.rowCount() == 0


def test_the_viewer_goes_to_the_slice_of_the_plate(viewer, user, tmp_path):
    plate, _ = plate_maps(values_of("mncl2"), (3, 3))
    t1, t2 = (np.pad(m[None], ((0, 4), (0, 0), (0, 0))) for m in (plate.t1, plate.t2))
    as_maps(t1, t2, (5, 3, 3)).save(tmp_path / "volume.npz")
    user.drop(tmp_path / "volume.npz")
    viewer.dims.set_current_step(0, 3)
    panel = user.widget.phantom
    user.click(user.widget.phantom.button)
    user.click(panel.find_button)
    user.until(lambda: not panel.busy)
    assert viewer.dims.current_step[0] == 0

    user.click(panel.new_button)
    assert panel.labels.chosen is viewer.layers["Regions"] and panel.labels.chosen.mode == "paint"
