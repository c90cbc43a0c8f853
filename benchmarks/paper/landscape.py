"""Experiment 1: CC over the whole grid, for 1400 ms / 500 ms / 100 Hz"""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.signal import find_peaks
from setting import SCHEDULE, TISSUE, Table, panels, searches, values, whole_range

from napari_mrf_zoom import fit, simulate
from napari_mrf_zoom.fitting.blocks import thread_count
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.phantom import add_noise
from napari_mrf_zoom.physics import lobe_spacing
from napari_mrf_zoom.physics.axes import NO_AXES
from napari_mrf_zoom.search import Grid


def run(quick: bool, folder: Path) -> Table:
    ranges = whole_range(50, 4) if quick else whole_range(10)
    axes = [Grid(*ranges.values()).axis(a) for a in range(3)]
    clean = simulate(SCHEDULE, [TISSUE[0]], *TISSUE[1:])
    figure, rows = panels(2, 2, 4.6, 3.1)
    columns = []
    for signal, plots, title in (
        (clean, rows[0], "no noise"),
        (add_noise(clean, 0.4, np.random.default_rng(0)), rows[1], "noise to CC 0.4"),
    ):
        began = time.perf_counter()
        cc = _every_entry(signal, axes)
        seconds = time.perf_counter() - began
        _draw(cc, axes, plots, title)
        best = [
            axis[k] for axis, k in zip(axes, np.unravel_index(cc.argmax(), cc.shape), strict=True)
        ]
        found = [values(fit(signal, SCHEDULE, **ranges, **search))[:, 0] for search in searches()]
        points = [" / ".join(f"{value:g}" for value in point) for point in (best, *found)]
        columns.append([f"{cc.size:,}", f"{seconds:.0f} s", *points, *_properties(cc, axes)])
    figure.savefig(folder / "paper-landscape.png")
    stated = {
        "Entries": "37,260,000",
        "Time for all entries": "4 h 35 min",
        "Best entry": "1400 / 500 / 100",
        "Published recipe, ω = 70": "",
        "Published recipe, ω = 1": "",
        "Default search": "",
        "Property I: (T1, T2) pairs whose CC peaks at the true df": "all",
        "… or within 2 Hz of it": "all",
        "Property II: spacing of the lobes": "70 Hz",
        "… their heights, outward": "falling",
        "Property III: peaks of CC(T1, T2) at the true df": "1",
    }
    return [["", "Paper", "No noise", "Noise to CC 0.4"]] + [
        [*row, *ours] for row, *ours in zip(stated.items(), *columns, strict=True)
    ]


def _every_entry(signal: Any, axes: list[Any]) -> Any:
    model = model_for(Space(SCHEDULE), np.ones(4), np.ones(4))
    voxels = model.load(signal.T)

    def plane(t1: float) -> Any:
        points = np.stack(np.broadcast_arrays(t1, axes[1][:, None], axes[2], 1), -1).reshape(-1, 4)
        score = model.match(voxels, np.zeros(len(points), int), points, np.float32, NO_AXES).score
        return np.sqrt(score, dtype=np.float32).reshape(len(axes[1]), -1)

    with ThreadPoolExecutor(thread_count(None)) as pool:
        return np.stack(list(pool.map(plane, axes[0])))


def _at_truth(axes: list[Any]) -> list[int]:
    return [np.abs(axis - true).argmin() for axis, true in zip(axes, TISSUE, strict=True)]


def _properties(cc: Any, axes: list[Any]) -> list[str]:
    t1, t2, df = _at_truth(axes)
    miss = np.abs(axes[2][cc.argmax(axis=2)] - TISSUE[2])
    apart = 0.7 * lobe_spacing(SCHEDULE) / (axes[2][1] - axes[2][0])
    lobes = find_peaks(cc[t1, t2], distance=apart)[0]
    outward = lobes[lobes <= df][::-1][:5]
    plane = cc[:, :, df]
    return [
        f"{np.mean(miss == 0):.1%}",
        f"{np.mean(miss <= 2):.1%}",
        f"{np.median(np.diff(axes[2][lobes])):.0f} Hz",
        ", ".join(f"{height:.2f}" for height in cc[t1, t2, outward]),
        str(np.count_nonzero(plane == maximum_filter(plane, 3))),
    ]


def _draw(cc: Any, axes: list[Any], plots: Any, title: str) -> None:
    t1, t2, df = _at_truth(axes)
    along, across = plots
    along.fill_between(axes[2], cc.min((0, 1)), cc.max((0, 1)), color="0.8", label="all T1, T2")
    along.plot(axes[2], cc[t1, t2], linewidth=0.8, label="true T1, T2")
    along.set(xlabel="df (Hz)", ylabel="CC", title=title, ylim=(0, 1.2 * cc.max()))
    along.legend(loc="upper left", ncols=2, frameon=False)
    levels = cc.max() * (1 - np.array([0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001, 0]))
    filled = across.contourf(axes[0], axes[1], cc[:, :, df].T, levels, extend="min", norm="linear")
    across.contour(filled, colors="k", linewidths=0.3)
    across.plot(*TISSUE[:2], "r+")
    across.set(xlabel="T1 (ms)", ylabel="T2 (ms)", title="at df = 100 Hz")
    across.figure.colorbar(filled, label="CC", format="%.4f")
