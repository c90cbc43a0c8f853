"""Fit signals that were simulated from whole Pulseq files: the tables of docs/pulseq.md.

    python benchmarks/pulseq.py [WORD ...]

The public files are used where MRF_ZOOM_DATA names their folder. The rest are written with pypulseq
and simulated by tests/pulseq_bloch.py. Words choose among the cases by name, and "public" chooses
the public files. Each row has the worst errors over its tissues, in percent: of T1 and T2 in tissue
and in fat, and of CSF's signal.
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

from napari_mrf_zoom import Schedule
from napari_mrf_zoom.io.pulseq import read_pulseq
from napari_mrf_zoom.notes import cautions

HEADER = ["File", "T1", "T2", "Fat's T1", "Fat's T2", "CSF's signal"]
Rows = Iterator[list[str]]


def chosen(names: list[str], kind: str = "") -> list[str]:
    return [name for name in names if any(word in kind + name for word in sys.argv[1:] or [""])]


def figures(
    schedule: Schedule, signals: np.ndarray, tissues: np.ndarray, names: np.ndarray
) -> list[str]:
    fluid = names == "CSF"
    errors = np.abs(cases.fitted_errors(schedule, signals[:, ~fluid], tissues[~fluid]))
    fat = names[~fluid] == "fat"
    left = cases.mismatch(schedule, signals[:, fluid], tissues[fluid])
    worst = *errors[~fat].max(axis=0), *errors[fat].max(axis=0), left.max()
    return [f"{100 * error:.2f}" for error in worst]


def public_files(folder: Path) -> Rows:
    for name in chosen(cases.PUBLIC, "public"):
        began = time.perf_counter()
        reference = cases.public(folder, name)
        seconds = time.perf_counter() - began
        yield [f"`{name}`", *figures(*reference), f"{seconds:.1f} s"]


def own_files(folder: Path) -> Rows:
    tissues, names = np.array(list(cases.TISSUES.values())), np.array(list(cases.TISSUES))
    fluid = names == "CSF"
    for name in chosen(list(cases.CASES)):
        schedule, coarse = cases.played(name, folder, tissues[~fluid])
        signals = np.empty((schedule.frames, len(tissues)), complex)
        signals[:, ~fluid] = coarse
        signals[:, fluid] = cases.played(name, folder, tissues[fluid], fineness=4)[1]
        warned = cautions(read_pulseq(folder / "case.seq", **cases.SCANNER)[1])
        yield [name, *figures(schedule, signals, tissues, names), "yes" if warned else ""]


def show(header: list[str], rows: Rows) -> None:
    for number, row in enumerate(rows):
        if number == 0:
            print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    if data := os.environ.get("MRF_ZOOM_DATA"):
        show([*HEADER, "Read in"], public_files(Path(data)))
    with tempfile.TemporaryDirectory() as scratch:
        show([*HEADER, "Warned"], own_files(Path(scratch)))
