"""Diffusion in the spoiler (Weigel et al., doi:10.1016/j.jmr.2010.05.011).

A state of order k is a pattern of wavenumber k·q, where q is the spoiler's dephasing in one TR.
Diffusion with a coefficient D blurs it at the rate k²·q²·D. The spoiler is taken to be spread over
the whole TR, since where it lies within the TR changes T2 by less than 1%.
"""

import math

import numpy as np

from ...simd.jit import subroutine
from ...simd.lanes import load, store
from ...simd.types import Floats, LaneArray
from ..blocks import blocks_of
from ..schedule import IDEAL_PREPARATIONS, Schedule


def diffusion_rate(schedule: Schedule, diffusion: float) -> float:
    """q²·D in 1/ms, for a coefficient in mm²/s. It is zero if the spoiler is not known."""
    return (2 * math.pi * (schedule.spoiler_per_mm or 0)) ** 2 * diffusion / 1000


def orders_left(schedule: Schedule, rate: float, negligible: float) -> float:
    """The order at which diffusion alone has weakened a state by exp(−negligible)."""
    return math.cbrt(3 * negligible / (rate * schedule.tr_ms.min())) if rate else math.inf


def block_times(schedule: Schedule) -> Floats:
    """How long each of a schedule's blocks lasts, in ms."""
    times = np.nansum([schedule.preparation_times(field) for field in IDEAL_PREPARATIONS], axis=0)
    times[0] += schedule.recovery_ms or 0
    for pulse, preparation in schedule.preparations:
        times[pulse] += preparation.duration_ms.sum()
    return times[blocks_of(schedule).pulses[:-1]]


@subroutine
def diffuse(
    f: LaneArray, origin: int, z: LaneArray, orders: int, exponent: float, winds: float
) -> None:
    """Weaken the states ``f[origin + k]`` and ``z[k]`` by exp(−exponent·k²).

    ``winds`` is 1 if the spoiler acts meanwhile, and else 0. A transverse state then goes from
    order k to k + 1, and has the mean k² + k + 1/3 in place of k².

    Each factor follows from the last, which saves exponentials.
    """
    base = math.exp(-exponent)
    of_z, z_ratio = 1.0, base
    of_f, f_ratio = (math.exp(-exponent / 3), base * base) if winds else (1.0, base)
    for part in range(f.shape[1]):
        store(f, (origin, part), of_f * load(f, (origin, part)))
    for k in range(1, orders):
        before = of_f
        of_z, of_f = of_z * z_ratio, of_f * f_ratio
        z_ratio, f_ratio = z_ratio * (base * base), f_ratio * (base * base)
        behind = before if winds else of_f
        for part in range(f.shape[1]):
            store(f, (origin + k, part), of_f * load(f, (origin + k, part)))
            store(f, (origin - k, part), behind * load(f, (origin - k, part)))
            store(z, (k, part), of_z * load(z, (k, part)))
