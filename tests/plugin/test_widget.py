import dataclasses

import numpy as np
import pytest
from qtpy import QtWidgets

from napari_mrf_zoom import Protocol, Range, Status, fit, io, phantom
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.physics import lobe_spacing
from napari_mrf_zoom.pipeline.settings import OPTIONS
from napari_mrf_zoom.plugin.demo import open_demo
from napari_mrf_zoom.plugin.widget import open_widget
from napari_mrf_zoom.plugin.widget.form import typed_value

MAPS = ["T1 (ms)", "T2 (ms)", "df (Hz)", "Error"]


@pytest.mark.usefixtures("all_maps")
def test_the_demo_recovers_the_sample_and_shows_the_differences(viewer, user):
    user.look()
    open_demo(viewer)
    assert user.wait().startswith("Fitted 1,7")
    assert user.names[:5] == ["Brain", *MAPS] and viewer.canvas.grid.enabled
    differences = [layer for layer in viewer.layers if "true" in layer.name]
    assert [np.nanmax(np.abs(layer.data)) for layer in differences] == [0, 0, 0]
    assert not user.widget.runner.warning.text


def test_the_common_path_fits_a_small_screen(viewer, user, qtbot):
    viewer.open_sample("napari-mrf-zoom", "brain")
    widget = user.widget
    user.run()
    qtbot.wait(50)
    window = widget.native.window()
    assert window.width() <= 1366 and window.height() <= 768
    assert widget.native.parent().width() <= 1366 / 3
    in_sight = (
        widget.data.stack,
        widget.schedule.form["sequence"],
        widget.schedule.ti,
        widget.load_button,
    )
    for control in (*in_sight, widget.search.form["weights"], widget.runner.run_button):
        assert control.native.visibleRegion().boundingRect() == control.native.rect()
    assert not widget.search.form["method"].native.isVisible()

    for panel in widget.data, widget.schedule, widget.known, widget.search:
        panel.details.unfold()
    widget.known.b1.choice.chosen, widget.search.form["method"].chosen = "searched", "paper"
    qtbot.wait(50)
    assert window.width() <= 1366 and window.height() <= 768
    texts = (QtWidgets.QLabel, QtWidgets.QAbstractButton)
    for control in filter(QtWidgets.QWidget.isVisible, widget.native.findChildren(texts)):
        right = control.mapTo(widget.native, control.rect().topRight()).x()
        wraps = isinstance(control, QtWidgets.QLabel) and control.wordWrap()
        assert wraps or control.sizeHint().width() <= control.width(), control.text()
        assert right <= widget.native.width(), control.text()


def test_no_message_leaves_no_gap_and_many_stay_on_a_small_screen(viewer, user, scan, tmp_path):
    data, schedule, _ = scan(6, 8)
    io.write_stack(tmp_path / "a.npz", data.conj(), dataclasses.replace(schedule, rf_shape=None))
    user.drop(tmp_path / "a.npz", tmp_path / "a.npz")
    widget, runner = user.widget, user.widget.runner
    user.until(
        lambda: widget.results.widget.native.y() - runner.widget.native.geometry().bottom() < 30
    )
    user.run()
    user.click_voxel(viewer.layers["T1 (ms)"], (2, 5))
    user.type(widget.search.t1.max, 900)
    user.qtbot.wait(50)
    assert runner.stale.text and "profile" in runner.warning.text and runner.suggestions.buttons
    window = widget.native.window()
    assert window.width() <= 1366 and window.height() <= 768
    for control in widget.schedule.form["sequence"], widget.schedule.ti, widget.results.save_button:
        assert control.native.visibleRegion().boundingRect() == control.native.rect()
    plots = widget.inspector.plots
    assert plots.landscape.geometry().right() <= plots.width()


def test_every_declared_setting_has_a_control_in_the_form(user):
    widget = user.widget
    forms = widget.data.form, widget.raw.form, widget.known.scales, widget.search.form
    made_by_hand = {"time_axis", "basis", "pulseq", "trajectory", "mask", "b1", "df", "t1", "t2"}
    assert OPTIONS.keys() - {name for form in forms for name in form} == made_by_hand
    for form in (*forms, widget.schedule.form):
        assert all(widget.native.isAncestorOf(control.native) for control in form.values())


def test_a_protocol_without_weights_leaves_them_off(user):
    user.widget.search.load(Protocol(weights="none"))
    assert not user.widget.search.form["weights"].value


def test_every_control_has_a_tooltip(user):
    kinds = [getattr(QtWidgets, f"Q{n}") for n in ("AbstractButton", "AbstractSpinBox", "ComboBox")]
    controls = [each for kind in kinds for each in user.widget.native.findChildren(kind)]
    controls += [line.native for line in user.widget.schedule.form.values()]
    assert len(controls) > 50 and all(control.toolTip() for control in controls)


@pytest.mark.usefixtures("all_maps")
def test_typed_settings_reach_the_fit_and_a_second_run_reuses_the_layers(user, stack_file, scan):
    data, schedule, truth = scan(6, 8)
    user.drop(stack_file)
    search = user.widget.search
    assert f"{lobe_spacing(schedule):.2f}" in search.form["omega"].native.placeholderText()
    user.run()
    np.testing.assert_array_equal(user.maps.t1, truth["t1"])
    before = list(user.viewer.layers)

    user.set_range(search.t1, 500, 900, 25)
    user.set_range(search.df, -40, 40, 0.125)
    user.type(search.form["omega"], 33)
    user.choose(search.form["smoothing"], "3")
    user.run()
    options = {"t1": Range(500, 900, 25), "df": Range(-40, 40, 0.125), "omega": 33, "smoothing": 3}
    assert list(user.viewer.layers) == before
    assert before[1].metadata["settings"]["omega"] == 33
    np.testing.assert_array_equal(before[2].data, fit(data, schedule, **options).t2)


def test_the_papers_options_appear_with_its_method(user, stack_file):
    user.drop(stack_file)
    search = user.widget.search
    user.click(search.details.header)
    assert not search.form["dictionary"].native.isVisible()
    user.choose(search.form["method"], "Exhaustive")
    assert "past the limit" in user.run()
    for row, values in (
        (search.t1, (500, 700, 50)),
        (search.t2, (40, 90, 10)),
        (search.df, (-9, 20, 1)),
    ):
        user.set_range(row, *values)
    user.run()
    assert user.maps.settings["method"] == "exhaustive"
    user.choose(search.form["method"], "Paper")
    user.choose(search.form["dictionary"], "None")
    user.click(search.form["preceding"])
    user.type(search.form["start"], "650 500")
    user.run()
    paper = user.maps.settings["paper"]
    assert (paper["dictionary"], paper["neighbours"], paper["start"][0]) == ("none", True, 650)


def test_after_an_error_the_widget_says_why_and_still_works(user, stack_file):
    assert "no stack" in user.run()
    user.drop(stack_file)
    user.type(user.widget.search.t2.min, 3000)
    assert "T2" in user.run() and user.widget.runner.question.note.tone == "error"
    user.type(user.widget.search.t2.min, 0)
    assert "must be positive" in user.run()
    user.type(user.widget.search.t2.min, 10)
    assert user.run().startswith("Fitted 48 voxels")


def test_a_labels_layer_masks_even_if_it_was_painted_in_one_frame(viewer, user, stack_file):
    user.drop(stack_file)
    labels = np.zeros((200, 6, 8), np.uint8)
    labels[17, 1:3, 2:5] = 4
    viewer.add_labels(labels, name="painted")
    viewer.add_labels(np.ones((5, 5), np.uint8), name="other", translate=(100, 0))
    user.choose(user.widget.known.mask.choice, "painted")
    user.run()
    np.testing.assert_array_equal(user.maps.status != Status.MASKED, labels[17] > 0)
    assert "voxel by voxel" in user.widget.known.note.warning.text
    user.choose(user.widget.known.mask.choice, "other")
    assert "'other' does not overlap" in user.run()


@pytest.mark.usefixtures("all_maps")
def test_fisp_has_no_df(viewer, user, scan, stack_file):
    data, schedule, truth = scan(6, 8, schedule=phantom.fisp_schedule(300))
    viewer.add_image(data.imag, metadata={"schedule": schedule})
    assert not user.widget.search.df.min.native.isEnabled()
    user.run()
    assert user.names[1:] == ["T1 (ms)", "T2 (ms)", "Error"]
    np.testing.assert_allclose(user.maps.t1, truth["t1"], atol=1)
    user.drop(stack_file)
    assert user.widget.search.df.min.native.isEnabled()


@pytest.mark.parametrize("key, sequence", [("noisy_brain", "bssfp"), ("fisp_brain", "fisp")])
def test_the_noisy_samples_fit(viewer, user, key, sequence):
    viewer.open_sample("napari-mrf-zoom", key)
    user.run()
    assert user.maps.schedule.sequence == sequence and not user.widget.runner.warning.text
    assert np.nanmedian(np.abs(viewer.layers["T1 − true (ms)"].data)) < 40
    assert user.maps.status[0, 0] == Status.MASKED


def test_known_maps_come_from_layers_and_stay_with_their_stack(viewer, user, scan, stack_file):
    from napari_mrf_zoom import simulate

    _, schedule, truth = scan(6, 8)
    b1 = np.linspace(85, 110, 48).reshape(6, 8)
    io.write_stack(
        stack_file.with_name("b1.npz"), simulate(schedule, **truth, b1=b1 / 100), schedule
    )
    user.drop(stack_file.with_name("b1.npz"))
    viewer.add_image(b1, name="flip map")
    viewer.add_image(truth["df"], name="field map")
    known = user.widget.known
    user.click(known.details.header)
    user.choose(known.b1.choice, "flip map")
    user.choose(known.df.choice, "field map")
    assert not user.widget.search.df.min.native.isEnabled()
    assert "percent" in user.run()
    np.testing.assert_array_equal(user.maps.t2, truth["t2"])
    user.drop(stack_file)
    assert (known.b1.choice.chosen, known.df.choice.chosen) == (None, None)
    user.choose(known.b1.choice, "One value")
    user.type(known.b1_value, 0.9)
    user.run()
    assert user.maps.settings["b1"] == 0.9


def test_a_magnitude_stack_gets_its_notice(viewer, user, scan):
    data, schedule, _ = scan(6, 8)
    viewer.add_image(np.abs(data), metadata={"schedule": schedule})
    assert "sign of df" in user.run()


def test_a_wrong_convention_is_reported_and_mended_in_one_click(user, scan, tmp_path):
    data, schedule, truth = scan(6, 8)
    io.write_stack(tmp_path / "turned.npz", data.conj(), schedule)
    user.drop(tmp_path / "turned.npz")
    user.run()
    runner = user.widget.runner
    assert "“Conjugate” on" in runner.warning.text and not user.maps.schedule.conjugate
    assert "conjugate=True" in " ".join(cautions(user.maps.notes))
    user.answer(runner.suggestions, "Apply")
    user.wait()
    assert user.widget.schedule.form["conjugate"].value and not runner.warning.text
    np.testing.assert_array_equal(user.maps.t1, truth["t1"])


def test_a_closed_widget_lets_go_of_the_viewer(viewer, user):
    callbacks = list(viewer.mouse_drag_callbacks)
    user.widget.inspector.show()
    viewer.window.remove_dock_widget(user.widget.native)
    assert open_widget(viewer) is None and not viewer.window.dock_widgets
    assert viewer.mouse_drag_callbacks == callbacks


def test_every_choice_returns_to_its_default_when_the_setting_does(user, stack_file):
    user.drop(stack_file)
    widget, form = user.widget, user.widget.search.form
    form["smoothing"].chosen, form["method"].chosen = 5, "paper"
    widget.data.form["phase_unit"].chosen = "deg"
    widget.study.answer("phase_unit", ...)
    user.click(widget.reset_button)
    protocol = widget.protocol()
    assert (protocol.smoothing, protocol.method, protocol.phase_unit) == (0, "zoom", None)
    choices = form["smoothing"], form["method"], widget.data.form["phase_unit"]
    assert [each.native.currentText() for each in choices] == ["None", "ZOOM", "Automatic"]


@pytest.mark.parametrize("text", ["0,0023", "2,3e-3", "2.3e-3", ",0023"])
def test_a_number_may_have_a_decimal_comma(text):
    assert typed_value(OPTIONS["diffusion"], text) == 0.0023
