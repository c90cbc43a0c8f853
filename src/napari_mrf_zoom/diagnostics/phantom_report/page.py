"""The report as one page of figures."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._version import __version__
from ...fitting.arguments import keywords_in
from ...notes import cautions, routine
from ...physics import describe
from ..colours import COLOUR_MAPS
from ..figure import Picture, figure_file, pictures_of
from .comparison import TIMES, Report, usable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The page is as wide as A4, and grows with its text.
_WIDTH_INCHES, _TITLE_INCHES, _PLOTS_INCHES, _LINE_INCHES = 8.27, 0.5, 8.4, 0.145
_LETTERS_PER_LINE = 128
_INK, _LEFT_OUT, _WARNING = "#1f5fa8", "#8c8c8c", "#b3400b"


def save_page(report: Report, path: Path, name: str) -> None:
    """A column for T1 and one for T2, above the summary, the warnings and the settings."""
    lines = [
        (line, style)
        for paragraph, style in _paragraphs(report)
        for line in textwrap.wrap(paragraph, _LETTERS_PER_LINE, subsequent_indent="    ") or [""]
    ]
    text_inches = _LINE_INCHES * (len(lines) + 2)
    height = _TITLE_INCHES + _PLOTS_INCHES + text_inches
    with figure_file(path, (_WIDTH_INCHES, height), dark=False, dpi=150) as figure:
        plots = 0.03, text_inches / height, 0.94, _PLOTS_INCHES / height
        figure.set_layout_engine("constrained", rect=plots)
        title = f"Phantom report: {name if len(name) <= 56 else '…' + name[-55:]}"
        figure.text(0.05, 1 - 0.4 / height, title, size=12, weight="bold")
        grid = figure.subplots(3, 2, height_ratios=(1.25, 1.1, 0.75))
        for time, (image, scatter, bars) in zip(TIMES, grid.T, strict=True):
            _draw_map(image, report, time)
            _draw_agreement(scatter, report, time)
            _draw_bias(bars, report, time)
        for n, (line, style) in enumerate(lines, 1):
            figure.text(0.05, (text_inches - n * _LINE_INCHES) / height, line, size=7.5, **style)


def _draw_map(axes: "Axes", report: Report, time: str) -> None:
    from cmap import Colormap
    from matplotlib.colors import LogNorm
    from matplotlib.patheffects import withStroke
    from skimage.measure import regionprops

    regions, image = _fullest_slice(report, usable(getattr(report.maps, time)))
    labels, values, aspect = regions.values, image.values, image.aspect
    colours = Colormap(COLOUR_MAPS[time]).to_mpl().with_extremes(bad="black")
    norm = LogNorm(*_limits(report, time))
    shown = axes.imshow(values, colours, norm=norm, aspect=aspect, interpolation="nearest")
    bar = axes.figure.colorbar(shown, ax=axes, shrink=0.9)
    _plain_numbers(bar.ax.yaxis)
    outline = [withStroke(linewidth=1.6, foreground="black")]
    style: dict[str, Any] = {"color": "white", "size": 7, "ha": "center", "path_effects": outline}
    for region in regionprops(labels):
        top, left, bottom, right = region.bbox
        rows, columns = np.arange(top - 1, bottom + 1), np.arange(left - 1, right + 1)
        axes.contour(columns, rows, np.pad(region.image, 1), [0.5], colors="red", linewidths=0.6)
        axes.text(region.centroid[1], top - 1.5, str(region.label), **style)
    # Show the regions with a margin, since the field of view may be much wider than the phantom.
    rows, columns = np.nonzero(labels)
    margin = 0.25 * np.max([np.ptp(rows) * aspect, np.ptp(columns), 20])
    axes.set_xlim(
        np.clip([columns.min() - margin, columns.max() + margin], 0, labels.shape[1]) - 0.5
    )
    margin /= aspect
    axes.set_ylim(np.clip([rows.max() + margin, rows.min() - margin], 0, labels.shape[0]) - 0.5)
    axes.set_title(", ".join(filter(None, (f"{time.upper()} (ms)", image.caption))))
    axes.set_axis_off()


def _fullest_slice(report: Report, values: NDArray[np.float64]) -> tuple[Picture, Picture]:
    """The labels and the values in the slice that holds the most regions."""
    labels = np.where(np.isin(report.labels, report.column("sphere")), report.labels, 0).astype(int)
    voxels = np.nonzero(labels)

    def content(place: tuple[int, int]) -> tuple[int, int]:
        inside = labels[voxels][voxels[place[0]] == place[1]]
        return np.unique(inside).size, inside.size

    axis, slices = None, None
    if labels.ndim == 3:
        axis, index = max(((a, i) for a in (2, 1, 0) for i in np.unique(voxels[a])), key=content)
        slices = [index]
    regions, image = (pictures_of(each, report.maps, axis, slices)[0] for each in (labels, values))
    return regions, image


def _draw_agreement(axes: "Axes", report: Report, time: str) -> None:
    known, median, lower, upper = (
        report.column(f"{time}_{name}")
        for name in ("reference", "median", "lower_quartile", "upper_quartile")
    )
    limits, counted = _limits(report, time), report.column("in_range")
    axes.plot(limits, limits, color="black", linewidth=0.6, label="equal to the reference")
    for chosen, colour, face, label in (
        (counted, _INK, _INK, "median and quartiles"),
        (~counted, _LEFT_OUT, "white", "outside the fit's ranges"),
    ):
        if chosen.any():
            spread = np.array([median - lower, upper - median])[:, chosen]
            style: dict[str, Any] = {"color": colour, "mfc": face, "ms": 4, "elinewidth": 0.8}
            axes.errorbar(known[chosen], median[chosen], spread, fmt="o", label=label, **style)
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel=f"Reference {time.upper()} (ms)", ylabel=f"Measured {time.upper()} (ms)")
    _plain_numbers(axes.xaxis)
    _plain_numbers(axes.yaxis)
    axes.legend(fontsize=7.5, frameon=False, loc="upper left")


def _draw_bias(axes: "Axes", report: Report, time: str) -> None:
    """The scale suits the spheres that count. The number on a bar that is cut off still shows."""
    bias, counted = report.column(f"{time}_bias_percent"), report.column("in_range")
    places = np.arange(len(bias))
    reach = 1.3 * np.abs(bias[counted & np.isfinite(bias)]).max(initial=4)
    axes.bar(places, bias, color=np.where(counted, _INK, "#d4d4d4"))
    for place, value in enumerate(bias):
        if np.isfinite(value) and len(bias) <= 20:
            text = (f"{value:z.1f}" if abs(value) < 9.95 else f"{value:.0f}").replace("-", "−")
            height = np.clip(value, -0.85 * reach, 0.85 * reach) + np.copysign(reach / 50, value)
            side = "top" if value < 0 else "bottom"
            axes.text(place, height, text, ha="center", va=side, size=5.5)
    step = len(bias) // 21 + 1
    axes.set_xticks(places[::step], report.column("sphere")[::step], fontsize=8)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(xlim=(-0.7, len(bias) - 0.3), ylim=(-reach, reach))
    axes.set(xlabel="Sphere", ylabel=f"Bias of {time.upper()} (%)")


def _limits(report: Report, time: str) -> tuple[float, float]:
    values = np.r_[report.column(f"{time}_reference"), report.column(f"{time}_median")]
    values = values[np.isfinite(values)]
    return (values.min() / 1.5, values.max() * 1.5) if values.size else (10, 1000)


def _plain_numbers(axis: Any) -> None:
    """Label a logarithmic axis 10, 20, 50, rather than with powers of ten."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 3) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
    axis.set_tick_params(labelsize=8)


def _paragraphs(report: Report) -> list[tuple[str, dict[str, Any]]]:
    maps = report.maps
    settings = [
        f"{name.upper()} from {span[0]:g} to {span[1]:g} ms"
        for name in TIMES
        if isinstance(span := maps.settings.get(name), list | tuple)
    ]
    settings += [f"{key}: {v}" for key, v in keywords_in(maps.settings, but=TIMES).items() if v]
    schedule = "; ".join(f"{key}: {phrase}" for key, phrase in describe(maps.schedule).items())
    remarks = [
        f"Sphere {row['sphere']}: {row['note']}."
        for row in report.rows
        if row["note"] and row["in_range"] and row["voxels"]
    ]
    warnings = [*cautions(report.notes), *remarks, *cautions(maps.notes)]
    plain = [
        f"Reference: {report.reference.source}.",
        *routine(report.notes),
        f"Fit: {textwrap.shorten('; '.join(settings), 500) or 'the settings are not stated'}.",
        f"Schedule: {schedule}.",
        f"Fitted by napari-mrf-zoom {maps.settings.get('version', '(version not stated)')}. "
        f"Reported by version {__version__}.",
    ]
    return [
        *((sentence, {"color": _INK}) for sentence in report.summary()),
        *((f"Warning: {warning}", {"color": _WARNING}) for warning in warnings),
        ("", {}),
        *((sentence, {}) for sentence in plain),
    ]
