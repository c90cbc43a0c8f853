"""A coarse bSSFP match of a few voxels, in plain NumPy.

The check of a FISP schedule has to ask whether the scan is really bSSFP. The residual of the FISP
fit cannot answer that, because aliasing and strong noise hide what a wrong sequence leaves. The
real bSSFP search can, but compiling it would double a new user's first wait. So this match goes
first, and the search is called only if bSSFP looks promising.
"""

import itertools

import numpy as np

from ..matching.space import Space
from ..physics import Schedule, lobe_spacing
from ..physics.axes import NO_AXES
from ..physics.blocks import Waveforms, blocks_of
from ..search import Range
from ..simd.groups import in_groups
from ..simd.types import Array, Floats

_RATIO = 2.5  # between neighbouring values of T1, and of T2, in the first dictionary
_T1, _T2 = 400 * _RATIO ** np.arange(3), 35 * _RATIO ** np.arange(3)  # ms, as in most tissue
_DF_PER_LOBE, _MOST_DF = 16, 200
#: The later steps, as shares of the dictionary's. The match then falls short by under 1% of the
#: energy of a FISP scan. The dictionary alone falls short by 3%, which hides a wrong sequence.
_FINER = (1 / 2, 1 / 4)


def left_by_bssfp(space: Space, stored: Array, df: Range, b1: float) -> Floats:
    """The share of each voxel's energy that a coarse match leaves. The best match leaves less.

    The voxels are matched against a small dictionary, and then each against the points around
    its own match. Arrays of points have the axes T1, T2, df and voxel.
    """

    def atoms(t1: Floats, t2: Floats, df: Floats) -> Array:
        signals = simulate_bssfp(space.schedule, t1, t2, df, b1)
        return _normalised(space.of_model(signals.reshape(len(signals), -1).T))

    data = _normalised(space.of_data(stored))
    step = max(lobe_spacing(space.schedule) / _DF_PER_LOBE, (df.max - df.min) / _MOST_DF)
    points = np.ix_(_T1, _T2, np.arange(df.min, df.max + step, step), np.zeros(1))[:3]
    cc = np.abs(atoms(*points) @ data.conj().T)
    for share in _FINER:
        listed = np.reshape(np.broadcast_arrays(*points), (3, len(cc), -1))
        t1, t2, shift = np.take_along_axis(listed, cc.argmax(axis=0)[None, None], axis=1)
        u, v, w, _ = np.ix_(*3 * [(-share, 0, share)], [0])
        points = t1 * _RATIO**u, t2 * _RATIO**v, shift + step * w
        cc = np.abs(np.vecdot(data, atoms(*points).reshape(-1, *data.shape)))
    return 1 - np.minimum(cc.max(axis=0), 1).astype(float) ** 2


def _normalised(rows: Array) -> Array:
    return (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)).astype("c8", copy=False)


def simulate_bssfp(schedule: Schedule, t1: Floats, t2: Floats, df: Floats, b1: float) -> Array:
    """The demodulated signals of hard pulses, (frames, ...), for parameters that broadcast."""
    rate = (2e-3j * np.pi * df - 1 / t2).astype("c8")
    tr, te = schedule.tr_ms.tolist(), schedule.te_ms.tolist()
    rf_turn = np.exp(-1j * np.deg2rad(np.diff(schedule.phase_deg, append=0))).tolist()
    flip = np.exp(1j * np.deg2rad(b1 * schedule.flip_deg)).tolist()
    shape, r1 = np.broadcast_shapes(t1.shape, rate.shape), (1 / t1).astype("f4")
    signals, mz = np.empty((schedule.pulses, *shape), "c8"), np.ones(shape)
    blocks, effects = blocks_of(schedule), _preparations(schedule, t1, t2)
    stretches = list(zip(effects, itertools.pairwise(blocks.pulses), strict=True))
    # A repeated train is near its steady state the second time.
    for (gain, offset), (first, last) in stretches * (1 + blocks.repeats):
        m, mz = np.zeros(shape, "c8"), (gain * mz + offset).astype("f4")
        for n in range(first, last):
            cos, sin = flip[n].real, flip[n].imag
            m.imag, mz = cos * m.imag + sin * mz, cos * mz - sin * m.imag
            signals[n] = m * np.exp(te[n] * rate)
            m *= np.exp(tr[n] * rate) * rf_turn[n]
            mz = 1 + (mz - 1) * np.exp(-tr[n] * r1)
    return signals[schedule.acquired]


def _preparations(schedule: Schedule, t1: Floats, t2: Floats) -> list[tuple[Floats, Floats]]:
    """The gain and the offset of Mz in each block. Waveforms use the kernel that FISP does."""
    t1, t2 = np.broadcast_arrays(t1, t2)
    groups = in_groups(np.column_stack(np.broadcast_arrays(t1.ravel(), t2.ravel(), 0, 1)), float)
    waveforms = np.concatenate(Waveforms(schedule).effects(groups, NO_AXES), axis=-1)
    blocks, found = blocks_of(schedule), list[tuple[Floats, Floats]]()
    for events in np.split(blocks.events, blocks.first_event[1:-1]):
        gain, offset = np.ones(t1.shape), np.zeros(t1.shape)
        for waveform, factor, echo_time, wait in events:
            if waveform >= 0:
                times, plus = waveforms[waveform, :, 0, : t1.size].reshape(2, *t1.shape)
                gain, offset = gain * times, offset * times + plus
            kept, e1 = factor * np.exp(-echo_time / t2), np.exp(-wait / t1)
            gain, offset = gain * kept * e1, 1 + (offset * kept - 1) * e1
        found.append((gain, offset))
    return found
