"""What a schedule plays, in words and as arrays to plot."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .schedule import IDEAL_PREPARATIONS, Schedule, span
from .simulation import model_of


class Prepared(NamedTuple):
    """A preparation before the pulse of index ``pulse``, and the time that it takes."""

    pulse: int
    name: str
    duration_ms: float


def preparations_of(schedule: Schedule) -> list[Prepared]:
    """All preparations, ideal ones and waveforms, in the order in which they are played."""
    found = [Prepared(n, each.name, each.total_ms) for n, each in schedule.preparations]
    for field, name in IDEAL_PREPARATIONS.items():
        times = schedule.preparation_times(field)
        found += [Prepared(int(n), name, float(times[n])) for n in np.flatnonzero(times >= 0)]
    return sorted(found, key=lambda each: each.pulse)


def slice_profile(schedule: Schedule) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """Positions in slice thicknesses, and the degrees by which the largest pulse tips Mz there.

    None if the schedule has no profile.
    """
    if schedule.rf_pulse is None or schedule.slab:
        return None
    positions = np.linspace(-1.5, 1.5, 151)
    return positions, schedule.rf_pulse.tip_deg(np.abs(schedule.flip_deg).max(), positions)


def describe(schedule: Schedule) -> dict[str, str]:
    """Phrases for "sequence", "frames", "pulse", "spoiler", "preparations" and "repetitions"."""
    unseen = schedule.pulses - schedule.frames
    return {
        "sequence": f"{model_of(schedule).label}, flip {span(schedule.flip_deg)}°, "
        f"TR {span(schedule.tr_ms)} ms, TE {span(schedule.te_ms[schedule.acquired])} ms",
        "frames": f"{schedule.frames}" + (f" of {schedule.pulses} pulses" if unseen else ""),
        "pulse": _pulse(schedule),
        "spoiler": _spoiler(schedule),
        "preparations": _preparations(schedule),
        "repetitions": "one train, from equilibrium"
        if schedule.recovery_ms is None
        else f"the steady state of a train that repeats after {schedule.recovery_ms:g} ms",
    }


def _pulse(schedule: Schedule) -> str:
    pulse, timed = schedule.rf_pulse, np.any(schedule.rf_duration_ms)
    length = f", {span(schedule.rf_duration_ms)} ms" if timed else ""
    if pulse is None:
        profile = "no slice profile" if schedule.states_profile else "slice profile not stated"
        return f"{'rectangular' if timed else 'hard'}{length}, {profile}"
    shape = "Hann-windowed sinc" if isinstance(schedule.rf_shape, str) else "sampled shape"
    seen = "at the centre of a slab" if schedule.slab else "with its slice profile"
    return f"{shape} of time-bandwidth {pulse.time_bandwidth:.3g}{length}, {seen}"


def _spoiler(schedule: Schedule) -> str:
    if schedule.sequence == "bssfp":
        return "none (balanced)"
    if schedule.spoiler_turns is None:
        return "ideal"
    return f"{schedule.spoiler_turns:.3g} turns across the {'voxel' if schedule.slab else 'slice'}"


def _preparations(schedule: Schedule) -> str:
    phrases = []
    for name, count in Counter(each.name for _, each in schedule.preparations).items():
        phrases.append(f"{count} × {name} (from the waveform)")
    for field, name in IDEAL_PREPARATIONS.items():
        times = schedule.preparation_times(field)
        if count := int(np.count_nonzero(times >= 0)):
            details = f"{span(times)} ms"
            if field == "ti_ms":
                efficiency = schedule.inversion_efficiency
                details = f"TI {details}" + (f", efficiency {efficiency:g}" * (efficiency != 1))
            phrases.append(f"{count} × {name} ({details})")
    return ", ".join(phrases) or "none"
