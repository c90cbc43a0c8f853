"""What a slice profile costs: the table of docs/played.md. Run ``python benchmarks/played.py``.

Fits are timed in processor seconds on one thread. Those with and without the profile take turns, so
that a drift of the machine affects both.
"""

import functools
import itertools
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from speed.workload import DF, workload

from napari_mrf_zoom import Schedule, fit, phantom, simulate
from napari_mrf_zoom.fitting import begin, matcher_for
from napari_mrf_zoom.physics import take_pulses

_ROWS = itertools.count()
SINC = {"rf_shape": "sinc:4", "rf_duration_ms": 1}


def seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def prepared(schedule: Schedule, tissues: np.ndarray, options: dict) -> tuple[Callable, str]:
    """A fit of noisy signals, and what its set-up took on all cores, with kernels compiled."""
    df = np.linspace(-50, 50, tissues.shape[1]) if options["df"] is DF else options["df"]
    # A TI that differs by a hair is another schedule, for which nothing is kept.
    twin = replace(schedule, ti_ms=schedule.ti_ms + 1e-6)
    signals = simulate(twin, *tissues, df, options.get("b1", 1), options.get("diffusion"))
    data = phantom.add_noise(signals, 0.95, np.random.default_rng(0)).astype(np.complex64)
    few = {name: value[:4] if np.ndim(value) else value for name, value in options.items()}
    fit(data[:100, :4], take_pulses(twin, slice(100)), **few)

    began, (settings, _, _) = time.perf_counter(), begin(data, schedule, **options)
    busy = seconds(lambda: matcher_for(settings).prepare())
    set_up = f"{time.perf_counter() - began:.1f} ({busy:.1f})"
    return functools.partial(fit, data, schedule, threads=1, **options), set_up


def row(
    name: str,
    schedule: Schedule,
    profile: dict,
    tissues: np.ndarray,
    diffusion: float | None = None,
    **options: object,
) -> str:
    schedule = replace(schedule, ti_ms=schedule.ti_ms + 1e-3 * next(_ROWS))  # to share no set-up
    plain, _ = prepared(schedule, tissues, options)
    played, set_up = prepared(
        replace(schedule, **profile), tissues, options | {"diffusion": diffusion}
    )
    warm = np.median([[seconds(plain), seconds(played)] for _ in range(3)], axis=0)
    rates = tissues.shape[1] / warm
    return f"| {name} | {rates[0]:,.0f} | {rates[1]:,.0f} | {warm[1] / warm[0]:.1f}× | {set_up} |"


def main() -> None:
    _, bssfp, tissues = workload()
    fisp, spoiled = phantom.fisp_schedule(1000), SINC | {"spoiler_turns": 4}
    tissues = tissues[:, ::3]
    b1 = np.linspace(0.8, 1.2, tissues.shape[1])
    df = 50 * np.sin(40 * b1)
    print(
        "| Fit | Voxels/s without | With | Time with, over without | Set-up with, s (processor s) |"
    )
    print("|---|---|---|---|---|")
    print(row("bSSFP", bssfp, SINC, tissues, df=DF), flush=True)
    print(row("bSSFP, B1 map", bssfp, SINC, tissues, df=DF, b1=b1), flush=True)
    print(row("FISP", fisp, spoiled, tissues, df=0), flush=True)
    print(row("FISP, B1 map", fisp, spoiled, tissues, df=0, b1=b1), flush=True)
    print(row("FISP, df map", fisp, spoiled, tissues, df=df), flush=True)
    print(row("FISP, both maps", fisp, spoiled, tissues, df=df, b1=b1), flush=True)
    profiled, spoiler = replace(fisp, **spoiled), {"spoiler_per_mm": 0.8}
    print(row("FISP, diffusion", profiled, spoiler, tissues, 2e-3, df=0), flush=True)
    print(row("FISP, diffusion, B1 map", profiled, spoiler, tissues, 2e-3, df=0, b1=b1), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, warnings.catch_warnings(action="ignore"):
        os.environ["MRF_ZOOM_CACHE"] = empty
        main()
