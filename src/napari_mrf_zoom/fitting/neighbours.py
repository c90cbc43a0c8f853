"""``neighbours=True``, second half: the surroundings settle which lobe of df a voxel is on.

A voxel whose df is far from the median around it is fitted again near that median. The new fit is
kept only if the data hardly tells the two apart: neither the voxel's own, nor that of the voxels
nearby that agree with it. So what is real stays.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..maps import Maps, Status
from ..physics.axes import DF
from ..simd.types import Array, Flags, Floats, Indices
from .blocks import Region
from .images import Images
from .matcher import Matcher
from .settings import FitSettings
from .sweep import sweep

_SIDE = 7  # voxels, of the square whose median is taken
_FEWEST = 4  # fitted voxels in it, the middle one included
ASTRAY = 0.3  # of ω: the distance from the median at which a voxel is off its neighbours' lobe
# Of ω: how far from the median the new fit may go. It is further where the df around is less even,
# as in a steep field next to fat, since the median is then less sure.
_NARROWEST, _WIDEST = 0.25, 0.45
# Log-likelihood ratios. Aliasing lets a wrong lobe win by under 3 as a rule, and rarely by 15.
_BY_CHANCE, _ALONE, _TOGETHER = 3.0, 15.0, 30.0
_NEAR = 2  # voxels, within which evidence is pooled

Where = tuple[Indices, ...]


def slice_axes(wanted: Flags) -> list[int]:
    """The axes within a slice. A volume is cut across the one along which it extends least."""
    axes = range(wanted.ndim)
    extents = [wanted.any(axis=tuple(set(axes) - {axis})).sum() for axis in axes]
    return [axis for axis in axes if wanted.ndim < 3 or axis != np.argmin(extents)]


def median_df(df: Floats) -> tuple[Floats, Floats]:
    """The median df in its slice around each voxel, and the spread of the middle fifth of those."""
    found = np.full((2, *df.shape), np.nan, np.float32)
    slices = df.reshape((1,) * (3 - df.ndim) + df.shape)
    across = 3 - sum(slice_axes(np.isfinite(slices)))
    outs = np.moveaxis(found.reshape(2, *slices.shape), 1 + across, 0)
    for plane, (median, spread) in zip(np.moveaxis(slices, across, 0), outs, strict=True):
        padded = np.pad(plane.astype(np.float32), _SIDE // 2, constant_values=np.nan)
        squares, fitted = sliding_window_view(padded, (_SIDE,) * 2), np.argwhere(np.isfinite(plane))
        for start in range(0, len(fitted), 8192):
            where = tuple(fitted[start : start + 8192].T)
            around = np.sort(squares[where].reshape(-1, _SIDE**2), axis=1)  # NaN comes last
            count = np.count_nonzero(np.isfinite(around), axis=1)
            low, middle, high = around[np.arange(len(around)), np.outer((4, 5, 6), count) // 10]
            median[where], spread[where] = np.where(count >= _FEWEST, middle, np.nan), high - low
    return found[0], found[1]


def settle(
    matcher: Matcher, images: Images, maps: Maps, tick: Callable[[], None], threads: int
) -> None:
    """Fit the voxels that are off their neighbours' lobe again, and move those that may."""
    refits = Refits(matcher.settings, maps)
    if refits.astray.any():
        astray = images._replace(wanted=refits.astray)
        sweep(matcher, astray, refits.keep, tick, threads, df_window=refits.window)
        refits.settle()


class Refits:
    """Gathers the refits of the voxels that are ``astray``, and moves those that may move."""

    def __init__(self, settings: FitSettings, maps: Maps) -> None:
        self._settings, self._maps = settings, maps
        self.expected, spread = median_df(maps.df)
        own, sides = (maps.df - self.expected) / settings.omega, np.array([-1, 1], np.float32)
        self.astray = np.abs(own) > ASTRAY
        reach = np.minimum(_NARROWEST + spread / settings.omega, _WIDEST)[..., None]
        # The window of each refit stays clear of the voxel's own lobe.
        ahead = sides * own[..., None]
        reach = np.where(ahead > 0, np.clip(ahead - ASTRAY, _NARROWEST, reach), reach)
        self.window = self.expected[..., None] + sides * reach * settings.omega
        self._evidence = np.zeros(maps.df.shape, np.float32)  # for each voxel's own lobe
        self._offers: list[tuple[Where, dict[str, Array]]] = []

    def keep(self, region: Region, refit: dict[str, Array]) -> None:
        settings, maps = self._settings, self._maps
        local = np.nonzero(self.astray[region])
        where = tuple(index + part.start for index, part in zip(local, region, strict=True))
        maps.evaluations[where] += refit.pop("evaluations")
        freedom = settings.space.noise_gain / (2 if settings.space.real else 1)
        ratio = (refit["error"] ** 2 + 1e-12) / (maps.error[where] ** 2 + 1e-12)
        self._evidence[where] = evidence = freedom * np.log(ratio)

        # At the window's edge is the flank of another lobe, and not a peak.
        room = np.abs(refit["df"][:, None] - self.window[where]).min(axis=1)
        may = (evidence < _ALONE) & (room > settings.grid.step[DF])
        period = settings.df_period
        if period is not None:  # no surroundings know which of the exact aliases is true
            turns = (self.expected[where] - maps.df[where]) / period
            may &= np.abs(turns - np.rint(turns)) * period > ASTRAY * settings.omega
        values = {name: array[may] for name, array in refit.items()}
        self._offers.append((tuple(index[may] for index in where), values))

    def settle(self) -> None:
        """Put the refits into the maps, but for those that a group of voxels speaks against."""
        verdicts = [self._support(where) < _TOGETHER for where, _ in self._offers]
        for (where, values), moves in zip(self._offers, verdicts, strict=True):
            # A refit that is better than what the scouts led to overrules nothing.
            is_worse = self._evidence[where] > 0
            values["status"][is_worse] |= np.uint16(Status.MOVED)
            moves |= ~is_worse
            for name, array in values.items():
                getattr(self._maps, name)[tuple(index[moves] for index in where)] = array[moves]

    def _support(self, where: Where) -> Floats:
        """The evidence beyond chance of all the voxels nearby that strayed to the same df."""
        df, places = self._maps.df, np.array(where)[..., None]
        steps = [range(-_NEAR, _NEAR + 1) if size > 1 else range(1) for size in df.shape]
        shifted = places + np.array(list(itertools.product(*steps))).T[:, None]
        within = np.clip(shifted, 0, np.array(df.shape)[:, None, None] - 1)
        other = tuple(within)
        alike = np.abs(df[other] - df[tuple(places)]) < ASTRAY * self._settings.omega
        counts = alike & self.astray[other] & (shifted == within).all(axis=0)
        return np.sum((self._evidence[other] - _BY_CHANCE) * counts, axis=1)
