"""From a dropped raw file to maps."""

import shutil
import threading

import numpy as np
import pytest
import raw_files
from qtpy.QtWidgets import QApplication
from raw_discs import DISCS, discs, played

from napari_mrf_zoom.plugin import fit_layer
from napari_mrf_zoom.reconstruction import Plan

__all__ = ["discs", "played"]
pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")


@pytest.fixture
def reconstructions(monkeypatch):
    """The rank of each reconstruction that is made."""
    ranks, run = [], Plan.run
    monkeypatch.setattr(
        Plan, "run", lambda plan, *more: ranks.append(plan.rank) or run(plan, *more)
    )
    return ranks


def test_a_twix_file_and_its_sequence(viewer, user, played, tmp_path, reconstructions):
    scan = raw_files.write_twix(tmp_path / "scan.dat", played.readouts, stamps=played.stamps)
    user.drop(scan)
    assert "no schedule" in user.widget.data.question.text
    user.drop(played.sequence)
    widget, layer = user.widget, viewer.layers["scan"]
    assert not (widget.data.question.text or widget.schedule.question.text or layer.data[0].any())

    assert user.run().startswith("Fitted")
    found = [(user.maps.t1[place], user.maps.t2[place]) for place in DISCS]
    np.testing.assert_allclose(found, list(DISCS.values()), rtol=0.05)
    assert 0.5 < layer.data[0].max() / layer.contrast_limits[1] < 2
    assert not widget.runner.stale.text

    user.set_range(widget.search.t2, 20, 100, 1)
    user.run()
    assert np.nanmax(user.maps.t2) == 100 and reconstructions == [6]

    user.click(widget.raw.details.header)
    user.type(widget.raw.form["rank"], 5)
    assert "Rank" in widget.runner.stale.text
    user.run()
    assert len(layer.data) == 5 and reconstructions == [6, 5]
    saved = widget.protocol()
    assert (saved.rank, saved.pulseq, saved.schedule) == (5, str(played.sequence), None)
    user.click(widget.results.script_button)
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["maps"].t2, user.maps.t2)


def test_a_question_on_the_unit_and_then_cancel(viewer, user, played, tmp_path, monkeypatch):
    shutil.copy(played.sequence, tmp_path / "other.seq")
    k = np.stack([played.k.real, played.k.imag], axis=-1)[:, 2:] / 0.192
    user.drop(tmp_path / "other.seq")
    user.drop(
        played.write(
            tmp_path / "scan.mrd",
            played.samples[..., 2:],
            k,
            acquisition_time_stamp=played.stamps[5:],
        )
    )
    user.answer(user.widget.data.question.answers, "1/m")
    assert user.widget.raw.form["trajectory_unit"].chosen == "1/m"

    def endless(plan, options, threads, progress):
        while not threading.Event().wait(0.01):
            progress(1, 4)

    monkeypatch.setattr(Plan, "run", endless)
    runner = user.widget.runner
    user.click(runner.run_button)
    user.until(lambda: "Reconstructing" in runner.message.text and runner.bar.value == 250)
    user.click(runner.cancel_button)
    assert user.wait().startswith("Cancelled") and user.names == ["scan"]


def test_the_sample_from_a_script(viewer, user):
    [layer] = viewer.open_sample("napari-mrf-zoom", "raw_brain")
    maps = fit_layer(viewer, layer, mask="auto")
    assert maps.t1[20, 11] == pytest.approx(900, rel=0.15) and layer.data[0].any()
    assert user.widget.raw.widget.visible
    viewer.open_sample("napari-mrf-zoom", "brain")
    assert not user.widget.raw.widget.visible
