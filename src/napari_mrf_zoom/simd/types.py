"""The types of what kernels take.

A kernel's signature is read from its annotations, so those name the precision and the number of
dimensions, as in ``Doubles2``. Such arrays are contiguous. Other code may use the looser names.
"""

from typing import Annotated, Any, Protocol, TypeAlias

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

Doubles1: TypeAlias = Annotated[Array, np.float64, 1]
Doubles2: TypeAlias = Annotated[Array, np.float64, 2]
Doubles3: TypeAlias = Annotated[Array, np.float64, 3]
Singles1: TypeAlias = Annotated[Array, np.float32, 1]
Singles2: TypeAlias = Annotated[Array, np.float32, 2]
Singles3: TypeAlias = Annotated[Array, np.float32, 3]
Singles4: TypeAlias = Annotated[Array, np.float32, 4]
Singles5: TypeAlias = Annotated[Array, np.float32, 5]
Shorts2: TypeAlias = Annotated[Array, np.int16, 2]
ComplexDoubles1: TypeAlias = Annotated[Array, np.complex128, 1]
ComplexDoubles2: TypeAlias = Annotated[Array, np.complex128, 2]
ComplexSingles2: TypeAlias = Annotated[Array, np.complex64, 2]
Indices1: TypeAlias = Annotated[Array, np.intp, 1]
Indices2: TypeAlias = Annotated[Array, np.intp, 2]
Indices3: TypeAlias = Annotated[Array, np.intp, 3]
Flags1: TypeAlias = Annotated[Array, np.bool_, 1]

# These are in single or in double precision, whichever the kernel is compiled for. In the place of
# a dtype stands the function that derives it from the precision.
Reals1: TypeAlias = Annotated[Array, np.dtype, 1]
Reals2: TypeAlias = Annotated[Array, np.dtype, 2]
Reals3: TypeAlias = Annotated[Array, np.dtype, 3]
Reals4: TypeAlias = Annotated[Array, np.dtype, 4]
#: Points in groups of lanes: (groups, the four parameters, lanes).
Groups: TypeAlias = Reals3
#: Signals in groups of lanes: (groups, frames, 1 + derivatives, real and imaginary part, lanes).
#: Group g lies at index g modulo the length, so that one buffer can serve all groups in turn.
Signals: TypeAlias = Annotated[Array, np.dtype, 5]
