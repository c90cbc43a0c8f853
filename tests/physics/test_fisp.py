from dataclasses import replace

import numpy as np
import pytest

from napari_mrf_zoom import Schedule, simulate
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.phantom import fisp_schedule


def test_agrees_with_another_simulator(public_data):
    oracle = np.load(public_data / "oracles" / "fisp.npz")
    fields = {name: oracle[name] for name in ("flip_deg", "tr_ms", "te_ms", "ti_ms")}
    signal = simulate(Schedule(**fields, sequence="fisp"), oracle["t1"], oracle["t2"])
    assert np.abs(signal - oracle["signal"]).max() < 1e-4


def isochromats(schedule, t1, t2, b1):
    """The mean of spins whose spoiler phases fill a turn evenly, more of them than pulses."""
    spoiler = np.exp(2j * np.pi * np.arange(512) / 512)
    m, mz, signal = np.zeros(512, complex), 1 - 2 * np.exp(-schedule.ti_ms / t1), []
    for n in range(schedule.pulses):
        flip, axis = (
            np.deg2rad(b1 * schedule.flip_deg[n]),
            np.exp(1j * np.deg2rad(schedule.phase_deg[n])),
        )
        m = m / axis
        y, mz = np.cos(flip) * m.imag + np.sin(flip) * mz, np.cos(flip) * mz - np.sin(flip) * m.imag
        m = m.real + 1j * y
        signal.append(m.mean() * np.exp(-schedule.te_ms[n] / t2))
        m = m * axis * spoiler * np.exp(-schedule.tr_ms[n] / t2)
        mz = 1 + (mz - 1) * np.exp(-schedule.tr_ms[n] / t1)
    return np.array(signal)[schedule.acquired]


@pytest.mark.parametrize("phases", ["zero", "alternating", "random"])
@pytest.mark.parametrize(("t1", "t2", "b1"), [(800, 40, 1), (4000, 2500, 1.2)])
def test_agrees_with_an_average_over_isochromats(phases, t1, t2, b1):
    rng = np.random.default_rng(1)
    phase = {"zero": 0, "alternating": 180 * np.arange(300), "random": rng.uniform(0, 360, 300)}
    schedule = replace(
        fisp_schedule(300), phase_deg=phase[phases], te_ms=rng.uniform(1, 5, 300),
        acquired=rng.random(300) > 0.1,
    )  # fmt: skip
    expected = isochromats(schedule, t1, t2, b1)
    assert np.abs(simulate(schedule, t1, t2, b1=b1) - expected).max() < 1e-8


@pytest.mark.parametrize("phase", [0, 117 * np.arange(300) ** 2 / 50])
def test_the_table_follows_the_phase_graph(phase):
    schedule, rng = replace(fisp_schedule(300), te_ms=0, phase_deg=phase), np.random.default_rng(0)
    low, high = np.array([100, 10, 0, 0.9]), np.array([5500, 2500, 0, 0.9])
    t1, t2 = (np.exp(rng.uniform(np.log(low[a]), np.log(high[a]), 200)) for a in (0, 1))
    model = model_for(Space(schedule), low, high)
    voxels = model.load(simulate(schedule, t1, t2, b1=0.9).T)
    points = np.column_stack([t1, t2, 0 * t1, 0.9 + 0 * t1])
    match = model.match(voxels, np.arange(200), points)
    assert match.score.min() > 1 - 1e-11
    np.testing.assert_allclose(model.m0(voxels, points, match.scale), 1, atol=1e-6)
