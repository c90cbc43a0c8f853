"""The default search: df first, from a small dictionary, then jumps and ZOOM to the grid point.

A quick pass serves every voxel. Where it leaves anything but weak white noise, a thorough pass
follows, with more of the dictionary and more starts. docs/search.md gives the reasons.
"""

import os
from typing import NamedTuple

import numpy as np

from ..physics.model import Match, SignalModel
from ..physics.space import Array
from .climb import ROUNDING, Climbers, climb, to_position
from .df_dictionary import DfDictionary
from .grid import Grid
from .objective import Found, Objective
from .residual import structure
from .settle import settle
from .starts import peaks, revisits
from .steps import best_of_each

E = lambda k, v: float(os.environ.get(k, v))


class _Effort(NamedTuple):
    rivals: int  # starts besides the best atom, at most
    margin: float  # the share of the best score by which a rival's atom may fall short
    alias_margin: float
    tolerance: float  # of a climb


_QUICK = _Effort(int(E("QR", 2)), E("QM", 0.04), E("QA", 0.08), E("QT", 5e-5))
_THOROUGH = _Effort(int(E("TR", 16)), E("TM", 0.25), E("TA", 0.3), E("TT", 3e-7))
_ODDS = np.log(20)  # a rival df that is less than 20 times less likely makes df ambiguous


class Zoom:
    def __init__(self, model: SignalModel, grid: Grid, omega: float, thorough: bool = True) -> None:
        self.grid, self.omega, self.thorough = grid, omega, thorough
        self.dictionary = DfDictionary(model, grid, omega)
        self.levels = len(self.dictionary.t2)
        lobes = max(1.0, (grid.high[2] - grid.low[2]) / omega)
        affordable = self.dictionary.level_ends[1:] <= E("QL", 70) * lobes
        self.quick_levels = self.levels if grid.last[2] == 0 else max(1, int(affordable.sum()))

    def __call__(self, objective: Objective) -> Found:
        race = _Race(objective, self.grid, self.omega)
        rows = np.arange(len(objective))
        scores = self.dictionary.score(objective, rows, range(self.quick_levels))
        levels = np.full(len(rows), self.quick_levels)
        self._search(race, rows, scores, levels, _QUICK)
        rows = rows[~race.explained()] if self.thorough else rows[:0]
        self.n2 = len(rows)
        if len(rows):
            scores, levels = self._longer_t2(objective, rows, scores[rows])
            self._search(race, rows, scores, levels, _THOROUGH)
        return race.result()

    def _longer_t2(self, objective: Objective, rows: Array, quick: Array) -> tuple[Array, Array]:
        """Score each further level of T2 for the voxels whose last level did nearly best."""
        ends = self.dictionary.level_ends
        scores = np.zeros((len(rows), ends[-1]), np.float32)
        scores[:, : quick.shape[1]] = quick
        levels = np.full(len(rows), self.quick_levels)
        best, last = quick.max(axis=1), quick[:, ends[self.quick_levels - 1] :].max(axis=1)
        for level in range(self.quick_levels, self.levels):
            going = np.flatnonzero((levels == level) & (last >= E("LV", 0.8) * best))
            if not len(going):
                break
            new = self.dictionary.score(objective, rows[going], range(level, level + 1))
            scores[going, ends[level] : ends[level + 1]] = new
            levels[going], last[going] = level + 1, new.max(axis=1)
            best = np.maximum(best, last)
        return scores, levels

    def _search(
        self, race: "_Race", rows: Array, scores: Array, levels: Array, effort: _Effort
    ) -> None:
        atoms, thorough = self.dictionary.atoms, effort is _THOROUGH
        leaders = scores.argmax(axis=1)
        race.enter(rows, atoms.points[leaders], effort.tolerance)

        best = scores[np.arange(len(rows)), leaders]
        if thorough:
            radius, floor = np.minimum(1.5 * atoms.spacing, self.omega / 4), race.score[rows]
        else:
            radius, floor = np.full(len(atoms.spacing), self.omega / 4), best
        df = np.ascontiguousarray(atoms.points[:, 2])
        floor = np.minimum(floor, best * 1.1) * (1 - effort.margin)
        which, rivals = peaks(scores, floor, leaders, effort.rivals, df, atoms.level, radius)
        starts = atoms.points[rivals]
        if thorough:
            pinned = atoms.spacing[rivals] < self.grid.step[2]
        else:
            lobes = (starts[:, 2] - race.points(rows[which])[:, 2]) / self.omega
            other = (np.abs(lobes - np.rint(lobes)) > 1 / 8) | (np.abs(lobes) < 0.5)
            which, starts, pinned = which[other], starts[other], None
        race.enter(rows[which], starts, effort.tolerance, pinned)

        if self.grid.last[2] == 0:
            return
        spacings = [(np.full(len(rows), self.omega), effort.alias_margin)]
        if thorough:  # ripples on a plateau are about 1 / T2 apart
            ripple = np.maximum(E("RS", 1000) / race.points(rows)[:, 1], self.grid.step[2])
            spacings.append((np.minimum(ripple, self.omega / 4), E("RM", 0.02)))
        for spacing, margin in spacings:
            points = race.points(rows)
            curve = self.dictionary.nearest_curve(points, levels)
            ends = atoms.curve_ends[curve], atoms.curve_ends[curve + 1]
            share = np.full(len(rows), 1 - margin)
            which, values = revisits(scores, df, *ends, points[:, 2].copy(), spacing, share, 32)
            starts = points[which]
            starts[:, 2] = values
            race.enter(rows[which], starts, effort.tolerance)


class _Race:
    """The best grid point so far of each voxel in a block, which new starts must beat."""

    def __init__(self, objective: Objective, grid: Grid, omega: float) -> None:
        n = len(objective)
        self.objective, self.grid, self.omega = objective, grid, omega
        self.indices = np.zeros((n, 3), np.int64)
        self.match = Match(
            np.full(n, -1.0), np.zeros(n, complex), np.zeros((n, 3)), np.zeros((n, 3, 3))
        )
        self.score = self.match.score
        self._summit = np.full((n, 3), np.nan)
        self._bounds = to_position(grid.low), to_position(grid.high)
        self._finishers: list[tuple[Array, Array, Array]] = []

    def points(self, rows: Array) -> Array:
        return self.grid.points(self.indices[rows])

    def _within_noise(self) -> Array:
        """The lowest score that is not clearly worse than the best."""
        space = self.objective.model.space
        freedom = max(space.samples / (2 if space.magnitude else 1) - 2.5, 1)
        return self.score - _ODDS * np.abs(1 - self.score) / freedom

    def enter(
        self, rows: Array, starts: Array, tolerance: float, pinned: Array | None = None
    ) -> None:
        """Climb from some points, holding df where ``pinned``, and keep those that win."""
        if not len(rows):
            return
        climbers = Climbers.at(rows, to_position(starts), *self._bounds)
        if pinned is not None:
            climbers.low[pinned, 2] = climbers.high[pinned, 2] = starts[pinned, 2]
        bar = self._within_noise() - ROUNDING
        summits = climb(self.objective, climbers, bar, self._summit, tolerance)
        while len(summits.rows):
            # A voxel's highest summit goes first, as its grid point usually outdoes the others.
            first = best_of_each(summits.rows, summits.score)
            self._settle(summits.take(first), bar, tolerance)
            bar = self._within_noise() - ROUNDING
            away = summits.position - self._summit[summits.rows]
            distance = np.einsum("ni,nij,nj->n", away, summits.curvature, away)
            left = (summits.score >= bar[summits.rows]) & ~(
                distance < 10 * tolerance * summits.score
            )
            left[first] = False
            summits = summits.take(left)

    def _settle(self, summits: Climbers, bar: Array, tolerance: float) -> None:
        rows, indices, match = settle(self.objective, self.grid, summits, bar, tolerance)
        self._finishers.append((rows, indices[:, 2], match.score))
        best = best_of_each(rows, match.score)
        best = best[match.score[best] > self.score[rows[best]]]
        winners = rows[best]
        self.indices[winners] = indices[best]
        for field, new in zip(self.match, match, strict=True):
            field[winners] = new[best]
        self._summit[winners] = summits.position[np.searchsorted(summits.rows, winners)]

    def explained(self) -> Array:
        """Which voxels leave only white noise, so weak that a missed peak would have shown in it."""
        size, left = self.objective.model.size, 1 - self.score
        explained = left < 1e-11
        rows = np.flatnonzero(
            ~explained & (left < E("XP", 0.006) * np.sqrt(size) * self.score) & (size >= 100)
        )
        signals = self.objective.signals(rows, self.points(rows), np.float32)
        statistic = structure(self.objective.voxels.data, rows, signals, self.match.scale[rows])
        explained[rows] = statistic < E("XQ", 10)
        return explained

    def result(self) -> Found:
        rows, df, score = map(np.concatenate, zip(*self._finishers, strict=True))
        far = np.abs(df - self.indices[rows, 2]) * self.grid.step[2] > self.omega / 4
        ambiguous = np.zeros(len(self.score), bool)
        ambiguous[rows[far & (score >= self._within_noise()[rows] - 1e-13)]] = True
        return Found(self.indices, self.match, ambiguous)
