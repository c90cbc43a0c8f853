"""Stacks and schedules, dropped on napari or opened in the widget."""

import itertools
import tracemalloc
import warnings

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from qtpy.QtWidgets import QFileDialog

from napari_mrf_zoom import Maps, Protocol, cli, io, phantom
from napari_mrf_zoom.maps import MAP_DTYPES
from napari_mrf_zoom.masking import automatic_mask


def write(path, data):
    """As each format's users would: time last, but for NumPy's kin."""
    last = np.moveaxis(data, 0, -1)
    if path.suffix == ".npy":
        np.save(path, data)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"recon": {"images": last}})
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["scan/images"] = data
    elif path.suffix == ".gz":
        nibabel.save(nibabel.Nifti1Image(last[:, :, None], np.eye(4)), path)
    elif path.suffix == ".cfl":
        path.with_suffix(".hdr").write_text("# Dimensions\n{} {} 1 1 1 {}\n".format(*last.shape))
        last.ravel("F").tofile(path)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, data)
    else:
        zarr.save_array(path, data)


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".h5", ".nii.gz", ".cfl", ".tif", ".zarr"])
def test_every_format_gives_the_same_maps(user, scan, tmp_path, monkeypatch, suffix):
    data, schedule, truth = scan(6, 8)
    write(path := tmp_path / f"scan{suffix}", data)
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    if suffix in (".tif", ".zarr"):
        chosen = path / "zarr.json" if suffix == ".zarr" else path
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(chosen)], ""))
        user.click(user.widget.data.open_button)
    else:
        user.drop(path)
    user.drop(tmp_path / "pulses.csv")
    user.run()
    np.testing.assert_array_equal(user.maps.t1.squeeze(), truth["t1"])


def test_other_peoples_files_open_as_in_plain_napari(user, stack_file, qtbot, warnings_shown):
    folder, layers = stack_file.parent, user.viewer.layers
    (folder / "points.csv").write_text("index,axis-0,axis-1\n0,1.5,2\n1,3,4\n")
    np.save(folder / "picture.npy", picture := np.arange(35.0).reshape(5, 7))
    volume = np.arange(120, dtype=np.int16).reshape(4, 5, 6)
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([-1, 1, 1, 1])), folder / "T1w.nii")
    user.drop(stack_file)
    user.run()
    for name in "points.csv", "picture.npy", "T1w.nii":
        user.drop(folder / name)
        qtbot.wait(30)
    assert layers["points"].data.tolist() == [[1.5, 2], [3, 4]]
    np.testing.assert_array_equal(layers["picture"].data, picture)
    assert np.sum(layers["T1w"].data) == volume.sum()
    assert user.widget.study.current.layer is layers["scan"] and not warnings_shown


def test_what_nobody_can_read_gets_a_plain_message(user, stack_file, warnings_shown):
    (letter := stack_file.with_name("letter.txt")).write_text("Dear colleague,\nhello.\n")
    stack_file.write_bytes(stack_file.read_bytes()[:5000])
    (sequence := letter.with_suffix(".seq")).write_text("[BLOCKS]\n")
    (prose := letter.with_name("prose.seq")).write_text("Dear colleague,\n")
    user.drop(letter, stack_file, prose, sequence)
    assert warnings_shown[2].startswith("prose.seq cannot be read")
    assert "letter.seq cannot be read" in user.widget.schedule.question.text  # it is a schedule
    assert "letter.txt was not opened" in warnings_shown[0] and "cut off" in warnings_shown[1]
    assert not user.names


def test_the_widget_asks_which_variable_and_which_axis(user, scan, tmp_path):
    data, schedule, truth = scan(200, 2)
    both = {"other": data.conj(), "wanted": np.swapaxes(data, 0, 1)}
    scipy.io.savemat(tmp_path / "two.mat", both)
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(tmp_path / "pulses.csv", tmp_path / "two.mat")
    panel = user.widget.data
    assert not user.names and "Several arrays" in panel.question.text
    user.answer(panel.question.answers, "wanted")
    assert "Several axes" in panel.question.text and "=" not in panel.question.text
    assert "Not fitted" in user.run()
    user.answer(panel.question.answers, "axis 1")
    user.run()
    np.testing.assert_array_equal(user.maps.t1, truth["t1"])
    user.click(panel.details.header)
    user.choose(panel.time_axis, "Axis 0")
    np.testing.assert_array_equal(panel.stack.chosen.layer.metadata["data"][5], both["wanted"][5])


def test_a_schedule_in_two_files_shows_its_assumptions_which_can_be_overridden(user, tmp_path):
    np.savetxt(tmp_path / "fa.txt", np.linspace(0.1, 1.2, 50))
    np.savetxt(tmp_path / "tr.txt", np.full(50, 0.012))
    user.drop(tmp_path / "tr.txt", tmp_path / "fa.txt")
    panel = user.widget.schedule
    assert all(word in panel.note.text for word in ("radians", "seconds", "TE", "TI"))
    user.click(panel.details.header)
    user.type(panel.form["units"], "deg")
    user.type(panel.form["te_ms"], "two")
    assert panel.schedule is None and "TE (ms)" in panel.question.text
    user.type(panel.form["te_ms"], 2)
    user.click(panel.inversion)
    user.click(panel.form["demodulated"])
    user.choose(panel.form["sequence"], "FISP")
    read = panel.schedule
    assert (read.flip_deg[-1], read.tr_ms[0], read.te_ms[0]) == (1.2, 12, 2)
    assert (read.ti_ms, read.demodulated, read.sequence) == (None, False, "fisp")
    assert "looks like radians" in panel.note.warning.text
    user.click(panel.plot_button)
    assert user.widget.inspector.schedule_plots.isVisible()
    user.click(panel.reset_button)
    assert panel.schedule.te_ms[0] == 6


def test_a_schedule_of_fractions_asks_for_its_numbers(user, public_data):
    user.drop(public_data / "schedules/MRF_1000.csv")
    panel = user.widget.schedule
    answers = {"Nominal flip (°)": 70, "Base TR (ms)": 16, "Base TE (ms)": 3.3}
    while answers:
        user.type(panel.question.line, answers.pop(panel.question.line.native.placeholderText()))
    assert panel.schedule.frames == 1000 and panel.schedule.tr_ms.min() >= 16


def test_a_nifti_pair_is_one_upright_stack_and_its_maps_keep_the_files_order(
    viewer, user, scan, tmp_path
):
    data, schedule, truth = scan(4, 5, 3)
    affine = np.array([[0, -3, 0, 9], [2, 0, 0, 8], [0, 0, 2.5, 7], [0, 0, 0, 1]])  # A, L, S
    paths = [tmp_path / f"sub-1_part-{part}_MRF.nii" for part in ("mag", "phase")]
    for path, part in zip(paths, (np.abs, np.angle), strict=True):
        nibabel.save(nibabel.Nifti1Image(np.moveaxis(part(data), 0, -1), affine), path)
    mask = nibabel.Nifti1Image((truth["t1"] > 610).astype(np.uint8), affine)
    nibabel.save(nibabel.as_closest_canonical(mask), tmp_path / "mask.nii")
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(*paths, tmp_path / "pulses.csv")
    assert len(viewer.layers) == 1
    user.drop(tmp_path / "mask.nii")
    user.run()
    expected = np.where(truth["t1"] > 610, truth["t1"], np.nan)
    np.testing.assert_array_equal(user.maps.t1, expected)
    np.testing.assert_array_equal(user.maps.affine, affine)
    assert any("radians" in note for note in user.maps.notes)
    t1 = viewer.layers["T1 (ms)"]
    np.testing.assert_array_equal(t1.data, expected.transpose(2, 0, 1)[:, ::-1, ::-1])
    assert list(t1.scale) == [2.5, 2, 3]
    viewer.dims.set_current_step(1, 1)
    user.click_voxel(t1, (1, 0, 0))
    assert user.widget.inspector.index == (3, 4, 1)


@pytest.mark.parametrize("shape", [(6, 8), (6, 3), (12,)])
def test_any_image_layers_with_time_last(viewer, user, scan, tmp_path, shape):
    data, schedule, truth = scan(*shape)
    data = np.moveaxis(data, 0, -1)
    viewer.add_image(data.real, name="re")
    viewer.add_image(data.imag, name="im")
    io.write_schedule_csv(tmp_path / "pulses.csv", schedule)
    user.drop(tmp_path / "pulses.csv")
    panel = user.widget.data
    user.click(panel.details.header)
    user.choose(panel.second, "im")
    user.choose(panel.second_kind, "imaginary")
    for _ in range(2):
        user.run()
        np.testing.assert_array_equal(user.maps.t1, truth["t1"])
        assert len(viewer.layers) == 5 and not viewer.layers["re"].visible


def test_a_last_axis_that_napari_takes_for_colour(viewer, user, scan):
    data, schedule, truth = scan(40, 3)
    layer = viewer.add_image(np.abs(data), metadata={"schedule": schedule})
    assert layer.rgb
    user.run()
    assert viewer.layers["T1 (ms)"].data.shape == (40, 3)
    assert np.median(np.abs(user.maps.t1 - truth["t1"])) <= 1


def test_a_large_file_is_opened_and_masked_without_loading_it(user, tmp_path):
    shape = (200, 16, 128, 128)  # 420 MB, nearly all of it a hole in the file
    stack = np.lib.format.open_memmap(tmp_path / "large.npy", "w+", np.complex64, shape)
    stack[:, 8, 60:70, 60:70] = phantom.brain_slice(16, 200).data[:, 8:9, 8:9]
    stack.flush()
    io.write_schedule_csv(tmp_path / "large.csv", phantom.paper_schedule(200))
    tracemalloc.start()
    user.drop(tmp_path / "large.npy")
    mask = automatic_mask(user.widget.study.current.layer.metadata["data"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mask.sum() == 100 and peak < stack.nbytes / 3


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_coefficients_their_schedule_and_basis_in_any_order(user, scan, tmp_path, order):
    data, schedule, _ = scan(9, 7)
    basis = np.linalg.svd(data.reshape(200, -1), full_matrices=False)[0][:, :8]
    coefficients = np.einsum("tk,tyx->ykx", basis.conj(), data)
    files = [tmp_path / name for name in ("recon.npy", "pulses.csv", "u.npy")]
    np.save(files[0], coefficients), np.save(files[2], basis)
    io.write_schedule_csv(files[1], schedule)
    user.drop(*(files[n] for n in order))
    panel = user.widget.data
    assert not panel.question.text and user.names == ["recon"]
    np.testing.assert_array_equal(user.viewer.layers[0].metadata["data"][3], coefficients[:, 3])
    protocol = user.widget.protocol()
    assert (protocol.schedule, protocol.basis) == (schedule, str(files[2]))


def test_the_acquired_slice_takes_four_actions_and_its_protocol_repeats_it(
    user, public_data, tmp_path, save_as
):
    """Open the widget, drop the three files on it, answer one question, and press Run."""
    folder, widget = public_data / "invivo_bssfp", user.widget
    stack = folder / "invivo_test_slice.mat"
    user.drop_on_widget(folder / "basis_for_compress.mat", folder / "schedule.csv", stack)
    user.answer(widget.data.question.answers, "all real parts")
    assert not widget.data.question.text and widget.schedule.schedule.ti_ms is None

    user.set_range(widget.search.df, -140, 140, 0.01)  # these two only shorten the test
    some = np.zeros((175, 215), np.uint8)
    some[::5, ::5] = 1
    np.save(tmp_path / "mask.npy", some)
    widget.known.mask.use(tmp_path / "mask.npy")
    assert "first 13 columns" in user.run()
    assert "schedule may" not in widget.runner.warning.text and np.nanmedian(user.maps.cc) > 0.996
    assert np.nanmedian(user.maps.t1) == pytest.approx(1710, rel=0.05)

    save_as(tmp_path / "p")
    user.click(widget.save_button)
    with warnings.catch_warnings(action="ignore"):
        again = Protocol.load(tmp_path / "p.json").run(stack)
    line = "fit", stack, "--protocol", tmp_path / "p.json", "-o", tmp_path / "maps.npz"
    assert cli.main(list(map(str, line))) == 0
    for maps in again, Maps.load(tmp_path / "maps.npz"):
        for name in MAP_DTYPES:
            np.testing.assert_array_equal(getattr(maps, name), getattr(user.maps, name))
