import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest

from napari_mrf_zoom import Maps, phantom
from napari_mrf_zoom.diagnostics.regions import write_csv
from napari_mrf_zoom.maps import unfitted_arrays


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def test_one_table_for_a_study_with_labels_placed_by_position(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in 1, 2, 3:
        affine = nibabel.affines.from_matvec(2 * np.eye(3), [2 * n, 0, 0])
        maps = Maps(**unfitted_arrays((8, 4, 2)), schedule=phantom.paper_schedule(9), affine=affine)
        maps.t1[:] = 1000 + 2 * (n + np.arange(8)[:, None, None])  # 1000 + the position in mm
        maps.settings |= {"oriented": True, "sources": [str(tmp_path / f"sub-{n}_MRF.nii")]}
        maps.save("derivative")
        labels = np.zeros((30, 9, 5), np.int16)
        labels[8], labels[12] = 1, 5
        if n != 2:
            nibabel.save(nibabel.Nifti1Image(labels, np.eye(4)), f"sub-{n}_roi.nii")
    line = "regions derivative --labels sub-{sub}_roi.nii -o table.csv"
    assert "sub-2_MRF.nii has no labels" in command(line, 1)
    found = [(r["scan"], r["label"], float(r["t1_ms_median"])) for r in rows_of("table.csv")]
    expected = [(f"sub-{n}", *each) for n in (1, 3) for each in [("1", 1008), ("5", 1012)]]
    assert [(*names, round(t1)) for *names, t1 in found] == expected
    assert "--overwrite" in command(line, 1)


@pytest.mark.parametrize("name", ["=1+1", "-a", "@x", " +1", "007", "1-2", "1e5", "March1", "TRUE"])
def test_names_stay_text_in_a_spreadsheet(tmp_path, name):
    write_csv(tmp_path / "t.csv", [{"scan": name, "df": -1.5}, {"scan": "sub-é1", "b1": 1}])
    first, second = rows_of(tmp_path / "t.csv")
    assert (first["scan"], first["df"], second["scan"]) == (f"'{name}", "-1.5", "sub-é1")
