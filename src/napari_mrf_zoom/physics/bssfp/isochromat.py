"""One spin that stands for the voxel, followed through hard or rectangular pulses."""

import numpy as np

from ...simd.jit import kernel, step
from ...simd.lanes import (
    compose,
    imag,
    load,
    load_complex,
    real,
    slopes,
    store,
    zero,
)
from ...simd.stages import Call, hand_on, program
from ...simd.types import Axes, Groups, Indices1, LaneArray, Real, Reals3, Signals
from ..axes import NO_AXES
from ..bloch import excite, excite_off_resonance, recover, repeating, tissue
from ..blocks import Blocks, Effects, Waveforms, block_effect, blocks_of
from ..schedule import Schedule
from ..train import Train, pulse_train
from .factors import AT_ONCE, E1, FLIP, ONWARD, TO_ECHO, tabulate_flips, tabulate_times, workspace


class Isochromat:
    """The spin of a schedule whose samples are taken ``early`` ms before TE."""

    def __init__(self, schedule: Schedule, early: float) -> None:
        self._trains = {np.dtype(t): pulse_train(schedule, t, early) for t in ("f4", "f8")}
        self._finite = True if np.any(schedule.rf_duration_ms) else None
        self._blocks, self._waveforms = blocks_of(schedule), Waveforms(schedule)

    def simulate(self, groups: Groups, axes: Axes, out: Signals, then: list[Call]) -> None:
        train, effects = self._trains[groups.dtype], self._waveforms.effects(groups, axes)
        each = workspace(groups.dtype)
        _simulate(
            train, self._finite, self._blocks, effects, groups, axes, each, out, program(then)
        )


@kernel
def _simulate(
    train: Train,
    finite: bool | None,
    blocks: Blocks,
    effects: Effects,
    groups: Groups,
    axes: Axes,
    each: Reals3,
    out: Signals,
    then: Indices1,
) -> None:
    """``finite`` is None for hard pulses, whose kernel is then compiled without the other kind."""
    g = np.intp(0)
    while g < len(groups):
        r1, r2, _, _ = tissue(groups[g], axes)
        # A repeated train is played from Mz = 0, from Mz = 1, and then from its steady state.
        mz = from_zero = zero(r1)
        for run in range(0 if blocks.repeats else 2, 3):
            if run == 2 and blocks.repeats:
                mz = repeating(from_zero, mz)
            else:
                from_zero, mz = mz, zero(r1) + (1.0 if run else 0.0)
            frame = np.intp(0)
            for i in range(len(blocks.pulses) - 1):
                gain, offset = block_effect(blocks, i, effects[g], r1, r2, axes)
                pulses, mz = train[blocks.pulses[i] : blocks.pulses[i + 1]], gain * mz + offset
                mz, frame = _play(
                    pulses, finite, groups[g], axes, each, mz, out[g % len(out)], frame
                )
        g = hand_on(then, g)


@step
def _play(
    train: Train,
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
    for first in range(0, len(train), AT_ONCE):
        pulses = train[first : first + AT_ONCE]
        tabulate_times(pulses, group, each)
        if finite is None:
            tabulate_flips(pulses, group, each)
        for n in range(len(pulses)):
            pulse = pulses[n]
            if finite is None:
                flip = load_complex(each, (n, FLIP), NO_AXES) * (1 + pulse.flip * nutation)
                m, mz = excite(m, mz, real(flip), imag(flip))
            else:
                m, mz = excite_off_resonance(m, mz, pulse.flip * b1, pulse.duration * khz)
            if pulse.acquired and pulse.te:
                to_echo = load_complex(each, (n, TO_ECHO), NO_AXES)
                store(out, (frame,), m * (1 + pulse.te * transverse) * to_echo)
            elif pulse.acquired:
                store(out, (frame,), m)
            frame += pulse.acquired != 0
            m = m * (1 + pulse.tr * transverse) * load_complex(each, (n, ONWARD), NO_AXES)
            mz = recover(mz, load(each, (n, E1)) * (1 + pulse.tr * longitudinal))
    return mz, frame
