"""The grid of a fit, and the ways to find its best point: zoom, paper and exhaustive."""

from .grid import Grid, Range
from .paper import PaperZoom

__all__ = ["Grid", "PaperZoom", "Range"]
