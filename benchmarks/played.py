"""What a slice profile costs: the table of docs/played.md. Run ``python benchmarks/played.py``.

Fits with and without it take turns on one thread, so that a drift of the machine affects both.
"""

import functools
import os
import tempfile
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from speed.workload import DF, in_turns, seconds, workload

from napari_mrf_zoom import Schedule, fit, phantom

SINC = {"rf_shape": "sinc:4", "rf_duration_ms": 1}


def fitting(schedule: Schedule, options: dict[str, object]) -> Callable[[], object]:
    """A fit of the workload that this schedule gives, whose kernels are compiled."""
    data = workload(schedule).data
    fit(data, replace(schedule, ti_ms=schedule.ti_ms + 1), **options)
    return functools.partial(fit, data, schedule, threads=1, **options)


def row(name: str, schedule: Schedule, profile: dict[str, object], **options: object) -> str:
    # Each row has a TI of its own, or it would find the last one's set-up.
    schedule = replace(schedule, ti_ms=schedule.ti_ms + 0.1 * len(options))
    calls = [fitting(each, options) for each in (schedule, replace(schedule, **profile))]
    first = [seconds(call) for call in calls]
    warm = in_turns(calls, 3)
    set_up = " / ".join(
        f"{max(cold - later, 0):.1f}" for cold, later in zip(first, warm, strict=True)
    )
    return f"| {name} | {warm[0]:.2f} / {warm[1]:.2f} | {warm[1] / warm[0]:.1f}× | {set_up} |"


def main() -> None:
    data, bssfp, _ = workload()
    fisp, spoiled = phantom.fisp_schedule(1000), SINC | {"spoiler_turns": 4}
    b1 = np.linspace(0.8, 1.2, data.shape[1])
    print("| Fit | Seconds without / with | Ratio | Set-up, seconds without / with |")
    print("|---|---|---|---|")
    print(row("bSSFP", bssfp, SINC, df=DF), flush=True)
    print(row("bSSFP, B1 map", bssfp, SINC, df=DF, b1=b1), flush=True)
    print(row("FISP", fisp, spoiled), flush=True)
    print(row("FISP, B1 map", fisp, spoiled, b1=b1), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MRF_ZOOM_CACHE"] = empty
        main()
