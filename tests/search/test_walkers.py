import numpy as np

from napari_mrf_zoom.search.walkers import Walkers


def walk(summits, start):
    asked = []

    def score(rows, indices):
        asked.extend(map(tuple, np.column_stack([rows, indices]).tolist()))
        return -np.square(indices - np.array(summits)[rows]).sum(axis=1).astype(float)

    rows = np.arange(len(summits))
    return Walkers(score, rows, np.tile(start, (len(rows), 1)), 0, 1000), asked


def test_zoom_reaches_each_summit_and_scores_no_point_twice():
    summits = np.random.default_rng(0).integers(0, 1001, (50, 3))
    walkers, asked = walk(summits, (500, 500, 500))
    walkers.scan(walkers.all, 2, 1)
    walkers.zoom([(stride, stride, 0) for stride in (200, 50, 10, 1)])
    np.testing.assert_array_equal(walkers.indices, summits)
    assert len(asked) == len(set(asked))


def test_zoom_skips_the_neighbours_that_the_paper_skips():
    walkers, asked = walk([(4, 4, 0)], (5, 5, 0))
    walkers.zoom([(1, 1, 0)])
    # Left and down both gain, so the corner comes next: 3 points, and never right or up.
    assert [point[1:3] for point in asked[1:4]] == [(4, 5), (5, 4), (4, 4)]
    assert not any(6 in point for point in asked)

    walkers, asked = walk([(5, 5, 0)], (5, 5, 0))
    walkers.zoom([(1, 1, 0)])
    assert len(asked) == 1 + 4


def test_a_scan_keeps_to_its_reach_and_bounds():
    walkers, asked = walk([(0, 0, 700)], (0, 0, 4))
    walkers.scan(walkers.all, 2, 3, reach=7)
    assert sorted(point[3] for point in asked) == [1, 4, 7, 10]
