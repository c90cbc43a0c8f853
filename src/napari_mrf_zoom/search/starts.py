"""Where to climb from, read off the scores of the df dictionary."""

import numpy as np

from ..physics.space import Array
from ..simd.jit import kernel, step

_MOST_REVISITS = 160


@kernel
def lattice_peaks(scores: Array, floor: Array) -> Array:
    """Which atoms are over their floor and beaten by no neighbour, for scores (rows, T2, T1)."""
    found = np.zeros((len(scores), scores[0].size), np.bool_)
    levels, width = scores.shape[1:]
    for row in range(len(scores)):
        for j in range(levels):
            for k in range(width):
                here = scores[row, j, k]
                peak = here > floor[row]
                for near_j in range(max(j - 1, 0), min(j + 2, levels) if peak else 0):
                    for near_k in range(max(k - 1, 0), min(k + 2, width)):
                        peak &= scores[row, near_j, near_k] <= here
                found[row, j * width + k] = peak
    return found


@kernel
def peaks(
    scores: Array, floor: Array, tried: Array, most: int, df: Array, level: Array, radius: Array
) -> tuple[Array, Array]:
    """Up to ``most`` atoms for each row, best first, that score over its floor and stand apart.

    Atoms stand apart if their df differs by more than the smaller radius, or their T2 by more than
    a level. The atom ``tried`` (or -1) counts as taken. Returns rows and atoms.
    """
    rows, atoms = np.empty(len(scores) * most, np.intp), np.empty(len(scores) * most, np.intp)
    left, count = np.empty(scores.shape[1], np.intp), 0
    for row in range(len(scores)):
        remaining = 0
        for atom in range(scores.shape[1]):
            left[remaining] = atom
            remaining += scores[row, atom] > floor[row]
        taken = tried[row]
        for _ in range(most):
            kept, best = 0, -1
            for atom in left[:remaining]:
                if (
                    taken < 0
                    or abs(df[atom] - df[taken]) > min(radius[atom], radius[taken])
                    or abs(level[atom] - level[taken]) > 1
                ):
                    left[kept] = atom
                    kept += 1
                    if best < 0 or scores[row, atom] > scores[row, best]:
                        best = atom
            if best < 0:
                break
            rows[count], atoms[count] = row, best
            remaining, taken, count = kept, best, count + 1
    return rows[:count], atoms[:count]


@kernel
def revisits(
    scores: Array, df: Array, first: Array, end: Array,
    centre: Array, spacing: Array, share: float,
) -> tuple[Array, Array]:  # fmt: skip
    """The df values, multiples of ``spacing`` from each row's centre, where its curve is as high.

    The curve is the atoms from ``first`` to ``end``, and must reach ``share`` of its score at the
    centre. Values a little outside it count as its ends. Returns rows and df values.
    """
    room, count = len(scores) * _MOST_REVISITS, 0
    rows, values = np.empty(room, np.intp), np.empty(room)
    for row in range(len(scores)):
        curve, axis = scores[row, first[row] : end[row]], df[first[row] : end[row]]
        bar, full = share * _around(curve, axis, centre[row]), count + _MOST_REVISITS
        for multiple in range(1, 2 + int((axis[-1] - axis[0]) / spacing[row])):
            for side in (-1, 1):
                wanted = centre[row] + side * multiple * spacing[row]
                value = min(max(wanted, axis[0]), axis[-1])
                near = abs(value - wanted) < spacing[row] / 4
                if near and count < full and _around(curve, axis, value) >= bar:
                    rows[count], values[count] = row, value
                    count += 1
    return rows[:count], values[:count]


@step
def _around(curve: Array, axis: Array, value: float) -> float:
    """The higher score of the two atoms on either side of a df value."""
    below, above = 0, len(axis) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if axis[middle] <= value else (below, middle)
    return max(curve[below], curve[above])
