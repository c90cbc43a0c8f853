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
    load,
    load_complex,
    load_real,
    phasor,
    slopes,
    store,
    variable,
    zero,
)
from ..simd.types import Array, Axes, Complex, Floats, Indices, LaneArray, Real, Records
from .axes import B1, NO_AXES, T2
from .bloch import Matrix, Vector, precession, recover, repeating, tissue, transform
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

    positions: Floats
    t2_ms: Floats
    counts: Indices
    weights: Floats
    paired: bool


class _Room(NamedTuple):
    """A kernel's working arrays."""

    effects: LaneArray
    prepared_spins: LaneArray
    spins: LaneArray
    weights: LaneArray


class _Setting(NamedTuple):
    """All that a kernel needs but the tissues."""

    train: Records
    interludes: Interludes
    spins: Spins
    room: _Room


class _Series(NamedTuple):
    """The pulse's series, the derivatives that their terms carry, and room for each lane's."""

    pulse: Excitation
    axes: Axes
    room: LaneArray


class Slice:
    """The signals of a schedule in some ``spins``, sampled ``early`` ms before TE.

    If nearly all tissues will have one ``b1``, what each pulse does at that B1 is listed at once.
    """

    def __init__(
        self, schedule: Schedule, early: float, spins: Spins, b1: float | None = None
    ) -> None:
        self._schedule, self._spins, self._b1 = schedule, spins, b1
        self._interludes = interludes_of(schedule)
        self._trains = {np.dtype(t): pulse_train(schedule, t, early) for t in ("f4", "f8")}
        self._listed: dict[np.dtype, Floats] = {}
        if (
            b1 is not None
            and not schedule.slab
            and schedule.pulses * spins.counts[-1] <= _MOST_LISTED
        ):
            pulse = excitation(schedule, spins.positions, np.array([[1, 1, 0, b1]]), float)
            listed = pulse.listed(b1 * schedule.flip_deg / 360)
            self._listed = {dtype: listed.astype(dtype) for dtype in self._trains}

    def signals(self, points: Array, dtype: np.dtype) -> Array:
        """Shape (n, frames)."""
        by_t2 = np.argsort(points[:, T2], kind="stable")  # like T2 needs a like number of spins
        return self._run(points[by_t2], dtype, False)[np.argsort(by_t2)]

    def of_each_spin(self, points: Array) -> Array:
        """The signals before they are weighted and summed, (n, frames, spins)."""
        count = len(self._spins.positions)
        return self._run(points, np.dtype("f4"), True).reshape(len(points), -1, count)

    def compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        _compare(*self._setting(groups, axes), groups, axes, comparison)

    def _run(self, points: Array, dtype: np.dtype, apart: bool) -> Array:
        length = self._schedule.frames * (len(self._spins.positions) if apart else 1)
        groups = in_groups(points, dtype)
        out = aligned((len(groups), length, 2), dtype)
        _simulate(*self._setting(groups, NO_AXES), groups, apart, out)
        lanes = np.ascontiguousarray(out.transpose(0, 3, 1, 2))
        signals = lanes.view(np.result_type(dtype, np.complex64))
        return signals.reshape(-1, length)[: len(points)]

    def _setting(
        self, groups: LaneArray, axes: Axes
    ) -> tuple[_Setting, Floats | None, _Series | None]:
        """The kernels' first arguments. One of the last two is None, and is not compiled."""
        dtype, positions = groups.dtype, self._spins.positions
        room = _Room(
            *self._interludes.room(len(axes), dtype),
            aligned((2 * len(positions), _ROWS, 1 + len(axes), 2), dtype),
            aligned((len(positions), 2), dtype),
        )
        setting = _Setting(self._trains[dtype], self._interludes, self._spins, room)
        if self._listed and B1 not in axes and (groups[:, B1] == dtype.type(self._b1)).all():
            return setting, self._listed[dtype], None
        pulse = excitation(self._schedule, positions, groups, dtype)
        carried = axes if self._schedule.slab else NO_AXES
        return setting, None, _Series(pulse, carried, pulse.room(len(carried)))


@kernel
def _compare(
    setting: _Setting,
    listed: Floats | None,
    series: _Series | None,
    groups: LaneArray,
    axes: Axes,
    comparison: Comparison,
) -> None:
    for g in range(len(groups)):
        _evolve(setting, listed, series, groups[g], axes, False, comparison.work[0])
        compare(comparison, g, axes)


@kernel
def _simulate(
    setting: _Setting,
    listed: Floats | None,
    series: _Series | None,
    groups: LaneArray,
    apart: bool,
    out: LaneArray,
) -> None:
    for g in range(len(groups)):
        _evolve(setting, listed, series, groups[g], NO_AXES, apart, out[g])


@step
def _evolve(
    setting: _Setting,
    listed: Floats | None,
    series: _Series | None,
    group: LaneArray,
    axes: Axes,
    apart: bool,
    out: LaneArray,
) -> None:
    """Write the signals of a group of lanes, or with ``apart`` those of each spin."""
    interludes, room, spins = setting.interludes, setting.room, setting.room.spins
    count = _weigh(setting.spins, group, room.weights)
    if series is not None:
        specialise(series.pulse, count, tissue(group, series.axes)[2], series.axes, series.room)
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
            frame = _play(setting, listed, series, i, count, group, axes, apart, out, frame)


@step
def _play(
    setting: _Setting,
    listed: Floats | None,
    series: _Series | None,
    stretch: int,
    count: int,
    group: LaneArray,
    axes: Axes,
    apart: bool,
    out: LaneArray,
    frame: int,
) -> int:
    """Play the pulses up to the next interlude, and write from ``frame`` on. Returns the next."""
    r1, r2, khz, b1 = tissue(group, axes)
    plain_r1, plain_r2, plain_khz, _ = tissue(group, NO_AXES)
    # A factor exp(rate·t) has the derivatives of (its value)·(1 + t·slopes(rate)).
    transverse, longitudinal = slopes(compose(-r2, 2 * np.pi * khz)), slopes(-r1)
    spins, weights = setting.room.spins, setting.room.weights
    by_t2 = variable(zero(plain_r2), 1.0, 1, axes)
    for n in range(setting.interludes.pulses[stretch], setting.interludes.pulses[stretch + 1]):
        now = setting.train[n]
        regrown = exposure(now.duration, r1)
        spared = exposure(now.duration, r2) - regrown
        e1 = exp(-now.tr * plain_r1) * (1 + now.tr * longitudinal)
        onward = exp(-now.tr * plain_r2) * phasor(now.tr * plain_khz - now.rf_turn)
        drift, total = 1 + now.tr * transverse, compose(zero(r1), 0)
        for spin in range(count):
            turned, sparing, regrowth = _response(listed, series, n, spin, now.flip * b1)
            matrix = plus_multiple(turned, spared - slopes(spared), sparing)
            pulse = matrix, slopes(spared), sparing, regrown, regrowth
            m = _advance(spins[2 * spin], pulse, drift, onward, e1, axes)
            if setting.spins.paired:
                m = m - conj(
                    _advance(spins[2 * spin + 1], pulse, conj(drift), conj(onward), e1, axes)
                )
            total = total + (load(weights, (spin, 0)) + load(weights, (spin, 1)) * by_t2) * m
            if apart and now.acquired:
                store(out, (frame * count + spin,), m)
        if now.acquired and not apart:
            store(out, (frame,), total * precession(now.te, r2, khz) if now.te else total)
        frame += now.acquired != 0
    return frame


@step
def _response(
    listed: Floats | None, series: _Series | None, n: int, spin: int, flip: Real
) -> tuple[Matrix, Matrix, Vector]:
    """The rotation, ``sparing`` and ``regrowth`` of pulse n for a spin."""
    if listed is not None:
        rows = listed[n, spin]
        turned = _row(rows, 0, flip), _row(rows, 1, flip), _row(rows, 2, flip)
        sparing = _row(rows, 3, flip), _row(rows, 4, flip), _row(rows, 5, flip)
        regrowth = _row(rows, 6, flip)
    if series is not None:
        pulse, axes, room = series
        turned = rotation_of(pulse, room, spin, pulse.per_turn * flip, axes)
        sparing, regrowth = relaxation_of(pulse, room, spin, pulse.per_turn * flip, axes)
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
