"""Balanced SSFP with a shaped pulse: a few spins across the slice, and their weighted sum.

df only moves the slice, so positions are counted from the moved slice's centre. All spins then
precess alike between pulses, and differ only in what each pulse does to them.
"""

from typing import NamedTuple

import numpy as np

from ..simd.jit import kernel, step
from ..simd.lanes import (
    aligned,
    compose,
    conj,
    exp,
    load_complex,
    load_real,
    phasor,
    store,
    zero,
)
from ..simd.types import Array, Axes, Complex, Floats, Indices, LaneArray, Real, Records
from .axes import NO_AXES, T2
from .bloch import Matrix, precession, recover, repeating, tissue, transform
from .comparison import Comparison, compare
from .excitation import (
    Excitation,
    excitation,
    exposure,
    plus_multiple,
    relaxation_of,
    rotation_of,
    specialise,
)
from .interludes import Interludes, interludes_of, prepared, work_out
from .model import in_groups
from .schedule import Schedule
from .train import pulse_train

# The rows of each spin's state.
_M, _MZ, _FROM_ZERO, _ROWS = range(4)
#: The ratio of T2 over which one set of spins gives way to the next.
BLEND = 1.5


class Spins(NamedTuple):
    """The spins that stand for a slice. A longer T2 draws finer patterns across it, and needs more.

    Attributes
    ----------
    positions
        In slice thicknesses.
    t2_ms, counts, weights
        Up to ``t2_ms[l]`` the first ``counts[l]`` spins serve, with ``weights[l]``. From there to
        ``BLEND`` times that T2 the weights pass smoothly into the next row's.
    paired
        Each stands for two, on either side of the centre. Seen in a mirror that reverses Mx, the
        second feels the same pulses as the first, and precesses the other way.
    """

    positions: Floats
    t2_ms: Floats
    counts: Indices
    weights: Floats
    paired: bool


class _Room(NamedTuple):
    """A kernel's working arrays."""

    series: LaneArray
    effects: LaneArray
    prepared_spins: LaneArray
    spins: LaneArray
    weights: LaneArray


class _Setting(NamedTuple):
    """All that a kernel needs but the tissues. The series have derivatives along ``pulse_axes``."""

    train: Records
    interludes: Interludes
    pulse: Excitation
    pulse_axes: Axes
    spins: Spins
    room: _Room


class Slice:
    """The signals of a schedule in some ``spins``, sampled ``early`` ms before TE."""

    def __init__(self, schedule: Schedule, early: float, spins: Spins) -> None:
        self._schedule, self._spins = schedule, spins
        self._interludes = interludes_of(schedule)
        self._trains = {np.dtype(t): pulse_train(schedule, t, early) for t in ("f4", "f8")}

    def signals(self, points: Array, dtype: np.dtype) -> Array:
        """Shape (n, frames)."""
        by_t2 = np.argsort(points[:, T2], kind="stable")  # like T2 needs a like number of spins
        return self._run(points[by_t2], dtype, False)[np.argsort(by_t2)]

    def of_each_spin(self, points: Array) -> Array:
        """The signals before they are weighted and summed, (n, frames, spins)."""
        count = len(self._spins.positions)
        return self._run(points, np.dtype("f4"), True).reshape(len(points), -1, count)

    def compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        _compare(self._setting(groups, axes), groups, axes, comparison)

    def _run(self, points: Array, dtype: np.dtype, apart: bool) -> Array:
        length = self._schedule.frames * (len(self._spins.positions) if apart else 1)
        groups = in_groups(points, dtype)
        out = aligned((len(groups), length, 2), dtype)
        _simulate(self._setting(groups, NO_AXES), groups, apart, out)
        lanes = np.ascontiguousarray(out.transpose(0, 3, 1, 2))
        signals = lanes.view(np.result_type(dtype, np.complex64))
        return signals.reshape(-1, length)[: len(points)]

    def _setting(self, groups: LaneArray, axes: Axes) -> _Setting:
        dtype, positions = groups.dtype, self._spins.positions
        pulse = excitation(self._schedule, positions, groups, dtype)
        pulse_axes = axes if self._schedule.slab else NO_AXES
        room = _Room(
            pulse.room(len(pulse_axes)),
            *self._interludes.room(len(axes), dtype),
            aligned((2 * len(positions), _ROWS, 1 + len(axes), 2), dtype),
            aligned((len(positions), 1 + len(axes)), dtype),
        )
        return _Setting(self._trains[dtype], self._interludes, pulse, pulse_axes, self._spins, room)


@kernel
def _compare(setting: _Setting, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
    for g in range(len(groups)):
        _evolve(setting, groups[g], axes, False, comparison.work[0])
        compare(comparison, g, axes)


@kernel
def _simulate(setting: _Setting, groups: LaneArray, apart: bool, out: LaneArray) -> None:
    for g in range(len(groups)):
        _evolve(setting, groups[g], NO_AXES, apart, out[g])


@step
def _evolve(setting: _Setting, group: LaneArray, axes: Axes, apart: bool, out: LaneArray) -> None:
    """Write the signals of a group of lanes, or with ``apart`` those of each spin."""
    interludes, room, spins = setting.interludes, setting.room, setting.room.spins
    count = _weigh(setting.spins, group, room.weights)
    specialise(
        setting.pulse, count, tissue(group, setting.pulse_axes)[2], setting.pulse_axes, room.series
    )
    work_out(interludes, group, axes, room.effects, room.prepared_spins)
    nought = zero(tissue(group, axes)[0])
    # A repeated train is played from Mz = 0, from Mz = 1, and then from its steady state.
    for run in range(0 if interludes.repeats else 2, 3):
        for spin in range(2 * count):
            mz, start = load_real(spins, (spin, _MZ), axes), nought + min(run, 1)
            if run == 1:
                store(spins, (spin, _FROM_ZERO), mz)
            elif run == 2 and interludes.repeats:
                start = repeating(load_real(spins, (spin, _FROM_ZERO), axes), mz)
            store(spins, (spin, _MZ), start)
        frame = 0
        for i in range(len(interludes.pulses) - 1):
            for spin in range(2 * count):
                mz = load_real(spins, (spin, _MZ), axes)
                store(spins, (spin, _MZ), prepared(room.effects, i, mz, axes))
                store(spins, (spin, _M), compose(nought, 0))
            pulses = setting.train[interludes.pulses[i] : interludes.pulses[i + 1]]
            frame = _play(setting, pulses, count, group, axes, apart, out, frame)


@step
def _play(
    setting: _Setting,
    pulses: Records,
    count: int,
    group: LaneArray,
    axes: Axes,
    apart: bool,
    out: LaneArray,
    frame: int,
) -> int:
    """Play some pulses on ``count`` spins, write from ``frame`` on, and return the next frame."""
    r1, r2, khz, b1 = tissue(group, axes)
    pulse, series, spins = setting.pulse, setting.room.series, setting.room.spins
    for n in range(len(pulses)):
        now = pulses[n]
        flip, regrown = now.flip * pulse.per_turn * b1, exposure(now.duration, r1)
        spared = exposure(now.duration, r2) - regrown
        e1, onward = exp(-now.tr * r1), exp(-now.tr * r2) * phasor(now.tr * khz - now.rf_turn)
        total = zero(onward)
        for spin in range(count):
            matrix = rotation_of(pulse, series, spin, flip, setting.pulse_axes)
            sparing, regrowth = relaxation_of(pulse, series, spin, flip, setting.pulse_axes)
            matrix = plus_multiple(matrix, spared, sparing)
            grown, grown_z = regrown * compose(regrowth[0], regrowth[1]), regrown * regrowth[2]
            m = _advance(spins[2 * spin], matrix, grown, grown_z, onward, e1, axes)
            if setting.spins.paired:
                m = m - conj(
                    _advance(spins[2 * spin + 1], matrix, grown, grown_z, conj(onward), e1, axes)
                )
            total = total + load_real(setting.room.weights, (spin,), axes) * m
            if apart and now.acquired:
                store(out, (frame * count + spin,), m)
        if now.acquired and not apart:
            store(out, (frame,), total * precession(now.te, r2, khz) if now.te else total)
        frame += now.acquired != 0
    return frame


@step
def _advance(
    spin: LaneArray,
    matrix: Matrix,
    grown: Complex,
    grown_z: Real,
    onward: Complex,
    e1: Real,
    axes: Axes,
) -> Complex:
    """Take a spin through a pulse and its TR. Returns its m just after the pulse."""
    m, mz = transform(matrix, load_complex(spin, (_M,), axes), load_real(spin, (_MZ,), axes))
    m = m + grown
    store(spin, (_M,), m * onward)
    store(spin, (_MZ,), recover(mz + grown_z, e1))
    return m


@step
def _weigh(rule: Spins, group: LaneArray, weights: LaneArray) -> int:
    """Write each lane's weights, with their derivative by log T2. Returns how many spins count."""
    count, lanes = 0, group.shape[1]
    for lane in range(lanes):
        level = 0
        while level < len(rule.t2_ms) - 1 and group[T2, lane] >= BLEND * rule.t2_ms[level]:
            level += 1
        x = np.log(max(group[T2, lane] / rule.t2_ms[level], 1.0)) / np.log(BLEND)
        onto = level + 1 if x > 0 else level
        share, slope = x * x * (3 - 2 * x), 6 * x * (1 - x) / np.log(BLEND)
        count = max(count, rule.counts[onto])
        for spin in range(len(rule.positions)):
            change = rule.weights[onto, spin] - rule.weights[level, spin]
            weights[spin, 0, lane] = rule.weights[level, spin] + share * change
            for axis in range(weights.shape[1] - 1):
                weights[spin, 1 + axis, lane] = slope * change if axis == T2 else 0.0
    return count
