"""Preparation blocks: what happens between a train's stretches of pulses.

A block plays inversions, T2 preparations and the like, or waits for recovery before a repeat. It
crushes transverse magnetization, and treats every spin of a voxel alike. Whatever it plays, it
therefore makes Mz into gain·Mz + offset, with two numbers that depend on the tissue.
``fisp.coherent`` is for preparations that do not crush.
"""

import functools
from collections import defaultdict
from typing import Annotated, NamedTuple, TypeAlias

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
    scratch,
    store,
    zero,
)
from ..simd.types import Array, Axes, Floats, Groups, Indices1, LaneArray, Real, Signals
from .bloch import Matrix, recover, rotation, tissue, transform
from .preparation import Preparation
from .schedule import Schedule

_GAIN, _OFFSET = 0, 1
_STEP = np.dtype([(name, float) for name in ("time", "x", "y", "crusher")], align=True)
#: An event plays a waveform, unless that is −1, multiplies Mz by factor·exp(−echo_time / T2), and
#: waits.
_EVENT = np.dtype(
    [("waveform", np.intp), ("factor", float), ("echo_time", float), ("wait", float)], align=True
)
# Relaxation is applied between rotations, so a step with RF is kept this short.
_LONGEST_STEP_MS, _LARGEST_STEP_TURNS = 0.25, 1 / 16
_MOST_SPINS = 128

#: A waveform in steps, with RF in turns.
Steps: TypeAlias = Annotated[Array, _STEP, 1]
#: What waveforms do to Mz: (groups, waveforms, gain and offset, 1 + derivatives, lanes).
Effects: TypeAlias = Annotated[Array, np.dtype, 5]


class Blocks(NamedTuple):
    """A schedule's blocks. The first comes before the first pulse, even if it plays nothing.

    Attributes
    ----------
    pulses
        The pulse that follows each block, and then the number of pulses.
    events, first_event
        The events of all blocks, and where those of each begin, and the last end.
    repeats
        Whether the signal is the steady state of a repeated train.
    """

    pulses: Indices1
    events: Annotated[Array, _EVENT, 1]
    first_event: Indices1
    repeats: bool


def only_inverts(schedule: Schedule) -> bool:
    """Whether a schedule has no block but, at most, a perfect inversion at its start."""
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
    return np.delete(schedule.tr_ms, blocks_of(schedule).pulses[1:] - 1)


@functools.lru_cache(maxsize=16)
def blocks_of(schedule: Schedule) -> Blocks:
    events: dict[int, list[tuple[int, float, float, float]]] = defaultdict(list)
    events[0].append((-1, 1, 0, schedule.recovery_ms or 0))
    waveforms = _distinct_waveforms(schedule)
    for pulse, preparation in schedule.preparations:
        events[pulse].append((waveforms.index(preparation), 1, 0, 0))
    for field, factor in ("saturation_ms", 0), ("ti_ms", -schedule.inversion_efficiency):
        times = schedule.preparation_times(field)
        for pulse in np.flatnonzero(times >= 0).tolist():
            events[pulse].append((-1, factor, 0, times[pulse]))
    times = schedule.preparation_times("t2_prep_ms")
    for pulse in np.flatnonzero(times >= 0).tolist():
        events[pulse].append((-1, 1, times[pulse], 0))
    pulses = sorted(events)
    return Blocks(
        pulses=np.array([*pulses, schedule.pulses], np.intp),
        events=np.array([event for pulse in pulses for event in events[pulse]], _EVENT),
        first_event=np.cumsum([0, *(len(events[pulse]) for pulse in pulses)], dtype=np.intp),
        repeats=schedule.recovery_ms is not None,
    )


def _distinct_waveforms(schedule: Schedule) -> list[Preparation]:
    return list(dict.fromkeys(preparation for _, preparation in schedule.preparations))


class Waveforms:
    """The distinct waveforms that a schedule's blocks play."""

    def __init__(self, schedule: Schedule) -> None:
        self._steps = [steps_of(preparation) for preparation in _distinct_waveforms(schedule)]

    def effects(self, groups: Groups, axes: Axes) -> Effects:
        """What each does to the Mz of each lane, with derivatives along ``axes``."""
        shape = len(groups), len(self._steps), 2, 1 + len(axes)
        effects = scratch(shape, groups.dtype, "effects")
        for number, steps in enumerate(self._steps):
            count = 1 + int(np.abs(steps["crusher"]).sum())  # These cancel all that is dephased.
            spins = aligned((2 * count, 2, 1 + len(axes), 2), groups.dtype)
            _play_waveform(steps, number, groups, axes, spins, effects)
        return effects


def steps_of(preparation: Preparation) -> Steps:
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


@step
def block_effect(
    blocks: Blocks, block: int, effects: LaneArray, r1: Real, r2: Real, axes: Axes
) -> tuple[Real, Real]:
    """A block's gain and offset, given the ``effects`` of the waveforms on this group of lanes."""
    gain, offset = zero(r1) + 1, zero(r1)
    for number in range(blocks.first_event[block], blocks.first_event[block + 1]):
        event = blocks.events[number]
        if event.waveform >= 0:
            factor = load_real(effects, (event.waveform, _GAIN), axes)
            gain = gain * factor
            offset = factor * offset + load_real(effects, (event.waveform, _OFFSET), axes)
        factor, e1 = event.factor * exp(-event.echo_time * r2), exp(-event.wait * r1)
        gain, offset = gain * factor * e1, recover(offset * factor, e1)
    return gain, offset


@kernel
def _play_waveform(
    steps: Steps, number: int, groups: Groups, axes: Axes, spins: Signals, effects: Effects
) -> None:
    for g in range(len(groups)):
        gain, offset = _play(steps, groups[g], axes, spins)
        store(effects, (g, number, _GAIN), gain)
        store(effects, (g, number, _OFFSET), offset)


@step
def _play(steps: Steps, group: LaneArray, axes: Axes, spins: LaneArray) -> tuple[Real, Real]:
    """Follow half of the ``spins`` across the voxel from Mz = 0, and the others from Mz = 1."""
    r1, r2, khz, b1 = tissue(group, axes)
    count = len(spins) // 2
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
