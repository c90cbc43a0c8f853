"""What a stated schedule or df map is most often mistaken for, and decoys that cannot be right."""

import contextlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..notes import joined, keyword
from ..physics import MODELS, Schedule, take_pulses

#: Factors that would mend a df map, with the fault of each.
DF_SCALES = {
    sign * factor: " and ".join(filter(None, (unit, "has the other sign" * (sign < 0))))
    for factor, unit in {
        1.0: "",
        1 / (2 * math.pi): "is in rad/s",
        1000.0: "is in kHz",
        2 * math.pi: "was divided by 2π",
        0.001: "is in mHz",
        1000 / (2 * math.pi): "is in rad/ms",
    }.items()
    for sign in (1, -1)
}


class _Change(NamedTuple):
    fields: dict[str, Any]
    words: str


def near_misses(schedule: Schedule) -> dict[Schedule, str]:
    """Each near miss with its change in words, the likeliest first."""
    conjugate = _setting("conjugate", not schedule.conjugate)
    demodulated = _setting("demodulated", not schedule.demodulated)
    alternating = (schedule.phase_deg + 180 * np.arange(schedule.pulses)) % 360
    alternation = _Change({"phase_deg": alternating}, "180° added to every second RF phase")
    combinations = [
        [conjugate],
        [demodulated],
        [conjugate, demodulated],
        [alternation],
        [alternation, demodulated],
        [_inversion(schedule)],
    ]
    for name, model in MODELS.items():
        if name != schedule.sequence:
            other = {"sequence": name, "spoiler_turns": None, "spoiler_per_mm": None}
            sequence = _Change(other, keyword("sequence", name, written=f"sequence={name!r}"))
            combinations += [[sequence], [sequence, alternation]][: 1 + model.encodes_df]

    found: dict[Schedule, str] = {}
    for changes in combinations:
        fields = {name: value for change in changes for name, value in change.fields.items()}
        if "demodulated" in fields and not np.any(fields.get("phase_deg", schedule.phase_deg)):
            continue  # there is no phase to follow
        with contextlib.suppress(ValueError):
            found.setdefault(
                replace(schedule, **fields), joined(" and ", (c.words for c in changes))
            )
    for shift, start in (_early, "at the second"), (_late, "one early"):
        with contextlib.suppress(ValueError):  # one pulse more may be past the limit
            found[shift(schedule)] = f"the frames shifted by one (the data begins {start})"
    return found


def decoys(schedule: Schedule) -> list[Schedule]:
    """The schedule with its flips and TRs out of order. None, if order makes no difference."""
    frames, found = np.flatnonzero(schedule.acquired), []
    for wrong in np.roll(frames, len(frames) * 3 // 11), np.roll(frames[::-1], len(frames) // 7):
        columns = _timing(schedule)
        for column in columns.values():
            column[frames] = column[wrong]
        with contextlib.suppress(ValueError):  # a long pulse may meet a short TR
            found.append(replace(schedule, **columns))
    return [decoy for decoy in found if decoy != schedule]


def without_profile(schedule: Schedule) -> Schedule:
    """The schedule with hard pulses and an ideal spoiler, if it has a shape or a real spoiler.

    Its signals take far less time, and correlate with the true ones to about 0.998.
    """
    if schedule.rf_pulse is None:
        return replace(schedule, spoiler_turns=None)
    hard = np.zeros(schedule.pulses)
    return replace(
        schedule, rf_duration_ms=hard, rf_shape=None, rf_centre=None, slab=False, spoiler_turns=None
    )


def _setting(name: str, value: object) -> _Change:
    return _Change({name: value}, keyword(name, value))


def _inversion(schedule: Schedule) -> _Change:
    """The opening inversion taken away, or added. Later ones stay."""
    times = schedule.preparation_times("ti_ms").copy()
    if np.isnan(times[0]):
        times[0] = 0
        words = "an inversion (" + keyword("ti_ms", 0) + "; give the true TI)"
        return _Change({"ti_ms": times}, words)
    times[0] = np.nan
    if np.isnan(times).all():
        return _Change({"ti_ms": None}, "no inversion (" + keyword("ti_ms", None) + ")")
    return _Change({"ti_ms": times}, "no inversion before the first pulse")


def _timing(schedule: Schedule) -> dict[str, Any]:
    names = "flip_deg", "tr_ms", "te_ms", "rf_duration_ms"
    return {n: np.broadcast_to(getattr(schedule, n), schedule.pulses).copy() for n in names}


def _early(schedule: Schedule) -> Schedule:
    """The first frame was not stored, and one more was. That one's pulse is a guess."""
    longer = take_pulses(schedule, [*range(schedule.pulses), max(schedule.pulses - 2, 0)])
    acquired = longer.acquired.copy()
    acquired[[int(acquired.argmax()), -1]] = False, True
    return replace(longer, acquired=acquired)


def _late(schedule: Schedule) -> Schedule:
    """An empty frame comes first, and the last was not stored."""
    longer = take_pulses(schedule, [0, *range(schedule.pulses)])
    columns, acquired = _timing(longer), longer.acquired.copy()
    for column in columns.values():
        column[0] = 0
    if schedule.rf_pulse is not None:  # a shaped pulse must have a length, whatever its flip
        columns["rf_duration_ms"][0] = columns["te_ms"][0] = 1e-3
    share = 0.5 if schedule.rf_pulse is None else 1  # of the next pulse, before its nominal time
    columns["tr_ms"][0] = 1e-3 + 2 * columns["te_ms"][0] + columns["rf_duration_ms"][1] * share
    acquired[[0, 1 + int(np.flatnonzero(schedule.acquired)[-1])]] = True, False
    # What opened the train comes before the first real pulse alone.
    for name in "ti_ms", "t2_prep_ms", "saturation_ms":
        if isinstance(times := getattr(longer, name), np.ndarray):
            columns[name] = np.append(np.nan, times[1:])
    preparations = [(pulse, each) for pulse, each in longer.preparations if pulse]
    return replace(longer, **columns, acquired=acquired, preparations=tuple(preparations))
