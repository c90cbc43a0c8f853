"""The model of what a scanner plays, against a plain Bloch simulation and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from napari_mrf_zoom import Schedule, simulate
from napari_mrf_zoom.physics import Preparation, take_pulses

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
        print(name, f"{error:.1e}")
        assert error < tolerance, tissue
