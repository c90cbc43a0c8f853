"""The model of what a scanner plays, against a plain Bloch simulation and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from napari_mrf_zoom import Range, Schedule, fit, phantom, simulate
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.matching.table import model as table
from napari_mrf_zoom.matching.table.samples import Tolerances
from napari_mrf_zoom.physics import Preparation, model_of, take_pulses
from napari_mrf_zoom.physics.axes import ALL_AXES, TISSUE_AXES
from napari_mrf_zoom.physics.fisp.resolution import resolution_of
from napari_mrf_zoom.physics.fisp.sub_slices import lanes_for_each
from napari_mrf_zoom.search import tuning
from napari_mrf_zoom.search.tabled import finish

from . import plain_bloch

PULSES = 60
_n = np.arange(PULSES)
_rng = np.random.default_rng(0)
_flips, _trs = 10 + 55 * np.sin(_n / 13) ** 2, _rng.uniform(7, 9, PULSES)
BSSFP = Schedule(_flips, _trs, 180 * _n, ti_ms=20, rf_duration_ms=2)
FISP = Schedule(_flips, _trs, te_ms=2.5, ti_ms=20, rf_duration_ms=2, sequence="fisp")

_t = np.linspace(-1, 1, 48)
GAUSSIAN = np.exp(-4 * _t**2)
LOPSIDED = np.sinc(2 * (_t - 0.4)) * np.cos(np.pi * _t / 2)
CHIRPED = plain_bloch.sinc(4, 48) * np.exp(1.5j * _t**2 + 0.5j * _t)
_sech = 1 / np.cosh(4 * np.linspace(-1, 1, 200))
ADIABATIC = Preparation([0.05] * 200 + [8], [*(700 * _sech ** (1 + 4.9j)), 0], name="inversion")
T2_PREPARATION = Preparation(
    duration_ms=[0.5, 10, 1, 20, 1, 10, 0.5, 5],
    rf_hz=[500, 0, 500j, 0, -500j, 0, -500, 0],
    crusher_turns=[0, 4, 0, 12, 0, 8, 0, 3],
)
FAT_SATURATION = Preparation(
    [8 / 48] * 48 + [3], [*(75 * GAUSSIAN * np.exp(-2j * np.pi * 0.22 * 4 * _t)), 0]
)
WAVEFORMS = {
    "ti_ms": None,
    "preparations": [(0, ADIABATIC), (25, T2_PREPARATION), (25, FAT_SATURATION), (45, ADIABATIC)],
}


def at(**times):
    """A time for each pulse, from such as p12=30."""
    column = np.full(PULSES, np.nan)
    column[[int(pulse[1:]) for pulse in times]] = list(times.values())
    return column


IDEAL = {
    "ti_ms": at(p0=20, p30=100),
    "saturation_ms": at(p15=200, p30=50),
    "t2_prep_ms": at(p30=40, p45=60),
    "inversion_efficiency": 0.9,
}
HARD = {"rf_duration_ms": 0}
CASES = {
    "bssfp, sinc": (BSSFP, {"rf_shape": "sinc:4"}, 4e-3),
    "bssfp, gaussian": (BSSFP, {"rf_shape": GAUSSIAN, "phase_deg": 90 * _n}, 7.5e-3),
    "bssfp, chirped": (BSSFP, {"rf_shape": CHIRPED, "rf_centre": 0.5}, 4e-3),
    "bssfp, slab": (BSSFP, {"rf_shape": "sinc:2", "slab": True}, 5e-4),
    "bssfp, ideal preparations": (BSSFP, HARD | IDEAL, 1e-9),
    "bssfp, waveforms": (BSSFP, HARD | WAVEFORMS, 5e-4),
    "bssfp, repeated": (BSSFP, HARD | {"recovery_ms": 300}, 1e-6),
    "bssfp, all": (BSSFP, IDEAL | {"rf_shape": "sinc:4", "recovery_ms": 900}, 4e-3),
    "fisp, varying TR": (FISP, HARD, 1e-4),
    "fisp, sinc": (take_pulses(FISP, slice(20)), {"rf_shape": "sinc:4"}, 2e-3),
    "fisp, spoiler": (FISP, {"rf_shape": "sinc:6", "spoiler_turns": 4}, 2e-3),
    "fisp, weak spoiler": (FISP, {"rf_shape": GAUSSIAN, "spoiler_turns": -0.8}, 2e-3),
    "fisp, lopsided": (FISP, {"rf_shape": LOPSIDED, "rf_centre": 0.65, "spoiler_turns": 2}, 2e-3),
    "fisp, RF spoiled": (
        FISP,
        {"rf_shape": CHIRPED, "rf_centre": 0.5, "spoiler_turns": 1.5, "phase_deg": 25 * _n**2},
        2e-3,
    ),
    "fisp, no profile": (FISP, HARD | {"spoiler_turns": 1.3}, 1e-4),
    "fisp, slab": (FISP, {"rf_shape": "sinc:2", "slab": True}, 5e-4),
    "fisp, ideal preparations": (FISP, HARD | IDEAL, 1e-8),
    "fisp, waveforms": (FISP, HARD | WAVEFORMS, 5e-4),
    "fisp, repeated": (FISP, HARD | {"recovery_ms": 100, "spoiler_turns": 1}, 1e-6),
    "fisp, all": (
        FISP,
        IDEAL | {"rf_shape": "sinc:4", "spoiler_turns": 2, "recovery_ms": 900},
        2e-3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_signals_are_those_of_a_plain_bloch_simulation(name):
    base, changes, tolerance = CASES[name]
    schedule = replace(base, **changes)
    profile = schedule.rf_shape is not None and not schedule.slab
    spins = int(500 * max(abs(schedule.spoiler_turns), 2)) if schedule.spoiler_turns else 1
    spins = max(spins, 1 if not profile else 301 if schedule.sequence == "bssfp" else 129)
    repetitions = 1 if schedule.recovery_ms is None else 2 if profile else 20
    for tissue in (800, 50, 0, 0.8), (400, 80, -220, 1), (1400, 140, 37, 1.2):
        expected = plain_bloch.signal(schedule, *tissue, spins=spins, repetitions=repetitions)
        error = np.linalg.norm(simulate(schedule, *tissue) - expected) / np.linalg.norm(expected)
        assert error < tolerance, tissue


def case(name):
    base, changes, _ = CASES[name]
    return replace(base, **changes)


def solved(rf_khz, duration, m, t1, t2, df):
    """The Bloch equation, integrated through a pulse whose amplitude is a function of time."""

    def change(t, m):
        field = 2 * np.pi * np.array([-rf_khz(t).real, -rf_khz(t).imag, df / 1000])
        return np.cross(field, m) - (m - [0, 0, 1]) / [t2, t2, t1]

    return solve_ivp(change, (0, duration), m, rtol=1e-9, atol=1e-11).y[:, -1]


@pytest.mark.parametrize("tissue", [(1000, 45, 0, 0.8), (300, 80, -220, 1.2)])
def test_an_adiabatic_inversion_is_that_of_an_ode_solver(tissue):
    t1, t2, df, b1 = tissue

    def sech_khz(t):
        return 0.7 / np.cosh(0.8 * (t - 5)) ** (1 + 4.9j)

    raster = (np.arange(10_000) + 0.5) / 1000
    played = Preparation(np.full(10_000, 1e-3), 1000 * sech_khz(raster)).simplified()
    assert len(played.duration_ms) < 400
    schedule = Schedule(10, 10, te_ms=0, ti_ms=None, preparations=[(0, played)])
    mz = simulate(schedule, *tissue)[0].imag / np.sin(np.deg2rad(10 * b1))
    expected = solved(lambda t: b1 * sech_khz(t), 10, [0, 0, 1], t1, t2, df)[2]
    assert -0.99 < expected < -0.8
    assert mz == pytest.approx(expected, abs=7e-4)


def test_relaxation_inside_long_pulses_is_that_of_an_ode_solver():
    """At TR 4 ms, pulses of 2 ms spare a tenth of the decay of T2."""
    schedule = Schedule(np.full(40, 50), 4, 180 * _n[:40], ti_ms=None, rf_duration_ms=2)
    tissue, m, expected = (300, 40, 15), np.array([0.0, 0, 1]), []
    for n in range(40):
        m = solved(lambda t, n=n: (-1) ** n * 50 / 360 / 2 + 0j, 2, m, *tissue)
        m = solved(lambda t: 0j, 1, m, *tissue)
        expected.append((-1) ** n * complex(*m[:2]))
        m = solved(lambda t: 0j, 1, m, *tissue)
    shaped = simulate(replace(schedule, rf_shape=[1, 1], slab=True), *tissue)
    assert (
        abs(shaped - expected).max()
        < 4e-4
        < 4e-3
        < abs(simulate(schedule, *tissue) - expected).max()
    )


@pytest.mark.parametrize("sequence", ["bssfp", "fisp"])
def test_a_repeated_inversion_recovery_has_its_closed_form(sequence):
    t1, ti, tr, wait, efficiency = 900, 300, 10, 700, 0.9
    schedule = Schedule(
        40,
        tr,
        te_ms=0,
        ti_ms=ti,
        recovery_ms=wait,
        inversion_efficiency=efficiency,
        sequence=sequence,
    )
    before, after, cos = np.exp(-ti / t1), np.exp(-(tr + wait) / t1), np.cos(np.deg2rad(40))
    mz = (1 - before - efficiency * before * (1 - after)) / (1 + efficiency * before * after * cos)
    assert simulate(schedule, t1, 80)[0] == pytest.approx(1j * mz * np.sin(np.deg2rad(40)))


@pytest.mark.parametrize("sequence", ["bssfp", "fisp"])
def test_m0_is_that_of_an_ideal_slice_of_the_stated_thickness(sequence):
    """A small flip's signal is the pulse's height at its centre over its bandwidth."""
    samples = plain_bloch.sinc(4, 1001)
    schedule = Schedule(1, 10, te_ms=0, ti_ms=None, rf_shape="sinc:4", sequence=sequence)
    expected = 1j * np.deg2rad(1) / samples.mean() / 4
    assert simulate(schedule, 900, 80)[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("base", [BSSFP, FISP])
def test_stating_that_there_is_no_profile_changes_no_bit(base):
    tissue = [800, 1400], 70, [0, 25], 0.9
    stated = replace(base, rf_shape="none")
    assert stated.states_profile and not base.states_profile
    assert simulate(stated, *tissue).tobytes() == simulate(base, *tissue).tobytes()


def test_the_receiver_turns_each_sample_back():
    phases = 37.0 * _n
    turned = simulate(replace(BSSFP, receiver_phase_deg=phases), 800, 70, 10)
    np.testing.assert_allclose(
        turned * np.exp(1j * np.deg2rad(phases)), simulate(BSSFP, 800, 70, 10)
    )


@pytest.mark.parametrize(
    ("changes", "matters"),
    [
        ({}, False),
        ({"rf_shape": "sinc:4"}, False),
        ({"spoiler_turns": 2}, False),
        ({"tr_ms": np.where(_n == 29, 500, 8), "t2_prep_ms": at(p30=40)}, False),
        ({"tr_ms": _trs}, True),
        ({"te_ms": _trs / 2}, True),
        ({"spoiler_turns": 1.5}, True),
        ({"rf_shape": "sinc:4", "spoiler_turns": 1}, True),
        ({"rf_shape": "sinc:4", "slab": True}, True),
        (WAVEFORMS, True),
    ],
)
def test_fisp_knows_whether_df_matters(changes, matters):
    schedule = replace(FISP, **({"tr_ms": 8} | changes))
    on, off = simulate(schedule, 1000, 100, [0, 70]).T
    change = np.linalg.norm(off * np.exp(-2j * np.pi * 0.07 * 2.5) - on) / np.linalg.norm(on)
    assert model_of(schedule).df_matters(schedule) == matters == (change > 1e-4)


@pytest.mark.parametrize("name", ["sinc", "chirped", "slab", "waveforms"])
def test_a_claimed_symmetry_in_df_holds(name):
    schedule = replace(case(f"bssfp, {name}"), tr_ms=8, te_ms=4)
    period = model_of(schedule).df_period(schedule, magnitude=True)
    mirrored = model_of(schedule).mirrors_df(schedule)
    signal, later, opposite = abs(simulate(schedule, 900, 80, [20, 145, -20]).T)
    assert (period == pytest.approx(125)) == np.allclose(signal, later, atol=1e-9)
    assert mirrored == np.allclose(signal, opposite, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "axes"),
    [("all", TISSUE_AXES), ("all", ALL_AXES), ("slab", ALL_AXES), ("waveforms", ALL_AXES)],
)
def test_the_gradient_is_that_of_the_simulated_score(name, axes):
    """T2 is where one set of spins gives way to the next."""
    schedule, point = case(f"bssfp, {name}"), np.array([900, 160, 21, 0.9])
    model = model_for(Space(schedule), point, point)
    data = simulate(schedule, 1100, 90, 17)

    def score(step):
        signal = simulate(schedule, *(point[:2] * np.exp(step[:2])), *(point[2:] + step[2:]))
        return abs(np.vdot(signal, data) / np.linalg.norm(signal) / np.linalg.norm(data)) ** 2

    match = model.match(model.load(data[None]), np.zeros(1, int), point[None], float, axes)
    expected = [(score(step) - score(-step)) / 2e-5 for step in 1e-5 * np.eye(4)[: len(axes)]]
    assert match.score[0] == pytest.approx(score(np.zeros(4)), rel=1e-6)
    np.testing.assert_allclose(2 * match.gradient[0], expected, rtol=2e-5)


def test_a_signal_does_not_depend_on_its_neighbours():
    schedule, t2 = case("bssfp, sinc"), [30, 2000, 160, 70, 900]
    together = simulate(schedule, 2500, t2, 10)
    for column, alone in zip(together.T, t2, strict=True):
        np.testing.assert_array_equal(column, simulate(schedule, 2500, alone, 10))


def test_a_few_fisp_signals_share_the_lanes_and_are_those_of_many():
    schedule, b1 = case("fisp, spoiler"), np.linspace(1.2, 0.8, 32)
    cut = resolution_of(schedule, False).sub_slices(schedule, False)
    assert lanes_for_each(1, cut, 16) > 4 and lanes_for_each(32, cut, 16) == 1
    many = simulate(schedule, 900, 80, 20, b1)
    for count in 1, 3, 5:
        np.testing.assert_allclose(
            simulate(schedule, 900, 80, 20, b1[:count]), many[:, :count], atol=1e-6
        )


@pytest.mark.parametrize("name", ["bssfp, sinc", "fisp, spoiler"])
def test_a_fit_finds_the_tissue_that_an_ideal_model_misses(name):
    schedule, truth = case(name), (600, 50, 0, 1)
    data = 3j * plain_bloch.signal(schedule, *truth, spins=2000 if "fisp" in name else 301)[:, None]
    ranges = {"t1": Range(300, 1200, 1), "t2": Range(20, 150, 0.1), "df": 0}
    maps = fit(data, schedule, **ranges)
    np.testing.assert_allclose([maps.t1[0], maps.t2[0], maps.m0[0]], [600, 50, 3j], rtol=0.005)
    ideal = fit(data, replace(schedule, rf_shape="none", rf_duration_ms=0), **ranges)
    assert max(abs(ideal.t1[0] / 600 - 1), abs(ideal.t2[0] / 50 - 1)) > 0.03


def test_b1_in_percent_is_refused_by_name():
    with pytest.raises(ValueError, match="B1 is a factor near 1"):
        simulate(case("bssfp, sinc"), 900, 80, 0, 100)


def test_a_table_across_b1_and_df_is_mended_by_few_simulated_signals(monkeypatch):
    poor = Tolerances(1e-4, 1e-3, 150, 128, thorough=True)
    monkeypatch.setattr(table, "_thorough_tolerances", lambda *spans: poor)
    schedule = replace(
        phantom.fisp_schedule(201), rf_shape="sinc:4", rf_duration_ms=1, spoiler_turns=4
    )
    rng = np.random.default_rng(0)
    t1, t2, df, b1 = rng.uniform((900, 150, -50, 0.8), (2500, 600, 50, 1.2), (96, 4)).T
    maps = fit(simulate(schedule, t1, t2, df, b1), schedule, df=df, b1=b1)
    # A shift of 3e-4 of the signal is let pass, which is about 0.3% of T2.
    np.testing.assert_allclose([maps.t1, maps.t2], [t1, t2], rtol=4e-3)

    data = phantom.add_noise(simulate(schedule, t1, t2, df, b1), 0.995, rng)
    mended = fit(data, schedule, df=df, b1=b1)
    monkeypatch.setattr(tuning, "SHIFT_LEFT", np.inf)  # which has every voxel simulated to the end
    exact = fit(data, schedule, df=df, b1=b1)
    assert mended.evaluations.sum() < exact.evaluations.sum()
    assert (np.abs(mended.t2 - exact.t2) < 0.3 * exact.t2_sd).all()
    assert (np.abs(mended.t1 - exact.t1) < 0.3 * exact.t1_sd).all()
    monkeypatch.setattr(finish.Finished, "__call__", lambda self, voxels: self.search(voxels))
    unmended = fit(data, schedule, df=df, b1=b1)
    assert (np.abs(unmended.t2 - exact.t2) > 0.5 * exact.t2_sd).any()
