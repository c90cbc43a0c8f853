"""The factors by which each TR relaxes and turns a spin, worked out for a few pulses at a time.

Short loops keep their polynomials in registers, and the factors stay in the first-level cache.
"""

import numpy as np
from numpy.typing import DTypeLike

from ...simd.jit import step
from ...simd.lanes import (
    compose,
    exp,
    if_positive,
    imag,
    load,
    load_complex,
    phasor,
    real,
    reciprocal,
    scratch,
    store,
    zero,
)
from ...simd.types import LaneArray
from ..axes import NO_AXES
from ..bloch import precession
from ..train import Train

AT_ONCE = 16  # pulses
#: The rows of a pulse's factors. A complex one takes two. ``ONWARD`` leads from the pulse to the
#: next, and into the frame of its RF phase.
FLIP, TO_ECHO, ONWARD, E1, _ROWS = 0, 2, 4, 6, 7


def workspace(dtype: DTypeLike) -> LaneArray:
    return scratch((AT_ONCE, _ROWS), dtype, "factors")


@step
def tabulate_times(pulses: Train, group: LaneArray, each: LaneArray) -> None:
    """Write ``TO_ECHO``, ``ONWARD`` and ``E1``."""
    r1, r2 = reciprocal(load(group, (0,))), reciprocal(load(group, (1,)))
    khz, halfway = 1e-3 * load(group, (2,)), np.True_
    e1, onward = r1, compose(khz, 0)
    for n in range(len(pulses)):
        if n == 0 or pulses[n].changes:
            e1 = exp(-pulses[n].tr * r1)
        store(each, (n, E1), e1)
        halfway &= pulses[n].te + pulses[n].te == pulses[n].tr
    for n in range(len(pulses)):
        if pulses[n].te:
            store(each, (n, TO_ECHO), precession(pulses[n].te, r2, khz))
    for n in range(len(pulses)):
        if halfway:  # As it is in most trains. A square costs far less than a new factor.
            half = load_complex(each, (n, TO_ECHO), NO_AXES)
            onward = half * half * compose(zero(khz) + pulses[n].rf_cos, -pulses[n].rf_sin)
        elif n == 0 or pulses[n].changes:
            onward = exp(-pulses[n].tr * r2) * phasor(pulses[n].tr * khz - pulses[n].rf_turn)
        store(each, (n, ONWARD), onward)


@step
def tabulate_flips(pulses: Train, group: LaneArray, each: LaneArray) -> None:
    """Write the ``FLIP`` of hard pulses. No lane's rounding depends on the B1 of the others."""
    b1, nominal = load(group, (3,)), np.True_
    for lane in range(group.shape[1]):
        nominal &= group[3, lane] == 1
    for n in range(len(pulses)):
        cos, sin = zero(b1) + pulses[n].cos, zero(b1) + pulses[n].sin
        if not nominal:
            scaled, off = phasor(pulses[n].flip * b1), (b1 - 1) * (b1 - 1)
            cos, sin = if_positive(off, real(scaled), cos), if_positive(off, imag(scaled), sin)
        store(each, (n, FLIP), compose(cos, sin))
