import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from stack_files import AFFINE, DATA, FLIPS, TRS, bart, nifti

from napari_mrf_zoom import Maps, Schedule, io
from napari_mrf_zoom.maps import unfitted_arrays

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def test_files_are_told_apart(tmp_path):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(60, 5)) + 1j * rng.normal(size=(60, 5)))[0]
    volume = rng.uniform(size=(16, 16, 10))
    np.save("u.npy", basis), np.save("basis.npy", 1 + basis), bart(tmp_path / "b.cfl", basis[None])
    scipy.io.savemat("svd.mat", {"V": basis.T, "s": np.ones(5)})
    np.savez("coefficients.npz", c=DATA[:5], basis=basis), np.save("scan.npy", DATA)
    np.save("picture.npy", volume[0]), np.save("stripes.npy", np.eye(20, 5))
    nifti("T1w.nii.gz", volume), nifti("swi_ph.nii", volume)
    np.savez("train.npz", FA=FLIPS, TR=TRS), np.savez("two.npz", a=volume[0], b=volume[1])
    Maps(**unfitted_arrays((5, 7)), schedule=Schedule(FLIPS, 9)).save("maps.npz")
    (tmp_path / "cut.npy").write_bytes((tmp_path / "scan.npy").read_bytes()[:300])
    (tmp_path / "points.csv").write_text("index,axis-0,axis-1\n0,1.5,2\n1,3,4\n")
    expected = {
        "basis": ["u.npy", "basis.npy", "b", "svd.mat"],
        "stack": ["coefficients.npz", "scan.npy", "cut.npy"],
        "image": ["picture.npy", "stripes.npy", "T1w.nii.gz", "swi_ph.nii"],
        "schedule": ["train.npz"],
        "maps": ["maps.npz"],
        None: ["two.npz", "points.csv", "absent", "."],
    }
    for content, names in expected.items():
        assert {name: io.content_of(name) for name in names} == dict.fromkeys(names, content)


def test_an_ordinary_image_keeps_its_place():
    image = io.read_image(nifti("T1w.nii", abs(DATA)))
    assert_array_equal(image.data, abs(DATA))
    assert_array_equal(image.affine, AFFINE)
    assert image.oriented and io.is_oriented(AFFINE)
    assert not io.is_oriented(np.diag([2.0, 2, 5, 1])) and not io.is_oriented(None)
