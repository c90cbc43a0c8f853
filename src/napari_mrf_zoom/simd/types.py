"""Names for what kernels and their steps take, for readers and for mypy. numba ignores them."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray


class Number(Protocol):
    """One value in each lane, with any derivatives: see ``lanes.Lanes``."""

    def __add__(self, other: "Number | float", /) -> "Number": ...
    def __radd__(self, other: float, /) -> "Number": ...
    def __sub__(self, other: "Number | float", /) -> "Number": ...
    def __rsub__(self, other: float, /) -> "Number": ...
    def __mul__(self, other: "Number | float", /) -> "Number": ...
    def __rmul__(self, other: float, /) -> "Number": ...
    def __neg__(self) -> "Number": ...


Real: TypeAlias = Number
Complex: TypeAlias = Number

#: An array whose type of element depends on the caller, such as single or double precision.
Array: TypeAlias = NDArray[Any]
#: An array whose last axis is the lanes, from ``lanes.aligned`` or ``lanes.scratch``.
LaneArray: TypeAlias = Array
#: A structured array, whose fields a kernel reads as attributes.
Records: TypeAlias = Array
Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
#: The parameters by which a kernel differentiates. Its length is known when numba compiles.
Axes: TypeAlias = tuple[int, ...]
