"""The grid, and the way in which it is searched. All stacks share these settings."""

import contextlib
import dataclasses

from magicgui.widgets import Label
from psygnal import Signal
from qtpy.QtWidgets import QSizePolicy

from ...fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2
from ...matching.parameters import PARAMETERS
from ...physics import Schedule, lobe_spacing, model_of
from ...pipeline import Protocol
from ...pipeline.options import PAPER, SEARCH, Option
from ...pipeline.settings import options_in, stated
from ...pipeline.values import AUTOMATIC, NONE, same
from ...search import Range
from ..state.layer_fit import Settings
from .controls import LABEL_WIDTH, Fold, Number, column, heading, row, set_quietly
from .form import Form
from .notes import Note

_LARGEST = 1e6
_OPTIONS = options_in(SEARCH, PAPER, but=PARAMETERS)
_OPTIONS["smoothing"] = _OPTIONS["smoothing"]._replace(
    takes={points: f"{points} points" for points in range(3, 17, 2)}
)
_OPTIONS["weights"] = _OPTIONS["weights"]._replace(
    takes=None,
    help="give less weight to the frames whose undersampling artefacts disturb the fit most; this "
    "cannot be used with a basis",
)
#: In the paper's method, "neighbours" means something else, and so has a control of its own.
_OPTIONS["preceding"] = Option(
    PAPER,
    "Start from the preceding voxel",
    None,
    "use each voxel's result as the initial guess for the next",
)
_OF_THE_PAPER = [name for name, option in _OPTIONS.items() if option.section == PAPER]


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
        self._chosen: Settings = {}  # what differs from the defaults, but for the ranges
        self._weights: object = AUTOMATIC  # or else a protocol's own

        self.t1 = RangeRow("t1", DEFAULT_T1)
        self.t2 = RangeRow("t2", DEFAULT_T2)
        self.df = RangeRow("df", DEFAULT_DF)
        for number in (*self.t1.numbers, *self.t2.numbers, *self.df.numbers):
            number.changed.connect(lambda: self.changed.emit())
        headings = [Label(value=text) for text in ("min", "max", "resolution")]
        for each in headings:
            each.native.setStyleSheet("margin-top: 4px")
            each.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        (title := heading("Search")).native.setFixedWidth(LABEL_WIDTH)
        self.form = form = Form(_OPTIONS, self.change)
        self.widget = column(
            row(None, title, *headings),
            self.t1.widget,
            self.t2.widget,
            self.df.widget,
            form.row("omega"),
            form.row("smoothing"),
        )
        self.undersampled = row("Undersampled", form["weights"], form["neighbours"])
        self.details = Fold("Details", "The search method, and diffusion.", form.other_rows())
        self.load(Protocol())

    def load(self, protocol: Protocol) -> None:
        """Show a protocol's search, without a signal."""
        self.t1.value, self.t2.value = protocol.t1, protocol.t2
        if isinstance(protocol.df, Range):
            self.df.value = protocol.df
        self._chosen = {name: v for name, v in stated(protocol).items() if name in _OPTIONS}
        weights = self._chosen.pop("weights", NONE)
        is_word = same(weights, NONE) or same(weights, AUTOMATIC)
        self._weights = AUTOMATIC if is_word else weights
        self._chosen |= {"weights": not same(weights, NONE), "check": protocol.check}
        if protocol.method == "paper":
            self._chosen["preceding"] = self._chosen.pop("neighbours", False)
        self.form.show(self._chosen)

    def change(self, name: str, value: object) -> None:
        """Set one of the settings. ``...`` is its default."""
        self._chosen[name] = value
        if value is ... or value is None:
            del self._chosen[name]
        elif name == "weights" and same(value, AUTOMATIC):
            self._weights = AUTOMATIC
        self.form.show(self._chosen)
        self.changed.emit()

    def follow(self, schedule: Schedule | None, df_known: bool, has_coefficients: bool) -> None:
        """Grey out what does not apply to the current stack."""
        form, idle = self.form, self._idle(schedule, df_known, has_coefficients)
        self.df.widget.enabled = "df" not in idle
        for name, control in form.items():
            form.rows.get(name, control).enabled = name not in idle
        for name in _OF_THE_PAPER:
            form.rows[name].visible = name not in idle
        spacing = f": {lobe_spacing(schedule):.2f}" if schedule else ""
        form["omega"].native.setPlaceholderText(f"automatic{spacing}")
        form["weights"].text = "Weights" if self._weights is AUTOMATIC else "Weights (given)"
        method = self._chosen.get("method", "zoom")
        unusual = [method] * (method != "zoom")
        unusual += ["diffusion"] * ("diffusion" in self._chosen.keys() - idle)
        self.details.mention(unusual + ["no check"] * (not self._chosen["check"]))

    def settings(
        self,
        schedule: Schedule | None = None,
        df_known: bool = False,
        has_coefficients: bool = False,
    ) -> Settings:
        """Keywords of ``Protocol``: those that apply to such a stack, or else to any."""
        idle = self._idle(schedule, df_known, has_coefficients)
        settings = {name: value for name, value in self._chosen.items() if name not in idle}
        settings |= {n: getattr(self, n).value for n in ("t1", "t2", "df") if n not in idle}
        if settings.pop("weights", False):
            settings["weights"] = self._weights
        if settings.pop("preceding", False):
            settings["neighbours"] = True
        return settings

    def _idle(self, schedule: Schedule | None, df_known: bool, has_coefficients: bool) -> set[str]:
        """The settings that would have no effect on such a stack."""
        idle = {"neighbours"} if self._chosen.get("method") == "paper" else set(_OF_THE_PAPER)
        if df_known or (schedule and not model_of(schedule).encodes_df):
            idle |= {"df", "omega", "neighbours"}
        if schedule and schedule.sequence != "fisp":
            idle.add("diffusion")
        if has_coefficients:
            idle.add("weights")
        return idle
