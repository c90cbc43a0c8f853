"""Checks of the ranges and numbers that a fit is given."""

import math

import numpy as np

from ..notes import Caution, named
from ..physics import Schedule, checked_diffusion, lobe_spacing, model_of
from ..physics.axes import DF
from ..search import Grid, PaperZoom, Range
from ..search.exhaustive import MAX_POINTS
from .arrays import MAX_B1

MAX_DF_SPAN = 5000.0
MAX_DF = 1e5
_RELAXATION_MS = (0.01, 1e6)
_SLOWEST_WATER = 1e-4  # mm²/s, in any tissue


def relaxation(name: str, value: object) -> Range:
    if not isinstance(value, Range):
        raise ValueError(f"{name.lower()} is {value!r}. Give Range(min, max, step), in ms.")
    stated = f"The {name} range is {value.min:g} to {value.max:g} ms"
    if value.min <= 0:
        raise ValueError(f"{stated}, but {name} must be positive. Raise its minimum.")
    if value.min < _RELAXATION_MS[0] or value.max > _RELAXATION_MS[1]:
        raise ValueError(f"{stated}, past the limits of 0.01 and 1e6 ms. Give it in milliseconds.")
    if value.max <= 10 and (name == "T1" or value.min < 0.1):
        raise ValueError(f"{stated}, evidently in seconds. Give it in milliseconds.")
    return value


def off_resonance(value: Range) -> Range:
    if value.max - value.min > MAX_DF_SPAN or max(-value.min, value.max) > MAX_DF:
        raise ValueError(
            f"The df range is {value.min:g} to {value.max:g} Hz, past the limit of a "
            f"{MAX_DF_SPAN:g} Hz span within ±{MAX_DF:g} Hz. Narrow it, or give a known df map."
        )
    return value


def b1_range(value: Range, method: object) -> Range:
    if value.min <= 0 or value.max > MAX_B1:
        raise ValueError(
            f"The B1 range is {value.min:g} to {value.max:g}. Give factors on the nominal flip, "
            f"above 0 and up to {MAX_B1:g}, such as 0.5 to 1.5."
        )
    if isinstance(method, PaperZoom) or method == "paper":
        raise ValueError(
            "The published recipe does not search B1. Use the method 'zoom', or give a B1 map."
        )
    return value


def omega(value: object, schedule: Schedule) -> float:
    if value is None:
        return lobe_spacing(schedule)
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 < value < math.inf:
        raise ValueError(f"omega is {value!r}. Give a positive spacing in Hz, or None.")
    return float(value)


def smoothing(value: object, frames: int) -> int:
    most = min(frames, 101)
    points = np.asarray(value)
    if points.ndim or points.item() not in (0, *range(1, most + 1, 2)):
        raise ValueError(f"smoothing is {value!r}. Give 0, or an odd number of points to {most}.")
    return int(points)


def diffusion(value: float | None, schedule: Schedule, notes: list[str]) -> float:
    """The coefficient that acts on the schedule, which may be zero."""
    acting = checked_diffusion(value, schedule)
    if value and not acting:
        notes.append(f"{model_of(schedule).label} has no spoiler, so diffusion has no effect.")
    if 0 < acting < _SLOWEST_WATER:
        notes.append(
            Caution(
                named("diffusion"),
                f" is {acting:g} mm²/s, as slow as in oil. Check its unit: water at 20 °C has "
                "0.002 mm²/s, which is 2e-5 cm²/s.",
            )
        )
    return acting


def neighbours(value: object, method: str | PaperZoom, grid: Grid, notes: list[str]) -> bool:
    """Whether there are lobes of df for the neighbours to settle."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"neighbours is {value!r}. Give True or False.")
    if value and isinstance(method, PaperZoom):
        raise ValueError(
            "The published recipe cannot use neighbours to choose the lobe of df. Use the method "
            "'zoom'. To start each voxel from the preceding one instead, use "
            "PaperZoom(neighbours=True)."
        )
    if value and not grid.last[DF]:
        notes.append("df is not searched, so the option to use neighbours had no effect.")
    return bool(value and grid.last[DF])


def method(value: object, grid: Grid) -> str | PaperZoom:
    if isinstance(value, PaperZoom):
        return value
    if not isinstance(value, str) or value not in ("zoom", "exhaustive", "paper"):
        raise ValueError(
            f"method is {value!r}. Use 'zoom', 'exhaustive', 'paper' or PaperZoom(...)."
        )
    if value == "exhaustive" and grid.size > MAX_POINTS:
        raise ValueError(
            f"The grid has {grid.size:.3g} points, past the limit of {MAX_POINTS:.0e} for "
            "exhaustive matching. Use larger steps or narrower ranges, or the method 'zoom'."
        )
    return PaperZoom() if value == "paper" else value
