"""Draw the undersampled sample again: python docs/images/undersampled.py"""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from napari_mrf_zoom import Range, fit, phantom
from napari_mrf_zoom.diagnostics.colours import colour_table
from napari_mrf_zoom.masking import automatic_mask

FRAME = 130
HEAD = np.s_[6:122, 14:114]
MAPS = {"t1": ("T1 (ms)", (0, 3000)), "t2": ("T2 (ms)", (0, 300)), "df": ("df (Hz)", (-100, 100))}

scan = phantom.spiral_slice()
options = {"df": Range(-100, 100, 0.01), "mask": automatic_mask(scan.data)}
plain = fit(scan.data, scan.schedule, **options)
with warnings.catch_warnings(action="ignore"):  # of the voxels that were moved
    both = fit(scan.data, scan.schedule, **options, weights="auto", neighbours=True)
columns = {
    "Plain matching": {name: getattr(plain, name) for name in MAPS},
    "Weights and neighbours": {name: getattr(both, name) for name in MAPS},
    "Truth": scan.truth,
}

with style.context("dark_background"):
    figure = Figure(figsize=(10, 6.6), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(1, 2.3))
    axes = left.add_subplot(title=f"One of {len(scan.data):,} frames")
    frame = np.abs(scan.data[FRAME])
    axes.imshow(frame, "gray", vmax=np.quantile(frame, 0.995), interpolation="none")
    axes.set_axis_off()
    for row, (name, (label, limits)) in zip(right.subplots(3, 3), MAPS.items(), strict=True):
        colours = ListedColormap(colour_table(name, limits)).with_extremes(bad="black")
        for axes, (title, maps) in zip(row, columns.items(), strict=True):
            shown = axes.imshow(maps[name][HEAD], colours, clim=limits, interpolation="none")
            axes.set_title(title if name == "t1" else "")
            axes.set_axis_off()
        right.colorbar(shown, ax=row, label=label, shrink=0.9, aspect=14)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
