"""Which readouts give images, and the frame of each.

Without a Pulseq file, the frame is the counter that takes as many values as there are frames, or
else the order of acquisition. Noise scans are flagged as such, or are ADCs before the first pulse,
or are surplus readouts at the start that hold no echo.
"""

from typing import NamedTuple

import numpy as np

from ...notes import Caution, advice
from .scan import LINE, OTHER_COUNTERS, PARTITION, SLICE, Kind, RawScan, Rows
from .sequence import Sequence

_PARTS_OF_A_READOUT = 8
_FLAT = 2.0  # Noise has no part with more than this many times the power of another.


class Pairs(NamedTuple):
    """Readouts of a scan, and the ADC of the Pulseq file that played each."""

    rows: Rows
    adcs: Rows


class Frames(NamedTuple):
    """The readouts that give images with the frame of each, and those that hold only noise.

    ``adcs`` are their ADCs in the Pulseq file, if it pairs with the scan.
    """

    rows: Rows
    frame: Rows
    noise: Rows
    adcs: Rows | None = None


def paired(scan: RawScan, sequence: Sequence, excitations: int | None = None) -> Pairs | None:
    """Pair readouts and ADCs in order, if their numbers allow it.

    A scanner may add noise scans, a converter may drop noise scans and navigators, and a scanner
    may play the whole file for each slice or average. A scan that was stopped early has only the
    first ``excitations``.
    """
    played = sequence.excitation < (excitations or np.inf)
    subsets = (tuple(Kind), (Kind.IMAGE, Kind.OTHER), (Kind.IMAGE, Kind.NOISE), (Kind.IMAGE,))
    for is_repeated in False, True:
        for rows in (scan.rows(*kinds) for kinds in subsets):
            for adcs in (np.flatnonzero(np.isin(sequence.kind, k) & played) for k in subsets):
                plays, rest = divmod(len(rows), len(adcs))
                if rest or not plays or (plays > 1) != is_repeated:
                    continue
                adcs = np.tile(adcs, plays)
                wanted = rows[sequence.kind[adcs] == Kind.IMAGE]
                is_counted = plays == 1 or _counts_plays(scan, wanted.reshape(plays, -1))
                if is_counted and (scan.kind[wanted] != Kind.NOISE).all():
                    return Pairs(rows, adcs)
    return None


def _counts_plays(scan: RawScan, rows: Rows) -> bool:
    """Whether a counter moves on from each row of readouts to the next, and never within one."""
    counters = np.stack([scan.counters[n][rows] for n in (SLICE, "average", "repetition")])
    steady = counters[(counters == counters[..., :1]).all(axis=(1, 2)), :, 0]
    return bool(np.diff(steady, axis=1).any(axis=0).all())


def frames_of(scan: RawScan, sequence: Sequence | None, frames: int, notes: list[str]) -> Frames:
    """By the Pulseq file if its ADCs pair with the readouts, or else by the scan's own counters."""
    if not len(scan.rows(Kind.IMAGE)):
        raise scan.refusal("holds only noise scans and navigators. Give the fingerprinting scan.")
    found = sequence and _by_sequence(scan, sequence, frames, notes)
    if not found:
        if sequence and not (scan.has_trajectory or scan.is_cartesian):
            raise _miscounted(scan, sequence, frames)
        rows, noise = _without_leading_noise(scan, frames, notes)
        frame = _by_counter(scan, rows, frames, notes)
        if frame is None and (frame := _by_order(scan, rows, frames, notes)) is None:
            raise _miscounted(scan, sequence, frames)
        found = Frames(rows, frame, noise)
    if missing := frames - len(np.unique(found.frame)):
        notes.append(
            Caution(
                f"{missing} of the {frames} frames have no readout in {scan.path.name}, other than "
                "navigators or dummies. Check that the schedule is this scan's."
            )
        )
    for name in "contrast", "phase", "set":
        values = scan.counters[name][found.rows]
        if len(np.unique(values + (values.max() + 1) * found.frame)) > frames:
            notes.append(
                Caution(
                    f"Readouts of one frame differ in the counter '{name}', and are combined. If "
                    "they are different echoes or states, export each as a file of its own."
                )
            )
    return found


def _by_sequence(scan: RawScan, sequence: Sequence, frames: int, notes: list[str]) -> Frames | None:
    if len(sequence.flip_deg) < frames:
        return None
    period = _period(sequence, frames)
    pairs = paired(scan, sequence) or (paired(scan, sequence, frames) if frames < period else None)
    if pairs is None:
        return None
    kind, frame = sequence.kind[pairs.adcs], sequence.excitation[pairs.adcs] % period
    noise = np.union1d(scan.rows(Kind.NOISE), pairs.rows[kind == Kind.NOISE])
    used = (kind == Kind.IMAGE) & (scan.kind[pairs.rows] == Kind.IMAGE) & (frame < frames)
    rows, frame = pairs.rows[used], frame[used]
    if not len(rows):
        return None
    # A file that was sorted, or that was not written in this order, says so by its counters.
    if name := _frame_counter(scan, rows, frames):
        is_arm = name == LINE and _is_in_order(scan, rows)
        if not is_arm and (_ranks(scan.counters[name][rows]) != frame).any():
            return None
    if frames < period:
        notes.append(f"The first {frames} of the Pulseq file's {period} frames are used.")
    elif frames < sequence.train_frames and name is None:
        notes.append(
            Caution(
                f"{sequence.path.name} has {sequence.train_frames} frames, and the schedule has "
                f"{frames}. The schedule is taken to have been played "
                f"{sequence.train_frames // frames} times, and those readouts are combined. ",
                advice(
                    "To use only the first frames, give the Pulseq file as {schedule}, with "
                    "{first_frames}.",
                    first_frames=frames,
                ),
            )
        )
    return Frames(rows, frame, noise, pairs.adcs[used])


def _period(sequence: Sequence, frames: int) -> int:
    """The frames after which the train starts over: the schedule's, the file's, or else all."""
    flips = sequence.flip_deg
    for count in [sequence.train_frames] if sequence.is_cut else [frames, sequence.train_frames]:
        is_whole = count >= frames and len(flips) % count == 0
        if is_whole and np.ptp(flips.reshape(-1, count), axis=0).max() < 0.01:
            return count
    return len(flips)


def _is_in_order(scan: RawScan, rows: Rows) -> bool:
    """Whether the time stamps rise. They may fall once, as the clock restarts at midnight."""
    return bool(np.ptp(scan.stamps[rows]) > 0 and np.sum(np.diff(scan.stamps[rows]) < 0) <= 1)


def _could_number_frames(scan: RawScan) -> list[str]:
    return [*OTHER_COUNTERS, *[LINE] * scan.has_trajectory]


def _frame_counter(scan: RawScan, rows: Rows, frames: int) -> str | None:
    """The first counter that takes as many values as there are frames."""
    names = _could_number_frames(scan)
    return next((n for n in names if len(np.unique(scan.counters[n][rows])) == frames > 1), None)


def _ranks(values: Rows) -> Rows:
    return np.unique(values, return_inverse=True)[1]


def _by_counter(scan: RawScan, rows: Rows, frames: int, notes: list[str]) -> Rows | None:
    if name := _frame_counter(scan, rows, frames):
        values = scan.counters[name][rows]
        is_timed = _is_in_order(scan, rows)
        if name == LINE and is_timed and len(rows) == frames and (np.diff(values) < 0).any():
            return None  # It numbers the arms, which were played in another order.
        if np.ptp(values) == frames - 1:
            notes.append(f"The frames are in the order of the counter '{name}'.")
            return _ranks(values)
    return None


def _by_order(scan: RawScan, rows: Rows, frames: int, notes: list[str]) -> Rows | None:
    """Each slice and partition has one readout a frame, in one or more trains."""
    places = [scan.counters[SLICE], scan.counters[PARTITION], *scan.position.round(2).T]
    _, group, counts = np.unique(
        np.column_stack(places)[rows], axis=0, return_inverse=True, return_counts=True
    )
    numbers = [scan.counters[name][rows] for name in _could_number_frames(scan)]
    if (counts % frames).any() or (counts.max() > frames and max(map(np.ptp, numbers)) >= frames):
        return None  # In the second case the scan counts more frames than the schedule has.
    frame = np.empty(len(rows), np.intp)
    frame[np.argsort(group, kind="stable")] = np.arange(len(rows)) % frames
    notes.append("The frames are in the order of acquisition.")
    if (trains := counts.max() // frames) > 1:
        notes.append(
            Caution(
                f"{scan.path.name} has {trains} readouts for each frame, and no counter for its "
                f"frames. The train is taken to have been played {trains} times. Check that the "
                "schedule is whole."
            )
        )
    return frame


def _without_leading_noise(scan: RawScan, frames: int, notes: list[str]) -> tuple[Rows, Rows]:
    """The image readouts, and the noise scans: flagged ones, and surplus ones at the start."""
    rows, noise = scan.rows(Kind.IMAGE), scan.rows(Kind.NOISE)
    extra = len(rows) % frames
    if not (0 < extra < len(rows) and _is_noise(scan, rows[:extra])):
        return rows, noise
    if _is_noise(scan, rows[extra:]):
        return rows, noise
    notes.append(f"The first {extra} readouts are taken for noise scans.")
    return rows[extra:], np.union1d(noise, rows[:extra])


def _is_noise(scan: RawScan, rows: Rows) -> bool:
    """Whether a sample of these readouts has constant power. An echo would have a peak."""
    for row in rows[np.unique(np.linspace(0, len(rows) - 1, 8).astype(np.intp))]:
        power = (np.abs(scan.read(np.array([row]))[0]) ** 2).mean(axis=0)
        count = np.clip(power.size * scan.coils[row] // 100, 1, _PARTS_OF_A_READOUT)
        parts = [part.mean() for part in np.array_split(power, count)]
        if count < 2 or not max(parts) < _FLAT * min(parts) or power.max() > 20 * power.mean():
            return False
    return True


def _miscounted(scan: RawScan, sequence: Sequence | None, frames: int) -> ValueError:
    count = len(scan.rows(Kind.IMAGE))
    wanted = f"the schedule's {frames:,} frames"
    if sequence is not None:
        noise = np.count_nonzero(sequence.kind != Kind.IMAGE)
        wanted += (
            f" and the {len(sequence.kind) - noise:,} imaging ADCs of {sequence.path.name}"
            f"{f', which also has {noise:,} for noise or navigators' * bool(noise)}"
        )
    return scan.refusal(
        f"has {count:,} readouts that are not flagged as noise or navigators, which does not fit "
        f"{wanted}. "
        + advice(
            "Give the schedule that was played. If the scan was stopped early, give the number of "
            "its frames as {first_frames}."
        )
    )
