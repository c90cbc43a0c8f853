"""Preparations that FISP's transverse magnetization passes through.

A crusher hides transverse magnetization but does not destroy it, and a few turns of the spoiler
bring back what a preparation left. Such a preparation is played in legs. Each is RF that all spins
feel alike, M → A·M + b, and then a gradient. One of T turns across the slice is n turns of the
spoiler S and a rest: it moves each state up by n orders, and turns it by exp(2πi·(T − nS)·u).
"""

import functools
from collections import defaultdict
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from ...simd.jit import kernel
from ...simd.lanes import aligned, compose, exp, imag, load, real, store, zero
from ...simd.types import Array, Groups, Indices1
from ..axes import NO_AXES
from ..bloch import recover, tissue, transform
from ..blocks import Steps, blocks_of, rotation_in, steps_of
from ..preparation import Preparation
from ..schedule import IDEAL_PREPARATIONS, Schedule

#: A leg plays a piece of waveform, unless that is −1, and then ``crushes`` or winds.
_LEG = np.dtype(
    [
        ("piece", np.intp),
        ("crushes", np.intp),
        ("orders", np.intp),
        ("rest", float),
        ("lag", float),
        ("time", float),
    ],
    align=True,
)
_WOUND = 4.0  # turns across the slice
_MOST_ORDERS = 64  # that crushers between a preparation's pulses may wind

#: What each piece does: (groups, pieces, the three columns of A and then b, Mx My Mz, lanes).
PieceMaps: TypeAlias = Annotated[Array, np.dtype, 5]


class CoherentBlocks(NamedTuple):
    """The legs of a schedule's blocks. One with none is played as ``Blocks`` has it.

    Attributes
    ----------
    legs, first_leg
        The legs of all blocks, and where those of each begin, and the last end.
    steps, first_step
        The same for the steps of the distinct pieces.
    orders
        The orders that it takes to follow an echo between a pair of crushers.
    """

    legs: Annotated[Array, _LEG, 1]
    first_leg: Indices1
    steps: Steps
    first_step: Indices1
    orders: int

    def maps(self, groups: Groups) -> PieceMaps:
        maps = aligned((len(groups), len(self.first_step) - 1, 4, 3), groups.dtype)
        if maps.size:
            _map_pieces(self.steps, self.first_step, groups, maps)
        return maps


def is_coherent(schedule: Schedule) -> bool:
    """Whether any preparation lets transverse magnetization in or out."""
    return any(
        not each.crushed_before or not each.crushed_after for _, each in schedule.preparations
    )


def unwinds(schedule: Schedule) -> bool:
    """Whether the spoiler, or a later preparation, may unwind what a preparation leaves.

    Spins outside the slice then count too. In a body they reach so far that they cancel, which the
    few thicknesses that are simulated do not.
    """
    if schedule.spoiler_turns is None or schedule.slab:
        return False
    windings = [
        each.crusher_turns[np.flatnonzero(each.rf_hz)[-1] :].sum() * np.sign(schedule.spoiler_turns)
        for _, each in schedule.preparations
        if each.rf_hz.any() and not each.crushed_after
    ]
    return len(windings) > 1 or any(winding < _WOUND for winding in windings)


@functools.lru_cache(maxsize=16)
def coherent_blocks_of(schedule: Schedule, lag_ms: float) -> CoherentBlocks:
    """``lag_ms`` is the time for which df seems not to act, for each spoiler's worth of turns."""
    spoiler = schedule.spoiler_turns or 1.0
    played = defaultdict(list, {0: [Preparation(schedule.recovery_ms or 0, 0)]})
    for pulse, preparation in schedule.preparations:
        played[pulse].append(preparation)
    ideal = sum(schedule.preparation_times(field) >= 0 for field in IDEAL_PREPARATIONS)
    pieces: dict[Preparation, int] = {}
    legs, first_leg, orders = [], [0], 0
    for pulse in blocks_of(schedule).pulses[:-1].tolist():
        within = [_wound_within(each, spoiler) for each in played[pulse]]
        if is_coherent(schedule) and not np.asarray(ideal)[pulse] and max(within) <= _MOST_ORDERS:
            orders = max(orders, int(max(within)) + 2)
            for piece, crushes, turns in (leg for each in played[pulse] for leg in _legs(each)):
                index = -1 if piece is None else pieces.setdefault(piece, len(pieces))
                whole = round(turns / spoiler)
                rest, lag = turns - whole * spoiler, lag_ms * turns / spoiler
                time = 0 if piece is None else piece.duration_ms.sum()
                legs.append((index, crushes, whole, rest, lag, time))
        first_leg.append(len(legs))
    steps = [steps_of(piece) for piece in pieces]
    blank = steps_of(Preparation(0, 0))
    return CoherentBlocks(
        legs=np.array(legs, _LEG),
        first_leg=np.array(first_leg, np.intp),
        steps=np.concatenate([*steps, blank]).astype(blank.dtype),
        first_step=np.cumsum([0, *map(len, steps)], dtype=np.intp),
        orders=orders,
    )


def _wound_within(preparation: Preparation, spoiler: float) -> float:
    """The orders that crushers between its pulses wind, infinite if not along the spoiler."""
    pulses = np.flatnonzero(preparation.rf_hz)
    turns = preparation.crusher_turns[pulses[0] : pulses[-1]] if len(pulses) else np.zeros(0)
    if turns.any() and preparation.crushed_before and preparation.crushed_after:
        return np.inf
    return float(np.ceil(np.abs(turns / spoiler)).sum())


def _legs(preparation: Preparation) -> list[tuple[Preparation | None, bool, float]]:
    """Each leg's piece, whether it ends by crushing, and otherwise by how many turns it winds."""
    time, rf, turns = preparation.duration_ms, preparation.rf_hz, preparation.crusher_turns
    legs: list[tuple[Preparation | None, bool, float]] = []
    if preparation.crushed_before:
        legs.append((None, True, 0.0))
    for part in np.split(np.arange(len(time)), np.flatnonzero(turns[:-1]) + 1):
        piece = Preparation(time[part], rf[part]) if time[part].any() else None
        legs.append((piece, False, float(turns[part[-1]])))
    if preparation.crushed_after:
        legs.append((None, True, 0.0))
    return legs


@kernel
def _map_pieces(steps: Steps, first_step: Indices1, groups: Groups, maps: PieceMaps) -> None:
    """Find A and b of each piece by playing it on x, y, z and on M = 0."""
    for number in range(len(groups) * maps.shape[1]):
        g, piece = number // maps.shape[1], number % maps.shape[1]
        r1, r2, khz, b1 = tissue(groups[g], NO_AXES)
        columns = maps[g, piece]
        for column in range(4):
            for axis in range(3):
                store(columns, (column, axis), zero(r1) + (1.0 if axis == column else 0.0))
        for n in range(first_step[piece], first_step[piece + 1]):
            now = steps[n]
            e1, e2 = exp(-0.5 * now.time * r1), exp(-0.5 * now.time * r2)
            turned, grown = rotation_in(now.x, now.y, now.time * khz, b1), recover(zero(e1), e1)
            for column in range(4):
                regrown = grown if column == 3 else zero(e1)
                m = compose(load(columns, (column, 0)), load(columns, (column, 1)))
                m, mz = transform(turned, m * e2, load(columns, (column, 2)) * e1 + regrown)
                store(columns, (column, 0), real(m) * e2)
                store(columns, (column, 1), imag(m) * e2)
                store(columns, (column, 2), mz * e1 + regrown)
