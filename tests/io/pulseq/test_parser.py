import numpy as np
import pulseq_bloch
import pypulseq as pp
import pytest
from pulseq_files import SYSTEM, Scan, damaged, varied_scan

from napari_mrf_zoom.io.errors import FileError
from napari_mrf_zoom.io.pulseq import parser, read_pulseq
from napari_mrf_zoom.io.pulseq.extensions import label
from napari_mrf_zoom.io.pulseq.gradients import Moments
from napari_mrf_zoom.io.pulseq.pulses import find_pulses
from napari_mrf_zoom.io.pulseq.shapes import parse_shapes
from napari_mrf_zoom.notes import cautions


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    return varied_scan().write(tmp_path_factory.mktemp("seq") / "varied.seq").read_text()


def assert_read_as_pypulseq_does(path, blocks=400):
    theirs, ours = pulseq_bloch.read(path), parser.parse(path, [])
    np.testing.assert_allclose(ours.durations, list(theirs.block_durations.values()), atol=1e-12)
    moments = Moments(ours)
    pulses = find_pulses(ours, moments, np.cumsum(ours.durations) - ours.durations, 3.0)
    for index, number in enumerate(ours.numbers[:blocks]):
        block = theirs.get_block(number)
        areas = [g.area if g else 0 for g in (block.gx, block.gy, block.gz)]
        np.testing.assert_allclose(
            np.diff(moments.at_start[index : index + 2].T).T[0], areas, atol=1e-6
        )
        assert bool(block.rf) == bool(ours.rf_row[index])
        assert bool(block.adc) == bool(ours.adc_row[index])
        if rf := block.rf:
            n = np.searchsorted(pulses.block, index)
            samples = pulses.amplitude[n] * pulses.waveforms[pulses.kind[n]].samples
            np.testing.assert_allclose(np.resize(samples, rf.signal.shape), rf.signal, atol=1e-6)
            frequency = rf.freq_offset + 3 * 42.576 * rf.freq_ppm
            found = (pulses.delay, pulses.centre, pulses.duration, pulses.frequency, pulses.phase)
            expected = rf.delay, rf.center, rf.shape_dur, frequency, rf.phase_offset
            np.testing.assert_allclose([column[n] for column in found], expected, atol=1e-9)
        if adc := block.adc:
            names = "samples", "dwell", "delay", "frequency", "phase"
            expected = adc.num_samples, adc.dwell, adc.delay, adc.freq_offset, adc.phase_offset
            np.testing.assert_allclose([ours.adc[n][ours.adc_row[index]] for n in names], expected)


@pytest.mark.parametrize("old", [False, True])
def test_it_reads_what_pypulseq_reads(path, old):
    assert_read_as_pypulseq_does(varied_scan(old).write(path, v141_compat=old))


@pytest.mark.parametrize("name", ["ir_bssfp", "mrseq_cardiac_v150", "openmrf_cardiac"])
def test_it_reads_public_files_as_pypulseq_does(public_data, name):
    assert_read_as_pypulseq_does(public_data / "pulseq" / f"{name}.seq")


def test_moments_within_blocks_follow_pypulseqs_trajectory(path):
    scan = Scan(readout="spiral").excite(30).excite(40)
    scan.add(pp.make_extended_trapezoid("y", [0, 4e4, -1e4, 0], times=[0, 3e-4, 7e-4, 9e-4]))
    scan.readout = "radial"
    file = parser.parse(scan.excite(20).write(path), [])
    moments = Moments(file)
    pulses = find_pulses(file, moments, 0 * file.durations, None)
    blocks = np.flatnonzero(file.adc_row)
    delay, dwell = (file.adc[name][file.adc_row[blocks], None] for name in ("delay", "dwell"))
    ours = moments.at(blocks, delay + dwell * (np.arange(33) + 0.5)) - pulses.k[:, None]
    theirs = pulseq_bloch.read(path).calculate_kspace()[0].T
    np.testing.assert_allclose(ours.reshape(-1, 3), theirs, atol=0.02)


def test_an_oversampled_gradient_has_the_area_that_pypulseq_gives(path):
    samples = 2e4 * np.sin(np.pi * np.arange(1, 60) / 60)
    gradient = pp.make_arbitrary_grad("x", samples, 0, 0, oversampling=True, system=SYSTEM)
    file = parser.parse(
        Scan().add(gradient, pp.make_delay(1e-3)).write(path, remove_duplicates=False), []
    )
    assert Moments(file).at_start[-1, 0] == pytest.approx(gradient.area, rel=1e-5)


def test_labels_count_as_pypulseqs_do(path, text):
    path.write_text(text)
    file, theirs = parser.parse(path, []), pulseq_bloch.read(path).evaluate_labels(evolution="adc")
    for name in ("LIN", "NOISE"):
        np.testing.assert_array_equal(label(file, name)[file.adc_row > 0], theirs[name])


def test_compressed_shapes_come_back():
    rng = np.random.default_rng(0)
    for _ in range(100):
        samples = np.cumsum(np.repeat(rng.integers(0, 4, 12), rng.integers(1, 7, 12))).astype(float)
        stored = pp.compress_shape.compress_shape(samples).data
        text = f"shape_id 7\nnum_samples {len(samples)}\n" + "\n".join(map(str, stored))
        np.testing.assert_allclose(parse_shapes(text)[7], samples, atol=1e-6)


def test_line_ends_and_a_byte_order_mark_change_nothing(path, text):
    path.write_text(text)
    expected = read_pulseq(path, rr_ms=900, field_t=3)
    path.write_bytes(text.replace("\n", "\r\n").encode())
    assert read_pulseq(path, rr_ms=900, field_t=3) == expected
    path.write_text(text[text.index("[VERSION]") :], encoding="utf-8-sig")
    schedule, notes = read_pulseq(path, rr_ms=900, field_t=3)
    assert schedule == expected[0]
    assert "signature differs" in " ".join(notes)


def test_a_file_that_is_cut_off_anywhere_is_refused(path, text):
    last_line = text.rstrip().rindex("\n", 0, text.index("[SIGNATURE]") - 3)
    ends = [*np.linspace(0, last_line, 150).astype(int), len(text) - 9]
    for end in ends:
        path.write_text(text[:end])
        with pytest.raises(FileError, match=r"scan\.seq.*cut off"):
            read_pulseq(path, rr_ms=900, field_t=3)
    path.write_text(text[: text.index("[SIGNATURE]")].rstrip())
    assert "cut short" in " ".join(cautions(read_pulseq(path, rr_ms=900, field_t=3)[1]))


def test_a_file_past_a_limit_is_refused_unread(path, text, monkeypatch):
    with path.open("wb") as stream:
        stream.truncate(parser.MAX_BYTES + 1)
    with pytest.raises(FileError, match="past the limit of 200 MB"):
        read_pulseq(path)
    path.write_text(text.replace("num_samples 800", "num_samples 80000000000"))
    with pytest.raises(FileError, match="samples, past the limit"):
        read_pulseq(path)
    path.write_text(text)
    monkeypatch.setattr(parser, "MAX_BLOCKS", 50)
    with pytest.raises(FileError, match="blocks, past the limit of 50"):
        read_pulseq(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minor 5", "minor 1", r"Pulseq 1\.1\.0\. Versions before 1\.2 are not read"),
        ("minor 5", "minor 6", r"Pulseq 1\.6\.0\. Versions 1\.2 to 1\.5 are read"),
        ("minor 5", "minor 4", r"a line of \[RF\] is not 8 numbers"),
        ("[VERSION]", "", "no .VERSION."),
        ("BlockDurationRaster", "Raster", "lack BlockDurationRaster"),
        ("[TRAP]", "[RF]", "twice"),
        ("[EXTENSIONS]\n1 1 1 0", "[EXTENSIONS]\n1 1 1 1", "does not end"),
        ("# Pulseq", "\0", "not text"),
    ],
)
def test_damage_is_named(path, text, old, new, message):
    assert old in text
    path.write_text(text.replace(old, new))
    with pytest.raises(FileError, match=message):
        read_pulseq(path, rr_ms=900, field_t=3)


def test_random_damage_gives_a_schedule_or_a_refusal_in_our_own_words(path, text):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(150):
        path.write_text(damaged(text, rng))
        try:
            read_pulseq(path, rr_ms=900, field_t=3)
        except FileError as error:
            refused += 1
            assert "scan.seq" in str(error)
            assert error.__cause__ is None or type(error.__cause__) is ValueError
    assert 30 < refused < 140
