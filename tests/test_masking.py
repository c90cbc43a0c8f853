from dataclasses import replace

import numpy as np
import pytest
import undersampling

from napari_mrf_zoom import phantom, simulate
from napari_mrf_zoom.masking import automatic_mask


def noise(shape, sigma, seed=0):
    rng = np.random.default_rng(seed)
    return sigma * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


@pytest.fixture(scope="module")
def brain():
    scan = phantom.brain_slice()
    return scan.data, np.isfinite(scan.truth["t1"])


@pytest.fixture(scope="module")
def banded():
    """No background: dark bands cross it, and a strip of short T2 and low density lines an edge."""
    t2, density = np.full((24, 40), 300.0), np.ones((24, 40))
    t2[:6], density[:6] = 12, 0.3
    return density * simulate(phantom.ma_schedule(500), 900, t2, np.linspace(-90, 90, 40))


def test_a_zero_background_is_removed_exactly(brain):
    data, inside = brain
    np.testing.assert_array_equal(automatic_mask(data), inside)


@pytest.mark.parametrize("convert", [np.asarray, np.abs, lambda x: 1e-25 * x, lambda x: 1e25 * x])
@pytest.mark.parametrize("sigma", [0.002, 0.03])
def test_a_noisy_background_is_removed(brain, sigma, convert):
    data, inside = brain
    mask = automatic_mask(convert(data + noise(data.shape, sigma)))
    assert mask[inside].all()
    assert mask[~inside].mean() < 0.02


@pytest.mark.parametrize("sigma", [0, 0.003])
def test_an_image_without_background_is_kept_whole(banded, sigma):
    assert automatic_mask(banded + noise(banded.shape, sigma)).all()


def test_dark_tissue_that_touches_the_background_is_kept(banded):
    data = np.pad(banded, ((0, 0), (8, 8), (8, 8)))
    inside = data.any(axis=0)
    mask = automatic_mask(data + noise(data.shape, 0.004))
    assert mask[inside].all()
    assert mask[~inside].mean() < 0.02


def test_subspace_coefficients():
    scan = phantom.fisp_slice()
    inside = np.isfinite(scan.truth["t1"])
    basis = np.linalg.svd(scan.data[:, inside][:, ::20], full_matrices=False)[0][:, :6]
    mask = automatic_mask(np.tensordot(basis.conj().T, scan.data, 1))
    assert mask[inside].all()
    assert mask[~inside].mean() < 0.02


def test_broken_voxels_inside_stay_for_the_fit_to_flag(brain):
    data, inside = brain[0].copy(), brain[1]
    data[3, 30, 20], data[:, 32, 20], data[:, 34, 20] = np.inf, np.nan, 0
    np.testing.assert_array_equal(automatic_mask(data), inside)


def test_a_volume_is_read_once_in_small_tiles(brain):
    data, inside = brain
    volume, sizes = np.broadcast_to(data[:, None], (500, 5, 64, 64)), []

    class OnDisk:
        shape, dtype = volume.shape, volume.dtype

        def __getitem__(self, key):
            sizes.append(volume[key].size)
            return volume[key]

    assert (automatic_mask(OnDisk()) == inside).all()
    assert sum(sizes) == volume.size
    assert max(sizes) <= volume.size / 5


MA, FISP = phantom.ma_schedule(500), phantom.fisp_schedule(500)


@pytest.mark.parametrize("pattern", undersampling.ONE_READOUT)
@pytest.mark.parametrize("schedule", [MA, FISP], ids=["bSSFP", "FISP"])
def test_aliasing_is_removed_and_dark_bands_are_kept(schedule, pattern):
    scan = undersampling.brain(schedule, pattern)
    mask = automatic_mask(scan.data)
    assert mask[scan.tissue].mean() > 0.99
    assert mask[scan.background].mean() < 0.03


def test_a_streak_of_aliasing_leaves_no_spur():
    scan = undersampling.brain(MA, "spiral")
    mask = automatic_mask(scan.data)
    assert mask[scan.tissue].all() and mask[scan.background].sum() <= 3


@pytest.mark.parametrize("pattern", ["sparse spiral", "Cartesian"])
def test_aliasing_is_removed_from_a_noisy_volume_that_is_not_demodulated(pattern):
    schedule = replace(MA, demodulated=False)
    scan = undersampling.undersample(schedule, phantom.brain_maps(48), pattern, noise=1)
    mask = automatic_mask(1e-20 * np.stack([scan.data, scan.data], axis=-1))[..., 1]
    assert mask[scan.tissue].mean() > 0.97
    assert mask[scan.background].mean() < 0.05


@pytest.mark.parametrize("phases", [(0, 90, 180, 90), np.cumsum(117.0 * np.arange(300))])
def test_tissue_whose_mean_cancels_is_not_taken_for_aliasing(phases):
    schedule = replace(phantom.paper_schedule(300, phases=phases), demodulated=False)
    y, x = np.mgrid[-1:1:24j, -1:1:24j]
    data = simulate(schedule, 1000, np.where(np.hypot(x, y) < 0.5, 400, 60), 30 * x + 10 * y)
    assert automatic_mask(data).all()
