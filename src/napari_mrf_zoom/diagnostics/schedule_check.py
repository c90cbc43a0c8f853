"""``check_schedule``: whether a near miss of the stated schedule fits the data clearly better."""

import copy
import dataclasses
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, Job, Progress, blocks
from ..fitting.settings import MAX_DF_SPAN
from ..fitting.solver import Problem
from ..physics import Schedule, lobe_spacing, simulate
from ..physics.model import normalise
from ..physics.space import Array, Space, to_model_frame
from ..search import Grid, Range
from ..search.residual import structure
from .near_misses import decoys, near_misses

_VOXELS = 16
_SHORTEST = 1.0  # ms: no bright voxel relaxes faster, and FISP cannot always be tabulated there
_NOTHING = 1e-5  # a share of the energy below which residuals are not told apart
_GOOD = 0.05  # a fit that leaves less of the energy is never put down to chance


@dataclasses.dataclass(frozen=True)
class ScheduleReport:
    """``ok`` is False if the schedule is in doubt, and ``str(report)`` says why.

    ``suggestion`` is a schedule that fits clearly better, or None.
    """

    ok: bool
    suggestion: Schedule | None
    _text: str

    def __str__(self) -> str:
        return self._text


def check_schedule(
    data: Any,
    schedule: Schedule,
    *,
    t1: Range = DEFAULT_T1,
    t2: Range = DEFAULT_T2,
    df: Range | ArrayLike = DEFAULT_DF,
    mask: ArrayLike | None = None,
    b1: ArrayLike | None = None,
    basis: ArrayLike | None = None,
    progress: Progress | None = None,
) -> ScheduleReport:
    """Fit some bright voxels with the schedule and its near misses, and report on it.

    The near misses are: conjugated, demodulated or not, 0°/180° alternation, the other sequence,
    inversion or none, and one frame's shift. A complex basis is also tried conjugated. Nothing is
    changed. The options are those of ``fit``, though ranges narrower than the defaults are widened.

    With RF phases of 0° and 180° alone, conjugation only flips the sign of df, and is not seen.
    """
    job = Job(data, schedule, t1=t1, t2=t2, df=df, mask=mask, b1=b1, basis=basis)
    sample = _Sample(job, df if isinstance(df, Range) else DEFAULT_DF, progress)
    if not len(sample.stored):
        return ScheduleReport(True, None, "The schedule was not checked: no voxel holds a signal.")
    [stated] = sample.fit([schedule])
    if np.median(stated.left) < _NOTHING:
        return ScheduleReport(True, None, f"The schedule fits the data: {stated}.")

    best, changes, equals = stated, [], ""
    for _ in range(3):  # a scan may differ in several ways
        misses = near_misses(best.schedule)
        rival, *others = sample.best_of(sample.fit(list(misses)))
        if not sample.beats(rival, best):
            break
        best, rival = sample.fit([best.schedule, rival.schedule], "zoom")
        if not sample.beats(rival, best):
            break
        best = rival
        changes.append(misses[best.schedule])
        for other in others[:1]:
            equals = f" ({misses[other.schedule]} fits as well, but may give another df)"
        if sample.leaves_white_noise(best):
            break

    conjugated = sample.with_conjugate_basis()
    if conjugated and sample.beats(conjugated, stated) and not sample.beats(best, conjugated):
        [stated] = sample.fit([schedule], "zoom")
        if sample.beats(conjugated, stated):
            return ScheduleReport(
                False, None,
                f"The basis may be wrong. As stated it gives a {stated}, but its complex conjugate "
                f"a {conjugated}. Frames must be basis @ coefficients: if the coefficients are "
                "frames @ V, give conj(V). Nothing was changed.",
            )  # fmt: skip
    if np.median(best.left) > _GOOD and not sample.beats_chance(best):
        return ScheduleReport(
            False, None,
            f"Neither the schedule ({stated}) nor a near miss of it fits better than chance, so "
            "the maps mean little. Check that it is this scan's schedule, in these units.",
        )  # fmt: skip
    if not changes:
        return ScheduleReport(True, None, f"No near miss fits better than the schedule: {best}.")
    return ScheduleReport(
        False, best.schedule,
        f"The schedule may be wrong. As stated it gives a {stated}, but with "
        f"{' and '.join(changes)} a {best}{equals}. Nothing was changed.",
    )  # fmt: skip


class _Trial(NamedTuple):
    schedule: Schedule
    method: str
    values: dict[str, Array]

    @property
    def left(self) -> Array:
        """The share of each voxel's energy that the fit leaves over."""
        return np.nan_to_num(self.values["error"], nan=1) ** 2

    def __str__(self) -> str:
        return f"median CC of {np.sqrt(1 - np.median(self.left)):.4f}"


class _Sample:
    """Some bright voxels of a job, on which schedules are tried."""

    def __init__(self, job: Job, df: Range, progress: Progress | None) -> None:
        self.space, self.progress, self._tried = job.problem.space, progress, 0
        self.stored, places = blocks.bright_voxels(
            job.data, job.wanted, _VOXELS * (1 if job.b1 is None else 8)
        )
        if job.b1 is not None and len(places):  # voxels of like B1 share their dictionaries
            factors = job.b1.flat[places]
            alike = np.argsort(np.abs(factors - np.median(factors)), kind="stable")[:_VOXELS]
            self.stored, places = self.stored[alike], places[alike]
        self.b1 = np.ones(len(places)) if job.b1 is None else job.b1.flat[places]
        self.df = None if job.df is None else job.df.flat[places]

        t1, t2, _ = job.problem.grid.ranges
        self.t1 = Range(
            np.clip(t1.min, _SHORTEST, DEFAULT_T1.min), max(t1.max, DEFAULT_T1.max), 0.1
        )
        self.t2 = Range(
            np.clip(t2.min, _SHORTEST, DEFAULT_T2.min), max(t2.max, DEFAULT_T2.max), 0.01
        )
        self.omega = lobe_spacing(self.space.schedule)
        reach = min(max(-df.min, df.max, self.omega), MAX_DF_SPAN / 2)
        mirrored = max(-df.min, df.max) <= reach
        self.df_range = Range(*((-reach, reach) if mirrored else (df.min, df.max)), 0.001)

    def fit(self, schedules: list[Schedule], method: str = "quick") -> list[_Trial]:
        trials: dict[Schedule, _Trial] = {}
        total = self._tried + len(schedules)

        def work(schedule: Schedule, stop: threading.Event) -> dict[str, Array]:
            space = Space(schedule, 0, self.space.basis, self.space.values, rough=True)
            df = self.df if schedule.sequence == "bssfp" else None
            searched = schedule.sequence == "bssfp" and df is None
            grid = Grid(self.t1, self.t2, self.df_range if searched else Range(0, 0, 1))
            problem = Problem(space, grid, self.omega, method, (self.b1.min(), self.b1.max()))
            return problem.solve(self.stored, self.b1, df, stop=stop)

        def keep(schedule: Schedule, values: dict[str, Array]) -> None:
            trials[schedule] = _Trial(schedule, method, values)
            self._tried += 1

        def tick() -> None:
            if self.progress is not None:
                self.progress(self._tried, total)

        blocks.work_through(schedules, work, keep, tick, blocks.thread_count(None))
        return [trials[schedule] for schedule in schedules]

    def with_conjugate_basis(self) -> _Trial | None:
        """The stated schedule's trial with the basis conjugated, if that is another basis."""
        schedule, basis = self.space.schedule, self.space.basis
        if basis is None or not np.iscomplex(basis).any():
            return None
        other = copy.copy(self)
        other.space = Space(schedule, 0, basis.conj(), self.space.values, rough=True)
        return other.fit([schedule], "zoom")[0]

    def best_of(self, trials: list[_Trial]) -> list[_Trial]:
        """Those that fit about as well as any, in their order."""
        best = min(trials, key=lambda trial: np.log(trial.left + _NOTHING).mean())
        return [trial for trial in trials if np.median(self._evidence(best, trial)) < 1]

    def _evidence(self, one: _Trial, other: _Trial) -> Array:
        """Each voxel's log-likelihood ratio, if all that is left over is noise."""
        freedom = max(self.space.samples / (2 if self.space.real else 1) - 2.5, 0.5)
        return freedom * np.log((other.left + _NOTHING) / (one.left + _NOTHING))

    def beats(self, one: _Trial, other: _Trial, margin: float = 1.1) -> bool:
        """Whether a trial is clearly the better.

        Real scans leave more than noise, of which a wrong schedule may explain a little. So the
        gain must also be large, unless the better trial leaves only white noise.
        """
        evidence = self._evidence(one, other)
        if np.median(evidence) < 4 or evidence.sum() < 20:
            return False
        halves = np.median((one.left + _NOTHING) / (other.left + _NOTHING)) < 0.5
        explains_more = np.median((1 - one.left) / (1 - other.left + 1e-12)) > margin
        return bool(halves or explains_more or self.leaves_white_noise(one))

    def beats_chance(self, trial: _Trial) -> bool:
        """Whether a trial fits clearly better than its schedule does out of order."""
        chance = decoys(trial.schedule)
        for method in dict.fromkeys((trial.method, "zoom")):
            trial = trial if method == trial.method else self.fit([trial.schedule], method)[0]
            if all(self.beats(trial, decoy, 1.3) for decoy in self.fit(chance, method)):
                return bool(chance) or np.median(1 - trial.left) * self.space.samples > 12
        return False

    def leaves_white_noise(self, trial: _Trial) -> bool:
        if self.space.basis is not None:
            return False
        t1, t2, df, m0 = (trial.values[name] for name in ("t1", "t2", "df", "m0"))
        fitted = (m0 * simulate(trial.schedule, t1, t2, np.nan_to_num(df), self.b1)).T
        residual = self.stored - (np.abs(fitted) if self.space.magnitude else fitted)
        if not self.space.magnitude:
            residual = to_model_frame(trial.schedule, residual)
        data, rows = normalise(residual).data, np.arange(len(residual))
        nothing = np.zeros(residual.shape, np.complex64)
        return bool(np.median(structure(data, rows, nothing, np.zeros(len(rows), complex))) < 7)
