"""The climbs inside the simulation's kernel, and what makes them cheaper with a slice profile."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from reference import found, tissues

from napari_mrf_zoom import Range, Status, fit, simulate
from napari_mrf_zoom.fitting import Matcher, begin
from napari_mrf_zoom.matching.model import BlochModel
from napari_mrf_zoom.phantom import add_noise, ma_schedule
from napari_mrf_zoom.physics import lobe_spacing
from napari_mrf_zoom.search import climbs, linear
from napari_mrf_zoom.search.objective import Objective, Stopped

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
MA = ma_schedule(300)
SLICE = replace(MA, rf_shape="sinc:4", rf_duration_ms=1.2)
DF = Range(-50, 50, 0.01)


def noisy(schedule, cc, count=200):
    rng = np.random.default_rng(0)
    return add_noise(simulate(schedule, *tissues(rng, count)), cc, rng)


def matcher_of(data, schedule, **options):
    return Matcher(begin(data, schedule, **options)[0])


def counted(monkeypatch):
    """The model, the number of points, the precision and the axes of each call from Python."""
    calls, compare = [], BlochModel._compare

    def counting(self, voxels, rows, groups, axes, *rest):
        calls.append((self, rows.size, groups.dtype, axes))
        compare(self, voxels, rows, groups, axes, *rest)

    monkeypatch.setattr(BlochModel, "_compare", counting)
    return calls


def test_steps_inside_the_kernel_give_what_steps_from_python_give(monkeypatch):
    data, calls = noisy(MA, 0.4), counted(monkeypatch)
    inside, outside = matcher_of(data, MA), matcher_of(data, MA)
    outside.model.sequence.takes_new_points = False
    values, steps = [], []
    for matcher in inside, outside:
        calls.clear()
        values.append(matcher.match(data.T))
        steps.append(sum(dtype == np.float32 for _, _, dtype, _ in calls))
    np.testing.assert_equal(*values)
    assert steps[0] < steps[1] / 3


def test_a_long_climb_can_be_cancelled(monkeypatch):
    data, stop = noisy(MA, 0.3, 4000), threading.Event()
    matcher, compare, calls = matcher_of(data, MA), BlochModel._compare, []

    def then_stop(*given):
        calls.append(compare(*given))
        stop.set()

    monkeypatch.setattr(BlochModel, "_compare", then_stop)
    monkeypatch.setattr(climbs.Climbs, "take", None)  # No climb may come to its end.
    with pytest.raises(Stopped):
        matcher.match(data.T, stop=stop)
    assert len(calls) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_guided_voxel_keeps_a_start_whatever_lies_outside_its_hints(seed):
    """In pure noise, a lobe that is not searched often scores highest, and must rule out none."""
    data = np.random.default_rng(seed).normal(size=(300, 1500, 2)).view(complex)[..., 0]
    matcher, hints = matcher_of(data, MA), np.full((1500, 1), 20.0)
    model, search = matcher.model, matcher._ready[1]
    starts = search.dictionary.starts(Objective(model, model.load(data.T), df_hints=hints), 0.01)
    assert len(np.unique(starts[:, 0])) == 1500
    lobes = np.abs(starts[:, -1] - 20) / lobe_spacing(MA)
    assert np.mean(lobes < 0.5) > 0.5


@pytest.mark.parametrize("cc", [1, 0.99, 0.97])
def test_a_slice_profile_finds_the_same_peaks_with_fewer_costly_signals(cc, monkeypatch):
    rng = np.random.default_rng(0)
    t1, t2 = rng.integers(400, 3000, 400), rng.uniform(30, 400, 400).round(1)
    data = simulate(SLICE, t1, t2, rng.uniform(-45, 45, 400).round(2))
    data, calls = add_noise(data, cc, rng) if cc < 1 else data, counted(monkeypatch)
    quick, full = (matcher_of(data, SLICE, df=DF) for _ in range(2))
    full.model.sketch = None
    values, single, double = [], [], []
    for matcher in quick, full:
        values.append(matcher.match(data.T))
        exact = [(n, dtype) for model, n, dtype, axes in calls if model is matcher.model and axes]
        single.append(sum(n for n, dtype in exact if dtype == np.float32))
        double.append(sum(n for n, dtype in exact if dtype == np.float64))
    assert single[0] < 0.85 * single[1] and double[0] < 0.3 * double[1]
    assert np.mean(np.abs(values[0]["cc"] - values[1]["cc"]) < 1e-7) >= 0.995
    np.testing.assert_allclose(values[0]["t2_sd"], values[1]["t2_sd"], rtol=0.02, atol=1e-4)


def test_a_slice_in_heavy_noise_takes_no_step_in_the_sketch(monkeypatch):
    data, calls = noisy(SLICE, 0.6, 50), counted(monkeypatch)
    matcher = matcher_of(data, SLICE, df=DF)
    assert (matcher.match(data.T)["cc"] > 0.5).all()
    assert {model for model, *_ in calls} == {matcher.model}


def test_a_voxel_whose_known_b1_is_nan_is_flagged_and_not_fitted():
    data = noisy(MA, 0.95, 3)
    values = matcher_of(data, MA, df=DF).match(data.T, b1=np.array([np.nan, 1, 1]))
    assert values["status"].tolist() == [Status.NOT_FINITE, 0, 0]
    assert np.isnan(values["t1"]).tolist() == [True, False, False]


def test_noise_free_signals_of_a_slice_are_recovered_exactly():
    rng = np.random.default_rng(1)
    truth = np.column_stack([
        rng.integers(400, 4000, 300), rng.uniform(20, 400, 300).round(1), rng.uniform(-45, 45, 300)
    ]).round(2)  # fmt: skip
    maps = fit(simulate(SLICE, *truth.T), SLICE, df=DF)
    assert np.mean((np.abs(found(maps) - truth) < 1e-6).all(axis=1)) >= 0.99


@pytest.mark.parametrize("cc", [0.8, 0.97])
def test_the_reported_cc_of_a_slice_is_that_of_its_grid_point(cc):
    rng = np.random.default_rng(2)
    t1, t2 = np.exp(rng.uniform(np.log((400, 20)), np.log((4000, 2000)), (400, 2))).T
    data = add_noise(simulate(SLICE, t1, t2, rng.uniform(-280, 280, 400)), cc, rng).astype("c8")
    maps = fit(data, SLICE)
    signals, data = simulate(SLICE, *found(maps).T), data.astype(complex)
    exact = np.abs(np.vecdot(signals, data, axis=0)) / np.linalg.norm([signals, data], axis=1).prod(
        0
    )
    assert np.abs(maps.cc - exact).max() < 1e-7


@pytest.mark.parametrize("held", range(8))
def test_three_equations_are_solved_as_numpy_solves_them(held):
    free, rng = np.array([not held >> a & 1 for a in range(3)]), np.random.default_rng(held)
    factor, x = rng.normal(size=(3, 6)) * [[1e-3], [1], [1e3]], rng.normal(size=3)
    h, expected = factor @ factor.T, np.zeros(3)
    kept = h[np.ix_(free, free)]
    expected[free] = np.linalg.solve(kept, x[free])
    determinant = linear._by_cofactors.py_func(h, x, held)
    np.testing.assert_allclose(x, expected, rtol=1e-9)
    assert determinant == pytest.approx(np.linalg.det(kept) / kept.diagonal().prod())
