"""Balanced SSFP: one isochromat, followed from pulse to pulse. Shaped pulses need a ``Slice``."""

import numpy as np
from numpy.typing import DTypeLike

from ..simd.jit import kernel, step
from ..simd.lanes import (
    compose,
    exp,
    imag,
    load,
    load_complex,
    phasor,
    real,
    reciprocal,
    scratch,
    slopes,
    store,
    zero,
)
from ..simd.types import Axes, LaneArray, Real, Records
from .axes import B1, NO_AXES, T2
from .bloch import excite, excite_off_resonance, precession, prepare, recover, repeating, tissue
from .bssfp_slice import Slice
from .comparison import Comparison, compare
from .excitation import caveats
from .interludes import (
    Interludes,
    interludes_of,
    only_inverts,
    prepared,
    prepares_by_rf,
    uncrushed_trs,
    work_out,
)
from .model import SignalModel, Voxels, in_groups
from .quadrature import bssfp_spins
from .schedule import Schedule
from .space import Array, Space, Treatment
from .train import about_one_axis, inversion_time, pulse_train

_STRETCH = 48  # pulses whose factors are worked out together, and stay in the first-level cache
_FLIP, _TO_ECHO, _ONWARD, _E1, _ROWS = 0, 2, 4, 6, 7  # their rows; a complex one takes two
_Between = tuple[Interludes, LaneArray, LaneArray]  # with their room


class Bssfp(SignalModel):
    name, label = "bssfp", "bSSFP"
    encodes_df = True

    def __init__(self, space: Space, low: Array, high: Array) -> None:
        super().__init__(space, low, high)
        schedule = space.schedule
        # A TE that all frames share only scales the signal, so the kernel samples at the pulse.
        te = schedule.te_ms[schedule.acquired]
        self._shared_te = float(te[0]) if np.ptp(te) == 0 else 0.0
        self._voxel = _voxel_of(schedule, self._shared_te, low[B1] if low[B1] == high[B1] else None)

    @staticmethod
    def fingerprints(schedule: Schedule, points: Array) -> Array:
        return _voxel_of(schedule, 0.0).signals(points, np.dtype(float))

    @staticmethod
    def df_symmetry(space: Space) -> tuple[float | None, bool]:
        schedule, pulse = space.schedule, space.schedule.rf_pulse
        mirrored = about_one_axis(schedule, 1e-6) and (pulse is None or pulse.is_real)
        if prepares_by_rf(schedule):
            return None, False
        return _df_period(schedule, space.magnitude), space.real and mirrored

    @staticmethod
    def caveats(schedule: Schedule) -> list[str]:
        return caveats(schedule)

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        return self._of_model(self._voxel.signals(points, np.dtype(dtype)))

    def _sums(
        self,
        voxels: Voxels,
        rows: Array,
        points: Array,
        dtype: DTypeLike,
        axes: Axes,
        treatment: Treatment,
    ) -> Array:
        if isinstance(self._voxel, _Isochromat):
            return super()._sums(voxels, rows, points, dtype, axes, treatment)
        order = np.argsort(points[:, T2])  # lanes of like T2 need a like number of spins
        sums = super()._sums(voxels, rows[order], points[order], dtype, axes, treatment)
        groups, lanes = np.divmod(np.argsort(order), sums.shape[2])
        return np.ascontiguousarray(sums[groups, :, lanes][:, :, None])

    def _compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        self._voxel.compare(groups, axes, comparison)

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        turns = 0 if self.space.magnitude else points[:, 2] / 1000
        to_echo = np.exp(self._shared_te * (2j * np.pi * turns - 1 / points[:, 1]))
        return super().m0(voxels, points, scale / to_echo)


def _voxel_of(schedule: Schedule, early: float, b1: float | None = None) -> "_Isochromat | Slice":
    """The spins of a voxel, sampled ``early`` ms before TE, with the B1 to expect, if any."""
    if schedule.rf_pulse is None:
        return _Isochromat(schedule, early)
    return Slice(schedule, early, bssfp_spins(schedule), b1)


class _Isochromat:
    """One spin, which feels hard or rectangular pulses."""

    def __init__(self, schedule: Schedule, early: float) -> None:
        self._frames, self._ti = schedule.frames, inversion_time(schedule)
        self._trains = {np.dtype(t): pulse_train(schedule, t, early) for t in ("f4", "f8")}
        self._finite = True if np.any(schedule.rf_duration_ms) else None
        self._interludes = None if only_inverts(schedule) else interludes_of(schedule)

    def signals(self, points: Array, dtype: np.dtype) -> Array:
        groups, work = in_groups(points, dtype), scratch((self._frames, 1, 2), dtype)
        out = np.empty((len(groups) * groups.shape[-1], self._frames, 2), dtype)
        _simulate(*self._setting(dtype, NO_AXES), groups, work, out)
        return out.view(np.result_type(dtype, np.complex64))[: len(points), :, 0]

    def compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        _compare(*self._setting(groups.dtype, axes), groups, axes, comparison)

    def _setting(self, dtype: np.dtype, axes: Axes) -> tuple[object, ...]:
        """The kernels' first arguments. What is None is not compiled."""
        if self._interludes is None:
            return self._trains[dtype], self._finite, self._ti, None
        between = self._interludes, *self._interludes.room(len(axes), dtype)
        return self._trains[dtype], self._finite, None, between


def _df_period(schedule: Schedule, magnitude: bool) -> float | None:
    """The smallest shift of df that adds whole turns to each TR, and one phase to every TE."""
    moves_the_slice = schedule.rf_pulse is not None and not schedule.slab
    if np.any(schedule.rf_duration_ms) and not moves_the_slice:
        return None
    tr, te = uncrushed_trs(schedule), schedule.te_ms[schedule.acquired]
    if not len(tr):
        return None
    times = np.unique(tr if magnitude else np.concatenate([tr, te - te[0]]))
    turns = np.outer(np.arange(1, 33), times / tr.min())
    exact = np.abs(turns - np.rint(turns)).max(axis=1) < 1e-6
    return 1000 * (1 + int(exact.argmax())) / tr.min() if exact.any() else None


@step
def _evolve(
    train: Records,
    finite: bool | None,
    ti: float | None,
    between: _Between | None,
    group: LaneArray,
    axes: Axes,
    each: LaneArray,
    out: LaneArray,
) -> None:
    """Write the signals of a group of lanes, with their derivatives along ``axes``.

    The train follows an inversion time ``ti``, or else has interludes ``between`` its pulses.
    """
    r1 = tissue(group, axes)[0]
    if ti is not None:
        _play(train, finite, group, axes, each, prepare(ti, r1), out, 0)
    if between is not None:
        interludes, effects, spins = between
        work_out(interludes, group, axes, effects, spins)
        # A repeated train is played from Mz = 0, from Mz = 1, and then from its steady state.
        mz = from_zero = zero(r1)
        for run in range(0 if interludes.repeats else 2, 3):
            if run == 2 and interludes.repeats:
                mz = repeating(from_zero, mz)
            else:
                from_zero, mz = mz, zero(r1) + min(run, 1)
            frame = 0
            for i in range(len(interludes.pulses) - 1):
                pulses = train[interludes.pulses[i] : interludes.pulses[i + 1]]
                mz = prepared(effects, i, mz, axes)
                mz, frame = _play(pulses, finite, group, axes, each, mz, out, frame)


@step
def _play(
    train: Records,
    finite: bool | None,
    group: LaneArray,
    axes: Axes,
    each: LaneArray,
    mz: Real,
    out: LaneArray,
    frame: int,
) -> tuple[Real, int]:
    """Play pulses on a spin along z, and write from ``frame`` on. Returns Mz and the next frame."""
    r1, r2, khz, b1 = tissue(group, axes)
    # A factor exp(rate·t) has the derivatives of (its value)·(1 + t·slopes(rate)).
    transverse, longitudinal = slopes(compose(-r2, 2 * np.pi * khz)), slopes(-r1)
    nutation = slopes(compose(0, 2 * np.pi * b1))

    m = compose(zero(r1), 0)
    for first in range(0, len(train), _STRETCH):
        pulses = train[first : first + _STRETCH]
        _tabulate(pulses, group, each)
        for n in range(len(pulses)):
            pulse = pulses[n]
            if finite is None:
                flip = load_complex(each, (n, _FLIP), NO_AXES) * (1 + pulse.flip * nutation)
                m, mz = excite(m, mz, real(flip), imag(flip))
            else:
                m, mz = excite_off_resonance(m, mz, pulse.flip * b1, pulse.duration * khz)
            if pulse.acquired and pulse.te:
                to_echo = load_complex(each, (n, _TO_ECHO), NO_AXES)
                store(out, (frame,), m * (1 + pulse.te * transverse) * to_echo)
            elif pulse.acquired:
                store(out, (frame,), m)
            frame += pulse.acquired != 0
            m = m * (1 + pulse.tr * transverse) * load_complex(each, (n, _ONWARD), NO_AXES)
            mz = recover(mz, load(each, (n, _E1)) * (1 + pulse.tr * longitudinal))
    return mz, frame


@step
def _tabulate(pulses: Records, group: LaneArray, each: LaneArray) -> None:
    """The factors of each pulse and TR. Short loops keep their polynomials in registers."""
    r1, r2 = reciprocal(load(group, (0,))), reciprocal(load(group, (1,)))
    khz, b1, nominal = 1e-3 * load(group, (2,)), load(group, (3,)), True
    for lane in range(group.shape[1]):
        nominal &= group[3, lane] == 1
    e1, e2, turn = r1, r2, compose(khz, 0)
    for n in range(len(pulses)):
        if n == 0 or pulses[n].changes:
            e1, e2 = exp(-pulses[n].tr * r1), exp(-pulses[n].tr * r2)
        store(each, (n, _E1), e1)
        store(each, (n, _ONWARD), e2)
    for n in range(len(pulses)):
        if n == 0 or pulses[n].changes:
            turn = phasor(pulses[n].tr * khz - pulses[n].rf_turn)
        store(each, (n, _ONWARD), load(each, (n, _ONWARD)) * turn)
    for n in range(len(pulses)):
        if pulses[n].te:
            store(each, (n, _TO_ECHO), precession(pulses[n].te, r2, khz))
    if nominal:
        for n in range(len(pulses)):
            store(each, (n, _FLIP), compose(zero(b1) + pulses[n].cos, pulses[n].sin))
    else:
        for n in range(len(pulses)):
            store(each, (n, _FLIP), phasor(pulses[n].flip * b1))


@kernel
def _compare(
    train: Records,
    finite: bool | None,
    ti: float | None,
    between: _Between | None,
    groups: LaneArray,
    axes: Axes,
    comparison: Comparison,
) -> None:
    each = np.empty((_STRETCH, _ROWS, groups.shape[2]), groups.dtype)
    for g in range(len(groups)):
        _evolve(train, finite, ti, between, groups[g], axes, each, comparison.work[0])
        compare(comparison, g, axes)


@kernel
def _simulate(
    train: Records,
    finite: bool | None,
    ti: float | None,
    between: _Between | None,
    groups: LaneArray,
    work: LaneArray,
    out: Array,
) -> None:
    lanes = groups.shape[2]
    each = np.empty((_STRETCH, _ROWS, groups.shape[2]), groups.dtype)
    for g in range(len(groups)):
        _evolve(train, finite, ti, between, groups[g], NO_AXES, each, work)
        for lane in range(lanes):
            signal = out[g * lanes + lane]
            for t in range(len(work)):
                signal[t, 0], signal[t, 1] = work[t, 0, 0, lane], work[t, 0, 1, lane]
