"""Which few spins stand for a slice, and with what weights.

Trial tissues are simulated with far more spins than they need. The fewest that give the same
signals, to within a tolerance, are then chosen by orthogonal least squares.
"""

import functools
from dataclasses import replace

import numpy as np

from ...simd.types import Floats
from ..schedule import Schedule
from ..slice_grid import reach_of, slice_grid
from ..train import lobe_spacing
from .slice import BLEND, Slice, Spins

#: Classes of T2 in ms, and the relative error that nine in ten trial signals stay under.
_CLASSES = ((60.0, 2.5e-3), (130.0, 3.5e-3), (300.0, 4e-3), (800.0, 1e-2), (2200.0, 1.5e-2))
_TRIALS, _TRIAL_FRAMES, _CORE_SPINS, _MOST_SPINS = 64, 128, 128, 192
#: A sketch may err so many times as much. With 8, a voxel takes one more step with all spins.
_SKETCH = 4


def spins_of(schedule: Schedule, sketch: bool = False) -> Spins:
    """The spins of a schedule with a shaped pulse, or the few that give a ``sketch`` of it."""
    return _spins_and_sketch(schedule)[sketch]


@functools.lru_cache(maxsize=16)
def _spins_and_sketch(schedule: Schedule) -> list[Spins]:
    """Both sets of spins. A real pulse's come in mirrored pairs.

    For each class of T2, spins are added one by one, each the one that best mends the trial signals
    when all weights are fitted anew.
    """
    pulse = schedule.rf_pulse
    if pulse is None or schedule.slab:
        one = Spins(np.zeros(1), np.array([np.inf]), np.ones(1, np.intp), np.ones((1, 1)), False)
        return [one, one]
    reach, paired = reach_of(schedule, pulse, 1e-3), pulse.is_real
    core = min(reach_of(schedule, pulse, 0.02), 3.0)
    density, sparse = int(_CORE_SPINS / core), int(min(_CORE_SPINS / reach, 32))
    positions, widths, _ = slice_grid(density, core, sparse, reach, paired)
    rng = np.random.default_rng(0)
    frames = rng.permutation(np.flatnonzero(schedule.acquired))[:_TRIAL_FRAMES]
    sampled = replace(schedule, acquired=np.isin(np.arange(schedule.pulses), frames))
    every = Spins(positions, np.array([np.inf]), np.array([len(widths)]), widths[None], paired)
    chosen: list[list[int]] = [[], []]
    weights = np.zeros((2, len(_CLASSES), len(positions)))
    counts, most = np.zeros((2, len(_CLASSES)), np.intp), _MOST_SPINS // (1 + paired)
    for level, (t2, tolerance) in enumerate(_CLASSES):
        each = Slice(sampled, 0.0, every).of_each_spin(_trial_tissues(schedule, t2, rng))
        grams = _grams(np.concatenate([each.real, each.imag], axis=1).astype(float), widths)
        for k, factor in enumerate((1, _SKETCH)):
            chosen[k], fitted = _fewest(grams, widths, chosen[k], factor * tolerance, most)
            counts[k, level], weights[k, level, : len(fitted)] = len(fitted), fitted
    tops = np.array([*(t2 for t2, _ in _CLASSES[:-1]), np.inf])
    return [
        Spins(positions[some], tops, counts[k], weights[k, :, : len(some)].copy(), paired)
        for k, some in enumerate(chosen)
    ]


def _trial_tissues(schedule: Schedule, t2_ms: float, rng: np.random.Generator) -> Floats:
    """Tissues that spread evenly over a class of T2, one lobe of df, and T1 and B1 as they come."""
    a, b, c, d = ((rng.permutation(_TRIALS) + 0.5) / _TRIALS for _ in range(4))
    t2 = t2_ms * np.sqrt(BLEND) * 0.4**a
    t1 = np.maximum(1.5 * t2, 300) * 5**b
    df = (c - 0.5 + rng.integers(-1, 2, _TRIALS)) * lobe_spacing(schedule)
    return np.column_stack([np.minimum(t1, 5000), t2, df, 0.75 + 0.5 * d])


def _grams(parts: Floats, widths: Floats) -> Floats:
    """The inner products of signals (tissues, samples, spins), whose sums are given unit norm."""
    parts = parts / (np.linalg.norm(parts @ widths, axis=1)[:, None, None] + 1e-30)
    return parts.transpose(0, 2, 1) @ parts


def _fewest(
    grams: Floats, widths: Floats, kept: list[int], tolerance: float, most: int
) -> tuple[list[int], Floats]:
    """Add to the ``kept`` spins until they fit the sum of all, in each of the trial tissues."""
    chosen, emphasis = list(kept), np.ones(len(grams))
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
