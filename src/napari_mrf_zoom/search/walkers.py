"""The paper's moves on the grid, scan and ZOOM, made for many voxels at once."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..simd.jit import kernel, step
from ..simd.types import Array, Doubles1, Flags1, Indices1, Indices2, Indices3

Scorer = Callable[[Array, Array], Array]  # (rows, grid indices) -> scores


def best_of_each(rows: Array, scores: Array) -> Array:
    """The place of the highest score of each distinct row, the first where they tie."""
    best = np.full(rows.max(initial=-1) + 1, -1)
    _best_of_each(np.ascontiguousarray(rows), np.ascontiguousarray(scores), best)
    return best[best >= 0]


@kernel
def _best_of_each(rows: Indices1, scores: Doubles1, best: Indices1) -> None:
    for k in range(len(rows)):
        if best[rows[k]] < 0 or scores[k] > scores[best[rows[k]]]:
            best[rows[k]] = k


class Walkers:
    """Each voxel's best grid point so far, between its own bounds. No point is scored twice.

    Attributes
    ----------
    indices, score
        Where each walker stands, (n, axes), and the score there.
    """

    def __init__(
        self,
        scorer: Scorer,
        rows: Array,
        start: Array,
        low: ArrayLike,
        high: ArrayLike,
        moves: int = 10**9,
    ) -> None:
        """``moves`` is the most that a walker makes at one resolution."""
        self._moves = moves
        self._scorer, self.rows, self._seen = scorer, rows, _Memory(start.shape[1])
        self.low, self.high = np.zeros_like(start) + low, np.zeros_like(start) + high
        self.indices, self.all = np.clip(start, self.low, self.high), np.arange(len(rows))
        self.score = self._look(self.all, self.indices)

    def _look(self, who: Array, indices: Array) -> Array:
        keys, scores = self._seen.room_for(len(who))
        slots, new = _slots(keys, who, indices)
        self._score(slots[new])
        return scores[slots]

    def _score(self, slots: Array) -> None:
        if len(slots):
            keys = self._seen.keys[slots]
            self._seen.scores[slots] = self._scorer(self.rows[keys[:, 0]], keys[:, 1:])
            self._seen.count += len(slots)

    def _move(self, who: Array, indices: Array, scores: Array) -> Array:
        """Move each of some distinct walkers to its point if that is better, and say which."""
        better = scores > self.score[who]
        self.indices[who[better]], self.score[who[better]] = indices[better], scores[better]
        return better

    def jump(self, indices: Array) -> None:
        """Move each walker to a point of its own, if that is better."""
        self._move(self.all, indices, self._look(self.all, indices))

    def scan(self, who: Array, axis: int, stride: int, reach: int | None = None) -> None:
        """Try every multiple of ``stride`` along an axis, up to ``reach`` away or to the bounds."""
        low, high, centre = self.low[who, axis], self.high[who, axis], self.indices[who]
        if reach is not None:
            low = np.maximum(low, centre[:, axis] - reach)
            high = np.minimum(high, centre[:, axis] + reach)
        first = centre[:, axis] - (centre[:, axis] - low) // stride * stride
        for which, multiple in _enumerate((high - first) // stride + 1):
            indices = centre[which]
            indices[:, axis] = first[which] + multiple * stride
            scores = self._look(who[which], indices)
            best = best_of_each(which, scores)
            self._move(who[which[best]], indices[best], scores[best])

    def surround(self, who: Array) -> None:
        """Move until no point within a step on every axis is better: a ridge may lie between."""
        axes = self.indices.shape[1]
        around = np.indices((3,) * axes).reshape(axes, -1).T - 1
        for _ in range(self._moves):
            if not len(who):
                break
            them = who.repeat(len(around))
            trial = (self.indices[who, None] + around).reshape(-1, axes)
            trial = np.clip(trial, self.low[them], self.high[them])
            scores = self._look(them, trial)
            best = best_of_each(them, scores)
            who = who[self._move(who, trial[best], scores[best])]

    def zoom(self, strides: ArrayLike) -> None:
        """ZOOM at one resolution after another: ``strides`` is (resolutions, axes), or one each.

        At each, a walker moves until no neighbour is better. One stride above zero makes a 1D ZOOM,
        and two a 2D one.
        """
        strides = np.array(
            np.broadcast_to(strides, (len(self.all), *np.shape(strides)[-2:])), int, order="C"
        )
        progress, who = np.zeros((len(self.all), 2), int), self.all.copy()
        while len(who):
            keys, scores = self._seen.room_for(strides.shape[2] * len(who))
            state = progress, self.indices, self.score, self.low, self.high
            slots, work = np.empty(strides.shape[2] * len(who), np.intp), np.empty((2, 4), np.intp)
            count, left = _zoom(keys, scores, who, strides, self._moves, *state, slots, work)
            self._score(slots[:count])
            who = who[:left]


@kernel
def _zoom(
    keys: Indices2,
    scores: Doubles1,
    who: Indices1,
    strides: Indices3,
    most_moves: int,
    progress: Indices2,
    indices: Indices2,
    score: Doubles1,
    low: Indices2,
    high: Indices2,
    wanted: Indices1,
    work: Indices2,
) -> tuple[int, int]:
    """Move walkers as far as the known scores allow.

    The slots that must be scored go into ``wanted``, and the walkers that wait for them move to the
    front of ``who``. Returns the numbers of both.

    On each axis the lower neighbour is tried first, and the upper one only if that is no better.
    Where several axes gain, so may the corner between them. ``progress`` holds each walker's
    resolution, and its moves at that.
    """
    axes = indices.shape[1]
    trial, corner, count, left = work[0, :axes], work[1, :axes], 0, 0
    for w in who:
        before = count
        while progress[w, 0] < strides.shape[1]:
            best, top, gains = -1, score[w], 0
            for axis in range(axes + 1):
                for side in (-1, 1):
                    if axis == axes and (gains < 2 or count > before):
                        break
                    for a in range(axes):
                        trial[a] = corner[a] if axis == axes else indices[w, a]
                    if axis < axes:
                        corner[axis] = trial[axis]
                        trial[axis] += side * strides[w, progress[w, 0], axis]
                        trial[axis] = min(max(trial[axis], low[w, axis]), high[w, axis])
                    slot, new = _slot(keys, w, trial)
                    if new:
                        wanted[count], count = slot, count + 1
                        break
                    if scores[slot] > top:
                        best, top = slot, scores[slot]
                    if axis < axes and scores[slot] > score[w]:
                        corner[axis], gains = trial[axis], gains + 1
                        break
            if count > before:
                who[left], left = w, left + 1
                break
            if gains:
                score[w], progress[w, 1] = top, progress[w, 1] + 1
                for a in range(axes):
                    indices[w, a] = keys[best, 1 + a]
            if not gains or progress[w, 1] == most_moves:
                progress[w, 0], progress[w, 1] = progress[w, 0] + 1, 0
    return count, left


def _enumerate(counts: Array, most: int = 2**14) -> Iterator[tuple[Array, Array]]:
    """Every pair (i, k) with k under counts[i], some at a time."""
    ends = np.cumsum(counts)
    for start in range(0, counts.sum(), most):
        flat = np.arange(start, min(start + most, ends[-1]))
        which = np.searchsorted(ends, flat, side="right")
        yield which, flat - (ends - counts)[which]


class _Memory:
    """A hash table from (walker, grid indices) to a score."""

    def __init__(self, axes: int) -> None:
        self.keys, self.scores, self.count = np.empty((0, 1 + axes), np.intp), np.empty(0), 0

    def room_for(self, more: int) -> tuple[Array, Array]:
        if 2 * (self.count + more) > len(self.keys):
            used, size = self.keys[:, 0] >= 0, 4 * (self.count + more)
            keys, scores = self.keys[used], self.scores[used]
            self.keys, self.scores = np.full((size, keys.shape[1]), -1, np.intp), np.empty(size)
            self.scores[_slots(self.keys, keys[:, 0], keys[:, 1:])[0]] = scores
        return self.keys, self.scores


def _slots(keys: Array, who: Array, indices: Array) -> tuple[Array, Array]:
    slots, new = np.empty(len(who), np.intp), np.empty(len(who), bool)
    _find_slots(keys, np.ascontiguousarray(who), np.ascontiguousarray(indices), slots, new)
    return slots, new


@kernel
def _find_slots(
    keys: Indices2, who: Indices1, indices: Indices2, slots: Indices1, new: Flags1
) -> None:
    for i in range(len(who)):
        slots[i], new[i] = _slot(keys, who[i], indices[i])


@step
def _slot(keys: Array, walker: int, point: Array) -> tuple[int, bool]:
    """The place of a walker's point in the table, and whether it was put there just now."""
    mixed = walker
    for a in range(len(point)):
        mixed = (mixed * 0x2545F4914F6CDD1D + point[a]) * 0x5851F42D4C957F2D
    slot = (mixed >> 24) % len(keys)
    while keys[slot, 0] >= 0:
        same = keys[slot, 0] == walker
        for a in range(len(point)):
            same &= keys[slot, 1 + a] == point[a]
        if same:
            return slot, False
        slot = (slot + 1) % len(keys)
    keys[slot, 0] = walker
    for a in range(len(point)):
        keys[slot, 1 + a] = point[a]
    return slot, True
