"""The schedule: where it comes from, what was assumed in reading it, and the user's overrides."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from magicgui.widgets import CheckBox

from ...notes import Caution, Message, message_of
from ...physics import NO_PROFILE, Schedule, describe, model_of, preparations_of
from ...pipeline.values import differences
from ..display.source import StackSource
from ..state.schedule_choice import NamedSchedule, ScheduleChoice
from ..state.study import Study
from ..wording import LABELS
from .controls import Choice, Fold, Number, ask_for_files, button, column, row, set_quietly
from .form import Form
from .notes import Buttons, Notes, Question
from .schedule_fields import IN_THE_FORM, is_possible, values_read

_SINC, _SAMPLES, _BROWSE = "sinc", "samples", "browse"
_SWITCHES = ("demodulated", "conjugate", "slab")


class SchedulePanel:
    """``plot`` shows the schedule. ``last_used`` is offered to a stack that has none."""

    def __init__(
        self, study: Study, plot: Callable[[], None], last_used: NamedSchedule | None
    ) -> None:
        self._study, self._last_used = study, last_used
        self.schedule: Schedule | None = None

        self.origin = Choice(tooltip="The stack's own schedule, or one from other files.")
        self.open_button = button(
            "Open…",
            "Read the schedule from a Pulseq file, a table, or one file for each quantity: CSV, "
            "TSV, text, JSON, MATLAB or NumPy.",
            self._browse,
        )
        self.note, self.question, self.offers = Notes(), Question(self._answer), Buttons()
        self.form = Form(IN_THE_FORM, self._edited)
        self.inversion = CheckBox(text="Inversion", tooltip="An inversion precedes the pulses.")
        self.ti = Number(0, 0, 600_000, "The time from the inversion to the first pulse.")
        self.profile = Choice(
            tooltip="The pulse that selects the slice. If it is left out, T2 comes out far too "
            "long. Choose None for a 3D scan, or for an ideal simulation."
        )
        self.time_bandwidth = Number(4, 0.1, 100, "The sinc's time-bandwidth product.")
        self.widget = column(
            row("Schedule", self.origin, self.open_button),
            self.note,
            self.question,
            self.offers,
            row(LABELS["sequence"], self.form["sequence"]),
            row(LABELS["ti_ms"], self.ti, self.inversion),
            row(LABELS["rf_shape"], self.profile, self.time_bandwidth),
        )

        self.all_fields = CheckBox(
            text="All fields", tooltip="Also show the fields that this schedule does not use."
        )
        self.plot_button = button(
            "Plot", "Plot flip angle, RF phase, TR, TE, preparations and the slice profile.", plot
        )
        self.reset_button = button(
            "Undo changes",
            "Use the schedule as it was read.",
            lambda: self.use(ScheduleChoice(study.current.schedule.origin)),
        )
        self.details = Fold(
            "Details",
            "Plot it, or override conventions, timing, preparations and units.",
            [
                row(None, self.plot_button, self.reset_button, self.all_fields),
                row(None, *(self.form[name] for name in _SWITCHES)),
                *self.form.other_rows(),
            ],
        )

        self.origin.picked.connect(lambda: self.use(ScheduleChoice(self.origin.chosen)))
        self.all_fields.changed.connect(self.follow)
        self.profile.picked.connect(self._pick_profile)
        self.time_bandwidth.changed.connect(self._pick_profile)
        for control in (self.ti, self.inversion):
            control.changed.connect(
                lambda: self._give(ti_ms=self.ti.value if self.inversion.value else None)
            )

    def use(self, choice: ScheduleChoice) -> None:
        self._study.current.choose_schedule(choice)
        self._study.touch()

    def adopt(self, suggestion: Schedule) -> None:
        if self.schedule is not None:
            self._give(**differences(self.schedule, suggestion))

    def follow(self) -> None:
        entry, result = self._study.current, self._study.result
        choice, source, error = entry.schedule, entry.source, None
        is_saved = source is None and result is not None
        self.schedule, notes = None, tuple[str, ...]()
        if result is not None and is_saved:
            self.schedule = result.maps.schedule
        elif choice.exists_for(source):
            try:
                self.schedule, notes, _ = entry.load_schedule()
            except (ValueError, OSError) as raised:
                error = raised
        if choice.origin and self.schedule and source and source.schedule:
            notes = (*_against_own(self.schedule, source.schedule), *notes)
        is_missing = bool(source or entry.path) and not choice.exists_for(source)
        summary = "Drop the schedule's file on napari, or press Open…" * is_missing
        lent = ("This is the previous stack's schedule.",) * ("schedule" in entry.borrowed)
        self.note.say(
            " ".join([_summary(self.schedule), *lent]) if self.schedule else summary, notes
        )
        self.question.ask(error)
        offers: dict[str, Callable[[], object]] = {}
        if is_missing and self._last_used is not None:
            reuse = functools.partial(self.use, ScheduleChoice(self._last_used))
            offers[f"Use the last one: {_summary(self._last_used.schedule, brief=True)}"] = reuse
        self.offers.offer(offers)

        has_own = is_saved or (source is not None and source.has_schedule)
        origins: list[tuple[str, object]] = [(_own_name(source) if has_own else "None", ())]
        others = [each.schedule.origin for each in self._study.entries]
        for origin in dict.fromkeys(filter(None, [*others, self._last_used])):
            name = (
                origin.name
                if isinstance(origin, NamedSchedule)
                else ", ".join(f.name for f in origin)
            )
            origins.append((name, origin))
        self.origin.offer(origins, () if is_saved else choice.origin)
        self.widget.enabled = self.details.body.enabled = not is_saved
        self._show_values(choice, choice.files_for(source), notes)

    def _show_values(
        self, choice: ScheduleChoice, files: tuple[Path, ...], notes: tuple[str, ...]
    ) -> None:
        given, schedule = choice.given, self.schedule
        values = {name: v for name, v in given.items() if name != "ti_ms" or isinstance(v, str)}
        for control in (self.profile, *(self.form[name] for name in ("sequence", *_SWITCHES))):
            control.enabled = schedule is not None or bool(given)
        self.inversion.enabled = self.ti.enabled = False
        if schedule is not None:
            values |= {name: getattr(schedule, name) for name in ("sequence", *_SWITCHES)}
            self._show_inversion(schedule)
        self.form.show(values)
        self._show_profile(schedule.rf_shape if schedule else given.get("rf_shape"))

        read, entry = values_read(schedule) if schedule else {}, self._study.current
        errors = map(message_of, filter(None, (self.question.error, entry.error)))
        mentioned = {each.name for text in (*notes, *errors) for each in Message(text).mentions}
        wanted = {*read, *values, *(mentioned - {"ti_ms"}), "units"}
        for name, its_row in self.form.rows.items():
            its_row.visible = is_possible(name, files) and (self.all_fields.value or name in wanted)
            usual = "automatic" if name == "units" else ""
            self.form[name].native.setPlaceholderText(read.get(name, usual))
        self.plot_button.enabled, self.reset_button.enabled = schedule is not None, bool(given)
        self.details.mention([f"{len(given)} changed"] * bool(given))

    def _show_inversion(self, schedule: Schedule) -> None:
        """TI is for one ideal inversion at the start. Others show in the summary and the plot."""
        is_plain = not (isinstance(schedule.ti_ms, np.ndarray) or schedule.preparations)
        inverted = any("inver" in each.name for each in preparations_of(schedule))
        set_quietly(self.inversion, inverted)
        if isinstance(schedule.ti_ms, float):
            set_quietly(self.ti, schedule.ti_ms)
        self.inversion.enabled, self.ti.enabled = is_plain, is_plain and inverted
        self.ti.box.setSpecialValueText("" if is_plain else "as played")
        if not is_plain:
            set_quietly(self.ti, 0)

    def _show_profile(self, shape: object) -> None:
        kind = _SAMPLES if isinstance(shape, np.ndarray) else shape
        if isinstance(shape, str) and shape.startswith(f"{_SINC}:"):
            kind = _SINC
            set_quietly(self.time_bandwidth, float(shape.partition(":")[2]))
        entries: list[tuple[str, object]] = [
            ("Not stated", None),
            ("None", NO_PROFILE),
            ("Sinc of TBW", _SINC),
        ]
        entries += [("Sampled pulse", kind)] * (kind not in (None, NO_PROFILE, _SINC))
        self.profile.offer([*entries, ("From a file…", _BROWSE)], kind)
        self.time_bandwidth.visible = kind == _SINC

    def _pick_profile(self) -> None:
        shape = self.profile.chosen
        if shape == _SINC:
            shape = f"{_SINC}:{self.time_bandwidth.value:g}"
        elif shape == _BROWSE:
            files = ask_for_files("Open the samples of the pulse")
            if not files:
                return self.follow()
            shape = str(files[0])
        self._give(rf_shape=shape)

    def _edited(self, name: str, value: object) -> None:
        changes = {name: value}
        if name == "sequence":  # Only a spoiled sequence has a spoiler.
            for spoiler in "spoiler_turns", "spoiler_per_mm":
                changes[spoiler] = ... if getattr(self.schedule, spoiler, None) is None else None
        self._give(**changes)

    def _answer(self, option: str, value: object) -> None:
        self._study.current.answer_schedule(option, value)
        self._study.touch()

    def _browse(self) -> None:
        if files := ask_for_files("Open a schedule's file or files", several=True):
            self.use(ScheduleChoice(files))

    def _give(self, **given: object) -> None:
        self.use(self._study.current.schedule.changed(**given))


def _against_own(chosen: Schedule, own: Schedule) -> list[Caution]:
    """A warning if the schedule in use is not the one that came with the stack."""
    names = [
        LABELS.get(name, name)
        for name, value in differences(own, chosen).items()
        if name == "ti_ms"
        or not (getattr(own, name) is None or _is_rounded(value, getattr(own, name)))
    ]
    listed = ", ".join(dict.fromkeys(names))
    return [Caution(f"This schedule differs from the stack's own in: {listed}.")] * bool(names)


def _is_rounded(one: object, other: object) -> bool:
    if not (isinstance(one, np.ndarray) and isinstance(other, np.ndarray)):
        return False
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-4, equal_nan=True)


def _own_name(source: StackSource | None) -> str:
    """The files of a schedule that was found beside the stack, so that a wrong one is noticed."""
    stack = source.stack if source else None
    beside = [file.name for file in stack.schedule_files if file != stack.path] if stack else []
    return f"Found: {', '.join(beside)}" if beside else "The stack's own"


def _summary(schedule: Schedule, brief: bool = False) -> str:
    def span(values: np.ndarray) -> str:
        return "–".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))

    words = [model_of(schedule).label, f"{schedule.frames} frames"]
    if brief:
        return ", ".join(words)
    words += [f"flip {span(np.abs(schedule.flip_deg))}°", f"TR {span(schedule.tr_ms)} ms"]
    if schedule.preparations or len(preparations_of(schedule)) > isinstance(schedule.ti_ms, float):
        words.append(describe(schedule)["preparations"])
    words += ["repeated"] * (schedule.recovery_ms is not None)
    words += ["not demodulated"] * (not schedule.demodulated) + ["conjugate"] * schedule.conjugate
    return f"{', '.join(words)}."
