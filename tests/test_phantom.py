import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from undersampling import ONE_READOUT

from napari_mrf_zoom import phantom, simulate


def test_the_brain_is_like_the_papers():
    maps = phantom.brain_maps(64)
    inside = np.isfinite(maps["t1"])
    assert abs(inside.sum() - 1731) < 10
    for name, span in {"t1": (800, 3201), "t2": (50, 601), "df": (-48, 85)}.items():
        values = maps[name][inside]
        assert (values.min(), values.max()) == span
        assert (values == np.rint(values)).all()


def test_the_spiral_sample_is_what_a_nufft_gives():
    scan, truth = phantom.spiral_slice(), phantom.brain_maps(128)
    some, tissue = slice(97), np.isfinite(truth["t1"])
    images = np.zeros_like(scan.data[some])
    signals = simulate(scan.schedule, *(values[tissue] for values in scan.truth.values()))
    images[:, tissue] = truth["pd"][tissue] * signals[some]
    gridded = ONE_READOUT["spiral"](images)
    assert np.linalg.norm(scan.data[some] - gridded) < 1e-3 * np.linalg.norm(gridded)
    assert np.linalg.norm(gridded - images) > np.linalg.norm(images)


@pytest.mark.parametrize("name", ONE_READOUT)
def test_a_still_image_is_the_mean_of_its_undersampled_frames(name):
    image = gaussian_filter(np.nan_to_num(phantom.brain_maps(64)["pd"]), 1).astype("c8")
    frames = ONE_READOUT[name](np.repeat(image[None], 144, axis=0))
    assert np.linalg.norm(frames.mean(axis=0) - image) < 0.05 * np.linalg.norm(image)
