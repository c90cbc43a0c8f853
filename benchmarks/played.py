"""What modelling the played sequence costs: the figures of docs/played.md.

Run ``python benchmarks/played.py``. Times are processor seconds on one thread.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from speed.workload import DF, workload

from napari_mrf_zoom import Schedule, fit, phantom


def seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def costs(schedule: Schedule, **options: object) -> tuple[float, float]:
    """The set-up of a fit whose kernels are compiled, and the fit of a brain slice after it."""
    data = workload(schedule).data

    def run(chosen: Schedule) -> float:
        return seconds(lambda: fit(data, chosen, threads=1, **options))

    run(schedule)
    warm = min(run(schedule) for _ in range(2))
    # Tables are kept on disk, so only a schedule that is new has a set-up.
    unseen = replace(schedule, ti_ms=schedule.ti_ms + 1e-3 * np.random.default_rng().random())
    return run(unseen) - warm, warm


def main() -> None:
    shaped = {"rf_shape": "sinc:4", "rf_duration_ms": 1}
    bssfp, fisp = workload().schedule, phantom.fisp_schedule(1000)
    b1 = np.linspace(0.8, 1.2, workload().data.shape[1])
    print("| Fit | Without a profile | With one | Ratio | Set-up without | With |")
    print("|---|---|---|---|---|---|")
    for name, schedule, profile, options in (
        ("bSSFP", bssfp, shaped, {"df": DF}),
        ("bSSFP, B1 map", bssfp, shaped, {"df": DF, "b1": b1}),
        ("FISP", fisp, shaped | {"spoiler_turns": 4}, {}),
        ("FISP, B1 map", fisp, shaped | {"spoiler_turns": 4}, {"b1": b1}),
    ):
        plain_set_up, plain = costs(schedule, **options)
        set_up, played = costs(replace(schedule, **profile), **options)
        print(
            f"| {name} | {plain:.2f} s | {played:.2f} s | {played / plain:.1f} "
            f"| {plain_set_up:.1f} s | {set_up:.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
