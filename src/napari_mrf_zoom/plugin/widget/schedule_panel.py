"""The schedule: where it comes from, what was assumed in reading it, and the user's overrides."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image
from psygnal import Signal

from ... import io
from ...physics import Schedule
from ..schedule_choice import ScheduleChoice, differences
from ..source import Source, source_of
from .controls import Choice, Fold, Note, Number, ask_for_files, button, column, explain, row


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _cycle(text: str) -> float | tuple[float, ...]:
    values = tuple(map(float, re.split(r"[\s,;/]+", text.replace("°", ""))))
    return values if len(values) > 1 else values[0]


#: What can be typed, by the keyword of ``read_schedule``: its label, parser and tooltip.
_TYPED: dict[str, tuple[str, Callable[[str], Any], str]] = {
    "phase_deg": ("RF phase (°)", _cycle, "One phase, or a cycle that repeats, such as 0 180."),
    "tr_ms": ("TR (ms)", _number, "One repetition time for all pulses."),
    "te_ms": ("TE (ms)", _number, "One echo time for all pulses."),
    "rf_duration_ms": ("RF duration (ms)", _number, "The pulses' length. 0 is a hard pulse."),
    "nominal_flip_deg": ("Nominal flip (°)", _number, "What the file's flips are fractions of."),
    "base_tr_ms": ("Base TR (ms)", _number, "What the file's TR extensions are added to."),
    "base_te_ms": ("Base TE (ms)", _number, "What the file's TE extensions are added to."),
    "units": ("Units", str, "The file's units, such as: rad s, or: deg ms."),
    "columns": ("Columns", str, "Names for a table without a header, such as: flip,phase,tr,te."),
    "variable": ("Variable", str, "The struct or group to read, in a file that holds several."),
}
_FOR_FILES = ("nominal_flip_deg", "base_tr_ms", "base_te_ms", "units", "columns", "variable")


class SchedulePanel:
    """Each stack keeps its own choice. One without a schedule starts with the last files used."""

    changed = Signal()
    file_chosen = Signal()

    def __init__(self, plot: Callable[[Schedule], None]) -> None:
        self.schedule: Schedule | None = None
        self._choice = ScheduleChoice()
        self._source: Source | None = None
        self._choices: dict[Any, ScheduleChoice] = {}
        self._key: Any = None
        self._showing = False

        self.origin = Choice(tooltip="The stack's own schedule, or one from other files.")
        self.open_button = button(
            "Open…",
            "Read the schedule from one file, or from one file for each quantity: CSV, TSV, text, "
            "JSON, MATLAB or NumPy.",
            self._browse,
        )
        self.note = Note()
        self.widget = column(row("Schedule", self.origin, self.open_button), self.note)

        self.sequence = Choice(
            [("bSSFP", "bssfp"), ("FISP", "fisp")],
            tooltip="Balanced SSFP, or FISP, which is spoiled in each TR and does not encode df.",
        )
        self.inversion = CheckBox(text="Inversion", tooltip="An inversion precedes the pulses.")
        self.ti = Number(0, 0, 600_000, "The time from the inversion to the first pulse.")
        self.ti.box.setKeyboardTracking(False)
        self.demodulated = CheckBox(
            text="Demodulated", tooltip="The receiver's phase follows the RF's, as on a scanner."
        )
        self.conjugate = CheckBox(
            text="Conjugate", tooltip="The data is the complex conjugate of the model."
        )
        self.typed = {name: self._line(name) for name in _TYPED}
        self._rows = {name: row(_TYPED[name][0], line) for name, line in self.typed.items()}
        self.plot_button = button(
            "Plot",
            "Plot flip angle, RF phase, TR and TE.",
            lambda: plot(self.schedule) if self.schedule else None,
        )
        self.reset_button = button(
            "Undo changes",
            "Use the schedule as it was read.",
            lambda: self._use(ScheduleChoice(self._choice.files)),
        )
        self.details = Fold(
            "Schedule details",
            "Override what was read or assumed: sequence, TI, conventions, phase, TE and units.",
            [
                row("Sequence", self.sequence),
                row("TI (ms)", self.ti, self.inversion),
                row("Conventions", self.demodulated, self.conjugate),
                *self._rows.values(),
                row(None, self.plot_button, self.reset_button),
            ],
        )
        self.origin.picked.connect(lambda: self.use_files(self.origin.chosen))
        self.sequence.picked.connect(lambda: self._give(sequence=self.sequence.chosen))
        self.demodulated.changed.connect(lambda value: self._give(demodulated=value))
        self.conjugate.changed.connect(lambda value: self._give(conjugate=value))
        for control in (self.ti, self.inversion):
            control.changed.connect(
                lambda: self._give(ti_ms=self.ti.value if self.inversion.value else None)
            )

    @property
    def from_files(self) -> bool:
        return bool(self._choice.files)

    def follow(self, layer: Image | None) -> None:
        """Turn to a stack's layer."""
        self._choices[self._key] = self._choice
        self._source = source = None if layer is None else source_of(layer)
        self._key = source and source.identity
        has_own = source is not None and source.has_schedule
        inherited = self._choice if self._choice.files and not has_own else ScheduleChoice()
        remembered = self._choices.get(self._key) if source else None
        self._use(remembered if remembered and (remembered.files or has_own) else inherited)

    def load(self) -> tuple[Schedule, tuple[str, ...], Any]:
        """As ``ScheduleChoice.load``, with whatever was typed last."""
        self.ti.box.interpretText()
        for name in _TYPED:
            self._read_line(name)
        self._use(self._choice)
        self._check_lines()
        return self._choice.load(self._source)

    def use_files(self, files: tuple[Path, ...]) -> None:
        self._use(ScheduleChoice(files))
        self.file_chosen.emit()

    def add_file(self, path: Path) -> None:
        """Take a dropped file: alone if it is a whole schedule, or else with those before it."""
        earlier = tuple(file for file in self._choice.files if file != path)
        for files in ((path,), (*earlier, path), (*earlier[-1:], path)):
            try:
                ScheduleChoice(files).load(None)
            except (ValueError, OSError):
                continue
            return self.use_files(files)
        self.use_files((*earlier, path) if self.schedule is None else (path,))

    def adopt(self, suggestion: Schedule) -> None:
        if self.schedule is not None:
            self._give(**differences(self.schedule, suggestion))

    def _line(self, name: str) -> LineEdit:
        line = LineEdit(tooltip=_TYPED[name][2])
        line.native.setPlaceholderText("as read")
        line.native.editingFinished.connect(lambda: self._read_line(name))
        return line

    def _read_line(self, name: str) -> None:
        text, before = self.typed[name].value.strip(), self._choice.given.get(name, ...)
        if text != _as_text(before):
            try:
                value = _TYPED[name][1](text) if text else ...
            except ValueError:
                value = text  # _check_lines names it
            self._give(**{name: value})

    def _check_lines(self) -> None:
        for name, (label, parse, _) in _TYPED.items():
            if parse is not str and isinstance(text := self._choice.given.get(name), str):
                raise ValueError(f"{label} is {text!r}. Give a number, or leave it empty.")

    def _browse(self) -> None:
        if files := ask_for_files(self.widget, "Open a schedule's file or files", several=True):
            self.use_files(files)

    def _give(self, **given: Any) -> None:
        if not self._showing:
            self._use(self._choice.changed(**given))

    def _use(self, choice: ScheduleChoice) -> None:
        self._choice, self.schedule = choice, None
        has_own = self._source is not None and self._source.has_schedule
        try:
            self._check_lines()
            self.schedule, notes, _ = choice.load(self._source)
        except (ValueError, OSError) as error:
            self._show_error(error, expected=not (choice.files or has_own))
        else:
            self.note.say(_summary(self.schedule), *notes)
        entries: list[tuple[str, Any]] = [("The stack's own" if has_own else "None", ())]
        for files in dict.fromkeys(c.files for c in (*self._choices.values(), choice) if c.files):
            entries.append((", ".join(file.name for file in files), files))
        self.origin.offer(entries, choice.files)
        self._show_values()
        self.changed.emit()

    def _show_error(self, error: Exception, expected: bool) -> None:
        if expected:
            self.note.say(explain(error) if self._source else "")
        elif isinstance(error, io.AmbiguousInput) and error.option in _TYPED:
            where = f"Fill in “{_TYPED[error.option][0]}” under Schedule details."
            self.note.say(explain(error), where, tone="warning")
            self.details.unfold()
        else:
            self.note.say(explain(error), tone="error")

    def _show_values(self) -> None:
        self._showing = True
        given, schedule = self._choice.given, self.schedule
        for control in (self.sequence, self.inversion, self.demodulated, self.conjugate):
            control.enabled = schedule is not None
        if schedule is not None:
            self.sequence.chosen = schedule.sequence
            self.inversion.value = schedule.ti_ms is not None
            self.ti.value = self.ti.value if schedule.ti_ms is None else schedule.ti_ms
            self.demodulated.value, self.conjugate.value = schedule.demodulated, schedule.conjugate
        self.ti.enabled = schedule is not None and schedule.ti_ms is not None
        for name, line in self.typed.items():
            line.value = _as_text(given.get(name, ...))
            self._rows[name].visible = name not in _FOR_FILES or bool(
                self._choice.files_for(self._source)
            )
        self.plot_button.enabled, self.reset_button.enabled = schedule is not None, bool(given)
        self.details.mention([f"{len(given)} changed"] * bool(given))
        self._showing = False


def _as_text(value: Any) -> str:
    if value is ... or isinstance(value, str):
        return "" if value is ... else value
    if isinstance(value, np.ndarray):
        return "as suggested"
    return " ".join(f"{each:.12g}" for each in np.atleast_1d(value))


def _summary(schedule: Schedule) -> str:
    def span(values: Any) -> str:
        return "–".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))

    return (
        f"{'FISP' if schedule.sequence == 'fisp' else 'bSSFP'}, {schedule.frames} frames, "
        f"flip {span(np.abs(schedule.flip_deg))}°, TR {span(schedule.tr_ms)} ms, "
        f"{'no inversion' if schedule.ti_ms is None else f'TI {schedule.ti_ms:g} ms'}"
        f"{'' if schedule.demodulated else ', not demodulated'}"
        f"{', conjugate' if schedule.conjugate else ''}."
    )
