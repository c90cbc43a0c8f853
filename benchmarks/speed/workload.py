"""The voxels that are timed, and how."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from napari_mrf_zoom import Range, Schedule, phantom, read_schedule, simulate
from napari_mrf_zoom.fitting import quiet_fit as quiet_fit

sys.path.append(str(Path(__file__).parents[2] / "tests"))  # for public and undersampling

DF = Range(-100, 100, 0.01)
VOXELS = 7250

Rows = Iterator[list[str]]


class Workload(NamedTuple):
    data: NDArray
    schedule: Schedule
    truth: NDArray  # (T1 and T2, voxels)


def public_data() -> Path | None:
    return Path(os.environ["MRF_ZOOM_DATA"]) if os.environ.get("MRF_ZOOM_DATA") else None


def workload(
    schedule: Schedule | None = None, cc: float = 0.95, b1: NDArray | float = 1.0
) -> Workload:
    """A brain slice with a smooth df, at a noise level of ``cc``, in complex64."""
    if folder := public_data():
        maps = loadmat(folder / "brain_maps.mat")
        t1, t2, pd = (maps[f"{name}_128"].astype(float) for name in ("T1", "T2", "PD"))
        schedule = schedule or read_schedule(folder / "schedules" / "MRFinput.mat", ti_ms=50)
    else:
        t1, t2, _, pd = phantom.brain_maps(132).values()
        schedule = schedule or phantom.ma_schedule()
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, len(t1))], indexing="ij")
    df = 70 * x + 45 * y**2 - 25 * x * y - 20
    tissue = (t1 >= 100) & (t2 >= 10) & (t2 <= 2500) & (pd > 0)
    t1, t2, df = (values[tissue][:VOXELS] for values in (t1, t2, df))
    data = phantom.add_noise(simulate(schedule, t1, t2, df, b1), cc, np.random.default_rng(0))
    return Workload(data.astype(np.complex64), schedule, np.stack([t1, t2]))


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def in_turns(calls: list[Callable[[], object]], rounds: int) -> list[float]:
    """The median seconds of some warm calls. They take turns, so that a drift affects all alike."""
    times = []
    for call in calls * rounds:
        time.sleep(0.2)  # for the last call's idle threads to stop spinning
        times.append(seconds(call))
    return np.median(np.reshape(times, (rounds, -1)), axis=0).tolist()
