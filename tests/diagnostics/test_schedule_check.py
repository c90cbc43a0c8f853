from dataclasses import replace

import numpy as np
import pytest
from public import acquired_slice
from reference import tissues

from napari_mrf_zoom import Range, check_schedule, fit, simulate
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, ma_schedule, paper_schedule

PAPER, MA, FISP = paper_schedule(), ma_schedule(500), fisp_schedule(500)


def scan(schedule, cc=0.97, b1=1.0):
    rng = np.random.default_rng(0)
    return add_noise(simulate(schedule, *tissues(rng, 60), b1), cc, rng)


@pytest.mark.parametrize("schedule", [PAPER, MA, FISP])
@pytest.mark.parametrize("cc", [1, 0.97, 0.4])
def test_is_quiet_on_the_right_schedule(schedule, cc):
    report = check_schedule(scan(schedule, cc), schedule)
    assert report.ok
    assert report.suggestion is None


def test_is_quiet_on_the_acquired_slice_unless_it_is_misdescribed(public_data):
    coefficients, basis, schedule = acquired_slice(public_data)
    assert check_schedule(coefficients, schedule, basis=basis).ok
    wrong = replace(schedule, demodulated=False)
    assert check_schedule(coefficients, wrong, basis=basis).suggestion == schedule


@pytest.mark.parametrize(
    ("stated", "true", "words"),
    [
        (PAPER, replace(PAPER, conjugate=True), "conjugate=True"),
        (PAPER, replace(PAPER, conjugate=True, demodulated=False), "True and demodulated=False"),
        (MA, replace(MA, demodulated=False), "demodulated=False"),
        (replace(MA, phase_deg=0), MA, "180°"),
        (MA, replace(MA, ti_ms=None), "no inversion"),
        (replace(FISP, ti_ms=None), replace(FISP, ti_ms=0), "an inversion"),
        (replace(FISP, sequence="bssfp"), FISP, "sequence='fisp'"),
        (replace(MA, sequence="fisp"), MA, "sequence='bssfp'"),
    ],
)
def test_suggests_the_near_miss_that_fits(stated, true, words):
    report = check_schedule(scan(true), stated)
    assert not report.ok
    assert report.suggestion == true
    assert words in str(report)


@pytest.mark.parametrize("shift", [-1, 1])
def test_sees_a_shift_of_one_frame(shift):
    data = np.roll(scan(MA, 0.99), shift, axis=0)
    report = check_schedule(data, MA)
    assert "shifted by one" in str(report)
    assert np.median(fit(data, report.suggestion).cc) > 0.98


def test_says_when_another_change_fits_as_well():
    report = check_schedule(scan(replace(PAPER, conjugate=True)), PAPER)
    assert "180° added to every second RF phase fits as well" in str(report)


def test_works_with_a_b1_map():
    b1 = np.linspace(0.8, 1.2, 60)
    assert check_schedule(scan(FISP, b1=b1), FISP, b1=b1).ok
    assert not check_schedule(scan(replace(FISP, ti_ms=None), b1=b1), FISP, b1=b1).ok


@pytest.mark.parametrize("source", ["noise", "another scan"])
def test_says_when_nothing_fits_better_than_chance(source):
    noise = np.random.default_rng(0).normal(size=(500, 120)).view(complex)
    report = check_schedule(noise if source == "noise" else scan(paper_schedule(seed=5)), PAPER)
    assert (report.ok, report.suggestion) == (False, None)
    assert "chance" in str(report)


def test_says_when_there_is_nothing_to_check():
    assert "not checked" in str(check_schedule(np.zeros((500, 4)), PAPER))


@pytest.mark.parametrize("cc", [1, 0.97])
def test_sees_a_conjugated_basis(cc):
    atoms = simulate(MA, *tissues(np.random.default_rng(1), 400))
    basis = np.linalg.svd(atoms, full_matrices=False)[0][:, :30]
    coefficients = basis.conj().T @ scan(MA, cc)
    assert check_schedule(coefficients, MA, basis=basis).ok
    report = check_schedule(coefficients, MA, basis=basis.conj())
    assert (report.ok, report.suggestion) == (False, None)
    assert "complex conjugate" in str(report)


def test_takes_a_range_from_the_shortest_t2():
    assert check_schedule(scan(MA), MA, t2=Range(0.01, 2500, 0.01)).ok
