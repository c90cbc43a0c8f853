"""Frames that are averages of the acquired ones. The tests form the averages by plain loops."""

import re
from dataclasses import replace

import numpy as np
import pytest
from physics.plain_bloch import Spins
from reference import SMALL, brute_force, tissues

from napari_mrf_zoom import (
    Maps,
    Protocol,
    Range,
    Status,
    check_schedule,
    fit,
    io,
    phantom,
    simulate,
)
from napari_mrf_zoom.cli import main
from napari_mrf_zoom.diagnostics.regions import region_table
from napari_mrf_zoom.diagnostics.voxel import Inspector
from napari_mrf_zoom.fitting import begin

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
FRAMES = 240
MA, FISP = phantom.ma_schedule(FRAMES), phantom.fisp_schedule(FRAMES)
TAPERED = np.array([np.exp(-(((np.arange(FRAMES) - at) / 4) ** 2)) for at in range(3, FRAMES, 7)])
TAPERED[TAPERED < 1e-3] = 0
WINDOWS = {"sliding": 12, "odd": 5, "overlapping": (10, 5), "bins": (7, 7), "matrix": TAPERED}
BOTH = pytest.mark.parametrize("schedule", [MA, FISP], ids=["bSSFP", "FISP"])


def averaged(frames, window):
    if np.ndim(window) == 2:
        return np.tensordot(window, frames, 1)
    if np.ndim(window):
        spans = [(t, t + window[0]) for t in range(0, len(frames) - window[0] + 1, window[1])]
    else:
        spans = [(max(t - window // 2, 0), t + (window + 1) // 2) for t in range(len(frames))]
    return np.array([frames[start:stop].mean(axis=0) for start, stop in spans])


def noisy(signals, level):
    noise = np.random.default_rng(0).normal(size=(*signals.shape, 2)).view(complex)[..., 0]
    return signals + level * np.abs(signals).mean() * noise


def played(schedule, t1, t2, df):
    """Frames from a plain Bloch simulation, for a receiver that does not follow the RF phase."""
    spoiled = schedule.sequence == "fisp"
    spins, frames = Spins(np.arange(count := 256 if spoiled else 1) / count, t1, t2, df), []
    spins.mz *= -schedule.inversion_efficiency
    spins.wait(schedule.ti_ms)
    timing = schedule.flip_deg, schedule.phase_deg, schedule.te_ms, schedule.tr_ms
    for flip, phase, te, tr in zip(*timing, strict=True):
        spins.tip(np.deg2rad(flip) * np.exp(1j * np.deg2rad(phase)))
        spins.wait(te)
        frames.append(spins.m.mean())
        spins.wait(tr - te, spins.z * spoiled)
    return np.array(frames)


@pytest.mark.parametrize("name", WINDOWS)
@BOTH
def test_windows_of_a_plain_bloch_simulation(schedule, name):
    turning = schedule.phase_deg + 10 * np.arange(FRAMES)
    schedule = replace(schedule, phase_deg=turning, demodulated=False, conjugate=True)
    df = 21.5 * (schedule.sequence == "bssfp")
    data = averaged(2 * played(schedule, 900, 70, df).conj(), WINDOWS[name])[:, None]
    maps = fit(data, schedule, df=Range(-40, 40, 0.01), window=WINDOWS[name])
    found = maps.t1[0], maps.t2[0], np.nan_to_num(maps.df[0]), abs(maps.m0[0]), maps.cc[0]
    np.testing.assert_allclose(found, (900, 70, df, 2, 1), 1e-5)
    view = Inspector(maps).voxel(data[:, 0], (0,))
    np.testing.assert_allclose(view.fitted, data[:, 0], atol=1e-5)


@pytest.mark.parametrize("option", ["plain", "magnitude", "weights and smoothing", "basis"])
@BOTH
def test_against_exhaustive_matching(schedule, option):
    rng, window, options = np.random.default_rng(0), (6, 3), {}
    schedule = replace(schedule, receiver_phase_deg=schedule.phase_deg + 20 * np.arange(FRAMES))
    stored = averaged(noisy(simulate(schedule, *tissues(rng, 30)), 0.3), window)
    linear, size = np.eye(len(stored)), np.abs if option == "magnitude" else np.asarray
    data = size(stored)
    if option == "basis":
        options["basis"] = np.linalg.svd(stored)[0][:, :12]
        linear = options["basis"].conj().T
        data = linear @ stored
    elif option == "weights and smoothing":
        options = {"weights": rng.uniform(0, 2, len(stored)), "smoothing": 3}
        side = np.exp(-8 / 9) * (np.eye(len(stored), k=1) + np.eye(len(stored), k=-1))
        linear = (linear + side) * np.sqrt(options["weights"])

    def treat(signals):
        return linear @ size(averaged(signals, window))

    grid = SMALL | ({"df": 0.0} if schedule.sequence == "fisp" else {})
    expected = brute_force(linear @ size(stored), schedule, **grid, treat=treat)[0]
    maps = fit(data, schedule, **SMALL, window=window, **options)
    np.testing.assert_allclose(maps.cc, expected, atol=1e-6)


@pytest.mark.parametrize("option", ["sliding", "overlapping", "bins", "weights", "basis"])
@BOTH
def test_intervals_allow_for_the_noise_that_windows_share(schedule, option):
    rng, window, options = np.random.default_rng(1), WINDOWS.get(option, 12), {}
    t1, t2, df = rng.uniform((700, 50, -10), (1600, 120, 10), (600, 3)).T
    clean = simulate(schedule, t1, t2, df * (schedule is MA))
    data = averaged(noisy(clean, 0.1), window)
    if option == "weights":
        options["weights"] = np.linspace(0.2, 1, FRAMES)
    elif option == "basis":
        options["basis"] = np.linalg.svd(averaged(clean, window))[0][:, :16]
        data = options["basis"].conj().T @ data
    maps = fit(data, schedule, df=Range(-15, 15, 0.01), window=window, **options)
    for found, true, sd in (maps.t1, t1, maps.t1_sd), (maps.t2, t2, maps.t2_sd):
        assert 0.91 < np.mean(np.abs(found - true) < 1.96 * sd) < 0.98


@BOTH
def test_sums_are_told_from_means_at_the_ends(schedule):
    t1, t2, df = tissues(np.random.default_rng(3), 20)
    frames = noisy(simulate(schedule, t1, t2, df * (schedule is MA)), 0.02)
    sums = np.apply_along_axis(np.convolve, 0, frames, np.ones(12), "same")
    for data, are_sums in (sums, True), (averaged(frames, 12), False):
        maps = fit(data, schedule, df=Range(-40, 40, 0.01), window=12)
        assert any("fitted as sums" in note for note in maps.notes) == are_sums
        assert np.median(np.abs(maps.m0)) == pytest.approx(1, 0.02)
        assert np.median(maps.error) < 0.03


def test_a_wrong_lobe_is_flagged_although_frames_share_their_noise():
    t1, t2, df = tissues(np.random.default_rng(2), 300)
    data = averaged(noisy(simulate(MA, t1, t2, df), 1), 12)
    maps = fit(data, MA, df=Range(-120, 120, 0.01), window=12)
    wrong = np.abs(maps.df - df) > 40
    assert wrong.sum() > 15
    assert np.mean(maps.status[wrong] & Status.DF_AMBIGUOUS > 0) > 0.8


@BOTH
def test_the_check_compares_windows(schedule):
    data = averaged(noisy(simulate(schedule, *tissues(np.random.default_rng(0), 20)), 0.1), (10, 5))
    options = {"window": (10, 5), "df": Range(-40, 40, 0.01)}
    assert check_schedule(data, schedule, **options).ok
    report = check_schedule(data, replace(schedule, ti_ms=None), **options)
    assert report.suggestion.ti_ms is not None


@pytest.mark.parametrize(("name", "suffix"), [("overlapping", ".npz"), ("matrix", ".mat")])
def test_from_the_command_to_saved_maps_and_back(tmp_path, monkeypatch, capsys, name, suffix):
    monkeypatch.chdir(tmp_path)
    data = averaged(simulate(FISP, np.full((3, 4), 900), 70), WINDOWS[name])
    np.save("scan.npy", np.moveaxis(data, 0, 1))
    np.save("windows.npy", TAPERED)
    np.save("weights.npy", np.linspace(1, 2, len(data)))
    Protocol(schedule=FISP, weights="weights.npy").save("protocol.json")
    words = f"fit scan.npy --protocol protocol.json -o maps{suffix} --time-axis 1".split()
    assert main(words) and "--window LENGTH,STEP" in capsys.readouterr().err
    assert not main([*words[:-2], "--window", "windows.npy" if name == "matrix" else "10,5"])

    maps = Maps.load(f"maps{suffix}")
    np.testing.assert_array_equal(maps.t2, 70)
    assert region_table(np.ones((3, 4), int), maps, data)[0]["fit_t2_ms"] == 70
    np.testing.assert_array_equal(Protocol.load(f"maps{suffix}").run("scan.npy").t2, 70)
    (tmp_path / "windows.npy").unlink()
    fit(data, FISP, window=WINDOWS[name]).save("derivative")
    Protocol.load("derivative").save("again.json")
    np.testing.assert_array_equal(Protocol.load("again.json").window, WINDOWS[name])
    assert io.read_stack("scan.npy", FRAMES, window=WINDOWS[name]).time_axis == 1


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        (None, "windows of 10 frames, 5 apart, give 47"),
        ((10, 10), "windows give 24"),
        *((each, "Give the length") for each in (0, 2.5, True, (1, 2, 3), "48", np.nan, [[1], []])),
        (241, "only 240 frames"),
        (TAPERED.T, "Transpose it"),
        (1j * TAPERED, "real, finite"),
        (0 * TAPERED, "all zero"),
    ],
)
def test_refuses(window, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        begin(np.ones((47, 2), complex), FISP, window=window)
