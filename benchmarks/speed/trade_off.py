"""Speed against error, for group matching over its pruning settings and for this search."""

import functools
import importlib.util
import sys
from pathlib import Path

import matchers
import numpy as np
from workload import DF, Rows, in_turns, public_data, quiet_fit

from napari_mrf_zoom import phantom

FIGURE = Path(__file__).parents[2] / "docs" / "images" / "speed.png"
_PRUNE = (0.002, 0.005, 0.02, 0.05, 0.12, 0.25)  # torchsim's default is 0.005
_NOISE = 0.5  # of the tissue's root mean square


def speed_and_error() -> Rows:
    """A noisy spiral after Ma et al., against torchsim's group matching"""
    yield ["Matcher", "Voxels/s", "Median T1 error", "Median T2 error"]
    if not importlib.util.find_spec("torchsim"):
        print("This needs torchsim: install the extra 'benchmark'.", file=sys.stderr)
        return
    rows = matchers.apart(_measure)
    _draw(rows)
    for name, setting, speed, t1, t2 in rows:
        yield [f"{name}, {setting}", f"{speed:,.0f}", f"{t1:.1%}", f"{t2:.1%}"]


def _measure() -> list[tuple]:
    import undersampling

    schedule, folder = phantom.ma_schedule(), public_data()
    brain = undersampling.public_brain(folder) if folder else phantom.brain_maps(128)
    scan = undersampling.undersample(schedule, brain, "spiral", noise=_NOISE)
    truth = np.stack([brain[name][scan.tissue] for name in ("t1", "t2")])
    voxels = np.ascontiguousarray(scan.data[:, scan.tissue])
    peer = matchers._torchsim(schedule, rank=200, groups=280)

    def ours(**options: object) -> np.ndarray:
        maps = quiet_fit(scan.data, schedule, **{"df": DF, "mask": scan.tissue} | options)
        return np.stack([maps.t1, maps.t2])[:, scan.tissue]

    calls = {
        ("MRF-ZOOM", "plain"): ours,
        ("MRF-ZOOM", "weights and neighbours"): functools.partial(
            ours, weights="auto", neighbours=True
        ),
        **{("Group matching", f"prune {p}"): functools.partial(peer, voxels, p) for p in _PRUNE},
    }
    errors = [np.median(np.abs(call() / truth - 1), axis=1) for call in calls.values()]
    times = in_turns(list(calls.values()), 3)
    return [
        (*name, truth.shape[1] / time, *error)
        for name, time, error in zip(calls, times, errors, strict=True)
    ]


def _draw(rows: list[tuple]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter, StrMethodFormatter

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, column, title in zip(panels, (3, 4), ("T1", "T2"), strict=True):
        for matcher, marks in ("Group matching", "o-"), ("MRF-ZOOM", "D"):
            own = [row for row in rows if row[0] == matcher]
            panel.plot([row[column] for row in own], [row[2] for row in own], marks, label=matcher)
        for row in rows:
            on_left, place = row[1].startswith("weights"), (row[column], row[2])
            shift = (
                (-7, -2)
                if on_left
                else (7, 1 if row[1].endswith(("plain", str(_PRUNE[0]))) else -8)
            )
            style = {
                "textcoords": "offset points",
                "fontsize": 8,
                "ha": "right" if on_left else "left",
            }
            panel.annotate(row[1], place, shift, **style)
        panel.set(yscale="log", xlabel=f"Median {title} error", xlim=(0, None))
        panel.margins(y=0.1)
        panel.set_xlim(right=1.25 * panel.get_xlim()[1])
        panel.xaxis.set_major_formatter(PercentFormatter(1, 0))
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("Voxels a second, on two cores")
    panels[0].legend(loc="lower left")
    figure.savefig(FIGURE, dpi=110)
