"""B1 as a searched parameter of bSSFP."""

from dataclasses import replace

import numpy as np
import pytest
from reference import SMALL, brute_force, tissues

from napari_mrf_zoom import Range, Status, fit, simulate
from napari_mrf_zoom.fitting import begin
from napari_mrf_zoom.notes import Caution
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, paper_schedule

SCHEDULE, DF, B1 = paper_schedule(), Range(-60, 60, 0.01), Range(0.5, 1.5, 0.001)


def test_recovers_t2_and_b1_without_noise():
    rng = np.random.default_rng(0)
    t1, df, b1 = rng.uniform(300, 3500, 300), rng.uniform(-55, 55, 300), rng.uniform(0.6, 1.4, 300)
    t2 = np.exp(rng.uniform(np.log(20), np.log(700), 300))
    maps = fit(simulate(SCHEDULE, t1, t2, df, b1), SCHEDULE, df=DF, b1=B1)
    assert np.mean((np.abs(maps.t2 / t2 - 1) < 0.01) & (np.abs(maps.b1 / b1 - 1) < 0.01)) >= 0.99


def test_equals_exhaustive_matching_in_noise():
    rng, factors = np.random.default_rng(0), Range(0.8, 1.2, 0.1)
    data = add_noise(simulate(SCHEDULE, *tissues(rng, 100), rng.uniform(0.8, 1.2, 100)), 0.7, rng)
    each = [brute_force(data, SCHEDULE, **SMALL, b1=b1)[0] for b1 in np.linspace(0.8, 1.2, 5)]
    best = np.max(each, axis=0)
    assert np.mean(np.abs(fit(data, SCHEDULE, **SMALL, b1=factors).cc - best) < 1e-7) >= 0.99
    exhaustive = fit(data, SCHEDULE, **SMALL, b1=factors, method="exhaustive")
    np.testing.assert_allclose(exhaustive.cc, best, atol=1e-7)


def test_the_deviations_allow_for_the_unknown_b1():
    rng = np.random.default_rng(0)
    t1, t2, df = tissues(rng, 600)
    b1 = rng.uniform(0.7, 1.3, 600)
    data = add_noise(simulate(SCHEDULE, t1, t2, df, b1), 0.95, rng)
    searched, known = (fit(data, SCHEDULE, df=DF, b1=given) for given in (B1, b1))
    assert np.nanmedian(searched.t1_sd / known.t1_sd) > 1.05
    for name, truth in {"t1": t1, "t2": t2, "b1": b1}.items():
        error, sd = getattr(searched, name) - truth, getattr(searched, f"{name}_sd")
        assert 0.92 < np.mean(np.abs(error) < 1.96 * sd) < 0.98
    np.testing.assert_array_equal(known.b1, b1)
    assert np.isnan(known.b1_sd).all()


def test_searches_b1_beside_a_known_df():
    t1, t2, df = np.round(tissues(np.random.default_rng(0), 40))
    b1 = np.linspace(0.61, 1.39, 40)
    maps = fit(simulate(SCHEDULE, t1, t2, df, b1), SCHEDULE, df=df, b1=B1)
    np.testing.assert_allclose([maps.t1, maps.t2, maps.b1], [t1, t2, b1])


def test_flags_a_b1_at_the_edge_of_its_range():
    maps = fit(simulate(SCHEDULE, [900], 70, 10, 0.85), SCHEDULE, df=DF, b1=Range(0.9, 1.1, 0.001))
    assert (maps.b1[0], maps.status[0]) == (0.9, Status.AT_EDGE)


_FISP = fisp_schedule(500)
_BLOCKS = np.append(_FISP.flip_deg[:-60], np.tile(np.repeat([90, 0], 15), 2))


@pytest.mark.parametrize(
    ("schedule", "warns"),
    [
        (_FISP, True),
        (replace(_FISP, flip_deg=10), True),
        (replace(_FISP, flip_deg=_BLOCKS), False),
        (SCHEDULE, False),
    ],
    ids=["smooth FISP", "small flips", "blocks", "varied bSSFP"],
)
def test_warns_where_the_schedule_cannot_tell_b1_from_t2(schedule, warns):
    data = simulate(schedule, [900], 70)
    notes = [note for note in begin(data, schedule, df=DF, b1=B1)[2].notes if "tell B1" in note]
    assert [isinstance(note, Caution) for note in notes] == [True] * warns
    assert not any("tell B1" in note for note in begin(data, schedule, df=DF, b1=0.9)[2].notes)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"b1": Range(50, 150, 1)}, "factors"), ({"b1": B1, "method": "paper"}, "does not search B1")],
)
def test_refuses(options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(simulate(SCHEDULE, [900], 70), SCHEDULE, **options)
