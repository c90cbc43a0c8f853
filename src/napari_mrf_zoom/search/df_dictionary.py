"""The small dictionary that finds df: a few (T1, T2) anchors, each with a curve of df values.

Peaks in df narrow as T2 grows. The atoms of a curve therefore stand at equal changes of the signal,
not of df, and the costly curves of long T2 are scored only for voxels that lean their way.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from ..physics.model import SignalModel, Voxels, normalise
from ..physics.space import Array
from ..simd.jit import kernel, summing_kernel
from .grid import Grid
from .objective import Objective

_T1_RATIO, _T2_RATIO = 4.0, 3.1  # at most, between neighbouring anchors
_SHORTEST = 2.0  # ms: signals that relax faster are all alike, or underflow in single precision
_SPACING = 0.6  # between atoms, as the signal's relative change
_PER_LOBE = 5  # atoms, at least
_B1_RATIO = 1.08  # between the dictionaries that serve a B1 map
_SKETCH = 256  # frames, at least
_SHORT = 100  # values in a voxel, under which a residual shows too little
_KEPT_BYTES = 400e6


class Atoms(NamedTuple):
    """Grid points, curve after curve, each in the order of df."""

    points: Array
    df: Array
    level: Array  # of T2, from 0
    spacing: Array  # the df from each atom to its neighbours
    curve_ends: Array  # curve c is atoms[curve_ends[c] : curve_ends[c + 1]]


class DfDictionary:
    def __init__(self, model: SignalModel, grid: Grid, omega: float) -> None:
        self.model, self.grid = model, grid
        # Where df needs no curve, or signals are short, atoms are cheap and anchors can be dense.
        # Magnitudes all look alike, but for the time of their null, so they need more of T1 and df.
        density = 2 if grid.last[2] == 0 or model.size < _SHORT else 1
        self._fineness = 3 if model.space.magnitude else 1
        self.t1 = _anchors(grid, 0, _T1_RATIO ** (1 / max(density, self._fineness)))
        self.t2 = _anchors(grid, 1, _T2_RATIO ** (1 / density))
        curves = [self._curve(t1, t2, omega) for t2 in self.t2 for t1 in self.t1]
        lengths = [len(points) for points, _ in curves]
        ends = np.cumsum([0, *lengths])
        level = np.repeat(np.arange(len(curves)) // len(self.t1), lengths)
        points, spacing = map(np.concatenate, zip(*curves, strict=True))
        self.atoms = Atoms(points, points[:, 2].copy(), level, spacing, ends)
        self.level_ends = ends[:: len(self.t1)]
        # The frames that a quick pass reads. The golden ratio keeps them out of step with cycles.
        count = max(_SKETCH, model.size // 4)
        spread = (np.arange(count) + np.arange(count) * 0.618034 % 1) * model.size / count
        sketchy = model.size >= _SHORT and not model.space.magnitude
        self.sketch = np.unique(spread.astype(np.intp)) if sketchy else None
        self._lock = threading.Lock()
        self._matrices: dict[tuple[int, int, float, bool], Array] = {}

    def __len__(self) -> int:
        return len(self.atoms.df)

    def _curve(self, t1: float, t2: float, omega: float) -> tuple[Array, Array]:
        low, high = self.grid.low[2], self.grid.high[2]
        if low == high:
            return np.array([[t1, t2, low]]), np.ones(1)
        df = np.linspace(low, high, math.ceil(min(16 * (high - low) / omega, 2000)) + 16)
        points = np.stack(np.broadcast_arrays(t1, t2, df, 1.0), axis=-1)
        selves = normalise(self.model.signals(points, np.float32))
        curvature = self.model.match(selves, np.arange(len(df)), points, np.float32).curvature
        per_hz = np.sqrt(np.abs(np.nan_to_num(curvature[:, 2, 2]))) / _SPACING
        per_hz = self._fineness * np.clip(per_hz, min(_PER_LOBE / omega, 2), 10)
        along = np.cumsum(np.append(0, (per_hz[1:] + per_hz[:-1]) / 2 * np.diff(df)))
        places = np.interp(np.linspace(0, along[-1], math.ceil(along[-1]) + 1), along, df)
        points = np.stack(np.broadcast_arrays(t1, t2, places), axis=-1)
        points = self.grid.points(np.unique(self.grid.nearest(points), axis=0))
        return points, 1 / np.interp(points[:, 2], df, per_hz)

    def score(self, objective: Objective, rows: Array, levels: range, quick: bool = False) -> Array:
        """The scores, (rows, atoms), of the atoms of some levels of T2."""
        objective.check_stop()
        start, stop = self.level_ends[levels.start], self.level_ends[levels.stop]
        if objective.known_df is not None:  # no two voxels share a signal
            points = np.tile(self.atoms.points[start:stop], (len(rows), 1))
            scores = objective.scores(np.repeat(rows, stop - start), points, np.float32)
            return scores.reshape(len(rows), -1).astype(np.float32)
        b1 = _B1_RATIO ** np.rint(np.log(objective.b1[rows]) / math.log(_B1_RATIO))
        b1 = np.clip(b1, *self.model.b1_span)
        scores = np.empty((len(rows), stop - start), np.float32)
        for value in np.unique(b1):
            objective.check_stop()
            alike = np.flatnonzero(b1 == value)
            data, energy = self._read(objective.voxels, rows[alike], quick)
            products = data @ self._matrix(start, stop, value, quick).T
            _squared_moduli(products, energy, alike, scores)
        return scores

    def _read(self, voxels: Voxels, rows: Array, quick: bool) -> tuple[Array, Array]:
        """The vectors of some rows, and their energy."""
        if quick and self.sketch is not None:
            return _pick(voxels.data, rows, self.sketch)
        return voxels.data if len(rows) == len(voxels) else voxels.data[rows], voxels.energy[rows]

    def _matrix(self, start: int, stop: int, b1: float, quick: bool) -> Array:
        """The conjugates of some atoms, of unit norm, built on first use."""
        with self._lock:
            matrix = self._matrices.pop((start, stop, b1, quick), None)
            if matrix is None:
                points, parts = np.insert(self.atoms.points[start:stop], 3, b1, axis=1), []
                for part in np.split(points, range(128, len(points), 128)):
                    atoms = normalise(self.model.signals(part, np.float32))
                    data, energy = self._read(atoms, np.arange(len(part)), quick)
                    parts.append(data.conj() * (energy[:, None] + 1e-30).astype("f4") ** -0.5)
                matrix = np.concatenate(parts)
            while sum(kept.nbytes for kept in self._matrices.values()) > _KEPT_BYTES:
                del self._matrices[next(iter(self._matrices))]  # the longest unused
            self._matrices[start, stop, b1, quick] = matrix
        return matrix

    def nearest_curve(self, points: Array, levels: Array) -> Array:
        """The curve whose anchor is nearest to each point, among its first ``levels``."""
        t1, t2 = (
            np.searchsorted(np.sqrt(anchors[1:] * anchors[:-1]), points[:, axis])
            for axis, anchors in enumerate((self.t1, self.t2))
        )
        return np.minimum(t2, levels - 1) * len(self.t1) + t1


def _anchors(grid: Grid, axis: int, ratio: float) -> Array:
    """The grid values at the centres of equal logarithmic cells."""
    low, high = np.clip(_SHORTEST, grid.low[axis], grid.high[axis]), grid.high[axis]
    cells = max(1, math.ceil(math.log(high / low) / math.log(ratio)))
    centres = low * (high / low) ** ((np.arange(cells) + 0.5) / cells)
    return np.unique(grid.points(grid.nearest(centres[:, None]))[:, axis])


@kernel
def _squared_moduli(products: Array, energy: Array, rows: Array, out: Array) -> None:
    for i, row in enumerate(rows):
        factor = np.float32(1 / energy[i])
        for atom in range(products.shape[1]):
            z = products[i, atom]
            out[row, atom] = (z.real * z.real + z.imag * z.imag) * factor


@summing_kernel
def _pick(data: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    picked, energy = np.empty((len(rows), len(columns)), np.complex64), np.empty(len(rows))
    for i, row in enumerate(rows):
        total = np.float32(1e-30)
        for k, column in enumerate(columns):
            picked[i, k] = z = data[row, column]
            total += z.real * z.real + z.imag * z.imag
        energy[i] = total
    return picked, energy
