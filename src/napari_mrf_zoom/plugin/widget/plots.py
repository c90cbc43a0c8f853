"""The inspector's plots."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtGui import QFont

from ...physics import Schedule

_BLUE, _ORANGE, _RED = "#3b9ae1", "#f08c1a", "#e0484d"
_LANDSCAPE_DECADES = 3  # of 1 − CC that the colours span


class _Plots(pg.GraphicsLayoutWidget):
    """Plots that take their colours from a napari theme."""

    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(0, 0, 4, 0)
        self.ci.setSpacing(2)
        self.setMinimumHeight(130)
        self._labels: dict[Any, tuple[str, str]] = {}
        self._ink = "gray"

    def add(self, bottom: str, left: str, **place: Any) -> Any:
        plot = self.ci.addPlot(**place)
        plot.setMenuEnabled(False)
        for side in ("bottom", "left"):
            plot.getAxis(side).enableAutoSIPrefix(False)
            plot.getAxis(side).setTickFont(QFont(self.font().family(), 8))
        self._labels[plot] = bottom, left
        return plot

    def set_theme(self, name: str) -> None:
        theme = get_theme(name)
        self._ink = theme.text.as_hex()
        self.setBackground(theme.background.as_hex())
        for plot, labels in self._labels.items():
            for side, label in zip(("bottom", "left"), labels, strict=True):
                axis = plot.getAxis(side)
                axis.setLabel(label, **{"font-size": "8pt"})
                axis.setPen(self._ink)
                axis.setTextPen(self._ink)


class VoxelPlots(_Plots):
    """A voxel's signal and fit, CC against df, and the CC(T1, T2) landscape."""

    def __init__(self) -> None:
        super().__init__()
        self.signal = self.add("Frame", "Signal", col=0)
        self.measured = self.signal.plot(pen=_BLUE)
        self.fitted = self.signal.plot(pen=_ORANGE)
        self.residual = self.signal.plot(pen="gray")
        self.residual.setZValue(-1)
        names = {"measured": _BLUE, "fitted": _ORANGE, "residual": "gray"}
        legend = "  ".join(
            f"<font color='{colour}'>{name}</font>" for name, colour in names.items()
        )
        self.signal.setTitle(legend, size="8pt")

        self.profile = self.add("df (Hz)", "CC", col=1)
        self.cc_df = self.profile.plot(pen=_BLUE)
        self.df_mark = self.profile.plot(pen=None, symbol="o", symbolBrush=_RED, symbolSize=7)

        self.landscape = self.add("T1 (ms)", "T2 (ms)", col=2)
        self.landscape.setLogMode(True, True)
        self.landscape.getAxis("bottom").logTickStrings = _plain_ticks
        self.landscape.getAxis("left").logTickStrings = _plain_ticks
        self.image = pg.ImageItem(colorMap="viridis", axisOrder="col-major")
        self.landscape.addItem(self.image)
        self.t1_t2_mark = self.landscape.plot(pen=None, symbol="o", symbolBrush=_RED, symbolSize=7)
        for place, share in enumerate((4, 3, 3)):
            self.ci.layout.setColumnStretchFactor(place, share)

    def show_voxel(self, view: Any, values: dict[str, float], part: Any) -> None:
        """``part`` makes real numbers of complex ones."""
        for item in (self.measured, self.fitted, self.residual, self.cc_df):
            item.clear()
        self.df_mark.clear()
        self.t1_t2_mark.clear()
        self.image.setVisible(view is not None)
        self.profile.setTitle("", size="8pt")
        self.landscape.setTitle("", size="8pt")
        if view is None:
            return
        self.measured.setData(part(view.measured))
        self.fitted.setData(part(view.fitted))
        self.residual.setData(part(view.measured - view.fitted))
        if view.cc_df is None:
            self.profile.setTitle("df was not searched", size="8pt", color=self._ink)
        else:
            self.profile.setTitle("at the fitted T1, T2", size="8pt", color=self._ink)
            self.cc_df.setData(view.df, view.cc_df)
            self.df_mark.setData([values["df"]], [values["cc"]])
        low, high = float(np.nanmin(view.cc_t1_t2)), float(np.nanmax(view.cc_t1_t2))
        span = f"CC from {low:.2f} (dark) to {max(high, values['cc']):.2f} (yellow)"
        self.landscape.setTitle(span, size="8pt", color=self._ink)
        self.image.setImage(_near_the_peak(view.cc_t1_t2, low, high))
        (left, width), (bottom, height) = _extent(view.t1), _extent(view.t2)
        self.image.setRect(left, bottom, width, height)
        self.t1_t2_mark.setData([values["t1"]], [values["t2"]])
        for plot in (self.signal, self.profile, self.landscape):
            plot.enableAutoRange()


class SchedulePlots(_Plots):
    """Flip angle, RF phase, TR and TE against the pulse's number."""

    def __init__(self) -> None:
        super().__init__()
        flip, phase = self.add("Pulse", "Flip (°)"), self.add("Pulse", "RF phase (°)")
        self.flip = flip.plot(pen=_BLUE)
        self.phase = phase.plot(pen=None, symbol="o", symbolSize=2, symbolPen=_BLUE)
        times = self.add("Pulse", "TR, and TE dotted (ms)")
        self.tr_ms = times.plot(pen=_BLUE)
        self.te_ms = times.plot(pen=pg.mkPen(_ORANGE, style=Qt.PenStyle.DotLine))

    def show_schedule(self, schedule: Schedule) -> None:
        self.flip.setData(schedule.flip_deg)
        self.phase.setData(schedule.phase_deg)
        self.tr_ms.setData(schedule.tr_ms)
        self.te_ms.setData(schedule.te_ms)


def _extent(centres: Any) -> tuple[float, float]:
    """The start and the length, in log10, of the cells around values in geometric progression."""
    logs = np.log10(centres)
    cell = np.ptp(logs) / (len(logs) - 1) if len(logs) > 1 else 0.1
    return logs[0] - cell / 2, cell * len(logs)


def _near_the_peak(cc: Any, low: float, high: float) -> Any:
    """Colours spent on the ridge: most of the landscape is within a few per cent of its top."""
    below = (high - np.nan_to_num(cc, nan=low)) / max(high - low, 1e-12)
    return -np.log10(below + 10.0**-_LANDSCAPE_DECADES)


def _plain_ticks(values: list[float], scale: float, spacing: float) -> list[str]:
    """Label 100, 300, 1000 and so on. Every power's multiples would overlap."""
    texts = [f"{10**value:.4g}" for value in values]
    return [text if text.lstrip("0.")[:1] in "13" or len(texts) < 4 else "" for text in texts]
