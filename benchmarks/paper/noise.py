"""Experiment 4: 51 noise levels from CC 0.04 to 0.98, at 10 ms / 10 ms / 1 Hz"""

from pathlib import Path
from typing import Any

import numpy as np
from setting import HEADER, LABELS, SCHEDULE, TISSUE, Table, panels, searches, values, whole_range

from napari_mrf_zoom import Range, fit, simulate
from napari_mrf_zoom.phantom import add_noise

_SMOOTHING = (0, 3, 5)


def run(quick: bool, folder: Path) -> Table:
    levels, repeats, compared, step = (5, 4, 2, 50) if quick else (51, 100, 6, 10)
    cc, rng = np.linspace(0.04, 0.98, levels), np.random.default_rng(0)
    clean = simulate(SCHEDULE, np.full(repeats, TISSUE[0]), *TISSUE[1:])
    data = np.stack([add_noise(clean, level, rng) for level in cc], axis=1).astype(np.complex64)
    # As in the paper, brute force covers ±550 ms, ±300 ms and ±50 Hz, here around the truth.
    window = {"t1": Range(850, 1950, step), "t2": Range(200, 800, step), "df": Range(50, 150, 1)}

    table, errors = [HEADER], {}
    for points in _SMOOTHING:
        brute = fit(data[..., :compared], SCHEDULE, **window, method="exhaustive", smoothing=points)
        fits = [fit(data, SCHEDULE, **whole_range(step), smoothing=points, **s) for s in searches()]
        errors[points] = [np.abs(values(m).T - TISSUE).T for m in (*fits, brute)]
        reached = [(m.cc[:, :compared] > brute.cc - 1e-7).mean() for m in fits]
        label = f"Fits as good as brute force's, of {brute.cc.size}, smoothing {points}"
        table.append([label, "" if points else "50 of 51", *(f"{r:.1%}" for r in reached)])

    usable = cc >= 0.3
    for axis, name in enumerate(("T1", "T2")):
        for points in _SMOOTHING[1:]:
            label = f"Median {name} error with smoothing {points} over that without, CC ≥ 0.3"
            ratios = [
                _ratio(smoothed[axis, usable], plain[axis, usable], rng)
                for smoothed, plain in zip(errors[points][:3], errors[0], strict=False)
            ]
            table.append([label, "under 1" if points == 3 else "", *ratios])

    figure, plots = panels(2, 3)
    for axis, (above, below) in enumerate(plots.T):
        for error, label in zip(errors[0], [*HEADER[2:], "Brute force"], strict=True):
            above.plot(cc, np.median(error[axis, :, :compared], axis=1), label=label)
        for points in _SMOOTHING:
            below.plot(cc, np.median(errors[points][2][axis], axis=1), label=f"smoothing {points}")
        for plot, title in (
            (above, f"{compared} repeats"),
            (below, f"default search, {repeats} repeats"),
        ):
            plot.set_yscale("symlog", linthresh=10)
            plot.set(xlabel="CC with the clean signal", ylabel=f"median error, {LABELS[axis]}")
            plot.set(title=title, ylim=(-1, None))
    for plot in plots[:, 2]:
        plot.legend(fontsize=8)
    figure.savefig(folder / "paper-noise.png")
    return table


def _ratio(smoothed: Any, plain: Any, rng: np.random.Generator) -> str:
    """The summed medians of (levels, repeats) of errors, as a ratio ± 2 bootstrap SDs."""

    def ratio(chosen: Any) -> float:
        over, under = (np.median(errors[:, chosen], axis=1).sum() for errors in (smoothed, plain))
        return over / max(under, 1)

    repeats = plain.shape[1]
    spread = np.std([ratio(rng.integers(repeats, size=repeats)) for _ in range(200)])
    return f"{ratio(np.arange(repeats)):.2f} ± {2 * spread:.2f}"
