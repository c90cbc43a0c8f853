import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import AFFINE, WRITERS, nifti, time_last

from napari_mrf_zoom import Maps, Protocol, Range, Status, cli, fit, io, phantom


def test_it_saves_the_maps_that_fit_returns(scan, command):
    printed = command("fit scan.npz --df -50 50 0.5 --smoothing 3 --omega 40 -o m.npz --png m.png")
    maps = Maps.load("m.npz")
    expected = fit(scan.data(), scan.schedule, df=Range(-50, 50, 0.5), smoothing=3, omega=40)
    for name in ("t1", "t2", "df", "m0", "status"):
        assert_array_equal(getattr(maps, name), getattr(expected, name))
    scan.assert_recovered(maps)
    assert maps.schedule == scan.schedule and expected.settings.items() <= maps.settings.items()
    assert "12/12" in printed and "12 of 12 voxels fitted" in printed and "warning" not in printed
    assert imread("m.png")[..., :3].std() > 0.1


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_maps(scan, command, name):
    WRITERS[name](Path(name), scan.data())
    command(f"fit {name} --schedule scan.npz --no-check -o m.mat")
    scan.assert_recovered(Maps.load("m.mat"))


def test_nifti_in_gives_bids_out_in_the_same_voxel_order(scan, command):
    data = time_last(scan.data())[:, None]
    nifti("sub-3_part-mag_MRF.nii.gz", abs(data))
    nifti("sub-3_part-phase_MRF.nii.gz", np.angle(data))
    io.write_schedule_csv("sub-3_MRF.csv", scan.schedule)
    command("fit sub-3_part-mag_MRF.nii.gz -o out --png m.png")
    image = nibabel.load("out/sub-3/anat/sub-3_T1map.nii.gz")
    assert_array_equal(image.affine, AFFINE)
    assert_allclose(image.get_fdata(), scan.t1[:, None] / 1000, strict=True)
    assert "--overwrite" in command("fit sub-3_part-phase_MRF.nii.gz -o out", 1)


def test_assumptions_are_shown_saved_and_overridden(scan, command):
    given = {"te_ms": 3, "ti_ms": 40, "conjugate": True, "demodulated": False, "rf_duration_ms": 1}
    schedule = replace(scan.schedule, **given)
    np.save("s.npy", scan.data(schedule))
    np.savetxt("fa.txt", schedule.flip_deg / 80)
    np.savetxt("tr.txt", schedule.tr_ms / 1000)
    line = "fit s.npy --schedule tr.txt --schedule fa.txt --nominal-flip 80"
    printed = command(f"{line} -q --no-check -o assumed.npz")
    for words in ("read in seconds", "TR/2", "TI is taken", "RF phase is taken"):
        assert words in printed and words in " ".join(Maps.load("assumed.npz").notes)
    flags = "--te 3 --ti 40 --conjugate --no-demodulated --rf-duration 1 --phase 0,90,180,90"
    assert "note: T" not in command(f"{line} {flags} --units s --sequence bssfp -o m.npz")
    scan.assert_recovered(Maps.load("m.npz"))


def test_a_wrong_schedule_is_reported_with_flags_that_mend_it(scan, command):
    io.write_stack("s.npz", scan.data(replace(scan.schedule, conjugate=True)), scan.schedule)
    assert "To try that, add --conjugate" in command("fit s.npz -q -o wrong.npz")
    wrong = Maps.load("wrong.npz")
    assert not wrong.schedule.conjugate and "may be wrong" in wrong.notes[-1]
    assert command("fit s.npz -q --conjugate -o m.npz") == ""
    scan.assert_recovered(Maps.load("m.npz"))


def test_fisp_with_a_basis_a_df_map_and_a_b1_map_in_percent(scan, command):
    schedule, b1 = (
        replace(scan.schedule, sequence="fisp", phase_deg=0, te_ms=2),
        scan.t1 * 0 + [90, 95, 100, 110],
    )
    frames = scan.data(schedule, b1 / 100).reshape(200, -1)
    basis = np.linalg.svd(frames, full_matrices=False)[0][:, :8]
    scipy.io.savemat("extras.mat", {"u": basis, "tx": b1, "b0": scan.df})
    np.save("c.npy", (basis.conj().T @ frames).reshape(8, 3, 4))
    printed = command(
        "fit c.npy --schedule scan.npz --sequence fisp --phase 0 --te 2 --basis extras.mat:u "
        "--b1 extras.mat:tx --df-map extras.mat -o m.npz --png m.png"
    )
    maps = Maps.load("m.npz")
    assert_allclose(maps.t2, scan.t2, rtol=0.01)
    assert "percent" in printed and "df (Hz)" not in printed


@pytest.mark.parametrize("mask", ["own", "file", "auto", "none"])
def test_masks(scan, command, mask):
    data, inside = np.pad(scan.data(), ((0, 0), (2, 2), (2, 2))), np.pad(np.ones((3, 4)), 2)
    io.write_stack("s.npz", data, scan.schedule, mask=inside if mask in ("own", "none") else None)
    np.save("mask.npy", np.where(inside, 1, np.nan))
    flag = {"own": "", "file": "--mask mask.npy"}.get(mask, f"--mask {mask}")
    command(f"fit s.npz {flag} --no-check -o m.npz")
    outside = Status.NO_SIGNAL if mask == "none" else Status.MASKED
    assert_array_equal(Maps.load("m.npz").status, np.where(inside, 0, outside))


def test_a_known_df_and_b1(scan, command):
    io.write_stack("s.npz", scan.data(b1=0.9), scan.schedule)
    np.save("b0.npy", scan.df)
    command("fit s.npz --df-map b0.npy --b1 0.9 -o m.npz")
    scan.assert_recovered(maps := Maps.load("m.npz"))
    assert (maps.settings["df"], maps.settings["b1"]) == ("map", 0.9)


def test_a_slice_without_a_profile_is_warned_of_until_one_or_none_is_stated(scan, command):
    unstated = replace(scan.schedule, rf_shape=None)
    io.write_stack("slice.npz", scan.data()[..., None], unstated)
    io.write_stack("volume.npz", scan.data().reshape(-1, 3, 2, 2), unstated)
    line = "-q --no-check --overwrite -o m.npz"
    printed = command(f"fit slice.npz {line}")
    assert printed.startswith("warning: A single slice") and "--rf-shape none" in printed
    assert "warning: A single slice" in command("info m.npz")
    for words in ("volume.npz", "slice.npz --rf-shape none"):
        assert command(f"fit {words} {line}") == ""


def test_all_that_was_played_can_be_stated_in_flags(scan, command):
    def before(times):
        return [times.get(pulse, np.nan) for pulse in range(1, 201)]

    played = replace(
        scan.schedule,
        sequence="fisp",
        rf_shape="sinc:4",
        rf_duration_ms=1,
        rf_centre=0.6,
        slab=True,
        spoiler_turns=4,
        inversion_efficiency=0.95,
        ti_ms=before({1: 20, 101: 100}),
        t2_prep_ms=before({51: 40, 151: 80}),
        saturation_ms=before({181: 300}),
        recovery_ms=2000,
    )
    flags = (
        "--sequence fisp --rf-shape sinc:4 --rf-duration 1 --rf-centre 0.6 --slab "
        "--spoiler-turns 4 --inversion-efficiency 0.95 --ti 20@1,100@101 --t2-prep 40@51,80@151 "
        "--saturation 300@181 --recovery 2000"
    )
    command(f"fit scan.npz {flags} --save-protocol p.json")
    assert Protocol.load("p.json").schedule == played
    printed = command(f"info scan.npz {flags}")
    for words in ("time-bandwidth 4", "4 turns", "2 × T2 prep", "repeats after 2000 ms"):
        assert words in printed


def test_b1_is_searched_summed_up_and_drawn(scan, command):
    io.write_stack("s.npz", scan.data(b1=0.9), scan.schedule)
    printed = command("fit s.npz --b1-range 0.7 1.3 0.01 --no-check -o m.npz --png searched.png")
    scan.assert_recovered(maps := Maps.load("m.npz"))
    assert_allclose(maps.b1, 0.9)
    assert "B1       median 0.9," in printed and Protocol.load("m.npz").b1 == Range(0.7, 1.3, 0.01)
    command("fit s.npz --b1 0.9 --no-check -o n.npz --png known.png")
    assert imread("searched.png").shape[1] * 4 == imread("known.png").shape[1] * 5


def test_maps_in_other_units_and_a_scan_with_other_frames(scan, command):
    data = scan.data(b1=0.9)[:180]
    np.save("s.npy", np.concatenate([data[:5] * 9, data]))
    np.save("b1.npy", np.full((3, 4), 54))
    np.save("b0.npy", scan.df / -1000)
    command(
        "fit s.npy --schedule scan.npz --use-frames 5:185 --first-frames 180 --b1 b1.npy "
        "--b1-nominal 60 --df-map b0.npy --df-scale -1000 --no-check -o m.npz"
    )
    scan.assert_recovered(Maps.load("m.npz"))


@pytest.mark.parametrize("file", ["w.txt", "w.npy"])
def test_a_weight_of_zero_drops_a_spoilt_frame(scan, command, file):
    weights, data = np.arange(200) % 50 != 7, scan.data()
    data[~weights] = 3
    io.write_stack("s.npz", data, scan.schedule)
    (np.savetxt if file == "w.txt" else np.save)(file, weights * 1.0)
    command(f"fit s.npz --weights {file} --no-check -o m.npz")
    scan.assert_recovered(Maps.load("m.npz"))


def test_aliased_frames_bring_a_suggestion_of_the_flags_that_are_off(scan, command):
    sample = phantom.spiral_slice()
    io.write_stack("s.npz", sample.data[:, 60:68, 60:68], sample.schedule)
    line = "fit s.npz -q --no-check --overwrite -o m.npz"
    assert command(line).endswith("To try that, add --weights auto --neighbours\n")
    assert command(f"{line} --neighbours").endswith("add --weights auto\n")
    assert "suggestion" not in command(f"{line} --weights auto --neighbours")
    settings = Maps.load("m.npz").settings
    assert (settings["weights"], settings["neighbours"]) == ("auto", True)


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--method exhaustive", {"method": "exhaustive"}),
        (
            "--method paper --omega 2 --dictionary none --start 900 90",
            {"paper": {"dictionary": "none", "neighbours": False, "start": [900, 90]}},
        ),
    ],
)
def test_methods(scan, command, flags, settings):
    command(f"fit scan.npz --t1 500 1800 100 --t2 30 160 10 --df -30 30 2 {flags} -o m.npz")
    scan.assert_recovered(maps := Maps.load("m.npz"))
    assert settings.items() <= maps.settings.items()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.npz", "absent.npz: No such file"),
        ("cut.npz", "cut off"),
        ("bare.npy", "--schedule"),
        ("bare.npy --schedule absent.csv", "absent.csv: No such file"),
        ("short.npy --schedule scan.npz", "200 frames"),
        ("square.npy --schedule scan.npz", "--time-axis 0 or 1"),
        ("scan.npz --t1 3000 300 1", "--t1: Range(3000.0, 300.0, 1.0) is reversed"),
        ("scan.npz --t2 0 100 1", "must be positive"),
        ("scan.npz --df -9 9 0", "positive step"),
        ("scan.npz --te 30", "TE is past TR"),
        ("scan.npz --tr 0.012 --te 0.002", "seconds"),
        ("scan.npz --mask short.npy", "holds 199 volumes"),
        ("scan.npz --b1 two.npz", "two.npz:NAME"),
        ("scan.npz --smoothing 2", "odd number"),
        ("scan.npz --threads 0", "1 or more"),
        (
            "scan.npz --dictionary none",
            "--dictionary belongs to the published recipe. Add --method paper.",
        ),
        ("scan.npz bare.npy", "Name a folder"),
        ("scan.npz --protocol scan.npz", "neither a protocol"),
        ("scan.npz --weights short.npy", "weights"),
        ("scan.npz --method exhaustive", "past the limit"),
        ("scan.npz --png m.jpg", ".png"),
        ("scan.npz -o m.nii.gz", "or a folder"),
        ("scan.npz -o scan.npz/m.npz", "Cannot write"),
        ("scan.npz -o scan.npz --overwrite", "is an input"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(scan, command, words, message):
    Path("cut.npz").write_bytes(Path("scan.npz").read_bytes()[:9000])
    for name, shape in {"bare": (200, 3, 4), "short": (199, 3, 4), "square": (200, 200, 2)}.items():
        np.save(name, np.ones(shape, np.complex64))
    np.savez("two.npz", a=scan.t1, b=scan.t2)
    before = sorted(os.listdir())
    last = command(f"fit -o m.npz {words}", 1).splitlines()[-1]
    assert last.startswith("mrf-zoom: error: ") and message in last
    assert sorted(os.listdir()) == before


def test_it_overwrites_only_when_told_to(scan, command):
    Path("m.npz").write_text("mine")
    assert "--overwrite" in command("fit scan.npz -o m.npz", 1)
    assert Path("m.npz").read_text() == "mine"
    command("fit scan.npz -o m.npz --overwrite")
    scan.assert_recovered(Maps.load("m.npz"))


def test_a_wait_for_the_compiler_is_announced_once_and_only_then(scan, command, monkeypatch):
    command("fit scan.npz --no-check -o warm.npz")
    assert "compiling" not in command("fit scan.npz --no-check -o m.npz")
    seen, read = threading.Event(), io.read_stack

    def compile_on_this_thread(*arguments, **keywords):
        monkeypatch.setattr(cli.progress, "is_compiling", lambda: seen.set() or True)
        seen.wait(60)
        return read(*arguments, **keywords)

    monkeypatch.setattr(io, "read_stack", compile_on_this_thread)
    assert command("fit scan.npz --no-check -o n.npz").count("compiling") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_fit_and_leaves_no_output(scan):
    hours = "--method exhaustive --t1 100 5000 5 --t2 10 1000 2 --df -200 200 1 --no-check"
    line = [sys.executable, "-m", "napari_mrf_zoom", *f"fit scan.npz {hours} -o m".split()]
    with subprocess.Popen(line, stderr=subprocess.PIPE, preexec_fn=_hear_ctrl_c) as process:
        try:
            printed = b""
            while b"Fitting" not in printed and process.poll() is None:
                printed += process.stderr.read1()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            printed += process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and b"Traceback" not in printed
    assert os.listdir() == ["scan.npz"]


def _hear_ctrl_c():
    """A shell's background jobs ignore it, and so would their children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
