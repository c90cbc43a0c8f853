"""The kernels' cache may cost time, and must never cost anything else."""

import errno
import gc
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

from napari_mrf_zoom.simd import compiling, jit, kernel_cache

KERNEL = """
from napari_mrf_zoom.simd.jit import kernel
from elsewhere.steps import FACTOR, inner
from elsewhere.pairs import Pair

@kernel
def outer(pair):
    return FACTOR * inner(pair.first)

print(outer(Pair(first=1, second=2)))
"""
STEP = """
from napari_mrf_zoom.simd.jit import step
from .constants import FACTOR

@step
def inner(x):
    return x + {}
"""
PAIR = "from collections import namedtuple\nPair = namedtuple('Pair', {!r})"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    count = len(jit.DEFINED)
    yield kernel_cache.folders()[0]
    del jit.DEFINED[count:]


def doubling():
    """A kernel as a new process would meet it."""

    def double(x):
        return 2 * x

    return jit.kernel(double)


def test_a_kernel_is_compiled_again_when_anything_that_it_draws_on_changes(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "kernels.py").write_text(KERNEL)

    def result(added, factor, fields):
        (tmp_path / "elsewhere" / "steps.py").write_text(STEP.format(added))
        (tmp_path / "elsewhere" / "constants.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "elsewhere" / "pairs.py").write_text(PAIR.format(fields))
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", "import kernels"]
        return int(subprocess.check_output(command, cwd=tmp_path, env=variables))

    assert result(1, 10, "first second") == 20
    assert result(2, 10, "first second") == 30
    assert result(2, 20, "first second") == 60
    assert result(2, 20, "second first") == 60


@pytest.mark.parametrize("damage", [b"", b"\0" * 9, "half", "flipped"])
def test_a_damaged_file_is_replaced(folder, damage):
    assert doubling()(2) == 4
    [path] = folder.iterdir()
    whole = path.read_bytes()
    half = len(whole) // 2
    flipped = whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]
    path.write_bytes({"half": whole[:half], "flipped": flipped}.get(damage, damage))
    for hits in 0, 1:
        kernel = doubling()
        assert kernel(3) == 6 and kernel.stats.cache_hits.total() == hits


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def fill_the_disk(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    assert doubling()(2) == 4
    assert not list(folder.iterdir())


def test_another_processors_kernel_does_not_count(folder, monkeypatch):
    kernel = doubling()
    kernel(2)
    assert kernel._cache.holds(kernel.signatures[0], verify=True)
    monkeypatch.setattr(kernel_cache, "_machine", lambda: "another processor")
    assert not kernel._cache.holds(kernel.signatures[0], verify=False)


def test_files_of_changed_kernels_are_removed(folder):
    kernel = doubling()
    kernel(2)
    [current] = folder.iterdir()
    (folder / f"{kernel._cache.name}-olderversion-abc.kernel").touch()
    (folder / "a.kernel.that.is.gone-abc-abc.kernel").touch()
    kernel_cache.remove_others([kernel._cache])
    assert list(folder.iterdir()) == [current]


def test_tells_compiling_from_running_and_leaves_the_collector_alone(folder):
    seen = []

    class Watch(event.Listener):
        def on_start(self, _):
            seen.append(compiling.is_compiling() and gc.isenabled())

        def on_end(self, _):
            pass

    with event.install_listener("numba:run_pass", Watch()):
        assert doubling()(2) == 4
    assert seen and all(seen)
    assert not compiling.is_compiling()


def test_other_numba_code_is_not_affected():
    @numba.experimental.jitclass([("value", numba.int64)])
    class Box:
        def __init__(self, value):
            self.value = value

    names = {}
    exec("def triple(x): return 3 * x", names)
    assert numba.njit(names["triple"])(Box(2).value) == 6
