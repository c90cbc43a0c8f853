"""Messages know their settings, so that each front end can write them in its own way."""

import ast
import dataclasses
import pickle
import re
from pathlib import Path

import pytest

import napari_mrf_zoom
from napari_mrf_zoom import Maps, Protocol, io, phantom
from napari_mrf_zoom.cli.messages import describe_error, with_flags
from napari_mrf_zoom.notes import Caution, advice, joined, keyword, message_of, named
from napari_mrf_zoom.plugin.wording import explain, in_controls

WARNING = Caution("No TI is stated. " + advice("Give {ti_ms=20}, or {conjugate=False}."))
WITH_FLAGS = "No TI is stated. Give --ti 20, or --no-conjugate."


def test_each_front_end_writes_a_setting_in_its_own_way():
    assert WARNING == "No TI is stated. Give ti_ms=20, or conjugate=False."
    assert with_flags(WARNING) == WITH_FLAGS
    assert in_controls(WARNING) == "No TI is stated. Give “TI (ms)” set to 20, or “Conjugate” off."
    assert WARNING.cause == "No TI is stated."
    both = joined(" and ", [named("rr_ms"), keyword("time_axis", 0)])
    assert (both, with_flags(both)) == ("rr_ms and time_axis=0", "rr_ms and --time-axis 0")


@pytest.mark.parametrize("name", ["run ti_ms=20 {rr_ms} {}", "b1=0.9 variable=x"])
def test_a_files_name_is_never_taken_for_a_setting(name, tmp_path):
    (path := tmp_path / f"{name}.csv").write_text("flip_deg\n10\n20\n")
    with pytest.raises(io.AmbiguousInput) as caught:
        io.read_schedule(path)
    start = f"No TR in {name}.csv. Add the file that lists it, or give"
    assert str(caught.value) == f"{start} tr_ms=."
    assert describe_error(caught.value) == f"{start} --tr."
    assert explain(caught.value) == f"{start} “TR (ms)”."


def test_an_error_from_a_worker_keeps_its_settings():
    error = pickle.loads(pickle.dumps(io.AmbiguousInput(WARNING, "ti_ms", [20])))
    assert (describe_error(error), error.choices) == (WITH_FLAGS, (20,))
    assert message_of(error).cause == "No TI is stated."


@pytest.mark.parametrize("name", ["maps.npz", "maps.mat", "derivative"])
def test_saved_maps_keep_the_settings_in_their_notes(name, tmp_path):
    maps = Maps.load(Path(__file__).parent / "released" / "files" / "maps.npz")
    maps.notes = "A routine note.", WARNING
    maps.save(tmp_path / name)
    routine, warning = Maps.load(tmp_path / name).notes
    assert with_flags(warning) == WITH_FLAGS
    assert isinstance(warning, Caution) and not isinstance(routine, Caution)


def test_a_protocol_keeps_the_settings_in_its_notes_until_they_are_edited(tmp_path):
    path = tmp_path / "study.json"
    Protocol(schedule=phantom.paper_schedule(20), schedule_notes=[WARNING]).save(path)
    assert with_flags(Protocol.load(path).schedule_notes[0]) == WITH_FLAGS
    path.write_text(path.read_text().replace("No TI", "Mind: no TI"))
    assert with_flags(Protocol.load(path).schedule_notes[0]) == WARNING.replace("No", "Mind: no")


def _trees():
    for path in Path(napari_mrf_zoom.__file__).parent.rglob("*.py"):
        yield path.name, ast.parse(path.read_text("utf-8"))


def test_every_template_is_a_literal_with_a_piece_for_each_gap():
    calls = [
        (name, node)
        for name, tree in _trees()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "advice"
    ]
    assert len(calls) > 50
    for name, call in calls:
        template, *pieces = call.args
        assert isinstance(template, ast.Constant), (name, call.lineno)
        if not any(isinstance(piece, ast.Starred) for piece in pieces):
            assert template.value.count("{}") == len(pieces), (name, call.lineno)
        assert all(f"{{{each.arg}}}" in template.value for each in call.keywords), name


def test_no_message_writes_a_setting_as_plain_text():
    names = {field.name for field in dataclasses.fields(Protocol)} | set(io.schedules.OPTIONS)
    plain = re.compile(rf"(?:^| |\w \()({'|'.join(names)})=")
    found = []
    for name, tree in _trees():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        found += [
            (name, node.lineno, node.value)
            for node in ast.walk(tree)
            if isinstance(node, ast.Constant) and node not in docstrings
            if " " in str(node.value) and plain.search(str(node.value))
        ]
    assert found == []
