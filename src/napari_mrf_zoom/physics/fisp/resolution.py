"""How many sub-slices and orders a schedule needs, which is found by convergence.

Trial tissues are simulated with far more than they need. The fewest that give the same
signals, to within a tolerance, are kept.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...simd.types import Array
from ..schedule import Schedule
from ..slice_grid import reach_of, slice_grid
from ..train import about_one_axis, lobe_spacing
from .coherent import is_coherent
from .slice import echoes_of
from .sub_slices import SubSlices

#: The trial tissues as T1, T2, df in lobes, B1, and the relative error allowed in their signals.
_TISSUES = np.array(
    [
        [800, 60, 0.0, 1.0, 7e-4],
        [1300, 100, 0.5, 1.2, 1e-3],
        [1300, 100, 0.25, 0.8, 1e-3],
        [1550, 250, 0.0, 1.2, 1.5e-3],
        [1550, 250, -0.25, 1.0, 1.5e-3],
        [1550, 250, 0.5, 0.8, 1.5e-3],
        [4000, 2000, 0.0, 1.0, 1.2e-2],
        [4000, 2000, 0.0, 0.8, 1.2e-2],
    ]
)
_DENSITIES = (8, 12, 16, 20, 24, 32, 40, 48, 56, 64, 80, 96, 128, 192)  # in a slice thickness
_ORDERS = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_REACHES = (0.8, 0.9, 1.0, 1.1, 1.25, 1.4, 1.6, 1.8, 2.1, 2.5, 3.0, 3.5, 4.2, 5, 6.5, 8, 11)


@dataclass(frozen=True)
class Resolution:
    """How finely FISP is followed across the slice.

    Attributes
    ----------
    orders, negligible
        See ``SubSlices``.
    density, core
        Sub-slices in a thickness, out to ``core`` thicknesses from the centre.
    sparse, reach
        The same for the side lobes, out to ``reach``. They are tipped so little that they need
        fewer sub-slices, and only as many orders as that.
    """

    orders: int
    negligible: float
    density: int = 1
    core: float = np.inf
    sparse: int = 1
    reach: float = np.inf

    def sub_slices(self, schedule: Schedule, mirrored: bool) -> SubSlices:
        """``mirrored`` keeps half of a slice whose other half is its mirror image."""
        turns, pulse = schedule.spoiler_turns, schedule.rf_pulse
        if pulse is None or schedule.slab:
            whole = turns is None or turns == round(turns)
            weights = np.ones(1) if whole else np.sinc(np.arange(self.orders) * (turns or 0))
            seen, orders = np.array([[len(weights)], [self.orders]], np.intp)
            return SubSlices(np.zeros(1), weights[None] + 0j, seen, orders, self.negligible, False)
        positions, widths, is_inner = slice_grid(
            self.density, self.core, self.sparse, self.reach, mirrored
        )
        # A state that winds faster than the grid can follow is one that cancels across the slice.
        seen = np.where(is_inner, self.density, self.sparse) / 2 / abs(turns or np.inf)
        seen = np.ceil(np.clip(seen, 1, _ORDERS[-1])).astype(np.intp)
        orders = np.maximum(
            np.where(is_inner, self.orders, min(self.sparse, self.orders)), seen + 1
        )
        winding = np.outer(positions, np.arange(seen.max()) * (turns or 0))
        weights = widths[:, None] * np.exp(2j * np.pi * winding)
        return SubSlices(positions, weights, seen, orders, self.negligible, mirrored)


def work(sub_slices: SubSlices) -> float:
    """About how many orders' worth of time a pulse takes, at a typical T2."""
    return float((16 + np.minimum(sub_slices.orders, 40)).sum())


def mirrors(schedule: Schedule) -> bool:
    """Whether, on resonance, the spins on one side of the slice mirror those on the other."""
    pulse = schedule.rf_pulse
    if pulse is None or is_coherent(schedule):
        return False
    return pulse.is_real and about_one_axis(schedule, 1e-5)


@functools.lru_cache(maxsize=16)
def resolution_of(schedule: Schedule, rough: bool) -> Resolution:
    """The coarsest resolution that will do. A ``rough`` one is good to about 1% in tissue."""
    pulse = schedule.rf_pulse
    if pulse is None or schedule.slab:
        longest = schedule.pulses + 1 if schedule.recovery_ms is None else _ORDERS[-1]
        if rough:
            return Resolution(min(32, longest), 6.0)
        return _coarsened(schedule, Resolution(longest, 18.0), "orders", _ORDERS, 1e-5)
    least = int(2 * pulse.time_bandwidth) + 4
    if rough:
        reach = max(reach_of(schedule, pulse, 0.05), 0.8)
        return Resolution(16, 5.0, max(12, least), 2.0, least, reach)

    # Each is settled in turn, with those still to come held at a fair value.
    found = Resolution(24, 8.0, max(24, 2 * least), reach=reach_of(schedule, pulse, 1e-3))
    reach = _coarsened(schedule, found, "reach", _REACHES, 0.7).reach
    found = replace(found, reach=min(reach, 3.0))
    found = _coarsened(schedule, replace(found, orders=256), "orders", _ORDERS, 0.4)
    found = _coarsened(schedule, replace(found, density=_DENSITIES[-1]), "density", _DENSITIES, 1)
    found = replace(found, reach=reach)
    splits = [
        replace(found, core=core, sparse=sparse)
        for core in _REACHES[::2]
        for sparse in (least, 3 * least // 2, 5 * least // 2)
        if core < reach and sparse < found.density
    ]
    splits.sort(key=lambda split: work(split.sub_slices(schedule, True)))
    return _first_to_agree(schedule, splits, found, 0.6)


def _coarsened(
    schedule: Schedule, finest: Resolution, name: str, ladder: Iterable[float], share: float
) -> Resolution:
    """Give a field the lowest value that will do."""
    lower = [value for value in ladder if value < getattr(finest, name)]
    trials = [replace(finest, **{name: value}) for value in lower]  # type: ignore[arg-type]
    return _first_to_agree(schedule, trials, finest, share)


def _first_to_agree(
    schedule: Schedule, trials: list[Resolution], finest: Resolution, share: float
) -> Resolution:
    """The first whose signals differ from the finest's by under a share of their tolerances."""

    def signals(resolution: Resolution) -> Array:
        return echoes_of(schedule, 0.0, resolution.sub_slices(schedule, False), tissues)

    tissues = _TISSUES[:, :4] * (1, 1, lobe_spacing(schedule), 1)
    best = signals(finest)
    allowed = share * _TISSUES[:, 4] * np.linalg.norm(best, axis=1)
    for trial in trials:
        if (np.linalg.norm(signals(trial) - best, axis=1) <= allowed).all():
            return trial
    return finest
