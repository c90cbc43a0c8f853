"""The table of the parameters that a fit finds. Maps, layers, files and flags derive from it."""

from typing import NamedTuple

import numpy as np

from ..physics.axes import B1, DF, T1, T2
from ..simd.types import Floats


class Parameter(NamedTuple):
    """One row of the table.

    Attributes
    ----------
    axis
        Its column in a point.
    name
        Its keyword, flag and attribute of ``Maps``.
    label, unit
        As people write them. A factor has no unit.
    logarithmic
        Whether its errors are factors, so that it is searched and coloured on a logarithmic scale.
    colour_map
        A name that the ``cmap`` library knows.
    usual
        The value that is assumed where it is neither searched nor known, or None if it is always
        searched.
    """

    axis: int
    name: str
    label: str
    unit: str
    logarithmic: bool
    colour_map: str
    usual: float | None

    @property
    def sd_name(self) -> str:
        """The attribute of ``Maps`` that holds its standard deviation."""
        return f"{self.name}_sd"

    @property
    def title(self) -> str:
        """The label with its unit, such as "T1 (ms)"."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


#: By name, in the order of their axes.
PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        Parameter(T1, "t1", "T1", "ms", True, "crameri:lipari", None),
        Parameter(T2, "t2", "T2", "ms", True, "crameri:navia", None),
        Parameter(DF, "df", "df", "Hz", False, "crameri:vik", 0.0),
        Parameter(B1, "b1", "B1", "", False, "crameri:vik", 1.0),
    )
}
#: The axes whose positions are logarithms.
LOGARITHMIC = [parameter.axis for parameter in PARAMETERS.values() if parameter.logarithmic]


def to_positions(points: Floats) -> Floats:
    """Points (T1, T2, df, B1) as positions (log T1, log T2, df, B1). B1 may be left out."""
    positions = np.array(points, float)
    for axis in LOGARITHMIC:  # NumPy is slow along a last axis as short as this.
        np.log(positions[..., axis], out=positions[..., axis])
    return positions


def to_points(positions: Floats) -> Floats:
    """The inverse of ``to_positions``."""
    points = np.array(positions, float)
    for axis in LOGARITHMIC:
        np.exp(points[..., axis], out=points[..., axis])
    return points
