import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from napari_mrf_zoom import Schedule, io, read_schedule
from napari_mrf_zoom.notes import cautions

FLIPS, TRS = [10.5, 20.25, 35.0, 7.0], [12.5, 13.0, 11.75, 14.0]
ROWS = list(zip(FLIPS, TRS, strict=True))


def table(header, delimiter=",", comma=False, rows=ROWS):
    lines = [delimiter.join(f"{v:.12g}".replace(".", ".,"[comma]) for v in row) for row in rows]
    return "\n".join([header, *lines, ""]).lstrip("\n")


def assert_is_the_example(schedule):
    assert_allclose(schedule.flip_deg, FLIPS)
    assert_allclose(schedule.tr_ms, TRS)


@pytest.mark.parametrize(
    "text",
    [
        table("flip_deg,tr_ms"),
        table("FA,TR").replace("\n", "\r\n"),
        table("FA,TR").replace("\n", "\r"),
        table("Flip Angle [°];Repetition time (ms)", ";", comma=True),
        table('"alpha","TRs"'),
        table("flipAngleDeg\tTRms", "\t", comma=True),
        table("flip angle [deg] TR [ms]", " "),
        table("FA TR", "   ", comma=True),
        table("# FA TR", " "),
        table("% FA, TR", ", "),
        table("α (°)|TR / ms", "|"),
        table("Flip angle (FA),Repetition time (TR)"),
        table("FA,TR\ndeg,ms"),
        table("Schedule,2024,3\nFA,TR"),
        table("Nominal flip angle,TR_1000,ADC", rows=[(*row, 1024) for row in ROWS]),
        table("sep=;\nFA;TR", ";"),
        table("Protocol 7, 2024-03-01,\n,\n# 4 pulses, FA and TR vary\n\nFA,TR") + ",\n\nend\n",
        table("FA,TR").replace("\n35", "\n\n# second lobe\n35"),
        table("FA,TR,").replace("\n", ",\n"),
        table("FA,TR,times (s)", rows=[(*row, 0.1) for row in ROWS]),
        "FA,10.5,20.25,35,7\nTR,12.5,13,11.75,14\ntimes (s),0,0.01,0.02,0.03\n",
        table("TR,FA", rows=[row[::-1] for row in ROWS]),
        table(",FA,TR", rows=[(n, *row) for n, row in enumerate(ROWS)]),
        table("#,FA,TR", rows=[(n, *row) for n, row in enumerate(ROWS)]),
        table("FA,TR", rows=np.column_stack([np.radians(FLIPS), np.divide(TRS, 1000)])),
        table("FA (rad),TR_us", rows=np.column_stack([np.radians(FLIPS), np.multiply(TRS, 1000)])),
        'FA,TR\n"10,5","12,5"\n"20,25",13\n35,"11,75"\n7,14\n',
        "FA,TR,remark\n10.5°,12.5 ms,first one\n20.25°,13 ms,\n35°,11.75 ms,\n7°,14 ms,last\n",
        'FA,TR,remark\n10.5,12.5,"two\nlines"\n20.25,13,"a ""b""\r\n\r\n5,6"\n35,11.75,\n7,14,\n',
        'remark;FA;TR\n"lobe 1 # low\n1;2";10,5;12,5\n;20,25;13\n5" coil;35;11,75\n;7;14\n',
        table('"Flip angle\n(deg)","TR\n(ms)"'),
        'FA,TR,remark\n10.5,12.5,TI: 20\n20.25,13,"low, TE=2"\n35,11.75,\n7,14,\n',
        "FA,10.5,20.25,35,7\nTR,12.5,13,11.75,14\n",
        "FA [deg];10,5;20,25;35;7\nTR [ms];12,5;13;11,75;14\n",
        "FA = [10.5 20.25 35 7];\nTR = [12.5, 13, 11.75, 14];\n",
    ],
)
def test_tables_as_people_write_them(write, text):
    path = write(text)
    assert_is_the_example(read_schedule(path))
    assert io.is_schedule(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    path = write(table("FA [°];TR [ms]", ";", comma=True), encoding=encoding)
    schedule, notes = io.read_schedule_with_notes(path)
    assert_is_the_example(schedule)
    assert not any("unit" in note for note in notes)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("fa.txt", "10.5\n20.25\n35\n7\n"),
        ("scan3_FlipAngles_deg.txt", "10,5\n20,25\n35,0\n7,0\n"),
        ("FA_S01.txt", "[10.5, 20.25, 35, 7]"),
        ("FA.csv", "10.5,20.25,35,7\n"),
        ("fa.dat", "1 10.5\n2 20.25\n3 35\n4 7\n"),
        ("first.txt", "# flip angles in degrees\n10,5\n20,25\n35\n7\n"),
    ],
)
def test_a_file_for_each_quantity_in_any_order(write, name, text):
    paths = [write(text, name), write("0.0125\n0.013\n0.01175\n0.014", "MRF_TR_us2.txt")]
    assert_is_the_example(read_schedule(*paths))
    assert_is_the_example(read_schedule(*paths[::-1]))


def test_unnamed_columns_are_asked_for(write):
    path = write(table(""), "train.csv")
    with pytest.raises(io.AmbiguousInput, match="columns=") as caught:
        read_schedule(path)
    assert caught.value.option == "columns"
    assert_is_the_example(read_schedule(path, columns="flip,tr"))
    assert_is_the_example(read_schedule(write(table("x,y")), columns=["FA", "TR"]))
    assert_is_the_example(read_schedule(write(table(""), "fa_tr.csv")))
    files = write("10.5\n20.25\n35\n7", "a.txt"), write("12.5\n13\n11.75\n14", "b.txt")
    assert_is_the_example(read_schedule(*files, columns="flip,tr"))


def test_two_columns_of_integers_are_no_decimal_commas(write):
    assert_array_equal(read_schedule(write("FA,TR\n10,12\n20,13\n")).tr_ms, [12, 13])


def test_a_stated_unit_wins_over_the_values(write):
    schedule = read_schedule(write("FA [deg],TR (s)\n1,1.5\n2,2\n"), units="rad ms")
    assert_array_equal(schedule.flip_deg, [1, 2])
    assert_array_equal(schedule.tr_ms, [1500, 2000])
    assert read_schedule(write("# FA in degrees, TR in seconds\nFA,TR\n1,1.5\n2,2\n")) == schedule
    with pytest.raises(ValueError, match="seconds"):
        read_schedule(write("flip_deg,tr_ms\n10,0.012\n20,0.013\n"))


def test_times_in_seconds_are_not_read_as_ms(write):
    path = write("FA,TR,TE,TI\n10,0.012,0.002,0.02\n20,0.013,0.002,\n")
    schedule, notes = io.read_schedule_with_notes(path)
    assert_allclose([*schedule.tr_ms, *schedule.te_ms, schedule.ti_ms], [12, 13, 2, 2, 20])
    assert sum("seconds" in note for note in notes) == 3


def test_assumptions_are_noted_and_can_be_overridden(write):
    path = write("FA,TR,fase\n0.1,12,0\n0.2,13,180\n3,14,0\n")
    schedule, notes = io.read_schedule_with_notes(path)
    assert_allclose(schedule.flip_deg, np.degrees([0.1, 0.2, 3]))
    for word in ("radians", "TR/2", "TI", "RF phase", "FISP", "'fase'"):
        assert any(word in note for note in notes), word
    given = {"te_ms": 2, "ti_ms": None, "sequence": "fisp", "demodulated": False}
    schedule, notes = io.read_schedule_with_notes(path, units="deg,ms", phase_deg=[0, 180], **given)
    assert schedule == Schedule([0.1, 0.2, 3], [12, 13, 14], [0, 180, 0], **given)
    assert len(notes) == 1


def test_values_in_the_title_are_used(write):
    schedule = read_schedule(
        write(table("FA 4 pulses\n# TI = 20 ms, sequence: IR-FISP\nTE,2.5\nFA,TR"))
    )
    assert (schedule.ti_ms, schedule.sequence, schedule.te_ms[0]) == (20, "fisp", 2.5)


def test_unwrapped_phases_in_radians(write):
    rows = [(0.2, 12, n * np.pi) for n in range(6)]
    assert_allclose(
        read_schedule(write(table("FA,TR,PH", rows=rows))).phase_deg, np.arange(6) * 180
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("FA,TR\n", "holds no schedule"),
        ("FA,TR\n10,12\n", "one pulse"),
        ("FA\n10\n20\n", "tr_ms="),
        ("FA,TR\n10,12\n2O,13\n30,14\n", "line 3: '2O' is not a number"),
        ('FA,TR,note\n10,12,"a\nb\nc"\n2O,13,\n30,14,\n', "line 5: '2O'"),
        ("FA,TR\n#DIV/0!,12\n20,13\n30,14\n", "line 2"),
        ("FA,TR\n1O,12\n20,13\n30,14\n", "line 2"),
        ("FA,TR\n10,12\n20,13\n30\n", "line 4: a value is missing"),
        ("FA,TR\n10,12\nnan,13\n30,14\n", "line 3"),
        ("FA,TR\n10,5,12,5\n20,5,13,5\n", "semicolons"),
        ('FA,TR\n10.5,12.5\n20.5,"1,200"\n', "thousands"),
        ("FA;TR\n10;12,5\n20;1.250,5\n30;11\n", "line 3.*thousands"),
        ("n,FA,TR\n1,10,12\n2,20,13\nTotal,30,25\n", "Total"),
        ("n,FA,TR\n2,10,12\n1,20,13\n3,30,14\n", "Sort"),
        ("FA,TR (ticks)\n10,12\n20,13\n", "units="),
        ("FA,TR\n10,12000\n20,13000\n", "units="),
        ("FA,TR,TE\n10,12,2\n20,13,14\n", "TE is past TR"),
        ("FA,alpha,TR\n10,11,12\n20,21,13\n", "variable="),
        ("FA,TR,recovery_ms\n10,12,2000\n20,13,1000\n", "varies"),
        ("index,axis-0,axis-1,angle,TR\n0,1,2,30,12\n1,3,4,40,13\n", "napari"),
    ],
)
def test_refusals_name_the_file_and_the_cause(write, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read_schedule(write(text))
    assert "schedule.csv" in str(caught.value)


def test_bad_keywords_and_a_missing_file(write, tmp_path):
    path = write(table("flip_deg,tr_ms"))
    for given in ({"ti": 3}, {"units": "furlong"}, {"nominal_flip_deg": 70}, {"columns": "flip"}):
        with pytest.raises(ValueError, match=next(iter(given))):
            read_schedule(path, **given)
    with pytest.raises(FileNotFoundError):
        read_schedule(tmp_path / "absent.csv")


def test_fractions_and_extensions_need_their_numbers(write):
    path = write("flip (fraction of nominal),extension of base TR (ms)\n0.5,0\n1,2.5\n")
    with pytest.raises(io.AmbiguousInput, match="nominal_flip_deg= and base_tr_ms="):
        read_schedule(path)
    assert read_schedule(path, nominal_flip_deg=70, base_tr_ms=16) == Schedule([35, 70], [16, 18.5])


def test_a_written_csv_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    schedule = Schedule(
        *rng.uniform(5, 15, (3, 9)), 1.5, None, False, True, rng.random(9) < 0.7, 0.5, "fisp"
    )
    io.write_schedule_csv(tmp_path / "s.csv", schedule)
    assert io.read_schedule_with_notes(tmp_path / "s.csv") == (schedule, ())


@pytest.mark.parametrize(
    "content",
    [
        {"flip_deg": FLIPS, "tr_ms": TRS, "te_ms": None},
        {"scan": {"FlipAngle": FLIPS, "RepetitionTime": [tr / 1000 for tr in TRS]}, "site": "A"},
        {"FA": FLIPS, "TR": [tr * 1000 for tr in TRS], "units": {"TR": "us"}},
        [{"FA": flip, "TR": tr} for flip, tr in ROWS],
    ],
)
def test_json(write, content):
    assert_is_the_example(read_schedule(write(json.dumps(content), "s.json", "utf-8-sig")))


def test_json_holds_every_field(write):
    fields = {"flip_deg": FLIPS, "tr_ms": 9, "ti_ms": None, "conjugate": True, "sequence": "fisp"}
    fields["acquired"] = [False, True, True, True]
    assert read_schedule(write(json.dumps(fields), "s.json")) == Schedule(**fields)


@pytest.mark.parametrize(
    "text",
    ['{"flip_deg": [1, 2', "3", '{"flip_deg": [9, null], "tr_ms": 9}', '{"FA": "x", "TR": [9, 8]}'],
)
def test_bad_json(write, text):
    with pytest.raises(ValueError, match=r"s\.json"):
        read_schedule(write(text, "s.json"))


def test_files_of_arrays(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"seq": {"FA": FLIPS, "TR": TRS}, "alpha": 0.01})
    np.savez(tmp_path / "b.npz", flip_deg=FLIPS, tr_ms=TRS, ti_ms=None, te_ms=None)
    np.save(tmp_path / "c.npy", np.array(ROWS, [("FA", float), ("TR", float)]))
    for name in ("a.mat", "b.npz", "c.npy"):
        assert_is_the_example(read_schedule(tmp_path / name))
    assert read_schedule(tmp_path / "b.npz").ti_ms is None
    for name, values in {"fa": FLIPS, "tr": TRS, "both": ROWS}.items():
        np.save(tmp_path / name, values)
    assert_is_the_example(read_schedule(tmp_path / "tr.npy", tmp_path / "fa.npy"))
    assert_is_the_example(read_schedule(tmp_path / "both.npy", columns="flip,tr"))


def test_rival_structs_are_asked_about(tmp_path):
    path = tmp_path / "two.mat"
    scipy.io.savemat(path, {"a": {"FA": TRS, "TR": FLIPS}, "b": {"FA": FLIPS, "TR": TRS}})
    with pytest.raises(io.AmbiguousInput) as caught:
        read_schedule(path)
    assert caught.value.choices == ("a", "b")
    assert_is_the_example(read_schedule(path, variable="b"))


def test_pickled_objects_are_not_loaded(tmp_path):
    np.savez(tmp_path / "s.npz", flip_deg=FLIPS, tr_ms=TRS, ti_ms=np.array({"value": 20}))
    with pytest.raises(ValueError, match="pickled"):
        read_schedule(tmp_path / "s.npz")


class TestPublicSchedules:
    @pytest.fixture(autouse=True)
    def _in_the_folder(self, public_data, monkeypatch):
        monkeypatch.chdir(public_data / "schedules")

    def test_degrees_and_ms_partly_as_uint8(self):
        stored = {k: np.ravel(v) for k, v in scipy.io.loadmat("MRFinput.mat").items()}
        expected = Schedule(stored["FA"], stored["TR"], stored["PH"], stored["TE"], ti_ms=50)
        assert read_schedule("MRFinput.mat", ti_ms=50) == expected

    def test_two_text_files(self):
        expected = Schedule(np.loadtxt("fa.txt"), np.loadtxt("tr.txt"))
        assert read_schedule("tr.txt", "fa.txt") == expected

    def test_fractions_and_extensions(self):
        with pytest.raises(ValueError, match="nominal_flip_deg=, base_tr_ms= and base_te_ms="):
            read_schedule("MRF_1000.csv")
        flip, phase, tr, te = np.loadtxt("MRF_1000.csv", delimiter=",", skiprows=1).T
        schedule = read_schedule("MRF_1000.csv", nominal_flip_deg=70, base_tr_ms=16, base_te_ms=3.3)
        assert schedule == Schedule(70 * flip, 16 + tr, phase, 3.3 + te)

    def test_seconds(self):
        stored = scipy.io.loadmat("TR_TE_FA.mat")
        expected = Schedule(stored["FA_all"], stored["TR_all"] * 1e3, te_ms=stored["TE_all"] * 1e3)
        assert read_schedule("TR_TE_FA.mat") == expected

    def test_signed_radians(self):
        stored, schedule = scipy.io.loadmat("FAnTR_random.mat"), read_schedule("FAnTR_random.mat")
        assert_allclose(schedule.flip_deg, np.degrees(stored["RFpulses"].ravel()))
        assert_array_equal(schedule.tr_ms, stored["TR"].ravel())

    def test_complex_train_with_pauses(self):
        schedule = read_schedule("TRs.mat", "FAs.mat")
        train = np.radians(schedule.flip_deg) * np.exp(1j * np.radians(schedule.phase_deg))
        assert_allclose(train, scipy.io.loadmat("FAs.mat")["FAs"].ravel(), atol=1e-12)
        assert np.flatnonzero(~schedule.acquired).tolist() == [250, 501, 752]
        assert read_schedule("TRs.mat", "FAs.mat", acquired=True).frames == 1003

    def test_unequal_lengths(self):
        with pytest.raises(ValueError, match=r"1039.*1040"):
            read_schedule("MRF_FA.txt", "MRF_TR.txt")

    def test_pulse_durations_are_not_taken_for_tr(self):
        name = "control_MT_v3p2_TR3p5ms_discretized.mat"
        with pytest.raises(ValueError, match="tr_ms="):
            read_schedule(name)
        schedule = read_schedule(name, tr_ms=3.5)
        assert_allclose([schedule.flip_deg[0], schedule.rf_duration_ms[0]], [180, 0.5])

    def test_the_acquired_slice(self):
        schedule = read_schedule("../invivo_bssfp/schedule.csv", ti_ms=None)
        assert (schedule.pulses, schedule.frames) == (2284, 1142)
        unaided, notes = io.read_schedule_with_notes("../invivo_bssfp/schedule.csv")
        assert unaided == schedule and not cautions(notes)
