"""The default search: df first, from a small dictionary, then jumps and ZOOM to the grid point.

A quick pass serves the voxels in which it leaves only weak white noise. The rest get a thorough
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
from .opening import Opening
from .race import Patience, Race
from .residual import Leftover, leftover
from .starts import lattice_peaks, peaks, revisits


class _Effort(NamedTuple):
    rivals: int  # starts besides the best atom, at most
    margin: float  # the share of the best score by which a rival's atom may fall short
    alias_margin: float
    patience: Patience
    approaches: bool  # whether the best atom first climbs on the opening frames


_QUICK = _Effort(2, 0.04, 0.12, Patience(5e-6, 9), approaches=True)
_THOROUGH = _Effort(10, 0.25, 0.3, Patience(3e-7, 30), approaches=False)
_FIRST_ATOMS_PER_LOBE = 70
_NEXT_LEVEL = 0.8  # a level of T2 that reaches this share of the best score calls for the next
_PLATEAU = 0.04  # df is flat where the winner's curve falls by less than this share
_RIPPLE_HZ_MS = 160  # over T2: a step in df that meets each ripple two or three times
_CREST, _SLOPE = 0.01, 0.001  # the shortfall at which a ripple's top, or side, is still climbed
_SCORES = 2**22  # of the whole dictionary, held at once

_Starts = tuple[Array, Array]  # rows and points


class _Scored(NamedTuple):
    """Some voxels' scores of the atoms of their first ``levels`` of T2."""

    rows: Array
    scores: Array
    levels: Array
    leaders: Array

    def take(self, which: Array) -> "_Scored":
        return _Scored(*(field[which] for field in self))


class Zoom:
    """Without ``thorough`` it may miss, but is good enough to compare schedules."""

    def __init__(self, model: SignalModel, grid: Grid, omega: float, thorough: bool = True) -> None:
        # Lobes are no nearer than a grid step, and an ω far too small must not exhaust the memory.
        omega = max(omega, grid.step[2], (grid.high[2] - grid.low[2]) / 1000)
        self.grid, self.omega, self.thorough = grid, omega, thorough
        self.dictionary = DfDictionary(model, grid, omega)
        self.atoms, self.levels = self.dictionary.atoms, len(self.dictionary.t2)
        self.opening = Opening(model, self.atoms.points[:: 1 + len(self.dictionary) // 64])
        lobes = max(1.0, (grid.high[2] - grid.low[2]) / omega)
        affordable = self.dictionary.level_ends[1:] <= _FIRST_ATOMS_PER_LOBE * lobes
        self.first_levels = max(1, int(affordable.sum()))
        if self.dictionary.sketch is None and thorough and not model.space.magnitude:
            self.first_levels = self.levels  # short vectors make every atom cheap

    def __call__(self, objective: Objective) -> Found:
        race, rows = Race(objective, self.grid, self.omega), np.arange(len(objective))
        if self.grid.last[2] == 0:
            self._without_df(race, rows)
        elif not self.thorough:
            first = self._score(race, rows, quick=True)
            self._lead(race, first, _QUICK)
            race.enter(*self._challengers(race, first), _QUICK.patience)
        else:
            rows = rows if self.dictionary.sketch is None else self._quick(race, rows)
            for part in self._parts(rows):
                self._thorough(race, part)
        if self.thorough:
            race.zoom()
        return race.result()

    def _parts(self, rows: Array) -> list[Array]:
        size = 1 + _SCORES // len(self.dictionary)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _without_df(self, race: Race, rows: Array) -> None:
        """The anchors are a lattice over (T1, T2). Climb from its best, then its other peaks."""
        scores = self.dictionary.score(race.objective, rows, range(self.levels))
        leaders = scores.argmax(axis=1)
        race.enter(rows, self.atoms.points[leaders], _THOROUGH.patience)
        floor = race.score * (1 - _THOROUGH.margin)
        which, rivals = lattice_peaks(scores.reshape(len(rows), self.levels, -1), floor).nonzero()
        other = rivals != leaders[which]
        race.enter(rows[which[other]], self.atoms.points[rivals[other]], _THOROUGH.patience)

    def _quick(self, race: Race, rows: Array) -> Array:
        """Search the levels of short T2, and others if need be. Returns the rows still in doubt."""
        first = self._score(race, rows, quick=True)
        self._lead(race, first, _QUICK)
        left, judged = leftover(race, rows), race.score.copy()
        starts = [self._challengers(race, first.take(left != Leftover.STRUCTURE))]
        for part in self._parts(rows[left == Leftover.STRUCTURE]):
            deeper = self._longer_t2(race, first.take(part), quick=True)
            self._lead(race, deeper.take(deeper.leaders != first.leaders[part]), _QUICK)
            starts.append(self._challengers(race, deeper))
        led = race.score.copy()
        race.enter(*self.opening.screen(race, *_joined(starts)), _QUICK.patience)
        race.enter(*self._lobes(race, first.take(race.score > led), _QUICK), _QUICK.patience)

        changed = rows[race.score > judged]
        left[changed] = leftover(race, changed)
        race.resume(rows[left == Leftover.WEAK_NOISE], _THOROUGH.patience)
        return rows[left != Leftover.WEAK_NOISE]

    def _challengers(self, race: Race, scored: _Scored) -> _Starts:
        """The quick pass's rivals, and the winner's lobes, which start better from the winner."""
        floor = scored.scores[np.arange(len(scored.rows)), scored.leaders].astype(float)
        rows, rivals = self._rivals(scored, floor, np.full(len(self.dictionary), np.inf), _QUICK)
        lobes = (self.atoms.df[rivals] - race.points(rows)[:, 2]) / self.omega
        other = (np.abs(lobes - np.rint(lobes)) > 1 / 8) | (np.abs(lobes) < 0.5)
        rivals = self.atoms.points[rivals[other]]
        return _joined([(rows[other], rivals), self._lobes(race, scored, _QUICK)])

    def _thorough(self, race: Race, rows: Array) -> None:
        patience = _THOROUGH.patience
        race.resume(rows, patience)
        scored = self._longer_t2(race, self._score(race, rows))
        self._lead(race, scored, _THOROUGH)
        floor = np.minimum(race.score[rows], 1.1 * scored.scores.max(axis=1))
        whose, rivals = self._rivals(scored, floor, 1.5 * self.atoms.spacing, _THOROUGH)
        pinned = self.atoms.spacing[rivals] < self.grid.step[2]
        race.enter(whose, self.atoms.points[rivals], patience, pinned)
        race.enter(*self._lobes(race, scored, _THOROUGH), patience)
        t2 = race.points(rows)[:, 1]
        self._cross_plateau(race, scored)
        self._cross_plateau(race, scored.take(np.abs(np.log(race.points(rows)[:, 1] / t2)) > 0.2))

    def _score(self, race: Race, rows: Array, quick: bool = False) -> _Scored:
        scores = self.dictionary.score(race.objective, rows, range(self.first_levels), quick)
        return _Scored(rows, scores, np.full(len(rows), self.first_levels), scores.argmax(axis=1))

    def _longer_t2(self, race: Race, first: _Scored, quick: bool = False) -> _Scored:
        """Score each further level of T2 for the voxels whose last level did nearly best."""
        rows, ends, levels = first.rows, self.dictionary.level_ends, first.levels.copy()
        scores = np.zeros((len(rows), ends[-1]), np.float32)
        scores[:, : ends[self.first_levels]] = first.scores
        best = first.scores.max(axis=1)
        last = first.scores[:, ends[self.first_levels - 1] :].max(axis=1)
        for level in range(self.first_levels, self.levels):
            going = np.flatnonzero((levels == level) & (last >= _NEXT_LEVEL * best))
            if not len(going):
                break
            new = self.dictionary.score(race.objective, rows[going], range(level, level + 1), quick)
            scores[going, ends[level] : ends[level + 1]] = new
            levels[going], last[going] = level + 1, new.max(axis=1)
            best = np.maximum(best, last)
        return _Scored(rows, scores, levels, scores.argmax(axis=1))

    def _lead(self, race: Race, scored: _Scored, effort: _Effort) -> None:
        starts = self.atoms.points[scored.leaders]
        if effort.approaches:
            starts = self.opening.approach(race, scored.rows, starts)
        race.enter(scored.rows, starts, effort.patience)

    def _rivals(
        self, scored: _Scored, floor: Array, radius: Array, effort: _Effort
    ) -> tuple[Array, Array]:
        """The rows and atoms of other peaks that come near ``floor``, ``radius`` apart."""
        which, rivals = peaks(
            scored.scores, floor * (1 - effort.margin), scored.leaders, effort.rivals,
            self.atoms.df, self.atoms.level, np.minimum(radius, self.omega / 4),
        )  # fmt: skip
        return scored.rows[which], rivals

    def _lobes(self, race: Race, scored: _Scored, effort: _Effort) -> _Starts:
        spacing = np.full(len(scored.rows), self.omega)
        which, starts = self._along_df(race, scored, spacing, effort.alias_margin)
        return scored.rows[which], starts

    def _along_df(self, race: Race, scored: _Scored, spacing: Array, margin: float) -> _Starts:
        """The winners, moved by multiples of ``spacing`` to where their curve is about as high."""
        atoms, points = self.atoms, race.points(scored.rows)
        curve = self.dictionary.nearest_curve(points, scored.levels)
        ends, centres = (atoms.curve_ends[curve], atoms.curve_ends[curve + 1]), points[:, 2].copy()
        which, df = revisits(scored.scores, atoms.df, *ends, centres, spacing, 1 - margin)
        return which, np.column_stack([points[which, :2], df])

    def _cross_plateau(self, race: Race, scored: _Scored) -> None:
        """Where CC is flat in df it has ripples, too fine for the atoms. Climb each high one."""
        step = self.grid.step[2]
        wanted = np.minimum(_RIPPLE_HZ_MS / race.points(scored.rows)[:, 1], self.omega / 16)
        steps = np.maximum(np.floor(wanted / step), 1)
        which, starts = self._along_df(race, scored, steps * step, _PLATEAU)
        order = np.lexsort((starts[:, 2], which))
        which = which[order]
        ground = race.survey(scored.rows[which], starts[order])
        height, best = ground.score, race.score[ground.rows]
        gap = np.diff(ground.position[:, 2]) > 1.5 * step * steps[which[1:]]
        gap |= np.diff(which) != 0
        crest, pinned = np.ones(len(which), bool), steps[which] == 1
        crest[1:] &= gap | (np.diff(height) >= 0)
        crest[:-1] &= gap | (np.diff(height) <= 0)
        worth = height > best * (1 - np.where(crest & ~pinned, _CREST, _SLOPE * (1 - best)))
        starts = to_point(ground.position[worth])
        race.enter(ground.rows[worth], starts, _THOROUGH.patience, pinned[worth])


def _joined(starts: list[_Starts]) -> _Starts:
    rows, points = map(np.concatenate, zip(*starts, strict=True))
    return rows, points
