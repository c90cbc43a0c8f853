"""Diffusion in the spoiler, against diffusing spins, a closed form and an acquired tube."""

from dataclasses import replace

import numpy as np
import pytest

from napari_mrf_zoom import Protocol, Range, Schedule, check_schedule, make_basis, simulate
from napari_mrf_zoom.diagnostics.regions import region_table
from napari_mrf_zoom.diagnostics.voxel import Inspector
from napari_mrf_zoom.fitting import quiet_fit
from napari_mrf_zoom.fitting.diffusion_bias import t2_bias
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.phantom import fisp_schedule
from napari_mrf_zoom.physics import Preparation

from . import plain_bloch
from .test_played import BSSFP, FISP, IDEAL, PULSES

WATER = 2e-3
STRONG = replace(fisp_schedule(200), spoiler_per_mm=3, rf_shape="none")
RING = {"spoiler_turns": 1, "spoiler_per_mm": 3, "te_ms": 0, "rf_duration_ms": 0}


def diffusing_spins(thickness_mm):
    """Spins that obey the diffusion equation along z, while gradients are played in small steps."""

    class Spins(plain_bloch.Spins):
        def wait(self, ms, turns=0.0):
            waves = 2 * np.pi * np.fft.fftfreq(len(self.z), (self.z[1] - self.z[0]) * thickness_mm)
            steps = 12 if ms > 3 and np.any(turns) else 1
            kernel = np.exp(-WATER * ms / 1000 / steps * waves**2)
            if steps == 1:
                super().wait(ms, turns)
                self.blur(kernel)
                return
            # On a ring, a part of a turn leaves a seam. So the spoiler's ramp is taken out first.
            slope = 2 * np.pi * (turns[1] - turns[0]) / (self.z[1] - self.z[0]) / thickness_mm
            for step in range(steps):
                wound = waves + slope * (step + 0.5) / steps
                self.blur(kernel, np.exp(-WATER * ms / 1000 / steps * wound**2))
            super().wait(ms, turns)

        def blur(self, kernel, of_m=None):
            self.m = np.fft.ifft(np.fft.fft(self.m) * (kernel if of_m is None else of_m))
            self.mz = np.fft.ifft(np.fft.fft(self.mz) * kernel).real

    return Spins


@pytest.mark.parametrize(
    ("fields", "spins", "repetitions", "tolerance"),
    [
        (RING, 128, 1, 1e-4),
        (RING | {"phase_deg": 117 * np.arange(PULSES) ** 2 / 2}, 128, 1, 1e-4),
        (RING | IDEAL | {"t2_prep_ms": None}, 128, 1, 1e-4),
        (RING | {"recovery_ms": 30, "ti_ms": None}, 128, 12, 1e-4),
        ({"rf_shape": "sinc:4", "spoiler_turns": 8, "spoiler_per_mm": 3}, 2048, 1, 5e-3),
    ],
)
def test_agrees_with_diffusing_spins(monkeypatch, fields, spins, repetitions, tolerance):
    schedule = replace(FISP, **fields)
    thickness = schedule.spoiler_turns / schedule.spoiler_per_mm
    monkeypatch.setattr(plain_bloch, "Spins", diffusing_spins(thickness))
    expected = plain_bloch.signal(schedule, 1500, 300, 7, 1.1, spins, 2.5, repetitions)
    with_it, without = (
        np.linalg.norm(simulate(schedule, 1500, 300, 7, 1.1, diffusion) - expected)
        / np.linalg.norm(expected)
        for diffusion in (WATER, None)
    )
    assert with_it < tolerance < without / 4


@pytest.mark.parametrize("wait", ["tr", "crushed", "coherent"])
def test_a_stimulated_echo_follows_stejskal_and_tanner(wait):
    """Two gradients of length δ, Δ apart, give b = q²(Δ − δ/3). A pause separates the pulses."""
    fields = {"flip_deg": [90, 90, 90, 0], "tr_ms": [10, 400, 10, 10]}
    if wait != "tr":
        crushed = wait == "crushed"
        pauses = [(2, Preparation(200, 0)), (2, Preparation(190, 0, crushed_after=crushed))]
        fields |= {"tr_ms": 10, "preparations": pauses}
    schedule = Schedule(**fields, te_ms=0, ti_ms=None, sequence="fisp", spoiler_per_mm=4)
    ratio = simulate(schedule, 900, 20, diffusion=WATER)[3] / simulate(schedule, 900, 20)[3]
    b = (2 * np.pi * 4) ** 2 * (0.410 - 0.010 / 3)
    assert ratio == pytest.approx(np.exp(-b * WATER), rel=1e-6)


@pytest.mark.parametrize(
    ("step", "without", "with_it"),
    [(150, (907, 70.5), (905, 101)), (117, (895, 60.9), (895, 78.4))],
)
def test_an_acquired_tube_agrees_with_a_separate_phase_graph(public_data, step, without, with_it):
    file, n = np.load(public_data / "acquired_tubes" / "mncl2.npz"), np.arange(256)
    schedule = Schedule(
        file["flip_deg"], 12, step * n * (n + 1) / 2, sequence="fisp", spoiler_per_mm=2.376
    )
    data, b1 = file[f"signal_{step}"][:, 37:42], file["b1"][37:42]
    grid = {"t1": Range(500, 1500, 1), "t2": Range(30, 200, 0.1)}
    for diffusion, expected in (None, without), (2.35e-3, with_it):
        maps = quiet_fit(data, schedule, b1=b1, diffusion=diffusion, **grid)
        assert (np.median(maps.t1), np.median(maps.t2)) == pytest.approx(expected, rel=0.03)
        assert any("Diffusion" in note for note in cautions(maps.notes)) == (diffusion is None)


def test_the_fit_and_all_that_explains_it_use_the_coefficient():
    t2 = np.array([80, 300, 600.0])
    data = simulate(STRONG, 1500, t2, diffusion=WATER)
    maps = Protocol(diffusion=WATER, schedule=STRONG).run(data)
    np.testing.assert_allclose(maps.t2, t2, atol=0.01)
    assert maps.settings["diffusion"] == WATER and not any("iffusion" in n for n in maps.notes)
    view = Inspector(maps).voxel(data[:, 2], (2,))
    np.testing.assert_allclose(view.fitted, data[:, 2], atol=1e-5)
    rows = region_table(np.arange(1, 4), maps, data)
    assert [row["fit_t2_ms"] for row in rows] == pytest.approx(t2)
    assert "CC of 1.0000" in str(check_schedule(data, STRONG, diffusion=WATER))
    assert "CC of 1.0000" not in str(check_schedule(data, STRONG))

    basis = make_basis(STRONG, 3, t1=1500, t2=600, diffusion=WATER)[:, :1]
    np.testing.assert_allclose(basis @ (basis.conj().T @ data[:, 2]), data[:, 2], atol=1e-9)


def test_a_table_on_disk_is_not_shared_between_coefficients():
    schedule = replace(STRONG, inversion_efficiency=0.9)  # Only a costly table is kept.
    grid = {"t1": Range(1000, 2000, 1), "t2": Range(100, 400, 1)}
    for diffusion in 1e-3, WATER:
        data = simulate(schedule, 1500, [200], diffusion=diffusion)
        assert quiet_fit(data, schedule, diffusion=diffusion, **grid).t2 == [200]


@pytest.mark.parametrize(("per_mm", "warns"), [(0.5, False), (3, True)])
def test_the_bias_that_is_reported_is_that_of_a_fit(per_mm, warns):
    schedule = replace(STRONG, spoiler_per_mm=per_mm)
    for t1, t2, diffusion in (1200, 80, 0.8e-3), (1500, 500, WATER):
        maps = quiet_fit(simulate(schedule, t1, [t2], diffusion=diffusion), schedule)
        assert t2_bias(schedule, t1, t2, diffusion) == pytest.approx(maps.t2[0] / t2 - 1, abs=0.01)
    (note,) = (note for note in maps.notes if "Diffusion" in note)
    assert f"{maps.t2[0] / t2 - 1:+.0%} in water" in note and bool(cautions([note])) == warns
    data = simulate(schedule, 900, [70])
    assert not any("iffusion" in note for note in quiet_fit(data, schedule, diffusion=0).notes)


def test_what_cannot_act_is_asked_about_or_noted():
    with pytest.raises(ValueError, match="spoiler_per_mm"):
        quiet_fit(simulate(FISP, 900, [70]), FISP, diffusion=WATER)
    data = simulate(BSSFP, 900, [70], diffusion=WATER)
    np.testing.assert_array_equal(data, simulate(BSSFP, 900, [70]))
    assert any(
        "diffusion has no effect" in n for n in quiet_fit(data, BSSFP, diffusion=WATER).notes
    )
    slow = quiet_fit(simulate(STRONG, 900, [70]), STRONG, diffusion=2e-5)
    assert any("cm²/s" in note for note in cautions(slow.notes))


@pytest.mark.parametrize(
    "value", [2.0, 2000, 2e-9, -2e-3, np.nan, np.inf, True, "2e-3", [2e-3] * 2]
)
def test_a_coefficient_in_another_unit_is_refused(value):
    with pytest.raises(ValueError, match="in mm²/s"):
        simulate(STRONG, 900, 70, diffusion=value)
