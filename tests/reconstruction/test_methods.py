"""Accuracy, safety in noise, and honest statistics, against gridding by other code."""

from dataclasses import replace

import numpy as np
import pytest
import raw_files
import raw_scans

from napari_mrf_zoom import Protocol, Range, fit, io, phantom, reconstruct
from napari_mrf_zoom.cli import main
from napari_mrf_zoom.notes import cautions

pytestmark = pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
SIZE = 40


class Brain:
    def __init__(self, schedule, arms, **options):
        truth = phantom.brain_maps(SIZE)
        for name, step in ("t1", 100), ("t2", 10):  # Fewer kinds of tissue are simulated sooner.
            truth[name] = step * np.round(truth[name] / step)
        self.subject, self.arms, self.options = raw_scans.Subject(schedule, truth), arms, options
        self.samples = self.subject.acquire(arms.k, coils=2)
        self.floor = self.fit(self.subject.blurred())

    def fit(self, data, basis=None):
        subject = self.subject
        return fit(data, subject.schedule, basis=basis, mask=subject.tissue, **self.options)

    def write(self, folder, noise):
        sigma = raw_scans.noise_level(self.subject, self.arms, noise)
        noisy = self.samples + raw_scans.noise(self.samples.shape, sigma)
        grid = {"matrix": (SIZE, SIZE, 1), "fov": (200, 200, 5)}
        return raw_files.write_ismrmrd(folder / "scan.mrd", noisy, self.arms.k, **grid), noisy

    def compare(self, folder, noise):
        """The errors as shares of gridding's, the coverage, and the stack.

        Errors are from the fit of fully sampled frames, since blur is large in so small an image.
        """
        file, noisy = self.write(folder, noise)
        stack = reconstruct(file, self.subject.schedule, **self.options)
        maps = self.fit(stack.data, stack.basis)
        blurred = self.subject._replace(truth={"t1": self.floor.t1, "t2": self.floor.t2})
        gridded = self.fit(raw_scans.gridded(noisy, self.arms, SIZE))
        ratios = blurred.errors(maps) / blurred.errors(gridded)
        return ratios, np.array(raw_scans.coverage(maps, self.floor, blurred.tissue)), stack


@pytest.fixture(scope="module")
def fisp():
    arms = raw_scans.spiral(SIZE, 480, ((0, 8), (32, 24)), 15)
    arms.k[:, 0] = 0  # as a scanner's spirals begin
    return Brain(phantom.fisp_schedule(480), arms)


@pytest.mark.parametrize(("noise", "most"), [(0.05, 0.5), (2, 1.02)])
def test_fisp_beats_gridding_and_is_no_worse_in_strong_noise(fisp, tmp_path, noise, most):
    ratios, covered, stack = fisp.compare(tmp_path, noise)
    assert (ratios < most).all() and (covered > 0.8).all()
    assert not cautions(stack.notes)


def test_a_signal_outside_the_subspace_counts_in_the_misfit(fisp, tmp_path, monkeypatch):
    schedule = fisp.subject.schedule
    monkeypatch.chdir(tmp_path)
    file, shifted = fisp.write(tmp_path, 0.3)[0], np.roll(schedule.flip_deg, 5)
    io.write_schedule_csv(tmp_path / "shifted.csv", replace(schedule, flip_deg=shifted))
    assert main(["reconstruct", str(file), "--schedule", "shifted.csv", "-o", "stack.npz"]) == 0
    maps = Protocol(mask=fisp.subject.tissue, check=False).run("stack.npz")
    assert maps.misfit > 0.15 and any("misfit" in note for note in cautions(maps.notes))

    monkeypatch.setattr(fisp, "samples", fisp.samples * (1 + np.arange(480) % 2 / 2)[:, None, None])
    assert reconstruct(fisp.write(tmp_path, 0.3)[0], schedule).misfit == pytest.approx(
        0.2, abs=0.03
    )


def test_bssfp_with_the_fit_in_the_loop(tmp_path):
    arms = raw_scans.spiral(SIZE, 300, ((5, 1), (64, 24)), 15)
    brain = Brain(phantom.ma_schedule(300), arms, df=Range(-100, 100, 0.01))
    ratios, covered, stack = brain.compare(tmp_path, 0.1)
    assert stack.basis is None and (ratios < 0.6).all()
    assert ((covered > 0.85) & (covered < 0.99)).all()
