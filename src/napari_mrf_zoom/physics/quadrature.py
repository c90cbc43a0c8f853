"""How many spins, and which, stand for a slice. Each schedule's are chosen by convergence.

Trial tissues are simulated with far more spins than they need. The fewest that give the same
signals, to within a tolerance, are kept.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..simd.types import Array, Flags, Floats
from .bssfp_slice import BLEND, Slice, Spins
from .coherent import is_coherent
from .fisp_slice import SubSlices, echoes_of
from .rf_pulse import RfPulse
from .schedule import Schedule
from .train import about_one_axis, lobe_spacing

#: FISP's trial tissues as T1, T2, df in lobes, B1, and the relative error allowed in their signals.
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

#: bSSFP's classes of T2 in ms, and the relative error that nine in ten trial signals stay under.
_CLASSES = ((60.0, 2.5e-3), (130.0, 3.5e-3), (300.0, 4e-3), (800.0, 1e-2), (2200.0, 1.5e-2))
_TRIALS, _TRIAL_FRAMES, _CORE_SPINS, _MOST_SPINS = 64, 128, 128, 192


def _reach(schedule: Schedule, pulse: RfPulse, negligible: float) -> float:
    """How far from the centre spins are followed: until the flip is a negligible share."""
    positions = np.linspace(-1, 1, 241) * pulse.furthest
    tips = _tips(pulse, float(np.clip(np.abs(schedule.flip_deg).max(), 1, 90)))
    last = np.abs(positions[tips > negligible * tips.max()]).max()
    return float(min(1.4 * last, pulse.furthest))


@functools.lru_cache(maxsize=8)
def _tips(pulse: RfPulse, flip_deg: float) -> Floats:
    return pulse.tip_deg(flip_deg, np.linspace(-1, 1, 241) * pulse.furthest)


def _grid(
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
        positions, widths, is_inner = _grid(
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
def fisp_resolution(schedule: Schedule, rough: bool) -> Resolution:
    """The coarsest resolution that will do. A ``rough`` one is good to about 1% in tissue."""
    pulse = schedule.rf_pulse
    if pulse is None or schedule.slab:
        longest = schedule.pulses + 1 if schedule.recovery_ms is None else _ORDERS[-1]
        if rough:
            return Resolution(min(32, longest), 6.0)
        return _coarsened(schedule, Resolution(longest, 18.0), "orders", _ORDERS, 1e-5)
    least = int(2 * pulse.time_bandwidth) + 4
    if rough:
        reach = max(_reach(schedule, pulse, 0.05), 0.8)
        return Resolution(16, 5.0, max(12, least), 2.0, least, reach)

    # Each is settled in turn, with those still to come held at a fair value.
    found = Resolution(24, 8.0, max(24, 2 * least), reach=_reach(schedule, pulse, 1e-3))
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


@functools.lru_cache(maxsize=16)
def bssfp_spins(schedule: Schedule) -> Spins:
    """The spins of a schedule with a shaped pulse.

    For each class of T2, spins are added one by one, each the one that best mends the trial signals
    when all weights are fitted anew. A real pulse's spins come in mirrored pairs.
    """
    pulse = schedule.rf_pulse
    if pulse is None or schedule.slab:
        return Spins(np.zeros(1), np.array([np.inf]), np.ones(1, np.intp), np.ones((1, 1)), False)
    reach, paired = _reach(schedule, pulse, 1e-3), pulse.is_real
    core = min(_reach(schedule, pulse, 0.02), 3.0)
    density, sparse = int(_CORE_SPINS / core), int(min(_CORE_SPINS / reach, 32))
    positions, widths, _ = _grid(density, core, sparse, reach, paired)
    rng = np.random.default_rng(0)
    frames = rng.permutation(np.flatnonzero(schedule.acquired))[:_TRIAL_FRAMES]
    sampled = replace(schedule, acquired=np.isin(np.arange(schedule.pulses), frames))
    every = Spins(positions, np.array([np.inf]), np.array([len(widths)]), widths[None], paired)
    chosen: list[int] = []
    weights = np.zeros((len(_CLASSES), len(positions)))
    counts = np.zeros(len(_CLASSES), np.intp)
    for level, (t2, tolerance) in enumerate(_CLASSES):
        each = Slice(sampled, 0.0, every).of_each_spin(_trial_tissues(schedule, t2, rng))
        parts = np.concatenate([each.real, each.imag], axis=1).astype(float)
        chosen, fitted = _fewest(parts, widths, chosen, tolerance, _MOST_SPINS // (1 + paired))
        counts[level], weights[level, : len(chosen)] = len(chosen), fitted
    tops = np.array([*(t2 for t2, _ in _CLASSES[:-1]), np.inf])
    return Spins(positions[chosen], tops, counts, weights[:, : len(chosen)].copy(), paired)


def _trial_tissues(schedule: Schedule, t2_ms: float, rng: np.random.Generator) -> Floats:
    """Tissues that spread evenly over a class of T2, one lobe of df, and T1 and B1 as they come."""
    a, b, c, d = ((rng.permutation(_TRIALS) + 0.5) / _TRIALS for _ in range(4))
    t2 = t2_ms * np.sqrt(BLEND) * 0.4**a
    t1 = np.maximum(1.5 * t2, 300) * 5**b
    df = (c - 0.5 + rng.integers(-1, 2, _TRIALS)) * lobe_spacing(schedule)
    return np.column_stack([np.minimum(t1, 5000), t2, df, 0.75 + 0.5 * d])


def _fewest(
    parts: Floats, widths: Floats, kept: list[int], tolerance: float, most: int
) -> tuple[list[int], Floats]:
    """Add to the ``kept`` spins until they fit the sum of ``parts``, (tissues, samples, spins)."""
    parts = parts / (np.linalg.norm(parts @ widths, axis=1)[:, None, None] + 1e-30)
    grams = parts.transpose(0, 2, 1) @ parts
    chosen, emphasis = list(kept), np.ones(len(parts))
    while True:
        gram = np.tensordot(emphasis, grams, 1)
        gram += (1e-10 * gram.diagonal().max() + 1e-30) * np.eye(len(gram))
        if chosen:
            fitted = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen] @ widths)
            excess = -widths
            excess[chosen] += fitted
            errors = np.sqrt(np.abs(grams @ excess @ excess))
            done = np.quantile(errors, 0.9) <= tolerance and errors.max() <= 3 * tolerance
            if done or len(chosen) >= min(most, len(widths)):
                return chosen, fitted
            emphasis = 0.5 * emphasis + 0.5 * errors / errors.mean()  # the worst count for more
        chosen.append(_best_addition(gram, widths, chosen))
        for place in range(max(len(kept), len(chosen) - 8), len(chosen)):  # second thoughts
            chosen[place] = _best_addition(gram, widths, chosen[:place] + chosen[place + 1 :])


def _best_addition(gram: Floats, widths: Floats, chosen: list[int]) -> int:
    """The spin that most lowers the least-squares error, given the inner products of all spins."""
    explained = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
    new = gram.diagonal() - (gram[chosen] * explained).sum(axis=0)
    overlap = gram @ widths - explained.T @ (gram[chosen] @ widths)
    gain = overlap**2 / np.maximum(new, 1e-300)
    gain[chosen] = -1
    return int(gain.argmax())
