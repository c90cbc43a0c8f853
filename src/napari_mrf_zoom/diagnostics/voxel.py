"""Why one voxel got its values: its fitted signal, and CC along df and over (T1, T2)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..fitting.arguments import begin, keywords_of
from ..maps import Maps
from ..matching.choice import model_for
from ..matching.windows import stored_frames
from ..physics import simulate
from ..physics.axes import DF, T1, T2
from ..search.objective import Objective
from ..simd.types import Array

_LANDSCAPE = 40  # values of T1 and of T2
_DF_POINTS = 1200


@dataclass(frozen=True)
class VoxelView:
    """``cc_df`` is at the fitted T1 and T2, and ``cc_t1_t2``, (T1, T2), at the fitted df.

    Both are at the voxel's B1, and with the fit's windows, weights and smoothing.
    """

    measured: Array
    fitted: Array
    df: Array | None
    cc_df: Array | None
    t1: Array
    t2: Array
    cc_t1_t2: Array


class Inspector:
    """Explains the voxels of some maps, given the ``basis`` of their fit."""

    def __init__(self, maps: Maps, basis: ArrayLike | None = None) -> None:
        rank, options = maps.settings["basis"], keywords_of(maps)
        options.update(df=options.get("df", 0), b1=None)
        if rank and basis is None:
            raise ValueError("These maps were fitted with a basis. Give the same.")
        samples = rank or stored_frames(options["window"], maps.schedule.frames)
        voxel = np.full((samples, 1), 1j)
        settings, _, _ = begin(voxel, maps.schedule, basis=basis if rank else None, **options)
        if maps.settings["magnitude"]:
            settings = replace(settings, values="magnitude")
        self.maps, self._basis = maps, settings.basis
        self._space, self._grid = settings.space, settings.grid

    def voxel(self, signal: ArrayLike, index: tuple[int, ...]) -> VoxelView | None:
        """The view of the voxel at ``index``, which holds ``signal``, if it was fitted."""
        maps, grid, signal = self.maps, self._grid, np.asarray(signal)
        if not np.isfinite(maps.t1[index]):
            return None
        df_at, b1 = np.nan_to_num(maps.df[index]), np.nan_to_num(maps.b1[index], nan=1)
        point = np.array([maps.t1[index], maps.t2[index], df_at, b1])
        low, high = np.append(grid.low, b1), np.append(grid.high, b1)
        if not grid.last[DF]:
            low[DF] = high[DF] = df_at
        model = model_for(self._space, low, high, voxels=1)
        objective = Objective(model, model.load(signal[None]))

        def cc(t1: ArrayLike, t2: ArrayLike, df: ArrayLike) -> Array:
            points = np.stack(np.broadcast_arrays(t1, t2, df, b1), axis=-1)
            rows = np.zeros(points.size // 4, int)
            scores = objective.scores(rows, points.reshape(-1, 4), np.float32)
            return np.sqrt(scores).reshape(points.shape[:-1])

        t1, t2 = (np.unique(np.geomspace(grid.low[a], grid.high[a], _LANDSCAPE)) for a in (T1, T2))
        df = None
        if grid.last[DF]:
            near = df_at + np.linspace(-2, 2, 81) * 1000 / point[T2]  # the peak is 1 / T2 wide
            df = np.concatenate([np.linspace(grid.low[DF], grid.high[DF], _DF_POINTS), near])
            df = np.unique(df.clip(grid.low[DF], grid.high[DF]))
        cc_df = None if df is None else cc(point[T1], point[T2], df)
        landscape = cc(t1[:, None], t2, df_at)
        return VoxelView(
            *self._signals(signal, point, maps.m0[index]), df, cc_df, t1, t2, landscape
        )

    def _signals(self, signal: Array, point: Array, m0: complex) -> tuple[Array, Array]:
        """The measured and the fitted frames, both inside the subspace if there is one."""
        t1, t2, df, b1 = point
        fitted = m0 * simulate(self.maps.schedule, t1, t2, df, b1, diffusion=self._space.diffusion)
        if self._space.windows:
            fitted = self._space.windows.matrix @ fitted
        if self._basis is not None:
            return self._basis @ signal, self._basis @ np.linalg.lstsq(self._basis, fitted)[0]
        return signal + 0j, np.abs(fitted) + 0j if self._space.magnitude else fitted
