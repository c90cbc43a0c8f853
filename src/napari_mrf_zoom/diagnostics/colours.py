"""Colour maps and contrast limits, shared by the viewer's layers and by figures.

T1 and T2 follow Fuderer et al., "Color-map recommendation for MR relaxometry maps"
(doi:10.1002/mrm.30290). The remap bends the table of colours and leaves the values alone, so a
linear colorbar drawn from the same table is true.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..matching.parameters import PARAMETERS

#: The ``cmap`` name for each kind of map. Unfitted voxels are black, which no diverging map holds.
COLOUR_MAPS = {
    **{name: parameter.colour_map for name, parameter in PARAMETERS.items()},
    "difference": "crameri:vik",
    "error": "bids:viridis",
    "cc": "bids:viridis",
    "sd": "bids:viridis",
    "m0": "matlab:gray",
}
LOG_LIKE = tuple(name for name, parameter in PARAMETERS.items() if parameter.logarithmic)
CENTRED = ("df", "difference")
_ROUND = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 10)  # a short colorbar labels three ticks or more


def log_like(values: NDArray[Any], low: float, high: float) -> NDArray[np.float64]:
    """Positions in a colour map, 0 at ``low`` and 1 at ``high``.

    The curve is linear up to ``high / e`` and logarithmic above, and has no kink.
    """
    if high <= 0:
        return (values - low) / (high - low)

    def curve(value: NDArray[Any] | float) -> NDArray[np.float64]:
        knees = value * math.e / high
        return np.minimum(knees, 1) + np.log(np.maximum(knees, 1))

    return (curve(values) - curve(low)) / (curve(high) - curve(low))


def colour_table(kind: str, limits: tuple[float, float], size: int = 256) -> NDArray[np.float64]:
    """RGBA colours for ``size`` evenly spaced values between the contrast limits."""
    from cmap import Colormap

    positions = np.linspace(0, 1, size)
    if kind in LOG_LIKE and limits[0] < limits[1]:
        positions = log_like(np.linspace(*limits, size), *limits)
    return np.asarray(Colormap(COLOUR_MAPS[kind])(np.clip(positions, 0, 1), N=1024))


def contrast_limits(
    kind: str, values: NDArray[Any], least: float | None = None
) -> tuple[float, float]:
    """Round limits that show nearly all finite values, and that outliers do not stretch.

    ``least`` is the smallest upper limit, where that of the ``kind`` does not suit.
    """
    finite = values[np.isfinite(values)]
    finite = finite[:: finite.size // 200_000 + 1]  # enough of a volume, and quick to sort
    if finite.size == 0:
        finite = np.ones(1)
    if kind == "cc":
        return 1 - _round_up(1 - np.percentile(finite, 2), least=1e-3), 1.0
    if kind == "b1":
        reach = _round_up(np.percentile(np.abs(finite - 1), 99), least=0.1)
        return 1 - reach, 1 + reach
    share = 95 if kind in ("t2", "sd", "difference") else 99  # fluid's T2 is ten times tissue's
    least = least or {"error": 0.01, "df": 1.0, "difference": 1.0}.get(kind, 1e-30)
    high = _round_up(np.percentile(np.abs(finite), share) or 1.0 * (kind != "error"), least)
    return (-high if kind in CENTRED else 0.0), high


def _round_up(value: float, least: float) -> float:
    value = max(float(value), least)
    power = 10.0 ** math.floor(math.log10(value))
    return next(limit * power for limit in _ROUND if limit * power >= value * (1 - 1e-9))
