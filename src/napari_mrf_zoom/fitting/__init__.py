"""From a stack of images to maps.

``FitSettings`` says how voxels are matched. A ``Matcher`` is set up once for such settings, and
then fits any number of blocks of voxels, on any thread. ``fit`` does the whole of it: ``begin``
checks the arguments against the data, and ``fill`` works through the image in ``blocks``, on
threads or on a dask ``cluster``.
"""

from .arguments import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, begin
from .images import Images
from .matcher import Matcher, Progress, matcher_for
from .settings import FitSettings
from .whole import FitNotice, fill, fit, kernels_are_cached, quiet_fit

__all__ = [
    "DEFAULT_DF",
    "DEFAULT_T1",
    "DEFAULT_T2",
    "FitNotice",
    "FitSettings",
    "Images",
    "Matcher",
    "Progress",
    "begin",
    "fill",
    "fit",
    "kernels_are_cached",
    "matcher_for",
    "quiet_fit",
]
