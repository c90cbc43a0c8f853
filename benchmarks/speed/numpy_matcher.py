"""Dictionary matching in plain NumPy at its best: the peer of the fits in a subspace.

It is a complex64 product and an argmax of the modulus. The atoms are made beforehand, and each core
has blocks of its own and one BLAS thread. Trials choose the shape of the blocks, and whether the
modulus or its square is quicker.
"""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from napari_mrf_zoom.fitting.blocks import SINGLE_BLAS, thread_count

_VOXELS, _ATOMS = (4, 8, 16, 32, 64, 128, 256), (2500, 10_000, 50_000, 200_000)  # in one product
_TRIAL_SCORES = 2e7


class NumpyMatcher:
    """Finds the best of some ``atoms``, (atoms, rank), for voxels of shape (rank, voxels).

    With a ``basis``, (frames, rank), the voxels are frames, and their projection is timed too.
    """

    def __init__(self, atoms: NDArray, basis: NDArray | None = None, threads: int | None = None):
        unit = atoms / np.linalg.norm(atoms, axis=1, keepdims=True)
        self._atoms = np.ascontiguousarray(unit.conj().T, np.complex64)
        self._projection = None if basis is None else basis.conj().astype(np.complex64)
        self._threads = thread_count(threads)
        self._pool = ThreadPoolExecutor(self._threads)
        count = int(max(_VOXELS[-1], _TRIAL_SCORES / len(unit)))
        trial = np.resize(unit, (count, unit.shape[1])).astype(np.complex64)
        shapes = set(
            itertools.product(_VOXELS, np.minimum(_ATOMS, len(unit)).tolist(), (False, True))
        )
        with SINGLE_BLAS.held():
            self.block = min(shapes, key=lambda shape: self._seconds(trial, shape))

    def __call__(self, data: NDArray) -> NDArray[np.intp]:
        """The number of each voxel's best atom."""
        with SINGLE_BLAS.held():
            shares = np.array_split(data, self._threads, axis=1)
            return np.concatenate(list(self._pool.map(self._share, shares)))

    def _share(self, data: NDArray) -> NDArray[np.intp]:
        voxels = data.T if self._projection is None else data.T @ self._projection
        return self._match(np.ascontiguousarray(voxels, np.complex64), self.block)

    def _seconds(self, voxels: NDArray, block: tuple[int, int, bool]) -> float:
        times = []
        for _ in range(2):
            began = time.thread_time()
            self._match(voxels, block)
            times.append(time.thread_time() - began)
        return min(times)

    def _match(self, voxels: NDArray, block: tuple[int, int, bool]) -> NDArray[np.intp]:
        rows, columns, squared = block
        products, moduli = np.empty(rows * columns, np.complex64), np.empty(rows * columns, "f4")
        firsts = np.arange(0, self._atoms.shape[1], columns)
        winners, tops = np.empty((2, len(firsts), len(voxels)))
        for chunk, first in enumerate(firsts):
            atoms = np.ascontiguousarray(self._atoms[:, first : first + columns])
            for start in range(0, len(voxels), rows):
                some = voxels[start : start + rows]
                size, where = len(some) * atoms.shape[1], (chunk, slice(start, start + rows))
                np.matmul(some, atoms, out=products[:size].reshape(len(some), -1))
                if squared:
                    parts = np.square(products[:size].view("f4"), out=products[:size].view("f4"))
                    np.add(parts[::2], parts[1::2], out=moduli[:size])
                else:
                    np.abs(products[:size], out=moduli[:size])
                scores = moduli[:size].reshape(len(some), -1)
                winners[where] = best = scores.argmax(axis=1)
                if len(firsts) > 1:
                    tops[where] = scores[np.arange(len(some)), best]
        chunks = tops.argmax(axis=0)
        return firsts[chunks] + winners[chunks, np.arange(len(voxels))].astype(np.intp)
