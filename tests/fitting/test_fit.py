import doctest
import subprocess
import sys
import threading

import numpy as np
import pytest
from reference import found, tissues

from napari_mrf_zoom import Range, Status, fit, fitting, simulate
from napari_mrf_zoom.maps import MAP_DTYPES
from napari_mrf_zoom.phantom import add_noise, paper_schedule
from napari_mrf_zoom.physics import schedule, simulation
from napari_mrf_zoom.search import grid

SCHEDULE = paper_schedule(200)


def scan(*shape):
    rng = np.random.default_rng(0)
    signals = simulate(SCHEDULE, *tissues(rng, np.prod(shape)))
    return add_noise(signals, 0.97, rng).reshape(-1, *shape).astype(np.complex64)


def test_the_maps_do_not_depend_on_the_threads():
    one, *others = (fit(scan(3, 20, 20), SCHEDULE, threads=threads) for threads in (1, 2, 5))
    for maps in others:
        for name in MAP_DTYPES:
            np.testing.assert_array_equal(getattr(maps, name), getattr(one, name))


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data * np.float32(1e-25),
        lambda data: data * np.float32(1e25),
        lambda data: data.astype(">c8"),
        lambda data: data.astype(complex),
        lambda data: np.repeat(data, 2, axis=2)[:, :, ::2],
        np.asfortranarray,
        np.ndarray.tolist,
    ],
)
def test_the_maps_do_not_depend_on_scale_or_storage(change):
    np.testing.assert_array_equal(
        found(fit(change(scan(6, 7)), SCHEDULE)), found(fit(scan(6, 7), SCHEDULE))
    )


def test_bad_voxels_get_a_status_and_disturb_no_other():
    data, clean = scan(8), fit(scan(8), SCHEDULE)
    data[:, 1], data[5, 2], data[7, 3] = 0, np.nan, np.inf
    before = data.copy()
    maps = fit(data, SCHEDULE, mask=np.arange(8) != 4)
    np.testing.assert_array_equal(data, before)
    assert maps.status[1:5].tolist() == [
        Status.NO_SIGNAL, Status.NOT_FINITE, Status.NOT_FINITE, Status.MASKED
    ]  # fmt: skip
    assert np.isnan([maps.t1[1:5], maps.df[1:5], maps.cc[1:5], maps.t2_sd[1:5]]).all()
    np.testing.assert_array_equal(found(maps)[[0, 5, 6, 7]], found(clean)[[0, 5, 6, 7]])


def test_an_image_of_zeros_or_an_empty_mask():
    assert (fit(np.zeros((200, 3)), SCHEDULE).status == Status.NO_SIGNAL).all()
    with pytest.warns(UserWarning, match="mask is empty"):
        assert (fit(scan(3), SCHEDULE, mask=np.zeros(3)).status == Status.MASKED).all()


def test_a_range_that_misses_the_truth_is_flagged_and_said():
    with (
        pytest.warns(UserWarning, match="misfit"),
        pytest.warns(UserWarning, match="edge of a range"),
    ):
        maps = fit(scan(30), SCHEDULE, t1=Range(100, 400, 1))
    assert (maps.status & Status.AT_EDGE).all()


def test_a_fixed_parameter_is_no_edge():
    maps = fit(simulate(SCHEDULE, [900], 70, 12), SCHEDULE, t2=Range(70, 70, 1))
    assert (found(maps).tolist(), maps.status[0]) == ([[900, 70, 12]], 0)
    assert np.isnan(maps.t2_sd[0])


def test_progress_counts_voxels_on_the_calling_thread():
    calls = []
    fit(scan(900), SCHEDULE, progress=lambda *a: calls.append((*a, threading.current_thread())))
    assert calls == sorted(calls, key=lambda call: call[0])
    assert {call[1:] for call in calls} == {(900, threading.current_thread())}
    assert (calls[0][0], calls[-1][0]) == (0, 900)


def test_an_exception_in_progress_cancels_and_keeps_what_was_done():
    def cancel(done, total):
        if done:
            raise KeyError

    settings, images, maps = fitting.begin(scan(4, 20, 20), SCHEDULE)
    with pytest.raises(KeyError):
        fitting.fill(maps, settings, images, 1, cancel, first=(0, 3))
    done = maps.status != Status.NOT_FITTED
    assert done[3].any()
    assert not done[:3].any()
    np.testing.assert_array_equal(np.isfinite(maps.t1), done)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": np.ones((199, 4))}, "199 frames.*gives 200"),
        ({"data": np.ones((4, 200))}, "Time must come first"),
        ({"data": np.ones(200)}, "spatial axes"),
        ({"data": "scan.npz"}, "not numbers"),
        ({"schedule": "schedule.csv"}, "Give a Schedule"),
        ({"t1": Range(0, 100, 1)}, "must be positive"),
        ({"t1": Range(0.1, 5, 0.01)}, "seconds"),
        ({"t2": (10, 100, 1)}, "Give Range"),
        ({"df": (-10, 10, 1)}, "Give Range"),
        ({"df": Range(-1e4, 1e4, 1)}, "limit"),
        ({"df": np.zeros(5)}, r"shape \(5,\)"),
        ({"mask": np.ones((2, 2))}, r"mask has shape \(2, 2\)"),
        ({"b1": 900}, "neither a factor"),
        ({"b1": 0}, "no positive value"),
        ({"basis": np.eye(150)}, "200 frames"),
        ({"data": np.ones((3, 4)), "basis": np.ones((200, 3))}, "not independent"),
        ({"smoothing": 4}, "odd"),
        ({"omega": 0}, "positive"),
        ({"method": "fast"}, "'zoom'"),
        ({"method": "exhaustive"}, "limit"),
        ({"threads": 0}, "threads"),
    ],
)
def test_refuses(options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(**{"data": scan(4), "schedule": SCHEDULE} | options)


def test_the_package_imports_neither_napari_nor_qt():
    code = "import sys, napari_mrf_zoom; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "napari_mrf_zoom.fitting" in modules
    assert not {"napari", "qtpy", "PyQt6", "PySide6"} & set(modules)


@pytest.mark.parametrize("module", [fitting.whole, schedule, simulation, grid])
def test_the_examples_in_docstrings(module):
    failed, tried = doctest.testmod(module)
    assert tried > failed == 0
