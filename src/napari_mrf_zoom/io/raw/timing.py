"""What the readouts' time stamps say about the heartbeat, and about a schedule."""

import numpy as np

from ...notes import Caution, advice
from ...physics import Schedule
from ...physics.schedule import IDEAL_PREPARATIONS
from .frames import Frames, paired
from .scan import Floats, Kind, RawScan, Rows
from .sequence import Sequence

#: In ms. ISMRMRD defines no tick, and Siemens' is the first.
_TICKS = (2.5, 1.0, 0.1, 0.001)
_DAY_MS = 86_400_000
_SLACK_MS = 6.0  # for the rounding of two stamps
_NOTICED_MS = 25.0


def heartbeats(scan: RawScan, sequence: Sequence) -> list[float] | None:
    """The ms from each trigger to the next, or None if the stamps do not tell."""
    pairs = paired(scan, sequence)
    if pairs is None or len(sequence.triggers) < 2:
        return None
    first = np.sort(np.unique(pairs.adcs, return_index=True)[1])
    first = first[sequence.kind[pairs.adcs[first]] == Kind.IMAGE]
    planned, triggers = 1e3 * sequence.time[pairs.adcs[first]], 1e3 * sequence.triggers
    stamps = _milliseconds(scan, pairs.rows[first], planned)
    beat = np.searchsorted(triggers, planned) - 1
    seen = np.unique(beat[beat >= 0])
    if stamps is None or len(seen) < 2:
        return None
    times = [triggers[n] + np.mean((stamps - planned)[beat == n]) for n in seen]
    # Triggers with no readout after them share the time between their neighbours.
    within = np.diff(np.interp(np.arange(seen[0], seen[-1] + 1), seen, times))
    busy = np.diff(triggers)
    intervals = np.maximum(np.median(within), busy)
    intervals[seen[0] : seen[-1]] = within
    # Stamps that show no wait at all were not written by a scanner that waited.
    if (intervals < busy - _SLACK_MS).any() or (intervals < busy + _SLACK_MS).all():
        return None
    return np.maximum(intervals.round(), np.ceil(busy) + 1).tolist()


def check_timing(scan: RawScan, frames: Frames, rows: Rows, schedule: Schedule) -> list[str]:
    """A caution if one train's stamps show other pauses between its frames than the schedule."""
    used = np.isin(frames.rows, rows)
    frame, first = np.unique(frames.frame[used], return_index=True)
    planned = _frame_times(schedule)[frame]
    stamps = _milliseconds(scan, frames.rows[used][first], planned)
    if stamps is None or np.ptp(np.diff(stamps)) < _NOTICED_MS:
        return []
    worst = int(np.argmax(np.abs(np.diff(stamps - planned))))
    found, stated = np.diff(stamps)[worst], np.diff(planned)[worst]
    if abs(found - stated) < _NOTICED_MS:
        return []
    return [
        Caution(
            f"By the time stamps of {scan.path.name}, frame {frame[worst + 1] + 1} came "
            f"{found:.0f} ms after the one before, but the schedule has {stated:.0f} ms. T1 "
            "depends on such pauses. ",
            advice("Give the Pulseq file that was played as {schedule}, and leave out {rr_ms}."),
        )
    ]


def _frame_times(schedule: Schedule) -> Floats:
    before = sum(np.nan_to_num(schedule.preparation_times(name)) for name in IDEAL_PREPARATIONS)
    before = before + np.r_[0, schedule.tr_ms[:-1]]
    for pulse, preparation in schedule.preparations:
        before[pulse] += preparation.duration_ms.sum()
    return np.cumsum(before)[schedule.acquired]


def _milliseconds(scan: RawScan, rows: Rows, planned: Floats) -> Floats | None:
    """The readouts' times in ms. The clock's tick is the one that matches the planned TRs."""
    steps, wanted = np.diff(scan.stamps[rows]), np.diff(planned)
    short = (wanted < 2 * np.median(wanted)) & (steps >= 0) if len(steps) else steps > 0
    short &= steps <= 2 * np.median(steps[short]) + 1 if short.any() else False
    for tick in _TICKS:
        if short.any() and abs(tick * steps[short].sum() / wanted[short].sum() - 1) < 0.05:
            return np.r_[0, np.cumsum(tick * steps % _DAY_MS)]
    return None
