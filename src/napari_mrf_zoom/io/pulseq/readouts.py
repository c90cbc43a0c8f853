"""The ADCs that give frames, and the moment in each at which it passes k = 0.

ADCs before any pulse, and those labelled ``NOISE`` or ``NAV``, give no frame. Neither do those
before or after the train that are labelled ``OFF``, or ``REF`` without ``IMA``. Within the train
such ADCs count as frames, with a caution.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .extensions import label
from .gradients import Moments
from .parser import Rows, SeqFile
from .pulses import Pulses, check_within, offsets

_POINTS = 257  # at which a readout's trajectory is followed
_NEAR = 0.02  # of the greatest |k|: a pass this near counts as one through the centre
_MOST_READOUTS = 200_000


@dataclass(frozen=True)
class Echoes:
    """For each frame: the time (s) and moment of its echo, and the receiver's phase then (rad)."""

    time: NDArray[np.float64]
    k: NDArray[np.float64]
    phase: NDArray[np.float64]


class Readouts:
    """The ADCs that follow a pulse, but for noise scans, navigators and calibration lines.

    ``pulse`` is the last RF pulse before each. Those are the excitations, and ``frames`` lists them
    once each. ``opening`` is the first ADC of each frame.
    """

    def __init__(
        self, pulses: Pulses, moments: Moments, starts: NDArray[np.float64], field_t: float | None
    ) -> None:
        file = pulses.file
        self._file, self._moments, self._pulses = file, moments, pulses
        blocks = np.flatnonzero(file.adc_row)
        adc = {name: column[file.adc_row[blocks]] for name, column in file.adc.items()}
        check_within(file, blocks, adc["delay"] + adc["samples"] * adc["dwell"], "ADC")
        first = adc["delay"] + adc["dwell"] / 2
        pulse = np.searchsorted(pulses.time, starts[blocks] + first) - 1
        kept = _imaging(file, blocks, pulse >= 0)
        if not kept.any():
            raise file.refusal(
                "no ADC follows an RF pulse, so it gives no frames. Give the file of the "
                "fingerprinting scan."
            )
        self._adc = {name: column[kept] for name, column in adc.items()}
        self.block, self.pulse, self._first = blocks[kept], pulse[kept], first[kept]
        self._length = np.maximum(self._adc["samples"] - 1, 0) * self._adc["dwell"]
        self._frequency, self._phase = offsets(file, self.block, self._adc, field_t)
        self.frames, self.opening = np.unique(self.pulse, return_index=True)
        self.start = starts[self.block] + self._first
        self.end = self.start + self._length

    def trajectory(self, which: Rows, points: int = _POINTS) -> NDArray[np.float64]:
        """k since the excitation, from the first sample to the last: (ADCs, points, 3)."""
        times = self._first[which, None] + self._length[which, None] * np.linspace(0, 1, points)
        return self._moments.at(self.block[which], times) - self._pulses.k[self.pulse[which], None]

    def some_trajectories(self) -> NDArray[np.float64]:
        """The trajectories of the first ADCs, and of a sample from all over the file."""
        spread = np.linspace(0, len(self.block) - 1, 48).astype(np.intp)
        return self.trajectory(np.union1d(spread, np.arange(min(16, len(self.block)))), 65)

    def echoes(self, frames: Rows, encoded: NDArray[np.float64]) -> Echoes:
        """Where these frames first come nearest to k = 0, along the ``encoded`` axes (rows)."""
        which = np.flatnonzero(np.isin(self.pulse, frames))
        if len(which) > _MOST_READOUTS:
            raise self._file.refusal(
                f"one train has {len(which):,} ADCs, past the limit of {_MOST_READOUTS:,}. "
                "Give the schedule as a table."
            )
        parts = np.array_split(which, -(-len(which) // 1024))
        passes = [_nearest_pass(self.trajectory(part) @ encoded.T) for part in parts]
        fraction, distance, reach = np.concatenate(passes, axis=1)
        since_first = fraction * self._length[which]
        frame = np.searchsorted(frames, self.pulse[which])
        nearest = np.minimum.reduceat(distance, np.searchsorted(frame, np.arange(len(frames))))
        central = np.flatnonzero(distance <= nearest[frame] + _NEAR * reach.max())
        chosen = central[np.unique(frame[central], return_index=True)[1]]
        time = self.start[which] + since_first
        later = central[time[central] > time[chosen][frame[central]] + 1e-4]
        if len(later):
            self._file.warn(
                f"{self._file.block(self.block[which[later[0]]])} "
                f"samples k = 0 again with no pulse of its own, as {len(later)} ADCs do. Each "
                "pulse is taken to give one frame, at its first echo: fit those frames alone."
            )
        elif len(which) > len(frames):
            self._file.notes.append("The ADCs that follow one pulse give one frame together.")
        adc, within = which[chosen], since_first[chosen]
        k = self._moments.at(self.block[adc], self._first[adc] + within)
        return Echoes(time[chosen], k, self._receiver_phase(adc, within))

    def _receiver_phase(self, adc: Rows, since_first: NDArray[np.float64]) -> NDArray[np.float64]:
        dwell, shapes = self._adc["dwell"][adc], self._adc["angle"][adc]
        phase = self._phase[adc] + 2 * np.pi * self._frequency[adc] * (since_first + dwell / 2)
        for n in np.flatnonzero(shapes):
            angles = np.unwrap(self._file.shapes[int(shapes[n])])
            phase[n] += np.interp(since_first[n], dwell[n] * np.arange(len(angles)), angles)
        return phase


def _imaging(file: SeqFile, blocks: Rows, follows_pulse: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which of the ADCs in these blocks give frames, by their labels."""

    def has(name: str) -> NDArray[np.bool_]:
        return np.asarray(label(file, name)[blocks] != 0)

    def leave_out(kind: str, found: NDArray[np.bool_]) -> None:
        if count := found.sum():
            kept[found], where = False, file.block(blocks[found][0])
            file.notes.append(
                f"{count} {kind}s, from {where} on, give no frames."
                if count > 1
                else f"The {kind} of {where} gives no frame."
            )

    kept = np.ones(len(blocks), bool)
    leave_out("noise scan", ~follows_pulse | has("NOISE"))
    leave_out("navigator", kept & has("NAV"))
    # These labels set a readout apart. Around the train that is a calibration, but within it the
    # readout may well be used for the images too.
    for name, marked in {"REF": has("REF") & ~has("IMA"), "OFF": has("OFF")}.items():
        if len(others := np.flatnonzero(kept & ~marked)):
            outside = kept.copy()
            outside[others[0] : others[-1] + 1] = False
            leave_out(f"{name} readout", outside)
            if (within := kept & marked).any():
                _warn_of_label(file, blocks[within], name)
    if 0 < (once := kept & has("ONCE")).sum() < kept.sum():
        _warn_of_label(file, blocks[once], "ONCE")
    return kept


def _warn_of_label(file: SeqFile, blocks: Rows, name: str) -> None:
    file.warn(
        f"{len(blocks)} of its ADCs, from {file.block(blocks[0])} on, are "
        f"labelled {name}, and are counted as frames. If the images leave them out, label them "
        "NAV, so that they give none."
    )


def _nearest_pass(k: NDArray[np.float64]) -> NDArray[np.float64]:
    """For trajectories (ADCs, points, axes): the fraction of the way at which each first passes
    its nearest to k = 0, its distance then, and the greatest |k|."""
    start, step = k[:, :-1], np.diff(k, axis=1)
    length = np.einsum("apx,apx->ap", step, step)
    along = np.clip(-np.einsum("apx,apx->ap", start, step) / np.maximum(length, 1e-12), 0, 1)
    square = ((start + along[..., None] * step) ** 2).sum(axis=-1)
    reach = np.sqrt((k**2).sum(axis=-1).max(axis=1))
    turning = np.diff(square, axis=1, append=np.inf) >= -1e-9
    near = square <= square.min(axis=1, keepdims=True) + (_NEAR * reach[:, None]) ** 2 + 1e-6
    rows, segment = np.arange(len(k)), np.argmax(turning & near, axis=1)
    fraction = (segment + along[rows, segment]) / step.shape[1]
    return np.stack([fraction, np.sqrt(square[rows, segment]), reach])
