import dataclasses
import inspect
import json
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from napari_mrf_zoom import PaperZoom, Protocol, Range, Schedule, check_schedule, fit
from napari_mrf_zoom.fitting.arguments import KEYWORDS, OF_THE_SEARCH
from napari_mrf_zoom.notes import Caution, cautions
from napari_mrf_zoom.pipeline.settings import OPTIONS

HEAD = '{"format": "mrf-zoom protocol", "version": 1'
SCHEDULE = Schedule(
    flip_deg=[10.1, 20 / 3, 30, 40],
    tr_ms=12,
    ti_ms=[20, np.nan, 100, np.nan],
    t2_prep_ms=[np.nan, 40, np.nan, np.nan],
    rf_shape=[0.1, 1 + 0.1j, 0.1],
    rf_duration_ms=1,
    sequence="fisp",
    spoiler_turns=2,
)
FULL = Protocol(
    variable="données",
    time_axis=2,
    parts="halves",
    use_frames="1:5",
    basis=np.arange(8).reshape(4, 2) * (1 + 0.1j),
    mask="{name}_mask.mat:inside",
    b1=Range(0.5, 1.5, 0.001),
    df=-12.5,
    t2=Range(10, 500, 0.5),
    weights=[1, 0, 0.5, 2],
    method=PaperZoom(neighbours=True, start=(900, 90)),
    check=False,
    schedule=SCHEDULE,
    schedule_notes=("Routine.", Caution("A flip of 5° is odd.")),
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_protocol_reads_back_equal_with_its_warnings():
    FULL.save("p.json")
    loaded = Protocol.load("p.json")
    assert loaded == FULL != dataclasses.replace(FULL, smoothing=3)
    assert cautions(loaded.schedule_notes) == ["A flip of 5° is odd."]
    text = Path("p.json").read_text("utf-8")
    assert "NaN" not in text and '\n  "t2": {"min": 10.0, "max": 500.0, "step": 0.5},\n' in text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_one_typed_on_windows_is_read(encoding):
    text = f'{HEAD},\r\n"t1": [200, 3000, 10], "df": [-50, 50, 1], "smoothing": 3.0}}\r\n'
    Path("p.json").write_bytes(text.encode(encoding))
    expected = Protocol(t1=Range(200, 3000, 10), df=Range(-50, 50, 1), smoothing=3)
    assert Protocol.load("p.json") == expected


def test_files_beside_a_protocol_move_with_it_and_others_stay(tmp_path):
    Protocol(basis="study/basis.mat:u", mask="phantom.npy").save("study/p.json")
    shutil.move("study", "moved")
    loaded = Protocol.load("moved/p.json")
    assert (loaded.basis, loaded.mask) == (
        f"{tmp_path}/moved/basis.mat:u",
        f"{tmp_path}/phantom.npy",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + ', "smothing": 3}', '"smothing" is no key of a protocol. Is "smoothing" meant?'),
        (HEAD + ', "schedule": {"flip_deg": [1, 2], "tr_ms": 9, "tl_ms": 1}}', "tl_ms"),
        (HEAD + ', "schedule_options": {"tl_ms": 1}}', "tl_ms"),
        (HEAD + ', "t1": {"min": 1, "max": 90, "stop": 1}}', "stop"),
        (HEAD + '2, "new": 1}', "has version 12, from a newer"),
        (HEAD + ', "mask": "auto", "mask": "none"}', '"mask" is given twice'),
        (HEAD + ',\n"mask": auto}', "line 2, column 9"),
        (HEAD + ', "check": "false"}', "check is 'false'. Give true or false."),
        (HEAD + ', "omega": NaN}', "finite"),
        (HEAD + ', "b1": true}', "b1 is True"),
        (HEAD + ', "t2": [500, 10, 1]}', "reversed"),
        (HEAD + ', "start": [900, 90]}', "method=paper"),
        ('{"FlipAngle": 30}', "no protocol"),
        pytest.param("[" * 100_000, "nest too deeply", id="nested"),
    ],
)
def test_a_faulty_protocol_is_refused_by_name(text, message):
    Path("p.json").write_text(text)
    with pytest.raises(ValueError, match=f"p.json.*{re.escape(message)}"):
        Protocol.load("p.json")


def test_a_map_in_memory_is_not_saved():
    with pytest.raises(ValueError, match="B1 map is in no file"):
        Protocol(b1=np.ones((2, 2))).save("p.json")
    assert not Path("p.json").exists()


def test_the_example_in_the_docs_loads_and_they_name_every_key():
    page = (Path(__file__).parents[2] / "docs" / "protocols.md").read_text("utf-8")
    Path("p.json").write_text(re.search("```json(.*?)```", page, re.DOTALL)[1])
    assert Protocol.load("p.json").schedule.rf_shape == "sinc:4"
    assert [f.name for f in dataclasses.fields(Protocol) if f"`{f.name}`" not in page] == []


ODD = [
    None,
    True,
    -1,
    0,
    1e29,
    1e-320,
    1e308,
    10**400,
    "",
    "auto",
    "\0",
    "~",
    "\ud800",
    "a:b",
    [],
    {},
    [[]],
    [None],
]
ODD += [[1, "a", 3], [[1], [1, 2]], [10**400] * 3, {"real": [1], "imag": {}}, {"min": 1}]


def damaged(content, chance):
    """A copy with one value, at any depth, replaced or dropped."""
    keys = list(content) if isinstance(content, dict) else range(len(content))
    key, content = chance.choice(keys), content.copy()
    if isinstance(content[key], dict | list) and content[key] and chance.random() < 0.7:
        content[key] = damaged(content[key], chance)
    elif chance.random() < 0.9:
        content[key] = chance.choice(ODD)
    else:
        del content[key]
    return content


def test_a_damaged_protocol_is_refused_or_survives_another_saving(rounds=600):
    FULL.save("p.json")
    whole, chance, refused = Path("p.json").read_bytes(), random.Random(0), 0
    content = json.loads(whole)
    for turn in range(rounds):
        if turn % 4 == 0:
            at = chance.randrange(len(whole))
            text = whole[:at] + chance.randbytes(1) + whole[at + chance.randrange(4) :]
        elif turn % 4 == 1:
            text = json.dumps(content | {"schedule": damaged(content["schedule"], chance)}).encode()
        else:
            text = json.dumps(damaged(content, chance)).encode()
        Path("p.json").write_bytes(text)
        try:
            protocol = Protocol.load("p.json")
        except ValueError as error:
            assert "p.json" in str(error)
            refused += 1
        else:
            protocol.save("again.json")
            assert Protocol.load("again.json") == protocol, text
    assert rounds / 2 < refused < rounds


def test_words_may_be_written_in_capitals_unless_a_file_has_that_name(tmp_path):
    path, words = tmp_path / "study.json", {"mask": "AUTO", "weights": "Auto ", "b1": "None"}
    content = {"format": "mrf-zoom protocol", "version": 1, "method": "Exhaustive"}
    path.write_text(json.dumps(content | words))
    expected = Protocol(mask="auto", weights="auto", b1="none", method="exhaustive")
    assert Protocol.load(path) == Protocol(**words, method="EXHAUSTIVE") == expected
    (file := tmp_path / "AUTO").mkdir()
    assert Protocol.load(path).mask == str(file)
    Protocol.load(path).save(path)
    file.rmdir()
    assert Protocol.load(path).mask == str(file)  # A file that is lost must not become the word.


def test_a_keyword_of_fit_is_a_setting_and_is_named_wherever_it_has_to_be():
    def keywords(function):
        return set(list(inspect.signature(function).parameters)[2:]) - {"threads", "progress"}

    assert keywords(fit) == set(KEYWORDS) <= OPTIONS.keys()
    assert keywords(check_schedule) == set(KEYWORDS) - {*OF_THE_SEARCH, "smoothing"}
    assert [name for name in OPTIONS if name not in Protocol.__doc__] == []
