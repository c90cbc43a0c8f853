"""The one way from a scan to checked maps: read, reconstruct, mask, check the schedule, fit."""

import dataclasses
import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics.schedule_check import ScheduleReport, check_schedule
from ..fitting import FitSettings, Images, Progress, begin, cluster, fill, matcher_for
from ..fitting.arguments import OF_THE_SEARCH, keywords_in
from ..fitting.pilot import looks_aliased
from ..io.stacks.slices import sign_of_slices
from ..maps import Maps, Status
from ..masking import automatic_mask, without_streaks
from ..notes import Caution, advice
from ..physics import Schedule, model_of
from ..search import PaperZoom, Range
from ..statistics.misfit import LARGE
from . import document, raw
from .digest import digest
from .patterns import generalised
from .scan import Scan, frame_weights, known_map, open_scan, scan_of, schedule_of, window_of
from .settings import Settings, SettingsT, stated
from .values import AUTOMATIC, Array, is_file, same

#: Calls a function, with its arguments, on a worker of a dask cluster, and returns its result.
Remote = Callable[..., Any]

_REMEDIES = {
    "weights": "weight each frame by its artefacts",
    "neighbours": "let neighbours settle the lobe of df",
}


class Stage(enum.Enum):
    """What a run is doing, in the order of doing it. The values are for people to read."""

    READING = "Reading the stack"
    RECONSTRUCTING = "Reconstructing"
    MASKING = "Finding the background"
    CHECKING = "Checking the schedule"
    SETTING_UP = "Tabulating signals"
    FITTING = "Fitting"
    DONE = "Done"


class Suggestion(NamedTuple):
    """Settings that promise better maps: ``dataclasses.replace(protocol, **changes)``.

    ``reason`` is one of the run's notes.
    """

    reason: str
    changes: dict[str, Any]


@dataclass(eq=False)
class Run:
    """One fit of one scan. ``execute`` does the work, and any thread may read how far it is.

    Parameters
    ----------
    source
        A path, a ``Stack``, an array-like (frames, ...), or a ``Scan`` from ``open_scan``.
    first, only
        A slice, as (a spatial axis, an index along it), that is fitted first, or alone.
    remote
        Reading and fitting then happen on the current dask cluster.

    Attributes
    ----------
    stage, done, total
        The progress within the stage. ``total`` is 0 where it is not known.
    scan, options
        Once they are read: the scan, and the keywords of ``fit``, with files as arrays.
    maps
        From the check on. They fill during the fit, and keep what a cancelled fit had done.
    report
        That of ``check_schedule``.
    notes, suggestions
        They grow as the run goes, and the notes end in ``maps.notes``.
    """

    protocol: Settings
    source: object
    _: dataclasses.KW_ONLY
    first: tuple[int, int] | None = None
    only: tuple[int, int] | None = None
    remote: Remote | None = None

    def __post_init__(self) -> None:
        self.stage, self.done, self.total = Stage.READING, 0, 0
        self.scan: Scan | None = None
        self.options: dict[str, Any] = {}
        self.maps: Maps | None = None
        self.report: ScheduleReport | None = None
        self.notes: tuple[str, ...] = ()
        self.suggestions: tuple[Suggestion, ...] = ()
        self._watch: Callable[[Run], object] | None = None

    def execute(
        self, watch: Callable[["Run"], object] | None = None, threads: int | None = None
    ) -> Maps:
        """Do it all. ``watch(run)`` is called at each stage and often within, on this thread.

        An exception raised in ``watch`` cancels the run.
        """
        if self._opened(watch).plan is not None:  # Faulty settings should not wait for this.
            Run(self.protocol, self.source, only=self.only).prepare()
            self.reconstruct(watch, threads)
        scan, settings, images, maps = self.prepare(watch)
        if self.protocol.check:
            self._check(scan, maps.schedule, threads)
        try:
            if self.remote is None:
                self._enter(Stage.SETTING_UP)
                matcher_for(settings).prepare(self._progress, threads)
            self._enter(Stage.FITTING)
            first = self.only or self.first
            settings = fill(maps, settings, images, threads, self._progress, first)
            self._note(*maps.notes, *raw.add_misfit(maps, scan.stack))
            # A wrong model looks like aliasing too, and weights would only hide it.
            if (self.report is None or self.report.ok) and not maps.misfit >= LARGE:
                self._suggest_for_aliasing(settings, images)
        finally:
            maps.notes = self.notes
        self._enter(Stage.DONE)
        return maps

    def fit(self, progress: Progress | None, threads: int | None) -> Maps:
        """As ``execute``, with the ``progress`` of the function ``fit``."""

        def watch(run: Run) -> None:
            if progress is not None and run.stage is Stage.FITTING and run.total:
                progress(run.done, run.total)

        return self.execute(watch, threads)

    def reconstruct(
        self, watch: Callable[["Run"], object] | None = None, threads: int | None = None
    ) -> Scan:
        """Open the scan, and reconstruct it if it is raw."""
        protocol, scan = self.protocol, self._opened(watch)
        if scan.plan is None:
            return scan
        self._note(*scan.all_notes)
        options = {name: known_map(name, protocol, scan, []) for name in ("b1", "df")}
        self._enter(Stage.RECONSTRUCTING)
        stack = raw.reconstructed(scan.plan, protocol, options, threads, self._progress)
        self._note(*stack.notes)
        notes = tuple(dict.fromkeys([*scan.notes, *stack.notes]))
        self.source = self.scan = dataclasses.replace(
            scan_of(stack, protocol.schedule_notes), notes=notes
        )
        self._enter(Stage.READING)
        return self.scan

    def _opened(self, watch: Callable[["Run"], object] | None) -> Scan:
        self._watch = watch
        self._enter(Stage.READING)
        if not isinstance(self.source, Scan):
            self.source = open_scan(self.protocol, self.source)
        self.scan = self.source
        return self.source

    def prepare(
        self, watch: Callable[["Run"], object] | None = None
    ) -> tuple[Scan, FitSettings, Images, Maps]:
        """Read all but the images, and check every setting."""
        protocol, scan, notes = self.protocol, self._opened(watch), list[str]()
        schedule = schedule_of(scan)
        self._note(*scan.all_notes)
        elsewhere = None if self.only is None else _other_slices(scan, *self.only)
        self.options = _plain_options(protocol) | {
            "basis": scan.basis,
            "window": None if scan.is_from_raw else window_of(protocol.window, scan.path),
            "weights": frame_weights(protocol, scan),
            "b1": known_map("b1", protocol, scan, notes),
            "df": known_map("df", protocol, scan, notes),
            "mask": self._mask(scan, elsewhere, notes),
        }
        data = scan.data if self.remote is None else cluster.as_dask(scan.data)
        settings, images, maps = begin(data, schedule, **self.options)
        self._note(*notes, *maps.notes, *_idle_settings(protocol, schedule))
        self._note(
            *_missing_profile(scan, schedule), *raw.idle_settings(protocol, scan.is_from_raw)
        )

        if elsewhere is not None:  # They are masked for the fit's sake, and not by the user.
            maps.status[elsewhere] = Status.NOT_FITTED
        maps.affine = scan.affine
        maps.settings["protocol"] = document.record(for_other_scans(protocol, scan))
        if scan.stack is not None:
            maps.settings["sources"] = scan.sources
            maps.settings["format"] = scan.stack.format
            maps.settings["oriented"] = scan.stack.oriented
            maps.settings["digest"] = digest(protocol, scan)
        self.maps = maps
        return scan, settings, images, maps

    def _mask(self, scan: Scan, elsewhere: Array | None, notes: list[str]) -> object:
        mask: object
        if same(self.protocol.mask, AUTOMATIC) and scan.plan is not None:
            mask = None  # It is made from the images, and so must wait for them.
        elif same(self.protocol.mask, AUTOMATIC):
            self._enter(Stage.MASKING)
            data = scan.data
            if self.only is not None:
                axis, index = self.only
                data = data[(slice(None),) * (axis + 1) + (slice(index, index + 1),)]
            found = self._call(automatic_mask, data)
            if scan.is_from_raw and scan.basis is not None:
                found = without_streaks(found, data)
            mask = np.broadcast_to(found, scan.data.shape[1:])
        else:
            mask = known_map("mask", self.protocol, scan, notes)
        if elsewhere is None:
            return mask
        if mask is None:
            return ~elsewhere
        inside = np.asarray(mask)
        if inside.squeeze().shape != elsewhere.squeeze().shape:
            return mask  # The fit refuses it.
        return np.where(elsewhere, 0, inside.reshape(elsewhere.shape))

    def _check(self, scan: Scan, schedule: Schedule, threads: int | None) -> None:
        self._enter(Stage.CHECKING)
        options = keywords_in(self.options, but=(*OF_THE_SEARCH, "smoothing")) | {
            "threads": threads
        }
        report: ScheduleReport = self._call(check_schedule, scan.data, schedule, **options)
        if not report.ok and not report._only_misfit:  # The fit tells of that, in more detail.
            reason = Caution(str(report))  # That text is a Message, and knows its settings.
            changes: dict[str, Any] = {}
            if report.suggestion is not None:
                changes.update(schedule=report.suggestion, schedule_options={})
            if report.df_factor is not None:
                changes["df_scale"] = (self.protocol.df_scale or 1.0) * report.df_factor
            if changes:
                self.suggestions += (Suggestion(reason, changes),)
            self._note(reason)
        self.report = report

    def _suggest_for_aliasing(self, settings: FitSettings, images: Images) -> None:
        protocol, changes = self.protocol, dict[str, Any]()
        if protocol.method != "zoom" or self.options["basis"] is not None:
            return
        if protocol.weights is None:
            changes["weights"] = AUTOMATIC
        searches_df = model_of(settings.schedule).encodes_df and isinstance(protocol.df, Range)
        if searches_df and not protocol.neighbours and images.wanted.squeeze().ndim > 1:
            changes["neighbours"] = True
        if changes and looks_aliased(settings, images):
            remedies = (_REMEDIES[name] for name in changes)
            reason = f"The frames look undersampled. It may help to {' and to '.join(remedies)}."
            self.suggestions += (Suggestion(reason, changes),)
            self._note(reason)

    def _call(self, function: Callable[..., Any], *arguments: object, **keywords: object) -> Any:
        """Call a function that reads the images, where they are to be read."""
        if self.remote is not None:
            return self.remote(function, *arguments, **keywords)
        return function(*arguments, **keywords, progress=self._progress)

    def _note(self, *notes: str) -> None:
        self.notes = tuple(dict.fromkeys([*self.notes, *notes]))

    def _enter(self, stage: Stage) -> None:
        self.done, self.total, self.stage = 0, 0, stage
        self._progress(0, 0)

    def _progress(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        if self._watch is not None:
            self._watch(self)


def for_other_scans(protocol: SettingsT, scan: Scan) -> SettingsT:
    """A protocol that does to other scans what this one does to ``scan``.

    It holds the schedule. A mask, B1 map or df map that is named after the scan, or lies beside
    it, becomes a pattern, so that no other scan is fitted with this one's.
    """
    changes: dict[str, Any] = {
        name: generalised(value, scan.path)
        for name in document.SPATIAL
        if is_file(value := getattr(protocol, name)) and scan.path
    }
    played = scan.stack.schedule_files if scan.stack and scan.is_from_raw else ()
    if len(played) == 1 and played[0].suffix.lower() == ".seq":  # Each has its own heartbeats.
        changes["pulseq"] = protocol.pulseq or played[0]
    elif protocol.schedule is None and scan.schedule is not None:
        changes.update(
            schedule=scan.schedule, schedule_notes=scan.schedule_notes, schedule_options={}
        )
    return dataclasses.replace(protocol, **changes)


def _plain_options(protocol: Settings) -> dict[str, Any]:
    """The options of ``fit`` as the protocol holds them, with files still unread."""
    options = keywords_in(vars(protocol))
    if protocol.method == "paper":
        recipe = {f.name: getattr(protocol, f.name) for f in dataclasses.fields(PaperZoom)}
        options["method"] = PaperZoom(**{n: v for n, v in recipe.items() if v is not None})
        del options["neighbours"]
    return options


def _idle_settings(protocol: Settings, schedule: Schedule) -> list[str]:
    model = model_of(schedule)
    if isinstance(stated(protocol).get("df"), Range) and not model.encodes_df:
        return [f"{model.label} does not encode df, so the range of df has no effect."]
    return []


def _missing_profile(scan: Scan, schedule: Schedule) -> list[str]:
    """A volume may be a slab, which has no profile. Slices excited alone nearly always have one."""
    if schedule.states_profile:
        return []
    if sum(length > 1 for length in scan.data.shape[1:]) < 3:
        what = "A single slice"
    elif sign := scan.stack and sign_of_slices(scan.stack):
        what = f"The volume looks like a 2D multi-slice scan, as {sign}. It"
    else:
        return []
    return [
        Caution(
            f"{what} is fitted without a slice profile, which can make T2 too long by 40% or more. "
            + advice(
                "Give the scan's Pulseq file as the schedule, or its pulse, such as "
                "{rf_shape=sinc:4} with its {rf_duration_ms}. If it has no profile, as a slice of "
                "a 3D scan has none, state {rf_shape=none}."
            )
        )
    ]


def _other_slices(scan: Scan, axis: int, index: int) -> Array:
    shape = tuple(scan.data.shape[1:])
    if not (0 <= axis < len(shape) and 0 <= index < shape[axis]):
        raise ValueError(
            f"The scan's images have shape {shape}, and so no slice {index} along axis {axis}. "
            "Give a spatial axis and an index along it, both from 0."
        )
    elsewhere = np.ones(shape, bool)
    elsewhere[(slice(None),) * axis + (index,)] = False
    return elsewhere
