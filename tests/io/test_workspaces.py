"""Subspace reconstructions, saved with whatever else was in memory."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import question, warnings_of

from napari_mrf_zoom import Schedule, fit, read_stack, simulate

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")

RNG = np.random.default_rng(0)
IMAGES, DICTIONARY = RNG.normal(size=(8, 6, 5)) + 1j, RNG.normal(size=(40, 90))
BASIS = np.linalg.qr(DICTIONARY)[0][:, :5]


@pytest.mark.parametrize("name", ["dict0", "MRFdict", "dictionary_norm", "atoms"])
@pytest.mark.parametrize("shape", [(40, 90), (40, 9, 10)])
def test_a_dictionary_beside_coefficients_is_passed_over(name, shape):
    scipy.io.savemat("s.mat", {"x": IMAGES, "D": {"u": BASIS}, name: DICTIONARY.reshape(shape)})
    stack = read_stack("s.mat", 40)
    assert_array_equal(stack.data, np.moveaxis(IMAGES, 2, 0))
    assert_array_equal(stack.basis, BASIS)
    assert not warnings_of(stack.notes)


def test_a_dictionary_of_any_other_name_is_asked_about():
    scipy.io.savemat("s.mat", {"x": IMAGES, "V": BASIS, "D": DICTIONARY})
    assert question("s.mat", 40) == ("variable", ("x", "D"))
    assert_array_equal(read_stack("s.mat", 40, variable="x").basis, BASIS)
    assert read_stack("s.mat", 40, variable="D").basis is None


@pytest.mark.parametrize("variables", [{"x": IMAGES, "D": DICTIONARY}, {"dict0": DICTIONARY}])
def test_a_likely_dictionary_is_not_fitted_in_silence(variables):
    scipy.io.savemat("s.mat", variables)
    assert "may be a dictionary" in warnings_of(read_stack("s.mat", 40).notes)
    assert not warnings_of(read_stack("s.mat", 40, variable=[*variables][-1]).notes)


@pytest.mark.parametrize("covered", ["20:100", "0:80"])
def test_a_basis_of_part_of_the_train_is_asked_about_and_then_fitted(covered):
    schedule = Schedule(35 + 25 * np.sin(np.arange(100) / 9), 12, sequence="fisp", rf_shape="none")
    t1, t2 = np.meshgrid(np.linspace(600, 1400, 3), np.linspace(50, 110, 4))
    signals = simulate(schedule, t1, t2)[slice(*map(int, covered.split(":")))]
    basis = np.linalg.svd(signals.reshape(80, -1), full_matrices=False)[0][:, :6]
    np.savez("s.npz", stack=np.tensordot(basis.conj().T, signals, 1), basis=basis)
    assert question("s.npz", 100) == ("use_frames", ("20:100", "0:80"))
    assert question("s.npz", 100, use_frames="0:70")[0] == "use_frames"
    stack = read_stack("s.npz", 100, use_frames=covered)
    maps = fit(stack.data, schedule, basis=stack.basis, threads=1)
    assert_allclose(maps.t1, t1, rtol=0.003)
    assert_allclose(maps.t2, t2, rtol=0.003)


def test_frames_that_are_a_multiple_of_the_schedules_may_lie_in_turn():
    np.save("s.npy", np.ones((30, 4, 4), "c8"))
    assert question("s.npy", 10) == ("use_frames", ("0:30:3", "1:30:3", "0:10", "20:30"))
