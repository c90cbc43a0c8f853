"""The copied script gives the maps that the viewer shows."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

from napari_mrf_zoom import io, phantom, simulate

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")


def assert_the_script_repeats(user):
    assert user.run().startswith("Fitted")
    user.click(user.widget.results.script_button)
    names = {}
    exec(QApplication.clipboard().text(), names)
    for name in ("t1", "t2", "df", "cc", "status", "affine"):
        np.testing.assert_array_equal(getattr(names["maps"], name), getattr(user.maps, name))
    assert names["maps"].schedule == user.maps.schedule


def test_a_sample_with_a_changed_schedule(viewer, user):
    viewer.open_sample("napari-mrf-zoom", "brain")
    schedule = user.widget.schedule
    user.click(schedule.details.header)
    user.type(schedule.ti, 12)
    user.type(schedule.form["phase_deg"], "0 90 180 91")
    user.type(schedule.form["rf_duration_ms"], "0,5")
    user.click(schedule.all_fields)
    user.type(schedule.form["t2_prep_ms"], "40@101")
    assert_the_script_repeats(user)
    assert (user.maps.schedule.rf_duration_ms, user.maps.schedule.phase_deg[7]) == (0.5, 91)


def test_files_a_painted_mask_one_slice_and_the_papers_method(viewer, user, scan, tmp_path):
    data, schedule, _ = scan(3, 4, 5)
    np.save(tmp_path / "it's.npy", np.moveaxis(data, 0, -1))
    np.save(tmp_path / "b1.npy", np.full((3, 4, 5), 1.01))
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(tmp_path / "pulses.csv", tmp_path / "it's.npy")
    viewer.add_labels(np.arange(60).reshape(3, 4, 5) % 3, name="painted")
    widget = user.widget
    widget.known.b1.use(tmp_path / "b1.npy")
    user.click(widget.runner.slice_only)
    user.run()
    viewer.dims.set_current_step(1, 0)
    assert_the_script_repeats(user)
    user.choose(widget.known.mask.choice, "painted")
    widget.known.b1.choice.chosen = None
    widget.search.form["method"].chosen = "paper"
    assert_the_script_repeats(user)


def test_a_diffusion_coefficient(viewer, user):
    schedule = replace(phantom.fisp_schedule(200), spoiler_per_mm=3)
    data = simulate(schedule, 1500, np.full((3, 4), 300), diffusion=1.5e-3)
    viewer.add_image(np.abs(data), metadata={"schedule": schedule})
    search = user.widget.search
    user.click(search.details.header)
    user.type(search.form["diffusion"], "0.0015")
    assert_the_script_repeats(user)
    np.testing.assert_allclose(user.maps.t2, 300)


def test_layers_that_came_from_no_file(viewer, user, scan):
    data, schedule, _ = scan(6, 8)
    data = np.moveaxis(data, 0, -1)
    viewer.add_image(np.abs(data), name="magnitude", metadata={"schedule": schedule})
    viewer.add_image(np.angle(data), name="angle")
    user.click(user.widget.data.details.header)
    user.choose(user.widget.data.second, "angle")
    assert_the_script_repeats(user)


def test_a_stack_of_windows(user, scan, tmp_path):
    data, schedule, truth = scan(3, 4)
    bins = data[: len(data) // 4 * 4].reshape(-1, 4, 3, 4).mean(axis=1)
    np.save(tmp_path / "bins.npy", np.moveaxis(bins, 0, -1))
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(tmp_path / "pulses.csv", tmp_path / "bins.npy")
    panel = user.widget.data
    assert "Window" in panel.question.text
    user.click(panel.details.header)
    user.type(panel.form["window"], "4, 4")
    assert_the_script_repeats(user)
    np.testing.assert_allclose(user.maps.t1, truth["t1"], 0.02)
