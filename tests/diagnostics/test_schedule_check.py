from dataclasses import replace

import numpy as np
import pytest
import undersampling
from public import acquired_slice
from reference import tissues

from napari_mrf_zoom import Range, check_schedule, fit, simulate
from napari_mrf_zoom.diagnostics.coarse_bssfp import simulate_bssfp
from napari_mrf_zoom.diagnostics.near_misses import decoys, near_misses, without_profile
from napari_mrf_zoom.fitting.matcher import Matcher
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, ma_schedule, paper_schedule
from napari_mrf_zoom.physics import Preparation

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


@pytest.mark.parametrize("pattern", ["spiral", "sparse spiral, 82.5°", "Cartesian"])
@pytest.mark.parametrize("schedule", [MA, FISP], ids=["bSSFP", "FISP"])
def test_is_quiet_under_aliasing(schedule, pattern):
    assert check_schedule(undersampling.brain(schedule, pattern).data, schedule).ok


@pytest.mark.parametrize(
    ("true", "stated", "words"),
    [
        (FISP, replace(FISP, sequence="bssfp", phase_deg=MA.phase_deg), "sequence='fisp'"),
        (FISP, replace(FISP, ti_ms=None), "an inversion"),
        (MA, replace(MA, sequence="fisp"), "sequence='bssfp'"),
        (MA, replace(MA, demodulated=False), "demodulated=True"),
        (MA, replace(MA, phase_deg=0), "180°"),
        (MA, replace(MA, ti_ms=None), "an inversion"),
    ],
)
def test_finds_near_misses_under_aliasing(true, stated, words):
    report = check_schedule(undersampling.brain(true).data, stated)
    assert not report.ok
    assert words in str(report)


@pytest.mark.parametrize("cc", [0.9, 0.3])
def test_sees_bssfp_that_is_stated_as_fisp_in_noise_that_hides_the_residual(cc):
    true = ma_schedule(400, seed=4)
    assert check_schedule(scan(true, cc), replace(true, sequence="fisp")).suggestion == true
    assert "bssfp" in str(
        check_schedule(scan(true, cc), replace(true, sequence="fisp", phase_deg=0))
    )


@pytest.mark.parametrize("recovery_ms", [None, 3000])
def test_the_screen_for_bssfp_simulates_as_the_fit_does(recovery_ms):
    waveform = Preparation([1, 19], [400, 0])
    schedule = replace(
        without_profile(played(paper_schedule(200))),
        preparations=((30, waveform),),
        recovery_ms=recovery_ms,
        acquired=np.arange(200) > 3,
    )
    t1, t2 = np.array([[700.0, 1500], [50, 200]])
    for each, df in (
        (schedule, np.zeros(2)),
        (replace(schedule, preparations=()), np.array([-31, 12])),
    ):
        expected = simulate(each, t1, t2, df)
        np.testing.assert_allclose(simulate_bssfp(each, t1, t2, df, 1), expected, atol=1e-4)


def test_sees_a_shift_of_one_frame_under_aliasing():
    report = check_schedule(np.roll(undersampling.brain(MA).data, 1, axis=0), MA)
    assert "begins one early" in str(report)


@pytest.mark.parametrize(
    ("factor", "words"),
    [(-1, "other sign"), (2 * np.pi, "rad/s"), (-2 * np.pi, "rad/s and has"), (1e-3, "kHz")],
)
def test_names_a_df_map_in_another_unit(factor, words):
    df = tissues(np.random.default_rng(0), 60)[2]
    report = check_schedule(scan(MA), MA, df=factor * df)
    assert str(report).startswith("The df map may be wrong")
    assert words in str(report)
    assert (report.ok, report.suggestion) == (False, None)
    assert report.df_factor == pytest.approx(1 / factor)


def test_tells_this_scans_df_map_from_anothers():
    df = tissues(np.random.default_rng(0), 60)[2]
    assert check_schedule(scan(PAPER), PAPER, df=df).ok
    assert "df map may be wrong" in str(check_schedule(scan(PAPER), PAPER, df=df[::-1]))


def test_sees_fisp_coefficients_that_are_stated_as_bssfp():
    true = replace(fisp_schedule(200), tr_ms=12)
    atoms = simulate(true, *tissues(np.random.default_rng(1), 200)[:2])
    basis = np.linalg.svd(atoms.imag, full_matrices=False)[0][:, :5]
    coefficients = add_noise(basis.T @ scan(true, 1), 0.997, np.random.default_rng(2))
    assert check_schedule(coefficients, true, basis=basis).ok
    assert (
        check_schedule(coefficients, replace(true, sequence="bssfp"), basis=basis).suggestion
        == true
    )


def test_a_near_miss_that_cannot_be_evaluated_is_passed_over(monkeypatch):
    match = Matcher.match

    def fails_for_fisp(matcher, *arguments, **keywords):
        if matcher.settings.schedule.sequence == "fisp":
            raise ValueError("The signals cannot be tabulated.")
        return match(matcher, *arguments, **keywords)

    monkeypatch.setattr(Matcher, "match", fails_for_fisp)
    assert check_schedule(scan(MA), MA).ok
    assert check_schedule(scan(MA), replace(MA, phase_deg=0)).suggestion == MA
    assert "not checked" in str(check_schedule(scan(FISP), FISP))


def played(schedule):
    at = np.full((3, schedule.pulses), np.nan)
    at[0, [0, 150]], at[1, 60], at[2, 100] = 20, 40, 300
    more = {"spoiler_turns": 4} if schedule.sequence == "fisp" else {}
    preparations = dict(zip(("ti_ms", "t2_prep_ms", "saturation_ms"), at, strict=True))
    return replace(
        schedule, rf_shape="sinc:4", rf_duration_ms=1, recovery_ms=3000, **preparations, **more
    )


@pytest.mark.parametrize("make", [ma_schedule, fisp_schedule])
def test_near_misses_keep_what_was_played(make):
    schedule = played(make(200))
    misses = near_misses(schedule)
    assert sum("shifted" in words for words in misses.values()) == 2
    assert {miss.sequence for miss in misses} == {"bssfp", "fisp"}
    for miss in [*misses, *decoys(schedule)]:
        assert (miss.rf_shape, miss.recovery_ms, miss.frames) == ("sinc:4", 3000, 200)
        assert np.nansum(miss.t2_prep_ms) == 40
    late = list(misses)[-1]
    np.testing.assert_allclose(
        simulate(without_profile(replace(late, recovery_ms=None)), 900, 70)[1:],
        simulate(without_profile(replace(schedule, recovery_ms=None)), 900, 70)[:-1],
        atol=1e-4,
    )


def test_works_with_a_slice_profile_and_preparations():
    schedule = played(ma_schedule(200))
    assert check_schedule(scan(schedule, 0.999), schedule).ok
    stated = replace(schedule, demodulated=False)
    assert check_schedule(scan(schedule, 0.999), stated).suggestion == schedule


def test_takes_a_range_of_b1_and_weights_that_drop_broken_frames():
    data, weights = scan(MA, b1=0.8), np.ones(MA.frames)
    data[100:110], weights[100:110] = np.nan, 0
    options = {"weights": weights, "b1": Range(0.5, 1.5, 0.01)}
    assert "No near miss" in str(check_schedule(data, MA, **options))
    assert check_schedule(data, replace(MA, ti_ms=None), **options).suggestion == MA
