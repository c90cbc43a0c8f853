"""bSSFP's simulation, and what a schedule lets it tell of df."""

import numpy as np
from numpy.typing import DTypeLike

from ...simd.groups import as_complex, in_groups, write_rows
from ...simd.lanes import scratch
from ...simd.stages import Call
from ...simd.types import Array, Axes, Floats, Groups, Signals
from ..axes import NO_AXES, T2
from ..blocks import prepares_by_rf, uncrushed_trs
from ..schedule import Schedule
from ..sequence import Sequence
from ..train import about_one_axis
from .isochromat import Isochromat
from .slice import Slice
from .spins import spins_of


class Bssfp(Sequence):
    """Balanced SSFP, with one spin or a few across the slice.

    A ``sketch`` has fewer spins. Its signals err by a percent or two, and cost about half.
    ``furthest`` is the largest size that each parameter is expected to have.

    Attributes
    ----------
    has_slice
        Whether a longer T2 needs more spins, so that it pays to sort by T2.
    takes_new_points
        Whether a stage may put new points into a group. It may not if something is worked out for
        the points beforehand, as it is for shaped pulses and waveforms.
    """

    name, label = "bssfp", "bSSFP"
    encodes_df = True

    def __init__(
        self,
        schedule: Schedule,
        early: bool = False,
        rough: bool = False,
        b1: float | None = None,
        diffusion: float = 0.0,
        sketch: bool = False,
        furthest: Floats | float = 0.0,
    ) -> None:
        te = schedule.te_ms[schedule.acquired]
        self.early_ms = float(te[0]) if early and np.ptp(te) == 0 else 0.0
        self.has_slice, self._frames = schedule.rf_pulse is not None, schedule.frames
        self.takes_new_points = not self.has_slice and not schedule.preparations
        self._voxel = (
            Slice(schedule, self.early_ms, spins_of(schedule, sketch), b1, furthest)
            if self.has_slice
            else Isochromat(schedule, self.early_ms)
        )

    def simulate(self, groups: Groups, axes: Axes, out: Signals, then: list[Call]) -> None:
        """Write each group's signals, with their derivatives along ``axes``, and hand them on."""
        self._voxel.simulate(groups, axes, out, then)

    def signals(self, points: Floats, dtype: DTypeLike = np.float64) -> Array:
        order = np.argsort(points[:, T2], kind="stable") if self.has_slice else slice(None)
        work = scratch((1, self._frames, 1, 2), dtype)
        rows = np.empty((len(points), self._frames, 2), dtype)
        self.simulate(in_groups(points[order], dtype), NO_AXES, work, [write_rows(work, rows)])
        return as_complex(rows if isinstance(order, slice) else rows[np.argsort(order)])

    @staticmethod
    def df_period(schedule: Schedule, magnitude: bool) -> float | None:
        """The smallest shift of df that adds whole turns to each TR, and one phase to every TE."""
        moves_the_slice = schedule.rf_pulse is not None and not schedule.slab
        if np.any(schedule.rf_duration_ms) and not moves_the_slice:
            return None
        tr, te = uncrushed_trs(schedule), schedule.te_ms[schedule.acquired]
        if not len(tr) or prepares_by_rf(schedule):
            return None
        times = np.unique(tr if magnitude else np.concatenate([tr, te - te[0]]))
        turns = np.outer(np.arange(1, 33), times / tr.min())
        exact = np.abs(turns - np.rint(turns)).max(axis=1) < 1e-6
        return 1000 * (1 + int(exact.argmax())) / tr.min() if exact.any() else None

    @staticmethod
    def mirrors_df(schedule: Schedule) -> bool:
        is_real = schedule.rf_pulse is None or schedule.rf_pulse.is_real
        return is_real and about_one_axis(schedule, 1e-6) and not prepares_by_rf(schedule)
