import numpy as np
import pytest

from napari_mrf_zoom import io


def test_a_click_shows_the_voxels_signal_fit_and_landscape(viewer, user, stack_file, scan):
    data, schedule, _ = scan(6, 8)
    user.drop(stack_file)
    user.run()
    inspector = user.widget.inspector
    user.click_voxel(viewer.layers["T1 (ms)"], (2, 5))
    assert inspector.visible and inspector.index == (2, 5)
    assert inspector.values.text.startswith("T1 621") and "fitted" in inspector.values.text
    plots = inspector.plots
    np.testing.assert_allclose(plots.measured.yData, np.abs(data[:, 2, 5]), atol=1e-6)
    assert np.abs(plots.residual.yData).max() < 1e-5
    assert abs(plots.cc_df.xData[plots.cc_df.yData.argmax()] - plots.df_mark.xData[0]) < 2
    assert (plots.t1_t2_mark.xData[0], plots.t1_t2_mark.yData[0]) == (621, 71)
    user.choose(inspector.shown, "Real")
    np.testing.assert_allclose(plots.fitted.yData, data[:, 2, 5].real, atol=1e-5)
    user.choose(inspector.shown, "Schedule")
    np.testing.assert_array_equal(inspector.schedule_plots.flip.yData, schedule.flip_deg)

    dark = plots.backgroundBrush().color().lightness()
    viewer.theme = "light"
    assert dark < 80 and plots.backgroundBrush().color().lightness() > 180


@pytest.mark.usefixtures("all_maps")
def test_clicks_in_every_cell_of_the_grid(viewer, user, stack_file):
    user.drop(stack_file)
    user.run()
    user.click(user.widget.inspector.button)
    user.look()
    user.click(user.widget.results.side_by_side)
    for n, layer in enumerate(viewer.layers):
        user.click_voxel(layer, (n, n + 1))
        assert user.widget.inspector.index == (n, n + 1)

    # Each image leaves room for its name, and for its colour bar on its right or below it.
    height, width = viewer.canvas.viewbox_size(viewer.layers)
    for layer in viewer.layers[1:]:
        (_, top), (right, bottom) = (user.pixel_of(layer, at) for at in [(-0.5, -0.5), (5.5, 7.5)])
        assert top % height > 25 and (right % width < width - 60 or bottom % height < height - 100)


def test_clicks_in_a_volume_and_on_a_voxel_that_failed(viewer, user, scan, tmp_path):
    data, schedule, _ = scan(3, 4, 5)
    data[:, 2, 1, 3] = np.nan
    io.write_stack(tmp_path / "volume.npz", data, schedule)
    user.drop(tmp_path / "volume.npz")
    user.run()
    user.click(user.widget.inspector.button)
    inspector, t1 = user.widget.inspector, viewer.layers["T1 (ms)"]
    viewer.dims.set_current_step(1, 2)
    viewer.reset_view()
    user.click_voxel(t1, (2, 3, 1))
    assert inspector.index == (2, 3, 1) and inspector.view is not None
    user.click_voxel(t1, (2, 1, 3))
    assert inspector.view is None and inspector.plots.measured.yData is None
    assert "[2, 1, 3]" in inspector.values.text and "not finite" in inspector.values.text
    viewer.dims.ndisplay = 3
    user.click_voxel(t1, (1, 2, 2))
    assert inspector.index[1:] == (2, 2) and inspector.index[0] in (0, 2)


def test_the_misfit_is_plotted_where_in_time_it_lies(user, scan, tmp_path):
    data, schedule, _ = scan(6, 8)
    data[120:130] *= 1.6
    io.write_stack(tmp_path / "scan.npz", data, schedule)
    user.drop(tmp_path / "scan.npz")
    user.run()
    user.click(user.widget.misfit.button)
    panel = user.widget.misfit
    assert 120 <= panel.plot.curves["amplitude"].yData.argmax() < 130
    assert f"{user.maps.misfit:.1%}" in panel.summary.text
