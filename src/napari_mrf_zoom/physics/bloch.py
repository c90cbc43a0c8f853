"""What pulses and time do to magnetisation: the steps of the sequences' kernels.

The magnetisation is m = Mx + iMy and mz, in a frame that turns with the RF phase. Every pulse is
then a rotation about x, and every sample is demodulated. Angles are in turns, and rates in 1/ms.
"""

from typing import Any

from ..simd.jit import step
from ..simd.lanes import compose, exp, imag, modulus, phasor, real, reciprocal, zero


@step
def prepare(ti: float, r1: Any) -> Any:
    """mz at the first pulse, TI after an inversion. A negative TI is none."""
    return zero(r1) + 1 if ti < 0 else recover(zero(r1) - 1, exp(-ti * r1))


@step
def excite(m: Any, mz: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    """A hard pulse tips +z towards +y."""
    return compose(real(m), cos * imag(m) + sin * mz), cos * mz - sin * imag(m)


@step
def excite_off_resonance(m: Any, mz: Any, flip: Any, precession: Any) -> tuple[Any, Any]:
    """A pulse of finite length turns M about the effective field.

    The TRs on either side already count its precession, so half is taken back on each.
    """
    rewind = phasor(-0.5 * precession)
    angle = modulus(compose(flip, precession))
    ax, az, turn = -flip * reciprocal(angle), precession * reciprocal(angle), phasor(angle)
    m = m * rewind
    x, y, cos, sin = real(m), imag(m), real(turn), imag(turn)
    along = (1 - cos) * (ax * x + az * mz)
    m = compose(cos * x - sin * az * y + along * ax, cos * y + sin * (az * x - ax * mz))
    return m * rewind, cos * mz + sin * ax * y + along * az


@step
def precession(time: Any, r2: Any, khz: Any) -> Any:
    """The factor on m of free precession and T2 decay."""
    return exp(-time * r2) * phasor(time * khz)


@step
def recover(mz: Any, e1: Any) -> Any:
    """T1 relaxation over a time t, with e1 = exp(−t / T1)."""
    return 1 + (mz - 1) * e1
