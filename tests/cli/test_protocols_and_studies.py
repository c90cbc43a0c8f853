import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stack_files import nifti, time_last

from napari_mrf_zoom import Maps, Protocol, Range, cli, io, read_stack
from napari_mrf_zoom.cli import flags
from napari_mrf_zoom.maps import MAP_DTYPES
from napari_mrf_zoom.search.zoom import Zoom


def assert_same_maps(one, other):
    for name in MAP_DTYPES:
        assert_array_equal(getattr(one, name), getattr(other, name), name)


def results(printed):
    """From the closing table, each scan's maps and result."""
    rows = [re.split(r"\s{2,}", line) for line in printed.splitlines()]
    return {row[0]: (row[1], row[2]) for row in rows if len(row) == 5 and row[0] != "Scan"}


def t1map(folder, name):
    return Maps.load(next(Path(folder).rglob(f"{name}_T1map.nii.gz")))


def test_the_acquired_slice_from_a_saved_protocol(public_data, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(public_data / "invivo_bssfp", "raw")
    mask = np.zeros((175, 215), bool)
    mask[80:88, 60:76] = True
    np.save("mask.npy", mask)
    command(
        "fit raw/invivo_test_slice.mat --parts halves --basis raw/basis_for_compress.mat:u "
        "--schedule raw/schedule.csv --rf-shape none --df -140 140 0.01 --mask mask.npy "
        "--save-protocol p.json -o flags.npz"
    )
    os.remove("raw/schedule.csv")
    assert "warning" not in command("fit raw/invivo_test_slice.mat --protocol p.json -o m.npz")
    maps = Maps.load("m.npz")
    assert_same_maps(maps, Maps.load("flags.npz"))
    assert_same_maps(maps, Protocol.load("p.json").run("raw/invivo_test_slice.mat"))
    assert np.isfinite(maps.cc).sum() == 128 and np.nanmedian(maps.cc) > 0.99


def test_a_protocol_of_a_triggered_scan_warns_of_its_heartbeat(public_data, scan, command):
    shutil.copy(public_data / "pulseq" / "mrseq_cardiac_v150.seq", "s.seq")
    np.save("s.npy", np.ones((705, 2, 3), np.complex64))
    assert "Give --rr: the time" in command("fit s.npy --save-protocol p.json", 1)
    command("fit s.npy --rr 900 --save-protocol p.json")
    assert Protocol.load("p.json").schedule == io.read_schedule("s.seq", rr_ms=900)
    warning, line = (
        "warning: The schedule has the heartbeat of one scan",
        "info s.npy --protocol p.json",
    )
    assert warning in command(line)
    assert warning not in command(f"{line} --schedule s.seq --rr 800")


def test_flags_override_a_protocol_and_its_schedule(scan, command):
    played = replace(scan.schedule, ti_ms=40, conjugate=True)
    np.save("s.npy", scan.data(played))
    command(
        "fit scan.npz --df -50 50 0.5 --smoothing 3 --method paper --neighbours "
        "--save-protocol p.json"
    )
    assert sorted(os.listdir()) == ["p.json", "s.npy", "scan.npz"]
    command("fit s.npy --protocol p.json --method zoom --ti 40 --conjugate -o m.npz")
    scan.assert_recovered(Maps.load("m.npz"))
    assert Protocol.load("m.npz") == Protocol(df=Range(-50, 50, 0.5), smoothing=3, schedule=played)
    assert "smoothing: 3" in command("info p.json")
    assert "--units" in command("fit s.npy --protocol p.json --units rad -o n.npz", 1)


def test_a_protocol_is_replaced_only_when_told_to(scan, command):
    for _ in range(2):
        command("fit scan.npz --smoothing 3 --save-protocol p.json")
    assert "--overwrite" in command("fit scan.npz --save-protocol p.json", 1)
    assert "odd number" in command(
        "fit scan.npz --smoothing 2 --save-protocol p.json --overwrite", 1
    )
    assert Protocol.load("p.json").smoothing == 3


@pytest.mark.parametrize("saved", ["m.npz", "m.mat", "folder"])
def test_saved_maps_serve_as_a_protocol(scan, command, saved):
    np.save("mask.npy", scan.t1 > 900)
    command(f"fit scan.npz --t2 20 200 2 --b1 0.95 --mask mask.npy --no-check -o {saved}")
    command(f"fit scan.npz --protocol {saved} -o again.npz")
    for name in ("t1", "t2", "df", "status"):
        assert_array_equal(getattr(Maps.load("again.npz"), name), getattr(Maps.load(saved), name))


@pytest.fixture
def study(scan, command):
    """Three subjects, each with a B1 map of its own, and a protocol from the first."""
    for number, b1 in (1, 0.9), (2, 1.0), (3, 1.1):
        os.makedirs(f"sub-{number}/fmap")
        os.makedirs(f"sub-{number}/anat")
        np.save(f"sub-{number}/anat/sub-{number}_MRF.npy", scan.data(b1=b1))
        np.save(f"sub-{number}/fmap/sub-{number}_TB1map.npy", np.full((3, 4), b1))
    scans = [f"sub-{number}/anat/sub-{number}_MRF.npy" for number in (1, 2, 3)]
    command(
        f"fit {scans[0]} --schedule scan.npz --b1 sub-1/fmap/sub-1_TB1map.npy --no-check "
        "--save-protocol p.json"
    )
    return scans


def test_a_study_goes_on_past_a_bad_scan_and_a_rerun_does_only_that(scan, command, study):
    line, whole = f"fit {' '.join(study)} --protocol p.json -o out", Path(study[1]).read_bytes()
    Path(study[1]).write_bytes(whole[:5000])
    printed = command(f"{line} --png qc/{{name}}.png", 1)
    assert [state for _, state in results(printed).values()] == ["fitted", "failed", "fitted"]
    assert "[1] error: sub-2_MRF.npy" in printed
    assert sorted(os.listdir("qc")) == ["sub-1.png", "sub-3.png"]

    written = os.stat("out/sub-1/anat/sub-1_T1map.nii.gz").st_mtime_ns
    Path(study[1]).write_bytes(whole)
    os.remove("out/sub-3/anat/sub-3_T2map.nii.gz")
    printed = command(line)
    states = [state for _, state in results(printed).values()]
    assert states == ["already fitted", "fitted", "fitted"]
    assert re.findall(r"fitted  +(\S+%)", printed) == 3 * ["0.0%"]  # the misfits
    assert os.stat("out/sub-1/anat/sub-1_T1map.nii.gz").st_mtime_ns == written
    for number in (1, 2, 3):
        scan.assert_recovered(Maps.load(f"out/sub-{number}"))


def test_maps_of_other_settings_or_files_are_neither_kept_nor_replaced(scan, command, study):
    line = f"fit {study[0]} --protocol p.json -o out"
    command(line)
    assert "--overwrite" in command(f"{line} --smoothing 3", 1)
    np.save("sub-1/fmap/sub-1_TB1map.npy", np.ones((3, 4)))
    assert "other settings or files" in command(line, 1)
    scan.assert_recovered(Maps.load("out"))
    command(f"{line} --overwrite")
    assert (Maps.load("out").b1 == 1).all()


def test_a_study_that_was_moved_is_not_fitted_again(command, study):
    command(f"fit {study[0]} --protocol p.json -o out")
    os.renames("sub-1", "raw/sub-1")
    assert "1 already fitted" in command(f"fit raw/{study[0]} --protocol p.json -o out")


def test_one_b1_map_for_several_subjects_is_warned_of(command, study):
    line = f"fit {' '.join(study)} --protocol p.json --b1 sub-1/fmap/sub-1_TB1map.npy -o out"
    for _ in range(2):  # A rerun's table repeats the warnings of the maps that it keeps.
        assert "[1] warning: The B1 map sub-1_TB1map.npy serves 3 scans" in command(line)


def test_no_two_scans_share_a_name(scan, command):
    for number, name in enumerate(["a/scan", "b/scan", "c/scan", "a/sub-1_MRF", "b/sub-1_MRF"]):
        io.write_stack(f"{name}.npz", scan.data() * (1 + number), scan.schedule)
    found = results(command("fit a/scan.npz b/scan.npz --no-check -o out"))
    found |= results(command("fit c/scan.npz b/scan.npz --no-check -o out"))
    assert found["b/scan.npz"][1] == "already fitted"
    for number, (name, _) in enumerate(found.values()):
        assert abs(t1map("out", name).m0).mean() == pytest.approx(1 + number, rel=0.01)

    printed = command("fit a/sub-1_MRF.npz b/sub-1_MRF.npz --no-check -o out", 1)
    assert "as are those of b/sub-1_MRF.npz" in printed and not os.path.exists("out/sub-1")
    command("fit a/sub-1_MRF.npz --no-check -o out")
    assert "as are those of" in command("fit b/sub-1_MRF.npz c/scan.npz --overwrite -o out", 1)
    assert abs(t1map("out", "sub-1").m0).mean() == pytest.approx(4, rel=0.01)


def test_a_pair_is_one_scan_and_scans_share_the_set_up(scan, command, monkeypatch):
    for subject in "12":
        data = time_last(scan.data())[:, None]
        nifti(f"sub-{subject}_part-mag_MRF.nii", abs(data))
        nifti(f"sub-{subject}_part-phase_MRF.nii", np.angle(data))
    set_ups, build = [], Zoom.__init__
    monkeypatch.setattr(Zoom, "__init__", lambda *a, **k: set_ups.append(build(*a, **k)))
    files = " ".join(map(str, sorted(Path().glob("*.nii"))))
    printed = command(f"fit {files} --schedule scan.npz --df -41 41 0.5 --no-check -o out")
    assert list(results(printed).values()) == [("sub-1", "fitted"), ("sub-2", "fitted")]
    assert len(set_ups) == 1 and len(read_stack("sub-1_part-mag_MRF.nii", 200).sources) == 2


def test_every_keyword_of_a_schedule_has_a_flag_and_the_docs_name_every_flag():
    only_in_files = {"preparations", "receiver_phase_deg"}
    assert set(io.schedules.OPTIONS) - set(flags.spellings()) == only_in_files
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
    named = set(re.findall(r"--[a-z0-9-]+", page))
    assert set(flags.spellings().values()) <= named


def test_the_command_expands_wildcards_as_a_shell_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["s[1]/a.npz", "s[1]/b.npz", "s2/c.npz", "s2/more/d.npz", "fa.txt", "tr.txt"]
    for file in map(tmp_path.joinpath, names):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()

    def stacks(*words):
        return [name.replace("\\", "/") for name in cli.parser().parse_args(["fit", *words]).stacks]

    assert stacks("s*/?.npz") == sorted(names[:3])
    assert stacks("s[1]/*.npz") == stacks("s[1]/a.npz", "s[1]/b.npz") == names[:2]
    assert stacks("s[2]/**/*.npz") == names[2:4]
    assert stacks("absent*.npz") == ["absent*.npz"]  # so that the error names it
    options = cli.parser().parse_args(["info", "*.txt", "--schedule", "f*", "--schedule", "t*"])
    assert options.files == options.schedule == names[4:]
