"""A matcher is set up once, fits many blocks, and can start from earlier values."""

import numpy as np
import pytest

from napari_mrf_zoom import Range, phantom, simulate
from napari_mrf_zoom.fitting import Matcher, begin

SCHEDULES = {"bssfp": phantom.ma_schedule(300), "fisp": phantom.fisp_schedule(300)}
T1, T2, DF = np.linspace(600, 1800, 13), np.linspace(40, 160, 13), np.linspace(-60, 60, 13)


def matcher_and_data(name, t1=T1):
    data = 2j * simulate(SCHEDULES[name], t1, T2, DF * (name == "bssfp"))
    return Matcher(begin(data, SCHEDULES[name], df=Range(-100, 100, 0.1))[0]), data.T


@pytest.mark.parametrize("name", SCHEDULES)
def test_earlier_values_lead_to_the_new_ones(name):
    matcher, data = matcher_and_data(name)
    data[3] = 0  # so that this voxel has no earlier value
    earlier = matcher.match(data)
    later = matcher.match(matcher_and_data(name, T1 + 150)[1], start=earlier)
    np.testing.assert_allclose([later["t1"], later["t2"]], [T1 + 150, T2], atol=1e-6)


def test_a_voxel_stays_on_the_lobe_where_it_starts():
    matcher, data = matcher_and_data("bssfp")
    wrong = matcher.match(data)
    wrong["df"] -= np.sign(DF) * matcher.settings.omega
    assert (np.abs(matcher.match(data, start=wrong)["df"] - wrong["df"]) < 15).all()


@pytest.mark.parametrize("name", SCHEDULES)
def test_the_fitted_signals_are_those_of_the_data(name):
    matcher, data = matcher_and_data(name)
    data[3] = 0
    np.testing.assert_allclose(matcher.signals(matcher.match(data)), data, atol=2e-4)
