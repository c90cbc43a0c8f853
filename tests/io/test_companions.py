import itertools

import nibabel
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import AFFINE, nifti

from napari_mrf_zoom import io, read_stack

MAP = np.arange(48.0).reshape(4, 4, 3)


@pytest.fixture
def stack(tmp_path):
    return read_stack(nifti(tmp_path / "stack.nii", np.ones((4, 4, 3, 9))))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_map_whose_affine_permutes_and_reverses_axes_is_aligned(stack, tmp_path, order):
    turned = nibabel.Nifti1Image(MAP, AFFINE).as_reoriented(np.column_stack([order, [-1, 1, -1]]))
    turned.to_filename(tmp_path / "b1.nii.gz")
    assert_array_equal(io.read_map(tmp_path / "b1.nii.gz", stack, kind="b1"), MAP)


def test_a_map_on_another_grid_is_refused(stack, tmp_path):
    shifted = AFFINE.copy()
    shifted[1, 3] += 1.5
    for values, affine in (MAP, shifted), (MAP[:2], AFFINE), (MAP, AFFINE * [2, 1, 1, 1]):
        with pytest.raises(ValueError, match="another grid"):
            io.read_map(nifti(tmp_path / "b1.nii", values, affine), stack)
    np.save(tmp_path / "b1.npy", MAP.T)
    with pytest.raises(ValueError, match=r"\(3, 4, 4\).*\(4, 4, 3\)"):
        io.read_map(tmp_path / "b1.npy", stack)


def test_a_slice_of_x_y_t_takes_a_map_of_x_y_1(tmp_path):
    stack = read_stack(nifti(tmp_path / "stack.nii", np.ones((4, 4, 9))))
    assert_array_equal(io.read_map(nifti(tmp_path / "m.nii", MAP[..., :1]), stack), MAP[..., 0])


def test_nan_in_a_mask_is_outside(stack, tmp_path):
    path = nifti(tmp_path / "mask.nii", np.where(MAP > 9, np.nan, MAP))
    assert_array_equal(io.read_map(path, stack, kind="mask"), (MAP > 0) & (MAP <= 9))


def test_a_field_map_is_converted_from_its_stated_unit(stack, tmp_path):
    path = nifti(tmp_path / "b0.nii", MAP * 2 * np.pi)
    (tmp_path / "b0.json").write_text('{"Units": "rad/s"}')
    assert_allclose(io.read_map(path, stack, kind="df"), MAP)
    (tmp_path / "b0.json").write_text('{"Units": "ppm"}')
    with pytest.raises(ValueError, match="ppm"):
        io.read_map(path, stack, kind="df")


def test_the_variable_is_found_by_its_name_or_asked_for(stack, tmp_path):
    path = tmp_path / "maps.mat"
    scipy.io.savemat(path, {"B1map": MAP, "B0": -MAP, "u": MAP[0], "s": MAP[0, 0]})
    assert_array_equal(io.read_map(path, stack, kind="b1"), MAP)
    assert_array_equal(io.read_map(path, stack, kind="df"), -MAP)
    assert_array_equal(io.read_basis(path), MAP[0])
    with pytest.raises(io.AmbiguousInput, match="B1map"):
        io.read_map(path, stack, kind="mask")
