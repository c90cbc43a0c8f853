"""FISP: an extended phase graph.

A spoiler winds the magnetisation by one turn across the voxel in each TR. The state of order k is
its k-th Fourier coefficient, and the echo is the state of order zero.
"""

from typing import Any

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
    load_real,
    phasor,
    real,
    reciprocal,
    store,
    variable,
)
from ..simd.types import Axes, LaneArray
from . import bloch
from .axes import ALL_AXES, DF, NO_AXES, T2
from .comparison import Comparison, compare
from .excitation import caveats
from .fisp_slice import echoes_of
from .interludes import only_inverts, prepares_by_rf, uncrushed_trs
from .model import SignalModel, Voxels, in_groups
from .occasion import Occasion
from .quadrature import fisp_resolution, mirrors
from .schedule import Schedule
from .space import Array, Space, Treatment
from .tabulated import Tabulated
from .train import about_one_axis, inversion_time, pulse_train

# A state of order k has spent k TRs in the transverse plane and needs k more to give an echo. Those
# that decay by more than exp(−_NEGLIGIBLE) on the way are left out.
_NEGLIGIBLE = 18.0
_SAME_MS = 1e-3  # times that differ by less are one


class Fisp(SignalModel):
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

    def _sums(
        self, voxels: Voxels, rows: Array, points: Array, dtype: DTypeLike,
        axes: tuple[int, ...], treatment: Treatment,
    ) -> Array:  # fmt: skip
        order = np.argsort(points[:, 1])  # lanes of like T2 need a like number of states
        sums = super()._sums(voxels, rows[order], points[order], float, axes, treatment)
        groups, lanes = np.divmod(np.argsort(order), sums.shape[2])
        return np.ascontiguousarray(sums[groups, :, lanes][:, :, None])

    def _compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        comparison.work.fill(0)  # the derivative by df stays zero
        carried = axes if axes == ALL_AXES else axes[:2]
        _compare(*self._graph.arguments(groups, carried), axes, comparison)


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
        self.cost = max(2.0, runs * float((20 + np.minimum(self._half.orders, 64)).sum()) / 40)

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

    def arguments(self, groups: Array, axes: tuple[int, ...]) -> tuple[Any, ...]:
        """The kernels' first arguments, with room for the states."""
        pulses, longest_t2 = self.schedule.pulses, groups[:, 1].max(axis=1, initial=0)
        orders = _NEGLIGIBLE / 2 * longest_t2 / self.schedule.tr_ms.min()
        orders = np.minimum(orders + 2, pulses // 2 + 1).astype(np.intp)
        dephased = groups[:, DF].any() and np.ptp(self.schedule.tr_ms) > 0
        parts = 1 if self._planar and not dephased else 2
        f, z = (aligned((n * pulses + 3, 1 + len(axes), parts), float) for n in (2, 1))
        return self._train, inversion_time(self.schedule), groups, axes, orders, f, z

    def echoes(self, points: Array) -> Array:
        """The signals of points, (n, frames)."""
        order, frames = np.argsort(points[:, 1]), self.schedule.frames
        groups = in_groups(points[order], float)
        out = aligned((len(groups), frames, 2), float)
        _simulate(*self.arguments(groups, NO_AXES), out)
        lanes = np.ascontiguousarray(out.transpose(0, 3, 1, 2)).view(complex)
        return lanes.reshape(-1, frames)[np.argsort(order)]


@step
def _evolve(
    train: Any, ti: float, group: Any, axes: Any, orders: int, f: Any, z: Any, out: Any
) -> None:
    """The transverse state of order k is ``f[origin + k]``, so the spoiler moves ``origin``."""
    t1, t2, df, b1 = load(group, (0,)), load(group, (1,)), load(group, (2,)), load(group, (3,))
    r1, r2 = reciprocal(variable(t1, t1, 0, axes)), reciprocal(variable(t2, t2, 1, axes))
    b1 = variable(b1, 1.0, 3, axes)
    f[: len(train) + 2 * orders].fill(0)
    z[:orders].fill(0)
    mz, frame = bloch.prepare(ti, r1), 0
    for n in range(len(train)):
        pulse, origin = train[n], len(train) + orders - n
        flip, e1 = phasor(pulse.flip * b1), exp(-pulse.tr * r1)
        cos, sin = real(flip), imag(flip)
        # A phase that every TR adds only shifts the spoiler's, so df acts through TR's changes.
        turns = 1e-3 * (pulse.tr - train[0].tr) * df - pulse.rf_turn
        onward = exp(-pulse.tr * r2) * phasor(turns)
        planar, alive = f.shape[2] == 1, min(orders, n + 1, len(train) - n)

        m = (
            compose(0, load_real(f, (origin,), axes))
            if planar
            else load_complex(f, (origin,), axes)
        )
        m, mz = bloch.excite(m, mz, cos, sin)
        if pulse.acquired:
            store(out, (frame,), m * bloch.precession(pulse.te, r2, 1e-3 * df))
            frame += 1
        mz = bloch.recover(mz, e1)
        if planar:
            store(f, (origin,), imag(m) * real(onward))
            for k in range(1, alive):
                ahead, behind = load_real(f, (origin + k,), axes), load_real(f, (origin - k,), axes)
                change, zk = _tip(0.5 * (ahead + behind), load_real(z, (k,), axes), cos, sin)
                store(f, (origin + k,), (ahead + change) * real(onward))
                store(f, (origin - k,), (behind + change) * real(onward))
                store(z, (k,), zk * e1)
        else:
            store(f, (origin,), m * onward)
            for k in range(1, alive):
                plus, minus = (
                    load_complex(f, (origin + k,), axes),
                    load_complex(f, (origin - k,), axes),
                )
                my = -0.5 * _times_i(plus - conj(minus))
                gain, mzk = _tip(my, load_complex(z, (k,), axes), cos, sin)
                store(f, (origin + k,), (plus + _times_i(gain)) * onward)
                store(f, (origin - k,), (minus + _times_i(conj(gain))) * onward)
                store(z, (k,), mzk * e1)


@step
def _tip(my: Any, mz: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    """What a pulse adds to a coefficient of My, and leaves of Mz's. My's lies in the orders ±k."""
    return (cos - 1) * my + sin * mz, cos * mz - sin * my


@step
def _times_i(z: Any) -> Any:
    return compose(-imag(z), real(z))


@kernel
def _compare(
    train: Any,
    ti: float,
    groups: Any,
    carried: Any,
    orders: Any,
    f: Any,
    z: Any,
    axes: Axes,
    comparison: Comparison,
) -> None:
    for g in range(len(groups)):
        _evolve(train, ti, groups[g], carried, orders[g], f, z, comparison.work[0])
        compare(comparison, g, axes)


@kernel
def _simulate(
    train: Any, ti: float, groups: Any, axes: Any, orders: Any, f: Any, z: Any, out: Any
) -> None:
    for g in range(len(groups)):
        _evolve(train, ti, groups[g], axes, orders[g], f, z, out[g])
