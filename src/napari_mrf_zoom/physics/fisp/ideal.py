"""The extended phase graph for hard pulses, an ideal spoiler and at most one inversion."""

import numpy as np

from ...simd.groups import as_complex, in_groups
from ...simd.jit import kernel, step
from ...simd.lanes import (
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
    zero,
)
from ...simd.types import Array, Complex, Doubles3, Indices1, LaneArray, Real, Reals4
from .. import bloch
from ..axes import DF, NO_AXES, T2
from ..schedule import Schedule
from ..train import Train, about_one_axis, inversion_time, pulse_train
from .diffusion import diffuse, orders_left

# A state of order k has spent k TRs in the transverse plane and needs k more to give an echo. Those
# that decay by more than exp(−_NEGLIGIBLE) on the way are left out.
_NEGLIGIBLE = 18.0


class IdealGraph:
    """The phase graph of a schedule whose samples are taken ``early`` ms before TE.

    ``rate`` is that of diffusion.
    """

    def __init__(self, schedule: Schedule, early: float, rate: float) -> None:
        self._rate = rate
        self.schedule, self._train = schedule, pulse_train(schedule, float, early)
        # With every pulse about one axis, transverse states are imaginary, and the others real.
        self._planar = about_one_axis(schedule, 1e-12)

    def echoes(self, points: Array) -> Array:
        """The signals of points, (n, frames)."""
        schedule, by_t2 = self.schedule, np.argsort(points[:, T2])
        groups = in_groups(points[by_t2], float)  # lanes of like T2 need a like number of states
        orders = _NEGLIGIBLE / 2 * groups[:, T2].max(axis=1, initial=0) / schedule.tr_ms.min()
        orders = np.minimum(orders, orders_left(schedule, self._rate, _NEGLIGIBLE / 2))
        orders = np.minimum(orders + 2, schedule.pulses // 2 + 1).astype(np.intp)
        dephased = groups[:, DF].any() and np.ptp(schedule.tr_ms) > 0
        parts = 1 if self._planar and not dephased else 2
        f, z = (aligned((n * schedule.pulses + 3, parts), float) for n in (2, 1))
        out = aligned((len(groups), schedule.frames, 2), float)
        _simulate(self._train, inversion_time(schedule), self._rate, groups, orders, f, z, out)
        lanes = as_complex(np.ascontiguousarray(out.transpose(0, 3, 1, 2)))
        return lanes.reshape(-1, schedule.frames)[np.argsort(by_t2)]


@step
def _evolve(
    train: Train,
    ti: float,
    rate: float,
    group: LaneArray,
    orders: int,
    f: LaneArray,
    z: LaneArray,
    out: LaneArray,
) -> None:
    """The transverse state of order k is ``f[origin + k]``, so the spoiler moves ``origin``."""
    r1, r2, khz, b1 = bloch.tissue(group, NO_AXES)
    for states in f[: len(train) + 2 * orders], z[:orders]:
        for k in range(len(states)):
            for part in range(states.shape[1]):
                store(states, (k, part), zero(r1))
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
        if rate:
            diffuse(f, origin, z, alive, rate * pulse.tr, 1.0)


@step
def _tip(my: Complex, mz: Complex, cos: Real, sin: Real) -> tuple[Complex, Complex]:
    """What a pulse adds to a coefficient of My, and leaves of Mz's. My's lies in the orders ±k."""
    return (cos - 1) * my + sin * mz, cos * mz - sin * my


@step
def _times_i(z: Complex) -> Complex:
    return compose(-imag(z), real(z))


@kernel
def _simulate(
    train: Train,
    ti: float,
    rate: float,
    groups: Doubles3,
    orders: Indices1,
    f: Doubles3,
    z: Doubles3,
    out: Reals4,
) -> None:
    for g in range(len(groups)):
        _evolve(train, ti, rate, groups[g], orders[g], f, z, out[g])
