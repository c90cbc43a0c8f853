"""The dictionary's products in 16-bit integers, against NumPy in double precision."""

import os
import subprocess
import sys

import numpy as np
import pytest

from napari_mrf_zoom.search.products import as_matrix, as_pairs, project
from napari_mrf_zoom.simd.pairs import ONE


def largest_error(size, rank):
    """Among the voxels are the extremes that could overflow: a row itself, and a single frame."""
    rng = np.random.default_rng(size)
    basis = np.linalg.qr(rng.normal(size=(size, rank, 2)).view(complex)[..., 0]).Q.T
    noise = rng.normal(size=(35, size, 2)).view(complex)[..., 0]
    data = np.vstack([noise, -basis[:1], 1j * basis[-1:], -1j * np.eye(size)[-1:]])
    matrix, pairs = as_matrix(basis.astype("c8")), as_pairs((1e6 * data).astype("c8"))
    found = (project(matrix, pairs).view(np.int16) / ONE).view(complex)[:, :rank]
    exact = data @ basis.conj().T / np.linalg.norm(data, axis=1, keepdims=True)
    return np.abs(found - exact).max()


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (13, 13), (250, 7), (3001, 24)])
def test_products_are_right_to_four_digits(size, rank):
    assert largest_error(size, rank) < 1e-4


def test_a_processor_without_the_instructions_gets_the_same_integers(tmp_path):
    code = f"import runpy; print(runpy.run_path({__file__!r})['largest_error'](250, 7))"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=generic)
    assert float(printed) == pytest.approx(largest_error(250, 7), rel=1e-9)
