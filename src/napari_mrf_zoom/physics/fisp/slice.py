"""FISP as a scanner plays it: a phase graph for each of some sub-slices.

A spin's history depends on its position u, through the pulse, and on the phase θ that the spoiler
gives it in each TR. Taking the two as independent, its magnetization is Σ F_k(u)·exp(ikθ), where
the states F_k vary slowly with u. A spoiler of S turns across the slice has θ = 2πSu, so the signal
is the sum over k of ∫ F_k(u)·exp(2πikSu) du. An ideal spoiler leaves only k = 0.
"""

from typing import NamedTuple

import numpy as np

from ...simd.groups import as_complex, in_groups
from ...simd.jit import kernel, step
from ...simd.lanes import (
    aligned,
    compose,
    conj,
    exp,
    imag,
    lane_count,
    load,
    load_complex,
    phasor,
    real,
    store,
    zero,
)
from ...simd.types import (
    Array,
    Complex,
    Doubles1,
    Groups,
    Indices1,
    LaneArray,
    Real,
    Reals3,
    Reals4,
    Records,
)
from ..axes import NO_AXES, T2
from ..bloch import Matrix, Vector, dot, precession, repeating, tissue, transform
from ..blocks import Blocks, Effects, Waveforms, block_effect, blocks_of
from ..excitation import (
    Excitation,
    excitation,
    exposure,
    plus_multiple,
    relaxation_of,
    rotation_of,
)
from ..schedule import Schedule
from ..train import Train, pulse_train
from .coherent import CoherentBlocks, PieceMaps, coherent_blocks_of, unwinds
from .diffusion import block_times, diffuse, orders_left
from .sub_slices import Passes, SubSlices, lanes_for_each, passes_of

# The rows of what each pulse's time does to a group of lanes. A complex factor takes two.
_TO_ECHO, _ONWARD, _E1, _SPARED, _REGROWN, _BLURRED, _ROWS = 0, 2, 4, 5, 6, 7, 8
_MOST_RUNS = 200


def echoes_of(
    schedule: Schedule, early: float, cut: SubSlices, points: Array, rate: float = 0.0
) -> Array:
    """The signals of points, (n, frames), sampled ``early`` ms before TE.

    ``rate`` is that of diffusion.
    """
    # The sum over a profile is good to four digits at best, so single precision loses nothing.
    dtype = np.float32 if len(cut.positions) > 1 else np.float64
    train, blocks = pulse_train(schedule, dtype, early), blocks_of(schedule)
    coherent = coherent_blocks_of(schedule, lag := _lag_ms(schedule))
    cut = cut._replace(orders=np.maximum(cut.orders, coherent.orders))
    by_t2 = np.argsort(points[:, T2], kind="stable")  # like T2 needs a like number of states
    share = lanes_for_each(len(points), cut, lane_count(dtype))
    groups = in_groups(points[by_t2].repeat(share, axis=0), dtype)
    pulse = excitation(schedule, cut.positions, groups, dtype)
    passes = passes_of(cut, share, pulse, groups)
    useful = cut.negligible / 2 * groups[:, T2].max(axis=1, initial=0) / schedule.tr_ms.min()
    # Orders that are part of the signal need not return, and so count twice as far out.
    useful = np.clip(cut.weights.shape[1], useful, 2 * useful)
    useful = np.minimum(useful, orders_left(schedule, rate, cut.negligible))
    useful = np.minimum(useful + 2 + coherent.orders, cut.orders.max()).astype(np.intp)
    most = int(useful.max(initial=1))
    work = _Workspace(
        aligned((schedule.pulses, _ROWS), dtype),
        aligned((schedule.pulses + 2 * most + 3, 2), dtype),
        aligned((3, most, 2), dtype),
    )
    out = aligned((len(groups), schedule.frames, 2), dtype)
    prepared = blocks, Waveforms(schedule).effects(groups, NO_AXES), coherent, coherent.maps(groups)
    block_ms = block_times(schedule) if rate else np.zeros(0)
    diffusion = _Diffusion(rate, block_ms, max(1e-2 * np.exp(-cut.negligible), 1e-10))
    setting = *prepared, pulse, passes, lag, diffusion, groups, useful, work
    _simulate(train, *setting, out)
    if unwinds(schedule):  # what is there without any excitation cancels over the body
        idle, unexcited = train.copy(), aligned(out.shape[:-1], dtype)
        idle["flip"] = 0
        _simulate(idle, *setting, unexcited)
        out -= unexcited
    if share > 1:
        out = out.reshape(*out.shape[:-1], -1, share) @ np.ones(share, dtype)
    lanes = as_complex(np.ascontiguousarray(out.transpose(0, 3, 1, 2), float))
    signals = lanes.reshape(-1, schedule.frames)[np.argsort(by_t2)]
    return 2j * signals.imag if cut.mirrored else signals


def _lag_ms(schedule: Schedule) -> float:
    """df moves the slice by −df × duration / time-bandwidth, to where the spoiler differs.

    Positions are counted from the moved slice, so df seems to act for this much less of each TR.
    """
    pulse = schedule.rf_pulse
    if pulse is None or schedule.slab or schedule.spoiler_turns is None:
        return 0.0
    return float(schedule.spoiler_turns * np.mean(schedule.rf_duration_ms) / pulse.time_bandwidth)


class _Diffusion(NamedTuple):
    """Its rate, how long each block lasts, and the change in Mz at which a train has settled."""

    rate: float
    block_ms: Doubles1
    settled: float


class _Workspace(NamedTuple):
    """A kernel's working arrays.

    The transverse state of order k is ``f[origin + k]``, so the spoiler only moves ``origin``.
    ``z[0, k]`` is the longitudinal one, and the other rows of ``z`` serve the steady state.
    """

    times: Reals3
    f: Reals3
    z: Reals4


@kernel
def _simulate(
    train: Train,
    blocks: Blocks,
    effects: Effects,
    coherent: CoherentBlocks,
    maps: PieceMaps,
    pulse: Excitation,
    passes: Passes,
    lag: float,
    diffusion: _Diffusion,
    groups: Groups,
    useful: Indices1,
    work: _Workspace,
    out: Reals4,
) -> None:
    for g in range(len(groups)):
        r1, r2, khz, b1 = tissue(groups[g], NO_AXES)
        _tabulate(train, lag, diffusion.rate, r1, r2, khz, work.times)
        shaped = pulse, passes.series[g % len(passes.series)]
        prepared = blocks, effects[g], coherent, maps[g]
        _clear(out[g], 0, out.shape[1])
        for q in range(len(passes.orders)):
            orders, weights = min(passes.orders[q], useful[g]), passes.weights[q]
            # A repeated train is played from Mz = 0, from Mz = 1, and then from its steady state.
            # Diffusion mixes the spins, so that is then only a guess, and is played until it holds.
            for run in range(0 if blocks.repeats else 2, _MOST_RUNS):
                last, z = run >= 2, work.z[run + 1 if run < 2 else 0]
                if last and blocks.repeats:
                    if run == 2:
                        _steady_state(work.z, orders)
                    if diffusion.rate and run + 1 < _MOST_RUNS:
                        last = _change(work.z, orders) < diffusion.settled
                else:
                    _clear(z, 0, orders)
                    store(z, (0,), zero(r1) + (1.0 if run else 0.0))
                seen = weights[: passes.seen[q] if last else 0]
                spin = load(passes.positions, (q,)), r1, r2, khz, b1
                _play(train, prepared, diffusion, shaped, q, spin, orders, seen, work, z, out[g])
                if last:
                    break


@step
def _tabulate(
    train: Train, lag: float, rate: float, r1: Real, r2: Real, khz: Real, times: LaneArray
) -> None:
    for n in range(len(train)):
        now = train[n]
        onward = exp(-now.tr * r2) * phasor((now.tr - lag) * khz - now.rf_turn)
        store(times, (n, _TO_ECHO), precession(now.te, r2, khz))
        store(times, (n, _ONWARD), onward)
        store(times, (n, _E1), exp(-now.tr * r1))
        store(times, (n, _SPARED), exposure(now.duration, r2) - exposure(now.duration, r1))
        store(times, (n, _REGROWN), exposure(now.duration, r1))
        store(times, (n, _BLURRED), exp(zero(r1) - rate * now.tr / 3))


@step
def _play(
    train: Train,
    prepared: tuple[Blocks, LaneArray, CoherentBlocks, LaneArray],
    diffusion: _Diffusion,
    shaped: tuple[Excitation, LaneArray],
    q: int,
    spin: tuple[Real, Real, Real, Real, Real],
    orders: int,
    weights: LaneArray,
    work: _Workspace,
    z: LaneArray,
    out: LaneArray,
) -> None:
    """Play the train once, for pass q. With ``weights``, add its share of the signal.

    ``shaped`` is the pulse and its series. ``spin`` is the position, 1/T1, 1/T2, df in kHz and B1.
    """
    f, times, pulses, frame = work.f, work.times, len(train), 0
    (position, r1, r2, khz, b1), (pulse, series) = spin, shaped
    blocks, effects, coherent, maps = prepared
    any_legs = len(coherent.legs) > 0
    _clear(f, 0, pulses + 2 * orders + 1)
    for i in range(len(blocks.pulses) - 1):
        origin = pulses + orders - blocks.pulses[i]
        legs = coherent.legs[coherent.first_leg[i] : coherent.first_leg[i + 1]]
        if len(legs):
            _pass_through(legs, maps, diffusion.rate, position, khz, f, origin, z, orders)
        else:
            _clear(f, origin - orders, origin + orders)
            gain, offset = block_effect(blocks, i, effects, r1, r2, NO_AXES)
            store(z, (0,), gain * load(z, (0,)) + offset)
            for k in range(1, orders):
                store(z, (k,), gain * load_complex(z, (k,), NO_AXES))
            if diffusion.rate:
                diffuse(f, origin, z, orders, diffusion.rate * diffusion.block_ms[i], 0.0)

        for n in range(blocks.pulses[i], blocks.pulses[i + 1]):
            origin, flip = pulses + orders - n, train[n].flip * pulse.per_turn * b1
            sparing, regrowth = relaxation_of(pulse, series, q, flip, NO_AXES)
            matrix = rotation_of(pulse, series, q, flip, NO_AXES)
            matrix = plus_multiple(matrix, load(times, (n, _SPARED)), sparing)
            regrown = load(times, (n, _REGROWN))
            grown = regrown * compose(regrowth[0], regrowth[1])

            # Orders that the spoiler has yet to reach, or that cannot return in time, are skipped.
            alive = orders if blocks.repeats or any_legs else min(orders, n + 1)
            if len(weights):
                alive = alive if any_legs else min(alive, pulses - n + len(weights))
                if train[n].acquired:
                    m, mz = _weighted(f, origin, z, weights[:alive])
                    m = transform(matrix, m, mz)[0] + load(weights, (0,)) * grown
                    to_echo = load_complex(times, (n, _TO_ECHO), NO_AXES)
                    store(out, (frame,), load_complex(out, (frame,), NO_AXES) + m * to_echo)
                    frame += 1

            onward, e1 = load_complex(times, (n, _ONWARD), NO_AXES), load(times, (n, _E1))
            matrix = _then_relaxed(matrix, onward, e1)
            m, mz = transform(matrix, load_complex(f, (origin,), NO_AXES), load(z, (0,)))
            blurred = load(times, (n, _BLURRED))
            store(f, (origin,), (m + grown * onward) * blurred)
            store(z, (0,), mz + 1 + (regrown * regrowth[2] - 1) * e1)
            _transform_states(matrix, f, origin, z, alive, diffusion.rate > 0, blurred)


@step
def _pass_through(
    legs: Records,
    maps: LaneArray,
    rate: float,
    position: Real,
    khz: Real,
    f: LaneArray,
    origin: int,
    z: LaneArray,
    orders: int,
) -> None:
    """Take the states through the legs of a coherent block."""
    for n in range(len(legs)):
        leg = legs[n]
        if leg.piece >= 0:
            columns = maps[leg.piece]
            matrix = _row(columns, 0), _row(columns, 1), _row(columns, 2)
            m, mz = transform(matrix, load_complex(f, (origin,), NO_AXES), load(z, (0,)))
            store(f, (origin,), m + compose(load(columns, (3, 0)), load(columns, (3, 1))))
            store(z, (0,), mz + load(columns, (3, 2)))
            _transform_states(matrix, f, origin, z, orders, np.False_, khz)
            if rate:
                diffuse(f, origin, z, orders, rate * leg.time, 0.0)
        turn = phasor(leg.rest * position - leg.lag * khz)
        for place in range(1 - orders, orders):
            k = -place if leg.orders > 0 else place  # so that no state is replaced before it moves
            kept = not leg.crushes and abs(k - leg.orders) < orders
            state = load_complex(f, (origin + k - leg.orders * kept,), NO_AXES)
            store(f, (origin + k,), state * turn * (1.0 if kept else 0.0))


@step
def _row(columns: LaneArray, axis: int) -> Vector:
    return load(columns, (0, axis)), load(columns, (1, axis)), load(columns, (2, axis))


@step
def _weighted(f: LaneArray, origin: int, z: LaneArray, weights: LaneArray) -> tuple[Complex, Real]:
    """The sum of a sub-slice's magnetization over its spins."""
    width = load(weights, (0,))
    m, mz = width * load_complex(f, (origin,), NO_AXES), width * load(z, (0,))
    for k in range(1, len(weights)):
        weight = load_complex(weights, (k,), NO_AXES)
        plus, minus = (
            load_complex(f, (origin + k,), NO_AXES),
            load_complex(f, (origin - k,), NO_AXES),
        )
        m = m + (weight * plus + conj(weight) * minus)
        mz = mz + 2 * real(weight * load_complex(z, (k,), NO_AXES))
    return m, mz


@step
def _then_relaxed(matrix: Matrix, onward: Complex, e1: Real) -> Matrix:
    """A pulse's matrix, followed by the precession and decay of its TR."""
    x, y, z = matrix
    a, b, c = (
        onward * compose(x[0], y[0]),
        onward * compose(x[1], y[1]),
        onward * compose(x[2], y[2]),
    )
    return (real(a), real(b), real(c)), (imag(a), imag(b), imag(c)), _scaled(e1, z)


@step
def _scaled(factor: Real, row: Vector) -> Vector:
    return factor * row[0], factor * row[1], factor * row[2]


@step
def _transform_states(
    matrix: Matrix,
    f: LaneArray,
    origin: int,
    z: LaneArray,
    orders: int,
    diffuses: bool | np.bool_,
    blurred: Real,
) -> None:
    """Apply a matrix to the orders from 1 up. Those of Mx and My lie in F_k and F_−k together.

    If it ``diffuses``, this also does what ``diffuse`` does in a TR, which saves a second pass over
    the states. ``blurred`` is then the factor on the transverse state of order zero.
    """
    to_x, to_y, to_z = _halved(matrix[0]), _halved(matrix[1]), _halved(matrix[2])
    z_ratio = blurred * blurred * blurred
    of_z, of_f, f_ratio, square = zero(blurred) + 1, blurred, z_ratio * z_ratio, z_ratio * z_ratio
    for k in range(1, orders):
        plus = load_complex(f, (origin + k,), NO_AXES)
        minus = conj(load_complex(f, (origin - k,), NO_AXES))
        x, iy, mz = plus + minus, plus - minus, load_complex(z, (k,), NO_AXES)
        y = compose(imag(iy), -real(iy))
        x, y, mz = dot(to_x, x, y, mz), dot(to_y, x, y, mz), dot(to_z, x, y, mz)
        iy = compose(-imag(y), real(y))
        plus, minus = x + iy, conj(x - iy)
        if diffuses:
            minus, of_z, of_f = minus * of_f, of_z * z_ratio, of_f * f_ratio
            plus, mz, z_ratio, f_ratio = plus * of_f, mz * of_z, z_ratio * square, f_ratio * square
        store(f, (origin + k,), plus)
        store(f, (origin - k,), minus)
        store(z, (k,), mz)


@step
def _halved(row: Vector) -> Vector:
    """The row that acts on (2·Mx, 2·My, Mz)."""
    return 0.5 * row[0], 0.5 * row[1], row[2]


@step
def _steady_state(z: LaneArray, orders: int) -> None:
    """Write into ``z[0]`` the states that repeat, given the outcomes of Mz = 0 and Mz = 1.

    Each spin has its own steady state, so the states are turned into spins and back.
    """
    _clear(z[0], 0, orders)
    spins = 2 * orders
    for spin in range(spins):
        from_zero, from_one = load(z, (1, 0)), load(z, (2, 0))
        winding = turn = phasor(zero(from_zero) + spin / spins)
        for k in range(1, orders):
            from_zero = from_zero + 2 * real(turn * load_complex(z, (1, k), NO_AXES))
            from_one = from_one + 2 * real(turn * load_complex(z, (2, k), NO_AXES))
            turn = turn * winding
        share = compose(repeating(from_zero, from_one) * (1 / spins), 0)
        for k in range(orders):
            store(z, (0, k), load_complex(z, (0, k), NO_AXES) + share)
            share = share * conj(winding)


@step
def _change(z: LaneArray, orders: int) -> float:
    """The largest difference between ``z[1]`` and ``z[0]``, which is then copied there."""
    largest = 0.0
    for k in range(orders):
        for part in range(2):
            for lane in range(z.shape[3]):
                largest = max(largest, abs(z[0, k, part, lane] - z[1, k, part, lane]))
                z[1, k, part, lane] = z[0, k, part, lane]
    return largest


@step
def _clear(states: LaneArray, start: int, stop: int) -> None:
    for k in range(start, stop):
        store(states, (k,), compose(zero(load(states, (k,))), 0))
