"""The spoiler in turns per mm, in tables and in every file that saves a schedule."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import raw_files

from napari_mrf_zoom import Maps, Protocol, io, phantom
from napari_mrf_zoom.pipeline import open_scan
from napari_mrf_zoom.pipeline.digest import digest

RELEASED = Path(__file__).parents[2] / "released" / "fe81315" / "files"


@pytest.mark.parametrize(
    "name",
    ["spoiler_per_mm", "Spoiler (turns/mm)", "spoiler turns [1/mm]", "dephasing cycles per mm"],
)
def test_a_table_states_it_and_so_is_fisp(name, tmp_path):
    (path := tmp_path / "scan.csv").write_text(f"FA,TR,{name}\n10,12,2.376\n20,13,\n30,11,\n")
    schedule = io.read_schedule(path)
    assert (schedule.sequence, schedule.spoiler_per_mm) == ("fisp", 2.376)
    assert schedule.spoiler_turns is None
    assert io.read_schedule(path, spoiler_per_mm=0.8).spoiler_per_mm == 0.8
    assert io.read_schedule(path, spoiler_per_mm=None).spoiler_per_mm is None
    assert io.read_schedule(path, sequence="bssfp").spoiler_per_mm is None


def test_another_unit_and_a_balanced_schedule_are_refused(tmp_path):
    (path := tmp_path / "scan.csv").write_text("FA,TR,spoiler rad per mm\n10,12,15\n20,13,\n")
    with pytest.raises(io.FileError, match="is in 'rad'"):
        io.read_schedule(path)
    with pytest.raises(io.FileError, match=r"has no spoiler. Give sequence=fisp"):
        io.changed_schedule(phantom.paper_schedule(20), spoiler_per_mm=1)


def test_every_saved_file_keeps_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maps = Maps.load(RELEASED / "maps.npz")
    assert maps.schedule.spoiler_per_mm is None
    maps.schedule = schedule = dataclasses.replace(maps.schedule, spoiler_per_mm=2.376)
    for name in "maps.npz", "maps.mat", "derivative":
        maps.save(name)
        assert Maps.load(name).schedule == schedule
    io.write_stack("stack.npz", np.ones((schedule.frames, 2, 2), "c8"), schedule)
    io.write_schedule_csv("table.csv", schedule)
    Protocol(schedule=schedule).save("study.json")
    assert io.read_stack("stack.npz").schedule == io.read_schedule("table.csv") == schedule
    assert Protocol.load("study.json").schedule == schedule


def test_without_diffusion_it_does_not_outdate_the_maps_of_a_study():
    scan = open_scan(Protocol(), RELEASED / "fisp_slice.npz")
    known = dataclasses.replace(scan.schedule, spoiler_per_mm=0.8)
    assert digest(Protocol(), dataclasses.replace(scan, schedule=known)) == digest(Protocol(), scan)


def test_it_follows_a_spoiler_that_is_given_in_turns(tmp_path):
    raw_files.spiral_sequence(sequence := tmp_path / "scan.seq", frames=4)  # 4 turns in 5 mm
    io.write_schedule_csv(table := tmp_path / "scan.csv", played := io.read_schedule(sequence))
    assert played.spoiler_per_mm == pytest.approx(0.8, rel=0.01)
    for path in sequence, table:
        schedule, notes = io.read_schedule_with_notes(path, spoiler_turns=-8)
        assert schedule.spoiler_per_mm == pytest.approx(1.6, rel=0.01)
        assert any("spoiler_per_mm is scaled" in note for note in notes)
        assert io.read_schedule(path, spoiler_turns=8, spoiler_per_mm=1).spoiler_per_mm == 1
        assert io.read_schedule(path, spoiler_turns=None).spoiler_per_mm == played.spoiler_per_mm
    ideal = dataclasses.replace(played, spoiler_turns=None)
    schedule, [note] = io.changed_schedule(ideal, spoiler_turns=8)
    assert schedule.spoiler_per_mm == played.spoiler_per_mm and "spoiler_per_mm stays" in note
