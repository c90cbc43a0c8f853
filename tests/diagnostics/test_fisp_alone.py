"""A right FISP scan must not wait for bSSFP's kernels, however poorly it fits."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import undersampling

from napari_mrf_zoom import io, make_basis, phantom

SAMPLES = Path(__file__).parents[2] / "sample_data"
FIT_AND_LIST_KERNELS = """
import sys
from napari_mrf_zoom import Protocol
from napari_mrf_zoom.simd import jit
for scan in sys.argv[1:]:
    Protocol(mask="auto").run(scan)
print(*(kernel._cache.name for kernel in jit.DEFINED if kernel.signatures))
"""


def test_undersampled_noisy_and_raw_fisp_use_no_kernel_of_bssfp(tmp_path):
    schedule = phantom.fisp_schedule(400, seed=2)
    spiral = undersampling.brain(schedule, "spiral, golden angle", 48)
    basis = make_basis(schedule, rank=6)
    noisy = undersampling.undersample(schedule, spiral.truth, lambda images: images, noise=2)
    io.write_stack(tmp_path / "spiral.npz", spiral.with_noise(0.5).data, schedule)
    io.write_stack(tmp_path / "noisy.npz", noisy.data, schedule)
    coefficients = np.tensordot(basis.conj().T, spiral.data, 1)
    io.write_stack(tmp_path / "subspace.npz", coefficients, schedule, basis=basis)
    scans = *tmp_path.iterdir(), SAMPLES / "fisp.mrd"
    used = subprocess.check_output([sys.executable, "-c", FIT_AND_LIST_KERNELS, *scans], text=True)
    assert "tabled" in used
    assert not [name for name in ("bssfp", "survey", "climbs") if name in used]
