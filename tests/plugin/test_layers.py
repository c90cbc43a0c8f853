import gc

import numpy as np
import pytest

from napari_mrf_zoom import Status, io
from napari_mrf_zoom.diagnostics.colours import colour_table
from napari_mrf_zoom.plugin import fit_layer


@pytest.mark.parametrize("shape", [(6, 8), (3, 4, 5)])
@pytest.mark.usefixtures("all_maps")
def test_maps_lie_over_the_stack_wherever_it_is(viewer, user, scan, tmp_path, shape):
    data, schedule, truth = scan(*shape)
    io.write_stack(tmp_path / "scan.npz", data, schedule, affine=np.diag([2.0, 3.0, 4.0, 1.0]))
    user.drop(tmp_path / "scan.npz")
    (stack,) = viewer.layers
    np.testing.assert_allclose(stack.data[7], np.abs(data[7]))
    assert list(stack.scale) == [1, 2, 3, 4][: stack.ndim]
    stack.translate, stack.rotate = [0, *range(10, 10 + len(shape))], 30
    viewer.dims.set_current_step(0, 7)
    np.testing.assert_array_equal(fit_layer(viewer, stack).t1, truth["t1"])
    assert viewer.dims.current_step[0] == 7
    index = (1, 3, 2)[: len(shape)]
    for layer in viewer.layers[1:]:
        np.testing.assert_allclose(layer.data_to_world(index), stack.data_to_world((0, *index))[1:])
        layer.visible = True
        assert layer.units == stack.units[1:] and layer.colorbar.visible


@pytest.mark.usefixtures("all_maps")
def test_colours_on_screen_follow_the_contrast_limits(viewer, user, stack_file, qtbot):
    user.look()
    user.drop(stack_file)
    mask = np.ones((6, 8), bool)
    mask[:, 0] = False
    maps = fit_layer(viewer, viewer.layers[0], mask=mask)
    t1, t2, df = viewer.layers[1:4]
    assert "lipari" in t1.colormap.name and "navia" in t2.colormap.name
    assert df.contrast_limits[0] == -df.contrast_limits[1]
    t1.colorbar.visible = t1.name_overlay.visible = False
    for limits in (0, 1000), (500, 2500):
        t1.contrast_limits = limits
        table = colour_table("t1", limits)
        np.testing.assert_allclose(t1.colormap.colors, table, atol=1e-6)  # the colorbar's
        picture = viewer.export_figure(scale_factor=4, flash=False)[..., :3] / 255
        height, width = picture.shape[:2]
        position = round(255 * (maps.t1[3, 4] - limits[0]) / (limits[1] - limits[0]))
        voxel = picture[height * 7 // 12, width * 9 // 16]
        np.testing.assert_allclose(voxel, table[position, :3], atol=0.02)
        assert not picture[height // 2, width // 16].any()
    fit_layer(viewer, viewer.layers[0])
    assert t1.contrast_limits == [500, 2500]


def test_each_stack_and_each_duplicate_keeps_its_own_maps(viewer, user, stack_file):
    from napari.layers._layer_actions import _duplicate_layer

    user.drop(stack_file, stack_file)
    first, second = viewer.layers
    fit_layer(viewer, first)
    _duplicate_layer(viewer.layers)
    fit_layer(viewer, second)
    fit_layer(viewer, first, mask=np.eye(6, 8))
    fitted = [np.isfinite(x.data).sum() for x in viewer.layers if x.name.startswith("T1 (ms)")]
    assert sorted(fitted) == [6, 48, 48]


@pytest.mark.usefixtures("all_maps")
def test_napari_survives_drawing_after_maps_are_deleted(viewer, user, stack_file, qtbot):
    user.look()
    user.drop(stack_file)
    for _ in range(3):
        fit_layer(viewer, viewer.layers[0])
        assert viewer.screenshot(flash=False)[..., :3].any()
        del viewer.layers[1:]
        gc.collect()
        qtbot.wait(20)


@pytest.mark.usefixtures("all_maps")
def test_buffers_are_freed_in_the_canvas_own_context(viewer, user, stack_file, monkeypatch):
    from qtpy.QtGui import QOpenGLContext
    from vispy.gloo.glir import GlirParser

    contexts, parse = set(), GlirParser.parse

    def watched(parser, commands):
        contexts.update([QOpenGLContext.currentContext()] if commands else [])
        parse(parser, commands)

    user.look()
    user.drop(stack_file)
    fit_layer(viewer, viewer.layers[0])
    monkeypatch.setattr(GlirParser, "parse", watched)
    viewer.screenshot(flash=False)
    window = user.widget.native.window()
    repaint = viewer.layers.events.removed.connect(lambda: window.repaint())
    viewer.layers.clear()
    viewer.layers.events.removed.disconnect(repaint)
    assert len(contexts) == 1


def test_layers_on_request(viewer, user, scan, tmp_path):
    data, schedule, _ = scan(6, 8)
    data[5, 2, 3] = np.nan
    io.write_stack(tmp_path / "scan.npz", data * 3, schedule)
    user.drop(tmp_path / "scan.npz")
    assert "not finite (1)" in user.run()
    results = user.widget.results
    for title, name in {"CC": "cc", "T1 SD": "t1_sd", "T2 SD": "t2_sd", "df SD": "df_sd"}.items():
        user.choose(results.shown, title)
        np.testing.assert_array_equal(viewer.layers.selection.active.data, getattr(user.maps, name))
    user.choose(results.shown, "M0")
    assert np.nanmedian(viewer.layers["M0"].data) == pytest.approx(3)
    user.choose(results.shown, "Status")
    status = viewer.layers["Status"]
    assert status.data[2, 3] == Status.NOT_FINITE and not status.editable
    colours = status.colormap.map(np.uint16([0, Status.MASKED, Status.NOT_FINITE, Status.MOVED]))
    assert not colours[:2, 3].any() and colours[2:, :3].argmax(axis=1).tolist() == [0, 1]
    assert [layer.name for layer in viewer.layers if layer.visible] == ["scan", "M0", "Status"]
    user.click(results.side_by_side)
    assert viewer.canvas.grid.enabled and viewer.layers["T1 (ms)"].visible


def test_our_layers_join_others_that_have_lengths(viewer, user, stack_file, warnings_shown):
    viewer.add_image(np.eye(4), scale=(500, 500), units=("um", "um"))
    user.drop(stack_file)
    assert str(viewer.layers["scan"].units[-1]) == "millimeter" and not warnings_shown


def test_fit_layer_explains_what_is_missing(viewer, scan):
    data, schedule, _ = scan(6, 8)
    layer = viewer.add_image(data.real[:150])
    with pytest.raises(ValueError, match="schedule="):
        fit_layer(viewer, layer)
    with pytest.raises(ValueError, match="150 frames"):
        fit_layer(viewer, layer, schedule=schedule)
    assert len(viewer.layers) == 1
