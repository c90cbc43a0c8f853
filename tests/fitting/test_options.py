"""Each option of ``fit`` against exhaustive matching in plain NumPy, for both sequences."""

from dataclasses import replace

import numpy as np
import pytest
from reference import SMALL, brute_force, found, tissues
from scipy.ndimage import convolve1d

from napari_mrf_zoom import Range, Status, fit, simulate
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, ma_schedule, paper_schedule

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
SCHEDULES = {"bssfp": paper_schedule(300), "fisp": fisp_schedule(300)}


@pytest.fixture(params=SCHEDULES)
def schedule(request):
    return SCHEDULES[request.param]


@pytest.fixture(params=["zoom", "exhaustive"])
def method(request):
    return request.param


def scan(schedule, cc=0.8, b1=1.0, count=60):
    rng = np.random.default_rng(0)
    return add_noise(simulate(schedule, *tissues(rng, count), b1), cc, rng)


def df_of(schedule, df):
    """FISP is fitted at 0 Hz unless its df is given."""
    return 0 if schedule.sequence == "fisp" else df


def best(data, schedule, **options):
    grid = SMALL | ({"df": 0.0} if schedule.sequence == "fisp" else {})
    return brute_force(data, schedule, **grid | options)[0]


def assert_equal_cc(maps, cc):
    np.testing.assert_allclose(maps.cc, cc, rtol=0, atol=1e-7)


def test_plain(schedule, method):
    data = scan(schedule)
    maps = fit(data, schedule, **SMALL, method=method)
    assert_equal_cc(maps, best(data, schedule))
    residual = data - maps.m0 * simulate(schedule, maps.t1, maps.t2, np.nan_to_num(maps.df))
    relative = np.linalg.norm(residual, axis=0) / np.linalg.norm(data, axis=0)
    np.testing.assert_allclose(maps.error, relative, atol=1e-6)


@pytest.mark.parametrize("points", [3, 5])
def test_smoothing(schedule, method, points):
    def smooth(signals):
        taps = np.exp(-8 * (np.arange(points) - points // 2) ** 2 / points**2)
        return convolve1d(signals, taps, axis=0, mode="constant")

    data = scan(schedule)
    maps = fit(data, schedule, **SMALL, method=method, smoothing=points)
    assert_equal_cc(maps, best(smooth(data), schedule, treat=smooth))


def test_finite_pulses(method):
    schedule = replace(SCHEDULES["bssfp"], rf_duration_ms=3)
    assert_equal_cc(
        fit(scan(schedule), schedule, **SMALL, method=method), best(scan(schedule), schedule)
    )


def test_the_published_recipe_uses_finite_pulses_too():
    schedule = replace(SCHEDULES["bssfp"], rf_duration_ms=3)
    maps = fit(simulate(schedule, [1000], 200, 36), schedule, **SMALL, method="paper", omega=2)
    assert maps.error[0] < 1e-6


def subspace(schedule, rank):
    signals = simulate(schedule, *tissues(np.random.default_rng(1), 200))
    return np.linalg.svd(signals, full_matrices=False)[0][:, :rank]


def test_a_basis_that_is_not_orthonormal(schedule, method):
    schedule = replace(schedule, conjugate=True, demodulated=False)
    span, data = subspace(schedule, 12), scan(schedule, 0.9)
    mixing = np.random.default_rng(2).normal(size=(12, 24)).view(complex)
    coefficients = np.linalg.solve(mixing, span.conj().T @ data)
    maps = fit(coefficients, schedule, **SMALL, method=method, basis=span @ mixing)
    assert_equal_cc(maps, best(span.conj().T @ data, schedule, treat=lambda s: span.conj().T @ s))


def test_a_transposed_basis_with_spare_columns(schedule):
    span = subspace(schedule, 20)
    coefficients = span[:, :10].conj().T @ simulate(schedule, [1000], 80, df_of(schedule, 10)) * 3j
    with pytest.warns(UserWarning, match="transposed|first 10 columns") as notices:
        maps = fit(coefficients, schedule, **SMALL, basis=span.T)
    assert len(notices) == 2
    assert (maps.t1[0], maps.t2[0]) == (1000, 80)
    assert maps.error[0] < 1e-5


def test_a_b1_map(schedule, method):
    b1 = np.resize([0.8, 0.97, 1.15], 60)
    data = scan(schedule, b1=b1)
    maps = fit(data, schedule, **SMALL, method=method, b1=b1)
    expected = np.column_stack([best(data[:, k::3], schedule, b1=b1[k]) for k in range(3)])
    assert_equal_cc(maps, expected.ravel())


def test_b1_in_percent_with_holes(schedule):
    b1 = np.array([85, np.nan, 0, 110, 97])
    data = simulate(
        schedule, [1234] * 5, 456.7, df_of(schedule, 8.9), np.nan_to_num(b1) / 100 + (b1 == 0)
    )
    with pytest.warns(UserWarning, match="percent"):
        maps = fit(data, schedule, b1=b1)
    assert maps.status.tolist() == [0, Status.BAD_B1, Status.BAD_B1, 0, 0]
    np.testing.assert_array_equal(maps.t2, [456.7, np.nan, np.nan, 456.7, 456.7])


def test_one_b1_for_all(schedule):
    maps = fit(simulate(schedule, [1234], 56.7, df_of(schedule, 8.9), 0.8), schedule, b1=0.8)
    assert (maps.t1[0], maps.t2[0], maps.settings["b1"]) == (1234, 56.7, 0.8)


def test_a_known_df_map(method):
    schedule, df = SCHEDULES["bssfp"], tissues(np.random.default_rng(0), 20)[2]
    data = scan(schedule, 0.6, count=20)
    expected = [best(data[:, [k]], schedule, df=df[k])[0] for k in range(20)]
    df[3] = expected[3] = np.nan
    maps = fit(data, schedule, **SMALL | {"df": df}, method=method)
    assert_equal_cc(maps, expected)
    np.testing.assert_array_equal(maps.df, df)
    assert maps.status[3] == Status.BAD_DF
    assert np.isnan(maps.df_sd).all()


def test_magnitudes(schedule, method):
    data = np.abs(scan(schedule, 0.98))
    with pytest.warns(UserWarning, match="sign of df"):
        maps = fit(data, schedule, **SMALL, method=method)
    assert_equal_cc(maps, best(data, schedule, treat=np.abs))


def test_magnitudes_give_the_positive_df_and_flag_it():
    schedule = ma_schedule(500)
    maps = fit(np.abs(simulate(schedule, [900], 70, -12.5)), schedule, df=Range(-35, 35, 0.01))
    assert found(maps).tolist() == [[900, 70, 12.5]]
    assert maps.status[0] == Status.DF_AMBIGUOUS


def test_signed_real_data_is_fitted_as_it_is():
    schedule = SCHEDULES["fisp"]
    maps = fit(simulate(schedule, [900, 300], 70).imag, schedule)
    assert maps.t1.tolist() == [900, 300]
    assert not maps.notes
    np.testing.assert_allclose(maps.m0, -1j, atol=1e-6)


@pytest.mark.parametrize("option", ["none", "smoothing", "basis", "b1", "basis and smoothing"])
def test_intervals_cover_the_truth(schedule, option):
    rng, count = np.random.default_rng(0), 2500
    schedule = paper_schedule() if schedule.sequence == "bssfp" else fisp_schedule(500)
    truth = rng.uniform(700, 1600, count), rng.uniform(50, 120, count), rng.uniform(-38, 38, count)
    options = {"df": Range(-45, 45, 0.01), "smoothing": 5 * ("smoothing" in option)}
    if option == "b1":
        options["b1"] = rng.uniform(0.85, 1.15, count)
    data = add_noise(simulate(schedule, *truth, options.get("b1", 1)), 0.9, rng)
    if "basis" in option:
        options["basis"] = subspace(schedule, 40)
        data = options["basis"].conj().T @ data
    maps = fit(data, schedule, **options)
    names = ("t1", "t2", "df") if schedule.sequence == "bssfp" else ("t1", "t2")
    for name, true in zip(names, truth, strict=False):
        covered = np.abs(getattr(maps, name) - true) <= 1.96 * getattr(maps, f"{name}_sd")
        assert 0.93 <= covered.mean() <= 0.97, name


def test_no_sd_at_an_edge_or_from_too_few_coefficients():
    schedule = SCHEDULES["fisp"]
    data = add_noise(simulate(schedule, [900, 3000], 70), 0.99, np.random.default_rng(0))
    maps = fit(data, schedule, t1=Range(400, 2000, 1))
    assert maps.status.tolist() == [0, Status.AT_EDGE]
    assert np.isnan(maps.t1_sd).tolist() == np.isnan(maps.t2_sd).tolist() == [False, True]
    span = subspace(schedule, 3)
    assert np.isnan(fit(span.conj().T @ data, schedule, basis=span).t1_sd).all()


@pytest.mark.parametrize("times", [{"ti_ms": 0.02}, {"te_ms": 0.002}])
def test_notes_a_time_that_looks_like_seconds(times):
    schedule = replace(paper_schedule(100), **times)
    with pytest.warns(UserWarning, match="looks like seconds"):
        fit(simulate(schedule, [900], 70), schedule)


def test_refuses_a_t2_range_in_seconds():
    with pytest.raises(ValueError, match=r"T2 range .* seconds"):
        fit(np.ones((100, 1)), paper_schedule(100), t2=Range(0.01, 2.5, 0.001))
