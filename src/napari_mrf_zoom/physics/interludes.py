"""What happens between a train's stretches of pulses: preparations, and recovery before a repeat.

An interlude crushes transverse magnetization, and treats every spin of a voxel alike. Whatever it
plays, it therefore makes Mz into gain·Mz + offset, with two numbers that depend on the tissue.
``coherent`` is for FISP's preparations that do not crush.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..simd.jit import kernel, step
from ..simd.lanes import (
    aligned,
    compose,
    exp,
    imag,
    load_complex,
    load_real,
    modulus,
    phasor,
    real,
    reciprocal,
    store,
    zero,
)
from ..simd.types import Axes, Floats, Indices, LaneArray, Real, Records
from .bloch import Matrix, recover, rotation, tissue, transform
from .preparation import Preparation
from .schedule import Schedule

GAIN, OFFSET = 0, 1
_STEP = np.dtype([(name, float) for name in ("time", "x", "y", "crusher")], align=True)
#: A stage plays a waveform, unless that is −1, multiplies Mz by factor·exp(−echo_time / T2), and
#: waits.
_STAGE = np.dtype(
    [("waveform", np.intp), ("factor", float), ("echo_time", float), ("wait", float)], align=True
)
# Relaxation is applied between rotations, so a step with RF is kept this short.
_LONGEST_STEP_MS, _LARGEST_STEP_TURNS = 0.25, 1 / 16
_MOST_SPINS = 128


class Interludes(NamedTuple):
    """A schedule's interludes. The first comes before the first pulse, even if it plays nothing.

    Attributes
    ----------
    pulses
        The pulse that follows each interlude, and then the number of pulses.
    stages, first_stage
        The stages of all interludes, and where those of each begin, and the last end.
    steps, first_step
        The same for the steps of the distinct waveforms, whose RF is in turns.
    spins
        For each waveform, how many spins across the voxel cancel all that its crushers dephase.
    repeats
        Whether the signal is the steady state of a repeated train.
    """

    pulses: Indices
    stages: Records
    first_stage: Indices
    steps: Records
    first_step: Indices
    spins: Indices
    repeats: bool

    def room(self, slopes: int, dtype: np.dtype) -> tuple[LaneArray, LaneArray]:
        """The arrays that ``work_out`` needs."""
        effects = aligned((len(self.pulses) + len(self.spins), 2, 1 + slopes), dtype)
        return effects, aligned((2 * self.spins.max(initial=1), 2, 1 + slopes, 2), dtype)


def only_inverts(schedule: Schedule) -> bool:
    """Whether a schedule has no interlude but, at most, a perfect inversion at its start."""
    others = schedule.t2_prep_ms, schedule.saturation_ms, schedule.recovery_ms
    return (
        all(other is None for other in others)
        and not schedule.preparations
        and not isinstance(schedule.ti_ms, np.ndarray)
        and (schedule.ti_ms is None or schedule.inversion_efficiency == 1)
    )


def prepares_by_rf(schedule: Schedule) -> bool:
    """Whether a preparation plays a waveform, on which df and B1 then act."""
    return any(preparation.rf_hz.any() for _, preparation in schedule.preparations)


def uncrushed_trs(schedule: Schedule) -> Floats:
    """The TRs whose transverse magnetization reaches the next pulse."""
    return np.delete(schedule.tr_ms, interludes_of(schedule).pulses[1:] - 1)


@functools.lru_cache(maxsize=16)
def interludes_of(schedule: Schedule) -> Interludes:
    stages: dict[int, list[tuple[int, float, float, float]]] = defaultdict(list)
    stages[0].append((-1, 1, 0, schedule.recovery_ms or 0))
    waveforms: dict[Preparation, int] = {}
    for pulse, preparation in schedule.preparations:
        stages[pulse].append((waveforms.setdefault(preparation, len(waveforms)), 1, 0, 0))
    for field, factor in ("saturation_ms", 0), ("ti_ms", -schedule.inversion_efficiency):
        times = schedule.preparation_times(field)
        for pulse in np.flatnonzero(times >= 0).tolist():
            stages[pulse].append((-1, factor, 0, times[pulse]))
    times = schedule.preparation_times("t2_prep_ms")
    for pulse in np.flatnonzero(times >= 0).tolist():
        stages[pulse].append((-1, 1, times[pulse], 0))
    pulses, steps = sorted(stages), [steps_of(preparation) for preparation in waveforms]
    return Interludes(
        pulses=np.array([*pulses, schedule.pulses], np.intp),
        stages=np.array([stage for pulse in pulses for stage in stages[pulse]], _STAGE),
        first_stage=np.cumsum([0, *(len(stages[pulse]) for pulse in pulses)], dtype=np.intp),
        steps=np.concatenate([np.empty(0, _STEP), *steps]).astype(_STEP),
        first_step=np.cumsum([0, *map(len, steps)], dtype=np.intp),
        spins=np.array([1 + np.abs(each["crusher"]).sum() for each in steps], np.intp),
        repeats=schedule.recovery_ms is not None,
    )


def steps_of(preparation: Preparation) -> Records:
    """A waveform in steps that are short enough for a kernel, with RF in turns."""
    time, rf = preparation.duration_ms, preparation.rf_hz * preparation.duration_ms / 1000
    parts = np.maximum(time / _LONGEST_STEP_MS, np.abs(rf) / _LARGEST_STEP_TURNS)
    parts = np.where(rf == 0, 1, np.ceil(np.clip(parts, 1, 4096))).astype(int)
    steps = np.zeros(parts.sum(), _STEP)
    for name, column in ("time", time), ("x", rf.real), ("y", rf.imag):
        steps[name] = np.repeat(column / parts, parts)
    pulses = np.flatnonzero(rf)
    if len(pulses) > 1:
        between = np.add.reduceat(preparation.crusher_turns, pulses)[:-1]
        steps["crusher"][np.cumsum(parts)[pulses[:-1]] - 1] = _whole_turns(between)
    return steps


def _whole_turns(turns: Floats) -> Floats:
    """Small whole numbers in the ratios of the crushers, so that the same echoes refocus.

    A gradient of under half a turn crushes nothing.
    """
    turns = np.where(np.abs(turns) < 0.5, 0, turns)
    if not turns.any():
        return turns
    ratios = turns / np.abs(turns[turns != 0]).min()
    for multiple in range(1, 7):
        whole = np.rint(multiple * ratios)
        if np.abs(whole / multiple - ratios).max() < 0.05:
            break
    excess = max(np.abs(whole).sum() / _MOST_SPINS, 1)
    return np.sign(whole) * np.ceil(np.abs(whole) / excess)


@kernel
def work_out(
    interludes: Interludes, group: LaneArray, axes: Axes, effects: LaneArray, spins: LaneArray
) -> None:
    """Write the gain and offset of each interlude for a group of lanes. Waveforms' follow them."""
    r1, r2, khz, b1 = tissue(group, axes)
    count, first_step = len(interludes.pulses) - 1, interludes.first_step
    for w in range(len(interludes.spins)):
        steps = interludes.steps[first_step[w] : first_step[w + 1]]
        gain, offset = _play(steps, interludes.spins[w], r1, r2, khz, b1, axes, spins)
        store(effects, (count + w, GAIN), gain)
        store(effects, (count + w, OFFSET), offset)
    for i in range(count):
        gain, offset = zero(r1) + 1, zero(r1)
        for s in range(interludes.first_stage[i], interludes.first_stage[i + 1]):
            stage = interludes.stages[s]
            if stage.waveform >= 0:
                gain = gain * load_real(effects, (count + stage.waveform, GAIN), axes)
                offset = prepared(effects, count + stage.waveform, offset, axes)
            factor, e1 = stage.factor * exp(-stage.echo_time * r2), exp(-stage.wait * r1)
            gain, offset = gain * factor * e1, recover(offset * factor, e1)
        store(effects, (i, GAIN), gain)
        store(effects, (i, OFFSET), offset)


@step
def prepared(effects: LaneArray, interlude: int, mz: Real, axes: Axes) -> Real:
    """What an interlude makes of Mz."""
    gain = load_real(effects, (interlude, GAIN), axes)
    return gain * mz + load_real(effects, (interlude, OFFSET), axes)


@step
def _play(
    steps: Records,
    count: int,
    r1: Real,
    r2: Real,
    khz: Real,
    b1: Real,
    axes: Axes,
    spins: LaneArray,
) -> tuple[Real, Real]:
    """Follow ``count`` spins across the voxel from Mz = 0, and as many from Mz = 1."""
    for spin in range(2 * count):
        store(spins, (spin, 0), compose(zero(r1), 0))
        store(spins, (spin, 1), zero(r1) + spin // count)
    for n in range(len(steps)):
        now = steps[n]
        e1, e2 = exp(-0.5 * now.time * r1), exp(-0.5 * now.time * r2)
        turned = rotation_in(now.x, now.y, now.time * khz, b1)
        for spin in range(2 * count):
            m, mz = load_complex(spins, (spin, 0), axes), load_real(spins, (spin, 1), axes)
            m, mz = transform(turned, m * e2, recover(mz, e1))
            if now.crusher:
                m = m * phasor(zero(real(m)) + now.crusher * spin / count % 1)
            store(spins, (spin, 0), m * e2)
            store(spins, (spin, 1), recover(mz, e1))
    from_zero = from_one = zero(r1)
    for spin in range(count):
        from_zero = from_zero + load_real(spins, (spin, 1), axes) * (1 / count)
        from_one = from_one + load_real(spins, (count + spin, 1), axes) * (1 / count)
    return from_one - from_zero, from_zero


@step
def rotation_in(x: float, y: float, turns: Real, b1: Real) -> Matrix:
    """The rotation in a step whose RF nutates by x + iy, and in which df precesses, in turns."""
    # A wait has no RF, and any small amount gives its axis a direction at df = 0.
    angle = modulus(compose(np.hypot(x, y) * b1 + 1e-9, turns))
    half = phasor(0.5 * angle)
    sine = imag(half) * reciprocal(angle)
    return rotation(real(half), -x * b1 * sine, -y * b1 * sine, turns * sine)
