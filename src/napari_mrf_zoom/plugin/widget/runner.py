"""Run, Cancel, the progress of a fit, and what it has to say."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ProgressBar
from napari import Viewer
from psygnal import Signal

from ...fitting import kernels_are_cached
from ...maps import STATUS_WORDS, Status
from ...physics import Schedule
from .. import layers
from ..request import Progress, Request
from ..result import Result
from ..task import Cancelled, Task
from .controls import Note, button, column, explain, row

_REFRESH_S = 0.3
_FIRST_REFRESH_S = 1.0  # drawing would only slow a fit that ends sooner
_BAR_STEPS = 1000


@dataclass
class _Run:
    """One fit. Its thread writes ``stage``, ``result`` and ``report``; the GUI reads them."""

    request: Request
    started: float
    stage: str = "Reading the stack"
    result: Result | None = None
    report: Any = None
    fitting: bool = False
    first_progress: tuple[float, int] | None = None
    adding: Iterator[None] | None = None
    next_refresh: float = 0.0
    took: float = 0.0

    def work(self, progress: Progress) -> None:
        self.result = self.request.prepare(progress)
        first_use = "" if kernels_are_cached() else " (the first run also compiles the search)"
        self.stage = f"Checking the schedule{first_use}"
        progress(0, 0)
        self.report = self.request.check(progress)
        progress(0, 0)
        self.next_refresh = time.monotonic() + _FIRST_REFRESH_S
        self.stage, self.fitting = f"Fitting{first_use}", True
        self.request.run(progress)
        self.took = time.monotonic() - self.started


class Runner:
    """``make_request`` gathers the settings. ``adopt`` takes a suggested schedule."""

    finished = Signal()
    result_changed = Signal()

    def __init__(
        self, viewer: Viewer, make_request: Callable[[], Request], adopt: Callable[[Schedule], None]
    ) -> None:
        self._viewer, self._make_request, self._adopt = viewer, make_request, adopt
        self._task: Task | None = None
        self._suggestion: Schedule | None = None

        self.run_button = button("Run", "Fit the stack.", self.run)
        self.cancel_button = button("Cancel", "Stop, and keep the voxels fitted.", self.cancel)
        self.slice_only = CheckBox(
            text="Current slice only",
            tooltip="Fit the slice on screen of a volume, to try settings.",
        )
        self.bar = ProgressBar(max=_BAR_STEPS, tooltip="The share of the voxels that is fitted.")
        self.message, self.warning = Note(), Note()
        self.apply_button = button(
            "Apply the suggestion and fit again",
            "Change the schedule as suggested. “Undo changes” under Schedule details goes back.",
            self._apply,
        )
        self.widget = column(
            row(None, self.run_button, self.cancel_button, self.slice_only), self.bar
        )
        self.messages = column(self.warning, self.apply_button, self.message)
        self.withdraw_suggestion()
        self._set_task(None)

    @property
    def running(self) -> bool:
        return self._task is not None

    def run(self) -> None:
        if self.running:
            return
        self.withdraw_suggestion()
        self.warning.say()
        self.bar.value = 0
        try:
            run = _Run(self._make_request(), time.monotonic())
        except (ValueError, OSError) as error:
            self.message.say(explain(error), tone="error")
            self.finished.emit()
            return
        self._set_task(
            Task(
                self.widget.native,
                run.work,
                lambda _, error: self._ended(run, error),
                lambda finished: self._tick(run, finished),
            )
        )
        self._tick(run, False)

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def withdraw_suggestion(self) -> None:
        """A suggestion holds for the stack and the schedule that were checked, and no others."""
        self._suggestion, self.apply_button.visible = None, False
        self._may_suggest = False

    def _apply(self) -> None:
        if self._suggestion is not None:
            self._adopt(self._suggestion)
            self.run()

    def _set_task(self, task: Task | None) -> None:
        self._task, self._may_suggest = task, self._may_suggest or task is not None
        self.run_button.enabled = self.apply_button.enabled = task is None
        self.cancel_button.enabled = task is not None

    def _tick(self, run: _Run, finished: bool) -> bool:
        """Show the progress and the maps so far. True while layers are being added."""
        fitting, now = run.fitting, time.monotonic()
        done, total = self._task.progress if self._task else (0, 0)
        self._show_report(run)
        self.bar.value = _BAR_STEPS * done // max(total, 1) if fitting else 0
        self.message.say(_status(run, done * fitting, total, now))
        if run.result is None or not (finished or (fitting and done and now >= run.next_refresh)):
            return False
        run.adding = run.adding or layers.show(self._viewer, run.result)
        for _ in run.adding:
            return True
        if not finished:
            self._show_maps(run)
            run.next_refresh = time.monotonic() + max(_REFRESH_S, 10 * (time.monotonic() - now))
        return False

    def _show_report(self, run: _Run) -> None:
        if run.report is not None and not run.report.ok and not self.warning.text:
            self.warning.say(str(run.report), tone="warning")
            self._suggestion = run.report.suggestion if self._may_suggest else None
            self.apply_button.visible = self._suggestion is not None

    def _show_maps(self, run: _Run) -> None:
        """After the first time, a map that the user deleted stays deleted."""
        if run.result is not None:
            list(run.adding or layers.show(self._viewer, run.result))
            layers.refresh(self._viewer, run.result)
            self.result_changed.emit()

    def _ended(self, run: _Run, error: Exception | None) -> None:
        self._set_task(None)
        self._show_report(run)
        fitted, lines = 0, []
        if run.result is not None and run.fitting:
            run.request.complete()
            fitted = int(np.isfinite(run.result.maps.t1).sum())
            if fitted or error is None:  # or else an earlier result is worth more
                lines = [_doubts(run.result.maps.status), *run.request.fit_notes]
                self._show_maps(run)
        if error is None:
            self.bar.value = _BAR_STEPS
            self.message.say(f"Fitted {fitted:,} voxels in {_duration(run.took)}.", *lines)
        elif isinstance(error, Cancelled):
            kept = f" {fitted:,} voxels are kept, and the rest marked as not fitted." * bool(fitted)
            self.message.say(f"Cancelled.{kept}", *lines)
        else:
            self.message.say(explain(error), tone="error")
        self.finished.emit()


def _status(run: _Run, done: int, total: int, now: float) -> str:
    if not done:
        return f"{run.stage}… {now - run.started:.0f} s"
    since, done_then = run.first_progress = run.first_progress or (now, done)
    if done in (done_then, total):
        return "Fitting…"
    left = (now - since) * (total - done) / (done - done_then)
    return f"Fitting: about {_duration(math.ceil(left))} left."


def _doubts(status: Any) -> str:
    counts = {
        words: np.count_nonzero(status & int(flag))
        for flag, words in STATUS_WORDS.items()
        if flag not in (Status.MASKED, Status.NOT_FITTED)
    }
    listed = "; ".join(f"{words} ({count:,})" for words, count in counts.items() if count)
    return listed and f"Flagged in the Status map: {listed}."


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 and seconds % 1 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
