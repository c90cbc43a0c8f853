"""The grid, and the way in which it is searched."""

import dataclasses
from typing import Any

from magicgui.widgets import CheckBox, Label
from qtpy.QtWidgets import QSizePolicy

from ... import PaperZoom, Range, Schedule
from ...fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2
from ...physics import lobe_spacing
from .controls import Choice, Fold, Number, column, row

_LARGEST = 1e6


class RangeRow:
    def __init__(self, name: str, unit: str, default: Range) -> None:
        self._name = name
        low = -_LARGEST if name == "df" else 0
        self.min = Number(default.min, low, _LARGEST, f"The lowest {name} to consider, in {unit}.")
        self.max = Number(default.max, low, _LARGEST, f"The highest {name} to consider, in {unit}.")
        self.step = Number(
            default.step, 0, _LARGEST, f"The spacing of the values of {name}, in {unit}.", 0.1
        )
        self.widget = row(f"{name} ({unit})", self.min, self.max, self.step)

    @property
    def value(self) -> Range:
        try:
            return Range(self.min.value, self.max.value, self.step.value)
        except ValueError as error:
            raise ValueError(f"{self._name}: {error}") from None

    @value.setter
    def value(self, value: Range) -> None:
        self.min.value, self.max.value, self.step.value = dataclasses.astuple(value)


class SearchPanel:
    def __init__(self) -> None:
        self._schedule: Schedule | None = None
        self._df_known = False

        self.t1 = RangeRow("T1", "ms", DEFAULT_T1)
        self.t2 = RangeRow("T2", "ms", DEFAULT_T2)
        self.df = RangeRow("df", "Hz", DEFAULT_DF)
        headings = [Label(value=text) for text in ("min", "max", "resolution")]
        for heading in headings:
            heading.native.setIndent(4)
            heading.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.omega = Number(
            70, 0, _LARGEST, "The spacing of the lobes of the correlation along df, in Hz."
        )
        self.automatic_omega = CheckBox(
            value=True, text="Automatic", tooltip="Derive ω from the schedule's TRs."
        )
        self.smoothing = Choice(
            [("None", 0), *((str(points), points) for points in range(3, 17, 2))],
            tooltip="The width of a Gaussian in time, applied to data and model alike.",
        )
        self._omega_row = row("ω (Hz)", self.omega, self.automatic_omega)
        self.widget = column(
            row("", *headings),
            self.t1.widget,
            self.t2.widget,
            self.df.widget,
            self._omega_row,
            row("Smoothing (points)", self.smoothing),
        )

        self.method = Choice(
            [("ZOOM", "zoom"), ("Paper", "paper"), ("Exhaustive", "exhaustive")],
            tooltip="ZOOM is the fast search for the best grid point. Paper is the recipe as "
            "published, which can miss it. Exhaustive tries every point, and needs a coarse grid.",
        )
        default = PaperZoom()
        self.dictionary = Choice(
            [("For df", "df"), ("None", "none"), ("Full, on disk", "full")],
            tooltip="Which signals are simulated beforehand. The maps are the same with each.",
        )
        self.dictionary.chosen = default.dictionary
        self.neighbours = CheckBox(
            value=default.neighbours,
            text="Start from the preceding voxel",
            tooltip="Use each voxel's result as the prior of the next.",
        )
        self.start_t1 = Number(default.start[0], 0, _LARGEST, "The T1 to start from, in ms.")
        self.start_t2 = Number(default.start[1], 0, _LARGEST, "The T2 to start from, in ms.")
        self.paper_options = column(
            row("Dictionary", self.dictionary),
            row("Start T1, T2 (ms)", self.start_t1, self.start_t2),
            row("Neighbours", self.neighbours),
        )
        self.details = Fold(
            "Method",
            "The default search, the paper's recipe, or exhaustive matching.",
            [row("Search", self.method), self.paper_options],
        )
        self.method.picked.connect(self._update)
        self.automatic_omega.changed.connect(self._update)
        self._update()

    def follow(self, schedule: Schedule | None, df_known: bool) -> None:
        self._schedule, self._df_known = schedule, df_known
        self._update()

    def options(self) -> dict[str, Any]:
        """Keywords of ``fit``."""
        options: dict[str, Any] = {"t1": self.t1.value, "t2": self.t2.value}
        if self._searches_df:
            options["df"] = self.df.value
            if not self.automatic_omega.value:
                options["omega"] = self.omega.value
        options |= {"smoothing": self.smoothing.chosen, "method": self.method.chosen}
        if self.method.chosen == "paper":
            options["method"] = PaperZoom(
                dictionary=self.dictionary.chosen,
                neighbours=self.neighbours.value,
                start=(self.start_t1.value, self.start_t2.value),
            )
        return options

    @property
    def _searches_df(self) -> bool:
        return not self._df_known and getattr(self._schedule, "sequence", "") != "fisp"

    def _update(self) -> None:
        self.df.widget.enabled = self._omega_row.enabled = self._searches_df
        self.omega.enabled = not self.automatic_omega.value
        if self.automatic_omega.value and self._schedule is not None:
            self.omega.value = round(lobe_spacing(self._schedule), 2)
        self.paper_options.visible = self.method.chosen == "paper"
        self.details.mention([self.method.chosen] * (self.method.chosen != "zoom"))
