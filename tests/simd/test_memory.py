"""Working arrays are used again, but never while something still refers to them."""

import numba
import numpy as np
import pytest

from napari_mrf_zoom.simd import memory, shortcuts


@pytest.fixture(autouse=True)
def empty_pool(monkeypatch):
    monkeypatch.setattr(memory, "_free", {})


def test_memory_is_used_again_once_its_last_view_has_gone():
    first = memory.recycled((500, 500), np.float32)
    address, view = first.ctypes.data, first[100:].view(np.int16).T
    del first
    second = memory.recycled((500, 500), np.float32)
    assert not np.shares_memory(second, view) and not memory._free
    del view
    assert len(memory._free) == 1
    assert memory.recycled((400, 300), float).ctypes.data == address
    assert address % 64 == 0


def test_only_so_much_is_kept(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_KEPT", 3e6)
    [memory.recycled((10**6,), np.uint8) for _ in range(5)]
    assert len(memory._free) == 2


@pytest.mark.skipif(not shortcuts._TRIED, reason="The shortcuts are off for this numba.")
def test_a_kernels_stack_is_aligned_for_vectors():
    kernel = numba.njit(pipeline_class=shortcuts.KERNEL_COMPILER)(lambda x: x + 1)
    assert kernel(1) == 2
    assert "alignstack=64" in kernel.inspect_llvm(kernel.signatures[0])
