"""Run, Cancel, the progress of a fit, and what the current stack's last fit has to say."""

import functools
import weakref
from collections.abc import Callable, Sequence

from magicgui.widgets import CheckBox, ProgressBar
from napari import Viewer
from psygnal import Signal

from ...notes import cautions, routine
from ...pipeline import Suggestion
from ..state.entry import FitReport, StackEntry
from ..state.layer_fit import LayerFit
from ..state.study import Study
from ..wording import LABELS, explain, in_controls
from .background import BackgroundTask, Cancelled
from .controls import button, column, row
from .fit_progress import FitProgress
from .notes import Buttons, Note, Question

_BAR_STEPS = 1000
_RUN_STYLE = """
    QPushButton:enabled {background: #1f6fd0; color: white}
    QPushButton:enabled:hover {background: #3584e4}
    QPushButton {font-weight: bold; min-width: 90px; min-height: 20px}
"""


class RunPanel:
    """``make_fit`` gathers a stack's settings, and may turn to another entry for it.

    ``apply`` takes the changes of a suggestion.
    """

    finished = Signal()

    def __init__(
        self,
        viewer: Viewer,
        study: Study,
        make_fit: Callable[[StackEntry], tuple[StackEntry, LayerFit]],
        apply: Callable[[dict[str, object]], None],
    ) -> None:
        self._viewer, self._study = viewer, study
        self._make_fit, self._apply = make_fit, apply
        self._task: BackgroundTask | None = None
        self._queue: list[StackEntry] = []
        self._batch: list[StackEntry] = []
        self._outdated: Sequence[str] = ()
        self._said = ""
        for entry in study.entries:  # a widget that was closed has cancelled its fit
            entry.running = False

        self.run_button = button("Run", "Fit the stack.", self.run)
        self.run_button.native.setStyleSheet(_RUN_STYLE)
        self.all_button = button(
            "Run all",
            "Fit every open stack. If a protocol is loaded, it is used for all of them. Otherwise "
            "each uses its own schedule and maps.",
            self.run_all,
        )
        self.cancel_button = button("Cancel", "Stop, and keep the voxels fitted.", self.cancel)
        self.slice_only = CheckBox(
            text="This slice only",
            tooltip="Fit only the slice that is on screen, to try out settings.",
        )
        self.bar = ProgressBar(max=_BAR_STEPS, tooltip="The share of the work that is done.")
        self.bar.native.setFixedHeight(6)
        self.bar.native.setTextVisible(False)
        self.bar.native.setStyleSheet("QProgressBar::chunk {background: #3b9ae1}")
        self.stale, self.warning, self.message, self.batch = Note(), Note(), Note(), Note()
        self.question, self.suggestions = Question(self._answer), Buttons()
        self.widget = column(
            row(None, self.run_button, self.all_button, self.cancel_button, self.slice_only),
            self.bar,
        )
        self.advice = Note()
        self.messages = column(self.stale, self.question, self.message, self.warning, self.batch)
        self.offers = column(self.advice, self.suggestions)

    @property
    def running(self) -> bool:
        return self._task is not None

    def run(self) -> None:
        self._start([self._study.current])

    def run_all(self) -> None:
        study = self._study
        for entry in study.stacks():
            if entry is not study.current:
                study.current.lend(entry)
        self._start(study.stacks())

    def cancel(self) -> None:
        self._queue = []
        if self._task is not None:
            self._task.cancel()

    def follow(self, outdated: Sequence[str], said: str) -> None:
        """``outdated`` names settings that differ from the maps'. ``said`` is in other panels."""
        self._outdated, self._said = outdated, said
        entry, result = self._study.current, self._study.result
        report = entry.report
        if report is None or not (entry.running or (report.result and report.result()) is result):
            report = FitReport(notes=result.maps.notes if result else ())
        reasons = [each.reason for each in report.suggestions]
        notes = [
            note for note in (*cautions(reasons), *report.notes) if note not in routine(reasons)
        ]
        notes = [note for note in dict.fromkeys(notes) if in_controls(note) not in said]
        self.message.say(report.text, more=() if entry.running else routine(notes))
        self.warning.say(*map(in_controls, cautions(notes)), tone="warning")
        error = report.error
        self.question.ask(None if error is None or explain(error) in said else error)
        if error is not None and not self.question.text:
            self.message.say("Not fitted: see the message above.", tone="error")
        self.bar.value = round(_BAR_STEPS * report.done)

        names = ", ".join(dict.fromkeys(LABELS.get(name, "Stack") for name in outdated))
        stale = f"The maps on screen no longer match the settings ({names}). Press Run."
        self.stale.say(stale * bool(outdated and not entry.running), tone="warning")
        offered = [each for each in report.suggestions if not each.changes.keys() & set(outdated)]
        offered *= not self.running
        self.advice.say(*routine(each.reason for each in offered))
        self.suggestions.offer({_label(x): functools.partial(self._take, x) for x in offered})
        self.run_button.enabled = not self.running
        self.all_button.enabled = not self.running and len(self._study.stacks()) > 1
        self.cancel_button.enabled = self.running
        self.batch.say(self._others())

    def _others(self) -> str:
        """How it goes with the other stacks."""
        study, batch = self._study, [each for each in self._batch if each in self._study.entries]
        busy = next((each for each in batch if each.running), None)
        if busy is not None and (busy is not study.current or len(batch) > 1):
            count = f" ({batch.index(busy) + 1} of {len(batch)})" * (len(batch) > 1)
            return f"Busy with {study.name_of(busy)}{count}."
        states = [f"{study.name_of(each)}: {_state(each.report)}" for each in batch]
        if len(batch) < 2:
            return ""
        return (
            f"Run all: {'; '.join(states)}. “Save all…” and “Regions” can now save and measure "
            "all of the fits."
        )

    def _start(self, entries: list[StackEntry]) -> None:
        if not self.running:
            self._batch, self._queue = entries, list(entries)
            for entry in entries:
                entry.report = None
            self._next()

    def _next(self) -> None:
        while self._queue:
            asked = self._queue.pop(0)
            try:
                entry, fit = self._make_fit(asked)
            except (ValueError, OSError) as error:
                result = self._study.result_of(asked)
                notes = result.maps.notes if result else ()
                holds_for = weakref.ref(result) if result else None
                asked.report = FitReport("", error, notes, result=holds_for)
                continue
            self._batch = [entry if each is asked else each for each in self._batch]
            return self._launch(entry, FitProgress(self._viewer, fit))
        self._study.layers_changed()
        self.finished.emit()

    def _launch(self, entry: StackEntry, fit: FitProgress) -> None:
        def tick(finished: bool) -> bool:
            entry.report = fit.so_far()
            self.follow(self._outdated, self._said)
            return fit.draw(finished)

        def ended(_: None, error: Exception | None) -> None:
            entry.report = fit.end(error)
            self._task, entry.running = None, False
            if isinstance(error, Cancelled):
                self._queue = []
            self._next()

        entry.running, entry.report = True, fit.so_far()
        entry.displaced.clear()
        self._task = BackgroundTask(self.widget.native, fit.work, ended, tick)
        self._study.changed.emit()

    def _take(self, suggestion: Suggestion) -> None:
        self._apply(suggestion.changes)
        self.run()

    def _answer(self, option: str, value: object) -> None:
        self._study.current.answer(option, value)
        self.run()


def _label(suggestion: Suggestion) -> str:
    if suggestion.changes.keys() <= {"weights", "neighbours"}:
        return f"Use {' and '.join(suggestion.changes)}, and fit again"
    return "Apply the suggestion and fit again"


def _state(report: FitReport | None) -> str:
    if report is None or report.error is not None or report.done < 1:
        return "failed" if report and report.error else "not finished"
    count = len(cautions(report.notes))
    return f"{count} warning{'s' * (count > 1)}" if count else "fitted"
