"""A shaped pulse as kernels play it: one exact rotation for each spin, with its relaxation.

A spin's ``Response`` depends on flip × B1, which differs for every pulse and lane. It is smooth, so
each of its 16 numbers is kept as a short power series. Where only the centre of a slab is seen, the
terms of that series are themselves Chebyshev series in df.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike

from ..notes import Caution
from ..simd.jit import step
from ..simd.lanes import aligned, load_real, reciprocal, store, zero
from ..simd.types import Array, Axes, Floats, LaneArray, Real
from .axes import B1, DF
from .bloch import Matrix, Vector, rotation
from .rf_pulse import RfPulse
from .schedule import Schedule

# The 16 numbers are the quaternion less (1, 0, 0, 0), the rows of `sparing`, and `regrowth`. Each
# is odd or even in the flip, and is stored divided by this power of it.
_POWERS = np.array([2, 1, 1, 2, 2, 2, 1, 2, 2, 1, 1, 1, 2, 1, 1, 2])
_HARD = RfPulse(np.ones(1, complex), 1.0, 0.5)
_MOST_TURNS_OF_FLIP, _MOST_TURNS_OF_DF = 4.0, 16.0


class Excitation(NamedTuple):
    """The pulse's series for some spins.

    Attributes
    ----------
    series
        Shape (spins, terms in df, terms in the squared flip, 16).
    relaxation_terms
        How many terms in the flip the last 12 numbers need, being only a correction.
    per_turn, per_khz
        The factors that bring flip × B1 and df into the series' range, from −1 to 1.
    """

    series: Floats
    relaxation_terms: int
    per_turn: float
    per_khz: float

    def room(self, slopes: int) -> LaneArray:
        """An array for ``specialise`` to fill."""
        spins, _, terms, numbers = self.series.shape
        return aligned((spins, terms, numbers, 1 + slopes), self.series.dtype)


def excitation(
    schedule: Schedule, positions: Array, groups: LaneArray, dtype: DTypeLike
) -> Excitation:
    """The series of spins at ``positions`` across the slice, good for the B1 and df of lanes."""
    b1 = _rounded_up(np.abs(groups[:, B1]).max(initial=0), 1.3, 1.25)
    flip, df = max(b1 * np.abs(schedule.flip_deg).max() / 360, 0.01), 0.0
    duration_ms = float(np.mean(schedule.rf_duration_ms))
    if schedule.rf_pulse is not None and schedule.slab and groups[:, DF].any():
        df = _rounded_up(np.abs(groups[:, DF]).max(), 500, 2) / 1000
    if flip > _MOST_TURNS_OF_FLIP or df * duration_ms > _MOST_TURNS_OF_DF:
        raise ValueError(
            f"B1 up to {np.abs(groups[:, B1]).max():g} and df up to "
            f"{np.abs(groups[:, DF]).max():g} Hz turn spins too often within one pulse for its "
            "shape to be modelled. Check that B1 is a factor near 1, and df in Hz."
        )
    series, terms = _series(schedule, positions.tobytes(), flip, df * duration_ms)
    return Excitation(series.astype(dtype), terms, 1 / flip, 1 / df if df else 0.0)


def caveats(schedule: Schedule) -> list[str]:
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
def _series(schedule: Schedule, positions: bytes, flip: float, df: float) -> tuple[Floats, int]:
    """Interpolate at Chebyshev nodes, for flips and precession up to these numbers of turns."""
    pulse = schedule.rf_pulse or _HARD
    centres = np.frombuffer(positions) * pulse.time_bandwidth
    in_df = chebyshev.chebpts1(int(14 + 9 * df) if df else 1)
    in_flip = chebyshev.chebpts1(int(8 + 6 * flip))
    scaled = np.sqrt((1 + in_flip) / 2)
    response = pulse.response(flip * scaled, np.add.outer(centres, df * in_df).ravel())
    shape = len(centres), len(in_df), len(in_flip), -1
    values = np.concatenate([part.reshape(shape) for part in response], axis=-1)
    values[..., 0] -= 1
    values /= scaled[:, None] ** _POWERS
    over_df, over_flip = (
        np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)) for nodes in (in_df, in_flip)
    )
    values = np.einsum("ed,sdfn->sefn", over_df, over_flip @ values)

    def needed(numbers: slice, tolerance: float) -> int:
        sizes = np.abs(values[..., numbers]).max(axis=(0, 1, 3))
        return int(np.flatnonzero(sizes > tolerance).max(initial=0)) + 1

    timed = schedule.rf_pulse is not None and np.any(schedule.rf_duration_ms)
    terms = needed(slice(4), 1e-6 if schedule.rf_pulse else 1e-12)
    relaxation_terms = min(needed(slice(4, None), 3e-4), terms) if timed else 0
    values[:, :, relaxation_terms:, 4:] = 0
    to_powers = np.zeros((terms, terms))
    for k in range(terms):
        term = chebyshev.Chebyshev.basis(k, domain=(0, 1))
        to_powers[: k + 1, k] = term.convert(kind=np.polynomial.Polynomial).coef
    return to_powers @ values[:, :, :terms], relaxation_terms


@step
def specialise(pulse: Excitation, spins: int, khz: Real, room: LaneArray) -> None:
    """Sum the series in df for each lane, by Clenshaw's recurrence."""
    x, series = pulse.per_khz * khz, pulse.series
    for spin in range(spins):
        for term in range(series.shape[2]):
            for number in range(series.shape[3]):
                last = before = zero(x)
                for k in range(series.shape[1] - 1, 0, -1):
                    last, before = 2 * x * last - before + series[spin, k, term, number], last
                total = x * last - before + series[spin, 0, term, number]
                store(room, (spin, term, number), total)


@step
def exposure(duration: float, rate: Real) -> Real:
    """duration × rate, bounded so that a correction of first order cannot make M grow."""
    return duration * rate * reciprocal(1 + 0.1 * duration * rate)


@step
def rotation_of(room: LaneArray, spin: int, flip: Real, axes: Axes) -> Matrix:
    """A spin's rotation by a pulse. ``flip`` is scaled by ``per_turn``."""
    square = flip * flip
    w, x, y, z = _sums(room, spin, room.shape[1], 0, square, axes)
    return rotation(1 + w * square, x * flip, y * flip, z * square)


@step
def relaxation_of(
    room: LaneArray, spin: int, terms: int, flip: Real, axes: Axes
) -> tuple[Matrix, Vector]:
    """A spin's ``sparing`` and ``regrowth``."""
    square = flip * flip
    xx, xy, xz, yx = _sums(room, spin, terms, 4, square, axes)
    yy, yz, zx, zy = _sums(room, spin, terms, 8, square, axes)
    zz, x, y, z = _sums(room, spin, terms, 12, square, axes)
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
    room: LaneArray, spin: int, terms: int, first: int, x: Real, axes: Axes
) -> tuple[Real, Real, Real, Real]:
    """Four neighbouring power series in x, by Horner's rule."""
    top = max(terms - 1, 0)
    a = zero(x) + load_real(room, (spin, top, first), axes)
    b = zero(x) + load_real(room, (spin, top, first + 1), axes)
    c = zero(x) + load_real(room, (spin, top, first + 2), axes)
    d = zero(x) + load_real(room, (spin, top, first + 3), axes)
    for term in range(top - 1, -1, -1):
        a = a * x + load_real(room, (spin, term, first), axes)
        b = b * x + load_real(room, (spin, term, first + 1), axes)
        c = c * x + load_real(room, (spin, term, first + 2), axes)
        d = d * x + load_real(room, (spin, term, first + 3), axes)
    return a, b, c, d
