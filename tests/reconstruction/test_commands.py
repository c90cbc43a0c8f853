"""Raw scans in the commands, in protocols and in studies."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import raw_files

from napari_mrf_zoom import Protocol, Range, io, read_stack
from napari_mrf_zoom.cli import main
from napari_mrf_zoom.pipeline import Run, Stage
from napari_mrf_zoom.reconstruction import Plan, slices


@pytest.fixture
def command(capsys, played, tmp_path, monkeypatch):
    """Runs a line in a folder with scan.dat, and its Pulseq file in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sequences").mkdir()
    shutil.copy(played.sequence, "sequences/mrf.seq")
    raw_files.write_twix(tmp_path / "scan.dat", played.readouts, stamps=played.stamps)

    def run(line, status=0):
        result, printed = main(line.split()), "".join(capsys.readouterr())
        assert result == status, printed
        return printed

    return run


def test_fit_gives_the_maps_of_reconstruct_and_then_fit(played, command):
    command("fit scan.dat --schedule sequences/mrf.seq --rank 6 -o direct.npz")
    command("reconstruct scan.dat --schedule sequences/mrf.seq --rank 6 -o stack.npz")
    stack = read_stack("stack.npz")
    assert (stack.data.shape, stack.basis.shape, stack.voxel_size) == ((6, 24, 24), (96, 6), (8, 8))
    command("fit stack.npz -o later.npz")
    np.testing.assert_array_equal(
        played.assert_mapped("direct.npz").t1, io.load_maps("later.npz").t1
    )
    for name in "direct.npz", "stack.npz":
        with np.load(name) as arrays:
            assert not any(raw_files.PATIENT in str(values) for values in arrays.values())
    assert "exists" in command("reconstruct scan.dat --schedule sequences/mrf.seq -o stack.npz", 1)
    assert "no raw scan" in command("reconstruct stack.npz -o again.npz", 1)
    assert "no effect: --rank" in command("fit stack.npz --rank 4 -o idle.npz")


def test_a_stack_larger_than_memory_is_saved_with_its_warnings(played, command, monkeypatch):
    monkeypatch.setattr(slices, "_IN_MEMORY_BYTES", 0)
    options = {"signature": "a" * 32, "slices": np.arange(202) // 101}
    raw_files.write_twix(Path("two.dat"), np.r_[played.readouts, played.readouts], **options)
    command("reconstruct two.dat --schedule sequences/mrf.seq --rr 700 -o stack.npz")
    played.assert_found(read_stack("stack.npz"), (1,))
    assert "warning: two.dat was not played by mrf.seq" in command("info stack.npz")


def test_info_and_faulty_settings_do_not_reconstruct(command, monkeypatch):
    monkeypatch.delattr(Plan, "run")
    assert "101 readouts" in (alone := command("info scan.dat")) and "--schedule" in alone
    printed = command("info scan.dat sequences/mrf.seq")
    assert "24 × 24 voxels of 8 × 8 mm" in printed and "from the time stamps" in printed
    assert "moothing" in command(
        "fit scan.dat --schedule sequences/mrf.seq --smoothing 2 -o a.npz", 1
    )


def test_each_scan_of_a_study_has_its_own_heartbeat(played, command):
    later = np.r_[np.zeros(5), np.repeat([0, 1, 2, 3], 24)] * 200 / 2.5
    raw_files.write_twix(Path("slow.dat"), played.readouts, stamps=played.stamps + later)
    command("fit scan.dat --schedule sequences/mrf.seq --save-protocol study.json")
    assert '"sequences/mrf.seq"' in Path("study.json").read_text()
    line = "fit scan.dat slow.dat --protocol study.json -o study"
    assert "2 fitted" in command(line)
    pauses = [io.load_maps(path).schedule.tr_ms.max() for path in io.saved_scans(Path("study"))]
    assert np.ptp(pauses) == pytest.approx(200, abs=2)
    assert "2 already fitted" in command(line)


def test_other_ranges_reuse_a_reconstruction_that_is_still_held(discs, tmp_path):
    file, protocol = discs.write(tmp_path / "scan.mrd"), Protocol(schedule=discs.schedule)
    first = Run(protocol, file).reconstruct()
    assert Run(replace(protocol, t2=Range(20, 300, 1)), file).reconstruct().data is first.data
    assert Run(replace(protocol, rank=4), file).reconstruct().data is not first.data
    discs.write(file, 2 * discs.samples)
    assert Run(protocol, file).reconstruct().data is not first.data


def test_progress_rises_and_can_cancel(discs, tmp_path):
    shares = []

    def watch(run):
        if run.stage is Stage.RECONSTRUCTING and run.total:
            shares.append(run.done / run.total)
            if shares[-1] > 0.8:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Run(Protocol(schedule=discs.schedule), discs.write(tmp_path / "scan.mrd")).execute(watch)
    assert shares == sorted(shares) and len(set(shares)) > 10
