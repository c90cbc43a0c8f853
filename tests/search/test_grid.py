import numpy as np
import pytest

from napari_mrf_zoom import Range
from napari_mrf_zoom.search import Grid


def test_both_ends_are_included_despite_rounding():
    assert len(Range(10, 2500, 0.1)) == 24901
    assert len(Range(0, 1, 0.3)) == 4
    grid = Grid(Range(1, 2, 1), Range(0.1, 0.7, 0.1), Range(-300, 300, 0.01))
    assert grid.points([1, 2, 60000]).tolist() == [2, 0.3, 300]


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [((5, 1, 1), "reversed"), ((1, 5, 0), "positive step"), ((1, np.inf, 1), "finite"),
     ((1, 5, "a"), "three numbers"), ((1, 5, 1e-12), "limit")],
)  # fmt: skip
def test_refuses(numbers, cause):
    with pytest.raises(ValueError, match=cause):
        Range(*numbers)
