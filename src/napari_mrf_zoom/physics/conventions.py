"""Between the signals that kernels give and those that a scan stores."""

import numpy as np

from ..simd.types import Array
from .schedule import Schedule


def to_model_frame(schedule: Schedule, signals: Array) -> Array:
    """Signals (..., frames) as stored, made as the kernels give them: demodulated, unconjugated."""
    signals = signals.conj() if schedule.conjugate else signals
    return signals if _follows_rf(schedule) else signals * _carrier(schedule).conj()


def to_stored_frame(schedule: Schedule, signals: Array) -> Array:
    """The inverse of ``to_model_frame``."""
    signals = signals if _follows_rf(schedule) else signals * _carrier(schedule)
    return signals.conj() if schedule.conjugate else signals


def _follows_rf(schedule: Schedule) -> bool:
    return schedule.demodulated and schedule.receiver_phase_deg is None


def _carrier(schedule: Schedule) -> Array:
    """The phase of each frame's pulse, as the receiver sees it."""
    phase = np.zeros(schedule.pulses) if schedule.demodulated else schedule.phase_deg
    if schedule.receiver_phase_deg is not None:
        phase = phase - schedule.receiver_phase_deg
    return np.exp(1j * np.deg2rad(phase[schedule.acquired]))
