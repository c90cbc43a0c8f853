"""The peaks that have been reached for a block of voxels, and each voxel's best grid point."""

import numpy as np

from ..matching.model import SignalModel
from ..matching.parameters import to_positions
from ..matching.score import Match
from ..physics.axes import DF, T1, T2
from ..simd.types import Flags, Floats, Indices
from . import tuning
from .climbs import Goals, Queue, climb
from .gauss_newton import Climbs
from .grid import Grid
from .objective import Found, Objective
from .onto_grid import any_axis, coarseness, onto_grid
from .polish import polish
from .starts import POSITION, ROW, SCORE, starts_at
from .tuning import ROUNDING, TOLERANCE
from .walkers import Walkers, best_of_each


class BestFit:
    """Climb from any number of starts, then ask for the ``result``.

    Attributes
    ----------
    reached
        For each voxel, a score that a grid point is known to reach, and that a rival must beat.
    peak, df_curvature
        The position of its highest peak so far, or NaN, and how fast the score falls along df
        there, with T2 free to follow.
    has_kinks
        Whether the score is that of magnitudes, which bends sharply where a signal passes zero.
    ambiguity
        The share of the residual by which a score may trail, and still be as likely.
    """

    def __init__(self, objective: Objective, grid: Grid, omega: float) -> None:
        n, axes, space = len(objective), len(grid.axes), objective.model.space
        self._objective, self._grid, self._far = objective, grid, tuning.FAR * omega
        self.reached, self.peak = np.full(n, -1.0), np.full((n, axes), np.nan)
        self.has_kinks = space.magnitude
        self.df_curvature = np.zeros(n)
        self.ambiguity = tuning.AMBIGUOUS_ODDS / max(
            space.samples / space.overlap / (2 if space.real else 1) - 2.5, 1
        )
        low, high = (np.tile(to_positions(end), (n, 1)) for end in (grid.low, grid.high))
        low[:, DF], high[:, DF] = objective.window(grid).T
        steps, tolerance = grid.step * (grid.last > 0), np.full(n, TOLERANCE)
        self._goals = Goals(
            low, high, steps, self.reached, self.peak, self._far, self.ambiguity, tolerance
        )
        self._waiting: list[Climbs] = []
        self._seen = [(np.arange(0), np.zeros(0), np.zeros(0))]  # each peak's row, df and score

        self._indices, self._settled = np.zeros((n, axes), np.int64), np.zeros(n, bool)
        self._origin = self.peak.copy()  # the peak that each grid point came from
        self._match = Match.zeros(n, axes)._replace(score=np.full(n, -1.0))

    def climb_from(
        self, rows: Indices, positions: Floats, df_reach: Floats, pinned: Flags | bool = False
    ) -> None:
        """Climb from each of some positions, holding df where ``pinned``."""
        if len(rows):
            starts = starts_at(rows, positions, df_reach, np.left_shift(pinned, DF))
            self._record(climb(self._objective, Queue.of_each(starts), self._goals))

    def climb_in_turn(self, starts: Floats, most: int) -> None:
        """Climb from each voxel's likeliest start, and then from those that may still matter."""
        if (sketch := self._objective.model.sketch) is not None:
            self._save_costly_steps(starts, sketch)
        queue = Queue.by_voxel(starts, len(self.reached), most)
        for left in reversed(range(1 + tuning.WAITS_FOR_GRID)):
            peaks = climb(self._objective, queue._replace(waits_for_grid=left > 0), self._goals)
            if not len(rounded := self._record(peaks)):
                break
            queue = queue._replace(chains=rounded)

    def polish_from(self, indices: Indices) -> None:
        """Go on from a grid point for each voxel that is likely to be near its best."""
        rows, no_correction = np.arange(len(indices)), np.zeros_like(self._match.curvature)
        match = self._objective.match(rows, self._grid.points(indices))
        points = polish(self._objective, self._grid, rows, indices, match, no_correction)
        self._settled = points.settled
        self._keep(rows, points.indices, points.match)
        far = np.flatnonzero(~points.settled)
        self.climb_from(far, to_positions(self._grid.points(indices[far])), np.ones(len(far)))

    def one_step(self, rows: Indices, positions: Floats) -> Climbs:
        """What one step at a fixed df promises from each of some positions."""
        return self._one_step(starts_at(rows, positions, 1.0, 1 << DF), self._objective.model)

    def result(self, finish_by_zoom: bool = True) -> Found:
        if self._waiting:
            self._onto_grid(Climbs.joined(self._waiting))
        if finish_by_zoom:
            self._zoom()
        rows, df, score = map(np.concatenate, zip(*self._seen, strict=True))
        best, best_df = self._match.score[rows], self._grid.points(self._indices[rows])[:, DF]
        far = np.abs(df - best_df) > max(self._far, self._grid.step[DF])
        likely = score >= best - self.ambiguity * np.abs(1 - best) - ROUNDING
        ambiguous = np.zeros(len(self.reached), bool)
        ambiguous[rows[far & likely]] = True
        return Found(self._indices, self._match, ambiguous)

    def _save_costly_steps(self, starts: Floats, sketch: SignalModel) -> None:
        """Take a clear voxel's first step in the sketch, and allow it a longer last one."""
        first = best_of_each(starts[:, ROW].astype(np.intp), starts[:, SCORE])
        first = first[self._objective.noise(starts[first, SCORE]) < tuning.COSTLY_NOISE]
        ahead = self._one_step(starts[first], sketch)
        first = first[np.searchsorted(starts[first, ROW], ahead.rows)]
        starts[first, POSITION:] = ahead.position
        # The last step is not checked. It errs by about the SD of log T1 or T2 times its length.
        variance = self._objective.noise(ahead.score) ** 2
        inverse = np.linalg.inv(ahead.curvature + 1e-12 * np.eye(len(self._grid.axes)))
        widest = variance * ahead.score * (np.abs(inverse[:, T1, T1]) + np.abs(inverse[:, T2, T2]))
        tolerance = np.fmin(tuning.COSTLY_ERROR / (widest + 1e-30), tuning.COSTLY_SD**2 * variance)
        self._goals.tolerance[ahead.rows] = np.maximum(tolerance, TOLERANCE)

    def _one_step(self, starts: Floats, model: SignalModel) -> Climbs:
        n = len(self.reached)
        anything = self._goals.beating(np.full(n, -1.0))._replace(tolerance=np.full(n, np.inf))
        return climb(self._objective, Queue.of_each(starts), anything, model)

    def _record(self, peaks: Climbs) -> Indices:
        """Take note of some peaks. Returns the rows of those that went onto the grid at once."""
        self._seen.append((peaks.rows, peaks.position[:, DF], peaks.score))
        coarse = ~(peaks.loss < tuning.SMALL_LOSS)
        rows = peaks.rows[coarse]
        if len(rows):
            self._onto_grid(peaks.take(coarse))
            peaks = peaks.take(~coarse)
        self._raise(peaks, peaks.score * (1 - peaks.loss))
        self._waiting.append(peaks)
        return rows

    def _raise(self, peaks: Climbs, scores: Floats) -> None:
        best = best_of_each(peaks.rows, scores)
        best = best[scores[best] > self.reached[peaks.rows[best]]]
        rows, h = peaks.rows[best], peaks.curvature[best]
        self.reached[rows], self.peak[rows] = scores[best], peaks.position[best]
        self.df_curvature[rows] = h[:, DF, DF] - h[:, DF, T2] ** 2 / (h[:, T2, T2] + 1e-30)

    def _onto_grid(self, peaks: Climbs) -> None:
        """A voxel's highest peak goes first, as its grid point usually outdoes the others."""
        score = self._match.score
        while True:
            away = peaks.position - self._origin[peaks.rows]
            distance = np.einsum("ni,nij,nj->n", away, peaks.curvature, away)
            done = distance < 10 * TOLERANCE * peaks.score
            left = np.flatnonzero(~done & (peaks.score >= score[peaks.rows] - ROUNDING))
            if not len(left):
                return
            first = best_of_each(peaks.rows[left], peaks.score[left])
            tops, peaks = peaks.take(left[first]), peaks.take(np.delete(left, first))
            points = onto_grid(self._objective, self._grid, tops, self._goals.beating(score))
            best = best_of_each(points.rows, points.match.score)
            best = best[points.match.score[best] >= score[points.rows[best]]]
            rows = points.rows[best]
            self._settled[rows] = points.settled[best]
            origins = tops.take(np.searchsorted(tops.rows, rows))
            self._origin[rows] = origins.position
            self._keep(rows, points.indices[best], points.match.take(best))
            self._raise(origins, score[rows])

    def _keep(self, rows: Indices, indices: Indices, match: Match) -> None:
        self._indices[rows] = indices
        self._match.put(rows, match)

    def _zoom(self) -> None:
        """Finish by ZOOM, which needs no derivatives, where Gauss-Newton cannot be trusted.

        That is where it has not settled, where a magnitude puts kinks into the score, and, at
        the finest resolution alone, where one step of the grid is a long way.
        """
        grid, objective, points = self._grid, self._objective, self._grid.points(self._indices)
        rough = ~self._settled | self.has_kinks
        coarse = any_axis(coarseness(grid, points, self._match)[:, : T2 + 1] > tuning.SURROUND)
        rows, rough = np.flatnonzero(rough | coarse), rough[rough | coarse]
        if not len(rows):
            return
        walkers = Walkers(
            lambda rows, indices: objective.scores(rows, grid.points(indices)),
            rows,
            self._indices[rows],
            *objective.bounds(grid, rows),
            moves=tuning.ZOOM_MOVES,
        )
        widest = tuning.WIDEST_ZOOM * points[rows] * rough[:, None] / grid.step
        widest[:, DF] = 0
        factors = tuning.ZOOM_FACTOR ** np.arange(tuning.ZOOM_RESOLUTIONS)
        strides = np.ceil(widest[:, None] / factors[:, None])
        strides[:, -1] = 1
        walkers.zoom(strides)
        walkers.surround(walkers.all)
        moved = (walkers.indices != self._indices[rows]).any(axis=1)
        rows, indices = rows[moved], walkers.indices[moved]
        self._keep(rows, indices, objective.match(rows, grid.points(indices)))
