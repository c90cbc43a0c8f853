"""The grid, and the ways to find its best point."""

from .grid import Range

__all__ = ["Range"]
