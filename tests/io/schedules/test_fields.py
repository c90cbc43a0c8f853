"""Preparations, the pulse's shape, the spoiler and repetitions, in every form of file."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from napari_mrf_zoom import Schedule, io, read_schedule, read_stack
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.physics import Preparation

NAN = np.nan
FLIPS, TRS = [10.0, 20.0, 30.0, 40.0], [12.0, 13.0, 11.0, 14.0]
PREPARED = Schedule(
    FLIPS,
    TRS,
    ti_ms=[20, NAN, 100, NAN],
    t2_prep_ms=[NAN, 40, NAN, 80],
    saturation_ms=[NAN, NAN, NAN, 300],
    sequence="fisp",
    rf_shape="sinc:4",
    rf_duration_ms=2,
    spoiler_turns=4,
    inversion_efficiency=0.95,
    recovery_ms=3000,
)
WAVEFORM = Preparation([0.5, 0.5, 19], [500j, 400 - 3j, 0], [0, 0, 2.5], 'a "fat", sat')
PLAIN = Schedule(FLIPS, TRS, phase_deg=[0, 180] * 2)
SCHEDULES = [
    PREPARED,
    *(
        dataclasses.replace(PLAIN, **fields)
        for fields in [
            {"rf_shape": [0.25, 1, 0.25], "rf_duration_ms": 1, "rf_centre": 0.4, "slab": True},
            {"rf_shape": np.hanning(31) * np.exp(0.1j * np.arange(31)), "rf_duration_ms": 1},
            {"rf_shape": "none", "recovery_ms": 0, "receiver_phase_deg": [0, 10, 20, 30]},
            {"preparations": [(0, WAVEFORM), (2, WAVEFORM)], "ti_ms": None},
            {"ti_ms": [20] * 4, "t2_prep_ms": [30] * 4, "saturation_ms": [50] * 4},
            {"ti_ms": [NAN, 0, NAN, NAN], "t2_prep_ms": 40},
            {"ti_ms": [5, 0, 0, 7], "saturation_ms": 0},
            {"flip_deg": [325, 10, 20, 30], "acquired": [0, 1, 1, 1]},
        ]
    ),
]


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_what_is_written_reads_back_exactly(tmp_path, schedule):
    io.write_schedule_csv(tmp_path / "s.csv", schedule)
    scipy.io.savemat(tmp_path / "s.mat", {"seq": io.schedules.schedule_arrays(schedule)})
    io.write_stack(tmp_path / "scan.npz", np.ones((schedule.frames, 2, 3), "c8"), schedule)
    plain = json.loads(json.dumps(io.schedule_to_json(schedule), allow_nan=False))
    assert io.schedule_from_json(plain) == schedule
    assert read_schedule(tmp_path / "s.csv") == schedule
    assert read_stack(tmp_path / "scan.npz").schedule == schedule
    assert read_schedule(tmp_path / "s.mat") == schedule
    (tmp_path / "p.json").write_text(json.dumps({"format": "mrf-zoom protocol", "schedule": plain}))
    assert read_schedule(tmp_path / "p.json") == schedule
    assert not io.is_schedule(tmp_path / "p.json")


def test_json_is_short_and_refuses_unknown_keys():
    plain = io.schedule_to_json(Schedule(FLIPS, 12))
    assert (plain["tr_ms"], plain["acquired"]) == (12, True) and "rf_shape" not in plain
    with pytest.raises(ValueError, match="t2prep"):
        io.schedule_from_json(plain | {"t2prep": 40})


@pytest.mark.parametrize(
    "text",
    [
        "FA,TR,TI,T2prep,saturation time,sequence,rf_shape,TRF,spoiler turns,inv eff,recovery (s)\n"
        "10,12,20,,,FISP,sinc:4,2,4,0.95,3\n20,13,,40\n30,11,100\n40,14,,80,300\n",
        "# RF shape = sinc:4, pulse duration: 2 ms; spoiler cycles = 4\n"
        "# inversion efficiency = 95 %\n# recovery time = 3 s\n"
        "FA;TR;TI;T2 prep [ms];Tsat\n10;12;20;0;0\n20;13;0;40;0\n30;11;100;0;0\n40;14;0;80;300\n",
        "FA\tTR\tTI (s)\tTE_prep\tsat_delay\trecovery_ms\tpulse shape\tTRF\tspoiler_turns\tInvEff\n"
        "10\t12\t0.02\tNaN\t-\t\tsinc:4\t2\t4\t0.95\n20\t13\tNaN\t40\t-\t\tsinc:4\t2\t4\t0.95\n"
        "30\t11\t0.1\tNaN\t-\t\tsinc:4\t2\t4\t0.95\n40\t14\tNaN\t80\t300\t3000\tsinc:4\t2\t4\t0.95\n",
        "FA,10,20,30,40\nTR,12,13,11,14\nTI,20,,100\nt2_prep_ms,,40,,80\nsaturation_ms,300@4\n"
        "rf_shape,sinc:4\nTRF,2\nspoiler_turns,4\ninversion_efficiency,0.95\nrecovery_ms,3000\n",
    ],
)
def test_tables_state_what_was_played(write, text):
    schedule, notes = io.read_schedule_with_notes(write(text))
    assert schedule == PREPARED and not cautions(notes)


def test_structs_and_keywords_state_it_too(tmp_path, write):
    struct = {"FA": FLIPS, "TR": TRS, "TI": [20, 0, 100, 0], "T2prep": [NAN, 0.04, NAN, 0.08]}
    struct |= {"satTime": np.uint16([0, 0, 0, 300]), "rfShape": "sinc:4", "TRF": 2, "Trec": 3000}
    scipy.io.savemat(tmp_path / "s.mat", {"seq": struct | {"spoilerTurns": 4, "invEff": 0.95}})
    assert read_schedule(tmp_path / "s.mat") == PREPARED
    given = {"ti_ms": "20@1, 100@3", "t2_prep_ms": [NAN, 40, NAN, 80], "saturation_ms": "300@4"}
    given |= {"rf_shape": "sinc:4", "rf_duration_ms": 2, "spoiler_turns": 4, "recovery_ms": 3000}
    given |= {"inversion_efficiency": 0.95, "sequence": "fisp"}
    assert read_schedule(write("FA,TR\n10,12\n20,13\n30,11\n40,14\n"), **given) == PREPARED
    assert io.changed_schedule(Schedule(FLIPS, TRS), **given) == (PREPARED, ())
    none = dict.fromkeys(("rf_shape", "recovery_ms", "t2_prep_ms", "saturation_ms", "ti_ms"))
    bare = read_schedule(tmp_path / "s.mat", sequence="bssfp", **none)
    assert bare == dataclasses.replace(PREPARED, sequence="bssfp", spoiler_turns=None, **none)


@pytest.mark.parametrize("text", ["40", "40@0", "40@5", "40@2,50@2", "x@1", "1..2@1"])
def test_misplaced_preparations_are_refused(text):
    with pytest.raises(ValueError, match="t2_prep_ms"):
        io.changed_schedule(PLAIN, t2_prep_ms=f"9@1,{text}")


def test_a_pulse_from_a_file_of_samples(tmp_path, write):
    np.save(tmp_path / "pulse.npy", [[0.5, 1 + 0.25j, 0.5]])
    for path in tmp_path / "pulse.npy", str(write("0.5\n1+0.25i\n0.5\n", "pulse.txt")):
        schedule, _ = io.changed_schedule(PLAIN, rf_shape=path, rf_duration_ms=1)
        assert_array_equal(schedule.rf_shape, [0.5, 1 + 0.25j, 0.5])
    with pytest.raises(ValueError, match="one series"):
        io.changed_schedule(PLAIN, rf_shape=write("1 0\n2 0\n1 0\n", "two.txt"))


def test_a_file_for_each_quantity_beside_a_stack(tmp_path, write):
    np.save(tmp_path / "scan.npy", np.ones((4, 2, 3), "c8"))
    for name, values in {"FA": FLIPS, "TR": TRS, "T2prep": [NAN, 40, NAN, 80]}.items():
        write("\n".join(map(str, values)), f"scan_{name}.txt")
    write("\0\5\26\7", "._scan_TE.txt")
    write("index,axis-0,axis-1\n0,1.5,2.5\n1,3.5,4.5\n", "scan.csv")
    stack = read_stack(tmp_path / "scan.npy")
    assert_array_equal(stack.schedule.t2_prep_ms, PREPARED.t2_prep_ms)
    assert any("no TI" in note for note in cautions(stack.schedule_notes))
    with pytest.raises(ValueError, match="line 2: 'nan' is not a number"):
        read_schedule(write("10\nnan\n30\n", "fa.txt"), tr_ms=12)


def test_a_change_keeps_te_in_the_middle_and_refuses_what_needs_a_table():
    assert_array_equal(io.changed_schedule(Schedule(FLIPS, 12), tr_ms=10)[0].te_ms, 5)
    assert_array_equal(io.changed_schedule(Schedule(FLIPS, 12, te_ms=2), tr_ms=10)[0].te_ms, 2)
    with pytest.raises(ValueError, match="units="):
        io.changed_schedule(PLAIN, units="rad")


def test_a_scan_that_was_stopped_early():
    with_dummy = dataclasses.replace(PLAIN, acquired=[0, 1, 1, 1])
    cut = Schedule(FLIPS[:3], TRS[:3], [0, 180, 0], acquired=[0, 1, 1])
    assert io.changed_schedule(with_dummy, first_frames=2)[0] == cut
    repeated, _ = io.changed_schedule(PREPARED, first_frames=2)
    assert repeated == dataclasses.replace(PREPARED, acquired=[1, 1, 0, 0])
    for count in 0, 5, 2.5, "2":
        with pytest.raises(ValueError, match="from 1 to 4"):
            io.changed_schedule(PLAIN, first_frames=count)


class TestPulseq:
    @pytest.fixture
    def sequence(self, tmp_path):
        pp = pytest.importorskip("pypulseq")
        seq = pp.Sequence()
        for n in range(6):
            rf = pp.make_block_pulse(np.radians(10 + 7 * n), duration=1e-3, use="excitation")
            seq.add_block(rf)
            seq.add_block(pp.make_adc(16, duration=1.6e-3))
            seq.add_block(pp.make_delay(8e-3))
        seq.write(str(tmp_path / "scan.seq"))
        np.save(tmp_path / "scan.npy", np.ones((6, 2, 3), "c8"))
        return tmp_path / "scan.seq"

    def test_it_is_read_and_changed(self, sequence, write):
        schedule = read_schedule(sequence, rr_ms=None, field_t=None)
        np.testing.assert_allclose(schedule.flip_deg, 10 + 7 * np.arange(6), rtol=1e-4)
        assert read_schedule(sequence, conjugate=True, first_frames=4).frames == 4
        assert io.is_schedule(sequence) and not io.is_schedule(write("ACGT", "gene.seq"))
        with pytest.raises(ValueError, match="alone"):
            read_schedule(sequence, write("FA,TR\n10,12\n20,13\n"))
        with pytest.raises(ValueError, match="Leave out rr_ms="):
            read_schedule(write("FA,TR\n10,12\n20,13\n"), rr_ms=900)

    def test_it_is_found_beside_a_stack(self, sequence, tmp_path, write):
        assert read_stack(tmp_path / "scan.npy").schedule == read_schedule(sequence)
        write("FA,TR\n" + "10,12\n" * 6, "scan.csv")
        notes = read_stack(tmp_path / "scan.npy").schedule_notes
        assert any("scan.seq is not used" in note for note in cautions(notes))

    def test_the_only_one_in_the_folder_is_taken_if_it_fits(self, sequence, tmp_path):
        np.save(tmp_path / "brain.npy", np.ones((6, 2, 3), "c8"))
        np.save(tmp_path / "other.npy", np.ones((7, 2, 3), "c8"))
        stack = read_stack(tmp_path / "brain.npy")
        assert stack.schedule_files == (sequence,) and "only Pulseq" in stack.schedule_notes[0]
        assert read_stack(tmp_path / "other.npy", time_axis=0).schedule is None


def test_a_new_pulse_that_keeps_the_centre_of_another_gets_a_caution():
    asymmetric = dataclasses.replace(PREPARED, rf_centre=0.75)
    [caution] = cautions(io.changed_schedule(asymmetric, rf_shape="sinc:6")[1])
    assert "rf_centre=0.5" in caution
    for given in {"rf_shape": "none"}, {"rf_shape": "sinc:6", "rf_centre": 0.75}, {"te_ms": 3}:
        assert not cautions(io.changed_schedule(asymmetric, **given)[1])


def test_whole_numbers_that_matlab_stores_as_bytes_are_numbers_like_any_other(tmp_path):
    """MATLAB stores doubles in the smallest type that holds them."""
    train = {"FA": np.uint8([10, 20, 30, 40]), "TR": np.uint8([2, 3, 4, 2]), "TR_base": np.uint8(9)}
    scipy.io.savemat(tmp_path / "s.mat", train)
    with pytest.raises(io.AmbiguousInput, match="may be relative to 'TR_base'"):
        read_schedule(tmp_path / "s.mat")


def test_a_cycle_that_replaces_the_phases_of_complex_flips_gets_a_caution(tmp_path):
    np.savez(tmp_path / "s.npz", RF=np.multiply(FLIPS, [1, 1j, -1, 1j]), TR=TRS)
    for cycle, count in ([0, 180], 1), ([0, 90, 180, 90], 0):
        notes = io.read_schedule_with_notes(tmp_path / "s.npz", phase_deg=cycle)[1]
        assert sum("The phase of 'RF'" in note for note in cautions(notes)) == count
