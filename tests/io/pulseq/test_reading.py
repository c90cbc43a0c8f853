"""What is found in a file, and what is asked for, warned of or refused."""

import re

import numpy as np
import pypulseq as pp
import pytest
from pulseq_cases import BALANCED, beats
from pulseq_files import SYSTEM, THICKNESS, Scan, flips, varied_scan

from napari_mrf_zoom.io.errors import AmbiguousInput, FileError
from napari_mrf_zoom.io.pulseq import read_pulseq
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.physics import preparations_of

N = np.arange(12)


def names(schedule):
    return [(each.pulse, each.name) for each in preparations_of(schedule)]


def blocks(scan):
    return len(scan.sequence.block_events)


def with_extension(path, name, entries, chosen):
    """Give the blocks for which ``chosen(words)`` is an entry's id an extension, as text."""
    text = path.read_text()
    head, rest = text[: text.index("[SIGNATURE]")].split("[BLOCKS]\n")
    table, rest = rest.split("\n\n", 1)
    rows = [line.split() for line in table.splitlines()]
    table = "\n".join(" ".join([*row[:-1], str(chosen(row))]) for row in rows)
    links = "".join(f"{n} 9 {n} 0\n" for n in range(1, len(entries) + 1))
    own = "".join(f"{n} {entry}\n" for n, entry in enumerate(entries, 1))
    rest = rest.replace("[SHAPES]", f"[EXTENSIONS]\n{links}\nextension {name} 9\n{own}\n[SHAPES]")
    path.write_text(f"{head}[BLOCKS]\n{table}\n\n{rest}")
    return path


@pytest.mark.parametrize(
    ("readout", "te"), [("cartesian", 2.89), ("radial", 2.89), ("spiral", 2.15)]
)
def test_times_run_from_centre_to_centre_and_to_k_zero(read, readout, te):
    scan = Scan(readout=readout).invert(10)
    for flip, extra in zip(flips(12), N, strict=True):
        scan.excite(flip, extra=extra, line=5)
    scan.sequence.set_definition("TE", 0.1)
    schedule, warned = read(scan)
    np.testing.assert_allclose(schedule.flip_deg, flips(12), rtol=1e-5)
    np.testing.assert_allclose(schedule.tr_ms, 5.74 + N, atol=1e-6)
    np.testing.assert_allclose(schedule.te_ms, te - 0.02 + N / 2, atol=1e-3)
    assert schedule.preparations[0][1].total_ms == pytest.approx(8.02 + 3 + 10 + 0.5)
    assert (schedule.sequence, schedule.ti_ms, schedule.recovery_ms) == ("fisp", None, None)
    assert schedule.spoiler_turns == pytest.approx(4, rel=0.01)
    assert not warned


def test_both_versions_give_one_schedule(path):
    scan = varied_scan(old=True)
    new = read_pulseq(scan.write(path), rr_ms=900)[0]
    assert read_pulseq(scan.write(path, v141_compat=True), rr_ms=900)[0] == new
    assert new.frames == 8


def test_noise_scans_navigators_and_dummies_give_no_frames(read):
    scan = Scan().add(pp.make_adc(16, dwell=1e-5, delay=1e-5, system=SYSTEM)).invert()
    scan.excite(20, acquired=False).excite(0).excite(30)
    scan.add(pp.make_label("NAV", "SET", 1)).excite(10).add(pp.make_label("NAV", "SET", 0))
    schedule, warned = read(scan.excite(40))
    assert schedule.acquired.tolist() == [False, True, True, False, True]
    np.testing.assert_allclose(schedule.flip_deg, [20, 0, 30, 10, 40], atol=1e-3)
    assert not warned


def test_the_receiver_follows_the_pulse_stands_still_or_does_neither(read):
    follows = read(Scan().train(12, phases=50.0 * N, receiver=50.0 * N + 90))[0]
    assert (follows.demodulated, follows.receiver_phase_deg) == (True, None)
    np.testing.assert_allclose(follows.phase_deg, 50 * N % 360, atol=2e-3)
    still = read(Scan().train(12, phases=50.0 * N, receiver=0 * N + 30))[0]
    assert (still.demodulated, still.receiver_phase_deg) == (False, None)
    neither = read(Scan().train(12, phases=50.0 * N, receiver=70.0 * N))[0]
    np.testing.assert_allclose(neither.receiver_phase_deg, 20 * N, atol=2e-3)


def test_preparations_are_named_by_what_they_do(read):
    scan = beats(
        Scan(pulse="hard", selective=False),
        lambda scan: scan.hard(180).crush(),
        lambda scan: scan.t2_prepare(40, pairs=4).saturate_fat(freq_offset=-420),
        lambda scan: scan.hard(90).crush().wait(50),
        triggered=False,
        count=5,
    )
    schedule, warned = read(scan)
    expected = [(0, "inversion"), (5, "T2 preparation"), (5, "fat saturation"), (10, "saturation")]
    assert names(schedule) == expected
    assert (schedule.pulses, schedule.slab, warned) == (15, True, "")


def test_an_offset_in_ppm_asks_for_the_field(read):
    scan = Scan().saturate_fat(freq_ppm=-3.45).train(5)
    with pytest.raises(AmbiguousInput, match=r"block 1\b.*field_t=") as asked:
        read(scan)
    assert asked.value.option == "field_t"
    with pytest.raises(AmbiguousInput, match="in tesla"):
        read(scan, field_t=3000)
    played = read(scan, field_t=1.5)[0].preparations[0][1]
    middle = np.argmax(np.abs(played.rf_hz))
    turn = np.angle(played.rf_hz[middle + 1] / played.rf_hz[middle]) / (2 * np.pi)
    step = played.duration_ms[middle : middle + 2].mean()
    assert 1e3 * turn / step == pytest.approx(-3.45 * 42.576 * 1.5, rel=1e-3)


class TestHeartbeats:
    @pytest.fixture
    def scan(self):
        return beats(Scan(), *4 * [lambda scan: scan], count=5)

    @staticmethod
    def beats(schedule):
        return schedule.tr_ms.reshape(4, 5).sum(axis=1)[:3]

    def test_they_are_asked_for(self, read, scan):
        for given in (None, 0.9, [900, 900], "fast"):
            with pytest.raises(AmbiguousInput, match="rr_ms=") as asked:
                read(scan, rr_ms=given)
            assert asked.value.option == "rr_ms"

    @pytest.mark.parametrize("given", [800, [700, 950, 810], [700, 950, 810, 600]])
    def test_one_or_one_for_each(self, read, scan, given):
        schedule, warned = read(scan, rr_ms=given)
        np.testing.assert_allclose(self.beats(schedule), np.resize(given, 3))
        assert (schedule.recovery_ms, warned) == (None, "")

    def test_a_beat_that_comes_too_soon_is_missed(self, read, scan):
        schedule, warned = read(scan, rr_ms=[700, 120, 600, 810])
        np.testing.assert_allclose(self.beats(schedule), [700, 720, 810])
        assert "outlast a heartbeat" in warned
        np.testing.assert_allclose(self.beats(read(scan, rr_ms=100)[0]), 200)
        assert "first 3 of the 9" in read(scan, rr_ms=9 * [800])[1]


def test_soft_delays_keep_their_lengths_until_they_are_given(read):
    scan = Scan().invert().add(pp.make_soft_delay("TI", offset=-0.02, default_duration=0.08))
    schedule, warned = read(scan.train(5))
    assert "TI of block 4 keeps the file's 100 ms" in warned
    for given in ("TI = 250", {"TI": 250}):
        longer, warned = read(scan, soft_delays_ms=given)
        assert longer.preparations[0][1].total_ms - schedule.preparations[0][1].total_ms == (
            pytest.approx(150)
        )
        assert not warned
    for given, message in (("TE=3", "no soft delay TE"), ("TI=5", "block 4"), ("TI", "names and")):
        with pytest.raises(ValueError, match=message):
            read(scan, soft_delays_ms=given)
    assert not read(varied_scan(), rr_ms=900, field_t=3)[1]


class TestRepetitions:
    @staticmethod
    def scan(count=3, dummy=False, **options):
        scan = Scan(**options)
        for line in range(count):
            scan.invert().train(12, line=line, acquired=not (dummy and line == 0)).wait(1500)
        return scan

    @pytest.mark.parametrize("options", [{}, {"spoiler": BALANCED, "readout": "spiral"}])
    def test_they_are_not_frames(self, read, options):
        schedule, warned = read(self.scan(**options))
        whole = read(self.scan(**options), repetitions=1)[0]
        assert (schedule.frames, whole.frames, whole.recovery_ms) == (12, 36, None)
        assert schedule.recovery_ms + schedule.tr_ms[-1] == pytest.approx(whole.tr_ms[11])
        assert schedule.recovery_ms == pytest.approx(1500, abs=1)
        assert "starts from equilibrium" in warned
        assert read(self.scan(dummy=True, **options)) == (schedule, "")

    def test_partitions_make_a_slab(self, read):
        scan = Scan()
        for partition in (-2, -1, 0, 1):
            scan.invert().train(12, partition=partition).wait(1500)
        schedule, warned = read(scan)
        assert (schedule.frames, schedule.slab, schedule.spoiler_turns, warned) == (
            12,
            True,
            None,
            "",
        )

    def test_those_without_a_break_lead_in_as_dummies(self, read):
        scan = Scan(spoiler=BALANCED)
        for _ in range(3):
            scan.train(12).add(pp.make_label("REP", "INC", 1))
        schedule = read(scan)[0]
        assert schedule.acquired.tolist() == 24 * [False] + 12 * [True]
        assert schedule.recovery_ms is None

    def test_a_pattern_within_a_train_is_none(self, read):
        assert read(Scan().invert().train(12).wait(500).train(12))[0].frames == 24
        pattern = 2 * [Scan.invert, lambda scan: scan.t2_prepare(40)]
        cardiac = beats(Scan(), *pattern, count=5, triggered=False)
        assert read(cardiac)[0].frames == 20
        assert read(cardiac, repetitions=2)[0].frames == 10
        with pytest.raises(FileError, match="not 4 repetitions"):
            read(cardiac, repetitions=4)
        with pytest.raises(ValueError, match="whole number"):
            read(cardiac, repetitions=1.5)

    def test_their_phases_must_step_alike(self, read):
        def cycled(spoiler):
            scan = Scan(spoiler=spoiler)
            for step in (180.0, 90.0):
                scan.invert().train(12, phases=step * N).wait(1500)
            return read(scan)[1]

        assert "RF phases from block" in cycled(BALANCED)
        assert "RF phases" not in cycled((0, 0, 4))


def test_rotations_turn_the_gradients(path):
    """The readout's own spoiler on x is turned onto z in the last block of each TR."""
    scan = Scan(spoiler=BALANCED)
    for flip in flips(8):
        scan.excite(flip).add(
            pp.make_trapezoid("x", area=3 / THICKNESS, duration=1.23e-3, system=SYSTEM)
        )
    assert read_pulseq(scan.write(path))[0].spoiler_turns is None
    about_y = f"{0.5**0.5} 0 {-(0.5**0.5)} 0"
    with_extension(path, "ROTATIONS", ["1 0 0 0", about_y], lambda row: 1 + (row[1] == "123"))
    schedule, notes = read_pulseq(path)
    assert schedule.spoiler_turns == pytest.approx(3, rel=0.01)
    assert not cautions(notes)


def test_an_unknown_extension_is_named_with_its_block(path):
    with_extension(Scan().train(5).write(path), "WOBBLE", ["3 4"], lambda row: int(row[0] == "7"))
    assert "block 7 has the extension WOBBLE" in cautions(read_pulseq(path)[1])[0]
    text = path.read_text().replace("[DEFINITIONS]\n", "[DEFINITIONS]\nRequiredExtensions WOBBLE\n")
    path.write_text(text)
    with pytest.raises(
        FileError, match="block 7 has the extension WOBBLE, which the file requires"
    ):
        read_pulseq(path)


def changed(scan, **options):
    vars(scan).update(options)
    return scan


def second_echo(scan):
    scan.hard(20, ms=0.5)
    for _ in range(2):
        scan.add(pp.make_adc(16, dwell=1e-4, delay=1e-5, system=SYSTEM), pp.make_delay(2e-3))
    return scan.crush(4)


HARD = {"pulse": "hard", "selective": False}


@pytest.mark.parametrize(
    ("options", "play", "offset", "words"),
    [
        ({}, lambda s: s.hard(90).hard(3600, 90, ms=40).hard(90, 180).crush(), 1, "spin lock"),
        (
            HARD | {"spoiler": BALANCED},
            lambda s: s.hard(90).hard(720, 90, ms=10).hard(90, 180).crush(),
            1,
            "spin lock",
        ),
        ({}, lambda s: s.rf(np.hanning(800) * 400, freq_offset=2000).crush(), 1, "transfer"),
        ({}, lambda s: s.invert(gradient=3e5), 1, "whole of a voxel"),
        (
            {"spoiler": BALANCED},
            lambda s: s.crush().rf(np.hanning(100) * 400).crush(-2.67),
            2,
            "no crusher follows",
        ),
        ({}, lambda s: s.hard(120).crush(-10.67), 1, "echo from outside"),
        (HARD | {"spoiler": BALANCED}, lambda s: s.wait(80).t2_prepare(40), 2, "no crusher before"),
        ({"spoiler": BALANCED}, lambda s: s.t2_prepare(40), 1, "no crusher before"),
        (
            {"spoiler": BALANCED},
            lambda s: s.excite(20).crush(0.5),
            1,
            "net moment through the slice",
        ),
        ({}, lambda s: s.excite(20).crush(0.5, "x"), 1, "net moment in the plane"),
        ({}, lambda s: changed(changed(s, rephased=0.8).excite(20), rephased=1), 1, "rephased by"),
        (HARD, second_echo, 3, "samples k = 0 again"),
    ],
)
def test_what_the_model_lacks_is_a_caution_that_names_the_block(read, options, play, offset, words):
    scan = Scan(**options).train(6)
    block = blocks(scan) + offset
    warned = read(play(scan).train(7))[1]
    assert words in warned
    assert re.search(rf"block {block}\b", warned)


def test_a_thick_inversion_and_slices_in_turn_are_of_use(read):
    assert read(Scan().invert(gradient=4e4).train(5))[1] == ""
    scan = Scan().invert().train(20).wait(3000)
    schedule, warned = read(changed(scan, position=0.01).invert().train(20))
    assert (schedule.frames, schedule.recovery_ms) == (20, None)
    assert "block 128 excites another slice" in warned


def spin_echoes():
    scan = Scan(**HARD)
    for _ in range(4):
        scan.hard(90).wait(5).hard(180, 90).wait(4.5)
        scan.add(pp.make_adc(20, dwell=1e-4, delay=1e-5, system=SYSTEM)).crush().wait(100)
    return scan


def interleaved():
    scan = Scan()
    for flip in flips(4):
        changed(changed(scan, position=0).excite(flip), position=0.01).excite(flip)
    return scan


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (spin_echoes, "block 3 refocuses a spin echo"),
        (interleaved, "block 7 excites another slice"),
        (lambda: Scan(pulse="bands:4").train(4), "block .* several slices at once"),
        (lambda: changed(Scan().train(4), pulse="gauss:4").excite(9), "block 25 excites a frame"),
        (lambda: Scan(rephased=-1).train(4), "block 1 is not rephased"),
        (lambda: Scan().train(4, acquired=False), "no ADC follows"),
        (lambda: Scan().crush(), "no RF pulse"),
        (lambda: Scan().excite(0).excite(0), "no amplitude"),
    ],
)
def test_what_cannot_be_fitted_is_refused(read, make, message):
    with pytest.raises(FileError, match=rf"scan\.seq: .*{message}"):
        read(make())
