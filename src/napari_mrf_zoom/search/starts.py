"""The table of initial guesses, or starts, from which climbs begin. It has one row for each."""

import numpy as np

from ..simd.types import Floats, Indices

#: The columns. ``ROW`` is the voxel's, and ``UPPER_BOUND`` the most that the start may score.
#: ``SPACING`` is that of the guesses along df. ``HELD`` has a bit for each axis that must not move,
#: as df on a coarse grid. ``BEYOND_BAND`` says that the best T2 seems to lie below the band in
#: which it was sought (−1) or above (1). The position comes last.
ROW, SCORE, UPPER_BOUND, SPACING, HELD, BEYOND_BAND, POSITION = range(7)


def starts_at(
    rows: Indices, positions: Floats, df_reach: Floats | float, held: Indices | int
) -> Floats:
    """Starts of which nothing is foretold. No step from them moves df by over ``df_reach``."""
    starts = np.zeros((len(rows), POSITION + positions.shape[1]))
    starts[:, ROW], starts[:, UPPER_BOUND], starts[:, POSITION:] = rows, np.inf, positions
    starts[:, SPACING], starts[:, HELD] = df_reach / 2, held
    return starts
