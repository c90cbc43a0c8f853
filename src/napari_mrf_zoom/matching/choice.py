"""Which model serves a sequence."""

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
    kind = model_of(space.schedule)
    b1 = low[B1] if low[B1] == high[B1] else None
    sequence = space.sequence(early=True, b1=b1)
    if kind.encodes_df:
        model = BlochModel(space, sequence, low, high)
        if space.schedule.rf_pulse is not None and not space.schedule.slab:
            few_spins = Bssfp(space.schedule, early=True, b1=b1, sketch=True)
            model.sketch = BlochModel(space, few_spins, low, high)
        return model
    if not kind.df_matters(space.schedule):  # beyond the phase of M0
        low, high = low * (1, 1, 0, 1), high * (1, 1, 0, 1)
    exact = PhaseGraphModel(space, sequence, low, high)
    return TableModel(exact, low, high, voxels, workers or Workers()) if tabulate else exact
