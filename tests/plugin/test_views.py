"""Volumes: which way is up, where maps lie, the crosshair and the readout."""

import nibabel
import numpy as np
import pytest
from qtpy.QtCore import QPoint
from scipy.spatial.transform import Rotation

from napari_mrf_zoom import io
from napari_mrf_zoom.plugin import fit_layer
from napari_mrf_zoom.plugin.display.overlay import overlay_for
from napari_mrf_zoom.plugin.display.scene import scene_of

SHAPE = (5, 6, 4)
UPRIGHT = np.array([[0, 0, -3.0, 9], [2, 0, 0, -8], [0, -2.5, 0, 7], [0, 0, 0, 1]])  # A, I, L


def open_scan(user, scan, folder, affine):
    data, schedule, truth = scan(*SHAPE)
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(data, 0, -1), affine), folder / "scan.nii")
    io.write_schedule_csv(folder / "scan.csv", schedule)
    user.drop(folder / "scan.nii")
    return truth


def turned(degrees):
    rotation = Rotation.from_euler("xz", [degrees, degrees / 2], degrees=True)
    return nibabel.affines.from_matvec(rotation.as_matrix())


def shown_at(layer, value):
    return tuple(np.argwhere(layer.data == value)[0].tolist())


def test_three_upright_views_through_the_inspected_voxel(viewer, user, scan, tmp_path, qtbot):
    t1 = open_scan(user, scan, tmp_path, UPRIGHT)["t1"]
    user.run()
    layer, overlay, results = (
        viewer.layers["T1 (ms)"],
        scene_of(viewer).overlay,
        user.widget.views,
    )
    user.widget.inspector.inspect((2, 1, 1))
    towards = {"A": (3, 1, 1), "P": (1, 1, 1), "S": (2, 0, 1), "I": (2, 2, 1)}
    towards |= {"L": (2, 1, 2), "R": (2, 1, 0)}
    millimetres = {"A": 2, "P": 2, "S": 2.5, "I": 2.5, "L": 3, "R": 3}
    for plane, letters in (0, "APLR"), (1, "SILR"), (2, "SIAP"), (1, "SIRL"):
        user.click(results.planes[plane])
        results.radiological.value = letters == "SIRL"
        centre = user.pixel_of(layer, shown_at(layer, t1[2, 1, 1]))
        user.until(lambda: overlay.crosses == [centre])  # noqa: B023
        assert "".join(overlay.letters) == letters
        for letter, way in zip(letters, [(0, -1), (0, 1), (-1, 0), (1, 0)], strict=True):
            step = np.subtract(user.pixel_of(layer, shown_at(layer, t1[towards[letter]])), centre)
            pixels = millimetres[letter] * viewer.scene.camera.zoom
            np.testing.assert_allclose(step, np.multiply(way, pixels), atol=1.5)

    qtbot.mouseMove(overlay.parent(), QPoint(*centre))
    user.until(lambda: overlay.readout)
    assert overlay.readout == "T1 653 ms, T2 63 ms, df 6 Hz"
    viewer.dims.set_current_step(2, 0)
    user.until(lambda: not overlay.crosses)
    viewer.layers.clear()
    assert tuple(map(str, viewer.scene.camera.orientation)) == ("towards", "down", "right")


@pytest.mark.usefixtures("all_maps")
def test_a_scan_of_another_tilt_leaves_the_first_ones_maps_valid(viewer, user, scan, tmp_path):
    open_scan(user, scan, tmp_path, UPRIGHT)
    nibabel.save(nibabel.Nifti1Image(np.ones(SHAPE), UPRIGHT), tmp_path / "scan_b1.nii")
    nibabel.save(nibabel.Nifti1Image(np.ones(SHAPE), UPRIGHT), tmp_path / "T1w.nii")
    user.drop(tmp_path / "scan_b1.nii")
    user.run()
    first = user.widget.study.current
    (tmp_path / "next").mkdir()
    open_scan(user, scan, tmp_path / "next", turned(20) @ UPRIGHT)
    user.run()
    user.drop(tmp_path / "T1w.nii")
    user.until(lambda: user.names[-5:-3] == ["T1w", "T1 (ms) of scan [1]"])
    user.widget.data.stack.chosen = first
    user.until(lambda: user.names[user.names.index("T1w") + 1] == "T1 (ms)")
    assert user.maps.settings["b1"] is not None and not user.widget.runner.stale.text


def test_an_anatomical_image_is_put_away_with_its_scan(viewer, user, scan, tmp_path, stack_file):
    for folder in tmp_path / "one", tmp_path / "two":
        folder.mkdir()
    nibabel.save(nibabel.Nifti1Image(np.ones(SHAPE), UPRIGHT), tmp_path / "one" / "T1w.nii")
    open_scan(user, scan, tmp_path / "one", UPRIGHT)
    user.drop(tmp_path / "one" / "T1w.nii")
    anatomy, first = viewer.layers["T1w"], user.widget.study.current
    open_scan(user, scan, tmp_path / "two", UPRIGHT)
    assert not anatomy.visible
    anatomy.visible = True
    user.run()
    assert anatomy.visible
    user.drop(stack_file)
    assert not anatomy.visible
    user.widget.data.stack.chosen = first
    assert anatomy.visible


def test_the_canvas_says_that_layers_are_being_removed(viewer, user, stack_file):
    user.drop(stack_file)
    user.look()
    overlay, said = scene_of(viewer).overlay, []
    viewer.layers.events.removed.connect(note := lambda: said.append(overlay.readout))
    viewer.layers.clear()
    viewer.layers.events.removed.disconnect(note)
    assert said == ["Removing layers…"]
    user.until(lambda: not overlay.readout)


def test_on_a_napari_with_another_canvas_all_but_the_overlay_works(viewer, user, stack_file):
    with pytest.MonkeyPatch.context() as other:
        other.setattr(scene_of(viewer), "overlay", None)
        user.drop(stack_file)
        user.run()
        user.click_voxel(viewer.layers["T1 (ms)"], (2, 5))
        assert user.widget.inspector.view is not None
        other.delattr(viewer.window._qt_viewer.canvas, "layer_to_visual")
        assert overlay_for(viewer) is None


@pytest.mark.parametrize("degrees, anatomy_first", [(0, False), (25, False), (25, True)])
def test_maps_lie_over_an_anatomical_image_of_another_grid(
    viewer, user, scan, tmp_path, degrees, anatomy_first
):
    def ramp(affine, shape):
        indices = np.moveaxis(np.indices(shape), 0, -1)
        return nibabel.affines.apply_affine(affine, indices) @ [1, 3, 7]

    turn = turned(degrees)
    grid = nibabel.affines.from_matvec(np.diag([-1.0, 1, 1]), [20, -20, -20])
    nibabel.save(nibabel.Nifti1Image(ramp(grid, (40, 42, 44)), grid), tmp_path / "T1w.nii")
    user.drop(*[tmp_path / "T1w.nii"] * anatomy_first)
    t1 = open_scan(user, scan, tmp_path, turn @ UPRIGHT)["t1"]
    fit_layer(viewer, viewer.layers["scan"])
    user.drop(*[tmp_path / "T1w.nii"] * (not anatomy_first))
    layer, anatomy = viewer.layers["T1 (ms)"], viewer.layers["T1w"]
    user.until(lambda: user.names[:3] == ["scan", "T1w", "T1 (ms)"])
    assert layer.colormap.nan_color[3] == 0

    from scipy.ndimage import map_coordinates

    expected, values = ramp(turn @ UPRIGHT, SHAPE), np.asarray(anatomy.data)
    for voxel in (0, 0, 0), (4, 5, 3), (1, 4, 2):
        under = anatomy.world_to_data(layer.data_to_world(shown_at(layer, t1[voxel])))
        found = map_coordinates(values, np.reshape(under, (3, 1)), order=1)
        assert found == pytest.approx(expected[voxel], abs=1e-3)
