from dataclasses import replace

import numpy as np
import pytest
import undersampling
from public import acquired_slice
from reference import FAMILIES, SMALL, brute_force, family_schedule, found, tissues

from napari_mrf_zoom import Range, Schedule, Status, fit, simulate
from napari_mrf_zoom.fitting import Matcher, begin
from napari_mrf_zoom.phantom import (
    add_noise,
    brain_slice,
    fisp_schedule,
    ma_schedule,
    paper_schedule,
)
from napari_mrf_zoom.search import tuning, zoom


@pytest.mark.parametrize("family", FAMILIES)
def test_recovers_noise_free_fingerprints_exactly(family, request):
    exact = []
    for seed in range(3):
        schedule, rng = family_schedule(family, seed, request), np.random.default_rng(seed)
        truth = np.column_stack([
            rng.integers(250, 4501, 1000),
            np.exp(rng.uniform(np.log(20), np.log(2200), 1000)).round(1),
            rng.uniform(-250, 250, 1000).round(2),
        ])  # fmt: skip
        scale = np.exp(rng.normal(0, 3, 1000) + 1j * rng.uniform(0, 7, 1000))
        maps = fit(simulate(schedule, *truth.T) * scale, schedule)
        exact.append((np.abs(found(maps) - truth) < 1e-6).all(axis=1))
        np.testing.assert_allclose(maps.m0[exact[-1]], scale[exact[-1]], rtol=1e-6)
    assert np.mean(exact) >= 0.999


def test_finds_a_t2_just_past_a_band_that_prefers_another_lobe(request):
    schedule = family_schedule("three phases", 2, request)
    maps = fit(simulate(schedule, [2046], 97.8, 79.17), schedule)
    np.testing.assert_allclose(found(maps), [[2046, 97.8, 79.17]])


@pytest.mark.parametrize("family", FAMILIES)
def test_equals_exhaustive_matching_in_heavy_noise(family, request):
    grid = {"t1": Range(400, 2000, 100), "t2": Range(40, 200, 10), "df": Range(-40, 40, 1)}
    equal = []
    for seed in range(3):
        schedule, rng = family_schedule(family, seed, request), np.random.default_rng(seed)
        data = add_noise(simulate(schedule, *tissues(rng, 200)), 0.4, rng)
        best, _ = brute_force(data, schedule, **grid)
        equal.append(np.abs(fit(data, schedule, **grid).cc - best) < 1e-7)
    assert np.mean(equal) >= 0.995


@pytest.mark.parametrize("pattern", ["spiral", "sparse spiral, 82.5°"])
def test_matches_spiral_frames_as_well_as_exhaustive_matching(pattern):
    scan = undersampling.brain(ma_schedule(500), pattern)
    data, df = scan.data[:, scan.tissue], Range(-100, 100, 1)
    t1, t2 = np.geomspace(100, 5500, 24), np.geomspace(10, 2500, 24)
    best, _ = brute_force(data, scan.schedule, t1, t2, df)
    assert np.mean(fit(data, scan.schedule, df=Range(-100, 100, 0.01)).cc >= best - 1e-4) >= 0.99


def test_fits_the_acquired_slice_from_its_coefficients(public_data):
    coefficients, basis, schedule = acquired_slice(public_data)
    data = coefficients[:, coefficients.any(axis=0)][:, ::10]
    maps = fit(data, schedule, df=Range(-140, 140, 0.01), basis=basis)
    t1, t2 = np.geomspace(100, 5500, 30), np.geomspace(10, 2500, 30)
    best, _ = brute_force(data, schedule, t1, t2, Range(-140, 140, 4), treat=lambda s: basis.T @ s)
    assert np.mean(maps.cc >= best - 1e-4) >= 0.99
    assert np.median(maps.cc) > 0.996
    assert 1650 < np.median(maps.t1) < 1780
    assert 62 < np.median(maps.t2) < 68


def test_gets_every_voxel_of_the_papers_slice():
    phantom = brain_slice()
    grid = {"t1": Range(100, 5500, 1), "t2": Range(50, 1200, 1), "df": Range(-300, 300, 1)}
    maps = fit(phantom.data, phantom.schedule, **grid)
    for name, truth in phantom.truth.items():
        np.testing.assert_array_equal(getattr(maps, name), truth)


def test_recovers_fisp_off_the_grid():
    schedule, rng = fisp_schedule(), np.random.default_rng(0)
    t1 = np.exp(rng.uniform(np.log(250), np.log(4500), 500))
    t2 = np.exp(rng.uniform(np.log(20), np.log(np.minimum(t1, 2200))))
    data = simulate(schedule, t1, t2) * (2 - 1j)
    maps = fit(data, schedule)
    assert (np.abs(maps.t1 - t1) <= np.maximum(1e-3 * t1, 1)).all()
    for k in np.flatnonzero(np.abs(maps.t2 - t2) > np.maximum(1e-3 * t2, 0.1)):
        # Where a step of T1 is over 0.25%, the grid's best point can trade that against T2.
        around = np.rint(t1[k]) + np.arange(-2, 3), t2[k].round(1) + np.arange(-9, 10) / 10
        assert t1[k] < 400
        assert [maps.t1[k], maps.t2[k]] == pytest.approx(
            brute_force(data[:, [k]], schedule, *around)[1][0, :2]
        )
    assert np.isnan(maps.df).all()
    np.testing.assert_allclose(maps.m0, 2 - 1j, rtol=3e-3)


@pytest.mark.parametrize(("low", "high", "expected"), [(-300, 300, -20), (100, 400, 180)])
def test_returns_the_alias_nearest_zero_and_says_so_once(low, high, expected):
    schedule = replace(paper_schedule(), tr_ms=10, te_ms=4)
    with pytest.warns(UserWarning, match="repeats exactly every 100 Hz"):
        maps = fit(simulate(schedule, [900], 70, 280), schedule, df=Range(low, high, 0.01))
    assert found(maps).tolist() == [[900, 70, expected]]
    assert maps.status[0] == 0


def test_a_range_of_less_than_a_period_is_not_ambiguous():
    schedule = replace(paper_schedule(), tr_ms=10, te_ms=4)
    maps = fit(simulate(schedule, [900], 70, 30), schedule, df=Range(-45, 45, 0.01))
    assert (maps.df[0], maps.status[0]) == (30, 0)


def test_flags_an_alias_that_noise_hides():
    rng = np.random.default_rng(0)
    schedule = replace(paper_schedule(), tr_ms=10 + rng.uniform(0, 1e-3, 500), te_ms=4)
    maps = fit(add_noise(simulate(schedule, [900] * 20, 70, 30), 0.99, rng), schedule)
    assert (maps.status & Status.DF_AMBIGUOUS).all()


def test_omega_changes_the_search_and_not_the_answer():
    schedule = paper_schedule()
    data = simulate(schedule, *np.round(tissues(np.random.default_rng(0), 30)))
    automatic, typed = fit(data, schedule), fit(data, schedule, omega=20)
    assert automatic.settings["omega"] == pytest.approx(1000 / schedule.tr_ms.mean())
    np.testing.assert_array_equal(found(typed), found(automatic))
    assert typed.evaluations.sum() != automatic.evaluations.sum()


@pytest.mark.parametrize("seed", range(6))
def test_equals_exhaustive_matching_on_random_schedules(seed):
    rng = np.random.default_rng(seed)
    pulses = int(rng.integers(40, 400))
    pauses = rng.random(pulses) < 0.01
    schedule = Schedule(
        flip_deg=rng.uniform(0, 70, pulses),
        tr_ms=np.where(pauses, 600, rng.uniform(5, 15, pulses)),
        phase_deg=[rng.uniform(0, 360, pulses), 180 * np.arange(pulses), 0][seed % 3],
        te_ms=rng.uniform(1, 4, pulses),
        ti_ms=[None, 20][seed % 2],
        acquired=~pauses,
        conjugate=seed > 2,
        demodulated=seed % 2 == 0,
    )
    data = add_noise(simulate(schedule, *tissues(rng, 100)), 0.8, rng)
    best, _ = brute_force(data, schedule, **SMALL)
    assert np.mean(np.abs(fit(data, schedule, **SMALL).cc - best) < 1e-7) >= 0.99


@pytest.mark.parametrize("opening", ["faint", "blind to aliases"])
def test_is_not_misled_by_the_first_frames(opening):
    schedule, rng = paper_schedule(600), np.random.default_rng(0)
    if opening == "faint":
        schedule = replace(schedule, flip_deg=schedule.flip_deg * np.linspace(0, 1, 600) ** 2)
    else:
        schedule = replace(schedule, tr_ms=np.where(np.arange(600) < 200, 17, schedule.tr_ms))
    t1, t2, df = np.round(tissues(rng, 200))
    clean = simulate(schedule, t1, t2, 5 * df)
    data = add_noise(clean, 0.97, rng)
    at_truth = abs((clean.conj() * data).sum(0)) / np.prod(np.linalg.norm([clean, data], axis=1), 0)
    assert (fit(data, schedule).cc >= at_truth - 1e-7).all()


def test_a_range_far_wider_than_any_tissue_gives_the_same_fits():
    schedule, rng = paper_schedule(), np.random.default_rng(0)
    data = add_noise(simulate(schedule, *tissues(rng, 100)), 0.95, rng)
    wide = fit(data, schedule, t1=Range(1, 20_000, 1), t2=Range(0.01, 5000, 0.01))
    assert (wide.cc >= fit(data, schedule).cc - 1e-7).all()


@pytest.mark.parametrize("method", ["zoom", "exhaustive"])
def test_keeps_to_each_voxels_window_of_df(method):
    schedule, rng = paper_schedule(), np.random.default_rng(0)
    data = add_noise(simulate(schedule, *tissues(rng, 60)), 0.6, rng)
    windows = np.repeat([[-40.0, -11], [3, 21]], 30, axis=0)
    values = Matcher(begin(data, schedule, **SMALL, method=method)[0]).match(
        data.T, df_window=windows
    )
    for rows, df in (slice(30), Range(-40, -12, 2)), (slice(30, 60), Range(4, 20, 2)):
        best, _ = brute_force(data[:, rows], schedule, **SMALL | {"df": df})
        np.testing.assert_allclose(values["cc"][rows], best, atol=1e-7)


@pytest.mark.parametrize("rank", [None, 12])
def test_tells_the_faint_ripples_of_a_smooth_train_apart(rank, monkeypatch):
    flips = 5 + 55 * np.sin(np.pi * np.arange(600) / 200) ** 2
    schedule = Schedule(flip_deg=flips, tr_ms=4.5, phase_deg=180 * np.arange(600))
    rng = np.random.default_rng(0)
    t1, df = rng.integers(400, 3500, 200), rng.uniform(-100, 100, 200).round(2)
    t2 = np.exp(rng.uniform(np.log(30), np.log(1500), 200)).round(1)
    data = simulate(schedule, t1, t2, df)
    basis = rank and np.linalg.svd(data, full_matrices=False).U[:, :rank]

    def share_found():
        stored = basis.conj().T @ data if rank else data
        return np.mean(fit(stored, schedule, df=Range(-105, 105, 0.01), basis=basis).cc > 1 - 1e-7)

    assert share_found() >= 0.99
    if rank:  # Frames seldom need the comparison of ripples, but coefficients do.
        monkeypatch.setattr(zoom, "compare_ripples", lambda *_: None)
        assert share_found() < 0.99


def test_a_df_map_finds_what_the_fine_lattice_of_anchors_does_with_fewer_signals(monkeypatch):
    schedule, rng = ma_schedule(400, seed=3), np.random.default_rng(7)
    t1, t2 = np.exp(rng.uniform(np.log((120, 12)), np.log((5400, 2400)), (500, 2))).T
    df = rng.uniform(-200, 200, 500)
    data = add_noise(simulate(schedule, t1, np.minimum(t1, t2), df), rng.uniform(0.5, 1), rng)
    usual = fit(data, schedule, df=df)
    monkeypatch.setattr(tuning, "COARSE_ANCHORS", tuning.FINE_ANCHORS)
    fine = fit(data, schedule, df=df)
    assert np.mean(usual.cc > fine.cc - 1e-7) >= 0.995
    assert usual.evaluations.sum() < 0.5 * fine.evaluations.sum()
