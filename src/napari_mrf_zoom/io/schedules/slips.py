"""Cautions for values that a schedule allows, but that are probably mistakes."""

from collections.abc import Collection

import numpy as np

from ...notes import Caution, advice
from ...physics import Schedule
from ..errors import listed
from .forms import FIELDS
from .names import TITLES
from .preparations import MOST_INVERTING_DEG, opens_with_inverting_pulse

#: The times that may have been given in seconds, each with the least that is usual, in ms.
_LEAST_MS = {
    "ti_ms": 1,
    "te_ms": 0.02,
    "rf_duration_ms": 0.01,
    "t2_prep_ms": 1,
    "saturation_ms": 1,
    "recovery_ms": 20,
}


def likely_slips(schedule: Schedule, typed: Collection[str] = ()) -> list[Caution]:
    """A caution for each such value.

    Pulseq fixes its units. So in a schedule that was measured from waveforms, units are questioned
    only for the fields in ``typed``, which a person wrote.
    """
    fields = typed if _is_from_waveforms(schedule) else FIELDS
    return [Caution(text) for text in (*_of_units(schedule, fields), *_of_inversions(schedule))]


def _is_from_waveforms(schedule: Schedule) -> bool:
    """A Pulseq file gives the pulse's centre, or else the length of each hard pulse."""
    has_lengths = schedule.states_profile and np.ndim(schedule.rf_duration_ms) > 0
    return schedule.rf_centre is not None or has_lengths


def _of_units(schedule: Schedule, fields: Collection[str]) -> list[str]:
    found = []
    for field, least in _LEAST_MS.items():
        if field not in fields or (field == "recovery_ms" and schedule.preparations):
            continue
        values = np.array(getattr(schedule, field), float, ndmin=1)
        value = np.median(values[values >= 0]) if (values >= 0).any() else 0
        if 0 < value < least:
            found.append(
                f"{TITLES[field]} is {value:g} ms, which looks like seconds. "
                f"If so, give {1000 * value:g}."
            )
    if "tr_ms" in fields and (tr := np.median(schedule.tr_ms)) >= 5000:
        found.append(f"TR is {tr:g} ms, which looks like µs. If so, give {tr / 1000:g}.")
    if "flip_deg" in fields and 0 < (largest := np.abs(schedule.flip_deg).max()) <= 1.6:
        found.append(
            f"The largest flip is {largest:.3g}°, which looks like radians, or like a fraction. "
            "If so, give the flips in degrees."
        )
    return found


def _of_inversions(schedule: Schedule) -> list[str]:
    found: list[str] = []
    is_inverted = schedule.preparation_times("ti_ms") >= 0
    if is_inverted[0] and opens_with_inverting_pulse(schedule):
        found.append(
            f"The first pulse has a flip of {schedule.flip_deg[0]:g}°, and undoes the inversion "
            "that comes before it. " + advice("If that pulse is the inversion, give {ti_ms=None}.")
        )
    waveforms = {n for n, each in schedule.preparations if "inversion" in each.name.lower()}
    if twice := sorted(n + 1 for n in waveforms if is_inverted[n]):
        found.append(
            f"Before pulse {listed(twice)} an ideal inversion is added to the one that the "
            "sequence plays, and undoes it. " + advice("Leave out {ti_ms}.")
        )
    if len(large := np.flatnonzero(np.abs(schedule.flip_deg) > MOST_INVERTING_DEG)):
        found.append(
            f"A flip of over {MOST_INVERTING_DEG}° (pulse {listed(large + 1)}) is played as a "
            "plain rotation. If it is the integrated angle of an adiabatic inversion, make it 180°."
        )
    return found
