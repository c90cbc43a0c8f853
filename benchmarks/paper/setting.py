"""What the experiments share. The paper's schedule is not published, so this follows its words."""

import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_mrf_zoom import Maps, Range, fit
from napari_mrf_zoom.phantom import paper_schedule

SCHEDULE = paper_schedule()
TISSUE = (1400, 500, 100)
NAMES = ("t1", "t2", "df")
LABELS = ("T1 (ms)", "T2 (ms)", "df (Hz)")
HEADER = ["", "Paper", "Published recipe, ω = 70", "Published recipe, ω = 1", "Default search"]

Table = list[list[str]]


def whole_range(step: float, df_step: float = 1) -> dict[str, Range]:
    """The ranges of Experiment 1."""
    return {
        "t1": Range(100, 5500, step),
        "t2": Range(50, 1200, step),
        "df": Range(-300, 300, df_step),
    }


def searches(method: Any = "paper") -> list[dict[str, Any]]:
    """The options of the last three columns of ``HEADER``."""
    return [{"method": method, "omega": 70}, {"method": method, "omega": 1}, {}]


def timed_fit(data: Any, **options: Any) -> tuple[Maps, float]:
    """Maps, and the seconds of a second fit on one thread: no dictionary's making is counted."""
    fit(data, SCHEDULE, **options)
    began = time.perf_counter()
    maps = fit(data, SCHEDULE, **options, threads=1)
    return maps, time.perf_counter() - began


def values(maps: Maps) -> Any:
    return np.stack([maps.t1, maps.t2, maps.df])


def panels(rows: int, columns: int, width: float = 3.6, height: float = 2.9) -> tuple[Figure, Any]:
    figure = Figure((width * columns, height * rows), dpi=90, layout="constrained")
    return figure, figure.subplots(rows, columns)
