import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_mrf_zoom import io, phantom, simulate
from napari_mrf_zoom.fitting import features
from napari_mrf_zoom.simd import jit, kernels


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, which then compiles their kernels and fixtures once.

    The tests of windows all go to one worker, since a display has one focus and one clipboard.
    """
    for item in items:
        file = item.path.relative_to(Path(__file__).parent)
        group = "windows" if file.parts[0] == "plugin" else "-".join(file.parts)
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("MRF_ZOOM_DATA")
    if not folder:
        pytest.skip("MRF_ZOOM_DATA does not name the folder of public test data")
    return Path(folder)


@pytest.fixture(autouse=True)
def dictionary_folder(tmp_path_factory, monkeypatch):
    """Keeps full dictionaries out of the user's cache."""
    folder = tmp_path_factory.mktemp("dictionaries")
    monkeypatch.setenv("MRF_ZOOM_CACHE", str(folder))
    return folder


@pytest.fixture(autouse=True)
def no_compiling_ahead(monkeypatch):
    """Tests have no core to spare. To test ``compile_ahead``, override this fixture."""
    monkeypatch.setattr(features, "compile_in_background", lambda first, processes: None)


@pytest.fixture(autouse=True)
def only_listed_kernels(reported=set()):  # noqa: B006  # so that one test fails, and not all
    """Whatever any test fits, it may call no signature that ``mrf-zoom compile`` leaves out."""
    yield
    listed = {signature.resolve() for signature in kernels.SIGNATURES}
    called = {(kernel, each) for kernel in jit.DEFINED for each in kernel.signatures}
    unlisted = called - listed - reported
    reported |= unlisted
    if unlisted:
        pytest.fail("\n".join(f"Not listed: {k.__name__}{each}" for k, each in unlisted), False)


class Scan:
    """A few voxels in the working folder as ``scan.npz``, with what they encode."""

    schedule = replace(phantom.paper_schedule(200), rf_shape="none")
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
