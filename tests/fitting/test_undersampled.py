"""Weights and neighbours on frames that are full of aliasing."""

import functools
import itertools
import tracemalloc
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import undersampling
from reference import SMALL, brute_force, tissues
from scipy.ndimage import binary_erosion

from napari_mrf_zoom import Range, Status, fit, phantom, simulate
from napari_mrf_zoom.fitting import begin, blocks
from napari_mrf_zoom.fitting.pilot import looks_aliased
from napari_mrf_zoom.maps import MAP_DTYPES
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.physics import lobe_spacing

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
MA, FISP = phantom.ma_schedule(500), phantom.fisp_schedule(500)
DF = Range(-100, 100, 0.01)
BOTH = {"weights": "auto", "neighbours": True}


@functools.cache
def fitted(schedule, pattern="spiral", **options):
    scan = undersampling.brain(schedule, pattern)
    return scan, fit(scan.data, schedule, df=DF, mask=scan.tissue, **options)


def errors(truth, maps):
    return np.array([np.nanmedian(np.abs(getattr(maps, n) / truth[n] - 1)) for n in ("t1", "t2")])


def astray(scan, maps):
    return np.abs(maps.df - scan.truth["df"]) > lobe_spacing(scan.schedule) / 2


def white(schedule, count, cc=0.9):
    rng = np.random.default_rng(0)
    t1, t2, df = rng.uniform((700, 50, -30), (1600, 120, 30), (count, 3)).T
    signals = simulate(schedule, t1, t2, df * (schedule.sequence == "bssfp"))
    return phantom.add_noise(signals, cc, rng), {"t1": t1, "t2": t2}


def test_both_options_beat_plain_matching():
    (scan, plain), (_, better) = fitted(MA), fitted(MA, **BOTH)
    assert (errors(scan.truth, better) < 0.88 * errors(scan.truth, plain)).all()
    assert astray(scan, plain)[scan.tissue].mean() > 0.08
    assert astray(scan, better)[scan.tissue].mean() < 0.01
    assert (better.settings["weights"], better.settings["neighbours"]) == ("auto", True)


@pytest.mark.parametrize("pattern", ["spiral", "sparse spiral, 82.5°", "Cartesian"])
def test_automatic_weights_keep_the_aliasing_of_fisp_cancelling(pattern):
    (scan, plain), (_, weighted) = fitted(FISP, pattern), fitted(FISP, pattern, weights="auto")
    # The inverse variance alone would make the errors several times as large.
    assert (errors(scan.truth, weighted) < errors(scan.truth, plain) + 0.005).all()


def test_automatic_weights_help_with_lines_chosen_at_random():
    pattern = "Cartesian, 1 in 4 at random"
    (scan, plain), (_, weighted) = fitted(MA, pattern), fitted(MA, pattern, weights="auto")
    assert (errors(scan.truth, weighted) < 0.9 * errors(scan.truth, plain)).all()


@pytest.mark.parametrize("method", ["zoom", "exhaustive"])
@pytest.mark.parametrize("schedule", [MA, FISP], ids=["bSSFP", "FISP"])
def test_weights_against_exhaustive_matching_in_numpy(schedule, method):
    rng = np.random.default_rng(0)
    data = phantom.add_noise(simulate(schedule, *tissues(rng, 40)), 0.6, rng)
    weights = rng.uniform(0, 3, 500) * (rng.random(500) > 0.2)
    gains, grid = np.sqrt(weights)[:, None], SMALL | ({"df": 0.0} if schedule is FISP else {})
    expected = brute_force(gains * data, schedule, **grid, treat=lambda s: gains * s)[0]
    data[weights == 0] = np.nan
    maps = fit(data, schedule, **SMALL, weights=weights, method=method)
    np.testing.assert_allclose(maps.cc, expected, atol=1e-6)
    np.testing.assert_array_equal(maps.weights, weights)


def test_automatic_weights_are_the_inverse_variance_of_independent_noise():
    rng, sigma = np.random.default_rng(1), np.where(np.arange(500) % 50 < 10, 0.2, 0.05)
    data = white(MA, 400, cc=1)[0] + sigma[:, None] * rng.normal(size=(500, 800)).view(complex)
    weights = fit(data, MA, df=DF, weights="auto").weights
    assert np.mean(weights[sigma < 0.1]) / np.mean(weights[sigma > 0.1]) == pytest.approx(16, 0.15)


@pytest.mark.parametrize("cc", [1, 0.8])
def test_automatic_weights_change_nothing_in_white_noise(cc):
    data = white(MA, 100, cc)[0]
    maps = fit(data, MA, df=DF, weights="auto")
    np.testing.assert_array_equal(maps.t2, fit(data, MA, df=DF).t2)
    assert (maps.weights == 1).all()


def test_automatic_weights_say_when_voxels_are_too_few():
    assert "16 voxels" in cautions(fit(white(MA, 3)[0], MA, weights="auto").notes)[0]


def test_neighbours_change_few_voxels_and_smooth_none():
    (_, before), (scan, after) = fitted(MA), fitted(MA, neighbours=True)
    moved = after.status & Status.MOVED > 0
    changed = scan.tissue & (np.abs(after.df - before.df) > 1)
    assert not (moved & ~changed).any()
    # What changes was nearly always on a wrong lobe, and the rest keeps its best match.
    assert astray(scan, before)[changed].mean() > 0.85
    kept = scan.tissue & ~changed
    assert np.mean(np.abs(after.cc - before.cc)[kept] < 1e-7) > 0.995
    assert f"{moved.sum()} of" in after.notes[-1]
    # A moved voxel holds the best match on its lobe, and nothing of its neighbours' values.
    y, x = np.argwhere(moved & (after.status & Status.AT_EDGE == 0))[10]
    lobe = Range(round(after.df[y, x]) - 5, round(after.df[y, x]) + 5, 0.01)
    assert fit(scan.data[:, y, x, None], MA, df=lobe).cc[0] == pytest.approx(after.cc[y, x], 1e-5)


def test_neighbours_save_work_over_a_wide_range_of_df():
    scan = undersampling.brain(MA)
    plain, guided = (fit(scan.data, MA, mask=scan.tissue, neighbours=n) for n in (False, True))
    assert guided.evaluations.sum() < 0.95 * plain.evaluations.sum()


def test_a_voxel_unlike_all_its_neighbours_finds_its_own_lobe():
    df = np.full((9, 9), 10.0)
    df[4, 4] = df[2, 7] = -210  # Neither is a scout.
    data = phantom.add_noise(simulate(MA, 900, 70, df), 0.6, np.random.default_rng(0))
    np.testing.assert_allclose(fit(data, MA, neighbours=True).df, df, atol=2)


def test_neighbours_keep_a_rim_of_fat_a_steep_field_and_a_small_lesion():
    truth, schedule = phantom.brain_maps(48), phantom.ma_schedule()
    tissue, lesion = np.isfinite(truth["t1"]), np.zeros((48, 48), bool)
    rim, steep = tissue & ~binary_erosion(tissue), tissue & (np.arange(48) < 14)[:, None]
    truth["df"][:14] += 12 * np.arange(14, 0, -1)[:, None]
    truth["t1"][rim], truth["t2"][rim], truth["df"][rim] = 380, 70, truth["df"][rim] - 220
    lesion[30:33, 28:31] = True
    truth["t2"][lesion], truth["df"][lesion] = 120, truth["df"][lesion] + lobe_spacing(schedule)
    scan = undersampling.undersample(schedule, truth, "spiral")
    maps = fit(scan.data, schedule, mask=tissue, **BOTH)
    assert not astray(scan, maps)[lesion].any()
    assert astray(scan, maps)[rim].mean() < 0.05
    assert astray(scan, maps)[steep & ~rim].mean() < 0.03


def test_neighbours_leave_exact_aliases_and_clean_data_alone():
    df = np.tile(np.linspace(-60, 60, 12), (8, 1))
    df[4, 6] += 80
    for schedule in MA, replace(MA, tr_ms=12, te_ms=6):
        maps = fit(simulate(schedule, 900, 70, df), schedule, neighbours=True)
        assert not (maps.status & Status.MOVED).any()


def test_maps_depend_on_neither_threads_nor_chunks_nor_the_order_in_memory():
    data = undersampling.brain(MA).data[:, 22:42, 16:48].reshape(500, 2, 10, 32)
    first = fit(data, MA, df=DF, threads=1, **BOTH)
    assert (first.status & Status.MOVED).any()
    for other in np.asfortranarray(data), dask.array.from_array(data, (100, 1, 7, 9)):
        maps = fit(other, MA, df=DF, threads=3, **BOTH)
        np.testing.assert_array_equal(maps.weights, first.weights)
        for name in MAP_DTYPES.keys() - {"evaluations"}:
            np.testing.assert_allclose(
                getattr(maps, name), getattr(first, name), 1e-9, 0, True, name
            )


@pytest.mark.parametrize("shape", [None, "sinc:4"])
def test_no_bit_of_a_voxel_depends_on_the_b1_of_those_in_its_batch(shape):
    schedule = replace(phantom.ma_schedule(150), rf_shape=shape, rf_duration_ms=1.0 if shape else 0)
    data, b1 = white(schedule, 600, cc=0.999)[0], np.ones(600)
    b1[:3] = 0.9, 1.2, 1.5
    one, five = (fit(data, schedule, df=DF, b1=b1, threads=threads) for threads in (1, 5))
    for name in MAP_DTYPES:
        np.testing.assert_array_equal(getattr(one, name), getattr(five, name), name)


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_each_thread_gets_an_even_share_from_all_over_the_image(threads):
    wanted = np.isfinite(phantom.brain_maps(128)["t1"])
    batches = blocks.even_batches(np.broadcast_to(1j, (500, 128, 128)), wanted, threads)
    counts, covered = [sum(wanted[r].sum() for r in batch) for batch in batches], 0 * wanted
    for region in itertools.chain(*batches):
        covered[region] += 1
    assert (covered[wanted] == 1).all() and len(batches) % threads == 0
    assert max(counts) < 1.3 * min(counts) and max(counts) < 4500
    assert all(batch[0][0].start < 64 < batch[-1][0].stop for batch in batches)


def test_both_options_hold_no_more_of_a_volume_in_memory_as_it_grows():
    data, peaks = undersampling.brain(MA).data[:, None, 16:48, 24:40], []
    full = 3 * blocks.BATCH // data[0].size  # with fewer slices, blocks are smaller
    for slices in 1, full, 2 * full:  # the first sets up
        volume = np.broadcast_to(data, (500, slices, 32, 16))
        tracemalloc.start()
        fit(volume, MA, df=DF, threads=1, **BOTH)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.2 * full * data.nbytes


@pytest.mark.parametrize("schedule", [MA, FISP], ids=["bSSFP", "FISP"])
def test_aliasing_is_told_from_white_noise(schedule):
    for pattern in "spiral", "Cartesian":
        assert looks_aliased(*begin(undersampling.brain(schedule, pattern).data, schedule)[:2])
    for cc in 1, 0.5:
        assert not looks_aliased(*begin(white(schedule, 50, cc)[0], schedule)[:2])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": "best"}, "weights is 'best'"),
        ({"weights": np.ones(499)}, r"shape \(499,\)"),
        ({"weights": np.r_[1, -1, np.ones(498)]}, "frame 2 is -1"),
        ({"weights": np.full(500, np.nan)}, "frame 1 is nan"),
        ({"weights": np.zeros(500)}, "drops every frame"),
        ({"weights": "auto", "basis": np.eye(500)}, "holds coefficients"),
        ({"weights": np.ones(500), "basis": np.eye(500)}, "holds coefficients"),
        ({"neighbours": "yes"}, "True or False"),
        ({"neighbours": True, "method": "paper"}, r"PaperZoom\(neighbours=True\)"),
    ],
)
def test_refuses(options, cause):
    with pytest.raises(ValueError, match=cause):
        begin(np.ones((500, 2), complex), MA, **options)


def test_cautions_of_a_b1_map_far_from_one_and_of_a_df_that_matters():
    data = np.full((500, 2), 1j)
    assert not cautions(begin(data, MA, b1=[90, 110])[2].notes)
    assert "median of 0.6 " in cautions(begin(data, MA, b1=[58, 62])[2].notes)[0]
    varying = replace(FISP, te_ms=np.linspace(2, 5, 500))
    assert "TE varies" in cautions(begin(data, varying)[2].notes)[0]
    assert not begin(data, varying, df=10.0)[2].notes
