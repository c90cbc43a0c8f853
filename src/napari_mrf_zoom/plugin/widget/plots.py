"""The plots of the inspector and of the misfit."""

import html
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari import Viewer
from napari.utils.theme import get_theme
from numpy.typing import NDArray
from qtpy.QtCore import Qt
from qtpy.QtGui import QFont

from ...diagnostics.misfit_plot import CURVE_COLOURS, MISFIT_AXIS, misfit_plot
from ...diagnostics.voxel import VoxelView
from ...maps import Maps
from ...physics import Schedule, preparations_of, slice_profile

_BLUE, _ORANGE, _RED, _GREEN = "#3b9ae1", "#f08c1a", "#e0484d", "#3fb36b"
_PREPARATION_COLOURS = ("#c86bd8", "#2fb8b0", "#c9b22e", "#e0484d")
_LANDSCAPE_DECADES = 3  # of 1 − CC that the colours span

Part = Callable[[NDArray[Any]], NDArray[np.float64]]


class _Plots(pg.GraphicsLayoutWidget):
    """Plots that follow the colours of the viewer's theme."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        viewer.events.theme.connect(self._set_theme)
        self.ci.setContentsMargins(0, 0, 4, 0)
        self.ci.setSpacing(2)
        self.setMinimumHeight(130)
        self._plots: list[pg.PlotItem] = []

    def add(self, bottom: str, left: str, **place: int) -> pg.PlotItem:
        plot = self.ci.addPlot(**place)
        plot.setMenuEnabled(False)
        for side, label in ("bottom", bottom), ("left", left):
            plot.getAxis(side).setLabel(label or None, **{"font-size": "8pt"})
            plot.getAxis(side).enableAutoSIPrefix(False)
            plot.getAxis(side).setTickFont(QFont(self.font().family(), 8))
        self._plots.append(plot)
        self._set_theme()
        return plot

    def _make_room(self, plot: pg.PlotItem, column: int, is_wanted: bool, rows: int = 1) -> None:
        """Leave a plot's place to the others while it has nothing to show."""
        if is_wanted and plot not in self.ci.items:
            self.ci.addItem(plot, 0, column, rows)
        elif not is_wanted and plot in self.ci.items:
            self.ci.removeItem(plot)

    def _set_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        ink = theme.text.as_hex()
        self.setBackground(theme.background.as_hex())
        for plot in self._plots:
            plot.titleLabel.setText(plot.titleLabel.text, color=ink, size="8pt")
            for side in "bottom", "left":
                plot.getAxis(side).setPen(ink)
                plot.getAxis(side).setTextPen(ink)


class _Preparations:
    """An upright line at each preparation, in a colour for each kind."""

    def __init__(self, plot: pg.PlotItem) -> None:
        self._plot = plot
        self.lines: list[pg.InfiniteLine] = []

    def show(self, schedule: Schedule | None, by_frame: bool) -> dict[str, str]:
        """Returns the colour of each kind."""
        for line in self.lines:
            self._plot.removeItem(line)
        self.lines, colours = [], dict[str, str]()
        for pulse, name, _ in preparations_of(schedule) if schedule else ():
            assert schedule is not None
            shade = _PREPARATION_COLOURS[len(colours) % len(_PREPARATION_COLOURS)]
            pen = pg.mkPen(colours.setdefault(name, shade), style=Qt.PenStyle.DashLine)
            place = int(schedule.acquired[:pulse].sum()) if by_frame else pulse
            self.lines.append(pg.InfiniteLine(place - 0.5, pen=pen))
            self._plot.addItem(self.lines[-1], ignoreBounds=True)
        return colours


class VoxelPlots(_Plots):
    """A voxel's signal and fit, with preparations and weights; CC against df; and CC(T1, T2)."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer)
        self.signal = self.add("", "Signal", row=0, col=0)
        self.signal.hideAxis("bottom")
        dots = {"symbol": "o", "symbolSize": 3, "symbolPen": None, "symbolBrush": _BLUE}
        self.measured = self.signal.plot(pen=None, **dots)
        self.fitted = self.signal.plot(pen=f"{_ORANGE}b0")  # the dots show through it
        self._below = self.add("Frame", "Residual", row=1, col=0)
        self._below.setXLink(self.signal)
        self.residual = self._below.plot(pen=_RED)
        for row, plot in enumerate((self.signal, self._below)):
            plot.getAxis("left").setWidth(46)
            self.ci.layout.setRowStretchFactor(row, 3 - row)
        self.weights = self.signal.plot(pen=_GREEN)
        self.weights.setZValue(-1)
        self.preparations = _Preparations(self.signal)

        self.profile = self.add("df (Hz)", "CC", row=0, col=1, rowspan=2)
        self.cc_df = self.profile.plot(pen=_BLUE)
        self.df_mark = self.profile.plot(pen=None, symbol="o", symbolBrush=_RED, symbolSize=7)

        self.landscape = self.add("T1 (ms)", "T2 (ms)", row=0, col=2, rowspan=2)
        self.landscape.setLogMode(True, True)
        self.landscape.getAxis("bottom").logTickStrings = _plain_ticks
        self.landscape.getAxis("left").logTickStrings = _plain_ticks
        self.image = pg.ImageItem(colorMap="viridis", axisOrder="col-major")
        self.landscape.addItem(self.image)
        self.t1_t2_mark = self.landscape.plot(pen=None, symbol="o", symbolBrush=_RED, symbolSize=7)
        for place, share in enumerate((5, 3, 3)):
            self.ci.layout.setColumnStretchFactor(place, share)

    def show_voxel(
        self, view: VoxelView | None, maps: Maps | None, index: tuple[int, ...], part: Part
    ) -> None:
        """``part`` makes real numbers of complex ones."""
        for item in (self.measured, self.fitted, self.residual, self.weights, self.cc_df):
            item.clear()
        self.df_mark.clear()
        self.t1_t2_mark.clear()
        self.image.setVisible(view is not None)
        self.profile.setTitle("")
        self.landscape.setTitle("")
        names = {"measured": _BLUE, "fitted": _ORANGE}
        kinds = self.preparations.show(maps.schedule if maps and view else None, by_frame=True)
        if view is not None and maps is not None and maps.weights is not None:
            names["weights"] = _GREEN
            self.weights.setData(maps.weights / maps.weights.max() * np.abs(view.measured).max())
        _legend(self.signal, names | kinds)
        if view is None or maps is None:
            return
        values = {name: float(getattr(maps, name)[index]) for name in ("t1", "t2", "df", "cc")}
        self.measured.setData(part(view.measured))
        self.fitted.setData(part(view.fitted))
        self.residual.setData(part(view.measured) - part(view.fitted))
        self._make_room(self.profile, 1, view.cc_df is not None, rows=2)
        if view.cc_df is not None:
            self.profile.setTitle("at the fitted T1, T2")
            self.cc_df.setData(view.df, view.cc_df)
            self.df_mark.setData([values["df"]], [values["cc"]])
        low, high = float(np.nanmin(view.cc_t1_t2)), float(np.nanmax(view.cc_t1_t2))
        span = f"CC {low:.2f} (dark) to {max(high, values['cc']):.2f}"
        self.landscape.setTitle(span)
        self.image.setImage(_near_the_peak(view.cc_t1_t2, low, high))
        (left, width), (bottom, height) = _extent(view.t1), _extent(view.t2)
        self.image.setRect(left, bottom, width, height)
        self.t1_t2_mark.setData([values["t1"]], [values["t2"]])
        for plot in (self.signal, self.profile, self.landscape):
            plot.enableAutoRange()
        reach = max(np.abs(self.residual.yData).max(), np.abs(view.measured).max() / 100)
        self._below.setYRange(-float(reach), float(reach))


class SchedulePlots(_Plots):
    """Flip angle, RF phase, TR, TE and preparations against the pulse's number, and the profile."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer)
        flip, phase = self.add("Pulse", "Flip (°)"), self.add("Pulse", "RF phase (°)")
        self.flip = flip.plot(pen=_BLUE)
        self.phase = phase.plot(pen=None, symbol="o", symbolSize=2, symbolPen=_BLUE)
        times = self.add("Pulse", "TR, and TE dotted (ms)")
        self.tr_ms = times.plot(pen=_BLUE)
        self.te_ms = times.plot(pen=pg.mkPen(_ORANGE, style=Qt.PenStyle.DotLine))
        self._flips, self.preparations = flip, _Preparations(flip)
        self._across = self.add("Thicknesses", "Largest flip (°)")
        self.profile = self._across.plot(pen=_BLUE)
        self.ci.layout.setColumnStretchFactor(0, 2)

    def show_schedule(self, schedule: Schedule | None) -> None:
        if schedule is None:
            for curve in (self.flip, self.phase, self.tr_ms, self.te_ms, self.profile):
                curve.clear()
            _legend(self._flips, self.preparations.show(None, by_frame=False))
            return
        self.flip.setData(schedule.flip_deg)
        self.phase.setData(schedule.phase_deg)
        self.tr_ms.setData(schedule.tr_ms)
        self.te_ms.setData(schedule.te_ms)
        _legend(self._flips, self.preparations.show(schedule, by_frame=False))
        profile = slice_profile(schedule)
        self.profile.setData(*(profile or ([], [])))
        self._across.setTitle("slice profile")
        self._make_room(self._across, 3, profile is not None)


class MisfitPlot(_Plots):
    """The residual that voxels share, against the frame."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer)
        self._plot = self.add("Frame", MISFIT_AXIS)
        self.curves = {name: self._plot.plot(pen=shade) for name, shade in CURVE_COLOURS.items()}

    def show_misfit(self, maps: Maps | None) -> None:
        plot = None if maps is None or maps.shared_residual is None else misfit_plot(maps)
        shown = plot.curves if plot else {}
        for name, curve in self.curves.items():
            curve.setData(shown.get(name, []))
        _legend(self._plot, {name: CURVE_COLOURS[name] for name in shown})
        if plot:
            self._plot.enableAutoRange()
            self._plot.setYRange(-plot.reach, plot.reach)


def _legend(plot: pg.PlotItem, colours: dict[str, str]) -> None:
    """A title of coloured words, three to a line so that it does not widen the plot."""
    words = [f"<font color='{shade}'>{html.escape(name)}</font>" for name, shade in colours.items()]
    lines = [" · ".join(words[n : n + 3]) for n in range(0, len(words), 3)]
    plot.setTitle("<br>".join(lines[:3]))
    plot.titleLabel.setMaximumHeight(max(30, 15 * len(lines[:3])))
    plot.layout.setRowFixedHeight(0, max(30, 15 * len(lines[:3])))


def _extent(centres: NDArray[np.float64]) -> tuple[float, float]:
    """The start and the length, in log10, of the cells around values in geometric progression."""
    logs = np.log10(centres)
    cell = np.ptp(logs) / (len(logs) - 1) if len(logs) > 1 else 0.1
    return logs[0] - cell / 2, cell * len(logs)


def _near_the_peak(cc: NDArray[Any], low: float, high: float) -> NDArray[Any]:
    """Colours spent on the ridge: most of the landscape is within a few per cent of its top."""
    below = (high - np.nan_to_num(cc, nan=low)) / max(high - low, 1e-12)
    return -np.log10(below + 10.0**-_LANDSCAPE_DECADES)


def _plain_ticks(values: list[float], scale: float, spacing: float) -> list[str]:
    """Label 100, 300, 1000 and so on. Every power's multiples would overlap."""
    texts = [f"{10**value:.4g}" for value in values]
    return [text if text.lstrip("0.")[:1] in "13" or len(texts) < 4 else "" for text in texts]
