"""Complex images in two parts: their names, their phase's scale, and their place in one array."""

import json
import os

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from stack_files import AFFINE, bart, nifti, question, time_last, values, warnings_of

from napari_mrf_zoom import read_stack

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")

FRAMES = 40
_RNG = np.random.default_rng(1)
DATA = _RNG.normal(size=(FRAMES, 5, 7)) + 1j * _RNG.normal(size=(FRAMES, 5, 7))
XYZT = time_last(DATA)[:, :, None]
MAGNITUDE, PHASE = abs(XYZT), np.angle(XYZT)


def scan(name, part, **sidecar):
    nifti(f"{name}.nii", part)
    if sidecar:
        with open(f"{name}.json", "w") as file:
            json.dump(sidecar, file)
    return f"{name}.nii"


def sources(name):
    return [path.stem for path in read_stack(name).sources]


@pytest.mark.parametrize(
    "names",
    [
        "sub-01_part-mag_MRF sub-01_part-phase_MRF",
        "sub-01_MRF sub-01_part-phase_MRF",
        "sub-01_part-real_MRF sub-01_part-imag_MRF",
        "MRF_5_e1 MRF_5_e1_ph",
        "MRF_9 MRF_10_ph",
        "MRF_9_e2_t20 MRF_10_e2_ph_t20",
        "9_MRF 10_MRF_ph",
        "009_MRF_2 010_MRF_2_ph",
        "mrf_501_t20 mrf_501_ph_t20",
        "mrf_501_t20 mrf_501_t20_ph",
        "mrf_501a mrf_501_pha",
        "mrf_5b mrf_6_phb",
        "mrf_e1a mrf_e1_pha",
        "mrf_t20a mrf_ph_t20a",
        "MRF_real MRF_imaginary",
        "MRF_reala MRF_imaginarya",
        "MRF_real_t20 MRF_imaginary_t20",
        "scanmagn scanphase",
        "scan scanphase",
        "scanMag scanPhase",
        "magscan phasescan",
        "scanreal scanimag",
        "images_re images_im",
        "scan_M scan_P",
        "scan.abs scan.angle",
        "scan-mag scan_phase_rad",
        "mag phase",
    ],
)
def test_a_pair_opens_from_either_file(names):
    names = names.split()
    is_cartesian = "real" in names[0] or names[0].endswith("_re")
    parts = (XYZT.real, XYZT.imag) if is_cartesian else (MAGNITUDE, PHASE)
    for name in list(map(scan, names, parts)):
        assert_allclose(values(name), DATA, atol=1e-5)
        assert sources(name) == names and not warnings_of(read_stack(name).notes)


def test_each_scan_of_a_session_keeps_its_own_phase():
    pairs = [["mrf", "mrf_ph"], ["mrfa", "mrf_pha"], ["mrfb", "mrf_phb"], ["x_6", "x_6_ph"]]
    pairs += [["3_y", "4_y_ph"], ["5_y", "6_y_ph"], ["z_t20", "z_ph_t20"], ["z_t21", "z_ph_t21"]]
    for first, second in pairs:
        scan(first, MAGNITUDE), scan(second, PHASE)
    for pair in pairs:
        assert sources(f"{pair[0]}.nii") == sources(f"{pair[1]}.nii") == pair
    assert sources(scan("x_5", MAGNITUDE)) == ["x_5"]


@pytest.mark.parametrize(
    "names",
    [
        "sub-01_part-mag_MRF sub-02_part-phase_MRF",
        "mrf_e1 mrf_e2_ph",
        "mrf_t20 mrf_ph_t21",
        "subject_1_mrf subject_2_mrf_ph",
        "mrf_5 mrf_8_ph",
        "first second",
    ],
)
def test_a_likely_partner_that_is_not_joined_is_warned_of(names):
    first, second = map(scan, names.split(), (MAGNITUDE, PHASE))
    stack = read_stack(first)
    assert len(stack.sources) == 1 and second in warnings_of(stack.notes)


def test_a_partner_in_another_format_folder_or_variable_is_warned_of():
    np.save("scan_ph.npy", PHASE)
    assert "scan_ph.npy" in warnings_of(read_stack(scan("scan", MAGNITUDE)).notes)
    os.mkdir("mag"), os.mkdir("phase"), scan("phase/s", PHASE)
    assert "phase" in warnings_of(read_stack(scan("mag/s", MAGNITUDE)).notes)
    np.savez("s.npz", a=MAGNITUDE, b=MAGNITUDE, c_phase=PHASE)
    assert "'c_phase'" in warnings_of(read_stack("s.npz", FRAMES, variable="a").notes)


def test_other_magnitudes_in_the_folder_are_no_cause_for_a_warning():
    scan("images_2", MAGNITUDE), scan("b0_phase", PHASE[..., 0])
    assert not warnings_of(read_stack(scan("images_1", MAGNITUDE)).notes)


@pytest.mark.parametrize(
    ("types", "parts"),
    [
        ((["ORIGINAL", "PRIMARY", "M", "ND"], ["ORIGINAL", "PRIMARY", "P", "ND"]), "polar"),
        (("ORIGINAL\\PRIMARY\\M_FFE\\M\\FFE", "ORIGINAL\\PRIMARY\\PHASE MAP\\P\\FFE"), "polar"),
        ((["ORIGINAL", "OTHER"], ["ORIGINAL", "OTHER", "PHASE"]), "polar"),
        ((["ORIGINAL", "R", "REAL"], ["ORIGINAL", "I", "IMAGINARY"]), "cartesian"),
    ],
)
def test_image_type_pairs_files_whose_names_do_not(types, parts):
    parts = (MAGNITUDE, PHASE) if parts == "polar" else (XYZT.real, XYZT.imag)
    for series, name in enumerate(("one", "two", "three", "four")):
        scan(name, parts[series % 2], ImageType=types[series % 2], SeriesNumber=series + 1)
    assert sources("one.nii") == sources("two.nii") == ["one", "two"]
    assert sources("three.nii") == ["three", "four"]
    assert_allclose(values("four.nii"), DATA, atol=1e-5)


def test_sidecars_keep_two_scans_apart():
    scan("mrf_6_ph", PHASE, SeriesNumber=6, AcquisitionTime="10:20:00.5")
    stack = read_stack(scan("mrf_5", MAGNITUDE, SeriesNumber=5, AcquisitionTime="10:15:00.5"))
    assert len(stack.sources) == 1 and "mrf_6_ph" in warnings_of(stack.notes)


@pytest.mark.parametrize(
    ("name", "sidecar", "missing"),
    [
        ("s_ph", {}, "s.nii"),
        ("mrf_501_ph_t20", {}, "mrf_501_t20.nii"),
        ("sub-1_part-phase_MRF", {}, "sub-1_part-mag_MRF.nii"),
        ("scanphase", {}, "scanmag.nii"),
        ("mrf_6", {"ImageType": ["ORIGINAL", "P"]}, "magnitude"),
        ("mrf_6", {"Units": "rad"}, "magnitude"),
        ("unmarked", {}, "magnitude is missing"),
    ],
)
def test_a_phase_on_its_own_is_refused(name, sidecar, missing):
    with pytest.raises(ValueError, match=missing):
        read_stack(scan(name, PHASE, **sidecar))


def test_a_name_that_merely_ends_in_phase_is_no_phase():
    assert_allclose(values(scan("multiphase", MAGNITUDE)), abs(DATA))


def test_a_schedules_unit_in_a_sidecar_makes_no_phase():
    name = scan("s", MAGNITUDE, FA=np.linspace(0.1, 1, FRAMES).tolist(), TR=12, units="rad")
    assert_allclose(values(name), abs(DATA))


def test_faulty_pairs():
    scan("s_ph", PHASE)
    nifti("s.nii", MAGNITUDE, np.eye(4))
    with pytest.raises(ValueError, match="affines differ"):
        read_stack("s.nii")
    with pytest.raises(ValueError, match="shape"):
        read_stack(nifti("s.nii", MAGNITUDE[:3], AFFINE))
    scan("t_ph", MAGNITUDE)
    with pytest.raises(ValueError, match="Swap"):
        read_stack(scan("t", PHASE))
    scan("u_ph", PHASE, ImageType=["M"])
    assert "ImageType" in warnings_of(read_stack(scan("u", MAGNITUDE)).notes)


def test_parts_in_variables_and_in_barts_complex_files(tmp_path):
    scipy.io.savemat("s.mat", {"imgmag": abs(DATA), "imgphase_deg": np.angle(DATA, deg=True)})
    assert_allclose(values("s.mat", FRAMES), DATA)
    for name, part in ("b_mag.cfl", MAGNITUDE), ("b_phase.cfl", PHASE):
        bart(tmp_path / name, part[:, :, :, None, None])
    assert_allclose(values("b_mag"), DATA, atol=1e-5)


PER_RADIAN = {"mrad": 1000, "0.1deg": 1800 / np.pi, "deg": 180 / np.pi, "siemens": 4096 / np.pi}


@pytest.mark.parametrize(
    ("unit", "per_radian"),
    [
        *[(unit, 1000) for unit in ("mrad", "milliradians", "1e-3 rad", "rad*1000")],
        *[(unit, 1800 / np.pi) for unit in ("0.1 deg", "deg/10", "tenths of a degree", "ddeg")],
        ("centidegrees", 18000 / np.pi),
        ("°", 180 / np.pi),
        ("arbitrary", 4096 / np.pi),
    ],
)
def test_a_stated_unit_of_phase_is_honoured(unit, per_radian):
    scan("s_ph", np.rint(PHASE * per_radian).astype("i2"), Units=unit)
    assert_allclose(values(scan("s", MAGNITUDE)), DATA, rtol=0.51 / per_radian + 1e-6)


@pytest.mark.parametrize("start", [-np.pi, 0])
@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("unit", ["mrad", "0.1deg", "deg"])
def test_an_unstated_unit_of_phase_is_asked_for(unit, whole, start):
    phase = ((PHASE - start) % (2 * np.pi) + start) * PER_RADIAN[unit]
    scan("s_ph", np.rint(phase) if whole else phase)
    option, choices = question(scan("s", MAGNITUDE))
    assert (option, choices[0]) == ("phase_unit", unit)
    assert_allclose(values("s.nii", phase_unit=unit), DATA, rtol=0.01)


@pytest.mark.parametrize(("unit", "radians"), [("pi", np.pi), ("turns", 2 * np.pi)])
def test_a_phase_that_spans_a_round_range_is_warned_of(unit, radians):
    scan("s", MAGNITUDE), scan("s_ph", PHASE / radians)
    assert f"phase_unit={unit}" in warnings_of(read_stack("s.nii").notes)
    assert_allclose(values("s.nii", phase_unit=unit), DATA)


def test_a_stated_unit_that_the_values_belie():
    scan("s", MAGNITUDE), scan("s_ph", PHASE, Units="mrad")
    assert question("s.nii")[1][0] == "rad"
    scan("s_ph", PHASE, Units="Hz")
    assert question("s.nii")[0] == "phase_unit"
    scan("s_ph", np.rint(PHASE * 2048 / np.pi) * 2, Units="rad")
    assert "Siemens" in warnings_of(read_stack("s.nii").notes)
    assert_allclose(values("s.nii"), DATA, rtol=1e-3)


@pytest.mark.parametrize("storage", ["radians", "scaled", "raw"])
def test_a_narrow_phase_is_not_stretched(storage):
    raw = _RNG.integers(1800, 2400, XYZT.shape, dtype=np.int16)
    phase = (raw - 2048) * np.pi / 2048
    scan("s_ph", {"radians": phase, "scaled": 2 * raw - 4096}.get(storage, raw))
    stack = read_stack(scan("s", MAGNITUDE))
    assert_allclose(np.angle(stack.data[...]), np.moveaxis(phase, 3, 0), atol=1e-6)
    assert bool(warnings_of(stack.notes)) == (storage == "raw")


def folded(layout, first, second):
    if layout == "halves":
        return np.concatenate([first, second])
    stacked = np.stack([first, second], 1)
    return stacked.reshape(-1, 5, 7) if layout == "interleaved" else stacked


@pytest.mark.parametrize("axis", range(4))
def test_parts_on_any_axis_of_length_two(axis):
    np.save("s.npy", np.stack([DATA.real, DATA.imag], axis))
    assert question("s.npy", FRAMES) == ("parts", ("axis", "none"))
    assert_allclose(values("s.npy", FRAMES, parts="axis"), DATA)


def test_parts_on_an_axis_that_the_format_names():
    with h5py.File("s.h5", "w") as file:
        file["images"] = folded("axis", DATA.real, DATA.imag)
        file["images"].attrs["axes"] = "t,channel,y,x"
    assert question("s.h5")[0] == "parts"
    assert "parts=axis" in warnings_of(
        read_stack(scan("s", np.concatenate([XYZT.real, XYZT.imag], 2))).notes
    )
    for name in ("s.h5", "s.nii"):
        assert_allclose(values(name, parts="axis"), DATA)


@pytest.mark.parametrize("layout", ["halves", "interleaved", "axis"])
@pytest.mark.parametrize("phase_first", [False, True])
@pytest.mark.parametrize("is_raw", [False, True])
def test_magnitudes_and_phases_in_one_array(layout, phase_first, is_raw):
    phase = np.rint(np.angle(DATA) * 2048 / np.pi + 2048) if is_raw else np.angle(DATA)
    stored = folded(layout, *[abs(DATA), phase][:: -1 if phase_first else 1])
    np.save("s.npy", stored)
    option, choices = question("s.npy", FRAMES)
    assert (option, choices[0]) == ("parts", f"polar-{layout}")
    assert_allclose(values("s.npy", FRAMES, parts=choices[0]), DATA, rtol=1e-3)
    assert choices[0] in warnings_of(read_stack("s.npy", FRAMES, parts=layout).notes)


@pytest.mark.parametrize("layout", ["halves", "interleaved"])
@pytest.mark.parametrize("frames", [FRAMES, None])
def test_dcm2niix_phmag_needs_no_option(layout, frames):
    stored = time_last(folded(layout, abs(DATA), np.angle(DATA)))[:, :, None]
    for name in scan("mrf_phMag", stored), scan("x", stored, ImageType=["MAGNITUDE", "PHASE"]):
        assert_allclose(values(name, frames), DATA, atol=1e-6)
        assert "magnitudes and phases" in warnings_of(read_stack(name, 2 * FRAMES).notes)


@pytest.mark.parametrize(
    ("ours", "theirs", "is_phase", "is_warned_of"),
    [
        ("p01", "p02", False, False),
        ("images", "study_phase", False, False),
        ("phase_1", "phase_2", False, False),
        ("m1", "p1", False, False),
        ("m1", "p1", True, True),
        ("mag_images", "phase_maps", True, True),
        ("real", "imag", False, True),
    ],
)
def test_a_namesake_in_another_folder_counts_only_if_it_seems_a_part(
    ours, theirs, is_phase, is_warned_of
):
    os.mkdir(ours), os.mkdir(theirs), scan(f"{theirs}/s", PHASE if is_phase else MAGNITUDE)
    notes = read_stack(scan(f"{ours}/s", MAGNITUDE)).notes
    assert (theirs in warnings_of(notes)) == is_warned_of
