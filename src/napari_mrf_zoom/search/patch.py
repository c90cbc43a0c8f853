"""A patch of the df dictionary: the atoms of a few dozen neighbouring nodes of one band.

Each atom carries its tangents, the directions in which T1 and T2 (and B1, if searched) change it.
So a patch tells, for each node, nearly the best score over its whole band, and where that is.
Neighbouring atoms are much alike, and are held as coefficients of a small basis.
"""

from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..matching.parameters import to_points, to_positions
from ..physics.axes import B1, DF, T1, T2
from ..simd.types import (
    Array,
    ComplexSingles2,
    Doubles1,
    Doubles2,
    Flags1,
    Floats,
    Indices1,
    Singles2,
    Singles4,
)
from .grid import Grid
from .lattice import Band, unit_signals
from .tuning import BASIS_LOSS, OVERLAP, SMOOTH_RANK

_NUDGE = np.array([0.02, 0.02, 0.0, 0.002])  # along each axis, for the tangents


class Patch(NamedTuple):
    """The atoms, and what the kernel that scores them needs to know of them.

    Attributes
    ----------
    vectors
        (nodes × anchors × (1 + directions), rank), conjugated: each atom, of unit norm, and its
        tangents, which are orthonormal to it and to each other.
    slopes
        (nodes, anchors, directions, directions), triangular: steps along ``directions`` move the
        signal by slopes @ steps along the tangents.
    directions
        The axis of each tangent. T2 comes last.
    anchors, low, high
        The anchors' positions, and the steps from them that stay near their cells and in range.
    t2_half_width
        Of the band, in log T2.
    rounding
        The most of a score that rounding T1, T2 and B1 to the grid may cost, for each anchor.
    df, spacing, alone
        As in ``Band``. A node at either end is also in the next patch, unless it ends the range.
    own
        The first node that is this patch's own, and the end of those.
    error
        The share of its score by which a noise-free signal may be misjudged.
    """

    vectors: ComplexSingles2
    slopes: Singles4
    directions: Indices1
    anchors: Doubles2
    low: Singles2
    high: Singles2
    t2_half_width: float
    rounding: Doubles1
    df: Doubles1
    spacing: Doubles1
    alone: Flags1
    own: tuple[int, int]
    error: float = 0.0


def build(
    model: SignalModel, grid: Grid, band: Band, nodes: range, b1: float, shared: Array | None
) -> tuple[Array | None, Patch]:
    """The patch, and its basis if one saves work. That acts after the ``shared`` one, if given."""
    held = slice(max(nodes.start - 1, 0), nodes.stop + 1)
    directions = np.array([B1, T1, T2] if B1 in grid.axes else [T1, T2])
    positions = np.tile(band.anchors, (len(band.df[held]), 1, 1))
    positions[..., DF] = band.df[held, None]
    nudges = np.vstack([np.zeros(4), np.diag(_NUDGE)[directions]])[:, : len(grid.axes)]
    vectors = unit_signals(model, with_b1(positions[:, :, None] + nudges, b1))
    vectors[:, :, 1:] -= vectors[:, :, :1]
    reach = np.maximum(band.half_widths[directions], 1e-3)
    vectors[:, :, 1:] *= (reach / _NUDGE[directions]).astype(np.float32)[:, None]

    shape, vectors, basis = vectors.shape[:3], vectors.reshape(-1, model.size), None
    if shared is not None:
        vectors = vectors @ shared.T
    if vectors.shape[1] > (most := 20 * len(directions)):
        basis = basis_of(vectors, most)
        vectors = vectors @ basis.T
    slopes = _orthonormalise(vectors.reshape(*shape, -1)) / reach

    margin = OVERLAP * band.half_widths
    low, high = (
        np.clip(to_positions(end) - band.anchors, -margin, margin)[:, directions]
        for end in (grid.low, grid.high)
    )
    half_steps = grid.relative_steps(to_points(band.anchors))[:, directions] / 2
    rounding = (np.linalg.norm(slopes, axis=2).max(axis=0) * half_steps).sum(axis=1) ** 2
    return basis, Patch(
        vectors=vectors.conj(),
        slopes=slopes.astype(np.float32),
        directions=directions,
        anchors=band.anchors,
        low=np.ascontiguousarray(low, np.float32),
        high=np.ascontiguousarray(high, np.float32),
        t2_half_width=float(band.half_widths[T2]),
        rounding=np.minimum(rounding, 0.5),
        df=band.df[held].copy(),
        spacing=band.spacing[held],
        alone=band.alone[held],
        own=(nodes.start - held.start, nodes.stop - held.start),
    )


def with_b1(positions: Floats, b1: Floats | float) -> Floats:
    """The model's points at some positions. Their B1 is ``b1``, unless the positions hold it."""
    points = np.empty((*positions.shape[:-1], 4))
    points[..., B1] = b1
    points[..., : positions.shape[-1]] = to_points(positions)
    return points


def basis_of(vectors: Array, most: int) -> Array:
    """Up to ``most`` orthonormal rows, conjugated, that hold the vectors (n, size).

    They are the principal directions of random sums of the vectors.
    """
    mixing = np.random.default_rng(0).random((most, len(vectors)), np.float32) - np.float32(0.5)
    mixed = (mixing @ vectors.view(np.float32)).view(np.complex64).conj()
    energy, directions = np.linalg.eigh(mixed @ mixed.conj().T)
    kept = np.cumsum(energy) >= max(BASIS_LOSS * energy[:-SMOOTH_RANK].sum(), 1e-6 * energy.sum())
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
