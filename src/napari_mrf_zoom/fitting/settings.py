"""All that decides how a voxel is matched."""

import dataclasses
import functools
import math
from collections.abc import Hashable

import numpy as np

from ..matching.space import Space
from ..matching.table.model import FEW
from ..matching.windows import Windows
from ..physics import Schedule, model_of
from ..physics.axes import B1, DF
from ..physics.conventions import to_model_frame
from ..search import Grid, PaperZoom, Range
from ..simd.types import Array, Floats
from ..statistics.deviations import has_uneven_weights

Span = tuple[float, float]


@dataclasses.dataclass(frozen=True, eq=False)
class FitSettings:
    """The checked settings of a fit, which ``begin`` makes. ``dataclasses.replace`` changes them.

    Equal settings can share a ``Matcher``. Fields that are not described here are as in ``fit``.

    Attributes
    ----------
    grid
        The values that may be returned. Its df is fixed at zero if df is known or not encoded.
    values
        What the data holds: "complex", signed "real", or "magnitude".
    b1_span, df_span
        The lowest and highest of the voxels' B1, and of their df if that is known.
    voxels
        How many will be matched, or None for any number.
    automatic_weights
        A pilot fit has yet to find the ``weights``.
    weights_match_noise
        The pilot fit has found them, so the standard deviations can rely on them.
    rough
        Three digits of the signals will do, as they do for comparing schedules.
    thorough
        Without it the search is faster, and may miss the best grid point.
    """

    schedule: Schedule
    grid: Grid
    omega: float
    method: str | PaperZoom = "zoom"
    smoothing: int = 0
    basis: Array | None = None
    weights: Floats | None = None
    values: str = "complex"
    b1_span: Span = (1.0, 1.0)
    df_span: Span | None = None
    voxels: int | None = None
    automatic_weights: bool = False
    neighbours: bool = False
    rough: bool = False
    thorough: bool = True
    windows: Windows | None = None
    diffusion: float = 0.0
    weights_match_noise: bool = False

    @functools.cached_property
    def space(self) -> Space:
        return Space(
            self.schedule,
            self.smoothing,
            self.basis,
            self.values,
            self.rough,
            self.weights,
            self.windows,
            diffusion=self.diffusion,
        )

    @functools.cached_property
    def df_period(self) -> float | None:
        """The shift of df that leaves the score exactly as it is, if there is one."""
        ignores_phases = self.values == "magnitude" and self.windows is None
        return model_of(self.schedule).df_period(self.schedule, ignores_phases)

    @functools.cached_property
    def mirrors_df(self) -> bool:
        """Whether −df scores exactly as df does."""
        if self.windows:  # They mix the receiver's phases, which must then lie on one axis too.
            doubled = to_model_frame(self.schedule, np.ones(self.schedule.frames)) ** 2
            if not np.allclose(doubled, doubled[0]):
                return False
        return self.values != "complex" and model_of(self.schedule).mirrors_df(self.schedule)

    @functools.cached_property
    def searched(self) -> Grid:
        """The grid without the df values that exactly repeat others nearer to zero."""
        (t1, t2, df, *b1), low, high = self.grid.ranges, self.grid.low[DF], self.grid.high[DF]
        if self.df_period is not None and high - low > self.df_period:
            low = np.clip(-self.df_period / 2, low, high - self.df_period)
            high = low + self.df_period
        mirrored = -2 * df.min / df.step
        if self.mirrors_df and low < 0 < high and abs(mirrored - round(mirrored)) < 1e-6:
            low, high = (0, high) if high >= -low - 1e-9 else (low, 0)
        first = math.ceil((low - df.min) / df.step - 1e-6)
        last = max(first, math.floor((high - df.min) / df.step + 1e-6))
        ends = self.grid.points([[first], [last]])[:, DF]
        return Grid(t1, t2, Range(ends[0], ends[1], df.step), *b1)

    @functools.cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The lowest and the highest point, (T1, T2, df, B1), that may be simulated."""
        spans = list(zip(self.searched.low, self.searched.high, strict=True))
        low, high = np.array([*spans[:DF], self.df_span or spans[DF], self.b1_span]).T
        return low, high

    @property
    def has_maps(self) -> bool:
        """Whether voxels differ in their known B1 or df."""
        spans = self.b1_span, self.df_span or (0, 0)
        return B1 not in self.grid.axes and any(low < high for low, high in spans)

    @functools.cached_property
    def needs_sandwich(self) -> bool:
        """Whether the standard deviations must take each frame's variance from the residual."""
        return not (self.weights_match_noise or self.rough) and has_uneven_weights(self.space)

    @property
    def few_voxels(self) -> int | None:
        """A round number of voxels, if they are so few that a fine table may not be worth while."""
        if self.voxels is None or self.voxels > FEW or not self.has_maps:
            return None
        return 1 << max(self.voxels - 1, 0).bit_length()

    @functools.cached_property
    def _key(self) -> Hashable:
        search = (
            self.grid.ranges,
            self.omega,
            self.method,
            self.rough,
            self.thorough,
            self.needs_sandwich,
        )
        return self.space.key(), search, self.b1_span, self.df_span, self.few_voxels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FitSettings) and self._key == other._key

    def __hash__(self) -> int:
        return hash((self.grid.ranges, self.omega))  # A schedule is slow to hash.
