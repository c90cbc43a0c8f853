import numpy as np
import pytest

from napari_mrf_zoom import io, phantom, simulate
from napari_mrf_zoom.cli import main


class Scan:
    """A few voxels in the working folder as ``scan.npz``, with what they encode."""

    schedule = phantom.paper_schedule(200)
    t1 = np.linspace(600, 1700, 12).reshape(3, 4)
    t2 = np.linspace(40, 150, 12).reshape(3, 4)
    df = np.linspace(-22, 22, 12).reshape(3, 4)

    def data(self, schedule=None, b1=1.0):
        return simulate(schedule or self.schedule, self.t1, self.t2, self.df, b1).astype("c8")

    def assert_recovered(self, maps):
        np.testing.assert_allclose(maps.t1.squeeze(), self.t1, atol=1)
        np.testing.assert_allclose(maps.t2.squeeze(), self.t2, atol=0.11)


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = Scan()
    io.write_stack("scan.npz", scan.data(), scan.schedule)
    return scan


@pytest.fixture
def command(capsys):
    """Runs ``mrf-zoom`` with the words of a line, checks its status, and returns all it printed."""

    def run(line, status=0):
        result = main(line.split())
        printed = "".join(capsys.readouterr())
        assert result == status, printed
        return printed

    return run
