"""Building the model and the search that a fit's voxels share, and keeping them for the next."""

import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..physics import model_of
from ..physics.axes import B1
from ..physics.model import SignalModel
from ..physics.space import Space
from ..search import Grid, PaperZoom
from ..search.exhaustive import Exhaustive
from ..search.objective import Search
from ..search.paper import Paper
from ..search.zoom import Zoom

_KEPT = 2  # set-ups, so that a second fit of a scan starts at once


class SetUp(NamedTuple):
    model: SignalModel
    search: Search


_kept: dict[Hashable, SetUp] = {}
_lock = threading.Lock()


def set_up(
    space: Space, grid: Grid, omega: float, method: str | PaperZoom, b1_span: tuple[float, float]
) -> SetUp:
    """The set-up of these options, which the first thread to ask for it builds."""
    if space.rough:
        return _build(space, grid, omega, method, b1_span)
    key = space.key(), grid.ranges, omega, method, b1_span
    with _lock:
        _kept[key] = found = _kept.pop(key, None) or _build(space, grid, omega, method, b1_span)
        while len(_kept) > _KEPT:
            del _kept[next(iter(_kept))]
    return found


def _build(
    space: Space, grid: Grid, omega: float, method: str | PaperZoom, b1_span: tuple[float, float]
) -> SetUp:
    low, high = np.append(grid.low[:B1], b1_span[0]), np.append(grid.high[:B1], b1_span[1])
    model = model_of(space.schedule).build(space, low, high)
    if isinstance(method, PaperZoom):
        return SetUp(model, Paper(model, grid, omega, method))
    if method == "exhaustive":
        return SetUp(model, Exhaustive(grid))
    return SetUp(model, Zoom(model, grid, omega, thorough=method != "quick"))
