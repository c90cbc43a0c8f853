"""The small dictionary that finds df, and gives the initial guesses of T1 and T2.

The bands of short T2 have few nodes, share one basis, and are scored whole. A longer band is scored
only in those patches where the band before it leaves hope. Patches are built on first use.
"""

import functools
import math
import threading

import numpy as np

from ..matching.model import SignalModel
from ..matching.space import Space
from ..physics.axes import DF
from ..simd.types import Array, Floats, Indices
from . import patch, tuning
from .grid import Grid
from .hints import follow_hints
from .lattice import Band, bands, unit_signals
from .objective import Objective
from .patch import Patches, basis_of, with_b1
from .products import as_matrix, as_pairs, project
from .starts import ROW, UPPER_BOUND
from .survey import Choice, ScoreBounds, best_scores, survey

_KEPT_BYTES = 400e6


class Dictionary:
    def __init__(self, model: SignalModel, grid: Grid, omega: float, whole_only: bool) -> None:
        self.model, self.grid, self._omega = model, grid, omega
        self.bands = bands(model, grid, omega)
        lobes = _lobes(grid, omega)
        cheap = [
            len(band.df) <= tuning.WHOLE_NODES * lobes or band.t2 < tuning.WHOLE_T2_MS
            for band in self.bands
        ]
        self._whole = max(1, sum(cheap))
        if whole_only:
            del self.bands[self._whole + 1 :]
        #: For each band, the first node of each patch, and the end of the last.
        self._cuts = [_cuts(len(band.df), model.size < tuning.SHORT) for band in self.bands]
        self._shared = self._shared_basis(shared_rank(model.space, grid, omega))
        self._shared_matrix = None if self._shared is None else as_matrix(self._shared.conj())
        self._lock = threading.Lock()
        #: By band and bin of B1: the patches, and the bytes of those that were built.
        self._patches: dict[tuple[int, int], Patches] = {}
        self._bytes: dict[tuple[int, int], int] = {}

    def starts(self, objective: Objective, ambiguity: float) -> Floats:
        """Every peak that may be its voxel's best, in the columns of ``starts``."""
        n, window = len(objective), objective.window(self.grid)
        bounds = ScoreBounds.unknown(
            window, min(tuning.NOISE_MARGIN / self.model.size, 1), ambiguity
        )
        b1_bins = np.rint(np.log(objective.b1) / math.log(tuning.B1_RATIO)).astype(int)
        bins = {int(each): np.flatnonzero(b1_bins == each) for each in np.unique(b1_bins)}
        data = as_pairs(objective.voxels.data, objective.voxels.energy)
        shared = self._in_shared_basis(data)
        found, upper_bounds = list[Floats](), dict[int, Floats]()
        needed: Floats
        spans = window[:, None]  # for each voxel, the spans of df that are still of interest
        # The longest of the whole bands goes first, as it usually sets the highest score.
        for band in *reversed(range(self._whole)), *range(self._whole, len(self.bands)):
            if band < self._whole:
                vectors, needed = shared, np.zeros(n)
                upper_bound = np.zeros((len(self._cuts[band]) - 1, n), np.float32)
            else:
                vectors, needed, upper_bound = data, self._needed(bounds), upper_bounds.pop(band)
            count = len(self._cuts[band + 1]) - 1 if self._decides_next(band) else 0
            upper_bounds[band + 1] = np.zeros((count, n), np.float32)
            for b1_bin, rows in bins.items():
                objective.check_stop()
                patches = self._patches_of(band, b1_bin)
                choice = Choice(rows, spans, needed, upper_bound, upper_bounds[band + 1])
                build = functools.partial(self._build, objective, patches, band, b1_bin)
                found += survey(patches, vectors, choice, bounds, build)
            if band == self._whole - 1 and objective.df_hints is not None:
                guided = follow_hints(
                    np.concatenate(found), objective.df_hints, bounds, self._omega
                )
                found, spans = [guided.starts], guided.spans
        # The bounds have risen since the first of them were found.
        least = bounds.sure - ambiguity * np.abs(1 - bounds.best)
        least, starts = np.minimum(least, tuning.NEAR_BEST * bounds.sure), np.concatenate(found)
        return starts.compress(starts[:, UPPER_BOUND] >= least[starts[:, ROW].astype(int)], axis=0)

    def _needed(self, bounds: ScoreBounds) -> Floats:
        """What a longer T2 must be likely to score, noise aside, to be worth scoring."""
        share = min(max(tuning.NOISE_MARGIN / self.model.size, tuning.MODEL_MARGIN), 0.5)
        needed = (bounds.best + bounds.sure) / 2 - share * np.abs(1 - bounds.best)
        return np.maximum(needed, 1e-12)

    def _decides_next(self, band: int) -> bool:
        """Whether a band's scores decide which patches of the next are scored."""
        return self._whole <= band + 1 < len(self.bands)

    def _ends_of_next(self, band: int) -> Floats:
        """The df at which the next band's patches meet, or none if there is nothing to decide."""
        if not self._decides_next(band):
            return np.empty(0)
        return np.r_[-np.inf, self.bands[band + 1].df[self._cuts[band + 1][1:-1]], np.inf]

    def _shared_basis(self, most: int) -> Array | None:
        if not most:
            return None
        rng, b1 = np.random.default_rng(0), self.model.b1_span
        points = [
            _scattered(band, rng.integers(len(band.df), size=6 * most // self._whole), b1, rng)
            for band in self.bands[: self._whole]
        ]
        return basis_of(unit_signals(self.model, np.concatenate(points)), most)

    def _in_shared_basis(self, data: Array) -> Array:
        return data if self._shared_matrix is None else project(self._shared_matrix, data)

    def _patches_of(self, band: int, b1_bin: int) -> Patches:
        key = band, b1_bin
        with self._lock:
            if (patches := self._patches.pop(key, None)) is None:
                is_short = band < self._whole and self._shared is not None
                size = len(self._shared) if is_short else self.model.size  # type: ignore[arg-type]
                ends, self._bytes[key] = self._ends_of_next(band), 0
                patches = patch.unbuilt(self.grid, self.bands[band], self._cuts[band], size, ends)
            while sum(map(self._bytes.__getitem__, self._patches)) > _KEPT_BYTES:
                del self._patches[next(iter(self._patches))]  # the longest unused go first
            self._patches[key] = patches
        return patches

    def _build(
        self, objective: Objective, patches: Patches, band: int, b1_bin: int, number: int
    ) -> None:
        """Build a patch, and measure its error: how far from 1 it scores signals of its own.

        Threads that build one at the same time write the same numbers.
        """
        objective.check_stop()
        low, high = np.clip(
            tuning.B1_RATIO ** (b1_bin + np.array([-0.5, 0.5])), *self.model.b1_span
        )
        shared, b1 = self._shared if band < self._whole else None, (low + high) / 2
        taken = patch.build(patches, number, self.model, self.grid, self.bands[band], b1, shared)

        rng = np.random.default_rng(0)
        nodes = rng.choice(range(*patches.cuts[number : number + 2]), tuning.PATCH_PROBES)
        probes = as_pairs(
            unit_signals(self.model, _scattered(self.bands[band], nodes, (low, high), rng))
        )
        probes = self._in_shared_basis(probes) if band < self._whole else probes
        errors = np.sort(np.abs(1 - best_scores(patches, number, probes)))
        with self._lock:
            self._bytes[band, b1_bin] += taken * (patches.errors[number] < 0)
            patches.errors[number] = errors[-tuning.WORST_PROBES :].mean()


def shared_rank(space: Space, grid: Grid, omega: float) -> int:
    """The most rows of the basis that the whole bands share, or zero if it would save little."""
    most = tuning.SHARED_RANK + int(tuning.SHARED_RANK_PER_LOBE * _lobes(grid, omega))
    return 0 if space.samples < max(tuning.SHORT, 2 * most) or space.rough else most


def _lobes(grid: Grid, omega: float) -> float:
    return max(1.0, (grid.high[DF] - grid.low[DF]) / omega)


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
