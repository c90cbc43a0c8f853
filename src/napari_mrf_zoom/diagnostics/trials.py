"""Fits of a few voxels under rival guesses at how a scan was made, and which of two is better."""

import functools
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..fitting import (
    DEFAULT_DF,
    DEFAULT_T1,
    DEFAULT_T2,
    FitSettings,
    Images,
    Matcher,
    Progress,
    blocks,
)
from ..fitting.checks import MAX_DF, MAX_DF_SPAN
from ..fitting.features import features
from ..fitting.matcher import points_of
from ..fitting.misfit import misfit_of_match
from ..fitting.sample import Sample, tissue_voxels
from ..physics import Schedule, lobe_spacing, model_of
from ..physics.axes import B1, DF
from ..search import Grid, Range
from ..simd.compiling import compile_kernels
from ..simd.types import Array, Floats
from ..statistics.residuals import FAINT, Residuals
from .coarse_bssfp import left_by_bssfp
from .near_misses import decoys, without_profile

NOTHING = 1e-5  # a share of the energy below which residuals are not told apart
_FEW, _MANY = 16, 64  # voxels: many where noise or aliasing is strong
_SHORTEST = 1.0  # ms: no bright voxel relaxes faster, and FISP cannot always be tabulated there
_LEAK = 0.01  # of a signal's energy: a basis that was made for it leaves less outside
# The mean log-likelihood ratio, and the ratio of explained energy, that aliasing does not reach by
# chance. It reaches more where only the rival searches df, and may choose among its lobes.
_OVER_ALIASING, _WITH_MORE_LOBES = (1.5, 1.015), (8.0, 1.05)
_ALIASING_ALONE = 0.8  # the slowness of a residual, under which nothing else is in it
_LITTLE = 0.01  # of the energy: FISP leaves more of a bSSFP scan
_TELLING = 0.5  # of the energy: a residual that is larger looks white whatever the sequence was
# The mean log-likelihood ratio of a coarse bSSFP match to a FISP fit. It was at most 1.3 in FISP
# scans, and at least 3.6 in those bSSFP scans that the real search goes on to recognise.
_PROMISING = 2.5
_AS_MUCH = 0.96  # of the explained energy
_PRICE_OF_DF = 2.0  # the log-likelihood that searching df gains by chance
_ALIKE = 0.04  # B1 factors that span less are screened as one


class Guess(NamedTuple):
    schedule: Schedule
    df_scale: float | None = 1.0  # on the known df; None searches df instead
    conjugate_basis: bool = False


@dataclass(frozen=True)
class Trial:
    """A guess and its fit. ``exact`` is False for a quick search, without a slice profile."""

    guess: Guess
    exact: bool
    matcher: Matcher
    stored: Array
    values: dict[str, Array]

    @property
    def settings(self) -> FitSettings:
        return self.matcher.settings

    @property
    def left(self) -> Floats:
        """The share of each voxel's energy that the fit leaves over."""
        return np.nan_to_num(self.values["error"], nan=1) ** 2

    @functools.cached_property
    def _residuals(self) -> Residuals:
        return self.matcher.residuals(self.stored, self.values)

    @functools.cached_property
    def misfit(self) -> float:
        return misfit_of_match(self.matcher, self.stored, self.values)

    @property
    def leaves_aliasing(self) -> bool:
        if self.settings.basis is not None or np.median(self.left) <= FAINT:
            return False
        return self._residuals.looks_aliased

    @property
    def slowness(self) -> float:
        return self._residuals.slowness

    @property
    def leaves_white_noise(self) -> bool:
        if self.settings.basis is not None:
            return False
        left = self._residuals.left[:, :: self.settings.space.stride]
        left = left / (np.linalg.norm(left, axis=1, keepdims=True) + 1e-30)
        # The Box-Pierce statistic, whose mean is 4 for white noise.
        lags = [np.abs(np.vecdot(left[:, :-lag], left[:, lag:])) ** 2 for lag in range(1, 5)]
        return bool(len(left) and left.shape[1] * np.median(np.sum(lags, axis=0)) < 7)

    @property
    def fits_well(self) -> bool:
        """Whether it leaves little, or only white noise that is too weak to hide a misfit."""
        left = np.median(self.left)
        return bool(left < _LITTLE or (left < _TELLING and self.leaves_white_noise))

    @functools.cached_property
    def outside_basis(self) -> float:
        """The share of the fitted signals' energy that the basis cannot hold."""
        space = self.settings.space
        points = points_of(self.values)[self.values["cc"] > 0]
        if space.basis is None or not len(points):
            return 0.0
        signals = space.sequence().signals(points)
        inside, whole = (
            np.linalg.norm(each, axis=1)
            for each in (space.of_model(signals), space.windowed(signals))
        )
        return float(np.median(1 - (inside / whole) ** 2))

    def __str__(self) -> str:
        whole = self.settings.schedule == self.guess.schedule
        how = "" if whole else " (with ideal pulses and spoiling)"
        return f"median CC of {np.sqrt(1 - np.median(self.left)):.4f}{how}"


class Trials:
    """Some voxels of a scan's tissue, on which guesses are tried."""

    def __init__(
        self,
        settings: FitSettings,
        images: Images,
        df: Range | None,
        progress: Progress | None,
        threads: int | None,
    ) -> None:
        self._settings, self._images, self._tried = settings, images, 0
        self._progress = progress or (lambda done, total: None)
        self.space, self._threads = settings.space, blocks.thread_count(threads)
        self.sample = self._choose(_FEW, 0.6)

        t1, t2, *_ = settings.grid.ranges
        self._t1, self._t2 = (
            Range(np.clip(given.min, _SHORTEST, usual.min), max(given.max, usual.max), step)
            for given, usual, step in ((t1, DEFAULT_T1, 0.1), (t2, DEFAULT_T2, 0.01))
        )
        self._omega, df = lobe_spacing(self.space.schedule), df or DEFAULT_DF
        reach = min(max(-df.min, df.max, self._omega), MAX_DF_SPAN / 2)
        mirrored = max(-df.min, df.max) <= reach
        self._df_range = Range(*((-reach, reach) if mirrored else (df.min, df.max)), 0.001)

    def _choose(self, count: int, dimmest: float) -> Sample:
        data, wanted, b1, _ = self._images
        patches = count // 2 if b1 is None else 32
        pool = tissue_voxels(
            data, wanted, 256, patches=patches, dimmest=dimmest, weights=self._settings.weights
        )
        if b1 is None or not len(pool.places):
            return pool.spread(count)
        factors = b1.flat[pool.places]  # voxels of like B1 share their signals
        return pool.take(np.argsort(np.abs(factors - np.median(factors)), kind="stable")[:count])

    def first(self, guess: Guess) -> Trial | None:
        """Try a guess, and go on with more voxels if it leaves much of the frames over."""
        for trial in self.fit([guess]):
            if self.space.basis is not None or self.space.real or np.median(trial.left) < FAINT:
                return trial
            self.sample = self._choose(_MANY, 0.3)  # bSSFP's dark bands tell it from FISP
            return next(iter(self.fit([guess])), None)
        return None

    def fit(self, guesses: Sequence[Guess], exact: bool = False) -> list[Trial]:
        """The trials of those guesses that can be evaluated, in their order."""
        trials: dict[Guess, Trial | None] = {}
        total = self._tried + len(guesses)

        def work(guess: Guess, stop: threading.Event) -> Trial | None:
            try:
                return self._fit(guess, exact, stop)
            except (ValueError, ArithmeticError, MemoryError):  # such as a table past its limits
                return None

        def keep(guess: Guess, trial: Trial | None) -> None:
            trials[guess] = trial
            self._tried += 1

        def tick() -> None:
            self._progress(self._tried, total)

        blocks.work_through(guesses, work, keep, tick, self._threads)
        return [trial for guess in guesses if (trial := trials[guess])]

    def compile(self) -> None:
        """Compile at once what the stated schedule's trials and its fit are sure to need."""
        quick, _, _ = self._set_up(Guess(self._settings.schedule), exact=False)
        wanted = features(self._settings), features(quick)
        compile_kernels(wanted, self._threads, lambda *_: self._progress(0, 0))

    def _fit(self, guess: Guess, exact: bool, stop: threading.Event) -> Trial | None:
        settings, b1, df = self._set_up(guess, exact)
        if df is not None and np.abs(df).max() > MAX_DF:
            return None
        matcher, stored = Matcher(settings), self.sample.stored
        return Trial(guess, exact, matcher, stored, matcher.match(stored, b1, df, stop=stop))

    def _set_up(
        self, guess: Guess, exact: bool
    ) -> tuple[FitSettings, Floats | None, Floats | None]:
        """The settings of a trial, and its voxels' B1 and df."""
        schedule = guess.schedule if exact else without_profile(guess.schedule)
        model, basis = model_of(schedule), self._settings.basis
        b1, df = self._images.known_at(self.sample.places)
        if df is not None and guess.df_scale is not None and model.df_matters(schedule):
            df = guess.df_scale * df
            if not (model.encodes_df or exact or np.ptp(schedule.te_ms[schedule.acquired])):
                df = np.full(len(df), np.median(df))
        else:
            df = None
        df_range = self._df_range if model.encodes_df and df is None else Range(0, 0, 1)
        b1_range = self._settings.grid.ranges[B1:] if exact else ()
        grid = Grid(self._t1, self._t2, df_range, *b1_range)

        if b1 is not None and not exact and np.ptp(b1) < _ALIKE:
            b1 = np.full(len(b1), np.median(b1))
        b1_span = (1.0, 1.0) if b1 is None else (b1.min(), b1.max())
        settings = replace(
            self._settings,
            schedule=schedule,
            grid=grid,
            omega=self._omega,
            basis=basis.conj() if basis is not None and guess.conjugate_basis else basis,
            b1_span=(grid.low[B1], grid.high[B1]) if B1 in grid.axes else b1_span,
            df_span=None if df is None else (df.min(), df.max()),
            voxels=len(self.sample.places),
            rough=True,
            thorough=exact,
        )
        return settings, b1, df

    def may_beat(self, bssfp: Schedule, fisp: Trial) -> bool:
        """Whether a bSSFP schedule deserves a trial against FISP. No kernel of bSSFP is used."""
        settings, b1, _ = self._set_up(Guess(bssfp, df_scale=None), exact=False)
        factor = 1.0 if b1 is None else float(np.median(b1))
        left = left_by_bssfp(settings.space, fisp.stored, self._df_range, factor)
        return bool(self._evidence(left, fisp.left).mean() > _PROMISING)

    def best_of(self, trials: list[Trial]) -> list[Trial]:
        """Those that fit about as well as any, in their order."""
        if not trials:
            return []
        best = min(trials, key=lambda trial: np.log(trial.left + NOTHING).mean())
        return [trial for trial in trials if np.median(self._evidence(best.left, trial.left)) < 1]

    def _evidence(self, left: Floats, left_by_other: Floats) -> Floats:
        """Each voxel's log-likelihood ratio, if all that is left over is white noise."""
        freedom = max(
            self.space.used / self.space.overlap / (2 if self.space.real else 1) - 2.5, 0.5
        )
        return freedom * np.log((left_by_other + NOTHING) / (left + NOTHING))

    def beats(self, one: Trial, other: Trial, decoy: bool = False) -> bool:
        """Whether a trial is clearly the better, than a near miss or than a ``decoy``.

        Real scans leave more than noise, of which a wrong schedule may explain a little. So the
        gain must also be large, unless the better trial leaves only white noise. A basis is
        evidence too, as it was made to hold the true schedule's signals.
        """
        evidence = self._evidence(one.left, other.left)
        leaks = other.outside_basis > max(10 * one.outside_basis, _LEAK)
        if leaks and np.median(evidence) > 0:
            return True
        if evidence.sum() < 20:
            return False
        gain = np.median((1 - one.left) / (1 - other.left + 1e-12))
        halves = np.median((one.left + NOTHING) / (other.left + NOTHING)) < 0.5
        is_large = halves or gain > (1.3 if decoy else 1.1)
        if np.median(evidence) >= 4 and (is_large or one.leaves_white_noise):
            return True
        # A schedule that is all wrong leaves what looks like aliasing, but more of it is slow.
        return self._wins_under_aliasing(one, other) and not (
            decoy and one.slowness > _ALIASING_ALONE
        )

    def _wins_under_aliasing(self, one: Trial, other: Trial) -> bool:
        """Under aliasing no gain is large and no residual white, so agreement counts."""
        evidence = self._evidence(one.left, other.left)
        frees_df = one.settings.grid.last[DF] and not other.settings.grid.last[DF]
        least_evidence, least_gain = _WITH_MORE_LOBES if frees_df else _OVER_ALIASING
        by_chance = 2 * evidence.std() / np.sqrt(len(evidence))
        gains = np.sum(1 - one.left) > least_gain * np.sum(1 - other.left)
        return bool(
            gains and evidence.mean() > max(least_evidence, by_chance) and one.leaves_aliasing
        )

    def spares_df(self, one: Trial, other: Trial) -> bool:
        """Whether a trial without df explains as much as one that searches it, chance aside.

        bSSFP can mimic FISP to 1%, and its lobes of df pick up as much from aliasing. But
        FISP cannot mimic bSSFP over the range of df that a real scan has.
        """
        explained = np.sum(1 - one.left) / np.sum(1 - other.left)
        return bool(
            explained > _AS_MUCH and self._evidence(other.left, one.left).mean() < _PRICE_OF_DF
        )

    def beats_chance(self, trial: Trial) -> bool:
        """Whether a trial fits clearly better than its schedule does out of order."""
        chance = [trial.guess._replace(schedule=each) for each in decoys(trial.guess.schedule)]
        for exact in dict.fromkeys((trial.exact, True)):
            trial = trial if exact == trial.exact else [*self.fit([trial.guess], exact), trial][0]
            if all(self.beats(trial, decoy, decoy=True) for decoy in self.fit(chance, exact)):
                return bool(chance or np.median(1 - trial.left) * self.space.used > 12)
        return False
