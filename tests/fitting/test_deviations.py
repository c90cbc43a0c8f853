"""Standard deviations under aliasing, against the fit of fully sampled frames without noise.

That fit has the blur of the trajectory too, since blur is resolution and not uncertainty.
"""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
import undersampling
from undersampling import coverage

from napari_mrf_zoom import Range, fit, phantom, simulate
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.statistics import spectrum

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
SCHEDULES = {"bSSFP": phantom.ma_schedule(500), "FISP": phantom.fisp_schedule()}
TRUTH = phantom.brain_maps(48)
USUAL = {"df": Range(-100, 100, 0.01), "mask": np.isfinite(TRUTH["t1"])}
OPTIONS = {
    "plain": {},
    "both": {"weights": "auto", "neighbours": True},
    "given weights": {"weights": np.linspace(0.2, 1, 500)},
    "known df": {"df": TRUTH["df"]},
    "smoothing": {"smoothing": 3},
    "some dropped": {"weights": np.arange(1000) // 10 != 30},
    "searched B1": {"b1": Range(0.5, 1.5, 0.001)},
}


@functools.cache
def scan_and_reference(sequence, pattern):
    schedule, truth = SCHEDULES[sequence], TRUTH | {"df": TRUTH["df"] * (sequence == "bSSFP")}
    full = undersampling.fully_sampled(schedule, truth, pattern)
    return undersampling.undersample(schedule, truth, pattern), fit(full.data, schedule, **USUAL)


def covered(sequence, pattern, option="plain", noise=0.5):
    """What ±1.96 SD covers of T1 and of T2, in whole percent, and the cautions about the SDs."""
    scan, reference = scan_and_reference(sequence, pattern)
    maps = fit(scan.with_noise(noise).data, scan.schedule, **USUAL | OPTIONS[option])
    said = [note for note in cautions(maps.notes) if "standard deviations" in note]
    return np.rint(100 * coverage(maps, reference)), said


def assert_true_intervals(*scan, **noise):
    percent, said = covered(*scan, **noise)
    assert 90 <= percent.min() <= percent.max() <= 98 and not said


@pytest.mark.parametrize("option", ["plain", "both"])
@pytest.mark.parametrize("pattern", ["spiral, 82.5°", "radial, 4 spokes", "radial, 32 spokes"])
@pytest.mark.parametrize("sequence", SCHEDULES)
def test_intervals_cover_what_full_sampling_gives(sequence, pattern, option):
    assert_true_intervals(sequence, pattern, option)


@pytest.mark.parametrize("pattern", ["spiral, 82.5°", "radial, 4 spokes"])
@pytest.mark.parametrize("sequence", SCHEDULES)
def test_blur_does_not_widen_the_intervals_in_weak_noise(sequence, pattern):
    assert_true_intervals(sequence, pattern, noise=0.15)


@pytest.mark.parametrize("option", ["given weights", "known df", "smoothing", "searched B1"])
def test_intervals_allow_for_each_option(option):
    assert_true_intervals("bSSFP", "radial, 4 spokes", option)


@pytest.mark.parametrize("option", ["smoothing", "some dropped"])
def test_intervals_of_fisp_allow_for_altered_frames(option):
    assert_true_intervals("FISP", "spiral, 82.5°", option)


def test_aliasing_builds_up_in_bssfp_and_cancels_in_fisp(monkeypatch):
    scaled = covered("bSSFP", "radial, 4 spokes")[0].min()
    monkeypatch.setattr(spectrum, "errors", lambda *given: spectrum.Errors(np.ones(3), False))
    assert covered("bSSFP", "radial, 4 spokes")[0].min() < scaled - 4
    assert covered("FISP", "spiral, 82.5°")[0].min() > 99


@pytest.mark.parametrize("in_lines", [False, True])
def test_the_spectrum_gives_the_scatter_of_a_known_process(in_lines):
    """Two lines with random amplitudes modulate a signal. The variance has a closed form."""
    rng, t = np.random.default_rng(0), np.arange(1000)
    signal, h = 1.5 + np.cos(t / 90), np.exp(-t / 40) * (1 if in_lines else np.cos(0.4 * t))
    lines = np.exp(2j * np.pi * np.outer([1 / 16, -1 / 7], t)) * signal
    noise = rng.normal(0, 0.1, (400, 2000)).view(complex)
    left = rng.normal(size=(400, 4)).view(complex) @ lines + noise
    h, signals = np.tile(h + 0j, (400, 1, 1)), np.tile(signal + 0j, (400, 1))
    found = spectrum.errors(left, h, signals, Space(SCHEDULES["FISP"]), in_lines)
    expected = np.sum(np.abs(lines @ h[0, 0]) ** 2) + 0.1**2 * np.sum(np.abs(h[0]) ** 2)
    assert found.variance == pytest.approx([expected], rel=0.15)


@pytest.mark.parametrize("sequence", SCHEDULES)
def test_ghosts_get_a_caution(sequence):
    assert "only rough" in covered(sequence, "Cartesian, 1 in 4 at random")[1][0]


def test_readouts_that_never_fill_k_space_widen_the_intervals_and_get_a_caution():
    sixteen_arms = undersampling.Spiral(((5, 1), (64, 48)), 22.5, 4)
    percent, said = covered("FISP", sixteen_arms, noise=0.15)
    assert percent.min() > 65 and "same in all frames" in said[0]


def test_a_wrong_model_does_not_narrow_the_intervals(monkeypatch):
    scan, _ = scan_and_reference("FISP", "spiral, 82.5°")
    data = scan.with_noise(0.5).data * np.where(np.arange(1000) < 500, 1, 1.6)[:, None, None]
    maps = fit(data, scan.schedule, **USUAL)
    monkeypatch.setattr(spectrum, "errors", lambda *given: spectrum.Errors(np.ones(2), False))
    assert np.nanmedian(maps.t1_sd / fit(data, scan.schedule, **USUAL).t1_sd) >= 1


def test_a_few_aliased_voxels_get_a_caution():
    scan, _ = scan_and_reference("FISP", "spiral, 82.5°")
    for count in 4, 20:
        notes = cautions(fit(scan.data[:, 20, 10 : 10 + count], scan.schedule).notes)
        assert any("standard deviations" in note for note in notes) == (count == 4)


def in_noise(sequence, count, sigma):
    rng = np.random.default_rng(0)
    t1, t2, df = rng.uniform((700, 50, -30), (1600, 120, 30), (count, 3)).T
    signals = simulate(SCHEDULES[sequence], t1, t2, df * (sequence == "bSSFP"))
    noise = (
        sigma * np.abs(signals).mean() * rng.normal(size=(len(signals), 2 * count)).view(complex)
    )
    return signals + noise, SimpleNamespace(t1=t1, t2=t2)


@pytest.mark.parametrize("weights", ["auto", "graded", "some dropped"])
@pytest.mark.parametrize("sequence", SCHEDULES)
def test_intervals_stay_true_in_white_noise(sequence, weights):
    data, truth = in_noise(sequence, 1500, 0.4)
    frame = np.arange(len(data))
    given = {"graded": 0.05 + frame / len(frame), "some dropped": frame % 3 > 0}
    weights = given.get(weights, weights)
    maps = fit(data, SCHEDULES[sequence], df=Range(-35, 35, 0.01), weights=weights)
    assert 0.93 <= coverage(maps, truth).min() <= coverage(maps, truth).max() <= 0.97


@pytest.mark.parametrize("sequence", SCHEDULES)
def test_intervals_allow_for_noise_that_is_strong_in_some_frames(sequence):
    sigma = np.where(np.arange(SCHEDULES[sequence].frames) < 80, 1, 0.1)
    data, truth = in_noise(sequence, 600, sigma[:, None])
    shares = coverage(fit(data, SCHEDULES[sequence], df=Range(-35, 35, 0.01)), truth)
    assert 0.92 < shares.min() <= shares.max() < 0.98


def test_given_weights_allow_for_a_searched_b1():
    data, _ = in_noise("bSSFP", 600, 0.15)
    options = OPTIONS["given weights"] | {"b1": Range(0.5, 1.5, 1e-4)}
    maps = fit(data, SCHEDULES["bSSFP"], df=Range(-35, 35, 0.01), **options)
    assert 0.92 < np.mean(np.abs(maps.b1 - 1) < 1.96 * maps.b1_sd) < 0.98
