"""Pulseq files: what a scanner played, as a ``Schedule``.

The schedule is measured from the waveforms, because ``[DEFINITIONS]`` and the pulses' ``use`` tags
are often wrong. The last pulse before an ADC is taken for an excitation. ``events`` finds those and
their slice, ``spoiling`` tells FISP from bSSFP, and ``repetitions`` picks one train. ``assembly``
builds the schedule, in which all other pulses become ``preparations``.
"""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...notes import advice, named
from ...physics import Schedule
from ...physics.schedule import MAX_PULSES
from ..errors import AmbiguousInput, blaming, reading
from .assembly import Assembly
from .events import Events
from .extensions import check_extensions
from .parser import parse
from .repetitions import Repetitions, Stretch, checked_repetitions
from .spoiling import Spoiling
from .timing import SoftDelays, durations_with, soft_delays, waits_for_heartbeats

__all__ = ["OPTIONS", "read_pulseq"]

OPTIONS = ("rr_ms", "field_t", "soft_delays_ms", "repetitions")


def read_pulseq(
    path: Path,
    *,
    rr_ms: ArrayLike | None = None,
    field_t: float | None = None,
    soft_delays_ms: SoftDelays | None = None,
    repetitions: int | None = None,
) -> tuple[Schedule, tuple[str, ...]]:
    """The schedule of a file of Pulseq 1.2 to 1.5, with notes on what was found and left out.

    Parameters
    ----------
    rr_ms
        For a triggered scan, the time from one heartbeat to the next: one number, or one for each
        beat from the first trigger on.
    field_t
        B0 in tesla, for a file that gives offsets in ppm.
    soft_delays_ms
        The values that soft delays had on the scanner, as ``"TE=3,TI=20"`` or a dict. The rest
        keep the file's.
    repetitions
        How often the train is played for the same frames. By default that is found from the file.
    """
    delays, tesla = soft_delays(soft_delays_ms), _tesla(field_t)
    count = checked_repetitions(repetitions)
    with reading(path), np.errstate(all="ignore"):
        file = parse(path, [])
        check_extensions(file)
        durations = durations_with(file, delays)
        waits = waits_for_heartbeats(file, durations, rr_ms)
        events = Events(file, np.cumsum(durations + waits) - durations, tesla)
        spoiling = Spoiling(events)
        spoiling.check_strength()
        stretch = Repetitions(events, spoiling, waits).stretch(count)
        if len(stretch.train) > MAX_PULSES:
            raise file.refusal(
                f"its train has {len(stretch.train):,} pulses, past the limit of {MAX_PULSES:,}. "
                + advice(
                    "If it is played several times for the same frames, say how often with "
                    "{repetitions}."
                )
            )
        assembly = Assembly(events, spoiling, stretch)
        with blaming(f"{path.name}: what it plays cannot be modelled. "):
            schedule = assembly.schedule()
    return schedule, (_summary(events, stretch, schedule), *file.notes)


def _tesla(field_t: float | None) -> float | None:
    try:
        if field_t is None or 0.001 <= float(field_t) <= 30:
            return None if field_t is None else float(field_t)
    except (TypeError, ValueError):
        pass
    remedy = advice("Give {field_t} in tesla, such as 2.89.")
    raise AmbiguousInput(named("field_t") + f" is {field_t!r}. " + remedy, "field_t")


def _summary(events: Events, stretch: Stretch, schedule: Schedule) -> str:
    file, pulses, thickness = events.file, events.pulses, events.excitation.thickness
    selects = "selects no slice" if thickness is None else f"excites {1e3 * thickness:.3g} mm"
    inversion = ""
    first = stretch.pulses[0]
    if first + 1 == stretch.train[0] and schedule.preparations[0][1].name == "inversion":
        inversion = f" The first TI is {1e3 * np.diff(pulses.time[first : first + 2])[0]:.4g} ms."
    return (
        f"{file.path.name} is Pulseq {file.version}, in {len(file.durations):,} blocks: "
        f"{schedule.frames} frames, of a pulse that {selects}.{inversion}"
    )
