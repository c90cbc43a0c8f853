"""Balanced SSFP: one isochromat, followed from pulse to pulse."""

import copy
from typing import Any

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
    variable,
    zero,
)
from ..simd.types import Axes, LaneArray
from .axes import NO_AXES
from .bloch import excite, excite_off_resonance, precession, prepare, recover
from .comparison import Comparison, compare
from .model import SignalModel, Voxels, in_groups
from .schedule import Schedule
from .space import Array, Space
from .train import inversion_time, pulse_train

_STRETCH = 48  # pulses whose factors are worked out together, and stay in the first-level cache
_FLIP, _TO_ECHO, _ONWARD, _E1, _ROWS = 0, 2, 4, 6, 7  # their rows; a complex one takes two


class Bssfp(SignalModel):
    name, label = "bssfp", "bSSFP"
    encodes_df = True

    def __init__(self, space: Space, low: Array, high: Array) -> None:
        super().__init__(space, low, high)
        schedule = space.schedule
        # A TE that all frames share only scales the signal, so the kernel samples at the pulse.
        te = schedule.te_ms[schedule.acquired]
        self._shared_te = float(te[0]) if np.ptp(te) == 0 else 0.0
        self._trains: dict[Any, tuple[Any, ...]] = {
            np.dtype(dtype): _timing(schedule, dtype, self._shared_te) for dtype in ("f4", "f8")
        }

    @staticmethod
    def fingerprints(schedule: Schedule, points: Array) -> Array:
        return _run(_timing(schedule, "f8"), schedule.frames, points, "f8")

    @staticmethod
    def df_symmetry(space: Space) -> tuple[float | None, bool]:
        half_turns = np.diff(space.schedule.phase_deg) / 180
        mirrored = np.allclose(half_turns, np.rint(half_turns), 0, 1e-6)
        return _df_period(space.schedule, space.magnitude), space.real and mirrored

    def truncated(self, frames: int) -> "Bssfp | None":
        if self.space.basis is not None or self.space.of_model.taps is not None:
            return None
        short, pulses = copy.copy(self), np.flatnonzero(self.space.schedule.acquired)[frames]
        short._frames = frames
        short._trains = {k: (train[:pulses], *rest) for k, (train, *rest) in self._trains.items()}
        return short

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        return self._of_model(_run(self._trains[np.dtype(dtype)], self._frames, points, dtype))

    def _compare(self, groups: LaneArray, axes: Axes, comparison: Comparison) -> None:
        _compare(*self._trains[groups.dtype], groups, axes, comparison)

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        turns = 0 if self.space.magnitude else points[:, 2] / 1000
        to_echo = np.exp(self._shared_te * (2j * np.pi * turns - 1 / points[:, 1]))
        return super().m0(voxels, points, scale / to_echo)


def _timing(schedule: Schedule, dtype: DTypeLike, early: float = 0.0) -> tuple[Any, ...]:
    """The kernel's first arguments: the pulses, their durations if they have any, and TI."""
    durations = np.broadcast_to(schedule.rf_duration_ms, schedule.pulses).astype(dtype)
    ti = inversion_time(schedule)
    return pulse_train(schedule, dtype, early), durations if durations.any() else None, ti


def _run(timing: tuple[Any, ...], frames: int, points: Array, dtype: DTypeLike) -> Array:
    groups = in_groups(points, dtype)
    out = np.empty((len(groups) * groups.shape[-1], frames, 2), dtype)
    _simulate(*timing, groups, scratch((frames, 1, 2), dtype), out)
    return out.view(np.result_type(dtype, np.complex64))[: len(points), :, 0]


def _df_period(schedule: Schedule, magnitude: bool) -> float | None:
    """The smallest shift of df that adds whole turns to each TR, and one phase to every TE."""
    if np.any(schedule.rf_duration_ms):
        return None
    tr, te = schedule.tr_ms[:-1], schedule.te_ms[schedule.acquired]
    times = np.unique(tr if magnitude else np.concatenate([tr, te - te[0]]))
    turns = np.outer(np.arange(1, 33), times / tr.min())
    exact = np.abs(turns - np.rint(turns)).max(axis=1) < 1e-6
    return 1000 * (1 + int(exact.argmax())) / tr.min() if exact.any() else None


@step
def _evolve(
    train: Any, durations: Any, ti: float, group: Any, axes: Any, each: Any, out: Any
) -> None:
    """Write the signals of a group of lanes, with their derivatives along ``axes``."""
    t1, t2, df, b1 = load(group, (0,)), load(group, (1,)), load(group, (2,)), load(group, (3,))
    r1, r2 = reciprocal(variable(t1, t1, 0, axes)), reciprocal(variable(t2, t2, 1, axes))
    khz, b1 = 1e-3 * variable(df, 1.0, 2, axes), variable(b1, 1.0, 3, axes)
    # A factor exp(rate·t) has the derivatives of (its value)·(1 + t·slopes(rate)).
    transverse, longitudinal = slopes(compose(-r2, 2 * np.pi * khz)), slopes(-r1)
    nutation = slopes(compose(0, 2 * np.pi * b1))

    m, mz, frame = compose(zero(r1), 0), prepare(ti, r1), 0
    for first in range(0, len(train), _STRETCH):
        pulses = train[first : first + _STRETCH]
        _tabulate(pulses, group, each)
        for n in range(len(pulses)):
            pulse = pulses[n]
            if durations is None:
                flip = load_complex(each, (n, _FLIP), NO_AXES) * (1 + pulse.flip * nutation)
                m, mz = excite(m, mz, real(flip), imag(flip))
            else:
                m, mz = excite_off_resonance(m, mz, pulse.flip * b1, durations[first + n] * khz)
            if pulse.acquired and pulse.te:
                to_echo = load_complex(each, (n, _TO_ECHO), NO_AXES)
                store(out, (frame,), m * (1 + pulse.te * transverse) * to_echo)
            elif pulse.acquired:
                store(out, (frame,), m)
            frame += pulse.acquired != 0
            m = m * (1 + pulse.tr * transverse) * load_complex(each, (n, _ONWARD), NO_AXES)
            mz = recover(mz, load(each, (n, _E1)) * (1 + pulse.tr * longitudinal))


@step
def _tabulate(pulses: Any, group: Any, each: Any) -> None:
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
    train: Any, durations: Any, ti: float, groups: LaneArray, axes: Axes, comparison: Comparison
) -> None:
    each = np.empty((_STRETCH, _ROWS, groups.shape[2]), groups.dtype)
    for g in range(len(groups)):
        _evolve(train, durations, ti, groups[g], axes, each, comparison.work[0])
        compare(comparison, g, axes)


@kernel
def _simulate(train: Any, durations: Any, ti: float, groups: Any, work: Any, out: Any) -> None:
    lanes = groups.shape[2]
    each = np.empty((_STRETCH, _ROWS, groups.shape[2]), groups.dtype)
    for g in range(len(groups)):
        _evolve(train, durations, ti, groups[g], NO_AXES, each, work)
        for lane in range(lanes):
            signal = out[g * lanes + lane]
            for t in range(len(work)):
                signal[t, 0], signal[t, 1] = work[t, 0, 0, lane], work[t, 0, 1, lane]
