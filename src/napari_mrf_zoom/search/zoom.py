"""The default search: df first, from a small dictionary, then jumps and ZOOM to the grid point.

Quick passes serve the voxels in which they leave only weak white noise. The rest get a thorough
pass, with more of the dictionary and more starts. docs/search.md gives the reasons.
"""

from typing import NamedTuple

import numpy as np

from ..physics.model import SignalModel
from ..physics.space import Array
from .climb import to_point
from .df_dictionary import DfDictionary
from .grid import Grid
from .objective import Found, Objective
from .race import Patience, Race
from .residual import Leftover, leftover
from .starts import lattice_peaks, peaks, revisits


class _Effort(NamedTuple):
    rivals: int  # starts besides the best atom, at most
    margin: float  # the share of the best score by which a rival's atom may fall short
    alias_margin: float
    patience: Patience


_QUICK = _Effort(2, 0.04, 0.12, Patience(5e-6, 9))
_THOROUGH = _Effort(10, 0.25, 0.3, Patience(3e-7, 30))
_QUICK_ATOMS_PER_LOBE = 70
_NEXT_LEVEL = 0.8  # a level of T2 that reaches this share of the best score calls for the next
_PLATEAU = 0.04  # df is flat where the winner's curve falls by less than this share
_RIPPLE_HZ_MS = 160  # over T2: a step in df that meets each ripple two or three times
_CREST, _SLOPE = 0.01, 0.001  # the shortfall at which a ripple's top, or side, is still climbed


class Zoom:
    """Without ``thorough`` it may miss, but is good enough to compare schedules."""

    def __init__(self, model: SignalModel, grid: Grid, omega: float, thorough: bool = True) -> None:
        # Lobes are no nearer than a grid step, and an ω far too small must not exhaust the memory.
        omega = max(omega, grid.step[2], (grid.high[2] - grid.low[2]) / 1000)
        self.grid, self.omega, self.thorough = grid, omega, thorough
        self.dictionary = DfDictionary(model, grid, omega)
        self.levels = len(self.dictionary.t2)
        lobes = max(1.0, (grid.high[2] - grid.low[2]) / omega)
        affordable = self.dictionary.level_ends[1:] <= _QUICK_ATOMS_PER_LOBE * lobes
        self.first_levels = max(1, int(affordable.sum()))
        if self.dictionary.sketch is None and thorough and not model.space.magnitude:
            self.first_levels = self.levels  # short vectors make every atom cheap

    def __call__(self, objective: Objective) -> Found:
        race, rows = Race(objective, self.grid, self.omega), np.arange(len(objective))
        if self.grid.last[2] == 0:
            self._without_df(race, rows)
            race.zoom()
            return race.result()
        if self.dictionary.sketch is not None or not self.thorough:
            rows = self._quick(race, rows)
        if self.thorough:
            for part in np.array_split(rows, 1 + len(rows) * len(self.dictionary) // 2**23):
                self._thorough(race, part)
            race.zoom()
        return race.result()

    def _without_df(self, race: Race, rows: Array) -> None:
        """The anchors are a lattice over (T1, T2). Climb from its best, then its other peaks."""
        dictionary, points = self.dictionary, self.dictionary.atoms.points
        scores = dictionary.score(race.objective, rows, range(self.levels))
        leaders = scores.argmax(axis=1)
        race.enter(rows, points[leaders], _THOROUGH.patience)
        floor = race.score * (1 - _THOROUGH.margin)
        which, rivals = lattice_peaks(scores.reshape(len(rows), self.levels, -1), floor).nonzero()
        other = rivals != leaders[which]
        race.enter(rows[which[other]], points[rivals[other]], _THOROUGH.patience)

    def _quick(self, race: Race, rows: Array) -> Array:
        """Search the levels of short T2, and then others if need be. Returns the rows in doubt."""
        scores = self.dictionary.score(race.objective, rows, range(self.first_levels), quick=True)
        self._search(race, rows, scores, np.full(len(rows), self.first_levels), _QUICK)
        if not self.thorough:
            return rows
        left = leftover(race, rows)
        again = np.flatnonzero(left == Leftover.STRUCTURE)
        if len(again):
            scores, levels = self._longer_t2(race.objective, rows[again], scores[again], True)
            longer = levels > self.first_levels
            again = again[longer]
            self._search(race, rows[again], scores[longer], levels[longer], _QUICK)
            left[again] = leftover(race, rows[again])
        race.resume(rows[left == Leftover.WEAK_NOISE], _THOROUGH.patience)
        return rows[left != Leftover.WEAK_NOISE]

    def _thorough(self, race: Race, rows: Array) -> None:
        if len(rows):
            race.resume(rows, _THOROUGH.patience)
            scores = self.dictionary.score(race.objective, rows, range(self.first_levels))
            self._search(race, rows, *self._longer_t2(race.objective, rows, scores), _THOROUGH)

    def _longer_t2(
        self, objective: Objective, rows: Array, first: Array, quick: bool = False
    ) -> tuple[Array, Array]:
        """Score each further level of T2 for the voxels whose last level did nearly best."""
        ends = self.dictionary.level_ends
        scores = np.zeros((len(rows), ends[-1]), np.float32)
        scores[:, : first.shape[1]] = first
        levels = np.full(len(rows), self.first_levels)
        best, last = first.max(axis=1), first[:, ends[self.first_levels - 1] :].max(axis=1)
        for level in range(self.first_levels, self.levels):
            going = np.flatnonzero((levels == level) & (last >= _NEXT_LEVEL * best))
            if not len(going):
                break
            new = self.dictionary.score(objective, rows[going], range(level, level + 1), quick)
            scores[going, ends[level] : ends[level + 1]] = new
            levels[going], last[going] = level + 1, new.max(axis=1)
            best = np.maximum(best, last)
        return scores, levels

    def _search(
        self, race: Race, rows: Array, scores: Array, levels: Array, effort: _Effort
    ) -> None:
        """Climb from the best atom, then from its rivals, then from the lobes of the winner."""
        if not len(rows):
            return
        atoms, thorough = self.dictionary.atoms, effort is _THOROUGH
        leaders = scores.argmax(axis=1)
        race.enter(rows, atoms.points[leaders], effort.patience)

        floor = scores[np.arange(len(rows)), leaders]
        radius = np.full(len(atoms.df), self.omega / 4)
        if thorough:
            floor = np.minimum(race.score[rows], 1.1 * floor)
            radius = np.minimum(1.5 * atoms.spacing, radius)
        floor = floor * np.float64(1 - effort.margin)
        which, rivals = peaks(scores, floor, leaders, effort.rivals, atoms.df, atoms.level, radius)
        if thorough:
            pinned = atoms.spacing[rivals] < self.grid.step[2]
            race.enter(rows[which], atoms.points[rivals], effort.patience, pinned)
        else:  # the winner's own lobes are better started from the winner
            lobes = (atoms.df[rivals] - race.points(rows[which])[:, 2]) / self.omega
            other = (np.abs(lobes - np.rint(lobes)) > 1 / 8) | (np.abs(lobes) < 0.5)
            race.enter(rows[which[other]], atoms.points[rivals[other]], effort.patience)

        spacing = np.full(len(rows), self.omega)
        which, starts = self._along_df(race, rows, scores, levels, spacing, effort.alias_margin)
        race.enter(rows[which], starts, effort.patience)
        for _ in range(2 if thorough else 0):
            before = race.points(rows)
            self._cross_plateau(race, rows, scores, levels)
            anew = np.abs(np.log(race.points(rows)[:, 1] / before[:, 1])) > 0.2
            rows, scores, levels = rows[anew], scores[anew], levels[anew]

    def _along_df(
        self, race: Race, rows: Array, scores: Array, levels: Array, spacing: Array, margin: float
    ) -> tuple[Array, Array]:
        """The winners, moved by multiples of ``spacing`` to where their curve is about as high."""
        atoms, points = self.dictionary.atoms, race.points(rows)
        curve = self.dictionary.nearest_curve(points, levels)
        ends = atoms.curve_ends[curve], atoms.curve_ends[curve + 1]
        which, df = revisits(scores, atoms.df, *ends, points[:, 2].copy(), spacing, 1 - margin)
        return which, np.column_stack([points[which, :2], df])

    def _cross_plateau(self, race: Race, rows: Array, scores: Array, levels: Array) -> None:
        """Where CC is flat in df it has ripples, too fine for the atoms. Climb each high one."""
        step = self.grid.step[2]
        wanted = np.minimum(_RIPPLE_HZ_MS / race.points(rows)[:, 1], self.omega / 16)
        steps = np.maximum(np.floor(wanted / step), 1)
        which, starts = self._along_df(race, rows, scores, levels, steps * step, _PLATEAU)
        order = np.lexsort((starts[:, 2], which))
        which = which[order]
        ground = race.survey(rows[which], starts[order])
        height, best = ground.score, race.score[ground.rows]
        gap = np.diff(ground.position[:, 2]) > 1.5 * step * steps[which[1:]]
        gap |= np.diff(which) != 0
        crest = np.ones(len(which), bool)
        crest[1:] &= gap | (np.diff(height) >= 0)
        crest[:-1] &= gap | (np.diff(height) <= 0)
        pinned = steps[which] == 1
        worth = height > best * (1 - np.where(crest & ~pinned, _CREST, _SLOPE * (1 - best)))
        starts = to_point(ground.position[worth])
        race.enter(ground.rows[worth], starts, _THOROUGH.patience, pinned[worth])
