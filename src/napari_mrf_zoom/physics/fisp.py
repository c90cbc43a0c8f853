"""FISP: an extended phase graph.

A spoiler winds the magnetisation by one turn across the voxel in each TR. The state of order k is
its k-th Fourier coefficient, and the echo is the state of order zero.
"""

import numpy as np
from numpy.typing import DTypeLike

from ..simd.jit import kernel, step
from ..simd.lanes import (
    aligned,
    compose,
    conj,
    exp,
    imag,
    load,
    load_complex,
    phasor,
    real,
    store,
)
from ..simd.types import Complex, Indices, LaneArray, Real, Records
from . import bloch
from .axes import DF, NO_AXES, T2
from .excitation import caveats
from .fisp_slice import echoes_of
from .interludes import only_inverts, prepares_by_rf, uncrushed_trs
from .model import SignalModel, Voxels, in_groups
from .occasion import Occasion
from .quadrature import fisp_resolution, mirrors, work
from .schedule import Schedule
from .space import Array, Space
from .tabulated import Tabulated
from .train import about_one_axis, inversion_time, pulse_train

# A state of order k has spent k TRs in the transverse plane and needs k more to give an echo. Those
# that decay by more than exp(−_NEGLIGIBLE) on the way are left out.
_NEGLIGIBLE = 18.0
_WORK = 240  # of one ideal phase graph, as ``work`` counts it
_SAME_MS = 1e-3  # times that differ by less are one


class Fisp(SignalModel):
    """The exact signals, which are too slow to search. ``build`` gives a table of them."""

    name, label = "fisp", "FISP"
    encodes_df = False

    def __init__(self, space: Space, low: Array, high: Array) -> None:
        super().__init__(space, low, high)
        # The decay up to the shortest TE only scales the signal, and would steepen a table.
        self._shortest_te = float(space.schedule.te_ms[space.schedule.acquired].min())
        self._graph = _graph_of(space.schedule, self._shortest_te, space.rough)

    @classmethod
    def build(
        cls, space: Space, low: Array, high: Array, occasion: Occasion | None = None
    ) -> SignalModel:
        exact = cls(space, low, high)
        graph = exact._graph
        if not cls.df_matters(space.schedule):  # beyond the phase of M0
            low, high = low * (1, 1, 0, 1), high * (1, 1, 0, 1)
        return Tabulated(exact, graph.echoes, low, high, occasion, graph.accuracy, graph.cost)

    @staticmethod
    def fingerprints(schedule: Schedule, points: Array) -> Array:
        return _graph_of(schedule, 0.0, False).echoes(points)

    @staticmethod
    def df_matters(schedule: Schedule) -> bool:
        """Echoes refocus df only between equal TRs, and only after whole turns of the spoiler."""
        pulse, turns, trs = schedule.rf_pulse, schedule.spoiler_turns, uncrushed_trs(schedule)
        profile = pulse is not None and not schedule.slab
        return bool(
            np.ptp(schedule.te_ms[schedule.acquired]) > _SAME_MS
            or (len(trs) and np.ptp(trs) > _SAME_MS)
            or (turns is not None and (profile or turns != round(turns)))
            or (pulse is not None and schedule.slab and np.any(schedule.rf_duration_ms))
            or prepares_by_rf(schedule)
        )

    @staticmethod
    def caveats(schedule: Schedule) -> list[str]:
        notes = caveats(schedule)
        if np.any(schedule.rf_duration_ms) and schedule.rf_pulse is None:
            notes.append("In FISP, rf_duration_ms has no effect without an rf_shape.")
        return notes

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        return self._of_model(self._graph.echoes(points))

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        scale = scale * np.exp(self._shortest_te / points[:, T2])
        if points[:, DF].any() and not self.space.magnitude:
            scale = scale * np.exp(-2e-3j * np.pi * self._shortest_te * points[:, DF])
        return super().m0(voxels, points, scale)


def _graph_of(schedule: Schedule, early: float, rough: bool) -> "_Graph | _Graphs":
    turns = schedule.spoiler_turns or 0
    if schedule.rf_pulse is None and turns == round(turns) and only_inverts(schedule):
        return _Graph(schedule, early)
    return _Graphs(schedule, early, rough)


class _Graphs:
    """The phase graphs across a slice, for a schedule that plays more than ``_Graph`` can.

    Attributes
    ----------
    accuracy
        The relative size of the jumps in a signal, where T2 changes the number of orders.
    cost
        About how many times as long as ``_Graph``'s a signal takes, on resonance.
    """

    def __init__(self, schedule: Schedule, early: float, rough: bool) -> None:
        self._schedule, self._early = schedule, early
        resolution = fisp_resolution(schedule, rough)
        self._whole = resolution.sub_slices(schedule, False)
        self._half = resolution.sub_slices(schedule, mirrors(schedule))
        self.accuracy = max(3e-2 * np.exp(-resolution.negligible), 1e-10)
        runs = 1 if schedule.recovery_ms is None else 3
        self.cost = runs * max(3.0, work(self._half) / _WORK)

    def echoes(self, points: Array) -> Array:
        """The signals of points, (n, frames)."""
        signals = np.empty((len(points), self._schedule.frames), complex)
        resonant = points[:, DF] == 0
        for rows, sub_slices in (resonant, self._half), (~resonant, self._whole):
            if rows.any():
                signals[rows] = echoes_of(self._schedule, self._early, sub_slices, points[rows])
        return signals


class _Graph:
    """The phase graph of a schedule whose samples are taken ``early`` ms before TE."""

    accuracy, cost = 1e-10, 1.0

    def __init__(self, schedule: Schedule, early: float) -> None:
        self.schedule, self._train = schedule, pulse_train(schedule, float, early)
        # With every pulse about one axis, transverse states are imaginary, and the others real.
        self._planar = about_one_axis(schedule, 1e-12)

    def echoes(self, points: Array) -> Array:
        """The signals of points, (n, frames)."""
        schedule, by_t2 = self.schedule, np.argsort(points[:, T2])
        groups = in_groups(points[by_t2], float)  # lanes of like T2 need a like number of states
        orders = _NEGLIGIBLE / 2 * groups[:, T2].max(axis=1, initial=0) / schedule.tr_ms.min()
        orders = np.minimum(orders + 2, schedule.pulses // 2 + 1).astype(np.intp)
        dephased = groups[:, DF].any() and np.ptp(schedule.tr_ms) > 0
        parts = 1 if self._planar and not dephased else 2
        f, z = (aligned((n * schedule.pulses + 3, parts), float) for n in (2, 1))
        out = aligned((len(groups), schedule.frames, 2), float)
        _simulate(self._train, inversion_time(schedule), groups, orders, f, z, out)
        lanes = np.ascontiguousarray(out.transpose(0, 3, 1, 2)).view(complex)
        return lanes.reshape(-1, schedule.frames)[np.argsort(by_t2)]


@step
def _evolve(
    train: Records,
    ti: float,
    group: LaneArray,
    orders: int,
    f: LaneArray,
    z: LaneArray,
    out: LaneArray,
) -> None:
    """The transverse state of order k is ``f[origin + k]``, so the spoiler moves ``origin``."""
    r1, r2, khz, b1 = bloch.tissue(group, NO_AXES)
    f[: len(train) + 2 * orders].fill(0)
    z[:orders].fill(0)
    mz, frame = bloch.prepare(ti, r1), 0
    for n in range(len(train)):
        pulse, origin = train[n], len(train) + orders - n
        flip, e1 = phasor(pulse.flip * b1), exp(-pulse.tr * r1)
        cos, sin = real(flip), imag(flip)
        # A phase that every TR adds only shifts the spoiler's, so df acts through TR's changes.
        turns = (pulse.tr - train[0].tr) * khz - pulse.rf_turn
        onward = exp(-pulse.tr * r2) * phasor(turns)
        planar, alive = f.shape[1] == 1, min(orders, n + 1, len(train) - n)

        m = compose(0, load(f, (origin,))) if planar else load_complex(f, (origin,), NO_AXES)
        m, mz = bloch.excite(m, mz, cos, sin)
        if pulse.acquired:
            store(out, (frame,), m * bloch.precession(pulse.te, r2, khz))
            frame += 1
        mz = bloch.recover(mz, e1)
        if planar:
            store(f, (origin,), imag(m) * real(onward))
            for k in range(1, alive):
                ahead, behind = load(f, (origin + k,)), load(f, (origin - k,))
                change, zk = _tip(0.5 * (ahead + behind), load(z, (k,)), cos, sin)
                store(f, (origin + k,), (ahead + change) * real(onward))
                store(f, (origin - k,), (behind + change) * real(onward))
                store(z, (k,), zk * e1)
        else:
            store(f, (origin,), m * onward)
            for k in range(1, alive):
                plus, minus = (
                    load_complex(f, (origin + k,), NO_AXES),
                    load_complex(f, (origin - k,), NO_AXES),
                )
                my = -0.5 * _times_i(plus - conj(minus))
                gain, mzk = _tip(my, load_complex(z, (k,), NO_AXES), cos, sin)
                store(f, (origin + k,), (plus + _times_i(gain)) * onward)
                store(f, (origin - k,), (minus + _times_i(conj(gain))) * onward)
                store(z, (k,), mzk * e1)


@step
def _tip(my: Complex, mz: Complex, cos: Real, sin: Real) -> tuple[Complex, Complex]:
    """What a pulse adds to a coefficient of My, and leaves of Mz's. My's lies in the orders ±k."""
    return (cos - 1) * my + sin * mz, cos * mz - sin * my


@step
def _times_i(z: Complex) -> Complex:
    return compose(-imag(z), real(z))


@kernel
def _simulate(
    train: Records,
    ti: float,
    groups: LaneArray,
    orders: Indices,
    f: LaneArray,
    z: LaneArray,
    out: LaneArray,
) -> None:
    for g in range(len(groups)):
        _evolve(train, ti, groups[g], orders[g], f, z, out[g])
