from dataclasses import replace

import numpy as np
import pytest

from napari_mrf_zoom import simulate
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, paper_schedule
from napari_mrf_zoom.physics.simulation import MODELS
from napari_mrf_zoom.physics.space import Space

SCHEDULES = {
    "bssfp": paper_schedule(200),
    "finite pulses": replace(paper_schedule(200), rf_duration_ms=2),
    "fisp": fisp_schedule(200),
}


@pytest.mark.parametrize("name", SCHEDULES)
@pytest.mark.parametrize("b1_span", [(1, 1), (0.9, 1.1)])
def test_the_gradient_is_that_of_the_score(name, b1_span):
    schedule, point = SCHEDULES[name], np.array([900, 80, 21, b1_span[0]])
    low, high = np.array([500, 40, 0, b1_span[0]]), np.array([2000, 200, 0, b1_span[1]])
    model = MODELS[schedule.sequence].build(Space(schedule), low, high)
    data = add_noise(simulate(schedule, [1000], 70, 20), 0.9, np.random.default_rng(0))
    voxels, rows = model.load(data.T), np.zeros(3, int)
    if not model.encodes_df:
        point[2] = 0

    def moved(step):
        points = np.tile(point, (3, 1)).astype(float)
        points[[0, 1], [0, 1]] *= np.exp(step)
        points[2, 2] += step * model.encodes_df
        return model.match(voxels, rows, points).score

    gradient = model.match(voxels, rows[:1], point[None]).gradient[0]
    np.testing.assert_allclose(2 * gradient, (moved(1e-5) - moved(-1e-5)) / 2e-5, 1e-5, 1e-9)


def test_a_truncated_model_matches_the_first_frames_alone():
    rng = np.random.default_rng(0)
    schedule = replace(paper_schedule(200), acquired=rng.random(200) < 0.8, rf_duration_ms=1)
    model = MODELS["bssfp"](Space(schedule), np.ones(4), np.ones(4))
    data = add_noise(simulate(schedule, [900], 70, 12), 0.9, rng)[:, 0]
    point = np.array([[1000, 60, 11, 1.0]])
    [score] = model.truncated(50).match(model.load(data[None]), np.zeros(1, int), point).score
    first = simulate(schedule, *point[0])[:50]
    explained = abs(np.vdot(first, data[:50]) / np.linalg.norm(first) / np.linalg.norm(data)) ** 2
    assert score == pytest.approx(explained, rel=1e-6)
