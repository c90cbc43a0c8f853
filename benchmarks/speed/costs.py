"""How the cost of the default search grows, and how long a user waits for the first maps."""

import functools
import multiprocessing
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from workload import DF, VOXELS, Rows, Workload, in_turns, seconds, workload

from napari_mrf_zoom import Range, fit
from napari_mrf_zoom.phantom import paper_schedule


def scaling() -> Rows:
    """Cost against resolution, df span, frames and noise"""
    yield ["Change", "Voxels/s before", "Voxels/s after", "Time after, over time before"]

    def row(name: str, *fits: tuple[Workload, dict[str, Any]]) -> list[str]:
        calls = [functools.partial(fit, w.data, w.schedule, **{"df": DF} | o) for w, o in fits]
        in_turns(calls, 1)
        before, after = in_turns(calls, 7)
        return [name, f"{VOXELS / before:,.0f}", f"{VOXELS / after:,.0f}", f"{after / before:.2f}"]

    work = workload()
    finer = {"t1": Range(100, 5500, 0.1), "t2": Range(10, 2500, 0.01), "df": Range(-100, 100, 1e-3)}
    yield row("Ten times finer on every axis", (work, {}), (work, finer))
    for reach in 300, 1000:
        yield row(
            f"df from ±100 to ±{reach} Hz", (work, {}), (work, {"df": Range(-reach, reach, 0.01)})
        )
    short = workload(paper_schedule(500))
    for frames in 1000, 2000, 3000:
        yield row(
            f"From 500 to {frames} frames", (short, {}), (workload(paper_schedule(frames)), {})
        )
    yield row("From noise of CC 0.95 to 0.4", (work, {}), (workload(cc=0.4), {}))
    b1 = np.linspace(0.7, 1.2, VOXELS)
    uneven = workload(short.schedule, b1=b1)
    searched = {"b1": Range(0.5, 1.5, 0.001)}
    yield row("From a B1 map to a searched B1", (uneven, {"b1": b1}), (uneven, searched))


def threads() -> Rows:
    """Two threads, beside two separate processes, which show what the two cores can give"""
    yield ["Workers", "Voxels/s", "Over one thread"]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        calls = [lambda: _fit_on(1), lambda: _fit_on(2), lambda: list(pool.map(_fit_on, (1, 1)))]
        in_turns(calls, 2)
        one, two, apart = in_turns(calls, 31)
    for name, each in ("One thread", one), ("Two threads", two), ("Two processes", apart / 2):
        yield [name, f"{VOXELS / each:,.0f}", f"{one / each:.2f}×"]


_kept_workload = functools.cache(workload)


def _fit_on(count: int) -> None:
    work = _kept_workload()
    fit(work.data, work.schedule, df=DF, threads=count)


def start_up() -> Rows:
    """From an empty cache of kernels to the end of a command"""
    yield ["Command", "First time (s)", "Later (s)"]
    samples = Path(__file__).parents[2] / "sample_data"
    fit = "fit", "--overwrite", "-o", "maps.npz"
    for name, words in (
        ("`mrf-zoom fit brain.npz`", [*fit, samples / "brain.npz"]),
        ("`mrf-zoom fit fisp.npz`", [*fit, samples / "fisp.npz"]),
        ("`mrf-zoom compile`", ["compile"]),
    ):
        with tempfile.TemporaryDirectory() as folder:
            run = functools.partial(
                subprocess.run,
                [sys.executable, "-m", "napari_mrf_zoom", *words],
                cwd=folder,
                env=os.environ | {"NUMBA_CACHE_DIR": folder, "MRF_ZOOM_CACHE": folder},
                check=True,
                capture_output=True,
            )
            first, *later = (seconds(run) for _ in range(4))
        yield [name, f"{first:.1f}", f"{np.median(later):.1f}"]
