"""The score of a simulated signal against a voxel, with its derivatives.

For a signal s and data x, the best complex scale is ⟨s, x⟩ / ⟨s, s⟩, and the score is the share of
the data's energy that the scaled signal explains. That is CC². A stage sums the inner products of
s, x and the derivatives of s, and a ``Match`` is derived from those.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..physics.axes import NO_AXES, TISSUE_AXES
from ..simd.conversions import add_widened
from ..simd.groups import as_complex
from ..simd.jit import kernel, step
from ..simd.lanes import (
    add_product,
    compose,
    conj,
    gather,
    imag,
    load,
    load_complex,
    part,
    prefetch,
    real,
    zero,
)
from ..simd.stages import Call, Stage
from ..simd.types import (
    Array,
    Complex,
    ComplexSingles2,
    Doubles1,
    Doubles2,
    Doubles3,
    Indices,
    Indices2,
    LaneArray,
    Real,
    Reals1,
    Signals,
)

#: Rows of the inner products of signal s, derivatives d and data x. Complex ones take two rows.
#: The product of derivatives j and k ≤ j is in row DD + j·(j + 1) / 2 + k.
SS, SX, SD, DX, DD, SUMS = 0, 1, 3, 11, 19, 29
# The frames that are summed in the signals' own precision. They stay in the first-level cache. A
# score without derivatives takes fewer, and then rounds to about 1e-8 even in single precision.
_STRETCH, _SHORT_STRETCH = 64, 8


class Match(NamedTuple):
    """How points match their voxels.

    ``score`` is CC², and data ≈ ``scale`` × signal. A small step δ in (log T1, log T2, df, B1),
    or as many of them as were asked for, raises the score by 2·gradient·δ − δ·curvature·δ. That is
    the Gauss-Newton model after variable projection.
    """

    score: Array
    scale: Array
    gradient: Array
    curvature: Array

    @classmethod
    def zeros(cls, n: int, axes: int) -> "Match":
        return cls(
            np.zeros(n), np.zeros(n, complex), np.zeros((n, axes)), np.zeros((n, axes, axes))
        )

    def take(self, which: Array) -> "Match":
        return Match(*(field.take(which, 0) for field in self))

    def put(self, which: Array, other: "Match") -> None:
        for field, new in zip(self, other, strict=True):
            field[which] = new


def empty_sums(groups: int, lanes: int) -> Doubles3:
    return np.empty((groups, SUMS, lanes))


def correlation(
    signals: Signals, data: Array, rows: Indices2, sums: Doubles3, gains: Array | None = None
) -> Call:
    """The stage that compares each lane with its row of data. ``sums`` is (groups, SUMS, lanes).

    ``gains`` are factors on the frames of the signals. They cost less here than in a stage before.
    """
    gains = np.asarray(np.ones(signals.shape[1]) if gains is None else gains, signals.dtype)
    return _correlate(signals, gains, data, rows, sums)


def match_of(sums: Doubles3, energy: Array, axes: int) -> Match:
    """The match of each lane's inner products, given the ``energy`` of its voxel."""
    n = len(energy)
    fields = np.empty(n), np.empty((n, 2)), np.empty((n, axes)), np.empty((n, axes, axes))
    _reduce(sums, energy, *fields)
    return Match(fields[0], as_complex(fields[1]), *fields[2:])


@kernel
def _reduce(
    sums: Doubles3,
    energy: Doubles1,
    score: Doubles1,
    scale: Doubles2,
    gradient: Doubles2,
    curvature: Doubles3,
) -> None:
    for i in range(len(energy)):
        lane = sums[i // sums.shape[2], :, i % sums.shape[2]]
        score[i], scale[i, 0], scale[i, 1] = reduce_lane(lane, energy[i], gradient[i], curvature[i])


@step
def reduce_lane(
    s: Array, energy: float, gradient: Array, curvature: Array
) -> tuple[float, float, float]:
    """Write the derivatives that one lane's sums give, and return its score and complex scale."""
    per_signal, per_data = 1 / (s[SS] + 1e-300), 1 / energy
    a, b = s[SX] * per_signal, s[SX + 1] * per_signal
    score = (a * s[SX] + b * s[SX + 1]) / energy
    for j in range(len(gradient)):
        x, y = s[SD + 2 * j] * per_signal, s[SD + 2 * j + 1] * per_signal
        gradient[j] = (a * s[DX + 2 * j] + b * s[DX + 2 * j + 1]) * per_data - x * score
        for k in range(j + 1):
            across = s[DD + j * (j + 1) // 2 + k] - x * s[SD + 2 * k] - y * s[SD + 2 * k + 1]
            curvature[j, k] = curvature[k, j] = score * across * per_signal
    return score, a, b


@Stage
def _correlate(
    group: int,
    signals: Signals,
    gains: Reals1,
    data: ComplexSingles2,
    all_rows: Indices2,
    all_sums: Doubles3,
) -> None:
    """Each loop has few enough sums for the registers."""
    signal, rows, sums = signals[group % len(signals)], all_rows[group], all_sums[group]
    next_rows = all_rows[min(group + 1, len(all_rows) - 1)]
    nought = zero(load(signal, (0,)))
    for k in range(SUMS):
        for lane in range(len(rows)):
            sums[k, lane] = 0
    stretch = _SHORT_STRETCH if signal.shape[1] == 1 else _STRETCH
    for start in range(0, len(signal), stretch):
        stop = min(start + stretch, len(signal))
        ss = dd11 = dd22 = dd33 = dd12 = dd13 = dd23 = nought
        sx = sd1 = sd2 = sd3 = dx1 = dx2 = dx3 = compose(nought, 0)
        frames = range(np.uintp(start), np.uintp(stop))  # These need no check for a sign.
        if signal.shape[1] == 1:
            for t in frames:
                _fetch(data, next_rows, t)
                s, x = _part(signal, t, 0) * gains[t], gather(data, rows, t, nought)
                ss, sx = _dot(ss, s, s), add_product(sx, conj(s), x)
        else:
            for t in frames:
                x, frame = gather(data, rows, t, nought) * gains[t], _with_slopes(signal, t)
                s, d1, d2, d3 = part(frame, 0), part(frame, 1), part(frame, 2), part(frame, 3)
                sw = conj(s) * (gains[t] * gains[t])
                sx, ss = add_product(sx, conj(s), x), _dot(ss, conj(sw), s)
                dx1, sd1 = add_product(dx1, conj(d1), x), add_product(sd1, sw, d1)
                dx2, sd2 = add_product(dx2, conj(d2), x), add_product(sd2, sw, d2)
                dx3, sd3 = add_product(dx3, conj(d3), x), add_product(sd3, sw, d3)
            for t in frames:
                _fetch(data, next_rows, t)
                frame = _with_slopes(signal, t) * gains[t]
                d1, d2, d3 = part(frame, 1), part(frame, 2), part(frame, 3)
                dd11, dd22, dd33 = _dot(dd11, d1, d1), _dot(dd22, d2, d2), _dot(dd33, d3, d3)
                dd12, dd13, dd23 = _dot(dd12, d1, d2), _dot(dd13, d1, d3), _dot(dd23, d2, d3)
            for k in range(3):
                _add_complex(sums, SD + 2 * k, (sd1, sd2, sd3)[k])
                _add_complex(sums, DX + 2 * k, (dx1, dx2, dx3)[k])
            for k in range(6):
                add_widened(sums, (DD + k,), (dd11, dd12, dd22, dd13, dd23, dd33)[k])
            if signal.shape[1] == 5:
                _correlate_fourth(signal, gains, start, stop, data, rows, sums)
        add_widened(sums, (SS,), ss)
        _add_complex(sums, SX, sx)


@step
def _fetch(data: Array, rows: Indices, t: int) -> None:
    """Prefetch some rows. A cache line holds eight frames, so two rows for each frame will do."""
    lane = np.uintp(2 * t) & np.uintp(len(rows) - 1)
    prefetch(data, (rows[lane], t))
    prefetch(data, (rows[lane | np.uintp(1)], t))


@step
def _with_slopes(signal: LaneArray, t: int) -> Complex:
    return load_complex(signal, (t,), TISSUE_AXES)


@step
def _correlate_fourth(
    signal: LaneArray,
    gains: Array,
    start: int,
    stop: int,
    data: Array,
    rows: Indices,
    sums: LaneArray,
) -> None:
    """Add the products of the derivative by B1."""
    dd14 = dd24 = dd34 = dd44 = zero(load(signal, (0,)))
    sd4 = dx4 = compose(dd44, 0)
    for t in range(start, stop):
        x = gather(data, rows, t, load(signal, (0,))) * gains[t]
        dx4 = add_product(dx4, conj(_part(signal, t, 4)), x)
        d4 = _part(signal, t, 4) * (gains[t] * gains[t])
        sd4 = add_product(sd4, conj(_part(signal, t, 0)), d4)
        dd14, dd24 = _dot(dd14, _part(signal, t, 1), d4), _dot(dd24, _part(signal, t, 2), d4)
        dd34, dd44 = _dot(dd34, _part(signal, t, 3), d4), _dot(dd44, _part(signal, t, 4), d4)
    _add_complex(sums, SD + 6, sd4)
    _add_complex(sums, DX + 6, dx4)
    for k in range(4):
        add_widened(sums, (DD + 6 + k,), (dd14, dd24, dd34, dd44)[k])


@step
def _add_complex(sums: LaneArray, row: int, value: Complex) -> None:
    add_widened(sums, (row,), real(value))
    add_widened(sums, (row + 1,), imag(value))


@step
def _part(signal: LaneArray, t: int, which: int) -> Complex:
    """A frame of the signal (part 0), or of one of its derivatives."""
    return load_complex(signal, (t, which), NO_AXES)


@step
def _dot(total: Real, a: Complex, b: Complex) -> Real:
    """total + Re(conj(a)·b)."""
    return total + real(a) * real(b) + imag(a) * imag(b)


def gram(sums: LaneArray, axes: int) -> NDArray[np.complex128]:
    """The inner products of (s, d1, d2, ...), without the imaginary parts among the d."""
    flat = sums.transpose(0, 2, 1).reshape(-1, SUMS)
    products = np.empty((len(flat), 1 + axes, 1 + axes), complex)
    products[:, 0, 0] = flat[:, SS]
    products[:, 0, 1:] = (flat[:, SD:DX:2] + 1j * flat[:, SD + 1 : DX : 2])[:, :axes]
    products[:, 1:, 0] = products[:, 0, 1:].conj()
    k, j = np.sort(np.indices((axes, axes)), axis=0)
    products[:, 1:, 1:] = flat[:, DD + j * (j + 1) // 2 + k]
    return products
