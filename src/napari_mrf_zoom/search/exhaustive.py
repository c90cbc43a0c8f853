"""Exhaustive matching: every grid point against every voxel, streamed through a matrix product."""

import numpy as np

from ..physics.axes import DF
from ..simd.jit import kernel
from ..simd.types import ComplexDoubles2, Doubles1, Indices1
from .grid import Grid
from .objective import Found, Objective

MAX_POINTS = 1e9
_CHUNK = 2**19  # samples of the atoms that are simulated at once


class Exhaustive:
    """It works in double precision, as it is the reference for the other searches."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def __call__(self, objective: Objective) -> Found:
        model, shape = objective.model, tuple(self.grid.last + 1)
        chunk = min(1024, max(16, _CHUNK // model.size))
        winners = np.zeros(len(objective), np.int64)
        for rows in objective.alike():
            data = objective.voxels.data[rows, : model.size].conj().astype(complex)
            best, winner = np.full(len(rows), -1.0), np.zeros(len(rows), np.int64)
            for start in range(0, self.grid.size, chunk):
                objective.check_stop()
                flat = np.arange(start, min(start + chunk, self.grid.size))
                points = self.grid.points(np.stack(np.unravel_index(flat, shape), axis=-1))
                atoms = model.signals(objective.complete(rows[:1].repeat(len(flat)), points))
                products = data @ atoms.T
                if objective.df_window is not None:
                    low, high = objective.window(self.grid)[rows].T[:, :, None]
                    products[(points[:, DF] < low) | (points[:, DF] > high)] = np.nan
                _keep_best(products, np.vecdot(atoms, atoms).real.copy(), start, best, winner)
            winners[rows] = winner
        objective.evaluations += self.grid.size
        return Found(np.stack(np.unravel_index(winners, shape), axis=-1))


@kernel
def _keep_best(
    products: ComplexDoubles2, energy: Doubles1, start: int, best: Doubles1, winner: Indices1
) -> None:
    for row in range(len(products)):
        for atom in range(len(energy)):
            square = products[row, atom].real ** 2 + products[row, atom].imag ** 2
            if square > best[row] * energy[atom]:
                best[row], winner[row] = square / energy[atom], start + atom
