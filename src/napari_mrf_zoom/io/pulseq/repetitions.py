"""Repetitions of the train, for other arms, lines or partitions of the same frames.

Repetitions add no frames, and the steady state of one is modelled. Pulses that start over count as
a repetition if the partition or a ``REP``, ``AVG`` or ``PAR`` label moves on. In a file without
triggers, they also count if the gap before them is the longest by a fifth. Fewer than 12
repetitions without a dummy one before them get a caution, as they may not reach the steady state.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...notes import advice
from .events import Events
from .extensions import label
from .parser import Rows
from .spoiling import PAUSE, Spoiling
from .timing import trigger_blocks

_SETTLING_S = 12.0
_FEW = 12  # repetitions


@dataclass(frozen=True)
class Stretch:
    """The pulses that are modelled. ``train`` are the ``frames`` and the dummies among them.

    ``wait`` (s) runs from the last of them to the first in the next repetition. It is None if the
    stretch is played once, from equilibrium.
    """

    pulses: Rows
    train: Rows
    frames: Rows
    wait: float | None = None


def checked_repetitions(given: int | None) -> int | None:
    if given is None:
        return None
    if not isinstance(given, int | float | np.number) or not given % 1 == 0 < given:
        raise ValueError(f"repetitions is {given!r}. Give a whole number, 1 or more.")
    return int(given)


class Repetitions:
    """Finds after how many frames the pulses start over."""

    def __init__(self, events: Events, spoiling: Spoiling, waits: NDArray[np.float64]) -> None:
        pulses = events.pulses
        self._file, self._pulses, self._frames = events.file, pulses, events.frames
        self._spoiling, self._partition = spoiling, events.voxel.partition
        self._train = spoiling.in_train()
        self._triggered = len(trigger_blocks(events.file)[0]) > 1
        is_frame = np.isin(np.arange(len(pulses)), events.frames)
        self._size = np.c_[pulses.flip_deg, 1e6 * pulses.duration, pulses.frequency, is_frame]
        self._busy = np.diff(pulses.time - np.cumsum(waits)[pulses.block], append=np.inf)

    def stretch(self, given: int | None) -> Stretch:
        frames = self._frames
        length = self._found() if given is None else self._given(given)
        if length == len(frames):
            return self._from_the_start(frames)
        count, period = len(frames) // length, int(frames[length] - frames[0])
        self._file.notes.append(
            f"The train of {length} frames is played {count} times, the second from "
            f"{self._pulses.where(frames[length])} on, and its steady state is modelled. "
            + advice("If each ADC gives a frame of its own, give {repetitions=1}.")
        )
        self._check_alike(period)
        if not self._interrupted(length):
            return self._settled(length, period)
        # The train begins after the longest gap between the last frame and the next first.
        between = frames[length - 1] + np.flatnonzero(self._train[frames[length - 1] :])
        between = between[between <= frames[length]]
        start = int(between[np.argmax(np.diff(self._pulses.time[between]))]) + 1
        first = start if start + period <= len(self._pulses) else start - period
        if first < 0:
            return self._settled(length, period)
        if start >= period and self._repeats(start - period, start, frames[0] - start + period):
            first = start - period
        if self._first_counts(count) and self._train[: frames[0]].sum() < length:
            self._file.warn(
                f"the first of {count} repetitions, from "
                f"{self._pulses.where(frames[0])} on, starts from equilibrium, unlike the steady "
                "state that is modelled. T1 is biased unless the wait between them is long."
            )
        stretch = np.arange(first, first + period)
        train, wait = stretch[self._train[stretch]], float(self._spoiling.tr[start - 1])
        return Stretch(stretch, train, np.intersect1d(frames, stretch), wait)

    def _from_the_start(self, frames: Rows) -> Stretch:
        pulses = np.arange(frames[-1] + 1)
        return Stretch(pulses, pulses[self._train[pulses]], frames)

    def _first_counts(self, count: int) -> bool:
        """Whether the first repetition contributes noticeably to the images."""
        partition = np.abs(self._partition)
        partition = partition[np.isfinite(partition)]
        if np.ptp(partition) > 0.4:
            return bool(partition[0] < partition.min() + 0.4)
        return count < _FEW

    def _given(self, count: int) -> int:
        total = len(self._frames)
        if count > 1 and (total % count or not self._periodic(total // count)):
            raise self._file.refusal(
                f"its {total} frames are not {count} repetitions of one train. "
                + advice("Correct {repetitions}, or leave it out.")
            )
        return total // count

    def _found(self) -> int:
        """The frames in one repetition.

        A pattern of pulses may also repeat within a train, as it does over the beats of a cardiac
        scan. So it takes a counter, a partition or a wait that stands out to start a repetition.
        """
        total = len(self._frames)
        divisors = np.flatnonzero(total % np.arange(1, total // 2 + 1) == 0) + 1
        for length in self._counted():
            if total % length == 0 and self._periodic(length):
                return length
        gaps = np.diff(self._pulses.time[self._frames])
        doubtful = []
        for length in divisors[divisors > 1].tolist():
            if self._interrupted(length) and self._periodic(length) and self._begins_alike(length):
                if not self._triggered and gaps[length - 1] > 1.2 * gaps[: length - 1].max():
                    return length
                doubtful.append(length)
        if doubtful:
            self._file.notes.append(
                f"The pulses start over every {doubtful[0]} frames, and each ADC is taken to give "
                "a frame of its own. "
                + advice(
                    "If they are repetitions of the same frames, give {repetitions}.",
                    repetitions=total // doubtful[0],
                )
            )
        return total

    def _counted(self) -> list[int]:
        """The frames at which the partition, or a label that counts repetitions, first changes."""
        blocks = self._pulses.block[self._frames]
        adcs = np.flatnonzero(self._file.adc_row)
        blocks = adcs[np.searchsorted(adcs, blocks)]
        counters = [label(self._file, name)[blocks] for name in ("REP", "AVG", "PAR")]
        partition = self._partition
        changes = [counter != counter[0] for counter in counters]
        changes.append(np.abs(partition - partition[np.isfinite(partition)][0]) > 0.4)
        firsts = {int(np.argmax(changed)) for changed in changes}
        gaps = np.diff(self._pulses.time[self._frames])
        # Several arms or lines may each repeat the train before a counter moves on.
        return sorted(
            length for length in firsts if length > 1 and not self._waits_within(gaps, length)
        )

    def _waits_within(self, gaps: NDArray[np.float64], length: int) -> bool:
        """Whether so many frames are themselves repetitions, with a wait that stands out."""
        longest = int(np.argmax(gaps[: length - 1] > gaps[length - 1] - 1e-4)) + 1
        stands_out = longest > 1 and gaps[longest - 1] > 1.2 * gaps[: longest - 1].max()
        return bool(stands_out and not self._triggered and self._periodic(longest))

    def _interrupted(self, length: int) -> bool:
        """Whether a preparation or a pause follows so many frames."""
        between = slice(self._frames[length - 1], self._frames[length])
        pause = self._spoiling.tr[between].max() > PAUSE * self._spoiling.usual_tr
        return bool(pause or not self._train[between].all())

    def _periodic(self, length: int) -> bool:
        frames = self._frames
        count = frames[-1] + 1 - frames[length]
        return len(frames) % length == 0 and self._repeats(frames[0], frames[length], count)

    def _begins_alike(self, length: int) -> bool:
        """A preparation that only the first train has makes it different from the rest."""
        first, second = self._frames[0], self._frames[length]
        return bool(self._train[:first].all()) or self._repeats(first - 1, second - 1, 2)

    def _repeats(self, first: int, second: int, count: int) -> bool:
        """Whether ``count`` pulses from ``second`` on are those from ``first`` on, as far apart."""
        for part in (min(count, 64), count):
            one, other = (slice(start, start + part) for start in (first, second))
            if not np.allclose(self._size[one], self._size[other], rtol=1e-4, atol=1e-3):
                return False
            if np.abs(self._busy[one][:-1] - self._busy[other][:-1]).max(initial=0) > 2e-6:
                return False
        return True

    def _settled(self, length: int, period: int) -> Stretch:
        """For a train that repeats with no break: earlier repetitions lead in as dummies."""
        frames, time = self._frames, self._pulses.time
        lasts = time[frames[length]] - time[frames[0]]
        before = min(len(frames) // length - 1, int(np.ceil(_SETTLING_S / lasts)))
        return self._from_the_start(frames[before * length : (before + 1) * length])

    def _check_alike(self, period: int) -> None:
        """Warn if repetitions differ in what one model of them all cannot hold."""
        pulses = self._pulses
        early = self._frames[self._frames + period + 2 <= self._frames[-1]]
        close = self._train & ~pulses.silent & (self._spoiling.tr < PAUSE * self._spoiling.usual_tr)
        early = early[close[early] & close[early + 1] & close[early + 2]]
        phase = pulses.phase + np.angle(pulses.area)
        # A spoiler hides a constant step of the phase, and only its changes count.
        steps = np.diff(phase, 1 if self._spoiling.balanced else 2)
        differs = np.abs(np.angle(np.exp(1j * (steps[early + period] - steps[early])))) > 0.02
        if differs.any():
            self._file.warn(
                f"the RF phases from {pulses.where(early[differs][0] + period)} on do "
                "not step as in the repetition before, and one repetition is modelled. "
                + advice("If each gives frames of its own, give {repetitions=1}.")
            )
        tr = self._spoiling.tr[self._frames[0] : self._frames[-1]]
        if (moved := np.abs(tr[period:] - tr[:-period]) > 1e-3).any():
            where = pulses.where(self._frames[0] + period + int(np.argmax(moved)) + 1)
            self._file.warn(
                f"the heartbeats before {where} differ from those a repetition earlier, but only "
                "those of one repetition are modelled. Try giving the mean heartbeat."
            )
