"""Each way of writing a scan must give the same discs, in the same places."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import raw_files
import raw_scans
from raw_files import DUMMY, NAVIGATOR, NOISE, REVERSE, signature_of, write_twix
from scipy.io import savemat

from napari_mrf_zoom import Protocol, read_schedule, reconstruct
from napari_mrf_zoom.fitting import FitNotice
from napari_mrf_zoom.io import AmbiguousInput, FileError, is_raw, raw
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.reconstruction import plan, slices


@pytest.fixture
def file(tmp_path):
    return tmp_path / "scan.mrd"


@pytest.mark.parametrize("factor", [1, 1 / 24, 2 * np.pi / 24])
def test_the_usual_units_of_a_trajectory_are_told_apart(discs, file, factor):
    stack = discs.reconstruct(discs.write(file, k=discs.k * factor))
    discs.assert_found(stack)
    assert not cautions(stack.notes)


def test_an_unclear_unit_is_asked_for(discs, file):
    discs.write(file, k=discs.k / 0.192)
    with pytest.raises(AmbiguousInput, match="unit is unclear") as question:
        discs.reconstruct(file)
    assert question.value.option == "trajectory_unit"
    discs.assert_found(discs.reconstruct(file, trajectory_unit="1/m"))


@pytest.mark.parametrize("counter", ["contrast", "repetition", "kspace_encode_step_1"])
def test_a_counter_puts_shuffled_readouts_in_order(discs, file, counter):
    order = np.random.default_rng(0).permutation(240)
    discs.write(file, discs.samples[order], discs.k[order], **{counter: order})
    discs.assert_found(discs.reconstruct(file))


def test_time_stamps_overrule_a_counter_that_numbers_the_arms(discs, file):
    numbers = {"kspace_encode_step_1": np.arange(240) * 77 % 240}
    discs.write(file, **numbers, acquisition_time_stamp=5 * np.arange(240))
    discs.assert_found(discs.reconstruct(file))


def test_flagged_readouts_and_discarded_samples_are_left_out(discs, file):
    samples = list(np.pad(discs.samples, [(0, 0), (0, 0), (3, 2)], constant_values=1.0))
    k, flags = list(np.pad(discs.k, [(0, 0), (3, 2)])), [0] * 240
    for place, flag in (0, DUMMY), (50, NAVIGATOR), (242, NAVIGATOR):
        samples.insert(place, np.ones((3, 10)))
        k.insert(place, None)
        flags.insert(place, flag)
    discs.write(file, samples, k, flags=flags, discard_pre=3, discard_post=2)
    discs.assert_found(discs.reconstruct(file))


@pytest.mark.parametrize("flag", [NOISE, 0])
def test_noise_scans_keep_one_noisy_coil_from_spoiling_the_images(discs, file, flag):
    clean = discs.reconstruct(discs.write(file))
    sigma = np.abs(discs.samples).mean() * np.array([1, 0.01, 0.01])[:, None]
    noisy = raw_scans.noise((248, *discs.samples.shape[1:]), 1) * sigma
    noisy[8:] += discs.samples
    k, inside = [None] * 8 + list(discs.k), discs.subject.tissue
    whitened = discs.reconstruct(discs.write(file, noisy, k, flags=[flag] * 8 + [0] * 240))
    plain = discs.reconstruct(discs.write(file, noisy[8:]))

    def error(stack):
        one, other = (each.data[:, inside] / each.data[0, inside] for each in (stack, clean))
        return np.median(np.abs(one - other)[1:])

    assert error(whitened) < 0.5 * error(plain)


def test_many_coils_are_compressed(discs, file):
    stack = discs.reconstruct(discs.write(file, discs.acquire(discs.k, coils=20)))
    assert any("20 coils are compressed to 8" in note for note in stack.notes)
    discs.assert_found(stack)


def test_golden_angle_spokes_with_density_weights_in_the_trajectory(discs, file):
    k = raw_scans.radial(24, 240).k
    columns = np.stack([k.real, k.imag, abs(k)], axis=-1)
    discs.assert_found(discs.reconstruct(discs.write(file, discs.acquire(k), columns)))


def test_spokes_that_straddle_the_centre_and_turn_slowly_show_no_misfit(discs, file):
    k = np.arange(-11.5, 12) * np.exp(2j * np.pi * np.arange(240) / 37)[:, None]
    assert discs.reconstruct(discs.write(file, discs.acquire(k), k)).misfit < 0.04


def test_oversampled_cartesian_lines_of_which_some_run_backwards(discs, file):
    frame, part = np.divmod(np.arange(4 * 240), 4)
    line = (6 * part + frame) % 24
    samples = discs.acquire(np.arange(-24, 24) / 2 + 1j * (line[:, None] - 12), frame=frame)
    samples[1::2] = samples[1::2, :, ::-1].copy()
    discs.write(
        file,
        samples,
        None,
        kind="cartesian",
        encoded=((48, 24, 1), (384, 192, 5)),
        center_sample=24,
        flags=REVERSE * (part % 2),
        kspace_encode_step_1=line,
        contrast=frame,
    )
    discs.assert_found(discs.reconstruct(file))


def test_the_affine_leads_from_the_header_to_each_voxel(discs, file):
    read, phase, across = [0, 0.6, 0.8], [1, 0, 0], [0, 0.8, -0.6]
    centre = np.array([10.0, -20, 30])
    placed = {"read_dir": read, "phase_dir": phase, "slice_dir": across, "position": centre}
    stack = discs.reconstruct(discs.write(file, **placed))
    in_lps = centre + 8 * ((16 - 12) * np.array(read) + (8 - 12) * np.array(phase))
    assert stack.oriented
    np.testing.assert_allclose((stack.affine @ [8, 16, 0, 1])[:3], in_lps * [-1, -1, 1], atol=1e-4)

    shift = np.dot(read, centre) * discs.k.real + np.dot(phase, centre) * discs.k.imag
    discs.write(file, discs.samples * np.exp(-2j * np.pi * shift / 192)[:, None], **placed)
    moved = discs.reconstruct(file, recentre=True)
    np.testing.assert_allclose(moved.data, stack.data, atol=1e-3 * np.abs(stack.data).max())


@pytest.mark.parametrize("in_memory", [True, False])
def test_interleaved_slices_are_sorted_by_position(discs, file, monkeypatch, in_memory):
    if not in_memory:
        monkeypatch.setattr(slices, "_IN_MEMORY_BYTES", 0)
    depth = np.tile([14, 0, 7], 240)
    samples = np.repeat(discs.samples, 3, axis=0) * (1 + depth)[:, None, None]
    position = np.outer(depth, [0, 0, 1])
    discs.write(
        file, samples, np.repeat(discs.k, 3, 0), slice=np.arange(720) % 3, position=position
    )
    stack = discs.reconstruct(file)
    assert isinstance(stack.data, np.ndarray) == in_memory
    assert stack.voxel_size == (7, 8, 8)
    np.testing.assert_allclose(stack.data[0, :, 7, 7] / stack.data[0, 0, 7, 7], [1, 8, 15], 1e-3)
    discs.assert_found(stack, (2,))


def _stack_of(samples, levels):
    """Partitions one after another, of slices that hold the discs at these levels."""
    kz = np.arange(len(levels)) - len(levels) // 2
    factors = np.exp(-2j * np.pi * np.outer(kz, kz) / len(levels)) @ levels
    return (factors[:, None, None, None] * samples).reshape(-1, *samples.shape[1:])


def test_a_stack_of_spirals_is_split_into_slices(discs, file):
    samples, k = _stack_of(discs.samples, [1, 2, 0, 4]), np.tile(discs.k, (4, 1))
    header = {"matrix": (24, 24, 4), "fov": (192, 192, 12)}
    stack = discs.reconstruct(
        discs.write(file, samples, k, **header, kspace_encode_step_2=np.arange(960) // 240)
    )
    assert stack.voxel_size == (3, 8, 8)
    levels = np.abs(stack.data[0, :, 7, 7] / stack.data[0, 0, 7, 7])
    np.testing.assert_allclose(levels, [1, 2, 0, 4], atol=0.01)
    discs.assert_found(stack, (3,))
    discs.write(file, samples[:720], k, **header, kspace_encode_step_2=np.repeat([0, 2, 3], 240))
    with pytest.raises(FileError, match="not fully sampled along the slab"):
        discs.reconstruct(file)


@pytest.mark.parametrize(
    ("layout", "levels", "thickness"),
    [({"partitions": 2}, [1, 3], 5), ({"offsets": (0.01, 0.0)}, [3, 1], 10)],
)
def test_a_pulseq_file_tells_partitions_and_slices(played, tmp_path, layout, levels, thickness):
    k, _ = raw_files.spiral_sequence(sequence := tmp_path / "two.seq", frames=24, **layout)
    schedule = replace(read_schedule(sequence), rf_shape="none", slab=False, spoiler_turns=None)
    one = type(played)(schedule, (k[:24, :, 0] + 1j * k[:24, :, 1]) * 0.192).samples
    samples = _stack_of(one, [1, 3]) if "partitions" in layout else np.r_[one, 3 * one]
    stack = played.reconstruct(write_twix(tmp_path / "two.dat", samples), schedule, 2)
    np.testing.assert_allclose(stack.voxel_size, (thickness, 8, 8), rtol=1e-3)
    found = np.abs(stack.data[0, :, 7, 7])
    np.testing.assert_allclose(found / found.min(), levels, rtol=0.01)


@pytest.mark.parametrize("version", ["vb", "vd"])
def test_a_twix_file_needs_only_its_sequence(played, tmp_path, version):
    options = {"signature": signature_of(played.sequence), "stamps": played.stamps}
    file = write_twix(tmp_path / "meas.dat", played.readouts, version=version, **options)
    shutil.copy(played.sequence, tmp_path / "any name.seq")
    (tmp_path / "other.seq").write_text("[VERSION]")
    stack = reconstruct(file)
    played.assert_found(stack)
    np.testing.assert_allclose(stack.schedule.tr_ms, played.schedule.tr_ms, atol=1.5)
    assert (stack.voxel_size, stack.oriented) == ((8, 8), False)
    assert any("whitened" in note for note in stack.notes)


def test_an_adjustment_gives_noise_and_a_wrong_signature_is_warned_of(played, tmp_path):
    options = {
        "signature": "0" * 31 + "a",
        "stamps": played.stamps[5:],
        "noise": played.readouts[:5],
    }
    with pytest.warns(FitNotice, match="MD5 signature"):
        stack = reconstruct(
            write_twix(tmp_path / "a.dat", played.samples, **options), played.sequence
        )
    played.assert_found(stack)
    assert any("whitened" in note for note in stack.notes)


def test_the_scanner_may_play_the_file_once_for_each_slice(played, tmp_path):
    twice = np.r_[played.readouts, played.readouts]
    file = write_twix(tmp_path / "a.dat", twice, slices=np.arange(202) // 101)
    played.assert_found(played.reconstruct(file, trajectory=played.sequence), (1,))
    with pytest.raises(FileError, match="202 readouts"):
        played.reconstruct(write_twix(file, twice), trajectory=played.sequence)


def test_heartbeats_are_each_read_from_the_stamps_even_over_midnight(played, file):
    longer = np.r_[np.zeros(5), np.repeat([0, 100, 60, 260], 24)] / 2.5
    stamps = (played.stamps + longer - played.stamps[40]) % 34_560_000
    played.write(file, played.readouts, None, acquisition_time_stamp=stamps)
    found = plan(file, played.sequence).schedule
    expected = read_schedule(played.sequence, rr_ms=[800, 660, 900])
    np.testing.assert_allclose(found.tr_ms, expected.tr_ms, atol=1.5)
    [caution] = cautions(plan(file, played.schedule, pulseq=played.sequence).stack.notes)
    assert "frame 73 came" in caution
    with pytest.raises(AmbiguousInput, match="rr_ms"):
        plan(played.write(file, played.readouts, None), played.sequence)


def test_measured_arms_are_matched_to_those_of_the_sequence(played, tmp_path):
    delayed = played.k * np.exp(0.2j * abs(played.k) / 12)
    file = write_twix(tmp_path / "a.dat", played.acquire(delayed), stamps=played.stamps[5:])
    arms = delayed[[5, 2, 7, 0, 1, 3, 4, 6]] / 0.192
    savemat(tmp_path / "k.mat", {"k": np.stack([arms.real, arms.imag]).transpose(0, 2, 1)})
    measured = played.reconstruct(file, played.sequence, trajectory=tmp_path / "k.mat")
    own = played.reconstruct(
        played.write(tmp_path / "b.mrd", played.acquire(delayed), delayed), measured.schedule
    )
    np.testing.assert_allclose(measured.data, own.data, atol=0.01 * np.abs(own.data).max())
    with pytest.raises(FileError, match=r"shape \(8, 7, 2\)"):
        played.reconstruct(file, played.sequence, trajectory=np.ones((8, 7, 2)))


def test_a_scan_that_was_stopped_is_refused_until_its_length_is_given(played, tmp_path):
    file = write_twix(tmp_path / "a.dat", played.readouts[:77])
    with pytest.raises(FileError, match=r"77 readouts.*96 frames.*first_frames="):
        plan(file, played.sequence, schedule_options={"rr_ms": 700})
    found = plan(file, played.sequence, schedule_options={"rr_ms": 700, "first_frames": 72})
    assert found.encoding.slabs[0].rows.tolist() == [list(range(5, 77))]


def test_later_frames_with_the_same_flips_are_not_taken_for_the_first_ones(tmp_path):
    k, _ = raw_files.spiral_sequence(sequence := tmp_path / "a.seq", frames=24, lobes=2)
    samples = raw_scans.noise((24, 1, k.shape[1]), 1)
    for name, count in ("whole.dat", 24), ("stopped.dat", 12):
        file = write_twix(tmp_path / name, samples[:count])
        found = plan(file, sequence, schedule_options={"first_frames": 12})
        assert found.encoding.slabs[0].rows.tolist() == [list(range(12))]
    # A schedule that was cut beforehand could as well describe a train that was played twice.
    found = plan(tmp_path / "whole.dat", found.schedule, pulseq=sequence)
    assert any("played 2 times" in note for note in cautions(found.stack.notes))


def test_the_first_frames_of_every_slice_are_used(tmp_path):
    k, _ = raw_files.spiral_sequence(sequence := tmp_path / "a.seq", frames=24, offsets=(0, 0.01))
    file = write_twix(tmp_path / "a.dat", raw_scans.noise((48, 1, k.shape[1]), 1))
    slabs = plan(file, sequence, schedule_options={"first_frames": 16}).encoding.slabs
    assert [sorted(slab.rows[0]) for slab in slabs] == [list(range(16)), list(range(24, 40))]


def test_a_unit_for_a_trajectory_that_needs_none_is_said_to_be_idle(played, tmp_path):
    file = write_twix(tmp_path / "a.dat", played.readouts, stamps=played.stamps)
    notes = plan(file, played.sequence, trajectory_unit="1/m").stack.notes
    assert any("trajectory_unit has no effect" in note for note in notes)


def test_what_cannot_be_reconstructed_is_refused(discs, file):
    cone = np.stack(
        [discs.k.real, discs.k.imag, abs(discs.k) * np.linspace(-1, 1, 240)[:, None]], -1
    )
    huge = {"matrix": (60_000, 60_000, 1), "k": discs.k / 24}
    for words, options in {
        "239 readouts": {"samples": discs.samples[1:]},
        "241 readouts": {
            "samples": discs.samples[[0, *range(240)]],
            "k": discs.k[[0, *range(240)]],
        },
        "480 readouts": {
            "samples": np.tile(discs.samples, (2, 1, 1)),
            "k": np.tile(discs.k, (2, 1)),
            "contrast": np.arange(480),
        },
        "fully 3D": {"k": cone},
        "holds no trajectory": {"k": None},
        "on one line": {"k": discs.k.real + 0j},
        "too large.*GB": huge,
        "only noise scans": {"flags": NOISE},
        "different orientations": {"read_dir": np.resize([1, 0, 0, 0, 1, 0], (240, 3))},
    }.items():
        with pytest.raises(FileError, match=f"scan.mrd.*{words}"):
            plan(discs.write(file, **options), discs.schedule)
    with pytest.raises(FileError, match="not finite"):
        discs.reconstruct(discs.write(file, discs.samples * np.nan))


@pytest.mark.parametrize("name", ["a.mrd", "vb.dat", "vd.dat"])
def test_a_cut_off_or_damaged_file_gets_a_refusal_that_names_it(played, tmp_path, name):
    file, some = tmp_path / name, played.samples[:, :1]
    played.write(file, some) if name == "a.mrd" else write_twix(file, some, version=name[:2])
    whole, rng = file.read_bytes(), np.random.default_rng(0)
    for share in 0.02, 0.5, 0.98:
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(FileError, match=f"{name}.*cut off"):
            reconstruct(file, played.schedule, trajectory=played.sequence)
    for _ in range(15 * (name != "a.mrd")):  # HDF5's own checks are not ours to test.
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(len(whole), size=300)] = rng.integers(256, size=300)
        file.write_bytes(damaged.tobytes())
        try:
            raw.encoding_of(raw.open_raw(file), played.schedule, None, [], trajectory=played.k)
        except FileError as error:
            assert name in str(error) or "trajectory" in str(error)


def test_a_text_named_dat_is_no_raw_scan(tmp_path):
    (tmp_path / "flips.dat").write_text("10\n20\n30\n40\n")
    assert not is_raw(tmp_path / "flips.dat")


def test_a_missing_library_is_named(discs, file, monkeypatch):
    discs.write(file)
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(ValueError, match=r"finufft.*\[raw\]"):
        discs.reconstruct(file)


def test_the_public_tubes(public_data):
    protocol = Protocol(pulseq=public_data / "pulseq" / "mrseq_cardiac_v150.seq", mask="auto")
    maps = protocol.run(public_data / "raw" / "cardiac_tubes.mrd")
    tubes = np.loadtxt(public_data / "raw" / "cardiac_tubes.csv", delimiter=",", skiprows=1)
    y, x = np.indices(maps.t1.shape)
    left, back = -np.tensordot(maps.affine[:2], [y, x, 0 * x, 1 + 0 * x], 1)
    outside = np.min([np.hypot(left - tube[0], back - tube[1]) for tube in tubes], axis=0) > 17
    assert np.isnan(maps.t1[outside]).mean() > 0.99
    for read, phase, t1, t2 in tubes:
        inside = np.hypot(left - read, back - phase) < 6
        found = np.median(maps.t1[inside]), np.median(maps.t2[inside])
        np.testing.assert_allclose(found, (t1, t2), rtol=0.03)


def test_a_trigger_delay_that_was_shortened_on_the_scanner(public_data, tmp_path):
    import h5py

    file = shutil.copyfile(public_data / "raw" / "cardiac_tubes.mrd", tmp_path / "fast.mrd")
    with h5py.File(file, "r+") as stored:
        table = stored["dataset/data"][:]
        table["head"]["acquisition_time_stamp"][1:] -= (np.arange(705) // 47 * 80).astype("u4")
        stored["dataset/data"][:] = table
    sequence, options = (
        public_data / "pulseq" / "mrseq_cardiac_v150.seq",
        {"soft_delays_ms": "trig_delay=200"},
    )
    found = plan(file, sequence, schedule_options=options).measured["rr_ms"]
    np.testing.assert_allclose(found, 800, atol=2)


def test_the_public_twix_files(public_data):
    import mapvbvd

    def lines(name):
        image = mapvbvd.mapVBVD(str(public_data / "raw" / name), quiet=True).image
        image.flagRemoveOS = False
        return image.unsorted().T

    scan = raw.open_raw(public_data / "raw" / "sixteen_coils.dat")
    np.testing.assert_array_equal(scan.read(np.arange(128)), lines("sixteen_coils.dat"))
    expected = np.abs(np.fft.fftshift(np.fft.ifft2(lines("gre.dat").squeeze())))
    image = np.abs(reconstruct(public_data / "raw" / "gre.dat", rank=1).data[0])
    image *= np.vdot(image, expected) / np.vdot(image, image)
    assert np.linalg.norm(image - expected) < 0.02 * np.linalg.norm(expected)
    assert "rank=1" in cautions(plan(public_data / "raw" / "gre.dat").stack.notes)[0]


def test_tables_beside_a_raw_scan_are_read_as_they_are_beside_a_stack(discs, file):
    discs.write(file)
    write_twix(file.with_suffix(".dat"), discs.samples[:4])
    with pytest.raises(FileError, match="has no schedule beside it"):
        plan(file)
    file.with_suffix(".csv").write_text("FA,TR\n10,12\n20,x\n30,11\n")
    with pytest.raises(FileError, match=r"scan\.csv, line 3"):
        plan(file)
    for name, values in ("FA", discs.schedule.flip_deg), ("TR", discs.schedule.tr_ms), ("TI", [20]):
        np.savetxt(file.with_name(f"scan_{name}.txt"), values)
    assert plan(file).schedule.ti_ms == 20


def test_no_imaginary_part_of_a_trajectory_is_dropped(discs, file):
    with pytest.raises(FileError, match="Give positions of shape"):
        plan(discs.write(file), discs.schedule, trajectory=np.stack([discs.k, 1j * discs.k], -1))


def test_a_heartbeat_of_none_is_taken_from_the_stamps(played, tmp_path):
    file = write_twix(tmp_path / "a.dat", played.readouts, stamps=played.stamps)
    found = plan(file, played.sequence, schedule_options={"rr_ms": None})
    np.testing.assert_allclose(found.schedule.tr_ms, played.schedule.tr_ms, atol=3)


def test_changing_the_basis_of_one_stack_leaves_the_next_alone(discs, file):
    discs.reconstruct(discs.write(file)).basis[:] = 0
    discs.assert_found(discs.reconstruct(file))
