"""FISP: an extended phase graph, which a search reads from a table.

A spoiler winds the magnetisation by one turn across the voxel in each TR. The state of order k is
its k-th Fourier coefficient, and the echo is the state of order zero.
"""

import functools
from typing import Any

import numpy as np

from . import bloch
from .comparison import NO_AXES
from .jit import kernel, step
from .lanes import (
    aligned,
    compose,
    conj,
    exp,
    imag,
    load,
    load_complex,
    phasor,
    real,
    reciprocal,
    store,
    zero,
)
from .model import Voxels, in_groups
from .schedule import Schedule
from .space import Array, Space
from .tabulated import Tabulated
from .train import inversion_time, pulse_train

# A state of order k has spent k TRs in the transverse plane and needs k more to give an echo. Those
# that decay by more than exp(−_NEGLIGIBLE) on the way are left out.
_NEGLIGIBLE = 22.0


class Fisp(Tabulated):
    def __init__(self, space: Space, low: Array, high: Array) -> None:
        # The decay up to the shortest TE only scales the signal, and would steepen the table.
        self._shortest_te = float(space.schedule.te_ms[space.schedule.acquired].min())
        exact = functools.partial(_echoes, space.schedule, self._shortest_te)
        super().__init__(space, low, high, exact)

    @staticmethod
    def fingerprints(schedule: Schedule, points: Array) -> Array:
        return _echoes(schedule, 0.0, points)

    @staticmethod
    def caveats(schedule: Schedule) -> list[str]:
        notes = []
        if np.any(schedule.rf_duration_ms):
            notes.append("FISP is modelled on resonance, where rf_duration_ms has no effect.")
        if np.ptp(schedule.te_ms[schedule.acquired]) > 1e-3:
            notes.append(
                "TE varies, so df changes the phase from frame to frame, but FISP is fitted with "
                "df = 0. Where df is large, remove that phase first, or fit the magnitudes."
            )
        return notes

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        return super().m0(voxels, points, scale * np.exp(self._shortest_te / points[:, 1]))


def _echoes(schedule: Schedule, early: float, points: Array) -> Array:
    """The signals of points, (n, frames), sampled ``early`` ms before TE."""
    order = np.argsort(points[:, 1])  # lanes of like T2 need a like number of states
    groups, train = in_groups(points[order], float), pulse_train(schedule, float, early)
    states = _NEGLIGIBLE / 2 * groups[:, 1].max(axis=1, initial=0) / schedule.tr_ms.min()
    states = np.minimum(states + 2, schedule.pulses // 2 + 1).astype(np.intp)
    transverse, longitudinal = (aligned((n * schedule.pulses + 3, 2), float) for n in (2, 1))
    out = aligned((len(groups), schedule.frames, 2), float)
    _simulate(train, inversion_time(schedule), groups, states, transverse, longitudinal, out)
    lanes = np.ascontiguousarray(out.transpose(0, 3, 1, 2)).view(complex)
    return lanes.reshape(-1, schedule.frames)[np.argsort(order)]


@kernel
def _simulate(
    train: Any, ti: float, groups: Any, states: Any, transverse: Any, longitudinal: Any, out: Any
) -> None:
    for g in range(len(groups)):
        transverse.fill(0)
        longitudinal.fill(0)
        _evolve(train, ti, groups[g], states[g], transverse, longitudinal, out[g])


@step
def _evolve(train: Any, ti: float, group: Any, states: int, f: Any, z: Any, out: Any) -> None:
    """The transverse state of order k is ``f[origin + k]``, so the spoiler only moves the origin."""
    r1, r2 = reciprocal(load(group, (0,))), reciprocal(load(group, (1,)))
    khz, b1 = 1e-3 * load(group, (2,)), load(group, (3,))
    store(z, (0,), bloch.prepare(ti, r1))
    frame = 0
    for n in range(len(train)):
        pulse, origin = train[n], len(train) + states - n
        flip, e1 = phasor(pulse.flip * b1), exp(-pulse.tr * r1)
        cos, sin = real(flip), imag(flip)
        onward = bloch.precession(pulse.tr, r2, zero(r2), pulse.rf_turn)

        m, mz = bloch.excite(load_complex(f, (origin,), NO_AXES), load(z, (0,)), cos, sin)
        if pulse.acquired:
            store(out, (frame,), m * bloch.precession(pulse.te, r2, khz, 0))
            frame += 1
        store(f, (origin,), m * onward)
        store(z, (0,), bloch.recover(mz, pulse.tr, r1))

        for k in range(1, min(states, n + 1, len(train) - n)):
            ahead = load_complex(f, (origin + k,), NO_AXES)
            behind, zk = load_complex(f, (origin - k,), NO_AXES), load_complex(z, (k,), NO_AXES)
            ahead, behind, zk = _excite_states(ahead, behind, zk, cos, sin)
            store(f, (origin + k,), ahead * onward)
            store(f, (origin - k,), behind * onward)
            store(z, (k,), zk * e1)


@step
def _excite_states(ahead: Any, behind: Any, z: Any, cos: Any, sin: Any) -> tuple[Any, Any, Any]:
    """A hard pulse mixes Mz's coefficient of order k with My's, which lies in the orders ±k."""
    y = -0.5 * _times_i(ahead - conj(behind))
    change = _times_i((cos - 1) * y + sin * z)
    return ahead + change, behind - conj(change), cos * z - sin * y


@step
def _times_i(z: Any) -> Any:
    return compose(-imag(z), real(z))
