"""What pulses and time do to magnetisation: the steps of the sequences' kernels.

The magnetisation is m = Mx + iMy and mz, in a frame that turns with the RF phase. Every pulse is
then a rotation about x, and every sample is demodulated. Angles are in turns, and rates in 1/ms.
"""

from ..simd.jit import step
from ..simd.lanes import compose, exp, imag, load, modulus, phasor, real, reciprocal, variable, zero
from ..simd.types import Axes, Complex, LaneArray, Real

Vector = tuple[Real, Real, Real]
Matrix = tuple[Vector, Vector, Vector]  # its rows


@step
def tissue(group: LaneArray, axes: Axes) -> tuple[Real, Real, Real, Real]:
    """1/T1, 1/T2, df in kHz and B1 of a group of lanes, with their derivatives along ``axes``."""
    t1, t2, df, b1 = load(group, (0,)), load(group, (1,)), load(group, (2,)), load(group, (3,))
    r1, r2 = reciprocal(variable(t1, t1, 0, axes)), reciprocal(variable(t2, t2, 1, axes))
    return r1, r2, 1e-3 * variable(df, 1.0, 2, axes), variable(b1, 1.0, 3, axes)


@step
def prepare(ti: float, r1: Real) -> Real:
    """mz at the first pulse, TI after an inversion. A negative TI is none."""
    return zero(r1) + 1 if ti < 0 else recover(zero(r1) - 1, exp(-ti * r1))


@step
def excite(m: Complex, mz: Real, cos: Real, sin: Real) -> tuple[Complex, Real]:
    """A hard pulse tips +z towards +y."""
    return compose(real(m), cos * imag(m) + sin * mz), cos * mz - sin * imag(m)


@step
def excite_off_resonance(
    m: Complex, mz: Real, flip: Real, precession: Real
) -> tuple[Complex, Real]:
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
def precession(time: float, r2: Real, khz: Real) -> Complex:
    """The factor on m of free precession and T2 decay."""
    return exp(-time * r2) * phasor(time * khz)


@step
def recover(mz: Real, e1: Real) -> Real:
    """T1 relaxation over a time t, with e1 = exp(−t / T1)."""
    return 1 + (mz - 1) * e1


@step
def rotation(w: Real, x: Real, y: Real, z: Real) -> Matrix:
    """The rotation of a unit quaternion: by θ about the axis n, for w = cos θ/2, n·sin θ/2."""
    x2, y2, z2 = x + x, y + y, z + z
    xy, xz, yz, rest = x * y2, x * z2, y * z2, 1 - z * z2
    return (
        (rest - y * y2, xy - w * z2, xz + w * y2),
        (xy + w * z2, rest - x * x2, yz - w * x2),
        (xz - w * y2, yz + w * x2, 1 - x * x2 - y * y2),
    )


@step
def dot(row: Vector, x: Real, y: Real, z: Real) -> Real:
    return row[0] * x + row[1] * y + row[2] * z


@step
def transform(matrix: Matrix, m: Complex, mz: Real) -> tuple[Complex, Real]:
    """The product of a matrix with (Mx, My, Mz)."""
    x, y = real(m), imag(m)
    return compose(dot(matrix[0], x, y, mz), dot(matrix[1], x, y, mz)), dot(matrix[2], x, y, mz)


@step
def repeating(from_zero: Real, from_one: Real) -> Real:
    """The Mz that a train gives back unchanged, from what it makes of Mz = 0 and Mz = 1."""
    return from_zero * reciprocal(1 - (from_one - from_zero) + 1e-15)
