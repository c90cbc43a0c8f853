"""The best grid point so far of each voxel in a block, which every new start must beat."""

from typing import NamedTuple

import numpy as np

from ..physics.model import Match, SignalModel
from ..physics.space import Array
from .climb import ROUNDING, Climbers, climb, to_position
from .grid import Grid
from .objective import Found, Objective
from .settle import coarseness, settle
from .steps import Walkers, best_of_each

_ODDS = np.log(20)  # a rival df that is less than 20 times less likely makes df ambiguous
_WIDEST_ZOOM = 0.04  # of T1 and T2


class Patience(NamedTuple):
    tolerance: float  # a climb ends when a jump would add less of the score
    rounds: int  # of a climb, at most


class Race:
    """Holds ``indices``, their ``match`` and ``score``, and whether the jumps have ``settled``."""

    def __init__(self, objective: Objective, grid: Grid, omega: float) -> None:
        n = len(objective)
        self.objective, self.grid, self._far = objective, grid, omega / 4
        self.indices, self.settled = np.zeros((n, 3), np.int64), np.zeros(n, bool)
        self.score = np.full(n, -1.0)
        self.match = Match(self.score, np.zeros(n, complex), np.zeros((n, 3)), np.zeros((n, 3, 3)))
        self._summit = np.full((n, 3), np.nan)
        self._bounds = to_position(grid.low), to_position(grid.high)
        self._finishers: list[tuple[Array, Array, Array]] = []

    def points(self, rows: Array) -> Array:
        return self.grid.points(self.indices[rows])

    def _within_noise(self, rows: Array) -> Array:
        """The lowest score that is not clearly worse than the best."""
        space, score = self.objective.model.space, self.score[rows]
        freedom = max(space.samples / (2 if space.real else 1) - 2.5, 1)
        return score - _ODDS * np.abs(1 - score) / freedom

    def _climbers(self, rows: Array, starts: Array, pinned: Array | None) -> Climbers:
        climbers = Climbers.at(rows, to_position(starts), *self._bounds)
        if pinned is not None:
            climbers.low[pinned, 2] = climbers.high[pinned, 2] = starts[pinned, 2]
        return climbers

    def enter(
        self, rows: Array, starts: Array, patience: Patience, pinned: Array | None = None
    ) -> None:
        """Climb from some points, holding df where ``pinned``, and keep those that win."""
        if not len(rows):
            return
        climbers = self._climbers(rows, starts, pinned)
        far = np.abs(starts[:, 2] - self._summit[rows, 2]) > self._far
        bar = np.where(far, self._within_noise(rows), self.score[rows]) - ROUNDING
        summits = climb(self.objective, climbers, bar, self._summit, *patience)
        self._finishers.append((summits.rows, summits.position[:, 2], summits.score))
        while True:
            away = summits.position - self._summit[summits.rows]
            distance = np.einsum("ni,nij,nj->n", away, summits.curvature, away)
            known = distance < 10 * patience.tolerance * summits.score
            left = np.flatnonzero(~known & (summits.score >= self.score[summits.rows] - ROUNDING))
            if not len(left):
                return
            # A voxel's highest summit goes first, as its grid point usually outdoes the others.
            first = best_of_each(summits.rows[left], summits.score[left])
            self._settle(summits.take(left[first]), patience)
            summits = summits.take(np.delete(left, first))

    def scout(
        self, model: SignalModel, rows: Array, starts: Array, bar: Array, patience: Patience,
        pinned: Array | None = None,
    ) -> Climbers:  # fmt: skip
        """Climb under a model, outside the race, and return those that may reach their bar."""
        climbers, unknown = self._climbers(rows, starts, pinned), np.full_like(self._summit, np.nan)
        return climb(self.objective.under(model), climbers, bar, unknown, *patience)

    def survey(self, rows: Array, starts: Array) -> Climbers:
        """What one jump in T1 and T2 promises at the df of each of some points."""
        no_bar, pinned = np.full(len(rows), -1.0), np.ones(len(rows), bool)
        return self.scout(self.objective.model, rows, starts, no_bar, Patience(np.inf, 1), pinned)

    def resume(self, rows: Array, patience: Patience) -> None:
        """Climb on from the best points that have not settled."""
        rows = rows[~self.settled[rows] & (self.score[rows] >= 0)]
        self._summit[rows] = np.nan
        self.enter(rows, self.points(rows), patience)

    def _settle(self, summits: Climbers, patience: Patience) -> None:
        rows, indices, match, settled = settle(
            self.objective, self.grid, summits, self.score - ROUNDING, *patience
        )
        best = best_of_each(rows, match.score)
        best = best[match.score[best] >= self.score[rows[best]]]
        winners = rows[best]
        self.settled[winners] = settled[best]
        self._summit[winners] = summits.position[np.searchsorted(summits.rows, winners)]
        self._keep(winners, indices[best], match.take(best))

    def _keep(self, rows: Array, indices: Array, match: Match) -> None:
        self.indices[rows] = indices
        for field, new in zip(self.match, match, strict=True):
            field[rows] = new

    def zoom(self) -> None:
        """Finish by ZOOM, which needs no derivatives, where the jumps cannot be trusted.

        That is where they have not settled, where a magnitude puts kinks into the score, and, at
        the finest resolution alone, where one step of the grid is a long way.
        """
        grid, objective = self.grid, self.objective
        rough = ~self.settled | objective.model.space.magnitude
        coarse = coarseness(grid, grid.points(self.indices), self.match)[:, :2].max(axis=1) > 0.005
        rows, rough = np.flatnonzero(rough | coarse), rough[rough | coarse]
        if not len(rows):
            return
        walkers = Walkers(
            lambda rows, indices: objective.scores(rows, grid.points(indices)),
            rows, self.indices[rows], 0, grid.last, moves=12,
        )  # fmt: skip
        widest = _WIDEST_ZOOM * self.points(rows) * (1, 1, 0) * rough[:, None] / grid.step
        strides = np.ceil(widest[:, None] / 4.0 ** np.arange(7)[:, None])
        strides[:, -1] = 1
        walkers.zoom(strides)
        walkers.surround(walkers.all)
        moved = (walkers.indices != self.indices[rows]).any(axis=1)
        rows, indices = rows[moved], walkers.indices[moved]
        self._keep(rows, indices, objective.match(rows, grid.points(indices)))

    def result(self) -> Found:
        rows, df, score = map(np.concatenate, zip(*self._finishers, strict=True))
        far = np.abs(df - self.points(rows)[:, 2]) > max(self._far, self.grid.step[2])
        ambiguous = np.zeros(len(self.score), bool)
        ambiguous[rows[far & (score >= self._within_noise(rows) - ROUNDING)]] = True
        return Found(self.indices, self.match, ambiguous)
