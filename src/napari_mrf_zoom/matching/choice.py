"""Which model serves a sequence."""

import functools

import numpy as np

from ..physics import model_of
from ..physics.axes import B1
from ..physics.bssfp import Bssfp
from ..simd.types import Floats
from .array_model import PhaseGraphModel
from .model import BlochModel, SignalModel
from .space import Space
from .table.model import TableModel
from .table.samples import Workers


def model_for(
    space: Space,
    low: Floats,
    high: Floats,
    voxels: int | None = None,
    tabulate: bool = True,
    workers: Workers | None = None,
) -> SignalModel:
    """The fastest model for the points from ``low`` to ``high``.

    ``voxels`` is how many will be matched, if they are known to be few. Without ``tabulate``, each
    signal is simulated.
    """
    schedule, b1 = space.schedule, low[B1] if low[B1] == high[B1] else None
    if model_of(schedule) is Bssfp:
        played = functools.partial(Bssfp, schedule, early=True, b1=b1, furthest=np.fmax(-low, high))
        model = BlochModel(space, played(), low, high)
        if schedule.rf_pulse is not None and not schedule.slab:
            model.sketch = BlochModel(space, played(sketch=True), low, high)
        return model
    sequence = space.sequence(early=True, b1=b1)
    if not sequence.df_matters(schedule):  # beyond the phase of M0
        low, high = low * (1, 1, 0, 1), high * (1, 1, 0, 1)
    exact = PhaseGraphModel(space, sequence, low, high)
    return TableModel(exact, low, high, voxels, workers or Workers()) if tabulate else exact
