"""The steps of a kernel that compare simulated signals with data, for every sequence.

A sequence's kernel writes the signals of one group of lanes into a buffer of shape
(frames, 1 + derivatives, 2, lanes), and hands it to ``compare``.
"""

from typing import Any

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

#: The derivatives that a kernel carries: none, or those by log T1, log T2 and df.
NO_AXES, ALL_AXES = (), (0, 1, 2)

#: Rows of the inner products of signal s, derivatives d and data x. Complex ones take two rows.
SS, SX, SD, DX, DD, SUMS = 0, 1, 3, 9, 15, 21


@step
def compare(
    work: Any, frames: int, magnitude: Any, taps: Any, matrix: Any, axes: Any,
    data: Any, rows: Any, sums: Any,
) -> None:  # fmt: skip
    """Treat the signals in ``work[0]`` as the data was treated, and write the inner products.

    A treatment that is None is not compiled. ``work[1]`` is scratch space.
    """
    signal, spare = work[0], work[1]
    if magnitude is not None:
        for t in range(frames):
            store(signal, (t,), compose(modulus(load_complex(signal, (t,), axes)), 0))
    if taps is not None:
        for smoothing_pass in range(len(taps)):
            _smooth(signal, frames, taps[smoothing_pass], axes, spare)
            signal, spare = spare, signal
    if matrix is not None:
        project(signal, frames, matrix, axes, spare)
        signal, frames = spare, len(matrix)
    _correlate(signal, frames, data, rows, sums)


@step
def _smooth(signal: Any, frames: int, taps: Any, axes: Any, out: Any) -> None:
    half = len(taps) // 2
    for t in range(frames):
        total = zero(load_complex(signal, (0,), axes))
        for near in range(max(t - half, 0), min(t + half + 1, frames)):
            total = total + taps[near - t + half] * load_complex(signal, (near,), axes)
        store(out, (t,), total)


@step
def project(signal: Any, frames: int, matrix: Any, axes: Any, out: Any) -> None:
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
def _correlate(signal: Any, frames: int, data: Any, rows: Any, sums: Any) -> None:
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
            for k, product in enumerate((sd1, sd2, sd3, dx1, dx2, dx3)):
                store(sums, (SD + 2 * k,), load_complex(sums, (SD + 2 * k,), NO_AXES) + product)
            for k, square in enumerate((dd11, dd22, dd33, dd12, dd13, dd23)):
                store(sums, (DD + k,), load(sums, (DD + k,)) + square)
        store(sums, (SS,), load(sums, (SS,)) + ss)
        store(sums, (SX,), load_complex(sums, (SX,), NO_AXES) + sx)


@step
def _part(signal: Any, t: int, part: int) -> Any:
    """A frame of the signal (part 0), or of one of its derivatives."""
    return load_complex(signal, (t, part), NO_AXES)


@step
def _dot(total: Any, a: Any, b: Any) -> Any:
    """total + Re(conj(a)·b)."""
    return total + real(a) * real(b) + imag(a) * imag(b)


def gram(sums: NDArray[Any]) -> NDArray[np.complex128]:
    """The inner products of (s, d1, d2, d3), (n, 4, 4), without the imaginary parts among the d."""
    flat = sums.transpose(0, 2, 1).reshape(-1, SUMS)
    products = np.empty((len(flat), 4, 4), complex)
    products[:, 0, 0] = flat[:, SS]
    products[:, 0, 1:] = flat[:, SD:DX:2] + 1j * flat[:, SD + 1 : DX : 2]
    products[:, 1:, 0] = products[:, 0, 1:].conj()
    products[:, 1:, 1:] = flat[:, DD + np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])]
    return products
