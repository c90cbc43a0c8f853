"""Experiment 2: 250 fingerprints, at 10 ms / 10 ms / 1 Hz"""

import time
from pathlib import Path
from typing import Any

import numpy as np
from setting import HEADER, SCHEDULE, Table, panels, searches, timed_fit, values

from napari_mrf_zoom import PaperZoom, Range, fit, simulate
from napari_mrf_zoom.matching.voxels import normalise
from napari_mrf_zoom.search import Grid, stored

RANGES = {"t1": Range(500, 2000, 10), "t2": Range(200, 800, 10), "df": Range(-30, 450, 1)}


def run(quick: bool, folder: Path) -> Table:
    count, step = (30, 300) if quick else (250, 50)
    reduced = RANGES | {"t1": Range(500, 2000, step), "t2": Range(200, 800, step)}
    truth, data = _fingerprints(RANGES, count)

    def recovered(**options: Any) -> float:
        return (values(fit(data, SCHEDULE, **RANGES, **options)) == truth).all(axis=0).mean()

    table = [HEADER, ["Recovered", "100%", *(f"{recovered(**s):.1%}" for s in searches())]]
    for start in (500, 200), (800, 500), (2000, 800):
        shares = [f"{recovered(**s):.1%}" for s in searches(PaperZoom(start=start))[:2]]
        table.append([f"… from {start[0]} / {start[1]} ms", "100%", *shares, ""])
    unaided = searches(PaperZoom(dictionary="none"))
    checked = [fit(data, SCHEDULE, **RANGES, **search).evaluations for search in unaided]
    table.append(
        ["Entries simulated", "189 ± 25", *(f"{n.mean():.0f} ± {n.std():.0f}" for n in checked)]
    )

    seconds: dict[str, list[float]] = {}
    for kind, ranges in ("none", RANGES), ("df", RANGES), ("full", reduced):
        signals = _fingerprints(ranges, count)[1]
        options = searches(PaperZoom(dictionary=kind))[: 3 if kind == "df" else 2]
        seconds[kind] = [timed_fit(signals, **ranges, **o)[1] / count for o in options]
    brute = _seconds_for_an_entry(data) * Grid(*RANGES.values()).size
    table.append(
        [
            "Brute force for one fingerprint, scaled from the reduced grid",
            "50.25 s",
            *3 * [f"{brute:.2f} s"],
        ]
    )
    for kind, label, stated in (
        ("none", "no dictionary", "605×"),
        ("df", "df dictionary", "2184×"),
        ("full", f"full dictionary, on a reduced grid of {step} ms / {step} ms / 1 Hz", "14779×"),
    ):
        ours = [f"{brute / each:.0f}×" for each in seconds[kind]]
        table.append([f"Speed-up, {label}", stated, *[*ours, ""][:3]])

    omegas = [1, 35, 70] if quick else list(range(1, 71))
    shares = [100 * recovered(method="paper", omega=omega) for omega in omegas]
    default = [100 * recovered(omega=omega) for omega in omegas]
    worst = [f"{min(s):.1f}%" for s in (shares, default)]
    table.append(["Recovered, at the worst ω from 1 to 70", "", worst[0], "", worst[1]])

    figure, (bars, sweep) = panels(1, 2, 4.6, 3.1)
    times = {"brute force": brute} | {f"recipe, {kind}": t[0] for kind, t in seconds.items()}
    times["default"] = seconds["df"][2]
    bars.barh(list(times), list(times.values()), log=True)
    bars.set(xlabel="seconds for one fingerprint", title="one thread; recipe at ω = 70")
    bars.invert_yaxis()
    sweep.plot(omegas, shares, ".-", label="published recipe")
    sweep.plot(omegas, default, label="default search")
    sweep.set(xlabel="ω (Hz)", ylabel="recovered (%)", ylim=(0, 105))
    sweep.legend(loc="lower center", ncols=2, frameon=False)
    figure.savefig(folder / "paper-recovery.png")
    return table


def _fingerprints(ranges: dict[str, Range], count: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    truth = np.stack([r.min + r.step * rng.integers(len(r), size=count) for r in ranges.values()])
    return truth, simulate(SCHEDULE, *truth)


def _seconds_for_an_entry(data: Any) -> float:
    """One fingerprint against the stored dictionary, entry after entry, as the paper's baseline."""
    [path] = stored.folder().glob("*.npy")
    atoms, voxels = np.asarray(np.load(path, mmap_mode="c")), normalise(data.T)
    every, seconds = np.arange(len(atoms)), []
    for row in range(3):
        began = time.perf_counter()
        stored.correlate(atoms, every, voxels, 0 * every + row).argmax()
        seconds.append(time.perf_counter() - began)
    return min(seconds) / len(atoms)
