import csv

import numpy as np
import pytest


def test_paint_measure_and_export(viewer, user, stack_file, tmp_path, save_as):
    user.drop(stack_file)
    user.run()
    regions = user.widget.regions
    user.click(user.widget.regions.button)
    user.click(regions.new_button)
    user.click(regions.measure_button)
    user.until(lambda: not regions.busy)
    assert "Paint a region" in regions.note.text

    labels = viewer.layers["Regions"]
    labels.brush_size = 1
    for voxel in (1, 1), (1, 2):
        user.click_voxel(labels, voxel)
    assert not user.widget.inspector.visible
    user.click(regions.measure_button)
    user.until(lambda: not regions.busy)
    assert regions.table.rowCount() == 1 and regions.table.item(0, 0).text() == "2"

    save_as(tmp_path / "r_1.5T")
    user.click(regions.export_button)
    (row,) = csv.DictReader((tmp_path / "r_1.5T.csv").read_text().splitlines())
    assert float(row["t1_ms_mean"]) == 609.5
    assert float(row["fit_t1_ms"]) == pytest.approx(609.5, rel=0.02)

    labels.data = np.ones((6, 8), int)
    user.measure()
    assert "label 1 on scan: df varies too much" in regions.note.warning.text

    user.run()
    assert regions.table.rowCount() == 0 and "changed" in regions.note.text
