"""Experiment 3: a 64 × 64 slice, at 1 ms / 1 ms / 1 Hz"""

from pathlib import Path

import numpy as np
from setting import HEADER, LABELS, NAMES, Table, panels, searches, timed_fit, values, whole_range

from napari_mrf_zoom import PaperZoom
from napari_mrf_zoom.phantom import brain_slice


def run(quick: bool, folder: Path) -> Table:
    phantom = brain_slice(16 if quick else 64)
    truth = np.stack([phantom.truth[name] for name in NAMES])
    inside = np.isfinite(truth[0])
    table, results = [HEADER, ["Voxels", "1,731", *3 * [f"{inside.sum():,}"]]], {}
    for neighbours, stated, suffix in (False, "117 s", ""), (True, "90 s", ", with neighbours"):
        options = searches(PaperZoom(neighbours=neighbours))[: 3 - neighbours]
        fits = [timed_fit(phantom.data, **whole_range(1), mask=inside, **o) for o in options]
        results[neighbours] = [values(maps) for maps, _ in fits]
        wrong = [(result != truth)[:, inside].sum(axis=1) for result in results[neighbours]]
        blank = [""] * neighbours
        table += [
            [f"Time on one thread{suffix}", stated, *(f"{t:.2f} s" for _, t in fits), *blank],
            [f"Entries simulated for a voxel{suffix}", "",
             *(f"{maps.evaluations[inside].mean():.0f}" for maps, _ in fits), *blank],
            [f"Wrong in T1 / T2 / df{suffix}", "10 / 0 / 0",
             *(" / ".join(map(str, counts)) for counts in wrong), *blank],
        ]  # fmt: skip

    shown = {
        "recipe, ω = 70": results[False][0],
        "with neighbours": results[True][0],
        "default search": results[False][2],
    }
    figure, plots = panels(3, 7, 1.7, 1.9)
    for k, row in enumerate(plots):
        scale = {"vmin": np.nanmin(truth[k]), "vmax": np.nanmax(truth[k])}
        reach = (scale["vmax"] - scale["vmin"]) / 4
        image = row[0].imshow(truth[k], **scale)
        for column, result in enumerate(shown.values(), 1):
            row[column].imshow(result[k], **scale)
            error = row[3 + column].imshow(
                result[k] - truth[k], "coolwarm", vmin=-reach, vmax=reach
            )
        figure.colorbar(image, ax=row[3], label=LABELS[k])
        figure.colorbar(error, ax=row[6], label="difference")
    for plot in plots.flat:
        plot.set_axis_off()
    for plot, title in zip(plots[0], ["truth", *shown, *shown], strict=True):
        plot.set_title(title, fontsize=10)
    figure.savefig(folder / "paper-brain.png")
    return table
