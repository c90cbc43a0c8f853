import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the caps on time and memory are Linux's")
def test_damaged_files_are_read_or_refused_within_the_caps():
    script = Path(__file__).parents[1] / "fuzz_arrays.py"
    run = subprocess.run([sys.executable, script, "40", "0"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr[-2000:]
    assert run.stdout.count("refused, 0 faults") >= 16
