"""What each format's specification says about scales, axes and files."""

import importlib.util
import json
import logging
import os
import pickle
import struct
import zlib

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from stack_files import (
    AFFINE,
    DATA,
    FLIPS,
    FRAMES,
    TRS,
    WRITERS,
    ismrmrd,
    matlab_73,
    nifti,
    question,
    time_last,
    values,
    warnings_of,
)

from napari_mrf_zoom import Schedule, io, read_stack

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")

COUNTS = np.rint(DATA * 400)
WHOLE = (COUNTS.real + 2048).astype("u2")


def series(name, images, image_type, attributes=None, order=None):
    ismrmrd("s.h5", images[:, None, None], order, name, image_type, attributes)


@pytest.mark.parametrize("order", [None, np.arange(FRAMES)[::-1]])
def test_ismrmrd_rescales_each_image(order):
    slopes = 2.0 ** -(np.arange(FRAMES) % 3)
    each = [{"RescaleSlope": s, "RescaleIntercept": -2048 - n} for n, s in enumerate(slopes)]
    offsets = 2048 + np.arange(FRAMES)[:, None, None]
    for kind, part in (3, COUNTS.real), (4, COUNTS.imag):
        stored = ((part + offsets) / slopes[:, None, None]).astype("u2")
        series(f"image_{kind}", stored, kind, each, order)
    stack = read_stack("s.h5")
    assert_array_equal(stack.data, COUNTS)
    assert_array_equal(pickle.loads(pickle.dumps(stack.data))[3:9:2, 1], COUNTS[3:9:2, 1])
    assert not warnings_of(stack.notes)


def test_ismrmrd_magnitude_and_phase():
    series("image_1", abs(DATA), 1)
    rescaled = [{"RescaleSlope": np.pi / 2048, "RescaleIntercept": -np.pi}] * FRAMES
    series("image_2", np.rint(np.angle(DATA) * 2048 / np.pi + 2048).astype("u2"), 2, rescaled)
    assert_allclose(values("s.h5"), DATA, rtol=1e-3)
    os.remove("s.h5")
    series("image_2", np.angle(DATA), 2)
    with pytest.raises(ValueError, match="magnitude"):
        read_stack("s.h5")
    series("image_1", abs(DATA)[1:], 1)
    assert "image_2" in warnings_of(read_stack("s.h5").notes)


def test_unsigned_parts_without_an_intercept_are_warned_of():
    series("image_3", WHOLE, 3), series("image_4", WHOLE, 4)
    assert "intercept" in warnings_of(read_stack("s.h5").notes)


def test_ismrmrd_directions_are_those_of_the_image():
    turned = {"ImageRowDir": [0, -1, 0], "ImageColumnDir": [1, 0, 0]}
    series("image_0", DATA, 5, [turned] * FRAMES)
    stack = read_stack("s.h5")
    assert stack.oriented
    # Rows are 3 mm apart towards the left, and columns 2 mm towards the front, about the centre.
    assert_allclose(stack.affine[:3, :2].T, [[-3, 0, 0], [0, 2, 0]])
    assert_allclose(stack.affine @ [2, 3, 0, 1], [0, 0, 0, 1])


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        ({"ImageRowDir": [-1, 0, 0]}, "different orientations"),
        ({"RescaleSlope": "abc"}, "rescaleslope"),
        ({"RescaleSlope": 0}, "RescaleSlope of 0"),
        ({"RescaleSlope": "<"}, "no valid XML"),
    ],
)
def test_ismrmrd_attributes_that_cannot_be_honoured(odd, cause):
    series("image_0", DATA, 5, [{}] * (FRAMES - 1) + [odd])
    with pytest.raises(ValueError, match=cause):
        read_stack("s.h5")


def test_a_gap_in_an_ismrmrd_counter_is_warned_of():
    series("image_0", DATA, 5, order=np.delete(np.arange(FRAMES), 4))
    assert "gap after 3" in warnings_of(read_stack("s.h5").notes)


def packed(name, stored, **attributes):
    if name.endswith(".zarr"):
        plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
        zarr.create_array(name, data=stored, attributes=plain, overwrite=True)
    else:
        with h5py.File(name, "w") as file:
            file.create_dataset("images", data=stored).attrs.update(attributes)
    return name


@pytest.mark.parametrize("name", ["s.h5", "s.zarr"])
def test_packed_values_follow_the_cf_conventions(name):
    def read(stored, **attributes):
        return values(packed(name, stored, **attributes), FRAMES)

    assert_array_equal(read(WHOLE, scale_factor=0.5, add_offset=[-1024]), COUNTS.real / 2)
    assert_array_equal(read(WHOLE, RescaleIntercept=-2048), COUNTS.real)
    assert_array_equal(read((WHOLE + 40000).view("i2"), _Unsigned="true"), WHOLE + 40000)
    gains = np.arange(1.0, FRAMES + 1)
    assert_array_equal(read(time_last(WHOLE), scale_factor=gains), WHOLE * gains[:, None, None])
    blank = WHOLE[0, 0, 0]
    expected = np.where(blank == WHOLE, np.nan, WHOLE * 2.0)
    for key in ("_FillValue", "missing_value"):
        assert_array_equal(read(WHOLE, scale_factor=2, **{key: blank}), expected)
    assert_array_equal(np.isnan(read(WHOLE, valid_range=[0, 2500])), WHOLE > 2500)
    with pytest.raises(ValueError, match="scale_factor"):
        read(WHOLE, scale_factor=[1, 2, 3])
    assert "'offset'" in warnings_of(read_stack(packed(name, WHOLE, offset=2048), FRAMES).notes)


def test_hdf5_dimension_scales_name_axes_and_a_voxel_size_has_a_unit():
    with h5py.File("s.h5", "w") as file:
        file["images"] = np.resize(DATA, (5, 5, 5))
        file["time"] = np.arange(5.0)
        file["time"].make_scale()
        file["images"].dims[1].attach_scale(file["time"])
        file.create_dataset("voxel_size", data=[0.002, 0.003]).attrs["units"] = "m"
    stack = read_stack("s.h5")
    assert (stack.time_axis, stack.voxel_size, stack.oriented) == (1, (2, 3), False)


def test_a_virtual_dataset_needs_its_sources():
    with h5py.File("part.h5", "w") as file:
        file["images"] = DATA
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "images", DATA.shape)
    with h5py.File("s.h5", "w") as file:
        file.create_virtual_dataset("images", layout)
    assert_array_equal(values("s.h5", FRAMES), DATA)
    os.remove("part.h5")
    with pytest.raises(ValueError, match=r"part\.h5, which is missing"):
        read_stack("s.h5", FRAMES)


def test_blosc_in_hdf5_is_read_or_names_its_package():
    import numcodecs

    settings = {"compression": 32001, "allow_unknown_filter": True, "chunks": DATA.shape}
    settings["compression_opts"] = (2, 2, DATA.itemsize, DATA.nbytes, 5, 1, 0)
    with h5py.File("s.h5", "w") as file:
        packed = file.create_dataset("blosc", DATA.shape, DATA.dtype, **settings)
        packed.id.write_direct_chunk((0, 0, 0), numcodecs.Blosc().encode(DATA))
        file["plain"] = DATA
    assert_array_equal(values("s.h5", FRAMES, variable="plain"), DATA)
    if importlib.util.find_spec("hdf5plugin"):
        assert_array_equal(values("s.h5", FRAMES, variable="blosc"), DATA)
        return
    with pytest.raises(ValueError, match=r"Blosc.*pip install hdf5plugin"):
        read_stack("s.h5", FRAMES, variable="blosc")


def test_lzw_in_tiff_is_read_or_names_its_package():
    first, *rest = map(Image.fromarray, WHOLE)
    first.save("s.tif", compression="tiff_lzw", save_all=True, append_images=rest)
    if importlib.util.find_spec("imagecodecs"):
        assert_array_equal(values("s.tif", FRAMES), WHOLE)
        return
    with pytest.raises(ValueError, match=r"LZW.*pip install imagecodecs"):
        read_stack("s.tif", FRAMES)


def matlab_string(name):
    """A MATLAB 5 element of the opaque class, which refers to the contents of a string."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(array_class, *parts):
        return element(14, element(6, struct.pack("<II", array_class, 0)) + b"".join(parts))

    numbers = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    reference = matrix(13, element(5, struct.pack("<2i", 6, 1)), element(1, b""), numbers)
    return matrix(17, *(element(1, text) for text in (name, b"MCOS", b"string")), reference)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_beside_the_stack(tmp_path, compressed):
    others = {"seq": {"FA": FLIPS, "TR": TRS}, "sparse": scipy.sparse.eye(5).tocsc(), "id": "x"}
    scipy.io.savemat("plain.mat", {"img": DATA} | others, do_compression=compressed)
    plain = (tmp_path / "plain.mat").read_bytes()
    for name in b"site", b"sequence":
        string = matlab_string(name)
        if compressed:
            string = struct.pack("<II", 15, len(zlib.compress(string))) + zlib.compress(string)
        (tmp_path / "s.mat").write_bytes(plain[:128] + string + plain[128:] + string)
        stack = read_stack("s.mat")
        assert_array_equal(stack.data, DATA)
        assert stack.schedule == Schedule(FLIPS, TRS)
        assert ("'sequence'" in warnings_of(stack.notes)) == (name == b"sequence")


def test_matlab_73_objects_beside_the_stack():
    matlab_73("s.mat", {"img": time_last(DATA)})
    with h5py.File("s.mat", "r+") as file:
        file["site"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
        file["site"].attrs.update(MATLAB_class=b"string", MATLAB_object_decode=3)
        file["#refs#/a"] = np.zeros(2, "u8")
        file["#subsystem#/MCOS"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file.create_dataset("cell", (1, 2), h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"
    assert_array_equal(values("s.mat", FRAMES), DATA)


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6.dev2", "0.6"])
def test_ome_zarr_gives_axes_and_voxel_size(version):
    axes = [{"name": "i", "type": "time", "unit": "millisecond"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "jk"]
    scale = {"type": "scale", "scale": [10, 1000, 1500]}
    shift = {"type": "translation", "translation": [0, 5, 5]}
    twice = {"type": "scale", "scale": [1, 2, 2]}
    pyramid = {"axes": axes}
    steps = [scale, shift]
    if version.startswith("0.6"):
        ends = ["s0", "voxels", "world"]
        if version == "0.6":
            ends = [{"path": "s0"}, {"name": "voxels"}, {"name": "world"}]
        bare = [{"name": name} for name in "abc"]
        systems = [{"name": "voxels", "axes": bare}, {"name": "world", "axes": axes}]
        pyramid = {"coordinateSystems": systems}
        steps = [{"type": "sequence", "transformations": steps}]
        steps[0] |= {"input": ends[0], "output": ends[1]}
        twice |= {"input": ends[1], "output": ends[2]}
    pyramid["datasets"] = [{"path": "s0", "coordinateTransformations": steps}]
    pyramid["coordinateTransformations"] = [twice]
    group = zarr.open_group("s.zarr", mode="w", zarr_format=2 if version == "0.4" else 3)
    attributes = {"version": version, "multiscales": [pyramid]}
    group.attrs.update(attributes if version == "0.4" else {"ome": attributes})
    group.create_array("s0", data=np.resize(DATA, (5, 5, 5)))
    stack = read_stack("s.zarr")
    assert (stack.time_axis, stack.voxel_size, stack.oriented) == (0, (2, 3), False)


def test_imagej_calibration_is_applied():
    metadata = {"axes": "TYX", "cf": 0, "c0": -2048, "c1": 1}
    tifffile.imwrite("s.tif", WHOLE, imagej=True, metadata=metadata)
    assert_array_equal(values("s.tif"), COUNTS.real)
    tifffile.imwrite("s.tif", WHOLE, imagej=True, metadata=metadata | {"cf": 3})
    with pytest.raises(ValueError, match="calibration"):
        read_stack("s.tif")


def test_an_ome_tiff_in_several_files(caplog, recwarn):
    parts = "".join(
        f'<TiffData FirstT="{4 * n}" IFD="0" PlaneCount="4">'
        f'<UUID FileName="s_{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in range(3)
    )
    for n in range(3):
        description = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{n}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
            f'SizeX="7" SizeY="5" SizeZ="1" SizeC="1" SizeT="{FRAMES}" PhysicalSizeX="2000" '
            f'PhysicalSizeY="0.3" PhysicalSizeYUnit="cm">{parts}</Pixels></Image></OME>'
        )
        options = {"description": description, "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(f"s_{n}.ome.tif", WHOLE[4 * n : 4 * n + 4], **options)
    with caplog.at_level(logging.WARNING):
        for n in range(3):
            stack = read_stack(f"s_{n}.ome.tif")
            assert_array_equal(stack.data, WHOLE)
            assert stack.voxel_size == (3, 2)
        os.remove("s_1.ome.tif")
        with pytest.raises(ValueError, match=r"s_1\.ome\.tif is missing"):
            read_stack("s_0.ome.tif")
    assert not caplog.records and not recwarn


def test_nifti_scales_units_and_orientation():
    image = nibabel.Nifti1Image(time_last(WHOLE)[:, :, None], AFFINE)
    image.header.set_slope_inter(1, -2048)
    image.header.set_xyzt_units("micron")
    image.set_qform(np.diag([1, 1, -np.sign(np.linalg.det(AFFINE)), 1]), 1)
    image.to_filename("s.nii")
    stack = read_stack("s.nii")
    assert_array_equal(stack.data[..., 0], COUNTS.real)
    assert_allclose(stack.affine[:3], AFFINE[:3] / 1000)
    assert stack.oriented and "left and right" in warnings_of(stack.notes)
    assert not read_stack(nifti("t.nii", time_last(DATA), None), FRAMES).oriented


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_bart_needs_no_ending_and_finds_its_dimensions(tmp_path, encoding):
    WRITERS["bart.cfl"](tmp_path / "scan.v2.cfl", DATA)
    header = tmp_path / "scan.v2.hdr"
    header.write_text("# Creator\r\nBART v0.9\r\n" + header.read_text(), encoding)
    assert_array_equal(values("scan.v2"), DATA)
    header.unlink()
    with pytest.raises(ValueError, match=r"Copy scan\.v2\.hdr"):
        read_stack("scan.v2")


def frames(name, data=DATA, numbers=range(1, FRAMES + 1)):
    os.makedirs("frames", exist_ok=True)
    for number, frame in zip(numbers, data, strict=True):
        path = "frames/" + name.format(number, 12 * number)
        if path.endswith(".nii"):
            nifti(path, frame[..., None])
        elif path.endswith(".mat"):
            scipy.io.savemat(path, {"re": frame.real, "im": frame.imag, "n": number})
        else:
            (np.save if path.endswith(".npy") else tifffile.imwrite)(path, frame)


@pytest.mark.parametrize(
    "name", ["scan_{}.nii", "{:04}.npy", "v2_t{}_3T.tif", "f{}.mat", "{1}ms_{0}.npy", "e{1}.npy"]
)
def test_a_folder_of_frames_is_read_in_natural_order(tmp_path, name):
    frames(name)
    (tmp_path / "frames" / f"._{name.format(1, 12)}").write_bytes(b"\0\5\x16\7")
    np.save("frames/b1.npy", np.ones((5, 7)))
    io.write_schedule_csv("frames/schedule.csv", Schedule(FLIPS, TRS))
    stack = read_stack("frames")
    assert_array_equal(np.squeeze(pickle.loads(pickle.dumps(stack.data))), DATA)
    assert stack.schedule == Schedule(FLIPS, TRS) and not warnings_of(stack.notes)
    assert io.content_of("frames") == "stack"
    if name.endswith(".nii"):
        assert stack.oriented and stack.data.shape == (FRAMES, 5, 7, 1)
        assert_array_equal(stack.affine, AFFINE)


def test_a_folder_of_magnitudes_and_phases(tmp_path):
    frames("mrf_5_e{}.nii", abs(DATA)), frames("mrf_6_e{}_ph.nii", np.angle(DATA) * 1000)
    (tmp_path / "frames/mrf_6_e1_ph.json").write_text(json.dumps({"Units": "mrad"}))
    assert_allclose(values("frames"), DATA, atol=1e-5)


def test_two_series_in_a_folder_are_asked_about():
    frames("run1_{}.npy"), frames("run2_{}.npy", 2 * DATA)
    assert question("frames") == ("variable", ("run1_#", "run2_#"))
    assert_array_equal(values("frames", variable="run2_#"), 2 * DATA)


def test_faulty_folders_of_frames():
    frames("s_{}.nii", numbers=range(3, FRAMES + 3))
    assert "first may be missing" in warnings_of(read_stack("frames").notes)
    nifti("frames/s_2.nii", DATA[0, ..., None], np.eye(4))
    with pytest.raises(ValueError, match="affines differ"):
        read_stack("frames")
    nifti("frames/s_2.nii", DATA[0, 1:, :, None])
    with pytest.raises(ValueError, match="no image like"):
        read_stack("frames")
    os.rename("frames/s_2.nii", "frames/s_03.nii")
    with pytest.raises(ValueError, match="3 twice"):
        read_stack("frames")
    os.remove("frames/s_03.nii"), os.remove("frames/s_9.nii")
    with pytest.raises(ValueError, match="number 9 is missing"):
        read_stack("frames")


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("scan.dcm", b"x", "DICOM.*dcm2niix"),
        ("MR.1.3.12", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("scan.nii", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("dicom/IM_0001", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("scan.ra", b"rawarray", "RawArray.*bart copy"),
        ("scan.PAR", b"#", "Philips"),
        ("meas_MID00042.dat", b"x", "k-space"),
        ("._scan.nii", b"\0\5\x16\7", "macOS"),
        ("scan.mat", b"version https://git-lfs", "git lfs pull"),
        ("scan.xyz", b"x", "unknown type"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, content, advice):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=advice):
        read_stack(name.partition("/")[0])


def test_a_folder_that_cannot_be_listed_breaks_nothing(monkeypatch):
    xyzt = time_last(DATA)[:, :, None]
    nifti("s.nii", abs(xyzt)), nifti("s_ph.nii", np.angle(xyzt)), nifti("t.nii", abs(xyzt))

    def refuse(path):
        raise PermissionError(13, "Permission denied", path)

    with monkeypatch.context() as patch:  # Permissions do not bind the administrator.
        patch.setattr(os, "listdir", refuse), patch.setattr(os, "scandir", refuse)
        assert_allclose(values("s.nii"), DATA, atol=1e-5)
        assert "cannot be listed" in warnings_of(read_stack("t.nii").notes)
