"""Schedules, and the signals that they produce. Nothing here knows of data or of fitting.

A ``Schedule`` is the train of pulses that a scanner played. ``simulate`` gives its signal for any
tissue. Each ``Sequence`` has a package of its own, ``bssfp`` and ``fisp``. They share the Bloch
equations in ``bloch``, shaped pulses in ``excitation``, and preparations in ``blocks``.
"""

from .description import describe, preparations_of, slice_profile
from .preparation import Preparation
from .rf_pulse import NO_PROFILE, time_bandwidth
from .schedule import Schedule
from .schedule_forms import from_dict, take_pulses, to_dict
from .simulation import MODELS, checked_diffusion, model_of, simulate
from .train import lobe_spacing

__all__ = [
    "MODELS",
    "NO_PROFILE",
    "Preparation",
    "Schedule",
    "checked_diffusion",
    "describe",
    "from_dict",
    "lobe_spacing",
    "model_of",
    "preparations_of",
    "simulate",
    "slice_profile",
    "take_pulses",
    "time_bandwidth",
    "to_dict",
]
