"""Fits that are still running."""

import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest

from napari_mrf_zoom import Status, io
from napari_mrf_zoom.plugin.display.result import Result
from napari_mrf_zoom.plugin.widget import main
from napari_mrf_zoom.simd import compiling


@pytest.fixture
def volume(user, scan, tmp_path):
    data, schedule, truth = scan(4, 5, 6)
    io.write_stack(tmp_path / "volume.npz", data, schedule)
    user.drop(tmp_path / "volume.npz")
    user.viewer.dims.set_current_step(1, 2)
    return truth


def start(user, last="T1 (ms)"):
    user.click(user.widget.runner.run_button)
    user.until(lambda: last in user.names or not user.widget.runner.running)
    assert user.widget.runner.running


def test_the_visible_slice_comes_first_and_cancel_keeps_it(user, volume, held_fit):
    start(user)
    assert user.viewer.dims.current_step[1] == 2
    assert user.widget.runner.bar.value == 250
    user.click(user.widget.runner.cancel_button)
    assert "30 voxels are kept" in user.wait()
    np.testing.assert_array_equal(user.viewer.layers["T1 (ms)"].data[2], volume["t1"][2])
    assert (user.maps.status[[0, 1, 3]] == Status.NOT_FITTED).all()
    held_fit.set()
    assert user.run().startswith("Fitted 120 voxels")


@pytest.mark.usefixtures("all_maps")
def test_deleting_the_stack_and_a_map_does_no_harm(user, volume, held_fit):
    start(user, "Error")
    user.viewer.layers.remove("volume")
    user.viewer.layers.remove("T2 (ms)")
    held_fit.set()
    assert user.wait().startswith("Fitted 120 voxels")
    assert user.names == ["T1 (ms)", "df (Hz)", "Error"]
    np.testing.assert_array_equal(user.viewer.layers["T1 (ms)"].data, volume["t1"])


@pytest.mark.parametrize("order, fitted", [((0, 1, 2, 3), np.s_[2]), ((0, 3, 1, 2), np.s_[..., 4])])
def test_current_slice_only(user, volume, order, fitted):
    user.viewer.dims.order = order
    user.viewer.dims.set_current_step(3, 4)
    user.click(user.widget.runner.slice_only)
    user.run()
    expected = np.full((4, 5, 6), np.nan)
    expected[fitted] = volume["t1"][fitted]
    np.testing.assert_array_equal(user.maps.t1, expected)
    np.testing.assert_array_equal(user.maps.status == Status.NOT_FITTED, np.isnan(expected))


def test_one_slice_keeps_the_others_where_the_settings_are_the_same(user, volume):
    user.click(user.widget.runner.slice_only)
    user.run()
    user.viewer.dims.set_current_step(1, 0)
    assert "30 more are kept" in user.run()
    shown = user.viewer.layers["T1 (ms)"].data
    np.testing.assert_array_equal(shown[::2], volume["t1"][::2])
    assert np.isnan(shown[1::2]).all()
    user.type(user.widget.search.t1.step, 2)
    assert "other settings" in user.run() and np.isnan(user.maps.t1[1:]).all()


def test_compiling_starts_when_the_widget_opens(user, monkeypatch):
    started = []
    monkeypatch.setattr(main, "compile_ahead", lambda: started.append(True))
    assert not user.widget.runner.running
    user.until(lambda: started)
    assert started == [True]


def test_a_wait_for_the_compiler_is_announced(user, volume, held_fit, monkeypatch):
    start(user)
    message = user.widget.runner.message
    assert "Compiling" not in message.text
    monkeypatch.setattr(compiling._POOL, "waiting", [[0]])
    user.until(lambda: "Compiling" in message.text)
    held_fit.set()
    assert "Compiling" not in user.wait()

    computed = threading.Event()
    monkeypatch.setattr(Result, "view_voxel", lambda *_: computed.wait(90) and None)
    inspector = user.widget.inspector
    inspector.inspect((2, 1, 1))
    user.until(lambda: "Compiling" in inspector.values.text)
    computed.set()
    user.until(lambda: not inspector.busy)
    assert "Compiling" not in inspector.values.text


def test_napari_closes_in_the_middle_of_a_fit(qapp, tmp_path):
    script = """
        import napari
        from napari.settings import get_settings
        from qtpy.QtCore import QTimer
        from napari_mrf_zoom import Range
        from napari_mrf_zoom.plugin.widget import docked_widget

        get_settings(None)  # keeps nothing, and so neither does the widget
        viewer = napari.Viewer()
        viewer.open_sample("napari-mrf-zoom", "brain")
        widget = docked_widget(viewer)
        search = widget.search
        search.form["method"].chosen = "exhaustive"  # of 2e7 points, which takes many minutes
        search.t1.value, search.t2.value = Range(100, 5000, 10), Range(10, 2000, 10)
        search.df.value = Range(-100, 100, 1)
        widget.run()

        def close():
            if widget.runner.message.text.startswith("Fitting"):
                timer.stop()
                print("closing")
                viewer.close()

        timer = QTimer(timeout=close)
        timer.start(200)
        napari.run()
    """
    (tmp_path / "close.py").write_text(textwrap.dedent(script))
    done = subprocess.run(
        [sys.executable, tmp_path / "close.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, "closing\n") and "Traceback" not in done.stderr
