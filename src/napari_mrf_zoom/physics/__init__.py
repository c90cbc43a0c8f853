"""Schedules, and the signals that they produce."""

from .schedule import Schedule
from .simulation import simulate
from .train import lobe_spacing

__all__ = ["Schedule", "lobe_spacing", "simulate"]
