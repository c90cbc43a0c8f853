"""A patch of the df dictionary: the atoms of a few dozen neighbouring nodes of one band.

Each atom carries its tangents, the directions in which T1 and T2 (and B1, if searched) change it.
So a patch tells, for each node, nearly the best score over its whole band, and where that is.
Neighbouring atoms are much alike, and are held as coefficients of a small basis.
"""

import math
import mmap
from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..matching.parameters import to_points, to_positions
from ..physics.axes import B1, DF, T1, T2
from ..simd.types import (
    Array,
    Doubles1,
    Doubles2,
    Flags1,
    Floats,
    Indices,
    Indices1,
    Indices2,
    Singles2,
    Singles3,
    Singles4,
    Singles5,
)
from .grid import Grid
from .lattice import Band, unit_signals
from .products import ROWS, as_matrix, blocks, energy_of
from .tuning import BASIS_LOSS, FAINTEST, OVERLAP, RANK_PER_TANGENT, SMOOTH_RANK

_NUDGE = np.array([0.02, 0.02, 0.0, 0.002])  # along each axis, for the tangents


class Patches(NamedTuple):
    """The patches of one band. Each has its place from the start, and is built on first use.

    Attributes
    ----------
    bases, ranks
        Each patch's basis, for ``products.multiply``, and how many rows it has. Where voxels are
        short already, the bases are empty and the rank is the voxels' size.
    vectors
        For each node and anchor, in that basis: the atom, of unit norm, and its tangents, which are
        orthonormal to it and to each other. A patch also holds the node on either side of its own.
    per_energy
        (patches, nodes, anchors): one over each atom's squared norm, which rounding has changed.
    slopes
        (patches, nodes, anchors, directions, directions), triangular: steps along ``directions``
        move the signal by slopes @ steps along the tangents.
    rounding
        The most of a score that rounding T1, T2 and B1 to the grid may cost, for each anchor.
    errors
        The share of its score by which a noise-free signal may be misjudged. It is negative until
        the patch is ready.
    cuts
        The first node of each patch, and the end of the last.
    df, spacing, alone
        As in ``Band``.
    around
        For each node, the first patch of the next band that is near it, and the end of those.
    directions
        The axis of each tangent. T2 comes last.
    anchors, low, high
        The anchors' positions, and the steps from them that stay near their cells and in range.
    t2_half_width
        Of the band, in log T2.
    """

    bases: Singles4
    ranks: Indices1
    vectors: Singles4
    per_energy: Singles3
    slopes: Singles5
    rounding: Singles2
    errors: Doubles1
    cuts: Indices1
    df: Doubles1
    spacing: Doubles1
    alone: Flags1
    around: Indices2
    directions: Indices1
    anchors: Doubles2
    low: Singles2
    high: Singles2
    t2_half_width: float


def unbuilt(grid: Grid, band: Band, cuts: Indices, size: int, next_ends: Floats) -> Patches:
    """The patches for voxels of a ``size``. Those of the next band meet at the df ``next_ends``."""
    directions = np.array([B1, T1, T2] if B1 in grid.axes else [T1, T2])
    count, nodes, anchors = len(cuts) - 1, np.diff(cuts).max() + 2, len(band.anchors)
    most, atoms = _most_rank(directions), nodes * anchors * (1 + len(directions))
    margin = OVERLAP * band.half_widths
    low, high = (
        np.clip(to_positions(end) - band.anchors, -margin, margin)[:, directions]
        for end in (grid.low, grid.high)
    )
    around = np.searchsorted(next_ends, band.df[:, None] + band.spacing[:, None] * (-1, 1))
    return Patches(
        bases=_reserved((count, blocks(most) * (size > most), size, ROWS)),
        ranks=np.full(count, size),
        vectors=_reserved((count, blocks(atoms), min(size, most), ROWS)),
        per_energy=np.zeros((count, nodes, anchors), np.float32),
        slopes=np.zeros((count, nodes, anchors, len(directions), len(directions)), np.float32),
        rounding=np.zeros((count, anchors), np.float32),
        errors=np.full(count, -1.0),
        cuts=cuts,
        df=band.df.copy(),
        spacing=band.spacing,
        alone=band.alone,
        around=np.maximum(around - (1, 0), 0),
        directions=directions,
        anchors=band.anchors,
        low=np.ascontiguousarray(low, np.float32),
        high=np.ascontiguousarray(high, np.float32),
        t2_half_width=float(band.half_widths[T2]),
    )


def _reserved(shape: tuple[int, ...]) -> Array:
    """Zeros that take up memory only where they are written. NumPy's own take 2 MB at a time."""
    return np.ndarray(shape, np.float32, mmap.mmap(-1, 4 * max(math.prod(shape), 1)))


def _most_rank(directions: Indices) -> int:
    return RANK_PER_TANGENT * len(directions)


def build(
    patches: Patches,
    number: int,
    model: SignalModel,
    grid: Grid,
    band: Band,
    b1: float,
    shared: Array | None,
) -> int:
    """Fill in one patch, but for its error, and return its bytes.

    Its own basis acts after the ``shared`` one, if that is given.
    """
    df = band.df[max(patches.cuts[number] - 1, 0) : patches.cuts[number + 1] + 1]
    positions, directions = np.tile(band.anchors, (len(df), 1, 1)), patches.directions
    positions[..., DF] = df[:, None]
    nudges = np.vstack([np.zeros(4), np.diag(_NUDGE)[directions]])[:, : len(grid.axes)]
    vectors = unit_signals(model, with_b1(positions[:, :, None] + nudges, b1))
    vectors[:, :, 1:] -= vectors[:, :, :1]
    reach = np.maximum(band.half_widths[directions], 1e-3)
    vectors[:, :, 1:] *= (reach / _NUDGE[directions]).astype(np.float32)[:, None]

    shape, vectors, taken = vectors.shape[:3], vectors.reshape(-1, model.size), 0
    if shared is not None:
        vectors = vectors @ shared.T
    if patches.bases.size:
        basis = basis_of(vectors, _most_rank(directions))
        vectors, matrix = vectors @ basis.T, as_matrix(basis.conj())
        patches.bases[number, : len(matrix)], patches.ranks[number] = matrix, len(basis)
        taken = matrix.nbytes
    slopes = _orthonormalise(vectors.reshape(*shape, -1)) / reach
    matrix = as_matrix(vectors)
    patches.vectors[number, : len(matrix), : vectors.shape[1]] = matrix
    energy = energy_of(matrix)[: len(vectors)].reshape(shape)[..., 0]
    patches.per_energy[number, : len(energy)] = 1 / np.maximum(energy, 0.5)
    patches.slopes[number, : len(slopes)] = slopes

    half_steps = grid.relative_steps(to_points(band.anchors))[:, directions] / 2
    rounding = (np.linalg.norm(slopes, axis=2).max(axis=0) * half_steps).sum(axis=1) ** 2
    patches.rounding[number] = np.minimum(rounding, 0.5)
    return taken + patches.vectors[number].nbytes


def with_b1(positions: Floats, b1: Floats | float) -> Floats:
    """The model's points at some positions. Their B1 is ``b1``, unless the positions hold it."""
    points = np.empty((*positions.shape[:-1], 4))
    points[..., B1] = b1
    points[..., : positions.shape[-1]] = to_points(positions)
    return points


def basis_of(vectors: Array, most: int) -> Array:
    """Up to ``most`` orthonormal rows, conjugated, that hold the vectors (n, size).

    They are the principal directions of random sums of the vectors. Their number is rounded up to
    what a kernel multiplies at once.
    """
    mixing = np.random.default_rng(0).random((most, len(vectors)), np.float32) - np.float32(0.5)
    mixed = (mixing @ vectors.view(np.float32)).view(np.complex64).conj()
    energy, directions = np.linalg.eigh(mixed @ mixed.conj().T)
    lost = np.cumsum(energy)
    floor = FAINTEST * lost[-1]
    rank = int(np.sum(lost >= max(BASIS_LOSS * lost[-1 - SMOOTH_RANK], floor)))
    kept = (lost >= floor) & (np.arange(most) >= most - blocks(rank) * ROWS)
    return (directions[:, kept] / np.sqrt(energy[kept] + 1e-30)).conj().T @ mixed


def _orthonormalise(vectors: Array) -> Floats:
    """Gram-Schmidt on each atom and its tangents, in place. Returns the tangents' real factors."""
    count = vectors.shape[2] - 1
    slopes = np.zeros((*vectors.shape[:2], count, count))
    atoms, parts = vectors[:, :, :1], vectors.view(np.float32)
    atoms /= np.linalg.norm(atoms, axis=-1, keepdims=True) + np.float32(1e-30)
    vectors[:, :, 1:] -= np.vecdot(atoms, vectors[:, :, 1:])[..., None] * atoms
    for k in range(count):
        tangent = parts[:, :, 1 + k]
        for j in range(k):
            slopes[..., j, k] = overlap = np.vecdot(parts[:, :, 1 + j], tangent)
            tangent -= overlap[..., None] * parts[:, :, 1 + j]
        slopes[..., k, k] = length = np.linalg.norm(tangent, axis=-1) + np.float32(1e-6)
        tangent /= length[..., None]
    return slopes
