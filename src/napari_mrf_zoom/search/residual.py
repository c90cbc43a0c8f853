"""Whether what a fit leaves over is white noise, in which no better match can hide."""

import numpy as np

from ..physics.space import Array
from ..simd.jit import summing_kernel

_LAGS = 4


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
