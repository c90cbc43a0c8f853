"""Schedules, and the signals that they produce."""

from .schedule import Schedule
from .simulation import MODELS, model_of, simulate
from .train import lobe_spacing

__all__ = ["MODELS", "Schedule", "lobe_spacing", "model_of", "simulate"]
