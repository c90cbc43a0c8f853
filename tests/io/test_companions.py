import itertools
import json

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from stack_files import AFFINE, ismrmrd, nifti, warnings_of

from napari_mrf_zoom import Schedule, Status, fit, io, read_stack, simulate
from napari_mrf_zoom.notes import cautions

MAP = np.arange(48.0).reshape(4, 4, 3)
B1 = 0.85 + 0.3 * MAP / 47


@pytest.fixture
def stack(tmp_path):
    return read_stack(nifti(tmp_path / "stack.nii", np.ones((4, 4, 3, 9))))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_map_whose_affine_permutes_and_reverses_axes_is_aligned(stack, tmp_path, order):
    turned = nibabel.Nifti1Image(MAP, AFFINE).as_reoriented(np.column_stack([order, [-1, 1, -1]]))
    turned.to_filename(tmp_path / "b1.nii.gz")
    assert_array_equal(io.read_map(tmp_path / "b1.nii.gz", stack, kind="df"), MAP)


def test_a_slice_of_x_y_t_takes_a_map_of_x_y_1(tmp_path):
    stack = read_stack(nifti(tmp_path / "stack.nii", np.ones((4, 4, 9))))
    assert_array_equal(io.read_map(nifti(tmp_path / "m.nii", MAP[..., :1]), stack), MAP[..., 0])


def test_nan_in_a_mask_is_outside(stack, tmp_path):
    path = nifti(tmp_path / "mask.nii", np.where(MAP > 9, np.nan, MAP))
    assert_array_equal(io.read_map(path, stack, kind="mask"), (MAP > 0) & (MAP <= 9))


def test_the_variable_is_found_by_its_name_or_asked_for(stack, tmp_path):
    path = tmp_path / "maps.mat"
    scipy.io.savemat(path, {"B1map": B1, "B0": -MAP, "u": MAP[0], "s": MAP[0, 0]})
    assert_array_equal(io.read_map(path, stack, kind="b1"), B1)
    assert_array_equal(io.read_map(path, stack, kind="df"), -MAP)
    assert_array_equal(io.read_basis(path), MAP[0])
    with pytest.raises(io.AmbiguousInput, match="B1map"):
        io.read_map(path, stack, kind="mask")


def write(path, values, affine=AFFINE, **sidecar):
    (np.save(path, values) if path.suffix == ".npy" else nifti(path, values, affine))
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar))
    return path


def read(path, stack, kind, **options):
    values, notes = io.read_map_with_notes(path, stack, kind=kind, **options)
    return values, warnings_of(notes)


@pytest.mark.parametrize("name", ["b1.nii", "b1.npy"])
@pytest.mark.parametrize(
    ("nominal", "sidecar"),
    [
        (60, {"Units": "deg", "FlipAngle": 60}),
        (80, {"units": "degrees", "FlipAngle": 8, "NominalFlipAngle": "80"}),
        (900, {"Units": "0.1 deg", "FlipAngle": 90}),
        (np.pi / 3, {"Units": "rad", "FlipAngle": 60}),
        (2.35, {"Units": "µT", "NominalB1": 2.35, "FlipAngle": 60}),
        (100, {"Units": "percent", "FlipAngle": 90}),
        (1, {"Units": "arbitrary", "FlipAngle": 55}),
    ],
)
def test_b1_is_divided_by_its_stated_nominal_value(stack, tmp_path, name, nominal, sidecar):
    values, warned = read(write(tmp_path / name, B1 * nominal, **sidecar), stack, "b1")
    assert_allclose(values, B1)
    assert not warned


@pytest.mark.parametrize(
    ("name", "nominal", "sidecar", "offered"),
    [
        ("b1.nii", 2.35, {"Units": "uT"}, ()),
        ("b1.nii", 1.1, {"Units": "uT", "FlipAngle": 60}, ()),
        ("b1.nii", 90, {"Units": "deg"}, ()),
        ("b1_deg.nii", 90, {}, ()),
        ("b1.nii", 60, {"Units": "deg", "FlipAngle": [60, 120]}, (60, 120)),
        ("b1.nii", 80, {"Units": "deg", "FlipAngle": 8}, (80,)),
        ("b1.nii", 800, {"Units": "deg", "FlipAngle": 80}, (800,)),
        ("b1.nii", 800, {"FlipAngle": 8}, (800, 900, 1000)),
        ("b1.nii", 45, {}, (60,)),
        ("b1.nii", 250, {"Units": "Hz"}, ()),
    ],
)
def test_a_nominal_value_that_is_missing_or_implausible_is_asked_for(
    stack, tmp_path, name, nominal, sidecar, offered
):
    path = write(tmp_path / name, B1 * nominal, **sidecar)
    with pytest.raises(io.AmbiguousInput, match="b1_nominal=") as caught:
        io.read_map(path, stack, kind="b1")
    assert (caught.value.option, caught.value.choices) == ("b1_nominal", offered)
    assert_allclose(io.read_map(path, stack, kind="b1", b1_nominal=nominal), B1)


@pytest.mark.parametrize(
    ("stored", "flip", "read_as"), [(60, 60, 1), (800, 80, 1), (80, 80, 80), (0.8, 45, 0.8)]
)
def test_b1_without_a_unit_that_matches_its_flip_angle(stack, tmp_path, stored, flip, read_as):
    values, warned = read(write(tmp_path / "b1.nii", B1 * stored, FlipAngle=flip), stack, "b1")
    assert_allclose(values, B1 * read_as)
    assert f"nominal {flip}°" in warned


def test_a_scale_in_a_sidecar_is_warned_of(stack, tmp_path):
    assert (
        "ScaleFactor of 1.1" in read(write(tmp_path / "b.nii", B1, ScaleFactor=1.1), stack, "b1")[1]
    )


def test_an_empty_sidecar_is_warned_of(stack, tmp_path):
    (tmp_path / "b1.json").touch()
    assert "b1.json is empty" in read(write(tmp_path / "b1.nii", B1), stack, "b1")[1]


def test_units_in_attributes_variables_and_inherited_sidecars(stack, tmp_path):
    with h5py.File(tmp_path / "b1.h5", "w") as file:
        stored = file.create_dataset("b1", data=np.rint(B1 * 6000).astype("i2"))
        stored.attrs.update(scale_factor=0.01, units="deg", nominal_flip_angle=60)
    variables = {"b1": B1 * 60, "b1_units": "deg", "nominal_flip": 60, "b0": MAP}
    scipy.io.savemat(tmp_path / "b1.mat", variables)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "TB1map.json").write_text('{"Units": "°", "FlipAngle": 30}', "cp1252")
    (tmp_path / "sub-1/fmap").mkdir(parents=True)
    write(tmp_path / "sub-1/fmap/sub-1_TB1map.nii", B1 * 60, FlipAngle=60)
    for name in ("b1.h5", "b1.mat", "sub-1/fmap/sub-1_TB1map.nii"):
        assert_allclose(io.read_map(tmp_path / name, stack, kind="b1"), B1, rtol=1e-4)


def test_b1_in_the_stacks_file_has_its_unit_too(tmp_path):
    variables = {"img": np.ones((9, *B1.shape)), "b1_deg": B1 * 60}
    scipy.io.savemat(tmp_path / "s.mat", variables)
    stack = read_stack(tmp_path / "s.mat", 9)
    assert stack.b1 is None and "s.mat:b1_deg" in warnings_of(stack.notes)
    scipy.io.savemat(tmp_path / "s.mat", variables | {"nominalFA": 60})
    assert_allclose(read_stack(tmp_path / "s.mat", 9).b1, B1)


@pytest.mark.parametrize("text", ['{"Units": "deg",}', '{"Units": "deg", "units": "rad"}'])
def test_a_faulty_sidecar_that_states_a_unit_is_refused(stack, tmp_path, text):
    (tmp_path / "b1.json").write_text(text)
    with pytest.raises(ValueError, match=r"b1\.json"):
        io.read_map(write(tmp_path / "b1.nii", B1), stack, kind="b1")


@pytest.mark.parametrize(
    ("name", "per_hz", "sidecar"),
    [
        *[("df.nii", 2 * np.pi, {"Units": u}) for u in ("rad/s", "rad s-1", "radians per second")],
        ("fmap_rads.nii", 2 * np.pi, {}),
        ("df.npy", 1e-3, {"Units": "kHz"}),
        ("df.nii", 1e3, {"Units": "mHz"}),
        ("df.nii", 1 / 42.577478e6, {"Units": "T"}),
        ("df.nii", 1 / 42.577478, {"Units": "µT"}),
        ("df.nii", 1 / 123.25, {"Units": "ppm", "ImagingFrequency": 123.25}),
        ("df.nii", 1 / 127.732434, {"Units": "ppm", "MagneticFieldStrength": 3}),
        ("df.nii", 1, {"Units": "Hz", "EchoTime1": 0.005, "EchoTime2": 0.0075}),
        ("df.nii", np.pi / 200, {"Units": "rad", "EchoTime1": 0.005, "EchoTime2": 0.0075}),
        ("sub-1_phasediff.nii", 4096 / 200, {"EchoTime1": 0.005, "EchoTime2": 0.0075}),
    ],
)
def test_a_field_map_is_converted_to_hz(stack, tmp_path, name, per_hz, sidecar):
    df = (MAP - 24) * 200 / 32
    path = write(tmp_path / name, df * per_hz, **sidecar)
    assert_allclose(io.read_map(path, stack, kind="df"), df)
    assert_allclose(io.read_map(path, stack, kind="df", df_scale=-1), -df)


@pytest.mark.parametrize(
    ("name", "per_hz", "sidecar"),
    [
        ("df.nii", 1 / 128, {"Units": "ppm"}),
        ("df.nii", 0.01, {"Units": "rad"}),
        ("df.nii", 2, {"Units": "furlongs"}),
        ("sub-1_phasediff.nii", 20, {}),
        ("df.npy", 1000, {}),
    ],
)
def test_a_field_map_that_does_not_say_enough_is_asked_about(
    stack, tmp_path, name, per_hz, sidecar
):
    path = write(tmp_path / name, MAP * per_hz, **sidecar)
    with pytest.raises(io.AmbiguousInput, match="df_scale="):
        io.read_map(path, stack, kind="df")
    assert_allclose(io.read_map(path, stack, kind="df", df_scale=1 / per_hz), MAP)


def test_a_field_map_of_tiny_values_is_warned_of(stack, tmp_path):
    assert "kHz or ppm" in read(write(tmp_path / "df.npy", MAP / 1000), stack, "df")[1]


def field(affine, shape):
    """A B1 that is linear in the scanner's coordinates, at the centres of a grid's voxels."""
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return 1 + places @ [0.002, -0.003, 0.001]


def grid(shape, sizes, angles=(0, 0, 0), centre=(0, 0, 0)):
    steps = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * sizes
    return nibabel.affines.from_matvec(steps, centre - steps @ (np.array(shape) - 1) / 2)


@pytest.mark.parametrize(
    ("shape", "sizes", "angles"),
    [
        ((6, 4, 1), (-4, 4, 5), (25, -15, 40)),  # the same slice, with voxels twice as large
        ((9, 10, 11), (5, -4, 4), (0, 0, 0)),  # an upright volume, which the slice cuts at a tilt
        ((40, 40, 30), (1, 1, 1), (80, 10, 0)),
    ],
)
@pytest.mark.parametrize("stack_name", ["s.nii", "xyt.nii", "s.npz"])
@pytest.mark.parametrize("map_name", ["b1.nii", "b1.npz"])
def test_a_map_is_resampled_onto_a_tilted_slice(
    tmp_path, shape, sizes, angles, stack_name, map_name
):
    ours, theirs = grid((12, 8, 1), (2, 2, 5), (25, -15, 40)), grid(shape, sizes, angles)
    nifti(tmp_path / "s.nii", np.ones((12, 8, 1, 9)), ours)
    nifti(tmp_path / "xyt.nii", np.ones((12, 8, 9)), ours)
    np.savez(tmp_path / "s.npz", stack=np.ones((9, 12, 8)), affine=ours)
    nifti(tmp_path / "b1.nii", field(theirs, shape), theirs)
    np.savez(tmp_path / "b1.npz", b1=field(theirs, shape), affine=theirs)
    stack = read_stack(tmp_path / stack_name, 9)
    values, notes = io.read_map_with_notes(tmp_path / map_name, stack, kind="b1")
    assert values.shape == stack.data.shape[1:]
    assert_allclose(values.squeeze(), field(ours, (12, 8, 1))[..., 0], atol=1e-6)
    assert "resampled" in notes[0] and not warnings_of(notes)


def test_a_nifti_map_on_an_ismrmrd_stack(tmp_path):
    ismrmrd(tmp_path / "s.h5", np.ones((9, 1, 3, 5, 7), "c8"))
    stack = read_stack(tmp_path / "s.h5")
    theirs = grid((8, 8, 8), (4, 4, 4))
    path = write(tmp_path / "b1.nii", field(theirs, (8, 8, 8)), theirs)
    z, y, x = np.indices((3, 5, 7))
    expected = 1 + 0.002 * -2 * (x - 3) - 0.003 * -3 * (y - 2) + 0.001 * 5 * z
    assert_allclose(io.read_map(path, stack, kind="b1"), expected)


def test_uncovered_voxels_are_flagged_and_the_background_does_not_blend_in(tmp_path):
    schedule = Schedule(np.linspace(10, 60, 30), 12, sequence="fisp")
    signals = np.broadcast_to(simulate(schedule, 900, 80), (8, 2, 1, 30))
    stack = read_stack(nifti(tmp_path / "s.nii", signals.copy(), grid((8, 2, 1), (2, 2, 2))))
    theirs = grid((3, 1, 1), (4, 4, 4), centre=(-2, 0, 0))
    path = write(tmp_path / "b1.nii", np.reshape([0.0, 1, 1], (3, 1, 1)), theirs)
    values, warned = read(path, stack, "b1")
    assert_allclose(values[:, 0, 0], [np.nan] * 2 + [1] * 4 + [np.nan] * 2)
    assert "does not cover 4 of the 16" in warned
    status = fit(stack.data, schedule, b1=values, threads=1).status
    assert_array_equal(status & Status.BAD_B1 != 0, np.isnan(values))
    assert_array_equal(io.read_map(path, stack, kind="mask"), np.isfinite(values))


def test_a_map_that_cannot_be_placed_is_refused(stack, tmp_path):
    far = grid((4, 4, 3), (2, 2, 2), centre=(0, 500, 0))
    with pytest.raises(ValueError, match="do not overlap"):
        io.read_map(write(tmp_path / "b1.nii", B1, far), stack)
    with pytest.raises(ValueError, match="gives no position"):
        io.read_map(write(tmp_path / "b1.nii", B1[:2], np.eye(4)), stack)
    with pytest.raises(ValueError, match=r"\(3, 4, 4\).*\(4, 4, 3\)"):
        io.read_map(write(tmp_path / "b1.npy", B1.T), stack)


def test_a_stack_with_only_a_voxel_size_takes_a_map_voxel_by_voxel(tmp_path):
    np.savez(tmp_path / "s.npz", stack=np.ones((9, 4, 4, 3)), voxel_size=[1, 1, 5])
    values, warned = read(write(tmp_path / "b1.nii", B1), read_stack(tmp_path / "s.npz"), "b1")
    assert_array_equal(values, B1)
    assert "voxel by voxel" in warned


@pytest.mark.parametrize("name", ["first.npy", "last.npy", "mask.tif", "mask.nii"])
def test_a_mask_with_a_time_axis_counts_in_any_frame(tmp_path, name):
    np.save(tmp_path / "s.npy", np.ones((9, 4, 4, 3)))
    labels = np.zeros((9, 4, 4, 3), "u1")
    labels[2][MAP < 5], labels[7][MAP > 40] = 1, 3
    labels = np.moveaxis(labels, 0, -1) if name in ("last.npy", "mask.nii") else labels
    {"npy": np.save, "tif": tifffile.imwrite, "nii": nifti}[name[-3:]](tmp_path / name, labels)
    mask = io.read_map(tmp_path / name, read_stack(tmp_path / "s.npy", 9), kind="mask")
    assert_array_equal(mask, (MAP < 5) | (MAP > 40))


def test_labels_saved_from_the_screen_are_turned_back(tmp_path):
    """On screen, a scan whose axes run to the left and the front has the front on top."""
    stack = read_stack(nifti(tmp_path / "s.nii", np.ones((4, 4, 1, 9)), np.diag([-2, 2, 2, 1])))
    labels = np.zeros((9, 1, 4, 4), "u1")
    labels[4, 0, 0, 1] = 1
    tifffile.imwrite(tmp_path / "Labels.tif", labels, photometric="minisblack")
    mask = io.read_map(tmp_path / "Labels.tif", stack, kind="mask")
    assert np.argwhere(mask).tolist() == [[2, 3, 0]]


SCANNERS = grid((4, 4, 3), (-2, 2, 2), centre=(3, 1, 0))


@pytest.mark.parametrize("placeholder", [(1, 1, 1, 1), (2, 2, 2, 1), (-1, -1, 1, 1)])
@pytest.mark.parametrize("holder", ["s.nii", "b1.nii"])
def test_a_placeholder_affine_does_not_move_a_map(tmp_path, placeholder, holder):
    affines = {"s.nii": SCANNERS, "b1.nii": SCANNERS, holder: np.diag(placeholder).astype(float)}
    stack = read_stack(nifti(tmp_path / "s.nii", np.ones((4, 4, 3, 9)), affines["s.nii"]))
    values, warned = read(write(tmp_path / "b1.nii", B1, affines["b1.nii"]), stack, "b1")
    assert_array_equal(values, B1)
    assert f"{holder} has a placeholder" in warned


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 2), (-2, 2, 2)])
def test_resampling_by_a_placeholder_is_warned_of(tmp_path, sizes):
    stack = read_stack(nifti(tmp_path / "s.nii", np.ones((4, 4, 3, 9)), np.diag([*sizes, 1])))
    theirs = grid((9, 9, 9), (4, 4, 4))
    warned = read(write(tmp_path / "b1.nii", field(theirs, (9, 9, 9)), theirs), stack, "b1")[1]
    assert "s.nii holds only a voxel size" in warned


def test_two_bare_affines_with_one_field_of_view_are_believed(tmp_path):
    stack = read_stack(nifti(tmp_path / "s.nii", np.ones((4, 4, 4, 9)), np.diag([2, 2, 2, 1])))
    theirs = grid((2, 2, 2), (4, 4, 4), centre=(3, 3, 3))
    assert not read(write(tmp_path / "b1.nii", field(theirs, (2, 2, 2)), theirs), stack, "b1")[1]


@pytest.mark.parametrize("kind", ["b1", "df", "mask"])
def test_an_orientation_that_cannot_be_used_is_warned_of(tmp_path, kind):
    values = {"b1": B1, "df": MAP, "mask": 1.0 * (MAP > 9)}[kind]
    scipy.io.savemat(tmp_path / "s.mat", {"images": np.ones((4, 4, 3, 9))})
    stack = read_stack(tmp_path / "s.mat", 9)
    warned = read(write(tmp_path / "m.nii", values, SCANNERS), stack, kind)[1]
    assert "s.mat has no orientation, so the orientation of m.nii cannot be used" in warned
    assert not read(write(tmp_path / "m.nii", values, np.eye(4)), stack, kind)[1]
    assert not read(write(tmp_path / "m.nii", np.ones_like(B1), SCANNERS), stack, kind)[1]
    converted = write(tmp_path / "s.nii", np.ones((4, 4, 3, 9)), ConversionSoftware="dcm2niix")
    warned = read(write(tmp_path / "m.npy", values), read_stack(converted), kind)[1]
    assert "m.npy has no orientation" in warned


@pytest.mark.parametrize(
    ("name", "axis", "affine"),
    [
        ("m.nii", 3, AFFINE),
        ("m.nii", 4, AFFINE),
        ("m.npy", 0, None),
        ("m.npy", 3, None),
    ],
)
def test_one_of_several_volumes_is_asked_for(stack, tmp_path, name, axis, affine):
    volumes = [each[..., None] if axis == 4 else each for each in (MAP, 800 * B1)]
    path = write(tmp_path / name, np.stack(volumes, axis), affine)
    for volume in None, 2, -1:
        with pytest.raises(io.AmbiguousInput, match=r"1 \(values from 680 to 920\)") as caught:
            io.read_map(path, stack, kind="b1", volume=volume)
        assert (caught.value.option, caught.value.choices) == ("volume", (0, 1))
    assert_allclose(io.read_map(path, stack, kind="b1", volume=1, b1_nominal=800), B1)
    assert_array_equal(io.read_map(path, stack, kind="mask", volume=0), MAP > 0)


def test_the_chosen_volume_is_resampled(stack, tmp_path):
    theirs = grid((9, 9, 9), (4, 4, 4), centre=(88, -78, 15))
    volumes = np.stack([np.zeros((9, 9, 9)), field(theirs, (9, 9, 9))], 3)
    values = io.read_map(write(tmp_path / "m.nii", volumes, theirs), stack, kind="b1", volume=1)
    assert_allclose(values, field(AFFINE, (4, 4, 3)))


def test_a_mask_of_several_volumes_is_warned_of_and_one_volume_has_no_number(stack, tmp_path):
    path = write(tmp_path / "m.nii", np.stack([MAP < 5, MAP > 40], 3).astype("u1"))
    assert "holds 2 volumes" in read(path, stack, "mask")[1]
    with pytest.raises(ValueError, match="holds one volume"):
        io.read_map(write(tmp_path / "b1.nii", B1), stack, kind="b1", volume=1)


def test_of_two_b1_maps_in_a_stacks_file_the_unused_one_is_named(tmp_path):
    maps = {"b1": np.full((6, 5), 1.0), "B1map": np.full((6, 5), 0.8)}
    np.savez(tmp_path / "scan.npz", images=np.ones((40, 6, 5), "c8"), **maps)
    stack = read_stack(tmp_path / "scan.npz", 40)
    [caution] = cautions(stack.notes)
    assert (stack.b1 == 1).all() and "'B1map' in scan.npz is not used, as 'b1'" in caution
