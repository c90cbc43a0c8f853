"""A picture of the maps."""

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..diagnostics.colours import colour_table, contrast_limits
from ..io.atomic import replacing
from ..maps import Maps
from .messages import titles


def save_figure(maps: Maps, path: Path, truth: dict[str, NDArray[np.float64]]) -> None:
    """The middle slice of each map as a PNG, above its difference from any known truth."""
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.style import context

    title_of = titles(maps) | {"error": "Error"}
    names = list(title_of)
    panels = [(0, name, name, title_of[name], getattr(maps, name)) for name in names]
    panels += [
        (1, name, "difference", f"{title_of[name]}: fit − truth", getattr(maps, name) - truth[name])
        for name in names
        if name in truth
    ]
    rows = panels[-1][0] + 1
    with context("dark_background"):
        figure = Figure(figsize=(3.6 * len(names), 3.1 * rows), layout="constrained")
        for row, name, kind, title, values in panels:
            image, aspect = _middle_slice(values, maps)
            limits = contrast_limits(kind, image)
            axes = figure.add_subplot(rows, len(names), row * len(names) + names.index(name) + 1)
            colours = ListedColormap(colour_table(kind, limits)).with_extremes(bad="black")
            shown = axes.imshow(
                image, colours, vmin=limits[0], vmax=limits[1], aspect=aspect, interpolation="none"
            )
            axes.set_title(title)
            axes.set_axis_off()
            figure.colorbar(shown, shrink=0.85)
        with replacing(path) as draft:
            figure.savefig(draft, format="png", dpi=100)


def _middle_slice(
    values: NDArray[np.float64], maps: Maps
) -> tuple[NDArray[np.float64], float | Literal["auto"]]:
    """An image across the shortest axis, upright if possible, and its voxels' aspect ratio."""
    if values.ndim == 1:
        return values[None], "auto"
    sizes = np.ones(3) if maps.affine is None else np.linalg.norm(maps.affine[:3, :3], axis=0)
    is_oriented = maps.settings.get("oriented", maps.settings.get("format") == "nifti")
    if is_oriented and maps.affine is not None and sizes.all():
        from nibabel.orientations import apply_orientation, io_orientation

        turn = io_orientation(maps.affine)
        values = apply_orientation(np.atleast_3d(values), turn).T[::-1, ::-1]
        sizes = sizes[np.argsort(turn[:, 0])][::-1]
    if values.ndim == 3:
        across = int(np.argmin(values.shape))
        values, sizes = values.take(values.shape[across] // 2, across), np.delete(sizes, across)
    return values, sizes[0] / sizes[1] if sizes[:2].all() else 1.0
