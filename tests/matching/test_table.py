"""Sparse series, their splines, and the errors that a table states."""

import numpy as np
import pytest

from napari_mrf_zoom import simulate
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.matching.table.interpolant import to_interpolant
from napari_mrf_zoom.matching.table.reading import look_up
from napari_mrf_zoom.matching.table.samples import Band
from napari_mrf_zoom.matching.table.sparse_grid import interpolate
from napari_mrf_zoom.phantom import fisp_schedule


def wave(x):
    return np.column_stack([np.exp(x[:, 0] * x[:, 1] / 2), 2 + np.sin(x @ [1, 0.5, 0.3, 2])])


@pytest.mark.parametrize("varies", [(1, 1, 0, 0), (0, 1, 0, 1), (1, 0, 1, 0), (1, 1, 1, 1)])
def test_a_table_follows_a_closed_form_and_its_derivatives(varies):
    varies = np.array(varies)
    series = interpolate(wave, varies > 0, 1e-7, 6000)
    table = to_interpolant([Band(-1.0 * varies, 1.0 * varies, series)], 1e-7)
    x = np.random.default_rng(0).uniform(-1, 1, (200, 4)) * varies
    found = look_up(table, x, by_b1=True)[..., :2]
    np.testing.assert_allclose(found[:, 0], wave(x), atol=1e-5)
    for axis in 0, 1, 3:
        nudge = 1e-6 * np.eye(4)[axis] * varies
        slope = (wave(x + nudge) - wave(x - nudge)) / 2e-6
        np.testing.assert_allclose(found[:, 1 + axis], slope, atol=3e-4)


def test_a_series_keeps_to_its_budget_and_spends_it_where_the_function_is_rough():
    def rough(x):
        return np.column_stack([2 + 0.1 * x[:, 0] + np.sin(300 * x[:, 3])])

    series = interpolate(rough, np.ones(4, bool), 1e-7, 300)
    assert len(series.terms) <= 300
    assert series.degrees.max(axis=0).tolist() == [4, 2, 2, 155]


@pytest.mark.parametrize("spans", [(0, 0, 0.8, 1.2), (-50, 50, 0.9, 1.1)])
def test_the_stated_errors_hold_at_other_points(spans):
    schedule, rng = fisp_schedule(200), np.random.default_rng(0)
    low, high = np.array([100, 10, *spans[::2]]), np.array([5500, 2500, *spans[1::2]])
    model = model_for(Space(schedule), low, high)
    points = rng.uniform(low, high, (300, 4))
    points[:, :2] = np.exp(rng.uniform(np.log(low[:2]), np.log(high[:2]), (300, 2)))
    voxels = model.load(simulate(schedule, *points.T).T)
    errors = np.sqrt(np.abs(1 - model.match(voxels, np.arange(300), points).score))
    assert np.mean(errors < 2 * model.errors.at(points)[0]) > 0.97
    assert errors[points[:, 1] < 120].max() < 3e-3
