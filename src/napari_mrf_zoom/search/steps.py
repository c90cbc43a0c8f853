"""The paper's moves on the grid, scan and ZOOM, made for many voxels at once."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..physics.jit import kernel, step
from ..physics.space import Array

Scorer = Callable[[Array, Array], Array]  # (rows, grid indices) -> scores


def best_of_each(rows: Array, scores: Array) -> Array:
    """The place of the highest score of each distinct row, the first where they tie."""
    order = np.lexsort((-scores, rows))
    return order[np.diff(rows[order], prepend=-1) != 0]


class Walkers:
    """Each voxel's best grid point so far, between its own bounds. No point is scored twice.

    Attributes
    ----------
    indices, score
        Where each walker stands, (n, 3), and the score there.
    """

    def __init__(
        self, scorer: Scorer, rows: Array, start: Array, low: Any, high: Any, moves: int = 10**9
    ) -> None:
        """``moves`` is the most that a walker makes at one resolution."""
        self._moves = range(moves)
        self._scorer, self.rows, self._seen = scorer, rows, _Memory()
        self.low, self.high = np.broadcast_to(low, start.shape), np.broadcast_to(high, start.shape)
        self.indices, self.all = np.clip(start, self.low, self.high), np.arange(len(rows))
        self.score = self._look(self.all, self.indices)

    def _look(self, who: Array, indices: Array) -> Array:
        slots, new = self._seen.find(np.column_stack([who, indices]))
        if new.any():
            self._seen.scores[slots[new]] = self._scorer(self.rows[who[new]], indices[new])
        return self._seen.scores[slots]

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
        """Move until no point of the 3 × 3 × 3 around is better, which a ridge may pass through."""
        around = np.indices((3, 3, 3)).reshape(3, -1).T - 1
        for _ in self._moves:
            if not len(who):
                break
            them = who.repeat(len(around))
            trial = (self.indices[who, None] + around).reshape(-1, 3)
            trial = np.clip(trial, self.low[them], self.high[them])
            scores = self._look(them, trial)
            best = best_of_each(them, scores)
            who = who[self._move(who, trial[best], scores[best])]

    def zoom(self, strides: Sequence[int] | Array, who: Array | None = None) -> None:
        """Move until no neighbour is better: a 1D ZOOM with one stride above zero, 2D with two.

        On each axis the lower neighbour is tried first, and the upper one only if that is no
        better. Where several axes gain, so may the corner between them.
        """
        who = self.all if who is None else who
        strides = np.broadcast_to(strides, self.indices.shape)
        for _ in self._moves:
            if not len(who):
                break
            centre, here = self.indices[who], self.score[who]
            corner, gains = centre.copy(), np.zeros(len(who), int)
            for axis in np.flatnonzero(strides[who].any(axis=0)):
                trying = np.arange(len(who))
                for side in (-1, 1):
                    them, trial = who[trying], centre[trying]
                    trial[:, axis] += side * strides[them, axis]
                    trial = np.clip(trial, self.low[them], self.high[them])
                    scores = self._look(them, trial)
                    self._move(them, trial, scores)
                    better = scores > here[trying]
                    corner[trying[better], axis] = trial[better, axis]
                    gains[trying[better]] += 1
                    trying = trying[~better]
            several = gains > 1
            self._move(who[several], corner[several], self._look(who[several], corner[several]))
            who = who[gains > 0]


def _enumerate(counts: Array, most: int = 2**14) -> Iterator[tuple[Array, Array]]:
    """Every pair (i, k) with k under counts[i], some at a time."""
    ends = np.cumsum(counts)
    for start in range(0, counts.sum(), most):
        flat = np.arange(start, min(start + most, ends[-1]))
        which = np.searchsorted(ends, flat, side="right")
        yield which, flat - (ends - counts)[which]


class _Memory:
    """A hash table from (walker, grid indices) to a score."""

    def __init__(self) -> None:
        self._keys, self.scores, self._count = np.empty((0, 4), np.int32), np.empty(0), 0

    def find(self, keys: Array) -> tuple[Array, Array]:
        """The slot of each key in ``scores``, and whether it is new."""
        if 2 * (self._count + len(keys)) > len(self._keys):
            used, size = self._keys[:, 0] >= 0, 4 * (self._count + len(keys))
            old_keys, old_scores = self._keys[used], self.scores[used]
            self._keys, self.scores = np.full((size, 4), -1, np.int32), np.empty(size)
            self.scores[_insert(self._keys, old_keys)[0]] = old_scores
        slots, new = _insert(self._keys, keys.astype(np.int32, order="C"))
        self._count += np.count_nonzero(new)
        return slots, new


@kernel
def _insert(table: Array, keys: Array) -> tuple[Array, Array]:
    slots, new = np.empty(len(keys), np.intp), np.empty(len(keys), np.bool_)
    for i in range(len(keys)):
        mixed = 0
        for k in range(4):
            mixed = (mixed + keys[i, k]) * 0x2545F4914F6CDD1D
        slot = (mixed >> 24) % len(table)
        while table[slot, 0] >= 0 and not _equal(table[slot], keys[i]):
            slot = (slot + 1) % len(table)
        slots[i], new[i] = slot, table[slot, 0] < 0
        for k in range(4):
            table[slot, k] = keys[i, k]
    return slots, new


@step
def _equal(a: Array, b: Array) -> bool:
    return a[0] == b[0] and a[1] == b[1] and a[2] == b[2] and a[3] == b[3]
