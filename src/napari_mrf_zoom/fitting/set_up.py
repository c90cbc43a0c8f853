"""Building the model and the search that a fit's voxels share, and keeping them for the next."""

import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..physics import model_of
from ..physics.axes import B1, DF
from ..physics.model import SignalModel
from ..physics.occasion import Occasion
from ..physics.space import Space
from ..physics.tabulated import Tabulated
from ..search import Grid, PaperZoom
from ..search.exhaustive import Exhaustive
from ..search.objective import Search
from ..search.paper import Paper
from ..search.tabled import Finished, TableSearch
from ..search.zoom import Zoom

_KEPT = 2  # set-ups, so that a second fit of a scan starts at once

Span = tuple[float, float]


class SetUp(NamedTuple):
    model: SignalModel
    search: Search


class Options(NamedTuple):
    """All that a set-up depends on. The spans are those of B1, and of a known df."""

    space: Space
    grid: Grid
    omega: float
    method: str | PaperZoom
    b1_span: Span
    df_span: Span | None
    voxels: int | None

    def simplified(self) -> "Options":
        """Without what makes no difference, so that more fits share a set-up."""
        if model_of(self.space.schedule).encodes_df:
            return self._replace(df_span=None, voxels=None)
        spans = self.b1_span, self.df_span or (0, 0)
        if all(low == high for low, high in spans):
            return self._replace(voxels=None)
        if self.method not in ("zoom", "quick"):  # these simulate every point that they score
            return self._replace(voxels=0)
        if self.voxels is None or B1 in self.grid.axes:
            return self._replace(voxels=None)
        return self._replace(voxels=Occasion.rounded(self.voxels))

    def key(self) -> Hashable:
        return self.space.key(), self.grid.ranges, *self.simplified()[2:]


_kept: list[tuple[Hashable, SetUp]] = []  # not a dict, as a schedule is slow to hash
_lock = threading.Lock()


def is_kept(options: Options) -> bool:
    key = options.key()
    return any(key == other for other, _ in _kept[:])


def set_up(options: Options, occasion: Occasion) -> SetUp:
    """The set-up of these options, which the first thread to ask for it builds."""
    if options.space.rough:
        return _build(options.simplified(), occasion)
    key = options.key()
    with _lock:
        place = next((k for k, (other, _) in enumerate(_kept) if key == other), None)
        found = _build(options.simplified(), occasion) if place is None else _kept.pop(place)[1]
        _kept[:] = [(key, found), *_kept[: _KEPT - 1]]
    return found


def _build(options: Options, occasion: Occasion) -> SetUp:
    space, grid, omega, method, b1_span, df_span, voxels = options
    spans = [*zip(grid.low[:DF], grid.high[:DF], strict=True)]
    low, high = np.array([*spans, df_span or (grid.low[DF], grid.high[DF]), b1_span]).T
    model = model_of(space.schedule).build(space, low, high, occasion._replace(voxels=voxels))
    if isinstance(model, Tabulated) and voxels == 0:
        model = model.exact
    if isinstance(method, PaperZoom):
        return SetUp(model, Paper(model, grid, omega, method))
    if method == "exhaustive":
        return SetUp(model, Exhaustive(grid))
    search: Search
    if isinstance(model, Tabulated) and not space.magnitude:
        search = TableSearch(model, grid)
    else:
        search = Zoom(model, grid, omega, thorough=method != "quick")
    if isinstance(model, Tabulated) and not space.rough:
        search = Finished(search, model, grid)
    return SetUp(model, search)
