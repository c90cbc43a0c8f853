"""What a scanner's data brings: Pulseq files, slice profiles, aliasing and an unknown B1."""

import dataclasses
from pathlib import Path

import nibabel
import numpy as np
import pulseq_files
import pytest
import undersampling

from napari_mrf_zoom import Range, Status, fit, io, phantom, read_schedule, simulate
from napari_mrf_zoom.fitting import FitNotice

SEQUENCE = Path(__file__).parents[2] / "sample_data/fisp.seq"


def median_error(maps, truth, name):
    return np.nanmedian(np.abs(getattr(maps, name).squeeze() / truth[name] - 1))


def test_the_tutorials_scan_with_its_pulseq_file_and_b1_map(viewer, user, tmp_path):
    truth = phantom.brain_maps(32) | {"df": 0.0}
    b1 = np.linspace(0.9, 1.1, 32) * np.ones((32, 1))
    scan = undersampling.undersample(read_schedule(SEQUENCE), truth, "spiral, 82.5°", b1)
    for name, values in {"head": np.moveaxis(scan.data, 0, -1), "head_b1": 100 * b1}.items():
        image = nibabel.Nifti1Image(values[:, :, None], np.diag([-7, 7, 5, 1]))
        nibabel.save(image, tmp_path / f"{name}.nii")
    user.drop(SEQUENCE, tmp_path / "head.nii", tmp_path / "head_b1.nii")
    widget, runner = user.widget, user.widget.runner
    assert "FISP, 240 frames" in widget.schedule.note.text
    assert "percent" in user.run() and not runner.warning.text
    plain = median_error(user.maps, truth, "t2")
    assert list(runner.suggestions.buttons) == ["Use weights, and fit again"]
    user.answer(runner.suggestions, "weights")
    user.wait()
    assert widget.search.form["weights"].value and not runner.suggestions.buttons
    assert median_error(user.maps, truth, "t2") < 0.85 * plain
    mask = user.maps.status[..., 0] != Status.MASKED
    with pytest.warns(FitNotice):
        direct = fit(scan.data, scan.schedule, b1=100 * b1, weights="auto", mask=mask)
    np.testing.assert_array_equal(user.maps.t2[..., 0], direct.t2)

    inspector = widget.inspector
    user.click_voxel(viewer.layers["T1 (ms)"], (0, 16, 10))
    plots, weights = inspector.plots, user.maps.weights
    np.testing.assert_allclose(plots.weights.yData / plots.weights.yData[0], weights / weights[0])
    assert [line.value() for line in plots.preparations.lines] == [-0.5]
    assert plots.profile not in plots.ci.items
    user.choose(inspector.shown, "Schedule")
    assert inspector.schedule_plots.profile.yData.max() == pytest.approx(65, abs=0.5)
    assert len(inspector.schedule_plots.preparations.lines) == 1


def test_aliased_bssfp_gets_weights_and_neighbours_in_one_click(user, tmp_path):
    schedule = dataclasses.replace(phantom.ma_schedule(500), rf_shape="none")
    io.write_stack(tmp_path / "spiral.npz", undersampling.brain(schedule, size=32).data, schedule)
    user.drop(tmp_path / "spiral.npz")
    search, runner = user.widget.search, user.widget.runner
    user.set_range(search.df, -100, 100, 0.1)
    user.run()
    assert "undersampled" in runner.advice.text and user.maps.weights is None
    user.answer(runner.suggestions, "weights and neighbours")
    user.wait()
    assert search.form["weights"].value and search.form["neighbours"].value
    assert user.maps.weights is not None and user.maps.settings["neighbours"]
    assert not (runner.suggestions.buttons or runner.stale.text)


def test_a_triggered_sequence_asks_for_the_heartbeat(user, tmp_path):
    played = pulseq_files.Scan().trigger().invert().train(5)
    played.trigger().t2_prepare(40).train(5).write(tmp_path / "heart.seq")
    user.drop(tmp_path / "heart.seq")
    panel = user.widget.schedule
    assert "“Heartbeat (ms)”" in panel.question.text and panel.schedule is None
    user.type(panel.question.line, 0.9)
    assert "milliseconds" in panel.question.text and "rr_ms" not in panel.question.text
    user.type(panel.question.line, 900)
    assert panel.schedule == read_schedule(tmp_path / "heart.seq", rr_ms=900)
    assert "T2 preparation" in panel.note.text and not panel.question.text
    user.click(panel.details.header)
    assert panel.form["rr_ms"].value == "900"
    user.click(panel.plot_button)
    marks = user.widget.inspector.schedule_plots.preparations.lines
    assert [line.value() for line in marks] == [-0.5, 4.5]


def test_a_single_slice_without_a_profile_is_warned_of_until_one_is_stated(user, scan, tmp_path):
    data, schedule, _ = scan(2, 3)
    io.write_stack(tmp_path / "slice.npz", data, dataclasses.replace(schedule, rf_shape=None))
    user.drop(tmp_path / "slice.npz")
    panel, warning = user.widget.schedule, user.widget.runner.warning
    user.run()
    assert "“Slice profile”" in warning.text and "=" not in warning.text
    user.choose(panel.profile, "Sinc")
    user.type(panel.time_bandwidth, 6)
    assert panel.schedule.rf_shape == "sinc:6"
    user.choose(panel.profile, "None")
    assert user.run().startswith("Fitted") and not warning.text


def test_the_set_up_of_fisp_shows_its_progress_and_can_be_cancelled(user, tmp_path):
    np.save(tmp_path / "scan.npy", simulate(read_schedule(SEQUENCE), np.full((2, 3), 900), 70))
    user.drop(tmp_path / "scan.npy", SEQUENCE)
    widget, runner = user.widget, user.widget.runner
    widget.search.form["check"].value = False
    user.choose(widget.known.b1.choice, "Searched")  # which makes the table large
    user.click(runner.run_button)
    user.until(lambda: runner.bar.value or not runner.running)
    assert runner.message.text.startswith("Tabulating signals") and runner.bar.value < 1000
    user.click(runner.cancel_button)
    assert user.wait() == "Cancelled." and user.names == ["scan"]


def test_a_searched_b1_gets_its_layers(viewer, user, scan, tmp_path):
    _, schedule, truth = scan(3, 4)
    b1 = np.linspace(0.8, 1.13, 12).reshape(3, 4)
    io.write_stack(tmp_path / "scan.npz", simulate(schedule, **truth, b1=b1), schedule)
    user.drop(tmp_path / "scan.npz")
    known = user.widget.known
    user.choose(known.b1.choice, "Searched")
    user.set_range(known.b1_range, 0.7, 1.3, 0.002)
    user.run()
    np.testing.assert_allclose(viewer.layers["B1"].data, b1, rtol=0.01)
    user.choose(user.widget.results.shown, "B1 SD")
    np.testing.assert_array_equal(viewer.layers["B1 SD"].data, user.maps.b1_sd)
    assert user.widget.protocol().b1 == Range(0.7, 1.3, 0.002)
    user.choose(known.b1.choice, "Nominal")
    user.run()
    assert not [name for name in user.names if "B1" in name]
