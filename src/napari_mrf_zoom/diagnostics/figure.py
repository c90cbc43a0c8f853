"""Figures of maps, for ``mrf-zoom fit --png`` and for the widget's Export figure.

A figure is a grid of panels. A panel shows one quantity in one or more slices, of one or more
fits, with a single colour bar beside them.
"""

import contextlib
import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..io.atomic import replacing
from ..io.orientation import DIRECTIONS, Orientation, upright
from ..maps import Maps
from .colours import colour_table, contrast_limits
from .misfit_plot import CURVE_COLOURS, MISFIT_AXIS, misfit_plot
from .quantities import QUANTITIES, Quantity, Truth, main_maps, values_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

FORMATS = (".png", ".pdf", ".svg")
_IMAGE_INCHES, _BAR_INCHES, _ROW_INCHES = 2.7, 1.0, 3.1
_PLOT_INCHES = 2.0
_MOST_IMAGES_IN_A_ROW = 6
_LETTER_PLACES = (
    (0.5, 0.99, "center", "top"),
    (0.5, 0.01, "center", "bottom"),
    (0.01, 0.5, "left", "center"),
    (0.99, 0.5, "right", "center"),
)


class Picture(NamedTuple):
    """One slice as it is drawn. ``letters`` are at its top, bottom, left and right, if known."""

    values: NDArray[Any]
    aspect: float
    letters: tuple[str, ...] = ()
    caption: str = ""


class Panel(NamedTuple):
    """Pictures that share a colour bar. Without ``limits``, these are chosen from the pictures."""

    quantity: Quantity
    pictures: Sequence[Picture]
    limits: tuple[float, float] | None = None


def save_figure(maps: Maps, path: Path, truth: Truth) -> None:
    """Draw the middle slice of the main maps, and of their differences from any true ones.

    Below them is the shared residual, if the maps have one.
    """
    panels = [
        Panel(QUANTITIES[name], pictures_of(values_of(maps, name, truth), maps))
        for name in main_maps(maps, truth)
    ]
    save_panels(panels, path, misfit_of=None if maps.shared_residual is None else maps)


def save_panels(
    panels: Sequence[Panel],
    path: Path,
    *,
    columns: int | None = None,
    dark: bool = True,
    dpi: int = 100,
    misfit_of: Maps | None = None,
) -> None:
    """Draw panels in rows. By default, the differences start a row of their own if they can."""
    widest = max(len(panel.pictures) for panel in panels)
    columns = columns or sum(panel.quantity.kind != "difference" for panel in panels) or len(panels)
    columns = min(columns, max(1, _MOST_IMAGES_IN_A_ROW // widest))
    rows = math.ceil(len(panels) / columns)
    size = columns * (widest * _IMAGE_INCHES + _BAR_INCHES), rows * _ROW_INCHES
    heights = [size[1], *[_PLOT_INCHES] * (misfit_of is not None)]
    with figure_file(path, (size[0], sum(heights)), dark=dark, dpi=dpi) as figure:
        figure.set_layout_engine("none")  # which would give images of different sizes
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        cells = parts[0].subfigures(rows, columns, squeeze=False)
        for panel, cell in zip(panels, cells.flat, strict=False):
            draw_panel(cell, panel)
        if misfit_of is not None:
            _draw_misfit(parts[1], misfit_of)


def _draw_misfit(cell: "SubFigure", maps: Maps) -> None:
    margin = 0.8 * cell.figure.dpi / cell.bbox.width
    axes = cell.subplots(gridspec_kw={"left": margin, "right": 0.98, "bottom": 0.25, "top": 0.85})
    plot = misfit_plot(maps)
    for name, values in plot.curves.items():
        axes.plot(values, color=CURVE_COLOURS[name], label=name, linewidth=1)
    axes.set(xlabel="Frame", ylabel=MISFIT_AXIS, ylim=(-plot.reach, plot.reach), xmargin=0)
    axes.set_title(plot.title, fontsize=10, pad=4)
    axes.legend(loc="upper right", ncols=2, fontsize=8, frameon=False)


@contextlib.contextmanager
def figure_file(
    path: Path, inches: tuple[float, float], *, dark: bool = True, dpi: int = 100
) -> Iterator["Figure"]:
    """An empty figure, which is saved when the block ends. Its text stays text in PDF and SVG."""
    from matplotlib.figure import Figure
    from matplotlib.style import context

    if (ending := path.suffix.lower()) not in FORMATS:
        raise ValueError(f"A figure cannot be saved as {path.name}. Use .png, .pdf or .svg.")
    text = {"pdf.fonttype": 42, "svg.fonttype": "none", "text.parse_math": False}
    with context(["dark_background" if dark else "default", text]):
        yield (figure := Figure(figsize=inches, layout="constrained"))
        with replacing(path) as draft:
            figure.savefig(draft, format=ending[1:], dpi=dpi)


def draw_panel(cell: "Figure | SubFigure", panel: Panel) -> None:
    from matplotlib.colors import ListedColormap

    (label, unit, kind), pictures = panel.quantity, panel.pictures
    low, high = panel.limits or contrast_limits(
        kind, np.concatenate([picture.values.ravel() for picture in pictures])
    )
    colours = ListedColormap(colour_table(kind, (low, high))).with_extremes(bad="black")
    right = 1 - _BAR_INCHES / (len(pictures) * _IMAGE_INCHES + _BAR_INCHES)
    margins = {"left": 0.02, "right": right, "bottom": 0.04, "top": 0.87, "wspace": 0.03}
    row = cell.subplots(1, len(pictures), squeeze=False, gridspec_kw=margins)[0]
    for axes, (values, aspect, letters, caption) in zip(row, pictures, strict=True):
        shown = axes.imshow(values, colours, vmin=low, vmax=high, interpolation="none")
        axes.set(aspect=aspect, xticks=[], yticks=[], frame_on=False)
        title = textwrap.fill(", ".join(filter(None, (label, caption))), 36, max_lines=2)
        axes.set_title(title, fontsize=10, pad=4)
        for letter, (x, y, across, upward) in zip(letters, _LETTER_PLACES, strict=False):
            text = axes.text(x, y, letter, color="white", transform=axes.transAxes)
            text.set(ha=across, va=upward, bbox={"color": "black", "alpha": 0.6, "pad": 0})
    bar = cell.add_axes((right + 0.1 * (1 - right), 0.1, 0.13 * (1 - right), 0.71))
    cell.colorbar(shown, cax=bar)
    bar.set_title(unit, fontsize=10, loc="left")


def pictures_of(
    values: NDArray[Any],
    maps: Maps,
    axis: int | None = None,
    slices: Sequence[int] | None = None,
    radiological: bool = False,
) -> list[Picture]:
    """Slices of an array that lies on the grid of ``maps``, upright if its orientation is known.

    ``axis`` and ``slices`` count in the maps' own voxel order, from 0. The default is the middle
    slice across the shortest axis. ``radiological`` puts the subject's right on the left.
    """
    shape, orientation, steps = values.shape, Orientation.as_stored(values.ndim), None
    if maps.affine is not None and is_oriented(maps):
        orientation, steps = upright(maps.affine, shape)
    sizes = np.ones(3) if maps.affine is None else np.linalg.norm(maps.affine[:3, :3], axis=0)
    sizes = np.array(orientation.arrange(sizes.tolist() if sizes[: len(shape)].all() else [1] * 3))
    shown = orientation.to_screen(values)
    if shown.ndim == 2:
        return [Picture(shown, sizes[0] / sizes[1] if len(shape) == 2 else shape[0] / 2)]
    across = int(np.argmin(shown.shape)) if axis is None else orientation.axes.index(axis)
    rows, columns = (each for each in range(3) if each != across)
    up, left = (steps is not None and flip for flip in (rows == 0, radiological and columns == 2))
    letters: list[str] = []
    for each, is_turned in ((rows, up), (columns, left)) if steps is not None else ():
        letters += DIRECTIONS[each].split("→")[:: -1 if is_turned else 1]
    pictures, count = [], shown.shape[across]
    for index in slices or [count // 2]:
        if not 0 <= index < count:
            raise ValueError(f"There is no slice {index}. Choose slices from 0 to {count - 1}.")
        image = shown.take(count - 1 - index if orientation.flipped[across] else index, across)
        image = image[:: -1 if up else 1, :: -1 if left else 1]
        caption = f"slice {index}" * (count > 1)
        pictures.append(Picture(image, sizes[rows] / sizes[columns], tuple(letters), caption))
    return pictures


def is_oriented(maps: Maps) -> bool:
    """Whether the maps' affine leads to the subject's right, anterior and superior."""
    return bool(maps.settings.get("oriented", maps.settings.get("format") == "nifti"))
