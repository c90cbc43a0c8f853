"""How far a fit that leaves out diffusion is wrong, for a schedule whose spoiler is known."""

import functools

import numpy as np

from ..notes import Caution, advice
from ..physics import Schedule, model_of

#: T1 and T2 in ms, and the coefficient in mm²/s, of brain tissue and of a water phantom at 20 °C.
_TISSUE, _WATER = (1200.0, 80.0, 0.8e-3), (1500.0, 500.0, 2.0e-3)
_TOLERATED = 0.03
_NUDGE = 0.03  # of 1/T1 and 1/T2, for derivatives


@functools.lru_cache(maxsize=8)
def of_ignored_diffusion(schedule: Schedule) -> tuple[str, ...]:
    """A note on the bias of T2. It is a caution if the bias shows even in tissue."""
    if schedule.spoiler_per_mm is None:
        return ()
    tissue, water = (t2_bias(schedule, *each) for each in (_TISSUE, _WATER))
    if not np.isfinite(tissue + water):
        return ()
    note = (
        f"Diffusion was left out. With a spoiler of {schedule.spoiler_per_mm:.3g} turns/mm, that "
        f"moves T2 by about {tissue:+.1%} in brain tissue, and by {water:+.0%} in water with a T2 "
        f"of {_WATER[1]:g} ms. "
    ) + advice(
        "Give the coefficient in mm²/s, such as {diffusion=0.0008} for tissue or "
        "{diffusion=0.002} for a water phantom."
    )
    return (Caution(note) if abs(tissue) > _TOLERATED else note,)


def t2_bias(schedule: Schedule, t1: float, t2: float, diffusion: float) -> float:
    """The relative error in T2 of a fit without diffusion, to a signal with it.

    Diffusion acts nearly as an addition to 1/T2, so two Gauss-Newton steps in the rates are enough.
    """
    kind, point = model_of(schedule), np.array([t1, t2, 0, 1], float)
    measured, model = kind(schedule, diffusion=diffusion).signals(point[None])[0], kind(schedule)
    for _ in range(2):
        signal, *nudged = model.signals(point / (1 + _NUDGE * np.eye(3, 4, -1)))
        columns = np.array([signal, 1j * signal, *((np.array(nudged) - signal) / _NUDGE)])
        real, imaginary, *steps = np.linalg.lstsq(columns.view(float).T, measured.view(float))[0]
        if not (scale := np.hypot(real, imaginary)):
            return np.nan
        point[:2] /= np.clip(1 + np.array(steps) / scale, 0.2, 20)
    return float(point[1] / t2 - 1)
