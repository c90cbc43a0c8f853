"""Compiling in other processes. conftest.py checks that no test needs an unlisted signature."""

import importlib
import os
import pkgutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

import napari_mrf_zoom
from napari_mrf_zoom import cli
from napari_mrf_zoom.fitting.features import compile_ahead
from napari_mrf_zoom.simd import compiling, jit, kernel_cache
from napari_mrf_zoom.simd.kernels import SIGNATURES

SAMPLES = Path(__file__).parents[2] / "sample_data"
QUICK = "simd.stages._run", "search.walkers._best_of_each", "search.walkers._find_slots"


@pytest.fixture
def no_compiling_ahead():
    """These tests let it happen."""


@pytest.fixture
def three_missing(tmp_path, monkeypatch):
    """An empty cache, in which only three small kernels count as missing."""
    places = [place for place, each in enumerate(SIGNATURES) if each.name in QUICK]

    def missing(fits=None, verify=False):
        resolved = {place: SIGNATURES[place].resolve() for place in places}
        return [
            p for p, (kernel, types) in resolved.items() if not kernel._cache.holds(types, True)
        ]

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "missing", missing)
    monkeypatch.setattr(cli.compile, "missing", missing)
    return missing


def test_every_kernel_is_listed():
    for package in "simd", "physics", "matching", "search", "statistics", "fitting":
        module = getattr(napari_mrf_zoom, package)
        for found in pkgutil.walk_packages(module.__path__, f"{module.__name__}."):
            importlib.import_module(found.name)
    assert set(jit.DEFINED) == {signature.resolve()[0] for signature in SIGNATURES}


def test_a_worker_can_import_every_kernel():
    """It leaves out most of the package, so a kernel in the wrong place would stop it."""
    with compiling._start_worker() as worker:
        places = "".join(f"{place}\n" for place in range(len(SIGNATURES)))
        assert worker.communicate(places.encode())[0].count(b"\n") == len(SIGNATURES)


def test_the_command_compiles_what_is_missing_or_damaged(three_missing, capsys):
    assert cli.main(["compile"]) == 0
    assert "Compiled 3 kernels" in capsys.readouterr().out and not three_missing()
    next(kernel_cache.folders()[0].iterdir()).write_bytes(b"")
    assert cli.main(["compile", "--threads", "1"]) == 0
    assert "Compiled 1 kernel" in capsys.readouterr().out and not three_missing()


def test_compiling_ahead_returns_at_once_and_fills_the_cache(three_missing):
    compile_ahead()
    assert len(three_missing()) == 3 and not compiling.is_compiling()
    deadline = time.monotonic() + 120
    while three_missing() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not three_missing()


@pytest.mark.parametrize("python", ["no-such-program", "true"])
def test_workers_that_fail_hold_nothing_up(three_missing, monkeypatch, capsys, python):
    monkeypatch.setattr(sys, "executable", python)
    assert cli.main(["compile"]) == 1
    assert "3 kernels could not be kept" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("sample", "needed", "needless"),
    [
        ("fisp", "tabled", ("bssfp", "survey", "climbs")),
        ("brain", "survey", ("fisp", "table")),
    ],
)
def test_a_fit_and_its_check_use_only_their_own_kernels(sample, needed, needless, tmp_path):
    code = f"""
from napari_mrf_zoom import cli
from napari_mrf_zoom.simd import compiling, jit, kernels
foreseen = []
def note(fits=None, verify=False):
    foreseen.extend(s for s in kernels.SIGNATURES if any(map(s.needs.issubset, fits)))
    return []
compiling.missing = note
cli.main(["fit", "-q", {os.fspath(SAMPLES / f"{sample}.npz")!r}, "-o", "maps.npz"])
print(*(kernel._cache.name for kernel in jit.DEFINED if kernel.signatures))
print(*(s.name for s in foreseen if s.resolve()[1] not in s.resolve()[0].overloads), end=".")
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    used, compiled_in_vain = printed.splitlines()[-2:]
    assert needed in used and not any(name in used for name in needless)
    assert compiled_in_vain == "."
