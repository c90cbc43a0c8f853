"""Why one voxel got its values: its fitted signal, and CC along df and over (T1, T2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting import arrays
from ..maps import Maps
from ..physics import simulate
from ..physics.axes import NO_AXES
from ..physics.simulation import MODELS
from ..physics.space import Array, Space
from ..search import Grid, Range

_LANDSCAPE = 40  # values of T1 and of T2
_DF_POINTS = 1200


@dataclass(frozen=True)
class VoxelView:
    """``cc_df`` is at the fitted T1 and T2, and ``cc_t1_t2``, (T1, T2), at the fitted df."""

    measured: Array
    fitted: Array
    df: Array | None
    cc_df: Array | None
    t1: Array
    t2: Array
    cc_t1_t2: Array


class Inspector:
    """Explains the voxels of some maps, given the ``b1`` and ``basis`` of their fit."""

    def __init__(self, maps: Maps, b1: Any = None, basis: Any = None) -> None:
        self.maps, settings = maps, maps.settings
        fitted = np.isfinite(maps.t1)
        if settings["b1"] != "map":
            b1 = settings["b1"]
        if (b1 is None and settings["b1"]) or (basis is None and settings["basis"]):
            raise ValueError("These maps were fitted with a B1 map or a basis. Give the same.")
        self._b1 = arrays.b1(1.0 if b1 is None else b1, fitted, [])
        rank = settings["basis"]
        self._basis = arrays.basis(basis, rank, maps.schedule, []) if rank else None
        values = "magnitude" if settings["magnitude"] else "complex"
        space = Space(maps.schedule, settings["smoothing"], self._basis, values)
        df = settings["df"] if isinstance(settings["df"], list) else (0, 0, 1)
        self._grid = grid = Grid(Range(*settings["t1"]), Range(*settings["t2"]), Range(*df))
        factors = self._b1[fitted] if fitted.any() else np.ones(1)
        low, high = np.append(grid.low, factors.min()), np.append(grid.high, factors.max())
        self._model = MODELS[maps.schedule.sequence].build(space, low, high)

    def voxel(self, signal: Any, index: tuple[int, ...]) -> VoxelView | None:
        """The view of the voxel at ``index``, which holds ``signal``, if it was fitted."""
        maps, grid, signal = self.maps, self._grid, np.asarray(signal)
        if not np.isfinite(maps.t1[index]):
            return None
        point = np.nan_to_num([maps.t1[index], maps.t2[index], maps.df[index], self._b1[index]])
        voxels = self._model.load(signal[None])

        def cc(t1: Any, t2: Any, df: Any) -> Array:
            points = np.stack(np.broadcast_arrays(t1, t2, df, point[3]), axis=-1)
            rows = np.zeros(points.size // 4, int)
            scores = self._model.match(voxels, rows, points.reshape(-1, 4), "f4", NO_AXES).score
            return np.sqrt(scores).reshape(points.shape[:-1])

        t1, t2 = (np.unique(np.geomspace(grid.low[a], grid.high[a], _LANDSCAPE)) for a in (0, 1))
        df = None
        if grid.last[2]:
            near = point[2] + np.linspace(-2, 2, 81) * 1000 / point[1]  # the peak is 1 / T2 wide
            df = np.concatenate([np.linspace(grid.low[2], grid.high[2], _DF_POINTS), near])
            df = np.unique(df.clip(grid.low[2], grid.high[2]))
        cc_df = None if df is None else cc(point[0], point[1], df)
        landscape = cc(t1[:, None], t2, point[2])
        return VoxelView(
            *self._signals(signal, point, maps.m0[index]), df, cc_df, t1, t2, landscape
        )

    def _signals(self, signal: Array, point: Array, m0: complex) -> tuple[Array, Array]:
        """The measured and the fitted frames, both inside the subspace if there is one."""
        fitted = m0 * simulate(self.maps.schedule, *point)
        if self._basis is not None:
            return self._basis @ signal, self._basis @ np.linalg.lstsq(self._basis, fitted)[0]
        return signal + 0j, np.abs(fitted) + 0j if self._model.space.magnitude else fitted
