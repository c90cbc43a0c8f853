"""This search against dictionary matchers. Each is timed in a process of its own, beside ours."""

import functools
import importlib.util
import multiprocessing
import os
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from workload import DF, Rows, Workload, in_turns, quiet_fit, seconds, workload

from napari_mrf_zoom import Range, Schedule, simulate
from napari_mrf_zoom.fitting.blocks import thread_count

Matcher = Callable[..., Any]  # data -> (T1 and T2, voxels)


def bssfp() -> Rows:
    """bSSFP: 1000 frames, against 199,980 atoms"""
    rows: dict[str, tuple[Any, int]] = {
        "Default search": (_ours, 1),
        "Published recipe": (functools.partial(_ours, method="paper"), 12),
        "NumPy, exhaustive, complex64": (_numpy, 12),
    }
    if importlib.util.find_spec("torchsim"):
        rows |= {
            "torchsim, exhaustive": (_torchsim, 24),
            "torchsim, SVD rank 50": (functools.partial(_torchsim, rank=50), 6),
        }
    else:
        print("torchsim is left out: install the extra 'benchmark' for it.", file=sys.stderr)
    return _table(rows)


def _table(rows: dict[str, tuple[Any, int]]) -> Rows:
    """``rows`` holds each matcher's maker, and the stride through the voxels, for slow ones."""
    header = [
        "Matcher",
        "Set-up (s)",
        "Voxels/s",
        "Default search is faster by",
        "Peak memory (GB)",
    ]
    yield [*header, "Median T1 / T2 error"]
    work = workload()
    for method in "zoom", "paper":  # so that no set-up counts a compilation
        _ours(work.schedule, method)(work.data[:, ::20])
    for name, (make, stride) in rows.items():
        yield [name, *apart(_measure, work, make, stride)]


def apart(function: Callable[..., list], *arguments: object) -> list:
    """Call a function in a process of its own, in which glibc keeps freed memory.

    It would otherwise hand each large score matrix back, and dictionaries would pay in page faults.
    """
    keep_memory = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**32)}
    with (
        mock.patch.dict(os.environ, keep_memory),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        return process.submit(function, *arguments).result()


def _measure(work: Workload, make: Any, stride: int) -> list[str]:
    """Set-up is all that the first match takes over a later one: simulating atoms too."""
    data, began = work.data[:, ::stride].copy(), time.perf_counter()
    match = make(work.schedule)
    errors = np.median(np.abs(match(data) / work.truth[:, ::stride] - 1), axis=1)
    first = time.perf_counter() - began
    peak, ours = _peak_bytes(), _ours(work.schedule)
    seconds(lambda: ours(work.data))
    theirs, own = in_turns([lambda: match(data), lambda: ours(work.data)], 9 if stride == 1 else 3)
    rate = data.shape[1] / theirs
    ratio = "" if make is _ours else f"{work.data.shape[1] / own / rate:.3g}×"
    set_up, error = f"{max(first - theirs, 0):.1f}", f"{errors[0]:.2%} / {errors[1]:.2%}"
    return [set_up, f"{rate:,.0f}", ratio, f"{peak / 1e9:.1f}", error]


def _peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux that figure would start from the parent's.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _ours(schedule: Schedule, method: str = "zoom") -> Matcher:
    df = DF if method == "zoom" else Range(DF.min, DF.max, 1)  # the recipe is made for 1 Hz

    def match(data: Any) -> Any:
        maps = quiet_fit(data, schedule, df=df, method=method)
        return np.stack([maps.t1, maps.t2])

    return match


def _dictionary(schedule: Schedule) -> tuple[Any, Any]:
    """Points (atoms, 3), and their signals of unit norm, (atoms, frames)."""
    balanced = schedule.sequence == "bssfp"
    t1, t2 = (
        np.geomspace(100, 5500, 52 if balanced else 115),
        np.geomspace(10, 2500, 50 if balanced else 114),
    )
    df = np.arange(-100, 101, 2) if balanced else 0
    points = np.stack(np.meshgrid(t1, t2, df, indexing="ij"), axis=-1).reshape(-1, 3)
    points = points[points[:, 1] <= points[:, 0]][: None if balanced else 10_000]
    atoms = np.empty((len(points), schedule.frames), np.complex64)
    for start in range(0, len(points), 2000):
        signals = simulate(schedule, *points[start : start + 2000].T)
        atoms[start : start + 2000] = (signals / np.linalg.norm(signals, axis=0)).T
    return points, atoms


def _numpy(schedule: Schedule, rank: int | None = None) -> Matcher:
    points, atoms = _dictionary(schedule)
    basis = None
    if rank:
        basis = np.linalg.eigh(atoms.conj().T @ atoms)[1][:, -rank:].copy()
        atoms = atoms @ basis
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)

    def match(data: Any) -> Any:
        voxels = (data.T if basis is None else data.T @ basis).conj()
        blocks = np.array_split(voxels, 1 + len(voxels) // 320)
        return points[np.concatenate([np.abs(b @ atoms.T).argmax(axis=1) for b in blocks]), :2].T

    return match


def _torchsim(schedule: Schedule, rank: int | None = None, groups: int | None = None) -> Matcher:
    import torch
    from torchsim import Subspace
    from torchsim.estimators import DictionaryMatcher

    torch.set_num_threads(thread_count(None))
    points, atoms = _dictionary(schedule)
    signals = torch.from_numpy(atoms)
    subspace = Subspace.fit(signals, rank) if rank else None  # given signals, it ignores rank=
    matcher = DictionaryMatcher(groups=groups).fit(
        signals=signals, parameters=torch.from_numpy(points).float(), subspace=subspace
    )
    assert matcher.dictionary.shape == (len(points), rank or schedule.frames)

    def match(data: Any, prune: float = matcher.prune) -> Any:
        matcher.prune = prune
        voxels = torch.from_numpy(data).T
        return matcher.map(subspace.project(voxels) if subspace else voxels).numpy()[:, :2].T

    return match
