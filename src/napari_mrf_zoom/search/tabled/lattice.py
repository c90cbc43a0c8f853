"""A coarse dictionary over (T1, T2), at several df and B1, whose peaks are where climbs start."""

import math
from typing import NamedTuple

import numpy as np

from ...physics.axes import B1, DF, T1, T2
from ...physics.table.samples import to_positions
from ...physics.table.spline import look_up
from ...physics.tabulated import Tabulated
from ...simd.jit import step
from ...simd.lanes import aligned, lane_count, load, store, zero
from ...simd.types import Floats, Indices

_SPACING = (math.log(1.8), math.log(1.6), 12.5, 0.05)  # in (log T1, log T2, df, B1), at most
_MOST = (24, 32, 17, 41)  # values along each
_MARGIN = 0.1  # the share of the best atom's score by which another peak may fall short
_LANES = lane_count(np.float32)


class Lattice(NamedTuple):
    """``atoms`` is (df, B1, coefficient, T1 × T2 and some spare), each of unit norm.

    ``planar`` is the table's. ``low``, ``spacing`` and ``counts`` give the positions on each axis.
    """

    atoms: Floats
    planar: bool
    low: Floats
    spacing: Floats
    counts: Indices

    @classmethod
    def of(cls, model: Tabulated, searches_b1: bool) -> "Lattice":
        low, span = to_positions(model.low), to_positions(model.high) - to_positions(model.low)
        counts = np.minimum(1 + np.ceil(span / _SPACING - 1e-6), _MOST).astype(np.intp)
        if counts[DF] > 1 and not searches_b1:
            counts[B1] = (counts[B1] + 2) // 2
        spacing = span / np.maximum(counts - 1, 1)
        each, length = counts[T1] * counts[T2], model.spline.length.max()
        shape = counts[DF], counts[B1], length
        atoms = aligned((*shape, 2 * -(-each // (2 * _LANES))), np.float32).reshape(*shape, -1)
        atoms.fill(0)
        for df, b1 in np.ndindex(*shape[:2]):
            steps = np.indices((counts[T1], counts[T2], 1, 1)).reshape(4, -1).T
            steps[:, DF:] = df, b1
            vectors = look_up(model.spline, low + spacing * steps)[:, 0]
            atoms[df, b1, :, :each] = vectors.T / (np.linalg.norm(vectors, axis=1) + 1e-300)
        return cls(atoms, model.planar, low, spacing, counts)


@step
def find_starts(
    lattice: Lattice,
    voxel: Floats,
    position: Floats,
    searches_b1: bool,
    scores: Floats,
    starts: Floats,
) -> int:
    """Write the highest peaks, as rows of (score, log T1, log T2, B1), and return how many.

    The best comes last. ``position`` holds the voxel's df and B1, and ``scores`` is room.
    """
    atoms, _, low, spacing, counts = lattice
    df = int((position[DF] - low[DF]) / max(spacing[DF], 1e-30) + 0.5) if counts[DF] > 1 else 0
    b1 = int((position[B1] - low[B1]) / max(spacing[B1], 1e-30) + 0.5) if counts[B1] > 1 else 0
    df, b1 = max(min(df, counts[DF] - 1), 0), max(min(b1, counts[B1] - 1), 0)
    planes, width, top = counts[B1] if searches_b1 else 1, counts[T2], np.float32(0)
    for plane in range(planes):
        _score(atoms[df, plane if searches_b1 else b1], voxel, scores[plane])
        for atom in range(counts[T1] * width):
            top = max(top, scores[plane, atom])

    found, floor = 0, np.float32((1 - _MARGIN) * top)
    for plane in range(planes):
        for i in range(counts[T1]):
            for j in range(width):
                here = scores[plane, i * width + j]
                if here < floor or (found == len(starts) and here <= starts[0, 0]):
                    continue
                peak = True
                for p in range(max(plane - 1, 0), min(plane + 2, planes)):
                    for near in range(max(i - 1, 0), min(i + 2, counts[T1])):
                        row = scores[p, near * width :]
                        peak &= max(row[max(j - 1, 0)], row[j], row[min(j + 1, width - 1)]) <= here
                    if not peak:
                        break
                if peak:
                    found, place = _make_place(starts, found, here)
                    starts[place, 0], starts[place, 1] = here, low[T1] + i * spacing[T1]
                    starts[place, 2] = low[T2] + j * spacing[T2]
                    starts[place, 3] = low[B1] + plane * spacing[B1]
    return found


@step
def _score(atoms: Floats, voxel: Floats, out: Floats) -> None:
    """|atom · voxel|², for two registers of atoms at a time."""
    for first in range(0, atoms.shape[1], 2 * _LANES):
        a0 = b0 = a1 = b1 = zero(load(atoms, (0, 0)))
        for k in range(len(atoms)):
            one, other = load(atoms, (k, first)), load(atoms, (k, first + _LANES))
            a0, b0 = a0 + voxel[0, k] * one, b0 + voxel[1, k] * one
            a1, b1 = a1 + voxel[0, k] * other, b1 + voxel[1, k] * other
        store(out, (first,), a0 * a0 + b0 * b0)
        store(out, (first + _LANES,), a1 * a1 + b1 * b1)


@step
def _make_place(starts: Floats, found: int, score: float) -> tuple[int, int]:
    """Free a row for a score among rising ones, of which the lowest may fall out."""
    if found == len(starts):
        found -= 1
        for row in range(found):
            for k in range(4):
                starts[row, k] = starts[row + 1, k]
    place = found
    while place > 0 and starts[place - 1, 0] > score:
        for k in range(4):
            starts[place, k] = starts[place - 1, k]
        place -= 1
    return found + 1, place
