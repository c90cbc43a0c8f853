"""The kernels treat signals as plain matrix products do."""

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import correlate1d

from napari_mrf_zoom.matching.frame_map import FrameMap, Magnitude, Treatment
from napari_mrf_zoom.simd import stages
from napari_mrf_zoom.simd.lanes import aligned

RNG = np.random.default_rng(0)
FRAMES = 75
MATRICES = {
    "weights": RNG.uniform(0, 2, FRAMES),
    "a real basis": RNG.normal(size=(5, FRAMES)),
    "a complex basis": RNG.normal(size=(13, FRAMES)) + 1j * RNG.normal(size=(13, FRAMES)),
    "more results than frames": RNG.normal(size=(90, FRAMES)),
    "windows": sparse.csr_array(np.triu(np.tril(np.ones((FRAMES, FRAMES)), 39))[:36:7]),
}


def in_kernels(treatment, signals):
    """``signals`` is (groups, frames, 1 + derivatives, lanes)."""
    lanes = aligned((*signals.shape[:3], 2), float)
    lanes[..., 0, :], lanes[..., 1, :] = signals.real, signals.imag
    calls, treated = treatment.calls(lanes)
    stages.run(calls, len(lanes))
    return treated[..., 0, :] + 1j * treated[..., 1, :]


def random_signals(parts):
    shape = 2, FRAMES, parts, aligned((), float).size
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


@pytest.mark.parametrize("name", MATRICES)
def test_a_map_is_its_matrix(name):
    matrix, signals = MATRICES[name], random_signals(4)
    dense = np.diag(matrix) if matrix.ndim == 1 else sparse.csr_array(matrix).toarray()
    expected = np.einsum("kt,gtpl->gkpl", dense, signals)
    np.testing.assert_allclose(in_kernels(Treatment(FrameMap(matrix)), signals), expected, 1e-12)
    np.testing.assert_allclose(FrameMap(matrix)(signals[0, :, 0].T), expected[0, :, 0].T, 1e-12)


def test_magnitudes_are_weighted_and_then_smoothed():
    gains, taps, signals = MATRICES["weights"], np.array([0.2, 0.5, 0.3]), random_signals(2)
    treatment = Treatment(Magnitude(), FrameMap(gains), FrameMap.band(taps, FRAMES))

    def plain(frames):
        return correlate1d(np.abs(frames) * gains[:, None], taps, axis=1, mode="constant")

    value, slope = signals[:, :, 0], signals[:, :, 1]
    treated = in_kernels(treatment, signals)
    np.testing.assert_allclose(treated[:, :, 0], plain(value), 1e-12)
    by_differences = (plain(value + 1e-6 * slope) - plain(value - 1e-6 * slope)) / 2e-6
    np.testing.assert_allclose(treated[:, :, 1], by_differences, atol=1e-7)


def test_a_stage_refuses_an_array_that_it_would_misread():
    with pytest.raises(TypeError, match="do not fit"):
        Magnitude().call(aligned((2, FRAMES, 2, 2), float)[:, ::2], 0)
