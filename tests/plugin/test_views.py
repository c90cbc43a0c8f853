"""Volumes: which way is up, where maps lie, the crosshair and the readout."""

import nibabel
import numpy as np
import pytest
from qtpy.QtCore import QPoint
from scipy.spatial.transform import Rotation

from napari_mrf_zoom import io
from napari_mrf_zoom.plugin import fit_layer
from napari_mrf_zoom.plugin.scene import scene_of

SHAPE = (5, 6, 4)
UPRIGHT = np.array([[0, 0, -3.0, 9], [2, 0, 0, -8], [0, -2.5, 0, 7], [0, 0, 0, 1]])  # A, I, L


def open_scan(user, scan, folder, affine):
    data, schedule, truth = scan(*SHAPE)
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(data, 0, -1), affine), folder / "scan.nii")
    io.write_schedule_csv(folder / "scan.csv", schedule)
    user.drop(folder / "scan.nii")
    return truth


def shown_at(layer, value):
    return tuple(np.argwhere(layer.data == value)[0].tolist())


def test_three_upright_views_through_the_inspected_voxel(viewer, user, scan, tmp_path, qtbot):
    t1 = open_scan(user, scan, tmp_path, UPRIGHT)["t1"]
    user.run()
    layer, overlay, results = (
        viewer.layers["T1 (ms)"],
        scene_of(viewer).overlay,
        user.widget.results,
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


@pytest.mark.parametrize("degrees, anatomy_first", [(0, False), (25, False), (25, True)])
def test_maps_lie_over_an_anatomical_image_of_another_grid(
    viewer, user, scan, tmp_path, degrees, anatomy_first
):
    def ramp(affine, shape):
        indices = np.moveaxis(np.indices(shape), 0, -1)
        return nibabel.affines.apply_affine(affine, indices) @ [1, 3, 7]

    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("xz", [degrees, degrees / 2], degrees=True).as_matrix()
    grid = nibabel.affines.from_matvec(np.diag([-1.0, 1, 1]), [20, -20, -20])
    nibabel.save(nibabel.Nifti1Image(ramp(grid, (40, 42, 44)), grid), tmp_path / "T1w.nii")
    user.drop(*[tmp_path / "T1w.nii"] * anatomy_first)
    t1 = open_scan(user, scan, tmp_path, turn @ UPRIGHT)["t1"]
    fit_layer(viewer, viewer.layers["scan"])
    user.drop(*[tmp_path / "T1w.nii"] * (not anatomy_first))
    layer, anatomy = viewer.layers["T1 (ms)"], viewer.layers["T1w"]
    user.until(lambda: viewer.layers.index(anatomy) < viewer.layers.index(layer))
    assert layer.colormap.nan_color[3] == 0

    from scipy.ndimage import map_coordinates

    expected, values = ramp(turn @ UPRIGHT, SHAPE), np.asarray(anatomy.data)
    for voxel in (0, 0, 0), (4, 5, 3), (1, 4, 2):
        under = anatomy.world_to_data(layer.data_to_world(shown_at(layer, t1[voxel])))
        found = map_coordinates(values, np.reshape(under, (3, 1)), order=1)
        assert found == pytest.approx(expected[voxel], abs=1e-3)
