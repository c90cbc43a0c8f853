"""Whether what a fit leaves over is white noise, in which no better match can hide."""

import enum

import numpy as np

from ..physics.space import Array
from ..simd.jit import summing_kernel
from .race import Race

_LAGS = 4
_STRUCTURED = 15  # white noise exceeds this statistic twice in ten thousand times
# The test sees a missed peak only if that is not buried. This is the most noise energy, over the
# signal's and the root of the length, at which it does.
_WEAK = 0.006


class Leftover(enum.IntEnum):
    WEAK_NOISE = 0
    STRONG_NOISE = 1
    STRUCTURE = 2


def leftover(race: Race, rows: Array) -> Array:
    """What the best point of each row leaves over."""
    objective, score = race.objective, race.score[rows]
    statistic, points = np.zeros(len(rows)), race.points(rows)
    for start in range(0, len(rows), 128):  # so that the signals stay in the cache
        part = rows[start : start + 128]
        signals = objective.signals(part, points[start : start + 128], np.float32)
        statistic[start : start + 128] = structure(
            objective.voxels.data, part, signals, race.match.scale[part]
        )
    strong = 1 - score > _WEAK * np.sqrt(objective.model.size) * score
    structured = (statistic > _STRUCTURED) & (1 - score > 1e-11)
    return np.where(structured, Leftover.STRUCTURE, strong * Leftover.STRONG_NOISE)


@summing_kernel
def structure(data: Array, rows: Array, signals: Array, scale: Array) -> Array:
    """The Box-Pierce statistic of each residual, data[row] − scale·signal.

    It is the length times the summed squared autocorrelation at the first four lags. For white
    complex noise its mean is 4.
    """
    size = signals.shape[1]
    x, y = np.zeros(size + _LAGS, np.float32), np.zeros(size + _LAGS, np.float32)
    statistic = np.zeros(len(rows))
    for i, row in enumerate(rows):
        factor, energy = np.complex64(scale[i]), np.float32(1e-30)
        for t in range(size):
            residual = data[row, t] - factor * signals[i, t]
            x[t], y[t] = residual.real, residual.imag
            energy += residual.real * residual.real + residual.imag * residual.imag
        for lag in range(1, _LAGS + 1):
            later_x, later_y = x[lag:], y[lag:]
            real = imag = np.float32(0)
            for t in range(size):
                real += x[t] * later_x[t] + y[t] * later_y[t]
                imag += x[t] * later_y[t] - y[t] * later_x[t]
            statistic[i] += size * ((real / energy) ** 2 + (imag / energy) ** 2)
    return statistic
