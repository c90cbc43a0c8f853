import runpy
import sys
from pathlib import Path

import napari
import numpy as np

from napari_mrf_zoom import read_schedule, read_stack

ROOT = Path(__file__).parents[2]


def test_the_scripted_example_recovers_its_tubes(viewer, monkeypatch):
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    names = runpy.run_path(ROOT / "examples/fit_in_napari.py")
    maps, tubes = names["maps"], names["tubes"]
    for label, truth in names["tissues"].items():
        fitted = [np.median(values[tubes == label]) for values in (maps.t1, maps.t2)]
        np.testing.assert_allclose(fitted, truth, rtol=0.01)
    assert "T1 (ms)" in viewer.layers and np.isnan(maps.t1[tubes == 0]).mean() > 0.95


def test_the_sample_files_fit_when_dropped(user):
    user.drop(ROOT / "sample_data/brain.npz", ROOT / "sample_data/schedule.csv")
    assert user.widget.schedule.origin.native.currentText() == "schedule.csv"
    user.run()
    assert np.nanmax(np.abs(user.viewer.layers["T2 − true (ms)"].data)) == 0


def test_the_sample_files_are_small_and_what_their_script_writes(tmp_path, monkeypatch):
    folder = ROOT / "sample_data"
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5e6
    monkeypatch.setattr(sys, "argv", ["regenerate.py", str(tmp_path)])
    runpy.run_path(folder / "regenerate.py")
    kept, made = (read_stack(each / "brain.npz").data[...] for each in (folder, tmp_path))
    np.testing.assert_allclose(kept, made, atol=1e-6)
    kept, made = (read_schedule(each / "schedule.csv").flip_deg for each in (folder, tmp_path))
    np.testing.assert_allclose(kept, made, atol=1e-9)


def test_the_tutorials_study_shows_the_difference_that_it_promises(user, tmp_path):
    runpy.run_path(ROOT / "sample_data/tutorial.py")["write_all"](tmp_path)
    t1 = []
    for subject, more in ("sub-01", [ROOT / "sample_data/fisp.seq"]), ("sub-02", []):
        user.drop_on_widget(*tmp_path.glob(f"{subject}_*"), *more)
        user.run()
        t1.append(user.maps.t1)
    assert 1.09 < np.nanmedian(t1[1] / t1[0]) < 1.11
    assert np.nanmax(user.maps.b1) < 1.06  # its own map, for the first subject's reaches 1.15
