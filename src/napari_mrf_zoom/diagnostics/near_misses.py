"""The schedules that a stated one is most often mistaken for, and decoys that cannot be right."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..physics import Schedule

_PER_PULSE = ("flip_deg", "tr_ms", "phase_deg", "te_ms", "acquired", "rf_duration_ms")


def near_misses(schedule: Schedule) -> dict[Schedule, str]:
    """Each near miss with its change in words, the likeliest first."""
    other = "fisp" if schedule.sequence == "bssfp" else "bssfp"
    alternating = (schedule.phase_deg + 180 * np.arange(schedule.pulses)) % 360
    conjugate = _setting("conjugate", not schedule.conjugate)
    demodulated = _setting("demodulated", not schedule.demodulated)
    sequence = _setting("sequence", other)
    alternation = {"phase_deg": alternating}, "180° added to every second RF phase"
    inversion = {"ti_ms": None}, "no inversion (ti_ms=None)"
    if schedule.ti_ms is None:
        inversion = _setting("ti_ms", 0.0)[0], "an inversion (ti_ms=0; give the true TI)"
    combinations = [
        [conjugate], [demodulated], [conjugate, demodulated], [alternation],
        [alternation, demodulated], [inversion], [sequence], [_early(schedule)], [_late(schedule)],
    ]  # fmt: skip
    if other == "bssfp":
        combinations.append([sequence, alternation])
    found: dict[Schedule, str] = {}
    for changes in combinations:
        fields = {name: value for change, _ in changes for name, value in change.items()}
        if "demodulated" in fields and not np.any(fields.get("phase_deg", schedule.phase_deg)):
            continue  # there is no phase to follow
        try:
            found[replace(schedule, **fields)] = " and ".join(words for _, words in changes)
        except ValueError:  # one pulse more is past the limit
            continue
    return found


def decoys(schedule: Schedule) -> list[Schedule]:
    """The schedule with its flips and TRs out of order. None, if order makes no difference."""
    frames, found = np.flatnonzero(schedule.acquired), []
    for wrong in np.roll(frames, len(frames) * 3 // 11), np.roll(frames[::-1], len(frames) // 7):
        columns = _columns(schedule)
        for name in "flip_deg", "tr_ms", "te_ms", "rf_duration_ms":
            columns[name][frames] = columns[name][wrong]
        try:
            found.append(replace(schedule, **columns))
        except ValueError:  # a long pulse has met a short TR
            continue
    return [decoy for decoy in found if decoy != schedule]


def _setting(name: str, value: Any) -> tuple[dict[str, Any], str]:
    return {name: value}, f"{name}={value!r}"


def _columns(schedule: Schedule) -> dict[str, Any]:
    return {n: np.broadcast_to(getattr(schedule, n), schedule.pulses).copy() for n in _PER_PULSE}


def _early(schedule: Schedule) -> tuple[dict[str, Any], str]:
    """The first frame was not stored, and one more was. That one's pulse is a guess."""
    columns = {n: np.append(c, c[-min(2, len(c))]) for n, c in _columns(schedule).items()}
    columns["acquired"][[int(schedule.acquired.argmax()), -1]] = False, True
    return columns, "the frames shifted by one (the data begins at the second)"


def _late(schedule: Schedule) -> tuple[dict[str, Any], str]:
    """An empty frame comes first, and the last was not stored."""
    columns = {name: np.insert(column, 0, 0) for name, column in _columns(schedule).items()}
    columns["tr_ms"][0] = 1e-3 + columns["rf_duration_ms"][1] / 2
    columns["acquired"][[0, 1 + int(np.flatnonzero(schedule.acquired)[-1])]] = True, False
    return columns, "the frames shifted by one (the data begins one early)"
