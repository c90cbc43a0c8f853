"""A schedule as the kernels read it."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .schedule import Schedule


def pulse_train(schedule: Schedule, dtype: DTypeLike, early: float = 0.0) -> NDArray[Any]:
    """One record for each pulse.

    Angles are in turns, and ``rf_turn`` is the step to the next pulse's phase. ``changes`` is
    false where that and TR are the last pulse's. Samples are taken ``early`` ms before TE.
    """
    flip = np.deg2rad(schedule.flip_deg)
    turn = np.diff(schedule.phase_deg, append=0) / 360 % 1
    columns = {
        "flip": schedule.flip_deg / 360,
        "cos": np.cos(flip),
        "sin": np.sin(flip),
        "tr": schedule.tr_ms,
        "te": schedule.te_ms - early,
        "rf_turn": turn,
        "changes": np.diff([schedule.tr_ms, turn], prepend=-1).any(axis=0),
        "acquired": schedule.acquired,
    }
    train = np.empty(schedule.pulses, np.dtype([(name, dtype) for name in columns], align=True))
    for name, column in columns.items():
        train[name] = column
    return train


def inversion_time(schedule: Schedule) -> float:
    """TI, negative for no inversion."""
    return -1.0 if schedule.ti_ms is None else schedule.ti_ms


def lobe_spacing(schedule: Schedule) -> float:
    """ω, the distance between the lobes of CC against df, in Hz: 1000 / the mean TR.

    Pauses, which are TRs over three times the median, do not count.
    """
    tr = schedule.tr_ms
    return float(1000 / tr[tr <= 3 * np.median(tr)].mean())
