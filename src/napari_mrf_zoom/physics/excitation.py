"""A shaped pulse as kernels play it: one exact rotation for each spin, with its relaxation.

A spin's ``Response`` depends on flip × B1, which differs for every pulse and lane. It is smooth, so
each of its 16 numbers is kept as a short power series. Where only the centre of a slab is seen, the
terms of that series are themselves Chebyshev series in df.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike

from ..notes import Caution
from ..simd.jit import step
from ..simd.lanes import aligned, lane_count, load_real, reciprocal, store, zero
from ..simd.types import Array, Axes, Floats, LaneArray, Real, Reals4
from .axes import B1, DF
from .bloch import Matrix, Vector, rotation
from .rf_pulse import RfPulse, rotation_matrix
from .schedule import Schedule

# The 16 numbers are the quaternion less (1, 0, 0, 0), the rows of `sparing`, and `regrowth`. Each
# is odd or even in the flip, and is stored divided by this power of it.
_POWERS = np.array([2, 1, 1, 2, 2, 2, 1, 2, 2, 1, 1, 1, 2, 1, 1, 2])
_HARD = RfPulse(np.ones(1, complex), 1.0, 0.5)
_TERMS = range(4, 33)  # of a series in the flip. The fewest serve up to about 120°.
_VECTOR_BITS = 8 * lane_count(np.uint8)
_MOST_TURNS_OF_FLIP, _MOST_TURNS_OF_DF = 4.0, 16.0


class Excitation(NamedTuple):
    """The pulse's series for some spins.

    Attributes
    ----------
    series
        Shape (spins, terms in df, terms in the squared flip, 16). The last 12 numbers, being only
        a correction, have one term less in the flip.
    per_turn, per_khz
        The factors that bring flip × B1 and df into the series' range, from −1 to 1.
    """

    series: Reals4
    per_turn: float
    per_khz: float

    def workspace(self, slopes: int) -> LaneArray:
        """An array for ``specialise`` to fill, with one row for each spin."""
        spins, _, terms, numbers = self.series.shape
        return aligned((spins, terms * numbers * (1 + slopes)), self.series.dtype).reshape(
            spins, -1
        )

    def listed(self, flips: Floats) -> Floats:
        """The series of a slice, summed for some flips × B1 in turns: (flips, spins, 7, 3).

        The rows are those of the rotation, those of ``sparing``, and ``regrowth``.
        """
        scaled = self.per_turn * flips[:, None]
        powers = scaled ** (2 * np.arange(self.series.shape[2]))
        numbers = np.tensordot(powers, self.series[:, 0], (1, 1)) * (scaled**_POWERS)[:, None]
        turned = rotation_matrix(numbers[..., :4] + (1, 0, 0, 0))
        return np.concatenate([turned, numbers[..., 4:].reshape(*turned.shape[:2], 4, 3)], axis=2)


def excitation(
    schedule: Schedule, positions: Array, groups: LaneArray, dtype: DTypeLike
) -> Excitation:
    """The series of spins at ``positions`` across the slice, good for the B1 and df of lanes."""
    b1 = _rounded_up(np.abs(groups[:, B1]).max(initial=0), 1.3, 1.25)
    flip, df = _rounded_up(b1 * np.abs(schedule.flip_deg).max() / 360, 0.1, 1.1), 0.0
    duration_ms = float(np.mean(schedule.rf_duration_ms))
    if schedule.rf_pulse is not None and schedule.slab and groups[:, DF].any():
        df = _rounded_up(np.abs(groups[:, DF]).max(), 500, 2) / 1000
    if flip > _MOST_TURNS_OF_FLIP or df * duration_ms > _MOST_TURNS_OF_DF:
        raise ValueError(
            f"B1 up to {np.abs(groups[:, B1]).max():g} and df up to "
            f"{np.abs(groups[:, DF]).max():g} Hz turn spins too often within one pulse for its "
            "shape to be modelled. Check that B1 is a factor near 1, and df in Hz."
        )
    pulse, relaxes = schedule.rf_pulse or _HARD, schedule.rf_pulse is not None and duration_ms > 0
    if schedule.rf_pulse is None or schedule.slab:
        series = _at_the_centre(pulse, flip, df * duration_ms)
    else:
        series = _across_the_slice(pulse, flip, positions.tobytes())
    series = np.array(series, dtype, order="C")
    series[..., 4:] *= relaxes
    return Excitation(series, 1 / flip, 1 / df if df else 0.0)


def cautions(schedule: Schedule) -> list[str]:
    """What is left out of a schedule's shaped pulses."""
    if schedule.rf_pulse is None or np.ptp(schedule.rf_duration_ms) == 0:
        return []
    return [
        Caution(
            "The pulses differ in length. Off resonance, all are taken to select the slice that "
            "one of their mean length would, so values are less sure where df is large."
        )
    ]


def _rounded_up(value: float, least: float, ratio: float) -> float:
    """Few distinct ranges let calls share their series."""
    return float(least * ratio ** np.ceil(np.log(max(value / least, 1)) / np.log(ratio)))


@functools.lru_cache(maxsize=16)
def _at_the_centre(pulse: RfPulse, flip: float, df: float) -> Floats:
    """One spin's series, for flips and precession up to these numbers of turns."""
    nodes = chebyshev.chebpts1(int(14 + 9 * df) if df else 1)
    series = _in_the_flip(pulse, flip, df * nodes)
    return np.tensordot(_interpolating(nodes), series, 1)[None]


@functools.lru_cache(maxsize=16)
def _across_the_slice(pulse: RfPulse, flip: float, positions: bytes) -> Floats:
    """The series of spins at some positions. They have one term in df, which moves the slice."""
    return _spline(pulse, flip)(np.frombuffer(positions))[:, None]


@functools.lru_cache(maxsize=8)
def _spline(pulse: RfPulse, flip: float) -> Callable[[Floats], Floats]:
    """The series against position. A pulse of unit length has no detail under a turn of offset."""
    from scipy.interpolate import make_interp_spline

    count = int(8 * pulse.furthest * pulse.time_bandwidth) + 4
    offsets = np.arange(-count, count + 1) / 8
    series = _in_the_flip(pulse, flip, offsets)
    return make_interp_spline(offsets / pulse.time_bandwidth, series, k=7)


def _in_the_flip(pulse: RfPulse, flip: float, offsets: Floats) -> Floats:
    """Power series, (offsets, terms, 16), from interpolation at Chebyshev nodes up to ``flip``."""
    nodes = chebyshev.chebpts1(int(7 + 6 * flip))
    scaled = np.sqrt((1 + nodes) / 2)
    parts = pulse.response(flip * scaled, offsets.astype(float))
    values = np.concatenate([part.reshape(len(offsets), len(nodes), -1) for part in parts], axis=-1)
    values[..., 0] -= 1
    values = _interpolating(nodes) @ (values / scaled[:, None] ** _POWERS)

    sizes = np.abs(values[..., :4]).max(axis=(0, 2))
    terms = next(n for n in _TERMS if not (sizes[n:] > (1e-12 if pulse is _HARD else 2e-6)).any())
    values = np.pad(values, ((0, 0), (0, terms), (0, 0)))[:, :terms]
    values[:, -1, 4:] = 0
    to_powers = np.zeros((terms, terms))
    for k in range(terms):
        term = chebyshev.Chebyshev.basis(k, domain=(0, 1))
        to_powers[: k + 1, k] = term.convert(kind=np.polynomial.Polynomial).coef
    return to_powers @ values


def _interpolating(nodes: Floats) -> Floats:
    """The matrix from values at nodes to the coefficients of their Chebyshev series."""
    return np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))


@step
def specialise(
    pulse: Excitation, spins: int, khz: Real, axes: Axes, lane_series: LaneArray
) -> None:
    """Sum the series in df for each lane, by Clenshaw's recurrence."""
    x, series = pulse.per_khz * khz, pulse.series
    for spin in range(spins):
        for term in range(series.shape[2]):
            for number in range(series.shape[3]):
                last = before = zero(x)
                for k in range(series.shape[1] - 1, 0, -1):
                    last, before = 2 * x * last - before + series[spin, k, term, number], last
                total = x * last - before + series[spin, 0, term, number]
                store(lane_series, (spin, _column(lane_series, term, number, axes)), total)


@step
def exposure(duration: float, rate: Real) -> Real:
    """duration × rate, bounded so that a correction of first order cannot make M grow."""
    return duration * rate * reciprocal(1 + 0.1 * duration * rate)


@step
def rotation_of(
    pulse: Excitation, lane_series: LaneArray, spin: int, flip: Real, axes: Axes
) -> Matrix:
    """A spin's rotation by a pulse. ``flip`` is scaled by ``per_turn``."""
    square = flip * flip
    w, x, y, z = _sums(lane_series, spin, pulse.series.shape[2], 0, square, axes)
    return rotation(1 + w * square, x * flip, y * flip, z * square)


@step
def relaxation_of(
    pulse: Excitation, lane_series: LaneArray, spin: int, flip: Real, axes: Axes
) -> tuple[Matrix, Vector]:
    """A spin's ``sparing`` and ``regrowth``."""
    square, terms = flip * flip, pulse.series.shape[2] - 1
    xx, xy, xz, yx = _sums(lane_series, spin, terms, 4, square, axes)
    yy, yz, zx, zy = _sums(lane_series, spin, terms, 8, square, axes)
    zz, x, y, z = _sums(lane_series, spin, terms, 12, square, axes)
    sparing = (
        (xx * square, xy * square, xz * flip),
        (yx * square, yy * square, yz * flip),
        (zx * flip, zy * flip, zz * square),
    )
    return sparing, (x * flip, y * flip, z * square)


@step
def plus_multiple(matrix: Matrix, factor: Real, other: Matrix) -> Matrix:
    return (
        _plus_multiple(matrix[0], factor, other[0]),
        _plus_multiple(matrix[1], factor, other[1]),
        _plus_multiple(matrix[2], factor, other[2]),
    )


@step
def _plus_multiple(row: Vector, factor: Real, other: Vector) -> Vector:
    return row[0] + factor * other[0], row[1] + factor * other[1], row[2] + factor * other[2]


@step
def _sums(
    lane_series: LaneArray, spin: int, terms: int, first: int, x: Real, axes: Axes
) -> tuple[Real, Real, Real, Real]:
    """Four neighbouring power series in x, by Horner's rule."""
    a, b, c, d = _four(lane_series, spin, terms - 1, first, axes)
    total = zero(x) + a, zero(x) + b, zero(x) + c, zero(x) + d
    for term in range(terms - 2, -1, -1):
        e, f, g, h = _four(lane_series, spin, term, first, axes)
        total = total[0] * x + e, total[1] * x + f, total[2] * x + g, total[3] * x + h
    return total


@step
def _four(
    lane_series: LaneArray, spin: int, term: int, first: int, axes: Axes
) -> tuple[Real, Real, Real, Real]:
    return (
        load_real(lane_series, (spin, _column(lane_series, term, first, axes)), axes),
        load_real(lane_series, (spin, _column(lane_series, term, first + 1, axes)), axes),
        load_real(lane_series, (spin, _column(lane_series, term, first + 2, axes)), axes),
        load_real(lane_series, (spin, _column(lane_series, term, first + 3, axes)), axes),
    )


@step
def _column(lane_series: LaneArray, term: int, number: int, axes: Axes) -> int:
    """Where a term lies in a spin's row. Unlike strides, this is known when compiling."""
    return (
        (term * len(_POWERS) + number)
        * (1 + len(axes))
        * (_VECTOR_BITS // np.finfo(lane_series.dtype).bits)
    )
