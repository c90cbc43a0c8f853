"""Legal files that are rare: old versions, coarse pulses, labels, channels and long TRs."""

import re

import numpy as np
import pypulseq as pp
import pytest
from pulseq_files import SYSTEM, THICKNESS, VOXEL, Scan, damaged, flips

from napari_mrf_zoom import io, simulate
from napari_mrf_zoom.io.errors import FileError
from napari_mrf_zoom.io.pulseq import parser, read_pulseq
from napari_mrf_zoom.io.schedules import likely_slips
from napari_mrf_zoom.notes import cautions


def old_file(minor):
    """Four block pulses of 500 µs with 20 µs of ringdown, each with a readout and a spoiler.

    The first block of a TR ends with its pulse, the second with its ADC, the third with its
    gradients, and the last with a delay that its gradient does not outlast.
    """
    rows = []
    for n in range(4):
        rows += [f"0 {1 + n % 2} 0 0 0 0", "0 0 0 0 0 1", "0 0 2 3 0 0", f"{1 + n // 2} 0 0 0 1 0"]
    blocks = "\n".join(f"{n} {row}{' 0' * (minor > 2)}" for n, row in enumerate(rows, 1))
    shapes = {
        1: (520, "1 0 0 497 -1 0 0 17"),
        2: (520, "0 0 518"),
        3: (4, "0.5 0.25 -1.5 0.25"),  # compressed, though it has as many numbers as samples
    }
    return (
        f"[VERSION]\nmajor 1\nminor {minor}\nrevision 1\n\n[BLOCKS]\n{blocks}\n\n"
        "[RF]\n1 100 1 2 100 0 0\n2 200 1 2 100 0 0\n\n[GRADIENTS]\n3 1000 3 1500\n\n"
        "[TRAP]\n1 400000 200 1800 200 0\n2 0 100 800 100 0\n\n[ADC]\n1 32 10000 20 0 0\n\n"
        "[DELAYS]\n1 3000\n2 5000\n\n[SHAPES]\n\n"
        + "".join(
            f"shape_id {n}\nnum_samples {count}\n" + "\n".join(words.split()) + "\n\n"
            for n, (count, words) in shapes.items()
        )
    )


@pytest.mark.parametrize("minor", [2, 3])
def test_a_file_from_before_version_1_4_is_read(path, minor):
    path.write_text(old_file(minor))
    file = parser.parse(path, [])
    np.testing.assert_allclose(1e3 * file.durations[:4], [0.62, 0.34, 1.54, 3])
    np.testing.assert_allclose(file.shapes[3], [0.5, 0.75, -0.75, -0.5])
    schedule, notes = read_pulseq(path)
    np.testing.assert_allclose(schedule.flip_deg, [18, 36, 18, 36])
    np.testing.assert_allclose(schedule.tr_ms[:3], [5.5, 5.5, 7.5])
    assert (schedule.rf_duration_ms, schedule.spoiler_per_mm, cautions(notes)) == (0.5, 0.8, [])


def test_a_damaged_old_file_gives_a_schedule_or_a_refusal_in_our_own_words(path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(80):
        path.write_text(damaged(old_file(3), rng))
        try:
            read_pulseq(path)
        except FileError as error:
            refused += 1
            assert error.__cause__ is None or type(error.__cause__) is ValueError
    assert 10 < refused < 80


def test_a_file_without_a_version_is_called_old(path):
    path.write_text(old_file(2).partition("revision 1")[2])
    with pytest.raises(FileError, match="states no version, as early Pulseq files do not"):
        read_pulseq(path)


def with_pulses(make, count=6):
    """A train of pulses that ``make(flip in radians)`` gives, each with an ADC and a spoiler."""
    scan = Scan()
    for flip in np.radians(flips(count)):
        scan.add(make(flip)).add(pp.make_adc(16, dwell=1e-5, delay=1e-5, system=SYSTEM))
        scan.crush()
    return scan


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("samples", [np.ones(10), np.ones(2), np.hamming(7)])
def test_each_sample_of_a_coarse_pulse_is_played_for_its_whole_step(path, samples, old):
    def make(flip):
        return pp.make_arbitrary_rf(samples, flip, dwell=1e-4, delay=1e-4, system=SYSTEM)

    schedule, _ = read_pulseq(with_pulses(make).write(path, v141_compat=old))
    np.testing.assert_allclose(schedule.flip_deg, flips(6), rtol=1e-5)
    assert schedule.rf_duration_ms == pytest.approx(0.1 * len(samples))
    assert schedule.rf_centre == pytest.approx(0.5)


def test_parallel_transmission_is_named(path):
    def make(flip):
        rf = pp.make_arbitrary_rf(np.hamming(9), flip, delay=1e-4, system=SYSTEM)
        rf.signal, rf.t = np.outer([1, 1j, -1, 0], rf.signal).ravel(), np.tile(rf.t, 4)
        return rf

    with pytest.raises(FileError, match=r"has pulses for 4 channels. Parallel transmission"):
        read_pulseq(with_pulses(make).write(path))
    head, pulses, rest = re.split(
        r"(?s)(?<=\[RF\]\n)(.*?\n)(?=\n)", Scan().train(4).write(path, v141_compat=True).read_text()
    )
    path.write_text(head + pulses.replace("\n", " 1 2\n") + rest)
    with pytest.raises(FileError, match=r"an RF shim each. Parallel transmission"):
        read_pulseq(path)


def labelled(path, name, chosen, also=()):
    """Twelve TRs, of which some have a label. pypulseq lacks OFF, so SMS stands in for it."""
    scan = Scan()
    for n, flip in enumerate(flips(12)):
        scan.add(*(pp.make_label(each, "SET", int(n in chosen)) for each in ("SMS", *also)))
        scan.excite(flip)
    path.write_text(scan.write(path).read_text().replace(" SMS\n", f" {name}\n"))
    schedule, notes = read_pulseq(path)
    return np.flatnonzero(~schedule.acquired).tolist(), schedule.frames, " ".join(cautions(notes))


@pytest.mark.parametrize("name", ["REF", "OFF"])
def test_calibration_lines_around_the_train_give_no_frames(path, name):
    assert labelled(path, name, [0, 1, 11]) == ([0, 1], 9, "")
    assert labelled(path, name, range(12)) == ([], 12, "")
    dummies, frames, warned = labelled(path, name, [0, 5, 6])
    assert (dummies, frames) == ([0], 11) and re.search(f"2 of its ADCs.*labelled {name}", warned)


def test_other_labelled_lines_are_frames(path):
    assert labelled(path, "REF", [0, 1], also=["IMA"]) == ([], 12, "")
    assert "labelled ONCE" in labelled(path, "ONCE", [0, 1])[2]


def test_the_public_odd_files_all_play_one_train(public_data):
    names = "hash_before_type", "coarse_rf_dwell", "reference_lines"
    read = [read_pulseq(public_data / "pulseq" / "odd" / f"{name}.seq") for name in names]
    for schedule, notes in read:
        assert (schedule.frames, round(schedule.flip_deg.max(), 3)) == (200, 60)
        assert not cautions(notes) and "signature" not in " ".join(notes)
    plain, coarse, referenced = (simulate(schedule, 500, 70) for schedule, _ in read)
    np.testing.assert_allclose(coarse, plain, atol=1e-6)
    np.testing.assert_allclose(referenced, plain, atol=1e-4)


def test_the_lines_of_a_signature_may_come_in_any_order(path):
    text = Scan().train(4).write(path).read_text()
    path.write_text(turned := re.sub(r"(Type md5\n)(Hash \w+\n)", r"\2\1", text))
    assert turned != text and "signature" not in " ".join(read_pulseq(path)[1])
    path.write_text(turned.replace("Created by", "Made by"))
    assert "signature differs" in " ".join(read_pulseq(path)[1])


@pytest.mark.parametrize("lengths", [[0.5] * 4, [0.5, 0.6, 0.7, 0.8]])
def test_the_units_of_a_file_are_not_questioned_but_those_of_a_change_are(path, lengths):
    scan = Scan()
    for flip, ms in zip([0.5, 1, 1.5, 1], lengths, strict=True):
        scan.hard(flip, ms=ms).add(pp.make_adc(16, dwell=1e-5, delay=1e-5, system=SYSTEM))
        scan.crush().wait(5000)
    schedule, notes = io.read_schedule_with_notes(scan.write(path))
    assert schedule.tr_ms.min() > 5000
    assert cautions(notes) == [] == likely_slips(schedule)  # The second is what a fit says.
    assert "looks like µs" in " ".join(cautions(io.read_schedule_with_notes(path, tr_ms=12000)[1]))


@pytest.mark.parametrize("spoiler", [(0, 0, 4), (0, 0, -2), (3, 0, 0), (1, 2, 4)])
@pytest.mark.parametrize("readout", ["cartesian", "spiral"])
def test_the_spoiler_is_measured_along_all_axes(read, spoiler, readout):
    schedule, _ = read(Scan(spoiler=spoiler, readout=readout).invert().train(8))
    per_mm = np.linalg.norm(np.array(spoiler) / [VOXEL, VOXEL, THICKNESS]) / 1e3
    assert schedule.spoiler_per_mm == pytest.approx(per_mm, rel=1e-4)
    assert io.changed_schedule(schedule, sequence="bssfp")[0].spoiler_per_mm is None


def test_a_balanced_file_has_no_spoiler(read):
    assert read(Scan(spoiler=(0, 0, 0)).train(8))[0].spoiler_per_mm is None
