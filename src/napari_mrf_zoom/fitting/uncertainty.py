"""The last step of the standard deviations: what the whole scan tells about its artefacts.

Each voxel's SDs are first those of white noise. If the residuals of a few voxels are not white,
they give one factor for each parameter, by which all its SDs are scaled.

That is done if the median ``error`` is 0.1 or more. Weights that the user gives need not match the
noise, so each voxel's own residual then sets its variance, frame by frame.
"""

import numpy as np

from ..maps import Maps
from ..matching.parameters import PARAMETERS, Parameter
from ..matching.voxels import normalise
from ..notes import Caution
from ..simd.types import Floats, Indices
from ..statistics import aliasing
from ..statistics.deviations import aliasing_factors, widened
from ..statistics.influence import unevenness
from ..statistics.residuals import FAINT, NotWhite, not_white
from .kept import KeptVoxels
from .matcher import Matcher, points_at

_VOXELS, _TESTED, _FEWEST = 192, 24, 16  # for the factors, for the test of whiteness, and at least
_LEAST_ERROR = 0.1  # Fully sampled scans leave less, which is error of the model.
_TOO_FEW = Caution(
    f"The residuals are not white noise. Allowing for that needs at least {_FEWEST} voxels of "
    "tissue, and fewer were fitted. The standard deviations may be several times too large or "
    "too small."
)


def finish_deviations(maps: Maps, matcher: Matcher, kept: KeptVoxels) -> None:
    """Scale the SDs of finished maps for aliasing or uneven noise, if the residuals show any."""
    axes = np.flatnonzero(matcher.settings.grid.last)
    fitted = [each for each in PARAMETERS.values() if each.axis in axes]
    factors = _factors(maps, matcher, kept, fitted) if fitted else None
    for n, each in enumerate(fitted):
        sd = getattr(maps, each.sd_name)
        if factors is not None:
            sd *= factors[n]
        if each.logarithmic and (factors is not None or matcher.settings.needs_sandwich):
            sd[...] = widened(sd, getattr(maps, each.name))


def _factors(
    maps: Maps, matcher: Matcher, kept: KeptVoxels, fitted: list[Parameter]
) -> Floats | None:
    settings, space, places = matcher.settings, matcher.settings.space, kept.tissue(maps)
    if space.basis is not None or space.used < aliasing.FEWEST_FRAMES * space.stride:
        return None
    sds = np.column_stack([getattr(maps, each.sd_name).take(places) for each in fitted])
    rows = _spread(np.flatnonzero((sds > 0).all(axis=1)), _VOXELS)
    places, sds = places[rows], sds[rows]
    if not len(places) or (error := np.median(maps.error.take(places))) < _LEAST_ERROR:
        return None
    found = _not_white(maps, matcher, kept, _spread(places, _TESTED))
    uneven, correlated = (flags.mean() > 0.5 for flags in found)
    if not correlated and (settings.needs_sandwich or not uneven):
        return None
    if len(places) < _FEWEST:
        maps.notes += (_TOO_FEW,) * bool(error**2 > FAINT)
        return None

    data = normalise(space.of_data(kept.at(places).stored)).data
    points = points_at(maps, places)
    free = settings.grid.last > 0
    if not correlated:
        return np.sqrt(np.nanmean(unevenness(matcher.model, data, points, free), axis=0))
    # Much of a faint residual is the blur of neighbouring tissues, which is no uncertainty.
    return aliasing_factors(matcher.model, data, points, free, sds) ** min(error**2 / FAINT, 1)


def _spread(indices: Indices, count: int) -> Indices:
    return indices[np.linspace(0, len(indices) - 1, min(count, len(indices))).astype(int)]


def _not_white(maps: Maps, matcher: Matcher, kept: KeptVoxels, places: Indices) -> NotWhite:
    values = {name: getattr(maps, name).take(places) for name in (*PARAMETERS, "cc", "error")}
    left = matcher.residuals(kept.at(places).stored, values).left
    return not_white(left, matcher.settings.space)
