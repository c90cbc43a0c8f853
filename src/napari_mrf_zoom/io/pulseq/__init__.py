"""Pulseq files: what a scanner played, as a ``Schedule``.

The blocks are trusted, and neither ``[DEFINITIONS]`` nor the pulses' ``use`` tags. The last pulse
before an ADC is an excitation, and the rest follows from what those have in common.
"""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...notes import advice, message_of, named
from ...physics import Schedule
from ...physics.schedule import MAX_PULSES
from ..errors import AmbiguousInput, FileError, reading
from .assembly import Assembly
from .excitation import find_excitation, frames_of_one_slice, refuse_spin_echoes
from .extensions import check_extensions
from .gradients import Moments
from .parser import SeqFile, parse
from .pulses import find_pulses
from .readouts import Readouts
from .repetitions import Repetitions
from .spoiling import Spoiling
from .timing import SoftDelays, durations_with, soft_delays, waits_for_heartbeats
from .voxel import find_voxel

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
    delays, tesla, count = soft_delays(soft_delays_ms), _tesla(field_t), _count(repetitions)
    with reading(path), np.errstate(all="ignore"):
        file = parse(path, [])
        assembly = _interpret(file, rr_ms, tesla, delays, count)
        try:
            schedule = assembly.schedule()
        except FileError:
            raise
        except ValueError as error:
            raise file.refusal("what it plays cannot be modelled. " + message_of(error)) from error
    return schedule, (_summary(assembly, schedule), *file.notes)


def _interpret(
    file: SeqFile,
    rr_ms: ArrayLike | None,
    field_t: float | None,
    delays: dict[str, float],
    repetitions: int | None,
) -> Assembly:
    check_extensions(file)
    durations = durations_with(file, delays)
    waits = waits_for_heartbeats(file, durations, rr_ms)
    starts = np.cumsum(durations + waits) - durations
    moments = Moments(file)
    pulses = find_pulses(file, moments, starts, field_t)
    readouts = Readouts(file, moments, starts, pulses, field_t)
    refuse_spin_echoes(file, pulses, readouts)
    frames = frames_of_one_slice(file, pulses, readouts.frames)
    excitation = find_excitation(file, moments, pulses, frames)
    voxel = find_voxel(file, pulses, readouts, frames, excitation)
    spoiling = Spoiling(pulses, frames, voxel)
    spoiling.check_strength(file, pulses.block[frames[0]])
    in_train = spoiling.in_train(pulses, frames, excitation)
    stretch = Repetitions(file, pulses, frames, in_train, spoiling, waits).stretch(repetitions)
    train = stretch.pulses[in_train[stretch.pulses]]
    if len(train) > MAX_PULSES:
        raise file.refusal(
            f"its train has {len(train):,} pulses, past the limit of {MAX_PULSES:,}. "
            + advice(
                "If it is played several times for the same frames, say how often with "
                "{repetitions}."
            )
        )
    echoes = readouts.echoes(stretch.frames, voxel.encoded)
    return Assembly(file, pulses, excitation, spoiling, stretch, train, echoes)


def _tesla(field_t: float | None) -> float | None:
    try:
        if field_t is None or 0.001 <= float(field_t) <= 30:
            return None if field_t is None else float(field_t)
    except (TypeError, ValueError):
        pass
    remedy = advice("Give {field_t} in tesla, such as 2.89.")
    raise AmbiguousInput(named("field_t") + f" is {field_t!r}. " + remedy, "field_t")


def _count(repetitions: int | None) -> int | None:
    if repetitions is None:
        return None
    if (
        not isinstance(repetitions, int | float | np.number)
        or not repetitions % 1 == 0 < repetitions
    ):
        raise ValueError(f"repetitions is {repetitions!r}. Give a whole number, 1 or more.")
    return int(repetitions)


def _summary(assembly: Assembly, schedule: Schedule) -> str:
    file, pulses = assembly.file, assembly.pulses
    thickness = assembly.excitation.thickness
    selects = "selects no slice" if thickness is None else f"excites {1e3 * thickness:.3g} mm"
    inversion = ""
    first = assembly.stretch.pulses[0]
    if first + 1 == assembly.train[0] and schedule.preparations[0][1].name == "inversion":
        inversion = f" The first TI is {1e3 * np.diff(pulses.time[first : first + 2])[0]:.4g} ms."
    return (
        f"{file.path.name} is Pulseq {file.version}, in {len(file.durations):,} blocks: "
        f"{schedule.frames} frames, of a pulse that {selects}.{inversion}"
    )
