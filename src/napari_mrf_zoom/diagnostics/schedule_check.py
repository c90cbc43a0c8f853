"""``check_schedule``: whether a near miss of the stated schedule fits the data clearly better.

Under aliasing no schedule fits much better than another. A near miss then wins if 64 voxels agree
on it, and it explains 1.5% more of their energy, or 5% if it alone searches df. bSSFP can mimic
FISP, so FISP is suggested if it explains as much without a df.
"""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, Progress, begin
from ..fitting.arguments import keywords_in
from ..fitting.arrays import Data
from ..notes import Message, joined
from ..physics import Schedule, model_of
from ..physics.axes import DF
from ..search import Range
from ..statistics.misfit import LARGE
from .near_misses import DF_SCALES, near_misses
from .trials import NOTHING, Guess, Trial, Trials

_GOOD = 0.05  # a fit that leaves less of the energy is never put down to chance


@dataclasses.dataclass(frozen=True)
class ScheduleReport:
    """``ok`` is False if the schedule or the df map is in doubt, and ``str(report)`` says why.

    ``suggestion`` is a schedule that fits clearly better, or None. ``df_factor`` is a factor on the
    known df that does, or None. Where there are both, they go together. Neither is offered if it
    would leave a large misfit.
    """

    ok: bool
    suggestion: Schedule | None
    _text: str
    df_factor: float | None = None
    _only_misfit: bool = False

    def __str__(self) -> str:
        return self._text


def check_schedule(
    data: Data | ArrayLike,
    schedule: Schedule,
    *,
    t1: Range = DEFAULT_T1,
    t2: Range = DEFAULT_T2,
    df: Range | ArrayLike = DEFAULT_DF,
    mask: ArrayLike | None = None,
    b1: Range | ArrayLike | None = None,
    basis: ArrayLike | None = None,
    weights: ArrayLike | str | None = None,
    window: ArrayLike | None = None,
    diffusion: float | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> ScheduleReport:
    """Fit some voxels of tissue with the schedule and its near misses, and report on it.

    The near misses are: conjugated, demodulated or not, 0°/180° alternation, the other sequence,
    inversion or none, and one frame's shift. A complex basis is also tried conjugated, and a known
    df with the other sign and in other units. Nothing is changed. The options are those of ``fit``,
    though ranges narrower than the defaults are widened, and automatic weights are left out.

    With RF phases of 0° and 180° alone, conjugation only flips the sign of df, and is not seen.

    Returns
    -------
    ScheduleReport
        Print it for the verdict. ``ok`` is False if the schedule, the basis or the df map is in
        doubt. ``suggestion`` is a ``Schedule`` that fits clearly better, and ``df_factor`` is a
        factor on the df map that does. Each is None if there is none, or if a large misfit would
        remain.
    """
    settings, images, _ = begin(data, schedule, **keywords_in(locals()))
    trials = Trials(settings, images, df if isinstance(df, Range) else None, progress, threads)
    if not len(trials.sample.places):
        return ScheduleReport(True, None, "The schedule was not checked: no voxel holds a signal.")
    trials.compile()
    stated = trials.first(Guess(schedule))
    if stated is None:
        return ScheduleReport(
            True, None, "The schedule was not checked: it cannot be tried over the usual ranges."
        )
    if np.median(stated.left) < NOTHING:
        return ScheduleReport(True, None, f"The schedule fits the data: {stated}.")

    best, changes, equals = _best_near_miss(trials, stated, images.df is not None)
    return (
        _of_basis(trials, stated, best)
        or _of_chance(trials, stated, best, images.df is not None)
        or _of_changes(stated, best, changes, equals)
        or _of_needless_df(trials, stated)
        or _of_misfit(trials, best)
        or ScheduleReport(
            True,
            None,
            f"No near miss (the schedule with one common mistake corrected) fits better: {best}.",
        )
    )


def _rivals(trials: Trials, best: Trial, knows_df: bool) -> dict[Guess, str]:
    """The guesses one change away, the likeliest first, each with its change in words."""
    guess, rivals = best.guess, {}
    if knows_df and guess.df_scale == 1 and model_of(guess.schedule).encodes_df:
        rivals = {
            guess._replace(df_scale=scale): f"the df map multiplied by {scale:.6g}"
            for scale in DF_SCALES
            if scale != 1
        }
    misses = near_misses(guess.schedule)
    if not model_of(guess.schedule).encodes_df:
        # The search of bSSFP is slow, and would have to be compiled. So it needs a reason.
        balanced = [miss for miss in misses if model_of(miss).encodes_df]
        if best.fits_well or not any(trials.may_beat(miss, best) for miss in balanced):
            misses = {miss: words for miss, words in misses.items() if miss not in balanced}
    return rivals | {guess._replace(schedule=miss): words for miss, words in misses.items()}


def _best_near_miss(trials: Trials, best: Trial, knows_df: bool) -> tuple[Trial, list[str], str]:
    """The best trial, the changes that lead to it, and a remark on another that fits as well."""
    changes, equals = [], ""
    for _ in range(3):  # a scan may differ in several ways
        rivals = _rivals(trials, best, knows_df)
        leaders = trials.best_of(trials.fit(list(rivals)))
        leaders.sort(key=lambda trial: not trials.beats(trial, best))
        if not leaders or not trials.beats(leaders[0], best):
            break
        exact = trials.fit([best.guess, leaders[0].guess], exact=True)
        if len(exact) < 2:
            break
        best, rival = exact
        if not trials.beats(rival, best):
            break
        best = rival
        changes.append(rivals[best.guess])
        for other in leaders[1:2]:
            equals = " (" + rivals[other.guess] + " fits as well, but may give another df)"
        if best.leaves_white_noise:
            break
    return best, changes, equals


def _no_remedy(stated: Trial, better: Trial) -> ScheduleReport | None:
    """A change that leaves a large misfit would only make wrong maps look better."""
    if better.misfit < LARGE:
        return None
    return ScheduleReport(
        False,
        None,
        f"The schedule does not explain the data ({stated}). A near miss of it fits better, but is "
        f"not suggested, because it still leaves a misfit of {better.misfit:.0%}. Check how the "
        "frames were made, and that this is the scan's schedule.",
    )


def _of_misfit(trials: Trials, stated: Trial) -> ScheduleReport | None:
    """A quick trial leaves out the slice profile, so its misfit has to be confirmed."""
    for trial in trials.fit([stated.guess], exact=True) if stated.misfit >= LARGE else ():
        if trial.misfit >= LARGE:
            text = (
                f"No near miss fits better than the schedule ({trial}), but the schedule leaves a "
                f"misfit of {trial.misfit:.0%}. Check how the frames were made, and that this is "
                "the scan's schedule."
            )
            return ScheduleReport(False, None, text, _only_misfit=True)
    return None


def _of_basis(trials: Trials, stated: Trial, best: Trial) -> ScheduleReport | None:
    basis = trials.space.basis
    if basis is None or not np.iscomplex(basis).any():
        return None
    exact = trials.fit([stated.guess, stated.guess._replace(conjugate_basis=True)], exact=True)
    if len(exact) < 2:
        return None
    stated, conjugated = exact
    if not trials.beats(conjugated, stated) or trials.beats(best, conjugated):
        return None
    return _no_remedy(stated, conjugated) or ScheduleReport(
        False,
        None,
        f"The basis may be wrong. As stated it gives a {stated}, but its complex conjugate a "
        f"{conjugated}. Frames must be basis @ coefficients: if the coefficients are frames @ V, "
        "give conj(V). Nothing was changed.",
    )


def _of_chance(trials: Trials, stated: Trial, best: Trial, knows_df: bool) -> ScheduleReport | None:
    if np.median(best.left) <= _GOOD or trials.beats_chance(best):
        return None
    if knows_df and model_of(stated.guess.schedule).encodes_df:
        for searched in trials.fit([stated.guess._replace(df_scale=None)], exact=True):
            if trials.beats(searched, best) and trials.beats_chance(searched):
                return _no_remedy(stated, searched) or ScheduleReport(
                    False,
                    None,
                    f"The df map may be wrong. With it the schedule gives a {stated}, but with df "
                    f"searched a {searched}. Check that the map is this scan's and in Hz, or "
                    "leave it out. Nothing was changed.",
                )
    return ScheduleReport(
        False,
        None,
        f"Neither the schedule ({stated}) nor a near miss of it fits better than chance, so the "
        "maps mean little. Check that it is this scan's schedule, in these units.",
    )


def _of_changes(
    stated: Trial, best: Trial, changes: list[str], equals: str
) -> ScheduleReport | None:
    if not changes:
        return None
    schedule, scale = best.guess.schedule, best.guess.df_scale
    suggestion = None if schedule == stated.guess.schedule else schedule
    factor = None if scale == 1 else scale
    verdict = "The schedule may be wrong."
    if factor is not None:
        also = "" if suggestion is None else " So may the schedule."
        verdict = f"The df map may be wrong: it looks as if it {DF_SCALES[factor]}.{also}"
    return _no_remedy(stated, best) or ScheduleReport(
        False,
        suggestion,
        Message(f"{verdict} As stated it gives a {stated}, but with ", joined(" and ", changes))
        + Message(f" a {best}", equals, ". Nothing was changed."),
        factor,
    )


def _of_needless_df(trials: Trials, stated: Trial) -> ScheduleReport | None:
    """Aliasing hides how much better the right sequence fits, but not that it needs no df."""
    if not stated.settings.grid.last[DF] or not stated.leaves_aliasing:
        return None
    for miss, words in near_misses(stated.guess.schedule).items():
        if model_of(miss).encodes_df:
            continue
        pair = trials.fit([Guess(miss), stated.guess])
        if len(pair) == 2 and trials.spares_df(*pair):
            pair = trials.fit([Guess(miss), stated.guess], exact=True)
            if len(pair) == 2 and trials.spares_df(*pair):
                return _no_remedy(stated, pair[0]) or ScheduleReport(
                    False,
                    miss,
                    f"The schedule may be wrong. As stated it gives a {pair[1]}, and with "
                    + words
                    + f", even without searching df, a {pair[0]}. Nothing was changed.",
                )
    return None
