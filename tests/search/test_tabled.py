"""The search of FISP's tables against exhaustive matching, with B1 and df known or not."""

from dataclasses import replace

import numpy as np
import pytest
from reference import brute_force

from napari_mrf_zoom import Range, Status, fit, simulate
from napari_mrf_zoom.matching.table.model import FEW
from napari_mrf_zoom.phantom import add_noise, fisp_schedule

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
SCHEDULE = fisp_schedule(200)
MANY = FEW + 88  # voxels, which get a table of their own across B1 and df
GRIDS = {
    "coarse": {"t1": Range(100, 5500, 200), "t2": Range(10, 2500, 30)},
    "fine, with most voxels at an edge": {"t1": Range(850, 950, 1), "t2": Range(60, 66, 0.1)},
    "fine in T2 alone": {"t1": Range(400, 2000, 200), "t2": Range(40, 200, 0.4)},
    "one T1": {"t1": Range(900, 900, 1), "t2": Range(10, 500, 0.5)},
}


def tissues(rng, count, longest_t2=2000):
    t1 = np.exp(rng.uniform(np.log(300), np.log(4500), count))
    t2 = np.exp(rng.uniform(np.log(20), np.log(np.minimum(t1, longest_t2))))
    return t1.round(), t2.round(1)


def subspace(schedule, rank):
    signals = simulate(schedule, *tissues(np.random.default_rng(1), 100))
    return np.linalg.svd(signals / np.linalg.norm(signals, axis=0), full_matrices=False)[0][
        :, :rank
    ]


def correlation(data, signals):
    lengths = np.linalg.norm(signals, axis=0) * np.linalg.norm(data, axis=0)
    return np.abs(np.vecdot(signals, data, axis=0)) / lengths


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("rank", [None, 5])
@pytest.mark.parametrize("phase", [0, 117 * np.arange(200) ** 2 / 50], ids=["planar", "complex"])
def test_equals_exhaustive_matching_in_noise_and_under_model_error(grid, rank, phase):
    schedule, rng = replace(SCHEDULE, phase_deg=phase), np.random.default_rng(0)
    signals = simulate(schedule, *tissues(rng, 150), b1=rng.uniform(0.8, 1.2, 150))
    data = np.hstack([add_noise(signals, cc, rng) for cc in (0.999, 0.9, 0.4)])
    span = np.eye(200) if rank is None else subspace(schedule, rank)
    data = span.conj().T @ data
    maps = fit(data, schedule, **GRIDS[grid], basis=None if rank is None else span)
    best, _ = brute_force(data, schedule, **GRIDS[grid], treat=lambda s: span.conj().T @ s)
    assert np.mean(np.abs(maps.cc - best) < 1e-7) >= 0.995


@pytest.mark.parametrize(("rank", "tolerance"), [(None, 2e-5), (5, 2e-6)])
def test_a_b1_map_of_many_voxels_equals_exhaustive_matching(rank, tolerance):
    rng, values = np.random.default_rng(0), [0.81, 0.97, 1.18]
    b1, grid = np.resize(values, MANY), {"t1": Range(100, 5500, 100), "t2": Range(10, 2500, 20)}
    span = np.eye(200) if rank is None else subspace(SCHEDULE, rank)
    data = span.conj().T @ add_noise(simulate(SCHEDULE, *tissues(rng, MANY), b1=b1), 0.95, rng)
    basis = None if rank is None else span
    maps = fit(data.astype(np.complex64), SCHEDULE, **grid, b1=b1, basis=basis)
    reached = correlation(data, span.conj().T @ simulate(SCHEDULE, maps.t1, maps.t2, b1=b1))
    for k, value in enumerate(values):
        best, _ = brute_force(
            data[:, k::3], SCHEDULE, **grid, b1=value, treat=lambda s: span.conj().T @ s
        )
        assert (reached[k::3] > best - tolerance).all()
        np.testing.assert_allclose(maps.cc[k::3], best, rtol=0, atol=5 * tolerance)
    assert np.median(maps.evaluations) < 30


@pytest.mark.parametrize("count", [40, MANY])
@pytest.mark.parametrize("known", ["b1", "b1 with outliers", "df", "one df and b1", "df and b1"])
def test_recovers_noise_free_voxels_exactly_under_known_maps(known, count):
    rng = np.random.default_rng(0)
    t1, t2 = tissues(rng, count)
    maps = {"b1": rng.uniform(0.7, 1.2, count) if "b1" in known else 1.0}
    if "outliers" in known:
        maps["b1"][:3] = 0.05, 1.9, 2.9
    if "df" in known:
        maps["df"] = 37.0 if "one" in known else rng.uniform(-60, 60, count)
    m0 = np.exp(rng.normal(0, 3, count) + 1j * rng.uniform(0, 7, count))
    found = fit(m0 * simulate(SCHEDULE, t1, t2, **maps), SCHEDULE, **maps)
    exact = (found.t1 == t1) & (found.t2 == t2)
    assert exact.mean() >= 0.995
    np.testing.assert_allclose(found.m0[exact], m0[exact], rtol=1e-4)


def test_searches_b1_where_the_schedule_encodes_it():
    flips = np.append(fisp_schedule(240).flip_deg, np.tile(np.repeat([90, 0], 15), 2))
    schedule, rng = replace(fisp_schedule(300), flip_deg=flips), np.random.default_rng(0)
    (t1, t2), b1 = tissues(rng, 400), rng.uniform(0.55, 1.45, 400)
    clean, searched = simulate(schedule, t1, t2, b1=b1), Range(0.5, 1.5, 0.001)
    maps = fit(clean, schedule, b1=searched)
    assert np.mean((np.abs(maps.t2 / t2 - 1) < 0.01) & (np.abs(maps.b1 / b1 - 1) < 0.01)) >= 0.99

    data = add_noise(clean, 0.98, rng)
    maps = fit(data, schedule, b1=searched)
    reached = correlation(data, simulate(schedule, maps.t1, maps.t2, b1=maps.b1))
    assert np.mean(reached > correlation(data, clean) - 2e-5) >= 0.99
    assert 0.9 < np.mean(np.abs(maps.b1 - b1) < 1.96 * maps.b1_sd) < 0.99


def test_a_searched_b1_equals_exhaustive_matching_on_a_coarse_grid():
    rng, grid = np.random.default_rng(0), {"t1": Range(400, 2000, 100), "t2": Range(40, 200, 10)}
    signals = simulate(SCHEDULE, *tissues(rng, 200, 200), b1=rng.uniform(0.8, 1.2, 200))
    data = add_noise(signals, 0.95, rng)
    maps = fit(data, SCHEDULE, **grid, b1=Range(0.8, 1.2, 0.05))
    best = np.max(
        [brute_force(data, SCHEDULE, **grid, b1=b)[0] for b in np.linspace(0.8, 1.2, 9)], 0
    )
    # This schedule hardly encodes B1, so faint ripples make peaks along its ridge with T2.
    assert np.mean(np.abs(maps.cc - best) < 1e-6) >= 0.99
    np.testing.assert_allclose(maps.cc, best, rtol=0, atol=2e-5)


def test_a_voxel_does_not_depend_on_threads_or_on_the_others():
    rng = np.random.default_rng(0)
    b1 = rng.uniform(0.8, 1.2, MANY)
    data = add_noise(simulate(SCHEDULE, *tissues(rng, MANY), b1=b1), 0.9, rng)
    one, two = (fit(data, SCHEDULE, b1=b1, threads=threads) for threads in (1, 2))
    backward = fit(data[:, ::-1], SCHEDULE, b1=b1[::-1])
    np.testing.assert_array_equal(one.cc, two.cc)
    np.testing.assert_array_equal([one.t1, one.t2], [backward.t1[::-1], backward.t2[::-1]])


@pytest.mark.parametrize("conjugate", [False, True])
def test_single_precision_keeps_faint_residuals_and_odd_voxels(conjugate):
    schedule = replace(
        SCHEDULE, phase_deg=180 * np.arange(200), demodulated=False, conjugate=conjugate
    )
    b1 = np.linspace(0.9, 1.1, MANY)
    data = (2j * simulate(schedule, 900, 50, b1=b1)).astype(np.complex64)
    data[:, :4] *= np.array([0, np.nan, 1e35, 1e-32], np.float32)
    maps = fit(data, schedule, b1=b1, t2=Range(10, 100, 0.1))
    assert maps.status[:4].tolist() == [Status.NO_SIGNAL, Status.NOT_FINITE, 0, 0]
    assert (maps.t1[2:] == 900).all() and (maps.t2[2:] == 50).all()
    assert maps.error[2:].max() < 2e-5
    np.testing.assert_allclose(maps.m0[4:], 2j, rtol=1e-5)


@pytest.mark.parametrize("option", ["magnitude", "smoothing", "weights"])
@pytest.mark.parametrize("count", [40, MANY])
def test_treatments_work_with_a_b1_map(option, count):
    rng = np.random.default_rng(0)
    (t1, t2), b1 = tissues(rng, count, 300), rng.uniform(0.8, 1.2, count)
    data = simulate(SCHEDULE, t1, t2, b1=b1)
    options = {"smoothing": {"smoothing": 5}, "weights": {"weights": rng.uniform(0, 2, 200)}}
    maps = fit(
        np.abs(data) if option == "magnitude" else data, SCHEDULE, b1=b1, **options.get(option, {})
    )
    assert np.mean((maps.t1 == t1) & (maps.t2 == t2)) >= 0.99
