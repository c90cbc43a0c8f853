import numpy as np
import pytest

from napari_mrf_zoom.fitting.taking import read_voxels


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("dtype", ["c8", ">c8", "c16", "i2"])
def test_voxels_are_those_that_indexing_gives(dtype, layout, order):
    rng = np.random.default_rng(0)
    data = np.array(rng.integers(-99, 99, (21, 6, 5)), dtype, order=layout)
    data += 1j * data[::-1] if data.dtype.kind == "c" else 0
    data.flags.writeable = False
    regions = [np.s_[4:6, 0:5], np.s_[0:4, 1:3]]
    for wanted in rng.random((6, 5)) < 0.6, np.ones((6, 5), bool):
        expected = [data[:, *region][:, wanted[region]].T for region in regions]
        assert np.array_equal(read_voxels(data, regions, wanted, order), np.vstack(expected))
        assert np.array_equal(read_voxels(data, regions[:1], wanted, order), expected[0])
