"""Telling which sphere of a NIST plate is which.

The layout looks the same after a half turn and in a mirror, so it allows four numberings. T1 and T2
fall from sphere 1 to sphere 14, and only one of the four agrees with that. The choice rests on the
order of the values, so a biased fit is numbered correctly, and its bias shows in the report.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from ...io.references.nist import CENTRES, PLATES, RING, SQUARE, typical_values

_SYMMETRIES = [
    np.abs(image[:, None] - CENTRES).argmin(axis=1)
    for image in (CENTRES, -CENTRES, CENTRES.conj(), -CENTRES.conj())
]
_LEAST_AGREEMENT = 0.6
_RING_MARGIN = 0.25  # A ring that is counted from its neighbouring sphere costs 0.4.
_SQUARE_MARGIN = 0.5  # Two neighbours in the wrong order cost 0.33, and a mirror image 0.67.
_WILD = 2.0  # A T1 that is off by this factor, beyond the bias that all share, is not the sphere's.
_DISTINCT = 1.1  # Values closer than this factor may be in either order.
_OTHER_PLATE = 3.0  # T1/T2 is about 1.4 in NiCl2, and about 12 in MnCl2.
_OUT_OF_ORDER = "their T1 and T2 do not fall from sphere 1 to sphere 14"


class NotThePlate(ValueError):
    """Circles in the plate's layout whose values are not the plate's. The message says why."""


def number_spheres(
    values: NDArray[np.float64], seen: NDArray[np.bool_], plate: str, ranges: NDArray[np.float64]
) -> NDArray[np.intp]:
    """For each of spheres 1 to 14, its index among the places of a ``Layout``.

    ``values`` holds T1 and T2 at those places, as (14, 2). ``ranges`` is as from ``fit_ranges``.
    """
    typical = typical_values(plate)
    expected = np.clip(typical, *ranges.T)
    in_range = (expected == typical).all(axis=1)
    values = np.where(seen[:, None], values, np.nan)
    scores = [_agreement(values[order][RING], expected[RING]) for order in _SYMMETRIES]
    scores = np.nan_to_num(scores).tolist()
    order = _SYMMETRIES[int(np.argmax(scores))]
    values, seen = values[order], seen[order]
    runner_up, best = sorted(scores)[-2:]
    if best < runner_up + _RING_MARGIN:
        raise NotThePlate(_OUT_OF_ORDER)

    ratios = values[:, 0] / values[:, 1] / (expected[:, 0] / expected[:, 1])
    ratio = np.median(ratios[np.isfinite(ratios)])
    if not 1 / _OTHER_PLATE < ratio < _OTHER_PLATE:
        other = "mncl2" if ratio > 1 else "nicl2"
        hint = "" if other == plate else f", as on the {PLATES[other]} plate"
        raise NotThePlate(f"their T2 is too {'short' if ratio > 1 else 'long'} for their T1{hint}")
    if not _is_in_order(values, expected, in_range):
        raise NotThePlate(_OUT_OF_ORDER)

    # Sphere 1 is nearly water. So is a sphere near the top of the ranges, which cut the water off.
    like_water = (1.5 * typical > ranges[:, 1]).all(axis=1) | (np.arange(14) == 0)
    if np.count_nonzero(~seen & ~like_water) > 1:
        raise NotThePlate(f"only {seen.sum()} of the 14 spheres can be seen")
    return order


def _is_in_order(
    values: NDArray[np.float64], expected: NDArray[np.float64], in_range: NDArray[np.bool_]
) -> bool:
    """Whether numbered spheres are in order, and no other numbering of ring or square is better."""
    t1 = values[:, 0]
    bias = np.log(t1 / expected[:, 0])
    is_wild = np.abs(bias - np.nanmedian(bias)) > np.log(_WILD)
    holds_water = is_wild & (t1 * _DISTINCT > np.nanmax(t1))
    values = np.where(holds_water[:, None], np.nan, values)
    # A value beyond the fit's ranges may come out as anything, and that is common in the square.
    square = np.where(in_range[SQUARE, None], expected[SQUARE], np.nan)
    return bool(
        np.count_nonzero(is_wild & in_range) <= 1
        and _agreement(values[RING], expected[RING]) >= _LEAST_AGREEMENT
        and _gain_from_renumbering(values[RING], expected[RING]) <= _RING_MARGIN
        and not _gain_from_renumbering(values[SQUARE], square) > _SQUARE_MARGIN
        and not _starts_at_sphere_2(values[RING, 0], expected[RING, 0])
    )


def _agreement(values: NDArray[np.float64], expected: NDArray[np.float64]) -> float:
    """Kendall's rank correlation, over the pairs that are measured and should differ, or NaN."""
    ratios = values[:, None] / values
    counted = (expected[:, None] / expected > _DISTINCT) & np.isfinite(ratios)
    return float(np.sign(ratios[counted] - 1).mean()) if counted.any() else np.nan


def _gain_from_renumbering(values: NDArray[np.float64], expected: NDArray[np.float64]) -> float:
    """How much better spheres in a circle agree if counted from another one, or the other way."""
    starts = itertools.product((values, values[::-1]), range(len(values)))
    scores = [_agreement(np.roll(each, start, axis=0), expected) for each, start in starts]
    return max(scores) - scores[0]


def _starts_at_sphere_2(t1: NDArray[np.float64], expected: NDArray[np.float64]) -> bool:
    """Whether a hidden last sphere of the ring is rather sphere 1. The order cannot tell that."""
    if np.isfinite(t1[-1]):
        return False
    as_numbered, as_next = (
        np.nanmean(np.abs(np.log(t1[:-1] / each))) for each in (expected[:-1], expected[1:])
    )
    return bool(as_next < as_numbered)
