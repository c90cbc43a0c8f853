"""Several stacks at once, protocols, and what is remembered."""

import nibabel
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

from napari_mrf_zoom import Maps, Protocol, Range, io, simulate
from napari_mrf_zoom.notes import advice
from napari_mrf_zoom.plugin.display.scene import scene_of
from napari_mrf_zoom.plugin.state import remembered
from napari_mrf_zoom.plugin.wording import in_controls


@pytest.fixture
def turned_file(scan, tmp_path):
    data, schedule, _ = scan(5, 7)
    io.write_stack(tmp_path / "turned.npz", data.conj(), schedule)
    return tmp_path / "turned.npz"


def test_all_that_is_shown_follows_the_stack(viewer, user, stack_file, turned_file, save_as):
    user.drop(turned_file)
    widget, runner, results = user.widget, user.widget.runner, user.widget.results
    first = user.run()
    user.click_voxel(viewer.layers["T1 (ms)"], (2, 3))
    viewer.add_labels(np.ones((5, 7), int))
    widget.regions.show()
    user.until(lambda: widget.regions.rows)
    assert "may be wrong" in first

    user.drop(stack_file)
    assert not user.wait() and not runner.suggestions.buttons
    assert not (results.save_button.native.isEnabled() or results.script_button.native.isEnabled())
    assert widget.inspector.index is None and not widget.regions.table.rowCount()
    assert not viewer.layers["T1 (ms)"].visible
    assert user.run().startswith("Fitted 48") and not runner.warning.text

    user.choose(widget.data.stack, "turned")
    assert user.wait() == first and runner.suggestions.buttons
    assert widget.inspector.index == (2, 3) and widget.regions.rows[0]["count"] == 35
    assert viewer.layers["T1 (ms)"].visible and not viewer.layers["T1 (ms) of scan"].visible
    user.click(results.script_button)
    assert "turned.npz" in QApplication.clipboard().text()
    save_as(stack_file.with_name("saved"))
    user.click(results.save_button)
    assert Maps.load(stack_file.with_name("saved.npz")).t1.shape == (5, 7)


def test_it_says_when_the_maps_no_longer_match(viewer, user, stack_file):
    user.drop(stack_file)
    widget, labels = user.widget, viewer.add_labels(np.eye(6, 8, dtype=int), name="drawn")
    user.choose(widget.known.mask.choice, "drawn")
    user.run()
    assert not widget.runner.stale.text
    user.type(widget.search.t1.max, 900)
    user.type(widget.schedule.ti, 7)
    assert "(T1, Schedule)" in widget.runner.stale.text
    user.type(widget.search.t1.max, 5500)
    widget.schedule.reset_button.native.click()
    assert not widget.runner.stale.text
    labels.paint((3, 0), 1)
    assert "(Mask)" in widget.runner.stale.text


@pytest.mark.usefixtures("all_maps")
def test_duplicated_renamed_and_deleted_layers(viewer, user, stack_file):
    from napari.layers._layer_actions import _duplicate_layer

    user.drop(stack_file)
    user.run()
    stack, t1, t2, *_ = layers = viewer.layers
    layers.selection.active = t2
    t2.visible = True
    _duplicate_layer(layers)
    stack.name, t1.name = "renamed", "mine"
    user.choose(user.widget.results.shown, "T1")
    assert [layer.name for layer in layers if layer.visible] == ["renamed", "mine"]
    user.type(user.widget.search.t2.step, 7)
    user.run()
    assert len(layers) == 6 and not np.array_equal(layers["T2 (ms) of scan (kept 1)"].data, t2.data)
    del layers[1:]
    user.choose(user.widget.results.shown, "T2")
    np.testing.assert_array_equal(layers["T2 (ms)"].data, user.maps.t2)


def test_a_protocol_runs_over_all_stacks_each_with_its_own_b1(user, scan, tmp_path):
    _, schedule, truth = scan(6, 8)
    for name, b1 in {"a": 0.9, "b": 1.1, "c": 1.0}.items():
        np.save(tmp_path / f"{name}.npy", simulate(schedule, **truth, b1=b1))
        if name != "c":
            np.save(tmp_path / f"{name}_b1.npy", np.full((6, 8), b1))
    protocol = Protocol(schedule=schedule, b1="{name}_b1.npy", df=Range(-30, 30, 0.5), check=False)
    protocol.save(tmp_path / "p.json")
    user.drop(*(tmp_path / name for name in ("a.npy", "c.npy", "b.npy", "p.json")))
    widget = user.widget
    assert widget.protocol().df == protocol.df
    user.click(widget.runner.all_button)
    user.wait()
    assert widget.runner.batch.text.startswith("Run all: a: fitted; c: failed; b: fitted.")
    for name in "ab":
        user.choose(widget.data.stack, name)
        np.testing.assert_array_equal(user.maps.t2, truth["t2"])
    user.choose(widget.data.stack, "c")
    assert "c.npy has no B1 map" in widget.known.question.text


def test_dropped_maps_find_their_own_stacks(user, scan, tmp_path):
    data, schedule, _ = scan(2, 3)
    for name in "sub-1", "sub-2", "sub-3":
        io.write_stack(tmp_path / f"{name}_mrf.npz", data, schedule)
        np.save(tmp_path / f"{name}_b1.npy", np.ones((2, 3)))
    np.save(tmp_path / "sub-3_mask.npy", np.eye(2, 3))
    user.drop_on_widget(*sorted(tmp_path.glob("sub-[12]*"), reverse=True))
    user.run()
    user.drop(*sorted(tmp_path.glob("sub-3*")))  # its maps come ahead of it
    known, stale = user.widget.known, user.widget.runner.stale
    for name, mask in {
        "sub-1": "Automatic",
        "sub-2": "Automatic",
        "sub-3": "sub-3_mask.npy",
    }.items():
        user.choose(user.widget.data.stack, f"{name}_mrf")
        assert known.b1.choice.native.currentText() == f"{name}_b1" and not stale.text
        assert known.mask.choice.native.currentText() == mask


def test_a_schedule_of_another_length_waits_for_the_next_stack(user, scan, stack_file, tmp_path):
    from napari_mrf_zoom import phantom

    data, schedule, _ = scan(6, 8, schedule=phantom.paper_schedule(120))
    np.save(tmp_path / "short.npy", data)
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(stack_file)
    user.run()
    user.drop(tmp_path / "pulses.csv", tmp_path / "short.npy")
    assert user.widget.schedule.schedule == schedule
    user.choose(user.widget.data.stack, "scan")
    assert user.widget.schedule.schedule.frames == 200 and not user.widget.runner.stale.text


def test_a_dropped_b1_map_is_resampled_and_asked_about(user, scan, tmp_path):
    _, schedule, truth = scan(6, 8, 1)
    data = np.moveaxis(simulate(schedule, **truth, b1=0.9), 0, -1).astype(np.complex64)
    nibabel.save(nibabel.Nifti1Image(data, np.diag([-2, 2, 4, 1])), tmp_path / "scan.nii")
    coarse = nibabel.Nifti1Image(np.full((5, 6, 2), 54.0), np.diag([-4, 4, 4, 1]))
    nibabel.save(coarse, tmp_path / "flip_b1.nii")
    (tmp_path / "flip_b1.json").write_text('{"Units": "degrees"}')
    io.write_schedule_csv(tmp_path / "scan.csv", schedule)
    user.drop(tmp_path / "scan.nii", tmp_path / "flip_b1.nii")
    known = user.widget.known
    assert "“Nominal B1”" in known.question.text
    user.type(known.question.line, 60)
    assert "resampled" in known.note.text and not known.question.text
    user.run()
    np.testing.assert_array_equal(user.maps.t2, truth["t2"])


def test_a_map_file_with_several_volumes_is_asked_about(user, scan, tmp_path):
    data, schedule, _ = scan(6, 8, 1)
    affine = np.diag([-2, 2, 4, 1])
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(data, 0, -1), affine), tmp_path / "scan.nii")
    both = np.ones((6, 8, 1, 2)) * [0.5, 0.98]
    nibabel.save(nibabel.Nifti1Image(both, affine), tmp_path / "two.nii")
    io.write_schedule_csv(tmp_path / "scan.csv", schedule)
    user.drop(tmp_path / "scan.nii")
    known = user.widget.known
    known.b1.use(tmp_path / "two.nii")
    user.click(list(known.question.answers.buttons.values())[1])
    user.run()
    assert np.nanmedian(user.maps.b1) == 0.98 and known.scales["b1_volume"].value == "1"
    user.choose(known.b1.choice, "Nominal")
    assert user.widget.protocol().b1_volume is None


def test_the_next_launch_has_the_search_and_offers_the_schedule(viewer, user, scan, tmp_path):
    data, schedule, _ = scan(6, 8)
    np.save(tmp_path / "scan.npy", data)
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(tmp_path / "scan.npy", tmp_path / "pulses.csv")
    user.set_range(user.widget.search.t2, 20, 300, 0.5)
    user.run()
    viewer.window.remove_dock_widget(user.widget.native)
    scene_of(viewer).study = None  # as in another process
    assert user.widget.search.t2.value == Range(20, 300, 0.5) and not user.widget.schedule.schedule
    user.answer(user.widget.schedule.offers, "last one")
    assert user.widget.schedule.schedule == schedule
    user.widget.reset_button.native.click()
    assert remembered.recall().protocol.t2 == Protocol().t2
    remembered.file().write_text('{"protocol": 3')
    assert remembered.recall().protocol == Protocol()


def test_keywords_become_controls():
    assert in_controls(advice("with {conjugate=True}. Give {rr_ms}.")) == (
        "with “Conjugate” on. Give “Heartbeat (ms)”."
    )
    assert in_controls(advice("no inversion ({ti_ms=None})")) == "no inversion (“Inversion” off)"
    assert in_controls(advice("Give {time_axis}.", time_axis=2)) == "Give “Time axis” set to 2."
    assert in_controls("b1=0.9.nii has no column tr_ms.") == "b1=0.9.nii has no column tr_ms."
