"""Ways of working that could give wrong numbers, or numbers of unclear origin, without a word."""

import dataclasses

import nibabel
import numpy as np
from napari.layers._layer_actions import _duplicate_layer
from qtpy.QtCore import QPoint, Qt
from scipy.spatial.transform import Rotation

from napari_mrf_zoom import Protocol, Range, Status, io, simulate
from napari_mrf_zoom.plugin.display.placement import layer_settings, orientation_in, place
from napari_mrf_zoom.plugin.display.resampling import Grid, layer_on_grid, placement_cautions
from napari_mrf_zoom.plugin.display.scene import scene_of


def write_scan(path, schedule, size, start, shape):
    """A slice with a lesion from 12 to 24 mm along x, on voxels of ``size`` mm from ``start``."""
    x = start + size * np.arange(shape[0])[:, None, None] * np.ones(shape)
    lesion = (x > 12) & (x < 24)
    data = simulate(schedule, np.where(lesion, 2000, 900), np.where(lesion, 200, 60), 5)
    affine = nibabel.affines.from_matvec(np.diag([size, 4, 5]), [start, 0, 0])
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(data, 0, -1).astype("c8"), affine), path)
    io.write_schedule_csv(path.with_suffix(".csv"), schedule)
    return lesion


def test_labels_count_where_they_are_drawn_on_any_rescan(viewer, user, scan, tmp_path):
    schedule = scan(1, 1)[1]
    write_scan(tmp_path / "first.nii", schedule, 4, 2, (10, 3, 1))
    user.drop(tmp_path / "first.nii")
    user.run()
    user.measure()
    user.click(user.widget.regions.new_button)
    viewer.layers["Regions"].data = (viewer.layers["T1 (ms)"].data == 2000).astype(int)
    for name, *grid in ("moved", 4, -10, (10, 3, 1)), ("finer", 2, 7, (12, 3, 1)):
        lesion = write_scan(tmp_path / f"{name}.nii", schedule, *grid)
        user.drop(tmp_path / f"{name}.nii")
        user.choose(user.widget.known.mask.choice, "Regions")
        user.run()
        np.testing.assert_array_equal(user.maps.status != Status.MASKED, lesion)
        (row,) = user.measure()
        assert (row["t1_ms_mean"], row["t2_ms_mean"]) == (2000, 200)
        assert (row["count"], row["not_fitted"]) == (lesion.sum(), 0)
    viewer.layers["Regions"].translate += [50, 0, 0]
    assert "does not overlap" in user.run()


def test_layers_of_another_tilt_go_by_the_scanners_coordinates():
    from napari.layers import Image

    turn = Rotation.from_euler("x", 20, degrees=True).as_matrix()
    fine = nibabel.affines.from_matvec(np.diag([-0.5, 0.5, 0.5]), [10, -10, -10])
    tilted = nibabel.affines.from_matvec(turn * 2, [-3, -2, -4])

    def ramp(affine, shape):
        return nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) @ [
            1,
            2,
            3,
        ]

    own = place((40, 40, 40), fine, True)
    layer = Image(orientation_in(own).to_screen(ramp(fine, (40, 40, 40))), **layer_settings(own))
    grid = Grid(place((3, 4, 5), tilted, True), (3, 4, 5))
    np.testing.assert_allclose(layer_on_grid(layer, grid), ramp(tilted, (3, 4, 5)), atol=1.3)
    assert "another tilt" in placement_cautions(layer, grid)[0]


def test_defaults_unloads_a_protocols_schedule(user, scan, stack_file):
    _, schedule, truth = scan(6, 8)
    late = dataclasses.replace(schedule, ti_ms=100)
    Protocol(schedule=late, use_frames="0:200").save(protocol := stack_file.with_name("p.json"))
    user.drop(protocol)
    user.click(user.widget.reset_button)
    user.drop(stack_file)
    user.run()
    assert user.maps.schedule == schedule and user.widget.protocol().use_frames is None
    np.testing.assert_array_equal(user.maps.t1, truth["t1"])
    user.drop(protocol)
    assert "differs from the stack's own in: TI (ms)" in user.widget.schedule.note.warning.text


def test_hover_and_inspector_name_the_same_fit_after_a_duplicate(viewer, user, stack_file, qtbot):
    user.drop(stack_file)
    user.run()
    user.choose(user.widget.results.shown, "T2")
    _duplicate_layer(viewer.layers)
    user.type(user.widget.search.t2.step, 7)
    user.run()
    overlay, inspector = scene_of(viewer).overlay, user.widget.inspector
    duplicate = viewer.layers["T2 (ms) of scan (kept 1)"]
    for voxel, name, t2 in ((2, 5), "scan", 73), ((2, 4), "scan (kept 1)", 70):
        duplicate.visible = "kept" in name
        user.click_voxel(viewer.layers["T2 (ms)"], voxel)
        qtbot.mouseMove(overlay.parent(), QPoint(*user.pixel_of(viewer.layers["T2 (ms)"], voxel)))
        user.until(lambda: overlay.readout.startswith(f"{name}: "))  # noqa: B023
        assert f"T2 {t2} " in overlay.readout and f"T2 {t2} " in inspector.values.text
        assert f"of {name}:" in inspector.values.text
    assert user.widget.study.current.layer is viewer.layers["scan"]


def test_run_never_moves_and_takes_a_value_that_is_still_being_typed(user, stack_file, qtbot):
    widget = user.widget
    window, run = widget.native.window(), widget.runner.run_button.native
    qtbot.wait(30)
    place = run.mapTo(window, run.rect().center())
    user.drop(stack_file)
    user.run()
    box = widget.search.t1.step.box
    box.setFocus()
    box.selectAll()
    qtbot.keyClicks(box, "50")
    qtbot.mousePress(window.windowHandle(), Qt.MouseButton.LeftButton, pos=place)
    box.editingFinished.emit(), box.interpretText()  # without a window manager, no focus is lost
    user.until(lambda: widget.runner.stale.native.height() > 10 and widget.runner.stale.text)
    qtbot.wait(30)
    qtbot.mouseRelease(window.windowHandle(), Qt.MouseButton.LeftButton, pos=place)
    user.wait()
    assert user.maps.settings["t1"][2] == 50 and run.mapTo(window, run.rect().center()) == place


def test_settings_outlive_the_widget_and_saved_maps_show_their_own(viewer, user, scan, tmp_path):
    data, schedule, _ = scan(6, 8)
    np.save(tmp_path / "scan.npy", data)
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(tmp_path / "scan.npy", tmp_path / "pulses.csv")
    user.type(user.widget.schedule.ti, 7)
    user.choose(user.widget.known.b1.choice, "One value")
    user.type(user.widget.known.b1_value, 0.95)
    user.set_range(user.widget.search.t2, 20, 300, 0.5)
    user.run()
    before, closed = user.widget.protocol(), user.widget
    viewer.window.remove_dock_widget(closed.native)
    widget = user.widget
    assert widget is not closed and widget.protocol() == before and not widget.runner.stale.text
    assert (widget.schedule.ti.value, widget.known.b1_value.value) == (7, 0.95)

    user.maps.save(tmp_path / "maps.npz")
    user.type(widget.search.t2.max, 900)
    user.drop(tmp_path / "maps.npz")
    assert not (widget.search.t2.max.native.isVisible() or widget.known.widget.native.isVisible())
    assert "T2 (ms): 20 to 300, in steps of 0.5" in widget.fitted_with.note.text
    assert "B1: 0.95" in widget.fitted_with.note.text and widget.schedule.ti.value == 7
    user.choose(widget.data.stack, "scan")
    assert widget.search.t2.value == Range(20, 900, 0.5) and widget.search.widget.native.isVisible()
