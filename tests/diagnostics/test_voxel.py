import numpy as np
import pytest

from napari_mrf_zoom import Range, fit, simulate
from napari_mrf_zoom.diagnostics.voxel import Inspector
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, paper_schedule


@pytest.mark.parametrize("schedule", [paper_schedule(300), fisp_schedule(300)])
def test_the_view_agrees_with_the_maps(schedule):
    data = add_noise(simulate(schedule, [900, 900], 70, 12, 0.9), 0.95, np.random.default_rng(0))
    maps = fit(data, schedule, b1=0.9, mask=[True, False])
    inspector = Inspector(maps)
    view = inspector.voxel(data[:, 0], (0,))
    error = np.linalg.norm(view.measured - view.fitted) / np.linalg.norm(view.measured)
    assert error == pytest.approx(maps.error[0], abs=1e-6)
    assert maps.cc[0] - 2e-3 < view.cc_t1_t2.max() < maps.cc[0] + 1e-5
    if schedule.sequence == "fisp":
        assert view.df is None
    else:
        assert view.df[view.cc_df.argmax()] == pytest.approx(maps.df[0], abs=0.3)
    assert inspector.voxel(data[:, 1], (1,)) is None


@pytest.mark.parametrize(
    "schedule, options",
    [
        (paper_schedule(300), {"weights": np.arange(300) % 3}),
        (paper_schedule(300), {"b1": Range(0.7, 1.2, 0.002)}),
        (fisp_schedule(300), {"b1": np.array([0.9]), "df": np.array([12.0])}),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
def test_the_landscape_peaks_at_the_fit_with_weights_and_with_b1(schedule, options):
    data = add_noise(simulate(schedule, [900], 70, 12, 0.9), 0.95, np.random.default_rng(0))
    maps = fit(data, schedule, **options)
    view = Inspector(maps).voxel(data[:, 0], (0,))
    assert maps.cc[0] - 2e-3 < view.cc_t1_t2.max() < maps.cc[0] + 2e-4
    weights = options.get("weights", np.ones(300))
    left, whole = (weights @ abs(x) ** 2 for x in (view.measured - view.fitted, view.measured))
    assert np.sqrt(left / whole) == pytest.approx(maps.error[0], abs=1e-3)
