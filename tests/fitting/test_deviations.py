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
from napari_mrf_zoom.fitting import uncertainty
from napari_mrf_zoom.notes import cautions

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
SCHEDULES = {"bSSFP": phantom.ma_schedule(500), "FISP": phantom.fisp_schedule()}
TRUTH = phantom.brain_maps(40)
USUAL = {"df": Range(-100, 100, 0.01), "mask": np.isfinite(TRUTH["t1"])}
OPTIONS = {
    "plain": {},
    "both": {"weights": "auto", "neighbours": True},
    "given weights": {"weights": np.linspace(0.2, 1, 500)},
    "known df": {"df": TRUTH["df"]},
    "smoothing": {"smoothing": 3},
    "searched B1": {"b1": Range(0.5, 1.5, 0.001)},
}


@functools.cache
def scan_and_reference(sequence, pattern):
    schedule, truth = SCHEDULES[sequence], TRUTH | {"df": TRUTH["df"] * (sequence == "bSSFP")}
    full = undersampling.fully_sampled(schedule, truth, pattern)
    scan = undersampling.undersample(schedule, truth, pattern, noise=0.5)
    return scan, fit(full.data, schedule, **USUAL)


def covered(sequence, pattern, option="plain"):
    """The least that ±1.96 SD covers of T1 and T2, and the most that two thirds of it cover."""
    scan, reference = scan_and_reference(sequence, pattern)
    maps = fit(scan.data, scan.schedule, **USUAL | OPTIONS[option])
    return coverage(maps, reference).min(), coverage(maps, reference, 1.96 * 2 / 3).max()


@pytest.mark.parametrize("option", ["plain", "both"])
@pytest.mark.parametrize("pattern", ["spiral, 82.5°", "radial, 4 spokes", "radial, 32 spokes"])
@pytest.mark.parametrize("sequence", SCHEDULES)
def test_intervals_cover_what_full_sampling_gives(sequence, pattern, option):
    whole, narrowed = covered(sequence, pattern, option)
    assert whole >= 0.9 and narrowed < 0.95


@pytest.mark.parametrize("option", ["given weights", "known df", "smoothing", "searched B1"])
def test_intervals_allow_for_each_option(option):
    whole, narrowed = covered("bSSFP", "radial, 4 spokes", option)
    assert whole >= 0.9 and narrowed < 0.95


def test_aliasing_builds_up_in_bssfp_and_cancels_in_fisp(monkeypatch):
    scaled = covered("bSSFP", "radial, 4 spokes")[0]
    monkeypatch.setattr(uncertainty, "aliasing_factors", lambda *given: np.ones(3))
    assert covered("bSSFP", "radial, 4 spokes")[0] < scaled - 0.04
    assert covered("FISP", "spiral, 82.5°")[1] > 0.99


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
