"""The parameters of a signal. A point is a row of (T1, T2, df, B1), in ms, ms, Hz and as a factor.

Derivatives, and the positions between which a search moves, are in (log T1, log T2, df, B1).
"""

from ..simd.types import Axes

T1, T2, DF, B1 = range(4)

#: The derivatives that a kernel carries. Each set is compiled on its own.
NO_AXES: Axes = ()
TISSUE_AXES: Axes = (T1, T2, DF)
ALL_AXES: Axes = (T1, T2, DF, B1)
