"""The dictionaries of the published recipe: signals simulated beforehand, in memory or on disk."""

import hashlib
import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np

from .._version import __version__
from ..cache import folder
from ..matching.model import SignalModel
from ..matching.space import Space
from ..matching.voxels import Voxels
from ..simd.jit import vectorised_kernel
from ..simd.types import Array, ComplexDoubles2, ComplexSingles2, Doubles1, Indices1
from .grid import Grid
from .objective import Objective
from .walkers import Scorer

_FORMAT = 1
_SPARE_BYTES = 2**30  # that a dictionary leaves free on its disk
_MEMORY_BYTES = 2e9
_HEADER_BYTES = 128
_CHUNK = 512


def _path(space: Space, grid: Grid, b1: float) -> Path:
    """A name that no other schedule, grid, treatment or version shares."""
    _, *treatment = space.key()
    described = repr((_FORMAT, __version__, space.schedule._key(), treatment, grid.ranges, b1))
    return folder() / f"dictionary-{hashlib.sha256(described.encode()).hexdigest()[:32]}.npy"


def check_room(space: Space, grid: Grid, b1: float) -> None:
    path, needed = _path(space, grid, b1), grid.size * space.samples * 16
    existing = next(parent for parent in path.absolute().parents if parent.exists())
    free = shutil.disk_usage(existing).free
    if not path.exists() and needed > free - min(_SPARE_BYTES, free / 2):
        raise ValueError(
            f"A full dictionary of {grid.size:.3g} entries needs {needed / 1e9:.3g} GB, and the "
            f"disk of {path.parent} has {free / 1e9:.3g} GB free. Use larger steps, the dictionary "
            "'df', which gives the same maps, or set MRF_ZOOM_CACHE to another folder."
        )


class Atoms:
    """Scores grid points: from stored signals where there are some, or else by simulating.

    Signals are stored in double precision, or the maps would depend on the dictionary.
    """

    def __init__(self, model: SignalModel, grid: Grid, kind: str, start: Array) -> None:
        self.model, self.grid, self.kind = model, grid, kind
        whole = np.array([kind == "full", kind == "full", True])
        self._first, self._shape = np.where(whole, 0, start), np.where(whole, grid.last + 1, 1)
        self._lock, self._signals = threading.Lock(), np.empty((0, 0), complex)

    def scorer(self, objective: Objective) -> Scorer:
        signals = self._prepared(objective)

        def score(rows: Array, indices: Array) -> Array:
            offsets, scores = indices - self._first, np.empty(len(rows))
            held = ((offsets >= 0) & (offsets < self._shape)).all(axis=1) & (len(signals) > 0)
            if held.any():
                objective.check_stop()
                atoms = np.ravel_multi_index(tuple(offsets[held].T), tuple(self._shape))
                scores[held] = correlate(signals, atoms, objective.voxels, rows[held])
            if not held.all():
                scores[~held] = objective.scores(rows[~held], self.grid.points(indices[~held]))
            return scores

        return score

    def _prepared(self, objective: Objective) -> Array:
        shape = int(self._shape.prod()), self.model.size
        if self.kind == "none" or not objective.shares_signals:
            return np.empty((0, 0), complex)
        with self._lock:
            if self.kind == "full":
                return self._on_disk(objective, shape)
            if not len(self._signals) and 16 * shape[0] * shape[1] <= _MEMORY_BYTES:
                self._signals = self._fill(objective, np.empty(shape, complex))
            return self._signals

    def _fill(self, objective: Objective, out: Array) -> Array:
        for start in range(0, len(out), _CHUNK):
            objective.check_stop()
            flat = np.arange(start, min(start + _CHUNK, len(out)))
            indices = self._first + np.stack(np.unravel_index(flat, self._shape), axis=-1)
            points = objective.complete(0 * flat, self.grid.points(indices))
            out[start : start + _CHUNK] = self.model.signals(points)
        return out

    def _on_disk(self, objective: Objective, shape: tuple[int, int]) -> Array:
        path = _path(self.model.space, self.grid, float(objective.b1[0]))
        if not path.exists() or path.stat().st_size < _HEADER_BYTES + 16 * shape[0] * shape[1]:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as drafts:
                draft = Path(drafts) / path.name
                self._fill(objective, np.lib.format.open_memmap(draft, "w+", complex, shape))
                draft.replace(path)
        return np.asarray(
            np.load(path, mmap_mode="c", allow_pickle=False)
        )  # Kernels take no read-only array.


def correlate(signals: Array, atoms: Array, voxels: Voxels, rows: Array) -> Array:
    """The score of each stored signal with the voxel in its row."""
    scores = np.empty(len(rows))
    _correlate(signals, atoms, voxels.data, voxels.energy, rows, scores)
    return scores


@vectorised_kernel
def _correlate(
    signals: ComplexDoubles2,
    atoms: Indices1,
    data: ComplexSingles2,
    energy: Doubles1,
    rows: Indices1,
    scores: Doubles1,
) -> None:
    for i in range(len(rows)):
        row = rows[i]
        ss = real = imag = 0.0
        for t in range(signals.shape[1]):
            s, x = signals[atoms[i], t], data[row, t]
            ss += s.real * s.real + s.imag * s.imag
            real += s.real * x.real + s.imag * x.imag
            imag += s.real * x.imag - s.imag * x.real
        scores[i] = (real * real + imag * imag) / ((ss + 1e-300) * energy[row])
