"""The small dictionary that finds df, and gives the initial guesses of T1 and T2.

The bands of short T2 have few nodes, share one basis, and are scored whole. A longer band is scored
only in those patches where the band before it leaves hope. Patches are built on first use.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..physics.axes import DF
from ..simd.types import Array, Flags, Floats, Indices
from . import patch as patches
from . import tuning
from .grid import Grid
from .hints import follow_hints
from .lattice import Band, bands, unit_signals
from .objective import Objective
from .patch import Patch, basis_of, with_b1
from .survey import NextBand, ScoreBounds, project, survey

_KEPT_BYTES = 400e6


class _Built(NamedTuple):
    basis: Array | None
    patch: Patch
    around: Indices  # as in ``NextBand``

    @property
    def size(self) -> int:
        return self.patch.vectors.nbytes + (0 if self.basis is None else self.basis.nbytes)


class Dictionary:
    def __init__(self, model: SignalModel, grid: Grid, omega: float, whole_only: bool) -> None:
        self.model, self.grid, self._omega = model, grid, omega
        self.bands = bands(model, grid, omega)
        lobes = max(1.0, (grid.high[DF] - grid.low[DF]) / omega)
        cheap = [
            len(band.df) <= tuning.WHOLE_NODES * lobes or band.t2 < tuning.WHOLE_T2_MS
            for band in self.bands
        ]
        self._whole = max(1, sum(cheap))
        if whole_only:
            del self.bands[self._whole + 1 :]
        #: For each band, the first node of each patch, and the end of the last.
        self._cuts = [_cuts(len(band.df), model.size < tuning.SHORT) for band in self.bands]
        self._shared = self._shared_basis(int(30 + 25 * lobes))
        self._lock, self._bytes = threading.Lock(), 0
        self._patches: dict[tuple[int, int, int], _Built] = {}

    def starts(self, objective: Objective, ambiguity: float) -> Floats:
        """Every peak that may be its voxel's best, in the columns that ``survey`` gives."""
        data, window = objective.voxels.data, objective.window(self.grid)
        noise = min(tuning.NOISE_MARGIN / self.model.size, 1)
        bounds = ScoreBounds.unknown(objective.voxels.energy, window, noise, ambiguity)
        b1_bins = np.rint(np.log(objective.b1) / math.log(tuning.B1_RATIO)).astype(int)
        shared = data if self._shared is None else project(self._shared, data)
        found, upper_bounds = [], dict[int, Floats]()
        spans = window[:, None]  # for each voxel, the spans of df that are still of interest
        # The longest of the whole bands goes first, as it usually sets the highest score.
        for band in *reversed(range(self._whole)), *range(self._whole, len(self.bands)):
            if band < self._whole:
                wanted = np.ones((len(objective), len(self._cuts[band]) - 1), bool)
            else:
                wanted = upper_bounds.pop(band) >= self._needed(bounds)[:, None]
            self._keep_within(spans, band, wanted)
            ends = self._ends_of_next(band)
            upper_bounds[band + 1] = np.zeros((len(objective), max(len(ends) - 1, 0)), np.float32)
            for number, b1_bin, rows in _groups(wanted, b1_bins):
                objective.check_stop()
                basis, patch, around = self._patch(band, number, b1_bin)
                vectors = shared if band < self._whole else data
                next_band = NextBand(upper_bounds[band + 1], around)
                found.append(survey(basis, patch, vectors, rows, bounds, next_band))
            if band == self._whole - 1 and objective.df_hints is not None:
                guided = follow_hints(
                    np.concatenate(found), objective.df_hints, bounds, self._omega
                )
                found, spans = [guided.starts], guided.spans
        return np.concatenate(found)

    def _needed(self, bounds: ScoreBounds) -> Floats:
        """What a longer T2 must be likely to score, noise aside, to be worth scoring."""
        share = min(max(tuning.NOISE_MARGIN / self.model.size, tuning.MODEL_MARGIN), 0.5)
        needed = (bounds.best + bounds.sure) / 2 - share * np.abs(1 - bounds.best)
        return np.maximum(needed, 1e-12)

    def _keep_within(self, spans: Floats, band: int, wanted: Flags) -> None:
        """Clear ``wanted``, (voxels, patches), where a patch meets none of a voxel's spans."""
        df, spacing, cuts = self.bands[band].df, self.bands[band].spacing, self._cuts[band]
        low, high = (df - spacing)[cuts[:-1]], (df + spacing)[cuts[1:] - 1]
        if spans[..., 0].max() < high[0] and spans[..., 1].min() > low[-1]:
            return
        rows, numbers = wanted.nonzero()
        meets = (spans[rows, :, 0] < high[numbers, None]) & (spans[rows, :, 1] > low[numbers, None])
        wanted[rows, numbers] = meets.any(axis=1)

    def _ends_of_next(self, band: int) -> Floats:
        """The df at which the next band's patches meet, or none if there is nothing to decide."""
        if not self._whole <= band + 1 < len(self.bands):
            return np.empty(0)
        return np.r_[-np.inf, self.bands[band + 1].df[self._cuts[band + 1][1:-1]], np.inf]

    def _shared_basis(self, most: int) -> Array | None:
        """A basis of the bands that are scored whole, if it is much shorter than the signals."""
        if self.model.size < max(tuning.SHORT, 2 * most) or self.model.space.rough:
            return None
        rng, b1 = np.random.default_rng(0), self.model.b1_span
        points = [
            _scattered(band, rng.integers(len(band.df), size=6 * most // self._whole), b1, rng)
            for band in self.bands[: self._whole]
        ]
        return basis_of(unit_signals(self.model, np.concatenate(points)), most)

    def _patch(self, band: int, number: int, b1_bin: int) -> _Built:
        key = band, number, b1_bin
        with self._lock:
            if found := self._patches.pop(key, None):
                self._patches[key] = found
                return found
        built = self._build(*key)
        with self._lock:
            if key not in self._patches:
                self._patches[key], self._bytes = built, self._bytes + built.size
            while self._bytes > _KEPT_BYTES:  # the longest unused go first
                self._bytes -= self._patches.pop(next(iter(self._patches))).size
        return built

    def _build(self, band: int, number: int, b1_bin: int) -> _Built:
        """Build a patch, and measure its error: how far from 1 it scores signals of its own."""
        low, high = np.clip(
            tuning.B1_RATIO ** (b1_bin + np.array([-0.5, 0.5])), *self.model.b1_span
        )
        nodes = range(*self._cuts[band][number : number + 2])
        shared = self._shared if band < self._whole else None
        basis, patch = patches.build(
            self.model, self.grid, self.bands[band], nodes, (low + high) / 2, shared
        )

        rng, rows = np.random.default_rng(0), np.arange(tuning.PATCH_PROBES)
        points = _scattered(
            self.bands[band], rng.choice(nodes, tuning.PATCH_PROBES), (low, high), rng
        )
        signals = unit_signals(self.model, points)
        signals = signals if shared is None else project(shared, signals)
        bounds = ScoreBounds.unknown(
            np.ones(tuning.PATCH_PROBES), np.tile([-1e9, 1e9], (tuning.PATCH_PROBES, 1)), 0, 0
        )
        no_next = NextBand(
            np.zeros((tuning.PATCH_PROBES, 0), np.float32), _around(patch, np.empty(0))
        )
        whole = patch._replace(own=(0, len(patch.df)))
        survey(basis, whole, signals, rows, bounds, no_next)
        error = np.sort(np.abs(1 - bounds.best))[-3:].mean()
        around = _around(patch, self._ends_of_next(band))
        return _Built(basis, patch._replace(error=float(error)), around)


def _cuts(nodes: int, short: bool) -> Indices:
    """Short vectors need no basis, whose rank would grow with the patch, so theirs may be wider."""
    count = math.ceil(nodes / tuning.PATCH_NODES)
    return np.linspace(0, nodes, 1 + (min(count, 12 + count // 8) if short else count)).astype(int)


def _scattered(
    band: Band, nodes: Indices, b1: tuple[float, float], rng: np.random.Generator
) -> Floats:
    """A point near each of some nodes, anywhere in the band, and in a span of known B1."""
    count = len(nodes)
    positions = band.anchors[np.arange(count) * len(band.anchors) // count]
    positions = positions + band.half_widths * rng.uniform(-1, 1, positions.shape)
    between = rng.uniform(-0.5, 0.5, count) * band.spacing[nodes] * ~band.alone[nodes]
    positions[:, DF] = np.clip(band.df[nodes] + between, band.df[0], band.df[-1])
    return with_b1(positions, rng.uniform(*b1, count))


def _around(patch: Patch, ends: Floats) -> Indices:
    """For each node, the first patch between ``ends`` that is near it, and the end of those."""
    around = np.searchsorted(ends, patch.df[:, None] + patch.spacing[:, None] * (-1, 1))
    return np.maximum(around - (1, 0), 0)


def _groups(wanted: Flags, b1_bins: Indices) -> Iterator[tuple[int, int, Indices]]:
    """The patch, bin of B1 and rows of each group of voxels that is scored together."""
    numbers, rows = wanted.T.nonzero()
    order = np.lexsort((b1_bins[rows], numbers)) if np.ptp(b1_bins) else slice(None)
    numbers, rows = numbers[order], np.ascontiguousarray(rows[order])
    bins = b1_bins[rows]
    cuts = np.flatnonzero(np.diff(numbers, prepend=-1) | np.diff(bins, prepend=0)).tolist()
    for start, stop in itertools.pairwise([*cuts, len(rows)]):
        yield int(numbers[start]), int(bins[start]), rows[start:stop]
