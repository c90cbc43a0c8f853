"""Sparse series, their splines, and the errors that a table states."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from napari_mrf_zoom import simulate
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.matching.table import model as table_model
from napari_mrf_zoom.matching.table.interpolant import to_interpolant
from napari_mrf_zoom.matching.table.projection import Projection
from napari_mrf_zoom.matching.table.reading import look_up
from napari_mrf_zoom.matching.table.samples import Band, Tolerances
from napari_mrf_zoom.matching.table.sparse_grid import interpolate
from napari_mrf_zoom.phantom import add_noise, fisp_schedule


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


@pytest.fixture(scope="module")
def poor_table():
    poor = Tolerances(1e-4, 1e-3, 150, 128, thorough=True)
    with mock.patch.object(table_model, "_thorough_tolerances", lambda *spans: poor):
        low, high = np.array([500, 300, -50, 0.8]), np.array([3000, 700, 50, 1.2])
        return model_for(Space(fisp_schedule(200)), low, high)


def test_an_error_that_only_b1_could_mimic_does_not_count_if_b1_is_known(poor_table):
    errors = poor_table.errors
    assert (errors.shift <= errors.shift_with_b1).all()
    assert errors.shift.mean() < 0.7 * errors.shift_with_b1.mean()


def test_compensated_voxels_have_the_exact_score_and_slope(poor_table):
    rng, rows, exact = np.random.default_rng(0), np.arange(8), poor_table.exact
    points = rng.uniform(poor_table.low, poor_table.high, (8, 4))
    stored = add_noise(simulate(exact.space.schedule, *points.T), 0.99, rng).T
    voxels, own = poor_table.load(stored), exact.load(stored)
    expected = exact.match(own, rows, points)
    scale = expected.scale * own.unit / voxels.unit
    for axes in (), (0, 1, 2):
        found = poor_table.match(poor_table.compensated(voxels, points, scale, axes), rows, points)
        np.testing.assert_allclose(found.score, expected.score, atol=3e-5)
        error = np.linalg.norm(found.gradient - expected.gradient) / np.linalg.norm(
            expected.gradient
        )
        assert (error < 0.005) == bool(axes)


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
@pytest.mark.parametrize("turned", [False, True])
def test_a_projection_is_the_plain_product_however_the_voxels_lie_in_memory(kind, turned):
    rng, schedule = np.random.default_rng(0), fisp_schedule(37)
    if turned:
        schedule = replace(schedule, receiver_phase_deg=rng.uniform(0, 360, 37), conjugate=True)
    space = Space(schedule, weights=rng.uniform(0.5, 2, 37))
    span = np.linalg.qr(rng.normal(size=(37, 12))).Q
    stack = rng.normal(size=(37, 60)).view(complex).astype(kind)
    frozen = np.broadcast_to(stack, stack.shape)
    for frames in stack, stack[:, 3:10], stack[:, :1], stack[:, ::2], stack[::-1], frozen[:, 9:]:
        voxels, treated = Projection(space, span)(frames.T), space.of_data(frames.T.astype(complex))
        found = voxels.data[:, :12] * voxels.unit[:, None]
        np.testing.assert_allclose(found, treated @ span, atol=1e-5)
        energy = np.linalg.norm(treated, axis=1) ** 2
        np.testing.assert_allclose(voxels.energy * voxels.unit**2, energy, rtol=1e-6)
