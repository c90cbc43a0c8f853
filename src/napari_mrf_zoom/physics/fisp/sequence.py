"""FISP's simulation: the choice of a phase graph, and what a schedule lets df do."""

import numpy as np
from numpy.typing import DTypeLike

from ...notes import Caution
from ...simd.types import Array, Floats
from ..axes import DF
from ..blocks import only_inverts, prepares_by_rf, uncrushed_trs
from ..schedule import Schedule
from ..sequence import Sequence
from .diffusion import diffusion_rate
from .ideal import IdealGraph
from .resolution import mirrors, resolution_of, work
from .slice import echoes_of

_WORK = 240  # of one ideal phase graph, as ``work`` counts it
_SAME_MS = 1e-3  # times that differ by less are one


class Fisp(Sequence):
    """Its signals are always in double precision.

    Attributes
    ----------
    accuracy
        The relative size of the jumps in a signal, where T2 changes the number of orders.
    cost
        About how many times as long as an ideal schedule's a signal takes, on resonance.
    """

    name, label = "fisp", "FISP"
    encodes_df = False

    def __init__(
        self,
        schedule: Schedule,
        early: bool = False,
        rough: bool = False,
        b1: float | None = None,
        diffusion: float = 0.0,
    ) -> None:
        # The decay up to the shortest TE would also steepen a table.
        self.early_ms = float(schedule.te_ms[schedule.acquired].min()) if early else 0.0
        self._schedule, self.accuracy, self.cost = schedule, 1e-10, 1.0
        self._rate = rate = diffusion_rate(schedule, diffusion)
        self._ideal = IdealGraph(schedule, self.early_ms, rate) if self.is_ideal(schedule) else None
        if self._ideal is None:
            resolution = resolution_of(schedule, rough)
            self._whole = resolution.sub_slices(schedule, False)
            self._half = resolution.sub_slices(schedule, mirrors(schedule))
            self.accuracy = max(3e-2 * np.exp(-resolution.negligible), 1e-10)
            runs = 1 if schedule.recovery_ms is None else 3
            self.cost = runs * max(3.0, work(self._half) / _WORK)

    def signals(self, points: Floats, dtype: DTypeLike = np.float64) -> Array:
        if self._ideal is not None:
            return self._ideal.echoes(points)
        signals = np.empty((len(points), self._schedule.frames), complex)
        resonant = points[:, DF] == 0
        for rows, sub_slices in (resonant, self._half), (~resonant, self._whole):
            if rows.any():
                signals[rows] = echoes_of(
                    self._schedule, self.early_ms, sub_slices, points[rows], self._rate
                )
        return signals

    @staticmethod
    def is_ideal(schedule: Schedule) -> bool:
        turns = schedule.spoiler_turns or 0
        return schedule.rf_pulse is None and turns == round(turns) and only_inverts(schedule)

    @staticmethod
    def df_matters(schedule: Schedule) -> bool:
        """Echoes refocus df only between equal TRs, and only after whole turns of the spoiler."""
        pulse, turns, trs = schedule.rf_pulse, schedule.spoiler_turns, uncrushed_trs(schedule)
        profile = pulse is not None and not schedule.slab
        return bool(
            np.ptp(schedule.te_ms[schedule.acquired]) > _SAME_MS
            or (len(trs) and np.ptp(trs) > _SAME_MS)
            or (turns is not None and (profile or turns != round(turns)))
            or (pulse is not None and schedule.slab and np.any(schedule.rf_duration_ms))
            or prepares_by_rf(schedule)
        )

    @staticmethod
    def cautions(schedule: Schedule) -> list[str]:
        notes = Sequence.cautions(schedule)
        if np.any(schedule.rf_duration_ms) and schedule.rf_pulse is None:
            notes.append(Caution("In FISP, rf_duration_ms has no effect without an rf_shape."))
        return notes
