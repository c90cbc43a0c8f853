import subprocess
import sys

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
