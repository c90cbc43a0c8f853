"""How many spins, and which, stand for a slice. Each schedule's are chosen by convergence.

Trial tissues are simulated with far more spins than they need. The fewest that give the same
signals, to within a tolerance, are kept.
"""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from ..simd.types import Array, Floats
from .bssfp_slice import BLEND, Slice, Spins
from .fisp_slice import SubSlices, echoes_of
from .rf_pulse import RfPulse
from .schedule import Schedule
from .train import about_one_axis, lobe_spacing

_FURTHEST = 5.0  # slice thicknesses from the centre
_FADE = 0.7  # the share of the reach at which spins begin to count for less

#: FISP's trial tissues, and the relative error of their signals that each choice may add.
_TISSUES = np.array([[800, 60, 0, 1], [1550, 250, 0, 0.8], [1550, 250, 0, 1.2], [4000, 2000, 0, 1]])
_TOLERANCES = np.array([5e-4, 1e-3, 1e-3, 1e-2])
_DENSITIES = (8, 12, 16, 20, 24, 32, 40, 48, 56, 64, 80, 96, 128, 192)  # in a slice thickness
_ORDERS = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_OUTER_ORDERS = 6
_REACHES = (0.8, 0.9, 1.0, 1.1, 1.25, 1.4, 1.6, 1.8, 2.1, 2.5, 3.0, 3.5, 4.2)

#: bSSFP's classes of T2 in ms, and the relative error that nine in ten trial signals stay under.
_CLASSES = ((60.0, 2e-3), (130.0, 2e-3), (300.0, 2.5e-3), (800.0, 6e-3), (2200.0, 1.2e-2))
_TRIALS, _TRIAL_FRAMES, _BSSFP_DENSITY, _MOST_SPINS = 64, 128, 96, 128


def _reach(schedule: Schedule, pulse: RfPulse, negligible: float) -> float:
    """How far from the centre spins are followed: until the flip is a negligible share."""
    positions = np.linspace(-_FURTHEST, _FURTHEST, 201)
    tips = pulse.tip_deg(np.clip(np.abs(schedule.flip_deg).max(), 1, 90), positions)
    return float(min(np.abs(positions[tips > negligible * tips.max()]).max() / _FADE, _FURTHEST))


def _even_grid(density: int, reach: float, half: bool) -> tuple[Floats, Floats]:
    """Positions and their widths, which fade out: a hard edge would echo the spoiler."""
    count = int(np.ceil(reach * density))
    positions = (np.arange(0 if half else -count, count) + 0.5) / density
    return positions, _fading(positions, reach) / density


def _fading(positions: Floats, reach: float) -> Floats:
    outside = np.clip((np.abs(positions) / reach - _FADE) / (1 - _FADE), 0, 1)
    return np.cos(np.pi / 2 * outside) ** 2


@dataclasses.dataclass(frozen=True)
class Resolution:
    """How finely FISP is followed across the slice.

    Attributes
    ----------
    density, orders
        Sub-slices in a thickness, and the orders in each, out to ``core`` thicknesses.
    core, reach
        From one to the other, pulses tip so little that far fewer of both will do.
    negligible
        See ``SubSlices``.
    """

    density: int
    orders: int
    core: float
    reach: float
    negligible: float

    def sub_slices(self, schedule: Schedule, mirrored: bool) -> SubSlices:
        """``mirrored`` keeps half of a slice whose other half is its mirror image."""
        turns, pulse = schedule.spoiler_turns, schedule.rf_pulse
        if pulse is None or schedule.slab:
            whole = turns is None or turns == round(turns)
            weights = np.ones(1) if whole else np.sinc(np.arange(self.orders) * turns)
            seen, orders = np.array([[len(weights)], [self.orders]], np.intp)
            return SubSlices(np.zeros(1), weights[None] + 0j, seen, orders, self.negligible, False)
        inner, inner_widths = _even_grid(self.density, min(self.core, self.reach), mirrored)
        sparse = min(self.density, int(2 * pulse.time_bandwidth + 8 / self.core))
        outer, outer_widths = _even_grid(sparse, self.reach, mirrored)
        outer_widths -= _fading(outer, min(self.core, self.reach)) / sparse
        outer, outer_widths = outer[outer_widths > 1e-9], outer_widths[outer_widths > 1e-9]
        positions, widths = np.append(inner, outer), np.append(inner_widths, outer_widths)
        is_inner = np.arange(len(positions)) < len(inner)
        # A state that winds faster than the grid can follow is one that cancels across the slice.
        seen = np.where(is_inner, self.density, sparse) / 2 / abs(turns or np.inf)
        seen = np.ceil(np.clip(seen, 1, _ORDERS[-1])).astype(np.intp)
        orders = np.maximum(np.where(is_inner, self.orders, _OUTER_ORDERS), seen + 1)
        winding = np.outer(positions, np.arange(seen.max()) * (turns or 0))
        weights = widths[:, None] * np.exp(2j * np.pi * winding)
        return SubSlices(positions, weights, seen, orders, self.negligible, mirrored)


def mirrors(schedule: Schedule) -> bool:
    """Whether, on resonance, the spins on one side of the slice mirror those on the other."""
    pulse = schedule.rf_pulse
    return pulse is not None and pulse.is_real and about_one_axis(schedule, 1e-5)


@functools.lru_cache(maxsize=16)
def fisp_resolution(schedule: Schedule, rough: bool) -> Resolution:
    """The coarsest resolution that will do. A ``rough`` one is good to about 1% in tissue."""
    pulse = schedule.rf_pulse
    if pulse is None or schedule.slab:
        longest = schedule.pulses + 1 if schedule.recovery_ms is None else _ORDERS[-1]
        if rough:
            return Resolution(1, min(32, longest), 0, 0, 6.0)
        return _coarsened(schedule, Resolution(1, longest, 0, 0, 18.0), "orders", _ORDERS, 1e-5)
    if rough:
        reach = _reach(schedule, pulse, 0.05)
        return Resolution(max(12, int(2 * pulse.time_bandwidth) + 2), 16, reach, reach, 5.0)
    # Each is settled in turn, with those still to come held at a fair value.
    reach = _reach(schedule, pulse, 1e-3)
    found = Resolution(max(24, int(4 * pulse.time_bandwidth)), 24, reach, reach, 8.0)
    found = _coarsened(schedule, found, "reach", _REACHES, 0.7)
    found = _coarsened(
        schedule, dataclasses.replace(found, core=found.reach), "core", _REACHES, 0.5
    )
    found = _coarsened(schedule, dataclasses.replace(found, orders=256), "orders", _ORDERS, 0.4)
    finest = dataclasses.replace(found, density=_DENSITIES[-1])
    return _coarsened(schedule, finest, "density", _DENSITIES, 1.0)


def _coarsened(
    schedule: Schedule, finest: Resolution, name: str, ladder: Iterable[float], share: float
) -> Resolution:
    """Give a field the first value that keeps the signals within a share of their tolerances."""

    def signals(resolution: Resolution) -> Array:
        sub_slices = resolution.sub_slices(schedule, mirrors(schedule))
        return echoes_of(schedule, 0.0, sub_slices, _TISSUES)

    best = signals(finest)
    allowed = share * _TOLERANCES * np.linalg.norm(best, axis=1)
    for value in ladder:
        if value < getattr(finest, name):
            trial = Resolution(**(dataclasses.asdict(finest) | {name: value}))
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
    density = int(min(_BSSFP_DENSITY, 200 / reach))
    positions, widths = _even_grid(density, reach, paired)
    rng = np.random.default_rng(0)
    frames = rng.permutation(np.flatnonzero(schedule.acquired))[:_TRIAL_FRAMES]
    sampled = dataclasses.replace(schedule, acquired=np.isin(np.arange(schedule.pulses), frames))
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
