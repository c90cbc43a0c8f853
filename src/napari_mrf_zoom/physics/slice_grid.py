"""Positions across a slice, over which its signal is summed."""

import functools

import numpy as np

from ..simd.types import Flags, Floats
from .rf_pulse import RfPulse
from .schedule import Schedule


def reach_of(schedule: Schedule, pulse: RfPulse, negligible: float) -> float:
    """How far from the centre spins are followed: until the flip is a negligible share."""
    positions = np.linspace(-1, 1, 241) * pulse.furthest
    tips = _tips(pulse, float(np.clip(np.abs(schedule.flip_deg).max(), 1, 90)))
    last = np.abs(positions[tips > negligible * tips.max()]).max()
    return float(min(1.4 * last, pulse.furthest))


@functools.lru_cache(maxsize=8)
def _tips(pulse: RfPulse, flip_deg: float) -> Floats:
    return pulse.tip_deg(flip_deg, np.linspace(-1, 1, 241) * pulse.furthest)


def slice_grid(
    density: int, core: float, sparse: int, reach: float, half: bool
) -> tuple[Floats, Floats, Flags]:
    """Positions, their widths, and which are on the dense one of two even grids.

    That fades out towards ``core`` as the sparse one fades in, which fades out towards ``reach``.
    A hard edge would echo the spoiler, and the steps at the ends of the pulse.
    """

    def even(count: int, end: float) -> Floats:
        last = int(np.ceil(count * end))
        return (np.arange(0 if half else -last, last) + 0.5) / count

    def fading(positions: Floats, end: float) -> Floats:
        start = min(0.7 * end, 0.7 + 0.25 * end)
        return np.cos(np.pi / 2 * np.clip((np.abs(positions) - start) / (end - start), 0, 1)) ** 2

    core = min(core, reach)
    inner, outer = even(density, core), even(sparse, reach)
    positions = np.append(inner, outer)
    widths = np.append(
        fading(inner, core) / density, (fading(outer, reach) - fading(outer, core)) / sparse
    )
    counts = widths > 1e-9
    return positions[counts], widths[counts], np.flatnonzero(counts) < len(inner)
