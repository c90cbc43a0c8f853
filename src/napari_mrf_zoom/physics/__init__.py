"""The pulse schedule, and the signal models with their kernels."""

from .schedule import Schedule
from .simulation import simulate

__all__ = ["Schedule", "simulate"]
