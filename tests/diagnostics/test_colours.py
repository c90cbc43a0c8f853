import numpy as np
import pytest
from cmap import Colormap

from napari_mrf_zoom.diagnostics.colours import COLOUR_MAPS, colour_table, contrast_limits, log_like


def test_the_remap_is_linear_below_the_knee_and_logarithmic_above():
    knee = 3000 / np.e
    values = np.array([0, knee / 2, knee, knee * np.sqrt(np.e), 3000])
    np.testing.assert_allclose(log_like(values, 0, 3000), [0, 0.25, 0.5, 0.75, 1])


def test_a_narrow_range_is_purely_logarithmic():
    np.testing.assert_allclose(log_like(np.array([1000, 1200, 1440]), 1000, 1440), [0, 0.5, 1])


def test_the_table_follows_the_remap():
    table = colour_table("t1", (0, 3000), size=3001)
    np.testing.assert_allclose(table[1104], Colormap("crameri:lipari")(0.5).rgba, atol=0.01)


@pytest.mark.parametrize("kind", COLOUR_MAPS)
@pytest.mark.parametrize("values", [[np.nan], [0.0], [1.0, 1.0], [1e-20, 3e-20]])
def test_any_values_get_usable_limits(kind, values):
    low, high = contrast_limits(kind, np.array(values))
    assert low < high
    assert np.isfinite(colour_table(kind, (low, high))).all()


def test_limits_ignore_outliers_and_centre_df():
    values = np.r_[np.linspace(-20, 82, 1000), 5000, np.nan]
    assert contrast_limits("df", values) == (-100, 100)
