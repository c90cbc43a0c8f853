import gc
import subprocess
import sys

import numba
from numba.core import event

from napari_mrf_zoom.simd.jit import is_compiling

KERNEL = """
from napari_mrf_zoom.simd.jit import kernel
from elsewhere.steps import FACTOR, inner

@kernel
def outer(x):
    return FACTOR * inner(x)
"""
STEP = """
from napari_mrf_zoom.simd.jit import step
from .constants import FACTOR

@step
def inner(x):
    return x + {}
"""


def test_a_kernel_is_compiled_again_when_a_step_in_another_folder_changes(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "kernels.py").write_text(KERNEL)

    def result(added):
        (tmp_path / "elsewhere" / "steps.py").write_text(STEP.format(added))
        (tmp_path / "elsewhere" / "constants.py").write_text("FACTOR = 10")
        command = [sys.executable, "-B", "-c", "import kernels; print(kernels.outer(1))"]
        return int(subprocess.check_output(command, cwd=tmp_path))

    assert [result(1), result(2)] == [20, 30]


def test_tells_compiling_from_running():
    seen = []

    class Watch(event.Listener):
        def on_start(self, _):
            seen.append(is_compiling())

        def on_end(self, _):
            pass

    def double(x):
        return 2 * x

    double.__module__ = "napari_mrf_zoom.simd.jit"
    with event.install_listener("numba:run_pass", Watch()):
        assert numba.njit(double)(2) == 4
    assert seen and all(seen)
    assert not is_compiling()
    assert gc.isenabled()
