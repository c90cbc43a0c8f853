import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_mrf_zoom import read_stack
from napari_mrf_zoom.fitting import blocks
from napari_mrf_zoom.io import staging

VALUES = np.arange(40 * 6 * 30 * 20, dtype=np.float32).reshape(40, 6, 30, 20)


@pytest.mark.parametrize(
    "key",
    [
        3,
        (..., -1),
        (slice(None, None, -3), None, 2),
        (slice(5, 5),),
        (slice(None), VALUES[0] % 7 == 0),
        ([4, 1, 9], slice(1, None), [0, 2, 2]),
    ],
)
def test_a_stack_on_disk_is_indexed_as_an_array(tmp_path, key):
    np.save(tmp_path / "s.npy", np.moveaxis(VALUES, 0, 2))
    assert_array_equal(read_stack(tmp_path / "s.npy", 40).data[key], VALUES[key], strict=True)


class Chunked:
    shape, dtype = VALUES.shape, VALUES.dtype

    def __init__(self, chunks):
        self.chunks, self.reads = chunks, np.zeros(VALUES.shape, int)

    def __getitem__(self, box):
        spans = zip(box, self.chunks, self.shape, strict=True)
        ends = [(*part.indices(n)[:2], size) for part, size, n in spans]
        self.reads[tuple(slice(a // n * n, -(-b // n) * n) for a, b, n in ends)] += 1
        return VALUES[box]


@pytest.mark.parametrize("chunks", [(1, 6, 30, 20), (1, 1, 30, 20), (40, 2, 8, 8), (7, 4, 16, 20)])
@pytest.mark.parametrize("limit", [staging.BLOCK_BYTES, 50_000])
def test_blocks_are_small_and_decode_each_chunk_once(monkeypatch, chunks, limit):
    monkeypatch.setattr(staging, "BLOCK_BYTES", limit)
    source = Chunked(chunks)
    data, copy = staging.for_fitting(source), np.zeros_like(VALUES)
    for region in blocks.regions(data, np.ones(VALUES.shape[1:], bool)):
        block = blocks.read(data, region)
        assert block.shape[1] <= blocks.BATCH
        copy[:, *region] = block.reshape(copy[:, *region].shape)
    assert_array_equal(copy, VALUES)
    assert (source.reads == 1).all()


def test_joined_blocks_of_a_long_train_stay_within_the_limit_of_bytes():
    data, wanted = np.broadcast_to(np.complex64(1), (20_000, 90, 90)), np.ones((90, 90), bool)
    counts = [sum(wanted[r].sum() for r in batch) for batch in blocks.batches(data, wanted)]
    assert sum(counts) == wanted.size
    assert max(counts) * data[:, 0, 0].nbytes <= blocks.BLOCK_BYTES


@pytest.mark.parametrize(("order", "whole_axis"), [("C", 2), ("F", 0)])
def test_blocks_follow_the_order_of_the_file(tmp_path, order, whole_axis):
    np.save(tmp_path / "s.npy", np.asarray(VALUES, order=order))
    data = read_stack(tmp_path / "s.npy", 40).data
    regions = blocks.regions(data, np.ones(data.shape[1:], bool), batch=512)
    assert all(region[whole_axis] == slice(0, data.shape[1 + whole_axis]) for region in regions)
    starts = [
        np.ravel_multi_index([s.start for s in r], data.shape[1:], order=order) for r in regions
    ]
    assert len(starts) > 4 and starts == sorted(starts)
