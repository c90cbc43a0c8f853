"""When each block starts, which the file alone does not say if it has triggers or soft delays.

The first trigger passes at once, and each later one waits for the next heartbeat. A soft delay that
the user does not state keeps the file's length, with a caution unless it moves all pulses alike.
"""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...notes import Caution, advice, named
from ..errors import AmbiguousInput, listed
from .parser import Rows, SeqFile

SoftDelays = str | Mapping[str, float]

_PHYSIOLOGICAL = 2  # the type of a trigger that is waited for; type 1 is an output
_HEARTBEATS_MS = (50, 30_000)


class HeartbeatNote(str):
    """The note on the heartbeat that was given. Its schedule suits only that one scan."""


def durations_with(file: SeqFile, values: dict[str, float]) -> NDArray[np.float64]:
    """The blocks' durations (s). A soft delay set to v lasts v / factor + offset."""
    durations = file.durations.copy()
    delays = file.extensions.get("DELAYS")
    hints = delays.words(3) if delays else np.array([], str)
    if unknown := sorted(values.keys() - set(hints.tolist())):
        raise file.refusal(
            f"it has no soft delay {listed(unknown)}, and its soft delays are "
            f"{listed(np.unique(hints)) if delays else 'none'}. "
            + advice("Correct {soft_delays_ms}.")
        )
    if not delays:
        return durations
    offset_us, factor = delays.numbers(1, 2).T
    if not factor.all():
        raise ValueError("a soft delay has a factor of 0")
    for hint in np.unique(hints).tolist()[:100]:
        own = hints == hint
        blocks, offset = delays.blocks[own], offset_us[own] * 1e-6
        if hint in values:
            durations[blocks] = values[hint] * 1e-3 / factor[own] + offset
            if (short := durations[blocks] < -1e-9).any():
                raise file.refusal(
                    f"with {hint} at {values[hint]:g} ms, {file.block(blocks[short][0])} would "
                    "have a negative duration. " + advice("Correct {soft_delays_ms}.")
                )
            file.notes.append(f"The soft delay {hint} is set to {values[hint]:g} ms.")
            continue
        default = 1e3 * (durations[blocks[0]] - offset[0]) * factor[own][0]
        kept = f"The soft delay {hint} of {file.block(blocks[0])} keeps the file's {default:.6g} ms"
        example = f"{hint}={default:.6g}"
        if _moves_all_alike(file, blocks, 1 / factor[own]):
            file.notes.append(f"{kept}. It moves all pulses alike.")
        else:
            file.notes.append(
                Caution(
                    f"{kept}. "
                    + advice(
                        "If it was changed on the scanner, the maps are wrong: give the value "
                        "with {soft_delays_ms}, as {}.",
                        example,
                    )
                )
            )
    return np.maximum(durations, 0)


def soft_delays(given: SoftDelays | None) -> dict[str, float]:
    """The values that were given, in ms, by name."""
    try:
        if isinstance(given, str):
            words = re.sub(r"\s*=\s*", "=", given).replace(",", " ").split()
            values = {name: float(value) for name, value in (word.split("=") for word in words)}
        else:
            values = {name: float(value) for name, value in (given or {}).items()}
        if np.isfinite(list(values.values())).all():
            return values
    except (ValueError, TypeError, AttributeError):
        pass
    raise ValueError(
        named("soft_delays_ms") + f" is {given!r}. Give names and times in ms, as 'TE=3,TI=20'."
    )


def _moves_all_alike(file: SeqFile, blocks: Rows, rates: NDArray[np.float64]) -> bool:
    """Whether lengthening these blocks leaves the time between any two events as it is.

    That is so for a trigger delay, which shifts the events of every heartbeat by as much.
    """
    shift = np.zeros(len(file.durations))
    shift[blocks] = rates
    shift = np.cumsum(shift) - shift
    trigger = np.zeros(len(shift), np.intp)
    triggers = trigger_blocks(file)[0]
    trigger[triggers] = triggers
    shift -= shift[np.maximum.accumulate(trigger)]
    pulses = np.flatnonzero(file.rf_row)
    events = np.flatnonzero(file.rf_row | file.adc_row)
    return not len(pulses) or bool(np.ptp(shift[events[events >= pulses[0]]]) < 1e-9)


def trigger_blocks(file: SeqFile) -> tuple[Rows, NDArray[np.float64]]:
    """The blocks that wait for a heartbeat, and how long after its start each begins to (s)."""
    if not (triggers := file.extensions.get("TRIGGERS")):
        return np.zeros(0, np.intp), np.zeros(0)
    kind, delay_us = triggers.numbers(0, 2).T
    waits = kind == _PHYSIOLOGICAL
    blocks, first = np.unique(triggers.blocks[waits], return_index=True)
    return blocks, delay_us[waits][first] * 1e-6


def waits_for_heartbeats(
    file: SeqFile, durations: NDArray[np.float64], rr_ms: ArrayLike | None
) -> NDArray[np.float64]:
    """The wait before each block (s).

    The first trigger passes at once, and each later one waits for the next beat.
    """
    waits = np.zeros(len(durations))
    blocks, delays = trigger_blocks(file)
    if len(blocks) < 2:
        if rr_ms is not None:
            file.notes.append(
                f"{file.path.name} waits for no second heartbeat, so "
                + named("rr_ms")
                + " is not used."
            )
        return waits
    if rr_ms is None:
        raise AmbiguousInput(
            f"{file.path.name} waits for {len(blocks)} heartbeats, from {file.block(blocks[0])} "
            "on, and does not hold their lengths, on which T1 depends. "
            + advice(
                "Give {rr_ms}: the time from one beat to the next in ms, as one number or one for "
                "each beat."
            ),
            "rr_ms",
        )
    beats = _heartbeats(rr_ms)
    busy = np.diff((np.cumsum(durations) - durations)[blocks] + delays)
    if len(beats) == 1:
        taken = np.maximum(np.ceil(busy / beats[0] - 1e-9), 1)
        intervals = taken * beats[0]
    else:
        taken, intervals = _recorded_beats(file, busy, beats)
    waits[blocks[1:]] = np.maximum(intervals - busy, 0)
    low, high = 1e3 * beats.min(), 1e3 * beats.max()
    length = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    file.notes.append(HeartbeatNote(f"{len(blocks)} triggers wait for heartbeats of {length} ms."))
    if (missed := taken > 1).any():
        first = int(np.argmax(missed))
        file.notes.append(
            Caution(
                f"The {1e3 * busy[first]:.0f} ms before the trigger of "
                f"{file.block(blocks[first + 1])} outlast a heartbeat, so it waits for a later "
                f"one. {missed.sum()} of {len(blocks)} triggers do. " + advice("Check {rr_ms}.")
            )
        )
    return waits


def _heartbeats(rr_ms: ArrayLike) -> NDArray[np.float64]:
    """In seconds."""
    try:
        beats = np.array(rr_ms, dtype=float).ravel()
    except (TypeError, ValueError):
        beats = np.zeros(0)
    low, high = _HEARTBEATS_MS
    if not len(beats) or not ((beats >= low) & (beats <= high)).all():
        remedy = advice(
            "Give {rr_ms} in milliseconds, from {} to {}: one number, or one for each beat.",
            *_HEARTBEATS_MS,
        )
        raise AmbiguousInput(named("rr_ms") + f" is {str(rr_ms)[:60]}. " + remedy, "rr_ms")
    return beats * 1e-3


def _recorded_beats(
    file: SeqFile, busy: NDArray[np.float64], beats: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """How many of the beats pass from each trigger to the next, and how long they take."""
    times = np.r_[0, np.cumsum(beats)]
    caught = [0]
    for length in busy.tolist():
        beat = int(np.searchsorted(times, times[caught[-1]] + length - 1e-9))
        caught.append(max(beat, caught[-1] + 1))
        if caught[-1] == len(times):
            raise AmbiguousInput(
                f"{file.path.name} has {len(busy) + 1} triggers, and the {len(beats)} heartbeats "
                f"given end before trigger {len(caught)}. "
                + advice(
                    "Give {rr_ms} as one number, or one for each beat from the first trigger on, "
                    "including any beats that were skipped."
                ),
                "rr_ms",
            )
    if len(beats) > caught[-1] + 1:
        file.notes.append(
            Caution(
                f"Only the first {caught[-1]} of the {len(beats)} heartbeats given lie between the "
                "triggers. "
                + advice("Check that {rr_ms} begins with the beat of the first trigger.")
            )
        )
    return np.diff(caught).astype(float), np.diff(times[caught])
