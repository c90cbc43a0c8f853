from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from napari_mrf_zoom import Schedule, simulate


def random_schedule(pulses=60, **fields):
    rng = np.random.default_rng(0)
    return Schedule(
        **{
            "flip_deg": rng.uniform(-80, 80, pulses),
            "tr_ms": rng.uniform(8, 16, pulses),
            "phase_deg": rng.uniform(0, 360, pulses),
            "te_ms": rng.uniform(2, 6, pulses),
            "ti_ms": 30,
        }
        | fields
    )


def test_agrees_with_another_simulator(public_data):
    oracle = np.load(public_data / "oracles" / "bssfp.npz")
    fields = {name: oracle[name] for name in ("flip_deg", "phase_deg", "tr_ms", "te_ms", "ti_ms")}
    signal = simulate(
        Schedule(**fields, demodulated=False), oracle["t1"], oracle["t2"], oracle["df"]
    )
    assert np.abs(signal - oracle["signal"]).max() < 1e-6


def test_reaches_the_steady_state():
    schedule = Schedule(flip_deg=40, tr_ms=5, phase_deg=np.resize([0, 180], 4000))
    e1, e2, flip = np.exp(-5 / 600), np.exp(-5 / 80), np.deg2rad(40)
    steady = np.sqrt(e2) * (1 - e1) * np.sin(flip) / (1 - (e1 - e2) * np.cos(flip) - e1 * e2)
    assert simulate(schedule, 600, 80)[-1] == pytest.approx(1j * steady, abs=1e-12)


@pytest.mark.parametrize("ti", [0, 100, 700, 5000, None])
def test_inversion_recovery(ti):
    signal = simulate(Schedule(flip_deg=90, tr_ms=10, te_ms=4, ti_ms=ti), 900, 50, df=20)
    mz = 1 if ti is None else 1 - 2 * np.exp(-ti / 900)
    assert signal[0] == pytest.approx(1j * mz * np.exp(4 * (2j * np.pi * 0.02 - 1 / 50)), abs=1e-12)


def integrate(schedule, t1, t2, df, b1):
    """The Bloch equation by an ODE solver. Relaxation acts between the pulses' nominal times."""

    def evolve(m, time, field, rate1=0.0, rate2=0.0):
        def slope(_, m):
            return np.cross(field, m) - [m[0] * rate2, m[1] * rate2, (m[2] - 1) * rate1]

        return solve_ivp(slope, (0, time), m, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]

    z, tau = np.array([0, 0, 2 * np.pi * df / 1000]), schedule.rf_duration_ms
    m, signal = evolve([0.0, 0.0, -1.0], schedule.ti_ms, z, 1 / t1, 1 / t2), []
    for flip, phase, tr, te in zip(
        np.deg2rad(schedule.flip_deg), np.deg2rad(schedule.phase_deg), schedule.tr_ms,
        schedule.te_ms, strict=True,
    ):  # fmt: skip
        rf = -b1 * flip * np.array([np.cos(phase), np.sin(phase), 0])
        m = evolve(evolve(evolve(m, 1, -z * tau / 2), 1, rf + z * tau), 1, -z * tau / 2)
        m = evolve(m, te, z, 1 / t1, 1 / t2)
        signal.append((m[0] + 1j * m[1]) * np.exp(-1j * phase))
        m = evolve(m, tr - te, z, 1 / t1, 1 / t2)
    return np.array(signal)


@pytest.mark.parametrize("duration", [0, 1.5])
@pytest.mark.parametrize(("df", "b1"), [(-130, 1), (210, 0.8)])
def test_agrees_with_an_ode_solver(duration, df, b1):
    schedule = random_schedule(20, rf_duration_ms=duration)
    expected = integrate(schedule, 700, 90, df, b1)
    assert np.abs(simulate(schedule, 700, 90, df, b1) - expected).max() < 1e-8


def test_a_vanishing_pulse_is_a_hard_pulse():
    hard, short, long = (
        simulate(random_schedule(rf_duration_ms=d), 700, 90, 150) for d in (0, 1e-9, 2)
    )
    assert np.abs(short - hard).max() < 1e-8 < 1e-2 < np.abs(long - hard).max()


def test_conventions_and_frames():
    schedule = random_schedule()
    signal = simulate(schedule, 700, 90, 33)
    carrier, kept = np.exp(1j * np.deg2rad(schedule.phase_deg)), np.arange(60) % 3 > 0
    changed = replace(schedule, conjugate=True, demodulated=False, acquired=kept)
    np.testing.assert_allclose(simulate(changed, 700, 90, 33), (signal * carrier).conj()[kept])


def test_a_long_pause_and_a_short_t2():
    schedule = Schedule(flip_deg=[90, 90], tr_ms=[600, 10], te_ms=0, ti_ms=None)
    assert simulate(schedule, 800, 0.5, 290)[1] == pytest.approx(
        1j * (1 - np.exp(-0.75)), abs=1e-12
    )


def test_broadcasts_and_passes_nan_on():
    signal = simulate(random_schedule(), [[700], [np.nan]], [50, 60, 70])
    assert signal.shape == (60, 2, 3)
    assert np.isnan(signal[:, 1]).all()
    np.testing.assert_array_equal(signal[:, 0, 1], simulate(random_schedule(), 700, 60))
    with pytest.raises(ValueError, match="positive"):
        simulate(random_schedule(), 700, 0)
