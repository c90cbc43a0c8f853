"""The grid of a fit, and the ways to find its best point.

The score has many local maxima along df, and few along T1 and T2. So the default search, ``zoom``,
takes its initial guesses from a small ``dictionary``, and ``climbs`` from the promising ones by the
``gauss_newton`` method. It then moves ``onto_grid``, tries the points around in ``polish``, and
finishes with the paper's ZOOM where derivatives cannot be trusted. FISP has no df to search, and
has a faster search in ``tabled``.

``paper`` is the published recipe, and ``exhaustive`` scores every point, as a reference.
``tuning`` holds the constants that trade time against the chance of missing the best point.
"""

from .grid import Grid, Range
from .paper import PaperZoom

__all__ = ["Grid", "PaperZoom", "Range"]
