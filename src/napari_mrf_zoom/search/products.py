"""The inner products of voxels with the rows of a matrix, which is most of the dictionary's work.

Both are scaled to unit norm and rounded to pairs of 16-bit integers. A product then errs by about
2e-5, which is far less than the atoms do. Sums of integers are exact, so no voxel's result depends
on the others, as it might in BLAS.
"""

import numpy as np

from ..physics.axes import NO_AXES
from ..simd.jit import kernel, step, subroutine, vectorised_kernel
from ..simd.lanes import compose, load, load_complex, prefetch, scratch, store, transposed, zero
from ..simd.memory import recycled
from ..simd.pairs import ONE, add_pair_product, as_pair, spread, value_of_total
from ..simd.types import Array, Doubles1, Floats, Indices1, LaneArray, Shorts2, Singles2, Singles3

#: The rows of a matrix that are multiplied at once. Their sums fill the registers.
ROWS = 6
_AHEAD = 256  # columns. Most matrices are used once in a while, and come from main memory.


def as_pairs(vectors: Array, energy: Floats | None = None) -> Singles2:
    """Complex64 vectors (n, size), scaled to unit norm, as pairs. Zeros pad the rows."""
    parts = np.ascontiguousarray(vectors).view(np.float32)
    energy = np.vecdot(parts, parts).astype(float) if energy is None else energy
    pairs = recycled((len(vectors), 2 * padded(vectors.shape[1])), np.int16)
    pairs[:, parts.shape[1] :] = 0
    _round(parts, ONE / np.sqrt(energy + 1e-30), pairs)
    return pairs.view(np.float32)


def as_matrix(vectors: Array) -> Singles3:
    """Vectors (n, size) in the form that ``multiply`` takes: (n / ROWS, size, ROWS)."""
    pairs = np.zeros((blocks(len(vectors)) * ROWS, vectors.shape[1]), np.float32)
    pairs[: len(vectors)] = as_pairs(vectors)[:, : vectors.shape[1]]
    return pairs.reshape(-1, ROWS, vectors.shape[1]).mT.copy()


def energy_of(matrix: Singles3) -> Floats:
    """The squared norm of each row of a matrix, which is one but for rounding."""
    parts = matrix.view(np.int16).reshape(*matrix.shape, 2) / ONE
    return np.einsum("bsrp,bsrp->br", parts, parts).ravel()


def blocks(rows: int) -> int:
    return -(-rows // ROWS)


def padded(size: int) -> int:
    """Kernels read four pairs at a time."""
    return -(-size // 4) * 4


def workspace(size: int, name: str) -> LaneArray:
    """Working memory for the vectors of a group of voxels."""
    return scratch((size + ROWS + 4, 2), np.float32, name)


def project(basis: Singles3, data: Singles2) -> Singles2:
    """The coefficients of some ``data`` in an orthonormal ``basis``, as pairs."""
    out = np.zeros((len(data), padded(len(basis) * ROWS)), np.float32)
    work = workspace(basis.shape[1], "voxels"), workspace(out.shape[1], "products")
    _project(
        basis, data, np.arange(len(data) + work[0].shape[2]).clip(0, len(data) - 1), *work, out
    )
    return out


@vectorised_kernel
def _round(parts: Singles2, scale: Doubles1, out: Shorts2) -> None:
    for i in range(len(parts)):
        factor = np.float32(scale[i])
        for t in range(parts.shape[1]):
            out[i, t] = np.int32(np.rint(parts[i, t] * factor))


@kernel
def _project(
    basis: Singles3,
    data: Singles2,
    rows: Indices1,
    voxels: Singles3,
    products: Singles3,
    out: Singles2,
) -> None:
    for first in range(0, len(data), voxels.shape[2]):
        gather_group(data, rows[first:], basis.shape[1], voxels)
        multiply(basis, len(basis) * ROWS, basis.shape[1], voxels, products)
        to_pairs(products, len(basis) * ROWS, products)
        for lane in range(min(voxels.shape[2], len(data) - first)):
            for k in range(len(basis) * ROWS):
                out[first + lane, k] = products[k, 0, lane]


@step
def gather_group(data: Singles2, rows: Indices1, size: int, voxels: LaneArray) -> None:
    """Bring the first of some ``rows`` into the lanes of ``voxels``."""
    for t in range(0, size, 4):
        four = transposed(data, rows, t, load(voxels, (0,)))
        store(voxels, (t,), spread(four[0]))
        store(voxels, (t + 1,), spread(four[1]))
        store(voxels, (t + 2,), spread(four[2]))
        store(voxels, (t + 3,), spread(four[3]))


@subroutine
def multiply(matrix: Singles3, rows: int, size: int, voxels: LaneArray, out: LaneArray) -> None:
    """The products of the voxels with the conjugates of the first ``rows``, as ordinary numbers."""
    for k in range(0, rows, ROWS):
        block = matrix[k // ROWS]
        a = b = c = d = e = f = compose(zero(load(voxels, (0,))), 0)
        for t in range(size):
            x = load_complex(voxels, (t,), NO_AXES)
            prefetch(block, (t + _AHEAD,))
            a, b = add_pair_product(a, x, block[t, 0]), add_pair_product(b, x, block[t, 1])
            c, d = add_pair_product(c, x, block[t, 2]), add_pair_product(d, x, block[t, 3])
            e, f = add_pair_product(e, x, block[t, 4]), add_pair_product(f, x, block[t, 5])
        store(out, (k,), value_of_total(a))
        store(out, (k + 1,), value_of_total(b))
        store(out, (k + 2,), value_of_total(c))
        store(out, (k + 3,), value_of_total(d))
        store(out, (k + 4,), value_of_total(e))
        store(out, (k + 5,), value_of_total(f))


@step
def to_pairs(products: LaneArray, count: int, voxels: LaneArray) -> None:
    """Make some products into voxels for the next ``multiply``."""
    for k in range(count):
        store(voxels, (k,), spread(as_pair(load_complex(products, (k,), NO_AXES))))
