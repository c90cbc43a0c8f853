from dataclasses import replace

import numpy as np
import pytest

from napari_mrf_zoom import simulate
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, paper_schedule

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
    model = model_for(Space(schedule), low, high)
    data = add_noise(simulate(schedule, [1000], 70, 20), 0.9, np.random.default_rng(0))
    voxels, rows = model.load(data.T), np.zeros(3, int)
    if not model.sequence.encodes_df:
        point[2] = 0

    def moved(step):
        points = np.tile(point, (3, 1)).astype(float)
        points[[0, 1], [0, 1]] *= np.exp(step)
        points[2, 2] += step * model.sequence.encodes_df
        return model.match(voxels, rows, points).score

    gradient = model.match(voxels, rows[:1], point[None]).gradient[0]
    np.testing.assert_allclose(2 * gradient, (moved(1e-5) - moved(-1e-5)) / 2e-5, 1e-5, 1e-9)
