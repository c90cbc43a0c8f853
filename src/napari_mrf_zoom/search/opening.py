"""Cheap work on a scan's first frames, whose signals cost a fraction of whole ones."""

import numpy as np

from ..physics.model import SignalModel
from ..physics.space import Array
from .climb import ROUNDING, to_point
from .race import Patience, Race

_SHARE, _FEWEST = 1 / 6, 120  # of the frames
_APPROACH = Patience(1.5e-3, 8)  # under this gain, the opening's own noise leads a climb astray
_SCREEN = Patience(5e-5, 8)
_LOG_ODDS = 12  # by which a rival must trail in the opening to be dropped


class Opening:
    """It changes no start if the scan is short or opens faintly, or its model cannot end early."""

    def __init__(self, model: SignalModel, typical: Array) -> None:
        """``typical`` holds some points (T1, T2, df) of the grid."""
        frames = max(int(_SHARE * model.size), _FEWEST)
        self._model = model.truncated(frames) if 3 * frames <= model.size else None
        if self._model is not None:
            power = np.abs(model.signals(np.insert(typical, 3, 1, axis=1), np.float32)) ** 2
            if np.mean(power[:, :frames].mean(axis=1) > power.mean(axis=1) / 2) < 0.5:
                self._model = None

    def approach(self, race: Race, rows: Array, starts: Array) -> Array:
        """For one start in each of some rows, in order, a start that is nearer to its summit."""
        if self._model is None or not len(rows):
            return starts
        moved = race.scout(self._model, rows, starts, np.zeros(len(rows)), _APPROACH)
        nearer = starts.copy()
        nearer[np.searchsorted(rows, moved.rows)] = to_point(moved.position)
        return nearer

    def screen(self, race: Race, rows: Array, starts: Array) -> tuple[Array, Array]:
        """The rivals, but for those that trail their voxel's best by far more than noise could."""
        if self._model is None or not len(rows):
            return rows, starts
        voxels, which = np.unique(rows, return_inverse=True)
        best = race.objective.under(self._model).scores(voxels, race.points(voxels), np.float32)
        noise = np.abs(1 - race.score[voxels]) / self._model.size
        bar = (best - _LOG_ODDS * noise - ROUNDING)[which]
        left = race.scout(self._model, rows, starts, bar, _SCREEN)
        return left.rows, to_point(left.position)
