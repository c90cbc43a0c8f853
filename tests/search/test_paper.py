import shutil
from dataclasses import replace

import numpy as np
import pytest
from reference import SMALL, found, tissues

from napari_mrf_zoom import PaperZoom, Range, fit, simulate
from napari_mrf_zoom.phantom import add_noise, brain_slice, paper_schedule

EXPERIMENT_2 = {"t1": Range(500, 2000, 10), "t2": Range(200, 800, 10), "df": Range(-30, 450, 1)}
SCHEDULE = paper_schedule()
pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")


@pytest.mark.parametrize("start", [(1000, 500), (500, 200), (800, 500), (2000, 800)])
def test_a_full_scan_of_df_recovers_experiment_2(start):
    rng = np.random.default_rng(0)
    truth = np.column_stack(
        [r.min + r.step * rng.integers(len(r), size=250) for r in EXPERIMENT_2.values()]
    )
    maps = fit(
        simulate(SCHEDULE, *truth.T),
        SCHEDULE,
        **EXPERIMENT_2,
        omega=1,
        method=PaperZoom(start=start),
    )
    assert (found(maps) == truth).all(axis=1).mean() >= 0.99


def test_omega_sets_the_cost_of_the_df_search():
    data, method = simulate(SCHEDULE, [1400], 500, 100), PaperZoom(dictionary="none")
    full, coarse = (fit(data, SCHEDULE, **EXPERIMENT_2, omega=w, method=method) for w in (1, 70))
    assert 100 < coarse.evaluations[0] < 260 < 481 < full.evaluations[0] < 560


def noisy(count=60):
    rng = np.random.default_rng(0)
    return add_noise(simulate(SCHEDULE, *tissues(rng, count)), 0.7, rng)


@pytest.mark.parametrize("smoothing", [0, 3])
def test_every_dictionary_gives_the_same_maps(smoothing):
    none, df, full = (
        fit(noisy(), SCHEDULE, **SMALL, smoothing=smoothing, method=PaperZoom(dictionary=kind))
        for kind in ("none", "df", "full")
    )
    for other in df, full:
        np.testing.assert_array_equal(found(other), found(none))
        np.testing.assert_array_equal(other.cc, none.cc)
    assert none.evaluations.sum() > df.evaluations.sum() > full.evaluations.sum() == 0


def test_a_full_dictionary_is_built_once_for_each_schedule_and_grid(dictionary_folder):
    method = PaperZoom(dictionary="full")
    first = fit(noisy(), SCHEDULE, **SMALL, method=method)
    [path] = dictionary_folder.iterdir()
    built = path.stat().st_mtime_ns
    fit(noisy(), SCHEDULE, **SMALL, method=method, omega=30)
    assert path.stat().st_mtime_ns == built
    fit(noisy(), replace(SCHEDULE, ti_ms=1), **SMALL, method=method)
    fit(noisy(), SCHEDULE, **SMALL | {"df": Range(-39, 41, 2)}, method=method)
    fit(noisy(), SCHEDULE, **SMALL, method=method, b1=0.9)
    assert len(list(dictionary_folder.iterdir())) == 4
    path.write_bytes(path.read_bytes()[:-50])
    np.testing.assert_array_equal(fit(noisy(), SCHEDULE, **SMALL, method=method).cc, first.cc)


def test_a_dictionary_too_large_for_the_disk_is_refused_beforehand(dictionary_folder):
    assert shutil.disk_usage(dictionary_folder).free < 1e16
    with pytest.raises(ValueError, match=r"GB free.*dictionary 'df'"):
        fit(noisy(), SCHEDULE, method=PaperZoom(dictionary="full"))
    assert not list(dictionary_folder.iterdir())


def test_neighbours_save_work_whatever_the_threads():
    phantom = brain_slice(32)
    grid = {"t1": Range(100, 5500, 1), "t2": Range(50, 1200, 1), "df": Range(-300, 300, 1)}
    alone, one, three = (
        fit(phantom.data, SCHEDULE, **grid, omega=1, threads=threads,
            method=PaperZoom(dictionary="none", neighbours=neighbours))
        for neighbours, threads in [(False, 1), (True, 1), (True, 3)]
    )  # fmt: skip
    np.testing.assert_array_equal(found(one), found(three))
    assert one.evaluations.sum() < 0.8 * alone.evaluations.sum()


@pytest.mark.parametrize("options", [{"dictionary": "all"}, {"start": (0, 5)}, {"start": 5}])
def test_refuses(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        PaperZoom(**options)
