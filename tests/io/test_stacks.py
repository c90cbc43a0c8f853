import json
import pickle
import tracemalloc

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import (
    AFFINE,
    DATA,
    FLIPS,
    FRAMES,
    TRS,
    WRITERS,
    bart,
    hdf5,
    ismrmrd,
    matlab_73,
    nifti,
    question,
    time_last,
    values,
)

from napari_mrf_zoom import Maps, Schedule, io, read_stack
from napari_mrf_zoom.maps import unfitted_arrays

XYZT = time_last(DATA)[:, :, None]
SCHEDULE = Schedule(FLIPS, TRS)

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_complex_values(tmp_path, name):
    WRITERS[name](tmp_path / name, DATA)
    data = read_stack(name, FRAMES).data
    assert not isinstance(data, np.ndarray)
    assert_array_equal(np.squeeze(data[...]), DATA)
    assert_array_equal(np.squeeze(data[2:9:3, -1, ::-2]), DATA[2:9:3, -1, ::-2])
    assert_array_equal(pickle.loads(pickle.dumps(data))[...], data[...])
    assert io.holds_stack(name) and not io.is_schedule(name) and not io.is_saved_maps(name)


@pytest.mark.parametrize("name", [name for name in WRITERS if "zarr" not in name])
@pytest.mark.parametrize("share", [0, 0.02, 0.6, 0.95])
def test_a_cut_off_file_is_refused(tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path, DATA)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(ValueError, match=name):
        read_stack(name, FRAMES)


@pytest.mark.parametrize(
    "name",
    [
        "first.npy",
        "own.npz",
        "v5.mat",
        "v73.mat",
        "frames.hdf5",
        "xyt.nii.gz",
        "bart.cfl",
        "plain.tif",
    ],
)
def test_opening_and_showing_a_frame_leave_the_rest_on_disk(tmp_path, name):
    data = np.ones((400, 64, 64), np.complex64)
    WRITERS[name](tmp_path / name, data)
    read_stack(name, 400)  # imports
    tracemalloc.start()
    assert read_stack(name, 400).data[3].sum() == 64 * 64
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes * (0.9 if name.endswith("gz") else 0.2)


def test_a_header_that_claims_too_much_is_refused_before_allocating(tmp_path):
    shape = (1000, 30_000, 30_000)
    with open("huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": shape}
        )
    header = nibabel.Nifti1Header()
    header.set_data_shape((*shape[1:], 1, 1000))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(100))
    (tmp_path / "huge.hdr").write_text("# Dimensions\n30000 30000 1 1 1 1000\n")
    (tmp_path / "huge.cfl").write_bytes(bytes(80))
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("images", shape, "c8", chunks=(1, 100, 100))
    zarr.create_array("huge.zarr", shape=shape, dtype="c8", chunks=(1, 100, 100))
    for name in ("huge.npy", "huge.nii", "huge.cfl", "huge.h5", "huge.zarr"):
        with pytest.raises(ValueError, match="header claims"):
            read_stack(name, 1000)


def test_a_file_that_changes_while_open_is_not_mixed_with_itself():
    np.save("s.npy", DATA)
    stack = read_stack("s.npy", FRAMES)
    np.save("s.npy", DATA[:, :2])
    with pytest.raises(ValueError, match="has changed"):
        stack.data[0]


def test_files_that_hold_no_stack(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_stack("absent.npy")
    (tmp_path / "scan.dcm").write_bytes(b"DICM")
    np.save("objects.npy", np.array([{}, []], object))
    np.savez("train.npz", FA=FLIPS, TR=TRS)
    for name, cause in {
        "scan.dcm": "DICOM",
        "objects.npy": "pickled",
        "train.npz": "no stack",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read_stack(name)
    np.save("volume.npy", np.ones((30, 64, 64)))
    np.savez("pictures.npz", a=np.ones((30, 64)), b=np.ones((30, 64)))
    assert not any(
        map(io.holds_stack, ["scan.dcm", "train.npz", "volume.npy", "pictures.npz", "absent"])
    )


def test_two_axes_that_fit_are_asked_about():
    data = np.resize(DATA, (FRAMES, 5, FRAMES))
    np.save("s.npy", data)
    assert question("s.npy", FRAMES) == ("time_axis", (0, 2))
    assert_array_equal(values("s.npy", FRAMES, time_axis=-1), np.moveaxis(data, 2, 0))


def test_the_format_says_which_axis_is_time():
    data = np.resize(DATA, (FRAMES, FRAMES, 2, FRAMES))
    assert read_stack(nifti("s.nii", data), FRAMES).time_axis == 3
    np.savez("s.npz", stack=data)
    assert read_stack("s.npz", FRAMES).time_axis == 0
    zarr.create_array("s.zarr", data=data, dimension_names=["y", "time", "z", "x"])
    assert read_stack("s.zarr").time_axis == 1


def test_time_first_in_a_nifti_is_asked_about():
    nifti("s.nii", np.resize(DATA, (FRAMES, 5, 7, 3)))
    assert question("s.nii", FRAMES) == ("time_axis", (0,))
    assert read_stack("s.nii", FRAMES, 0).data.shape == (FRAMES, 5, 7, 3)


def test_without_a_schedule_only_an_evident_axis_is_taken():
    np.save("s.npy", np.ones((20, 24, 100)))
    assert read_stack("s.npy").time_axis == 2
    np.save("s.npy", np.ones((20, 24, 30)))
    assert question("s.npy") == ("time_axis", (0, 1, 2))


@pytest.mark.parametrize("name", ["last.npy", "own.npz", "xyzt.nii"])
def test_another_frame_count_names_both(tmp_path, name):
    WRITERS[name](tmp_path / name, DATA)
    with pytest.raises(ValueError, match=r"12.*13 frames"):
        read_stack(name, 13)


@pytest.mark.parametrize("last", [3, 4])
def test_a_last_axis_of_three_or_four_is_not_colour(last):
    data = abs(DATA[:, :, :last])
    np.save("s.npy", data)
    tifffile.imwrite("s.tif", data, photometric="rgb")
    assert_array_equal(values("s.npy", FRAMES), data)
    assert_array_equal(values("s.tif", FRAMES), data)


def test_several_variables_are_asked_about():
    scipy.io.savemat("s.mat", {"gridded": DATA * 2, "run": {"cs": DATA}, "pd": abs(DATA[0])})
    assert question("s.mat", FRAMES) == ("variable", ("gridded", "run/cs"))
    for spelling in ("run/cs", "run.cs", "cs"):
        assert_array_equal(values("s.mat", FRAMES, variable=spelling), DATA)
    assert question("s.mat", FRAMES, variable="typo")[0] == "variable"


def test_a_coil_axis_is_refused_by_name(tmp_path):
    coils = np.stack([DATA, DATA], 1)
    bart(tmp_path / "s.cfl", coils.transpose(2, 3, 1, 0)[:, :, None, :, None])
    ismrmrd("s.mrd", coils[:, :, None])
    np.save("s.npy", np.stack([coils] * 3, -1))
    nifti("s.nii", np.stack([XYZT] * 2, -1))
    hdf5("s.h5", coils, "images")
    with h5py.File("s.h5", "r+") as file:
        file["images"].attrs["axes"] = "time,coil,y,x"
    for name in ("s.cfl", "s.mrd", "s.npy", "s.nii", "s.h5"):
        with pytest.raises(ValueError, match="uncombined coil axis"):
            read_stack(name, FRAMES)


@pytest.mark.parametrize(
    ("parts", "stored"),
    [
        ("halves", np.concatenate([DATA.real, DATA.imag])),
        ("interleaved", np.stack([DATA.real, DATA.imag], 1).reshape(-1, 5, 7)),
        ("axis", np.stack([DATA.real, DATA.imag], -1)),
    ],
)
def test_complex_numbers_folded_into_a_real_array(parts, stored):
    np.save("s.npy", stored)
    option, choices = question("s.npy", FRAMES)
    assert option == "parts" and parts in choices
    assert_array_equal(values("s.npy", FRAMES, parts=parts), DATA)


@pytest.mark.parametrize("name", ["last.npy", "own.npz", "xyzt.nii", "series.mrd", "v7.mat"])
def test_extra_frames_are_asked_about(tmp_path, name):
    WRITERS[name](tmp_path / name, DATA)
    assert question(name, 10) == ("use_frames", ("0:10", "2:12"))
    for chosen in ("2:12", "2:", "-10:", slice(2, None)):
        assert_array_equal(values(name, 10, use_frames=chosen), DATA[2:])
    assert_array_equal(values(name, 4, use_frames="1:12:3"), DATA[1::3])
    for chosen, cause in {"0:9": "chooses 9", "3:13": "within 0:12", "5": "START:STOP"}.items():
        with pytest.raises(ValueError, match=cause):
            read_stack(name, 10, use_frames=chosen)


def test_frames_are_chosen_after_the_parts_are_joined():
    np.save("s.npy", np.concatenate([DATA.real, DATA.imag]))
    assert question("s.npy", 10, parts="halves") == ("use_frames", ("0:10", "2:12"))
    assert_array_equal(values("s.npy", 10, parts="halves", use_frames="2:12"), DATA[2:])


def test_a_scan_that_was_stopped_early():
    np.savez("s.npz", stack=DATA[:9], flip_deg=FLIPS, tr_ms=TRS)
    assert question("s.npz") == ("first_frames", (9,))
    stack = read_stack("s.npz", schedule_options={"first_frames": 9})
    assert stack.schedule == Schedule(FLIPS[:9], TRS[:9])


def test_geometry():
    stack = read_stack(nifti("s.nii", XYZT))
    assert_array_equal(stack.affine, AFFINE)
    assert stack.data.shape == (FRAMES, 5, 7, 1)
    assert_allclose(stack.voxel_size, np.linalg.norm(AFFINE[:3, :3], axis=0))
    metadata = {"axes": "TYX", "unit": "mm"}
    tifffile.imwrite("s.tif", abs(DATA), imagej=True, resolution=(0.5, 0.25), metadata=metadata)
    assert read_stack("s.tif").voxel_size == (4, 2)
    matlab_73("s.mat", {"img": XYZT, "voxel_size": [1.5, 2, 5]})
    assert read_stack("s.mat", FRAMES).voxel_size == (1.5, 2)


def test_ismrmrd_images_are_sorted_by_their_headers():
    volume = np.stack([DATA, 2 * DATA, 3 * DATA], 1)
    ismrmrd("s.h5", volume[:, None], np.random.default_rng(0).permutation(3 * FRAMES))
    stack = read_stack("s.h5")
    assert_array_equal(stack.data, volume)
    assert stack.voxel_size == (5, 3, 2)


def test_the_projects_own_file():
    schedule = Schedule(FLIPS, TRS, ti_ms=None, conjugate=True, sequence="fisp")
    mask = np.where(DATA[0].real > 0, 1, np.nan)
    io.write_stack("s.npz", DATA, schedule, affine=AFFINE, mask=mask, b1=0.9, truth={"df": mask})
    stack = read_stack("s.npz")
    assert (stack.schedule, stack.b1, stack.notes, stack.schedule_notes) == (schedule, 0.9, (), ())
    assert_array_equal(stack.mask, DATA[0].real > 0)
    assert_array_equal(stack.truth["df"], mask)
    assert_array_equal(stack.affine, AFFINE)
    np.savez("s.npz", stack=DATA, flip_deg=FLIPS, tr_ms=12, mask=mask.T)
    with pytest.raises(ValueError, match=r"'mask' in s.npz has shape \(7, 5\)"):
        read_stack("s.npz")


def test_the_projects_own_file_holds_all_that_was_played():
    later = np.where(np.arange(FRAMES) == 5, 40, np.nan)
    played = {"ti_ms": later, "t2_prep_ms": np.roll(later, 1), "saturation_ms": np.roll(later, 2)}
    played |= {"spoiler_turns": 4, "inversion_efficiency": 0.95, "recovery_ms": 2000}
    for shape in ("sinc:4", "none", np.hanning(16) * np.exp(0.1j * np.arange(16))):
        schedule = Schedule(FLIPS, TRS, sequence="fisp", rf_duration_ms=1, rf_shape=shape, **played)
        io.write_stack("s.npz", DATA, schedule)
        stack = read_stack("s.npz")
        assert (stack.schedule, stack.notes, stack.schedule_notes) == (schedule, (), ())


def test_a_pulseq_file_beside_the_stack(tmp_path, public_data):
    source = public_data / "pulseq" / "mrseq_cardiac_v141.seq"
    options = {"rr_ms": 900, "field_t": 3}
    schedule = io.read_schedule(source, **options)
    (tmp_path / "scan.seq").symlink_to(source)
    np.save("scan.npy", np.ones((schedule.frames, 2, 3), "c8"))
    assert question("scan.npy", schedule_options={"field_t": 3})[0] == "rr_ms"
    assert read_stack("scan.npy", schedule_options=options).schedule == schedule
    io.write_stack("own.npz", np.load("scan.npy"), schedule)
    assert read_stack("own.npz").schedule == schedule


def test_a_stack_file_of_a_newer_layout_is_refused():
    io.write_stack("s.npz", DATA, SCHEDULE)
    arrays = dict(np.load("s.npz"))
    assert arrays["mrf_zoom_stack"] == 2
    np.savez("s.npz", **arrays | {"mrf_zoom_stack": 3})
    with pytest.raises(ValueError, match="newer layout"):
        read_stack("s.npz")


def test_a_row_of_voxels_with_its_schedule_is_a_stack():
    io.write_stack("s.npz", DATA[:, 0], SCHEDULE)
    assert io.holds_stack("s.npz") and not io.is_schedule("s.npz")


def test_a_schedule_in_the_file_or_beside_it(tmp_path):
    matlab_73("a.mat", {"img": time_last(DATA), "seq/FA": FLIPS, "seq/TR": TRS})
    np.save("b.npy", time_last(DATA))
    io.write_schedule_csv("b.csv", SCHEDULE)
    (tmp_path / "b.txt").write_text("Scanned on\n3 12 2024\nat\n9 30 0\n")
    Maps(**unfitted_arrays((5, 7)), schedule=Schedule(FLIPS, 9)).save("b.npz")
    nifti("c_part-mag_MRF.nii.gz", abs(XYZT))
    (tmp_path / "c_part-mag_MRF.json").write_text('{"FlipAngle": 60, "RepetitionTime": 0.012}')
    assert read_stack("c_part-mag_MRF.nii.gz").schedule_files == ()
    (tmp_path / "c_MRF.json").write_text(json.dumps({"FA": [*FLIPS], "TR": [*TRS]}))
    np.save("d.npy", DATA)
    np.savetxt("d_FA.txt", FLIPS)
    np.savetxt("d_TR.txt", TRS)
    for name in ("a.mat", "b.npy", "c_part-mag_MRF.nii.gz", "d.npy"):
        stack = read_stack(name)
        assert stack.schedule == SCHEDULE and len(stack.data) == FRAMES


def test_a_stack_opens_although_its_schedule_needs_an_option():
    np.savez("s.npz", stack=DATA, flip_deg=FLIPS)
    stack = read_stack("s.npz")
    assert stack.schedule is None and "tr_ms=" in stack.schedule_notes[0]
    assert read_stack("s.npz", schedule_options={"tr_ms": 9}).schedule == Schedule(FLIPS, 9)
    assert question("s.npz", schedule_options={})[0] == "tr_ms"


def test_coefficients_with_their_basis():
    basis = np.random.default_rng(0).normal(size=(FRAMES, 3))
    scipy.io.savemat("s.mat", {"alpha": time_last(DATA[:3]), "U": basis.T, "FA": FLIPS, "TR": TRS})
    stack = read_stack("s.mat")
    assert_array_equal(stack.data, DATA[:3])
    assert_array_equal(stack.basis, basis.T)
    np.save("s.npy", time_last(DATA[:3]))
    assert_array_equal(values("s.npy", FRAMES, basis=basis), DATA[:3])
    assert question("s.npy", FRAMES, basis=np.ones((FRAMES, 6))) == ("time_axis", (0, 2))
    io.write_stack("frames.npz", DATA, SCHEDULE, basis=basis)
    assert read_stack("frames.npz").basis is None


def test_the_acquired_slice_is_not_taken_for_real_coefficients(public_data):
    path = public_data / "invivo_bssfp" / "invivo_test_slice.mat"
    basis = io.read_basis(path.with_name("basis_for_compress.mat"))
    assert question(path, 1142, basis=basis)[0] == "parts"
    stored = scipy.io.loadmat(path)["x"]
    expected = np.moveaxis(stored[..., :13] + 1j * stored[..., 13:], 2, 0)
    assert_array_equal(values(path, 1142, basis=basis, parts="halves"), expected)
