"""The tables on diffusion in docs/validation.md. Run ``python benchmarks/diffusion.py``.

It needs the public data, in the folder that MRF_ZOOM_DATA names.
"""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_mrf_zoom import Range, Schedule, fit, phantom, read_schedule, simulate


def acquired_tube(folder: Path) -> None:
    file, n = np.load(folder / "acquired_tubes" / "mncl2.npz"), np.arange(256)
    options = {"b1": file["b1"][37:42], "t1": Range(500, 1500, 1), "t2": Range(30, 200, 0.1)}
    print("| Phase step | Diffusion | T1 (ms) | T2 (ms) | Error in T2 | CC |\n" + "|---" * 6 + "|")
    for step in 150, 117:
        phases = step * n * (n + 1) / 2
        schedule = Schedule(file["flip_deg"], 12, phases, sequence="fisp", spoiler_per_mm=2.376)
        for name, diffusion in ("left out", None), ("given", 2.35e-3):
            maps = fit(file[f"signal_{step}"][:, 37:42], schedule, diffusion=diffusion, **options)
            t1, t2, cc = (np.median(each) for each in (maps.t1, maps.t2, maps.cc))
            print(f"| {step}° | {name} | {t1:.0f} | {t2:.1f} | {t2 / 92 - 1:+.0%} | {cc:.4f} |")


def left_out(folder: Path) -> None:
    brain = read_schedule(folder / "pulseq" / "openmrf_brain.seq")
    strong = replace(phantom.fisp_schedule(), spoiler_per_mm=2)
    print(
        "\n| Substance | T1 / T2 (ms) | mm²/s | `openmrf_brain.seq` | 2 turns/mm |\n"
        + "|---" * 5
        + "|"
    )
    for name, t1, t2, diffusion in (
        ("Brain tissue", 1200, 80, 0.8e-3),
        ("Doped water", 1500, 500, 2e-3),
        ("CSF", 4000, 2000, 3e-3),
    ):
        fits = (
            fit(simulate(each, t1, [t2], diffusion=diffusion), each) for each in (brain, strong)
        )
        errors = (f"{m.t1[0] / t1 - 1:+.1%} / {m.t2[0] / t2 - 1:+.1%}" for m in fits)
        print(f"| {name} | {t1:,} / {t2:,} | {diffusion:g} | {' | '.join(errors)} |")
    print(f"\nThe spoiler of openmrf_brain.seq has {brain.spoiler_per_mm:.2f} turns/mm.")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        acquired_tube(Path(os.environ["MRF_ZOOM_DATA"]))
        left_out(Path(os.environ["MRF_ZOOM_DATA"]))
