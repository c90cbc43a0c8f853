import numpy as np
import pytest

from napari_mrf_zoom import Maps
from napari_mrf_zoom.plugin import fit_layer


def looks(layer):
    return layer.name, list(layer.scale), layer.units, layer.contrast_limits, layer.colorbar.visible


@pytest.mark.parametrize("name", ["maps.npz", "maps.mat", "bids"])
@pytest.mark.usefixtures("all_maps")
def test_saved_maps_come_back_as_the_same_layers(viewer, user, stack_file, tmp_path, name):
    user.drop(stack_file)
    fit_layer(viewer, viewer.layers[0])
    before = list(viewer.layers[1:])
    viewer.layers.selection = set(before)
    assert viewer.layers.save(str(tmp_path / name), selected=True, plugin="napari-mrf-zoom")
    viewer.layers.clear()
    user.drop(tmp_path / name)
    assert list(map(looks, viewer.layers)) == list(map(looks, before))
    for old, new in zip(before, viewer.layers, strict=True):
        np.testing.assert_allclose(new.data, old.data, rtol=1e-6)
    user.choose(user.widget.results.shown, "CC")
    user.click_voxel(viewer.layers["CC"], (0, 3))
    assert user.widget.inspector.values.text.startswith("T1 603")


def test_unrelated_layers_are_saved_as_they_were_before(viewer, tmp_path):
    for name in "ab":
        viewer.add_image(np.eye(4), name=name)
    viewer.layers.save(str(tmp_path / "folder"))
    assert sorted(path.name for path in (tmp_path / "folder").iterdir()) == ["a.tif", "b.tif"]
    viewer.layers["a"].save(str(tmp_path / "plain"))
    assert (tmp_path / "plain.tif").exists()
    with pytest.warns(UserWarning, match="no MRF ZOOM map"):
        viewer.layers.save(str(tmp_path / "both.mat"))
    assert not (tmp_path / "both.mat").exists()


def test_the_save_button(user, stack_file, tmp_path, save_as):
    save_as(tmp_path / "result")
    user.drop(stack_file)
    user.run()
    user.click(user.widget.results.save_button)
    np.testing.assert_array_equal(Maps.load(tmp_path / "result.npz").t2, user.maps.t2)
