"""The steps of a kernel that compare simulated signals with data, for every sequence.

A sequence's kernel writes the signals of one group of lanes into a buffer of shape
(frames, 1 + derivatives, 2, lanes), and hands it to ``compare``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..simd.jit import step
from ..simd.lanes import (
    add_product,
    compose,
    conj,
    gather,
    imag,
    load,
    load_complex,
    modulus,
    real,
    store,
    zero,
)
from ..simd.types import Array, Axes, Complex, Indices, LaneArray, Real
from .axes import NO_AXES
from .space import Treatment

#: Rows of the inner products of signal s, derivatives d and data x. Complex ones take two rows.
#: The product of derivatives j and k ≤ j is in row DD + j·(j + 1) / 2 + k.
SS, SX, SD, DX, DD, SUMS = 0, 1, 3, 11, 19, 29


class Comparison(NamedTuple):
    """What a kernel needs to compare its groups of lanes with their voxels.

    Attributes
    ----------
    work
        Two buffers of signals. The kernel writes each group's into the first.
    frames
        The length of the signals that it writes.
    data, rows
        The voxels, and the row of each group's each lane.
    sums
        The result, (groups, SUMS, lanes).
    kept
        Empty as a rule. Otherwise each group's treated signals go here, and are not compared.
    """

    work: LaneArray
    frames: int
    treatment: Treatment
    data: Array
    rows: Indices
    sums: LaneArray
    kept: LaneArray


@step
def compare(comparison: Comparison, group: int, axes: Axes) -> None:
    """Treat the signals in ``work[0]`` as the data was treated, and write the inner products."""
    magnitude, gains, taps, matrix = comparison.treatment
    work, frames = comparison.work, comparison.frames
    which, size = treat(work, frames, magnitude, gains, taps, matrix, axes)
    if len(comparison.kept):
        for t in range(size):
            store(comparison.kept, (group, t), load_complex(work, (which, t), axes))
    else:
        rows, sums = comparison.rows[group], comparison.sums[group]
        correlate(work[which], size, comparison.data, rows, sums)


@step
def treat(
    work: LaneArray,
    frames: int,
    magnitude: bool | None,
    gains: Array | None,
    taps: Array | None,
    matrix: Array | None,
    axes: Axes,
) -> tuple[int, int]:
    """Apply a ``Treatment`` to ``work[0]``. Returns the buffer with the result, and its length.

    A part that is None is not compiled.
    """
    which = 0
    if magnitude is not None:
        for t in range(frames):
            store(work, (0, t), compose(modulus(load_complex(work, (0, t), axes)), 0))
    if gains is not None:
        for t in range(frames):
            store(work, (0, t), gains[t] * load_complex(work, (0, t), axes))
    if taps is not None:
        for smoothing_pass in range(len(taps)):
            _smooth(work[which], frames, taps[smoothing_pass], axes, work[1 - which])
            which = 1 - which
    if matrix is not None:
        project(work[which], frames, matrix, axes, work[1 - which])
        which, frames = 1 - which, len(matrix)
    return which, frames


@step
def _smooth(signal: LaneArray, frames: int, taps: Array, axes: Axes, out: LaneArray) -> None:
    half = len(taps) // 2
    for t in range(frames):
        total = zero(load_complex(signal, (0,), axes))
        for near in range(max(t - half, 0), min(t + half + 1, frames)):
            total = total + taps[near - t + half] * load_complex(signal, (near,), axes)
        store(out, (t,), total)


@step
def project(signal: LaneArray, frames: int, matrix: Array, axes: Axes, out: LaneArray) -> None:
    """out = matrix @ signal, in stretches of time that stay in the first-level cache."""
    nought = zero(load(signal, (0,)))
    for k in range(len(matrix)):
        store(out, (k,), zero(load_complex(signal, (0,), axes)))
    for start in range(0, frames, 32):
        for k in range(len(matrix)):
            total = load_complex(out, (k,), axes)
            for t in range(start, min(start + 32, frames)):
                weight = compose(nought + matrix[k, t].real, matrix[k, t].imag)
                total = add_product(total, weight, load_complex(signal, (t,), axes))
            store(out, (k,), total)


@step
def correlate(signal: LaneArray, frames: int, data: Array, rows: Indices, sums: LaneArray) -> None:
    """Each loop has few enough sums for the registers, and each stretch fits the fastest cache."""
    nought = zero(load(signal, (0,)))
    for k in range(SUMS):
        store(sums, (k,), nought)
    for start in range(0, frames, 64):
        stop = min(start + 64, frames)
        ss = dd11 = dd22 = dd33 = dd12 = dd13 = dd23 = nought
        sx = sd1 = sd2 = sd3 = dx1 = dx2 = dx3 = compose(nought, 0)
        if signal.shape[1] == 1:
            for t in range(start, stop):
                s = _part(signal, t, 0)
                ss, sx = _dot(ss, s, s), add_product(sx, conj(s), gather(data, rows, t, s))
        else:
            for t in range(start, stop):
                x = gather(data, rows, t, nought)
                sx = add_product(sx, conj(_part(signal, t, 0)), x)
                dx1 = add_product(dx1, conj(_part(signal, t, 1)), x)
                dx2 = add_product(dx2, conj(_part(signal, t, 2)), x)
                dx3 = add_product(dx3, conj(_part(signal, t, 3)), x)
            for t in range(start, stop):
                s = _part(signal, t, 0)
                ss, sd1 = _dot(ss, s, s), add_product(sd1, conj(s), _part(signal, t, 1))
                sd2 = add_product(sd2, conj(s), _part(signal, t, 2))
                sd3 = add_product(sd3, conj(s), _part(signal, t, 3))
            for t in range(start, stop):
                d1, d2, d3 = _part(signal, t, 1), _part(signal, t, 2), _part(signal, t, 3)
                dd11, dd22, dd33 = _dot(dd11, d1, d1), _dot(dd22, d2, d2), _dot(dd33, d3, d3)
                dd12, dd13, dd23 = _dot(dd12, d1, d2), _dot(dd13, d1, d3), _dot(dd23, d2, d3)
            for k, product in enumerate((sd1, sd2, sd3)):
                _add_complex(sums, SD + 2 * k, product)
            for k, product in enumerate((dx1, dx2, dx3)):
                _add_complex(sums, DX + 2 * k, product)
            for k, square in enumerate((dd11, dd12, dd22, dd13, dd23, dd33)):
                store(sums, (DD + k,), load(sums, (DD + k,)) + square)
            if signal.shape[1] == 5:
                _correlate_fourth(signal, start, stop, data, rows, sums)
        store(sums, (SS,), load(sums, (SS,)) + ss)
        _add_complex(sums, SX, sx)


@step
def _correlate_fourth(
    signal: LaneArray, start: int, stop: int, data: Array, rows: Indices, sums: LaneArray
) -> None:
    """Add the products of the derivative by B1."""
    dd14 = dd24 = dd34 = dd44 = zero(load(signal, (0,)))
    sd4 = dx4 = compose(dd44, 0)
    for t in range(start, stop):
        d4 = _part(signal, t, 4)
        sd4 = add_product(sd4, conj(_part(signal, t, 0)), d4)
        dx4 = add_product(dx4, conj(d4), gather(data, rows, t, d4))
        dd14, dd24 = _dot(dd14, _part(signal, t, 1), d4), _dot(dd24, _part(signal, t, 2), d4)
        dd34, dd44 = _dot(dd34, _part(signal, t, 3), d4), _dot(dd44, d4, d4)
    _add_complex(sums, SD + 6, sd4)
    _add_complex(sums, DX + 6, dx4)
    for k, square in enumerate((dd14, dd24, dd34, dd44)):
        store(sums, (DD + 6 + k,), load(sums, (DD + 6 + k,)) + square)


@step
def _add_complex(sums: LaneArray, row: int, value: Complex) -> None:
    store(sums, (row,), load_complex(sums, (row,), NO_AXES) + value)


@step
def _part(signal: LaneArray, t: int, part: int) -> Complex:
    """A frame of the signal (part 0), or of one of its derivatives."""
    return load_complex(signal, (t, part), NO_AXES)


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
