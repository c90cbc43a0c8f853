"""From maps to a paper: keeping and comparing fits, figures, and a whole study's files."""

import csv

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_mrf_zoom import Maps, io, simulate


@pytest.fixture
def subjects(user, scan, tmp_path):
    """Two fitted scans, with labels of their own. The second's T1 is 20% longer."""
    _, schedule, truth = scan(6, 8)
    for name, factor, row in ("=a", 1.1, 1), ("b", 1.32, 4):
        data = simulate(schedule, np.rint(truth["t1"] * factor), truth["t2"], truth["df"])
        io.write_stack(tmp_path / f"{name}.npz", data, schedule)
        np.save(tmp_path / f"{name}_labels.npy", np.outer(np.arange(6) == row, np.full(8, 3)))
    user.drop_on_widget(*sorted(tmp_path.iterdir()))
    user.click(user.widget.runner.all_button)
    user.wait()
    return truth


def test_two_subjects_share_colours_a_table_and_a_folder(
    viewer, user, subjects, tmp_path, save_as, monkeypatch
):
    widget, (first, second) = user.widget, (x for x in viewer.layers if x.name.startswith("T1"))
    assert first.contrast_limits == second.contrast_limits == [0, 1000]
    second.contrast_limits = 500, 900
    assert first.contrast_limits == [500, 900]

    user.click(widget.compare.button)
    assert "(+20.0%)" in widget.compare.note.text and "not registered" in widget.compare.note.text
    user.click(widget.compare.regions_button)
    user.until(lambda: not widget.regions.busy)
    save_as(tmp_path / "table")
    user.click(widget.regions.export_button)
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [(row["scan"], row["label"]) for row in rows] == [("'=a", "3"), ("b", "3")]
    expected = 1.1 * subjects["t1"][1].mean(), 1.32 * subjects["t1"][4].mean()
    assert [float(row["t1_ms_mean"]) for row in rows] == pytest.approx(expected, abs=0.5)
    assert "of their own" not in widget.regions.note.warning.text
    widget.study.entries[0].choose("regions", None)
    user.measure()
    assert "no labels of their own: =a" in widget.regions.note.warning.text

    user.click(widget.results.keep_button)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    bids, numpy, _ = widget.results.save_all_menu.actions()
    bids.trigger(), numpy.trigger()
    names = [path.name.removesuffix("_mrfzoom.json") for path in io.saved_scans(tmp_path / "out")]
    assert sorted(names) == ["sub-a", "sub-b", "sub-b_desc-fit2"]
    saved = sorted((tmp_path / "out").glob("*.npz"))
    assert [path.stem for path in saved] == ["a_maps", "b_kept_1_maps", "b_maps"]
    np.testing.assert_array_equal(Maps.load(saved[0]).t1, first.data)
    saved[0].write_text("mine")
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    numpy.trigger()
    assert saved[0].read_text() == "mine"


def test_a_kept_fit_is_compared_and_exported(viewer, user, stack_file, save_as):
    user.drop(stack_file)
    widget = user.widget
    user.run()
    kept = user.maps
    user.click(widget.results.keep_button)
    user.type(widget.search.t1.step, 50)
    user.run()
    user.click(widget.compare.button)
    shown = [layer.name for layer in viewer.layers if layer.visible]
    assert shown == ["T1 (ms) of scan", "T1 (ms) of scan (kept 1)", "Difference (ms)"]
    np.testing.assert_array_equal(viewer.layers["Difference (ms)"].data, user.maps.t1 - kept.t1)
    assert viewer.layers["Difference (ms)"].data.any()

    user.click(widget.results.figure_button)
    ours, theirs, difference = widget.results.dialog.panels()
    assert ours.limits == theirs.limits == tuple(viewer.layers[shown[0]].contrast_limits)
    np.testing.assert_array_equal(difference.pictures[0].values, user.maps.t1 - kept.t1)
    widget.results.dialog.reject()

    user.type(widget.search.t1.step, 1)
    user.run()
    user.until(lambda: widget.compare.compared)
    assert not viewer.layers["Difference (ms)"].data.any()
    user.click(widget.results.side_by_side)
    user.until(lambda: "Difference (ms)" not in user.names)
    assert [x.name for x in viewer.layers if x.visible] == ["scan", "T1 (ms) of scan"]


def test_export_figure_draws_the_chosen_maps_and_slices(viewer, user, scan, tmp_path, save_as):
    import nibabel

    data, schedule, truth = scan(4, 5, 3)
    nibabel.save(
        nibabel.Nifti1Image(np.moveaxis(data, 0, -1), np.diag([-2, 2, 5, 1])), tmp_path / "v.nii"
    )
    io.write_schedule_csv(tmp_path / "v.csv", schedule)
    user.drop(tmp_path / "v.nii")
    user.run()
    user.click(user.widget.views.radiological)
    user.click(user.widget.results.figure_button)
    dialog = user.widget.results.dialog
    assert dialog.slices.value == "1"
    user.click(dialog.maps["t2_sd"])
    user.click(dialog.misfit)
    dialog.slices.value = "0, 7"
    user.click(dialog.save_button)
    assert "no slice 7" in dialog.note.text
    dialog.slices.value = "0, 2"
    picture = dialog.panels()[0].pictures[1]
    np.testing.assert_array_equal(picture.values, truth["t1"][:, ::-1, 2].T)
    save_as(tmp_path / "figure.svg")
    user.click(dialog.save_button)
    svg = (tmp_path / "figure.svg").read_text()
    for text in "T1, slice 0", "T2 SD, slice 2", "ms", "R", "A", "Residual (%)":
        assert f">{text}</text>" in svg
