"""Fingerprints of tissues, as a scan would store them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .schedule import Schedule


def simulate(
    schedule: Schedule, t1: ArrayLike, t2: ArrayLike, df: ArrayLike = 0.0, b1: ArrayLike = 1.0
) -> NDArray[np.complex128]:
    """The bSSFP signal for M0 = 1, of shape (frames, ...)."""
    t1, t2, df, b1 = np.broadcast_arrays(*(np.asarray(v, float) for v in (t1, t2, df, b1)))
    rate = 2e-3j * np.pi * df - 1 / t2
    m = np.zeros(t1.shape, complex)
    z = np.ones(t1.shape) if schedule.ti_ms is None else 1 - 2 * np.exp(-schedule.ti_ms / t1)
    frames = []
    for n in range(schedule.pulses):
        flip, axis = (
            np.deg2rad(schedule.flip_deg[n]) * b1,
            np.exp(1j * np.deg2rad(schedule.phase_deg[n])),
        )
        m = m / axis
        m, z = (
            m.real + 1j * (m.imag * np.cos(flip) + z * np.sin(flip)),
            z * np.cos(flip) - m.imag * np.sin(flip),
        )
        if schedule.acquired[n]:
            frames.append(
                m * np.exp(rate * schedule.te_ms[n]) * (1 if schedule.demodulated else axis)
            )
        m, z = (
            m * axis * np.exp(rate * schedule.tr_ms[n]),
            1 + (z - 1) * np.exp(-schedule.tr_ms[n] / t1),
        )
    return np.conj(frames) if schedule.conjugate else np.array(frames)
