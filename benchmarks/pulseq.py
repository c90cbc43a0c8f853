"""Fit signals that were simulated from whole Pulseq files, with the schedules read from them.

    python benchmarks/pulseq.py [WORD ...]

The public files are used where MRF_ZOOM_DATA names their folder. The rest are written with pypulseq
and simulated by tests/pulseq_bloch.py. Words choose among the cases by name. Each row has the worst
errors over its tissues, in percent: of T1 and T2 in tissue and in fat, and of CSF's signal.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import pulseq_cases as cases


def chosen(names: list[str]) -> list[str]:
    return [name for name in names if any(word in name for word in sys.argv[1:] or [""])]


def references() -> Iterator[tuple]:
    if data := os.environ.get("MRF_ZOOM_DATA"):
        for name in chosen(cases.PUBLIC):
            yield name, *cases.public(Path(data), name)
    tissues, names = np.array(list(cases.TISSUES.values())), np.array(list(cases.TISSUES))
    for name in chosen(list(cases.CASES)):
        with tempfile.TemporaryDirectory() as folder:
            yield name, *cases.played(name, Path(folder), tissues), tissues, names


print(
    "| File | T1 | T2 | Fat's T1 | Fat's T2 | CSF's signal | CPU s |\n|---|---|---|---|---|---|---|"
)
for name, schedule, signals, tissues, names in references():
    start, fluid = time.process_time(), names == "CSF"
    errors = np.abs(cases.fitted_errors(schedule, signals[:, ~fluid], tissues[~fluid]))
    fat = names[~fluid] == "fat"
    left = cases.mismatch(schedule, signals[:, fluid], tissues[fluid])
    worst = *errors[~fat].max(axis=0), *errors[fat].max(axis=0), left.max()
    figures = " | ".join(f"{100 * error:.2f}" for error in worst)
    print(f"| {name} | {figures} | {time.process_time() - start:.0f} |", flush=True)
