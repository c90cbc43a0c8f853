"""The grid, and the way in which it is searched. All stacks share these settings."""

import contextlib
import dataclasses

from magicgui.widgets import CheckBox, Label
from psygnal import Signal
from qtpy.QtWidgets import QSizePolicy

from ...fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2
from ...matching.parameters import PARAMETERS
from ...physics import Schedule, lobe_spacing, model_of
from ...pipeline import Protocol
from ...pipeline.values import AUTOMATIC
from ...search import PaperZoom, Range
from ..state.layer_fit import Settings
from ..state.schedule_choice import same
from ..wording import LABELS
from .controls import LABEL_WIDTH, Choice, Fold, Number, column, heading, row, set_quietly
from .notes import Note

_LARGEST = 1e6
_SMOOTHING = (0, *range(3, 17, 2))


class RangeRow:
    """The minimum, maximum and resolution of a parameter. A fault is named as it is typed."""

    def __init__(self, name: str, default: Range) -> None:
        self._parameter = parameter = PARAMETERS[name]
        low, title = -_LARGEST if name == "df" else 0, parameter.title
        self.min = Number(default.min, low, _LARGEST, f"The lowest {title} to consider.")
        self.max = Number(default.max, low, _LARGEST, f"The highest {title} to consider.")
        self.step = Number(default.step, 0, _LARGEST, f"The spacing of the values of {title}.", 0.1)
        self.numbers, self.fault = (self.min, self.max, self.step), Note()
        self.widget = column(row(title, *self.numbers), self.fault)
        for number in self.numbers:
            number.box.lineEdit().textChanged.connect(self._mark)  # type: ignore[union-attr]

    @property
    def value(self) -> Range:
        values = self.min.value, self.max.value, self.step.value
        if fault := self._fault_of(*values):
            raise ValueError(fault)
        return Range(*values)

    @value.setter
    def value(self, value: Range) -> None:
        for number, each in zip(self.numbers, dataclasses.astuple(value), strict=True):
            set_quietly(number, each)

    def _mark(self) -> None:
        with contextlib.suppress(ValueError):  # a box is empty, or holds only a sign
            typed = (float(number.box.cleanText()) for number in self.numbers)
            self.fault.say(self._fault_of(*typed), tone="error")

    def _fault_of(self, low: float, high: float, step: float) -> str:
        label = self._parameter.label
        if low > high:
            return f"The minimum of {label} is above its maximum."
        if low <= 0 and self._parameter.name != "df":
            return f"The minimum of {label} must be positive."
        if step <= 0:
            return f"The resolution of {label} must be positive."
        try:
            Range(low, high, step)
        except ValueError:
            return f"The resolution of {label} is too fine for this range."
        return ""


class SearchPanel:
    changed = Signal()

    def __init__(self) -> None:
        self._weights: object = AUTOMATIC  # or else a protocol's own

        self.t1 = RangeRow("t1", DEFAULT_T1)
        self.t2 = RangeRow("t2", DEFAULT_T2)
        self.df = RangeRow("df", DEFAULT_DF)
        headings = [Label(value=text) for text in ("min", "max", "resolution")]
        for each in headings:
            each.native.setStyleSheet("margin-top: 4px")
            each.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        (title := heading("Search")).native.setFixedWidth(LABEL_WIDTH)
        self.omega = Number(
            70, 0, _LARGEST, "The spacing of the correlation's peaks (lobes) along df, in Hz."
        )
        self.automatic_omega = CheckBox(
            value=True, text="Automatic", tooltip="Derive ω from the schedule's TRs."
        )
        self.smoothing = Choice(
            tooltip="The width of a Gaussian in time, applied to data and model alike.",
        )
        self.weights = CheckBox(
            text="Weights",
            tooltip="Give less weight to the frames whose undersampling artefacts disturb the fit "
            "most. This cannot be used with a basis.",
        )
        self.neighbours = CheckBox(
            text="Neighbours",
            tooltip="Use neighbouring voxels to choose between the peaks (lobes) of df. This does "
            "not smooth the maps, and acts only if df is searched.",
        )
        self._omega_row = row("ω (Hz)", self.omega, self.automatic_omega)
        self.widget = column(
            row(None, title, *headings),
            self.t1.widget,
            self.t2.widget,
            self.df.widget,
            self._omega_row,
            row("Smoothing", self.smoothing),
        )
        self.undersampled = row("Undersampled", self.weights, self.neighbours)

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
        self.preceding = CheckBox(
            value=default.neighbours,
            text="Start from the preceding voxel",
            tooltip="Use each voxel's result as the initial guess for the next.",
        )
        self.start_t1 = Number(default.start[0], 0, _LARGEST, "The T1 to start from, in ms.")
        self.start_t2 = Number(default.start[1], 0, _LARGEST, "The T2 to start from, in ms.")
        self.paper_options = column(
            row("Dictionary", self.dictionary),
            row("Start T1, T2", self.start_t1, self.start_t2),
            row("Neighbours", self.preceding),
        )
        self.check = CheckBox(
            text="Check the schedule",
            tooltip="Before each fit, test whether a common variant of the schedule fits the data "
            "better.",
        )
        self.diffuses = CheckBox(
            text="In mm²/s:",
            tooltip="FISP: simulate diffusion in the spoiler. The schedule must give its turns/mm.",
        )
        self.diffusion = Number(
            2e-3, 0, _LARGEST, "Water at 20 °C has 0.002 mm²/s, and brain tissue 0.0008.", 1e-4
        )
        self._diffusion_row = row(LABELS["diffusion"], self.diffuses, self.diffusion)
        self.details = Fold(
            "Details",
            "The search method, and diffusion.",
            [
                self._diffusion_row,
                row("Method", self.method),
                self.paper_options,
                row("", self.check),
            ],
        )
        self.load(Protocol())
        for choice in self.method, self.smoothing, self.dictionary:
            choice.picked.connect(self.changed.emit)
        numbers = [number for each in (self.t1, self.t2, self.df) for number in each.numbers]
        numbers += [self.omega, self.start_t1, self.start_t2, self.diffusion]
        boxes = self.automatic_omega, self.weights, self.neighbours, self.preceding, self.check
        for changed in [each.changed for each in numbers] + [
            box.changed for box in (*boxes, self.diffuses)
        ]:
            changed.connect(lambda: self.changed.emit())

    def load(self, protocol: Protocol) -> None:
        """Show a protocol's search, without a signal."""
        self.t1.value, self.t2.value = protocol.t1, protocol.t2
        if isinstance(protocol.df, Range):
            self.df.value = protocol.df
        points = sorted({*_SMOOTHING, protocol.smoothing})
        entries = [(f"{count} points" if count else "None", count) for count in points]
        self.smoothing.offer(entries, protocol.smoothing)
        self._weights = protocol.weights
        if self._weights is None or same(self._weights, AUTOMATIC):
            self._weights = AUTOMATIC
        is_paper, default = protocol.method == "paper", PaperZoom()
        start = protocol.start or default.start
        for control, value in (
            (self.automatic_omega, protocol.omega is None),
            (self.omega, protocol.omega or self.omega.value),
            (self.weights, protocol.weights is not None),
            (self.neighbours, protocol.neighbours and not is_paper),
            (self.preceding, protocol.neighbours and is_paper),
            (self.start_t1, start[0]),
            (self.start_t2, start[1]),
            (self.check, protocol.check),
            (self.diffuses, protocol.diffusion is not None),
            (
                self.diffusion,
                self.diffusion.value if protocol.diffusion is None else protocol.diffusion,
            ),
        ):
            set_quietly(control, value)
        with self.changed.blocked():
            self.method.chosen = protocol.method
            self.dictionary.chosen = protocol.dictionary or default.dictionary

    def follow(self, schedule: Schedule | None, df_known: bool, has_coefficients: bool) -> None:
        """Grey out what does not apply to the current stack."""
        searches_df, is_paper = _searches_df(schedule, df_known), self.method.chosen == "paper"
        self.df.widget.enabled = self._omega_row.enabled = searches_df
        self.omega.enabled = not self.automatic_omega.value
        if self.automatic_omega.value and schedule is not None:
            set_quietly(self.omega, round(lobe_spacing(schedule), 2))
        self.weights.enabled, self.neighbours.enabled = (
            not has_coefficients,
            searches_df and not is_paper,
        )
        self.weights.text = "Weights" if self._weights is AUTOMATIC else "Weights (given)"
        self.paper_options.visible = is_paper
        unusual = [self.method.chosen] * (self.method.chosen != "zoom")
        self._diffusion_row.enabled = _has_spoiler(schedule)
        self.diffusion.enabled = self.diffuses.value and _has_spoiler(schedule)
        unusual += ["diffusion"] * self.diffusion.enabled
        self.details.mention(unusual + ["no check"] * (not self.check.value))

    def settings(
        self, schedule: Schedule | None, df_known: bool, has_coefficients: bool
    ) -> Settings:
        """Keywords of ``Protocol``: those that apply to such a stack."""
        settings: Settings = {"t1": self.t1.value, "t2": self.t2.value, "check": self.check.value}
        settings |= {"smoothing": self.smoothing.chosen, "method": self.method.chosen}
        if _searches_df(schedule, df_known):
            settings |= {"df": self.df.value, "neighbours": self.neighbours.value}
            if not self.automatic_omega.value:
                settings["omega"] = self.omega.value
        if self.diffuses.value and _has_spoiler(schedule):
            settings["diffusion"] = self.diffusion.value
        if self.weights.value and not has_coefficients:
            settings["weights"] = self._weights
        if self.method.chosen == "paper":
            settings["dictionary"], settings["neighbours"] = (
                self.dictionary.chosen,
                self.preceding.value,
            )
            settings["start"] = self.start_t1.value, self.start_t2.value
        return settings


def _has_spoiler(schedule: Schedule | None) -> bool:
    return schedule is None or schedule.sequence == "fisp"


def _searches_df(schedule: Schedule | None, df_known: bool) -> bool:
    return not df_known and (schedule is None or model_of(schedule).encodes_df)
