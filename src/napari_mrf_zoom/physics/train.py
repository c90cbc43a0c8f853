"""A schedule as the kernels read it."""

import functools
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..simd.types import Array
from .schedule import Schedule

_ANGLES = "flip", "cos", "sin", "rf_turn", "rf_cos", "rf_sin"
_FIELDS = *_ANGLES, "tr", "te", "duration", "changes", "acquired"


def _record(dtype: DTypeLike) -> np.dtype:
    return np.dtype([(name, dtype) for name in _FIELDS], align=True)


Train: TypeAlias = Annotated[Array, _record, 1]


def pulse_train(schedule: Schedule, dtype: DTypeLike, early: float = 0.0) -> Train:
    """One record for each pulse.

    Angles are in turns, and ``rf_turn`` is the step to the next pulse's phase. ``changes`` is
    false where that and TR are the last pulse's. ``cos`` and ``sin`` are those of the flip. Samples
    are taken ``early`` ms before TE.
    """
    flip = np.deg2rad(schedule.flip_deg)
    turn = np.diff(schedule.phase_deg, append=0) / 360 % 1
    columns = {
        "flip": schedule.flip_deg / 360,
        "cos": np.cos(flip),
        "sin": np.sin(flip),
        "tr": schedule.tr_ms,
        "te": schedule.te_ms - early,
        "duration": schedule.rf_duration_ms,
        "rf_turn": turn,
        "rf_cos": np.cos(2 * np.pi * turn),
        "rf_sin": np.sin(2 * np.pi * turn),
        "changes": np.diff([schedule.tr_ms, turn], prepend=-1).any(axis=0),
        "acquired": schedule.acquired,
    }
    train = np.empty(schedule.pulses, _record(dtype))
    for name, column in columns.items():
        train[name] = column
    return train


def inversion_time(schedule: Schedule) -> float:
    """TI before the first pulse, negative for no inversion."""
    return float(np.nan_to_num(schedule.preparation_times("ti_ms")[0], nan=-1.0))


def about_one_axis(schedule: Schedule, tolerance: float) -> bool:
    """Whether all RF phases differ by whole half turns, to within ``tolerance`` of one."""
    half_turns = 2 * (np.diff(schedule.phase_deg) / 360 % 1)
    return bool(np.allclose(half_turns, np.rint(half_turns), 0, tolerance))


@functools.lru_cache(maxsize=8)
def lobe_spacing(schedule: Schedule) -> float:
    """ω, the distance between the lobes of CC against df, in Hz: 1000 / the mean TR.

    Pauses, which are TRs over three times the median, do not count.
    """
    tr = schedule.tr_ms
    return float(1000 / tr[tr <= 3 * np.median(tr)].mean())
