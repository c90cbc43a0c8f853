"""A small raw scan of three discs, and the fixtures that give it to tests."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import raw_files
import raw_scans

from napari_mrf_zoom import fit, io, phantom, read_schedule, reconstruct

SIZE, FOV = 24, 192.0
#: Three discs at (y, x) with their T1 and T2. No turn or flip of the image maps them on themselves.
DISCS = {(7, 7): (500, 50), (8, 16): (900, 80), (16, 10): (1400, 120)}


class Discs:
    """A small scan, which tests write into files in many ways. Its samples are read-only."""

    size, fov = SIZE, FOV

    def __init__(self, schedule, k):
        y, x = np.indices((SIZE, SIZE))
        truth = {name: np.full((SIZE, SIZE), np.nan) for name in ("t1", "t2", "df", "pd")}
        for (row, column), (t1, t2) in DISCS.items():
            for name, value in zip(truth, (t1, t2, 0, 1), strict=True):
                truth[name][np.hypot(y - row, x - column) < 4] = value
        self.subject, self.schedule, self.k = raw_scans.Subject(schedule, truth), schedule, k
        self.samples = self.acquire(k)
        self.samples.flags.writeable = False

    def acquire(self, k, coils=3, frame=None):
        return 1e-7 * self.subject.acquire(k, coils, frame)  # as small as a scanner's

    def write(self, path, samples=None, k="own", **options):
        options = {"matrix": (SIZE, SIZE, 1), "fov": (FOV, FOV, 5), **options}
        samples = self.samples if samples is None else samples
        return raw_files.write_ismrmrd(
            path, samples, self.k if isinstance(k, str) else k, **options
        )

    def reconstruct(self, path, schedule="own", *arguments, **options):
        with warnings.catch_warnings(action="ignore"):
            schedule = self.schedule if schedule == "own" else schedule
            return reconstruct(path, schedule, *arguments, **options)

    def assert_found(self, stack, index=(), tolerance=0.05):
        """Each disc's centre has its own T1 and T2."""
        centres = np.stack([stack.data[(slice(None), *index, *place)] for place in DISCS], axis=1)
        with warnings.catch_warnings(action="ignore"):
            maps = fit(centres, stack.schedule, basis=stack.basis)
        found = np.column_stack([maps.t1, maps.t2])
        np.testing.assert_allclose(found, list(DISCS.values()), rtol=tolerance)

    def assert_mapped(self, path):
        maps = io.load_maps(path)
        found = [(maps.t1[place], maps.t2[place]) for place in DISCS]
        np.testing.assert_allclose(found, list(DISCS.values()), rtol=0.05)
        return maps


@pytest.fixture(scope="session")
def discs():
    """With a table for a schedule, and a trajectory for the file."""
    schedule = phantom.fisp_schedule(240)
    schedule = replace(schedule, flip_deg=np.resize(schedule.flip_deg[::2], 240), rf_shape="none")
    return Discs(schedule, raw_scans.spiral(SIZE, 240, ((0, 8), (64, 8)), 135).k)


@pytest.fixture(scope="session")
def played(tmp_path_factory):
    """With a Pulseq file that has five noise scans and four triggers, at a heartbeat of 700 ms."""
    path = tmp_path_factory.mktemp("sequence") / "spiral.seq"
    k, times = raw_files.spiral_sequence(path, SIZE, noise=5, beats=4)
    scan = Discs(read_schedule(path, rr_ms=700), (k[5:, :, 0] + 1j * k[5:, :, 1]) * FOV / 1e3)
    beats = times[5:].reshape(4, -1)
    waits = 700 * np.arange(4) - (beats[:, 0] - beats[0, 0]) - np.r_[0, 16, 16, 16]
    scan.sequence, scan.stamps = (
        path,
        2e7 + np.r_[times[:5], (beats + waits[:, None]).ravel()] / 2.5,
    )
    scan.readouts = np.r_[raw_scans.noise((5, *scan.samples.shape[1:]), 1e-9), scan.samples]
    return scan
