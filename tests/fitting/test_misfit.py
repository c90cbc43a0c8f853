import functools
import re
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import undersampling
from public import acquired_slice
from reference import tissues
from scipy.ndimage import uniform_filter1d

from napari_mrf_zoom import Maps, Protocol, Range, Schedule, check_schedule, simulate
from napari_mrf_zoom.fitting import quiet_fit
from napari_mrf_zoom.io.lazy import LazyArray
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.phantom import add_noise, fisp_schedule, ma_schedule, paper_schedule
from napari_mrf_zoom.pipeline import Run

FISP, BSSFP = fisp_schedule(500), ma_schedule(500)
BOTH = pytest.mark.parametrize("schedule", [FISP, BSSFP], ids=["FISP", "bSSFP"])
TISSUES = tissues(np.random.default_rng(0), 80)
fit = functools.partial(quiet_fit, df=Range(-100, 100, 0.01))


def scan(schedule, cc=1.0):
    return add_noise(simulate(schedule, *TISSUES), cc, np.random.default_rng(1))


def with_a_burst(data):
    """Frames 300 to 349 are 80% too strong."""
    data = data.copy()
    data[300:350] *= 1.8
    return data


def warning_of(maps):
    return " ".join(note for note in cautions(maps.notes) if "misfit" in note)


def aliased(schedule, pattern):
    brain = undersampling.brain(schedule, pattern)
    return brain.data[:, brain.tissue][:, ::13]


@BOTH
def test_it_is_the_share_of_the_signal_that_was_added(schedule):
    """A fit cannot absorb a gain that changes at random from frame to frame."""
    gain = 0.1 * np.random.default_rng(2).choice([-1, 1], schedule.frames)
    maps = fit(scan(schedule) * (1 + gain[:, None]), schedule)
    assert maps.misfit == pytest.approx(0.1, abs=0.012)
    assert np.corrcoef(maps.shared_residual.real, gain)[0, 1] > 0.7
    assert "misfit" in warning_of(maps)


def test_aliasing_that_random_flips_keep_from_cancelling_is_no_misfit():
    brain = undersampling.brain(paper_schedule(seed=2), "sparse spiral", 48)
    assert not warning_of(fit(brain.data, brain.schedule, mask=brain.tissue))


@BOTH
@pytest.mark.parametrize(("cc", "count"), [(1, 80), (0.98, 80), (0.3, 80), (0.9, 3), (0.9, 1)])
def test_white_noise_is_no_misfit(schedule, cc, count):
    assert fit(scan(schedule, cc)[:, :count], schedule).misfit < 0.02


@BOTH
def test_fluid_in_every_voxel_is_no_misfit(schedule):
    maps = fit(0.85 * scan(schedule) + 0.15 * simulate(schedule, 3500, 1900, TISSUES[2]), schedule)
    assert maps.misfit < 0.03 < np.sqrt(np.mean(np.abs(maps.shared_residual) ** 2))


@BOTH
@pytest.mark.parametrize("pattern", ["spiral", "sparse spiral, 82.5°", "Cartesian"])
def test_aliasing_is_no_misfit(schedule, pattern):
    assert not warning_of(fit(aliased(schedule, pattern), schedule))


@BOTH
@pytest.mark.parametrize("undersampled", [False, True])
def test_the_frames_are_named(schedule, undersampled):
    data = aliased(schedule, "spiral") if undersampled else scan(schedule, 0.95)
    spans = re.findall(r"(\d+) to (\d+)", warning_of(fit(with_a_burst(data), schedule)))
    assert any(int(first) >= 280 and int(last) <= 370 for first, last in spans)


@BOTH
def test_a_window_is_a_misfit_until_it_is_stated(schedule):
    data = uniform_filter1d(scan(schedule, 0.9), 48, axis=0, mode="constant")
    assert "window=" in warning_of(fit(data, schedule))
    assert fit(data, schedule, window=48).misfit < 0.02


@BOTH
@pytest.mark.parametrize("kind", ["magnitudes", "coefficients", "weights", "smoothing", "five"])
def test_every_kind_of_fit_has_it(schedule, kind):
    def misfit(data):
        if kind == "coefficients":
            held = np.hstack([scan(schedule), with_a_burst(scan(schedule))])  # or it is lost
            basis = np.linalg.svd(held, full_matrices=False).U[:, : 8 if schedule is FISP else 40]
            maps = fit(basis.conj().T @ data, schedule, basis=basis)
        else:
            data = {"magnitudes": np.abs(data), "five": data[:, :5]}.get(kind, data)
            options = {"weights": {"weights": "auto"}, "smoothing": {"smoothing": 5}}
            maps = fit(data, schedule, **options.get(kind, {}))
        assert maps.shared_residual.shape == (schedule.frames,)
        return maps.misfit

    data = scan(schedule, 0.995)
    assert misfit(data) < 0.02 and misfit(with_a_burst(data)) > 0.065


def test_dropped_frames_do_not_count():
    data, weights = with_a_burst(scan(FISP, 0.99)), np.ones(500)
    data[310], weights[300:350] = np.nan, 0
    assert fit(data, FISP, weights=weights).misfit < 0.01


def test_it_does_not_depend_on_storage_or_threads():
    class OnDisk(LazyArray):
        def _read(self, box):
            return data[box]

    data = with_a_burst(undersampling.brain(FISP).data)
    misfits = [
        fit(each, FISP).misfit
        for each in (
            data,
            OnDisk(data.shape, data.dtype),
            dask.array.from_array(data, (99, 20, 30)),
        )
    ]
    run = Run(Protocol(schedule=FISP, mask=None, check=False), data).execute(threads=1)
    assert misfits == pytest.approx(3 * [run.misfit], rel=1e-5) and run.misfit > 0.1


@pytest.mark.parametrize("name", ["maps.npz", "maps.mat", "maps"])
@pytest.mark.parametrize("scale", [0, 1e-30, 1e100])
def test_it_is_saved(tmp_path, name, scale):
    maps = fit(scale * with_a_burst(scan(FISP)), FISP)
    maps.save(tmp_path / name)
    loaded = Maps.load(tmp_path / name)
    assert maps.misfit > 0.1 if scale else np.isnan(maps.misfit)
    np.testing.assert_equal(loaded.misfit, maps.misfit)
    np.testing.assert_equal(loaded.shared_residual, maps.shared_residual)


def test_it_is_quiet_on_acquired_scans(public_data):
    coefficients, basis, schedule = acquired_slice(public_data)
    maps = quiet_fit(coefficients[:, ::14, ::14], schedule, basis=basis, df=Range(-140, 140, 0.01))
    assert 0 < maps.misfit < 0.065 and not cautions(maps.notes)
    tubes, n = np.load(public_data / "acquired_tubes/mncl2.npz"), np.arange(256)
    phases = n * (n + 1) / 2 * 150 % 360
    schedule = Schedule(tubes["flip_deg"], 12, phase_deg=phases, ti_ms=0, sequence="fisp")
    assert 0 < quiet_fit(tubes["signal_150"][:, 37:42], schedule).misfit < 0.03


def test_no_near_miss_is_suggested_that_leaves_a_large_misfit():
    data = scan(replace(FISP, ti_ms=None))
    assert check_schedule(data, FISP).suggestion.ti_ms is None
    report = check_schedule(with_a_burst(data), FISP)
    assert (report.ok, report.suggestion) == (False, None)
    assert "misfit" in str(report) and "ti_ms" not in str(report)


def test_the_check_reports_a_misfit_and_a_run_says_so_once():
    data = with_a_burst(scan(FISP))
    run = Run(Protocol(schedule=FISP, mask=None), data)
    assert sum("misfit" in note for note in run.execute().notes) == 1
    assert not run.report.ok and "misfit" in str(run.report)


def test_weights_are_not_suggested_for_a_misfit():
    def suggestions(data):
        (run := Run(Protocol(schedule=FISP, mask=None, check=False), data)).execute()
        return run.suggestions

    data = aliased(FISP, "spiral")
    assert suggestions(data) and not suggestions(with_a_burst(data))


def test_leaving_out_empty_frames_is_advised_only_if_that_is_enough():
    data = scan(FISP)
    data[450:] = 0
    assert "use_frames" in " ".join(fit(data, FISP).notes)
    notes = " ".join(fit(with_a_burst(data), FISP).notes)
    assert "empty frames" in notes and "use_frames" not in notes
