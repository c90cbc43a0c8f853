"""A coarse dictionary over (T1, T2), at several df and B1, whose peaks are where climbs start."""

from typing import NamedTuple

import numpy as np

from ...matching.parameters import to_positions
from ...matching.table.model import TableModel
from ...matching.table.reading import look_up
from ...matching.table.samples import LEADING
from ...physics.axes import B1, DF, T1, T2
from ...simd.jit import step
from ...simd.lanes import aligned, lane_count, larger, load, store, zero
from ...simd.types import Doubles2, Floats, Indices, Indices1, Singles3
from ..tuning import TABLE_MARGIN, TABLE_MOST, TABLE_SPACING

_SMOOTH = 2  # values of B1 for each term of a polynomial that counts as smooth
_LANES = lane_count(np.float32)


class Lattice(NamedTuple):
    """A dictionary for each of some df and B1. A voxel scores the one nearest to its own.

    Attributes
    ----------
    atoms
        (dictionaries, leading coefficients, atoms), of unit norm. An atom of zeros ends each row
        of the lattice, and more fill the last registers.
    positions
        (atoms, 3), in (log T1, log T2, B1). A dictionary spans B1 only if that is searched.
    neighbours
        How far an atom's 8 or 26 neighbours lie from it.
    """

    atoms: Singles3
    positions: Doubles2
    neighbours: Indices1


class InitialGuesses:
    """A model's ``lattice``, the choice of a dictionary, and where signals ripple along B1."""

    def __init__(self, model: TableModel, searches_b1: bool) -> None:
        low, span = to_positions(model.low), to_positions(model.high) - to_positions(model.low)
        counts = np.minimum(1 + np.ceil(span / TABLE_SPACING - 1e-6), TABLE_MOST).astype(np.intp)
        if counts[DF] > 1 and not searches_b1:
            counts[B1] = (counts[B1] + 2) // 2
        within = np.where([True, True, False, searches_b1], counts, 1)
        spacing, across = span / np.maximum(counts - 1, 1), counts // within
        self._low, self._spacing, self._across = low[DF:], spacing[DF:], across[DF:]

        padded = within + (within > 1) * (np.arange(4) > T1)
        steps = np.indices(tuple(padded)).reshape(4, -1).T
        inside = np.flatnonzero((steps < within).all(axis=1))
        pairs = -(-len(steps) // (2 * _LANES))
        shape = across.prod(), min(model.interpolant.length, LEADING * (1 if model.planar else 2))
        atoms = aligned((*shape, 2 * pairs), np.float32).reshape(*shape, -1)
        atoms.fill(0)
        for dictionary, origin in zip(atoms, np.ndindex(*across), strict=True):
            vectors = look_up(model.interpolant, low + spacing * (steps[inside] + origin))[:, 0]
            dictionary[:, inside] = _unit(vectors[:, : len(dictionary)]).T

        self._tissues = low[:DF], spacing[:DF], counts[:DF]
        self._ripples = np.zeros(counts[:DF])
        if within[B1] > 2 * _SMOOTH:
            lines = _unit(vectors).T.reshape(-1, within[B1])
            powers = np.vander(np.linspace(-1, 1, within[B1]), within[B1] // _SMOOTH)
            smooth = np.linalg.qr(powers).Q
            rest = (lines - lines @ smooth @ smooth.T).reshape(-1, *counts[:DF], within[B1])
            self._ripples = np.sqrt((rest**2).sum(axis=0).mean(axis=-1))

        moves = np.indices(tuple(np.where(within > 1, 3, 1))).reshape(4, -1).T - (within > 1)
        offsets = moves[moves.any(axis=1)] @ (padded.prod() // padded.cumprod())
        positions = np.ascontiguousarray((low + spacing * steps)[:, [T1, T2, B1]])
        self.lattice = Lattice(atoms, positions, offsets)

    def ripple(self, positions: Floats) -> Floats:
        """The share of the signal that oscillates along a searched B1, at rows of log (T1, T2)."""
        low, spacing, counts = self._tissues
        steps = np.clip(np.rint((positions - low) / np.maximum(spacing, 1e-9)), 0, counts - 1)
        return self._ripples[tuple(steps.astype(np.intp).T)]

    def nearest(self, known: Floats) -> Indices:
        """The dictionary of each row of (df, B1)."""
        if self._across.prod() == 1:
            return np.zeros(len(known), np.intp)
        steps = np.rint((known - self._low) / np.maximum(self._spacing, 1e-9))
        return np.clip(steps, 0, self._across - 1).astype(np.intp) @ (self._across[1], 1)


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


@step
def find_starts(
    lattice: Lattice, dictionary: int, voxel: Floats, scores: Floats, out: Indices
) -> int:
    """Write the atoms that are high peaks, the best last, and return how many.

    ``voxel`` holds the two vectors of ``score``. ``scores`` is working memory: zeros, four times
    as many as there are atoms. The scores are written into the second quarter, so that every
    neighbour can be read, and the best of each atom's neighbours into the last.
    """
    atoms, positions, neighbours = lattice
    size = atoms.shape[2]
    for first in range(0, size, 2 * _LANES):  # two registers at a time
        a0 = b0 = a1 = b1 = zero(load(scores, (0,)))
        for k in range(atoms.shape[1]):
            one = load(atoms, (dictionary, k, first))
            other = load(atoms, (dictionary, k, first + _LANES))
            a, b = voxel[k], voxel[len(voxel) // 2 + k]
            a0, b0, a1, b1 = a0 + a * one, b0 + b * one, a1 + a * other, b1 + b * other
        store(scores, (size + first,), a0 * a0 + b0 * b0)
        store(scores, (size + first + _LANES,), a1 * a1 + b1 * b1)
    for first in range(0, size, _LANES):
        around = zero(load(scores, (0,)))
        for offset in neighbours:
            around = larger(around, load(scores, (size + first + offset,)))
        store(scores, (3 * size + first,), around)

    own, rivals, best, peaks, count = scores[size:], scores[3 * size :], 0, 0, 0
    for atom in range(len(positions)):
        if own[atom] >= rivals[atom]:
            best, out[peaks] = atom if own[atom] > own[best] else best, atom
            peaks += own[atom] > rivals[atom]
    for atom in out[:peaks]:
        out[count] = atom
        count += (atom != best) & (own[atom] > (1 - TABLE_MARGIN) * own[best])
    out[count] = best
    return count + 1
