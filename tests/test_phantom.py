import numpy as np

from napari_mrf_zoom import phantom


def test_the_brain_is_like_the_papers():
    maps = phantom.brain_maps(64)
    inside = np.isfinite(maps["t1"])
    assert abs(inside.sum() - 1731) < 10
    for name, span in {"t1": (800, 3201), "t2": (50, 601), "df": (-48, 85)}.items():
        values = maps[name][inside]
        assert (values.min(), values.max()) == span
        assert (values == np.rint(values)).all()
