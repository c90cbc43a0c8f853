"""The recipe of Wang's Experiment 2, step by step. docs/search.md compares it with the default.

1. df at the start: a scan in steps of 6ω/7, one in steps of 3ω/70 over 15ω/7 around the best, and
   every multiple of ω from that. Unless those agree in CC, every value within ω/2 follows.
2. A 2D ZOOM in T1 and T2 at 200 ms, and then at 100 ms.
3. Every df within ω/2.
4. 1D ZOOMs: T1 and T2 at 100 ms, T1 at 50, 20 and 10 ms, and then T2 likewise.
5. A 2D ZOOM at 1 ms, and at the grid's step if that is finer.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..matching.model import SignalModel
from ..matching.space import Space
from ..simd.types import Array
from . import stored
from .grid import Grid
from .objective import Found, Objective
from .walkers import Walkers

_COARSE, _FINE, _WINDOW = 60 / 70, 3 / 70, 150 / 70  # of ω
_SAME_CC = 1e-7
_NEIGHBOURHOOD = np.array([3000, 800, 150])  # ms, ms and Hz on either side
_CHAIN = 8  # voxels, each waiting for the last, before one starts afresh to keep the lanes full
_VISITS = 2**20  # points that the walkers of one group may have to remember


@dataclass(frozen=True, kw_only=True)
class PaperZoom:
    """The options of the published recipe, for ``fit(method=...)``.

    Parameters
    ----------
    dictionary
        What is simulated beforehand: ``"none"``, ``"df"`` (every df at ``start``) or ``"full"``
        (the whole grid, kept on disk). The maps are the same.
    neighbours
        Start from the preceding voxel's result, and narrow the ranges around it.
    start
        The (T1, T2), in ms, at which df is searched and the ZOOM begins.
    """

    dictionary: str = "df"
    neighbours: bool = False
    start: tuple[float, float] = (1000.0, 500.0)

    def __post_init__(self) -> None:
        if self.dictionary not in ("none", "df", "full"):
            raise ValueError(f"dictionary is {self.dictionary!r}. Use 'none', 'df' or 'full'.")
        if self.neighbours not in (True, False):
            raise ValueError(f"neighbours is {self.neighbours!r}. Give True or False.")
        try:
            t1, t2 = map(float, self.start)
        except (TypeError, ValueError):
            t1 = t2 = math.nan
        if not (0 < t1 < math.inf and 0 < t2 < math.inf):
            raise ValueError(f"start is {self.start!r}. Give a positive (T1, T2), in ms.")
        self.__dict__.update(start=(t1, t2), neighbours=bool(self.neighbours))

    def _settings(self) -> dict[str, Any]:
        return {"method": "paper", "paper": vars(self) | {"start": list(self.start)}}


def check_dictionary(options: PaperZoom, grid: Grid, space: Space, b1: float | None) -> None:
    """Refuse a full dictionary that cannot be had. ``b1`` is None if voxels share no signals."""
    if options.dictionary != "full":
        return
    if b1 is None:
        raise ValueError(
            "With a B1 map or a known df, voxels share no full dictionary. "
            "Use the dictionary 'df' or 'none', which give the same maps."
        )
    stored.check_room(space, grid, b1)


class Paper:
    def __init__(self, model: SignalModel, grid: Grid, omega: float, options: PaperZoom) -> None:
        self.grid, self.omega, self.options = grid, omega, options
        self.start = grid.nearest([*options.start, grid.low[2]])
        self.atoms = stored.Atoms(model, grid, options.dictionary, self.start)

    def __call__(self, objective: Objective) -> Found:
        n, grid = len(objective), self.grid
        indices, place = np.empty((n, 3), np.int64), np.zeros(n, int)
        if self.options.neighbours:
            place = np.arange(n) - np.searchsorted(objective.runs, objective.runs)
            place %= _CHAIN
        visits = grid.last[2] / self._df_stride(_COARSE) + 2 * self.omega / grid.step[2] + 200
        for wave in range(place.max() + 1):
            due = np.flatnonzero(place == wave)
            for rows in np.array_split(due, min(len(due), math.ceil(len(due) * visits / _VISITS))):
                start, low, high = np.tile(self.start, (len(rows), 1)), 0 * grid.last, grid.last
                if wave:
                    prior, reach = indices[rows - 1], (_NEIGHBOURHOOD / grid.step).astype(np.int64)
                    low, high = np.maximum(prior - reach, 0), np.minimum(prior + reach, grid.last)
                    start[:, 2] = low[:, 2]
                walkers = Walkers(self.atoms.scorer(objective), rows, start, low, high)
                self._find_df(walkers)
                if wave:
                    walkers.jump(np.column_stack([prior[:, :2], walkers.indices[:, 2]]))
                self._find_t1_t2(walkers)
                indices[rows] = walkers.indices
        return Found(indices)

    def _df_stride(self, share: float) -> int:
        """A share of ω, in grid steps."""
        return max(1, round(share * self.omega / self.grid.step[2]))

    def _find_df(self, walkers: Walkers) -> None:
        """Step 1: a coarse scan, a fine one around its best, the other lobes, and the finest."""
        walkers.scan(walkers.all, 2, self._df_stride(_COARSE))
        coarse = np.sqrt(walkers.score)
        walkers.scan(walkers.all, 2, self._df_stride(_FINE), self._df_stride(_WINDOW / 2))
        walkers.scan(walkers.all, 2, self._df_stride(1))
        improving = np.flatnonzero(np.sqrt(walkers.score) - coarse >= _SAME_CC)
        walkers.scan(improving, 2, 1, self._df_stride(0.5))

    def _find_t1_t2(self, walkers: Walkers) -> None:
        """Steps 2 to 5. No ZOOM is finer than the grid, and the last is as fine."""

        def strides(*resolutions: tuple[int, int]) -> Array:
            ms = np.pad(resolutions, ((0, 0), (0, 1)))
            return np.maximum(np.rint(ms / self.grid.step), ms > 0)

        walkers.zoom(strides((200, 200), (100, 100)))
        walkers.scan(walkers.all, 2, 1, self._df_stride(0.5))
        in_turn = (100, 0), (0, 100), (50, 0), (20, 0), (10, 0), (0, 50), (0, 20), (0, 10)
        walkers.zoom(np.vstack([strides(*in_turn, (1, 1)), (1, 1, 0)]))
