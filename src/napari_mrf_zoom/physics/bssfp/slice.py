"""Balanced SSFP with a shaped pulse: a few spins across the slice, and their weighted sum.

df only moves the slice, so positions are counted from the moved slice's centre. All spins then
precess alike between pulses, and differ only in what each pulse does to them.
"""

from typing import NamedTuple

import numpy as np

from ...simd.groups import as_complex, in_groups
from ...simd.jit import kernel, step
from ...simd.lanes import (
    aligned,
    compose,
    conj,
    load,
    load_complex,
    load_real,
    slopes,
    store,
    variable,
    zero,
)
from ...simd.stages import Call, hand_on, program
from ...simd.types import (
    Array,
    Axes,
    Complex,
    Doubles1,
    Doubles2,
    Floats,
    Groups,
    Indices1,
    LaneArray,
    Real,
    Reals2,
    Reals3,
    Reals4,
    Signals,
)
from ..axes import B1, NO_AXES, T2
from ..bloch import Matrix, Vector, recover, repeating, tissue, transform
from ..blocks import Blocks, Effects, Waveforms, block_effect, blocks_of
from ..excitation import (
    Excitation,
    excitation,
    exposure,
    plus_multiple,
    relaxation_of,
    rotation_of,
    specialise,
)
from ..schedule import Schedule
from ..train import Train, pulse_train
from .factors import AT_ONCE, E1, ONWARD, TO_ECHO, tabulate_times, workspace

# The rows of each spin's state.
_M, _MZ, _FROM_ZERO, _ROWS = range(4)
#: The ratio of T2 over which one set of spins gives way to the next.
BLEND = 1.5
_MOST_LISTED = 200_000  # pulses × spins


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

    positions: Doubles1
    t2_ms: Doubles1
    counts: Indices1
    weights: Doubles2
    paired: bool


class _Pulse(NamedTuple):
    """What the pulse does to each spin: ``listed`` for one B1, or as a series in the flip."""

    listed: Reals4
    excitation: Excitation
    lane_series: Reals2


class _Setting(NamedTuple):
    """The schedule and its spins, with working arrays for their states, weights and factors."""

    train: Train
    blocks: Blocks
    spins: Spins
    states: Signals
    weights: Reals3
    factors: Reals3


class Slice:
    """The signals of a schedule in some ``spins``, sampled ``early`` ms before TE.

    If nearly all tissues will have one ``b1``, what each pulse does at that B1 is listed at once.
    The pulse's series reach at least to the df and B1 of the point ``furthest``, so that no signal
    within those depends on the others that are simulated with it.
    """

    def __init__(
        self,
        schedule: Schedule,
        early: float,
        spins: Spins,
        b1: float | None = None,
        furthest: Floats | float = 0.0,
    ) -> None:
        self._schedule, self._spins, self._b1, self._furthest = schedule, spins, b1, furthest
        self._blocks, self._waveforms = blocks_of(schedule), Waveforms(schedule)
        self._trains = {np.dtype(t): pulse_train(schedule, t, early) for t in ("f4", "f8")}
        self._listed: dict[np.dtype, _Pulse] = {}
        few = schedule.pulses * spins.counts[-1] <= _MOST_LISTED
        if b1 is not None and few and not schedule.slab:
            pulse = excitation(schedule, spins.positions, np.array([[1, 1, 0, b1]]), float)
            listed = pulse.listed(b1 * schedule.flip_deg / 360)
            for dtype in self._trains:
                unused = pulse._replace(series=pulse.series.astype(dtype)), np.empty((0, 0), dtype)
                self._listed[dtype] = _Pulse(listed.astype(dtype), *unused)

    def of_each_spin(self, points: Array) -> Array:
        """The signals before they are weighted and summed, (n, frames, spins)."""
        groups, count = in_groups(points, np.float32), len(self._spins.positions)
        out = aligned((len(groups), self._schedule.frames * count, 1, 2), np.float32)
        self.simulate(groups, NO_AXES, out, [], apart=True)
        rows = as_complex(np.ascontiguousarray(np.moveaxis(out, -1, 1)))
        return rows.reshape(-1, self._schedule.frames, count)[: len(points)]

    def simulate(
        self, groups: Groups, axes: Axes, out: Signals, then: list[Call], apart: bool = False
    ) -> None:
        dtype, positions = groups.dtype, self._spins.positions
        states = aligned((2 * len(positions), _ROWS, 1 + len(axes), 2), dtype)
        work = states, aligned((len(positions), 2), dtype), workspace(dtype)
        setting = _Setting(self._trains[dtype], self._blocks, self._spins, *work)
        if self._listed and B1 not in axes and (groups[:, B1] == dtype.type(self._b1)).all():
            pulse, listed, pulse_axes = self._listed[dtype], True, None
        else:
            reach = np.maximum(np.abs(groups).max(axis=(0, 2), initial=0), self._furthest)
            series = excitation(self._schedule, positions, reach[None], dtype)
            listed, pulse_axes = None, axes if self._schedule.slab else NO_AXES
            pulse = _Pulse(np.empty((0,) * 4, dtype), series, series.workspace(len(pulse_axes)))
        effects = self._waveforms.effects(groups, axes)
        _simulate(
            setting, pulse, listed, pulse_axes, effects, groups, axes, apart, out, program(then)
        )


@kernel
def _simulate(
    setting: _Setting,
    pulse: _Pulse,
    listed: bool | None,
    pulse_axes: Axes | None,
    effects: Effects,
    groups: Groups,
    axes: Axes,
    apart: bool,
    out: Signals,
    then: Indices1,
) -> None:
    """Write the signals of each group, or with ``apart`` those of each spin.

    Either the pulse is ``listed``, or its series carries the derivatives ``pulse_axes``. The other
    is None, and its code is then not compiled.
    """
    blocks, states = setting.blocks, setting.states
    g = np.intp(0)
    while g < len(groups):
        group, signals = groups[g], out[g % len(out)]
        count = _weigh(setting.spins, group, setting.weights)
        if pulse_axes is not None:
            khz = tissue(group, pulse_axes)[2]
            specialise(pulse.excitation, count, khz, pulse_axes, pulse.lane_series)
        r1, r2, _, _ = tissue(group, axes)
        # A repeated train is played from Mz = 0, from Mz = 1, and then from its steady state.
        for run in range(0 if blocks.repeats else 2, 3):
            for spin in range(2 * count):
                mz, start = load_real(states, (spin, _MZ), axes), zero(r1) + (1.0 if run else 0.0)
                if run == 1:
                    store(states, (spin, _FROM_ZERO), mz)
                elif run == 2 and blocks.repeats:
                    start = repeating(load_real(states, (spin, _FROM_ZERO), axes), mz)
                store(states, (spin, _MZ), start)
            frame = np.intp(0)
            for i in range(len(blocks.pulses) - 1):
                gain, offset = block_effect(blocks, i, effects[g], r1, r2, axes)
                for spin in range(2 * count):
                    store(states, (spin, _MZ), gain * load_real(states, (spin, _MZ), axes) + offset)
                    store(states, (spin, _M), compose(zero(r1), 0))
                frame = _play(
                    setting, pulse, listed, pulse_axes, i, count, group, axes, apart, signals, frame
                )
        g = hand_on(then, g)


@step
def _play(
    setting: _Setting,
    pulse: _Pulse,
    listed: bool | None,
    pulse_axes: Axes | None,
    stretch: int,
    count: int,
    group: LaneArray,
    axes: Axes,
    apart: bool,
    out: LaneArray,
    frame: int,
) -> int:
    """Play the pulses up to the next block, and write from ``frame`` on. Returns the next."""
    r1, r2, khz, b1 = tissue(group, axes)
    # A factor exp(rate·t) has the derivatives of (its value)·(1 + t·slopes(rate)).
    transverse, longitudinal = slopes(compose(-r2, 2 * np.pi * khz)), slopes(-r1)
    spins, weights, factors = setting.states, setting.weights, setting.factors
    by_t2, duration, regrown, spared = variable(zero(load(group, (0,))), 1.0, 1, axes), -1.0, r1, r1
    first, end = setting.blocks.pulses[stretch], setting.blocks.pulses[stretch + 1]
    for n in range(first, end):
        now, k = setting.train[n], (n - first) % AT_ONCE
        if k == 0:
            tabulate_times(setting.train[n : min(n + AT_ONCE, end)], group, factors)
        if now.duration != duration:
            duration, regrown = now.duration, exposure(now.duration, r1)
            spared = exposure(now.duration, r2) - regrown
        e1 = load(factors, (k, E1)) * (1 + now.tr * longitudinal)
        onward = load_complex(factors, (k, ONWARD), NO_AXES)
        drift, total = 1 + now.tr * transverse, compose(zero(r1), 0)
        for spin in range(count):
            turned, sparing, regrowth = _response(pulse, listed, pulse_axes, n, spin, now.flip * b1)
            matrix = plus_multiple(turned, spared - slopes(spared), sparing)
            effect = matrix, slopes(spared), sparing, regrown, regrowth
            m = _advance(spins[2 * spin], effect, drift, onward, e1, axes)
            if setting.spins.paired:
                m = m - conj(
                    _advance(spins[2 * spin + 1], effect, conj(drift), conj(onward), e1, axes)
                )
            total = total + (load(weights, (spin, 0)) + load(weights, (spin, 1)) * by_t2) * m
            if apart and now.acquired:
                store(out, (frame * count + spin,), m)
        if now.acquired and not apart:
            if now.te:
                to_echo = load_complex(factors, (k, TO_ECHO), NO_AXES)
                total = total * (1 + now.te * transverse) * to_echo
            store(out, (frame,), total)
        frame += now.acquired != 0
    return frame


@step
def _response(
    pulse: _Pulse, listed: bool | None, axes: Axes | None, n: int, spin: int, flip: Real
) -> tuple[Matrix, Matrix, Vector]:
    """The rotation, ``sparing`` and ``regrowth`` of pulse n for a spin."""
    if listed is not None:
        rows = pulse.listed[n, spin]
        turned = _row(rows, 0, flip), _row(rows, 1, flip), _row(rows, 2, flip)
        sparing = _row(rows, 3, flip), _row(rows, 4, flip), _row(rows, 5, flip)
        regrowth = _row(rows, 6, flip)
    if axes is not None:
        _, series, lane_series = pulse
        turned = rotation_of(series, lane_series, spin, series.per_turn * flip, axes)
        sparing, regrowth = relaxation_of(series, lane_series, spin, series.per_turn * flip, axes)
    return turned, sparing, regrowth


@step
def _row(rows: Floats, k: int, like: Real) -> Vector:
    return zero(like) + rows[k, 0], zero(like) + rows[k, 1], zero(like) + rows[k, 2]


@step
def _advance(
    spin: LaneArray,
    pulse: tuple[Matrix, Real, Matrix, Real, Vector],
    drift: Complex,
    onward: Complex,
    e1: Real,
    axes: Axes,
) -> Complex:
    """Take a spin through a pulse and its TR. Returns its m just after the pulse.

    The pulse's matrix and the TR's ``onward`` come without their derivatives by the tissue, which
    cost less apart: they are ``spared``·``sparing``, and ``drift``.
    """
    matrix, spared, sparing, regrown, regrowth = pulse
    m, mz = transform(matrix, load_complex(spin, (_M,), axes), load_real(spin, (_MZ,), axes))
    dm, dmz = transform(sparing, load_complex(spin, (_M,), NO_AXES), load(spin, (_MZ,)))
    m = m + spared * dm + regrown * compose(regrowth[0], regrowth[1])
    store(spin, (_M,), m * drift * onward)
    store(spin, (_MZ,), recover(mz + spared * dmz + regrown * regrowth[2], e1))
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
            weights[spin, 1, lane] = slope * change
    return count
