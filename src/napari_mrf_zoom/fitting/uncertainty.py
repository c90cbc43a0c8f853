"""The last step of the standard deviations: what the whole scan tells about its artefacts.

Each voxel's SDs are first those of white noise. If the residuals of a few voxels are not white,
they give one factor for each parameter, by which all its SDs are scaled. That is done if the median
``error`` is 0.1 or more.
"""

import numpy as np

from ..maps import Maps
from ..matching.parameters import PARAMETERS, Parameter
from ..notes import Caution
from ..physics.axes import T2
from ..simd.types import Floats, Indices
from ..statistics import aliasing, spectrum
from ..statistics.deviations import widened
from ..statistics.influence import influences, jacobian_rows, unevenness
from ..statistics.misfit import LARGE
from ..statistics.residuals import ALIKE, FAINT, Residuals, left_over, likeness, not_white
from .kept import KeptVoxels
from .matcher import Matcher, points_at

_VOXELS, _TESTED, _FEWEST = 96, 24, 16  # for the factors, for the test of whiteness, and at least
_LEAST_ERROR = 0.1  # Fully sampled scans leave less, which is error of the model.
_LEAST_LIKENESS = 1.5  # Noise gives 1 ± 0.06.
_TOO_FEW = Caution(
    f"The residuals are not white noise. Allowing for that needs at least {_FEWEST} voxels of "
    "tissue, and fewer were fitted. The standard deviations may be several times too large or "
    "too small."
)
_ALIKE = Caution(
    "The standard deviations are only rough, because many voxels have the same aliasing, as with "
    "Cartesian lines or a sparse spiral that turns slowly. It can shift whole regions by an amount "
    "that the fit cannot detect, and averaging voxels does not remove that error. If the scan was "
    "fully sampled, the cause is an error of the model instead, such as a wrong B1."
)
_STEADY = Caution(
    "The standard deviations may be far too small, because the images hold an artefact that is "
    "the same in all frames. Check that the readouts of all frames together sample k-space fully."
)


def finish_deviations(maps: Maps, matcher: Matcher, kept: KeptVoxels) -> None:
    """Scale the SDs of maps, whose misfit is known, if they have aliasing or uneven noise."""
    axes = np.flatnonzero(matcher.settings.grid.last)
    fitted = [each for each in PARAMETERS.values() if each.axis in axes]
    factors = _factors(maps, matcher, kept, fitted) if fitted else None
    for n, each in enumerate(fitted):
        sd = getattr(maps, each.sd_name)
        if factors is not None:
            sd *= factors[n]
        if each.logarithmic and (factors is not None or matcher.settings.needs_sandwich):
            # In bSSFP, aliasing gives the errors of T2 long tails.
            long = factors is None or (each.axis == T2 and matcher.model.sequence.encodes_df)
            sd[...] = widened(sd, getattr(maps, each.name), 1 if long else 0.5)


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
    tested = _spread(places, _TESTED)
    data = space.load(kept.at(tested).stored).data
    few = Residuals.of(matcher.model, data, points_at(maps, tested), maps.error.take(tested))
    uneven, periodic = (flags.mean() > 0.5 for flags in not_white(few.left, space))
    alike = likeness(few.left, space) if len(places) >= _FEWEST else 1
    correlated = periodic or alike > _LEAST_LIKENESS
    if not correlated and (settings.needs_sandwich or not uneven):
        return None
    if len(places) < _FEWEST:
        maps.notes += (_TOO_FEW,) * bool(error**2 > FAINT)
        return None

    data = space.load(kept.at(places).stored).data
    points, free = points_at(maps, places), settings.grid.last > 0
    if not correlated:
        return np.sqrt(np.nanmean(unevenness(matcher.model, data, points, free), axis=0))
    jacobian = jacobian_rows(matcher.model, points, free)
    signals = jacobian[:, -2]
    units = np.where([each.logarithmic for each in fitted], points[:, [e.axis for e in fitted]], 1)
    h = influences(jacobian) * (units / sds).astype(np.float32)[..., None]
    in_lines = not matcher.model.sequence.encodes_df and (periodic or not (uneven or alike > ALIKE))
    found = spectrum.errors(left_over(data, signals), h, signals, space, in_lines)
    variance, is_strong = found.variance, error**2 > FAINT
    if not in_lines:  # Much of a faint residual is blur, which only lines can be told from.
        variance = variance ** min(error**2 / FAINT, 1)
    if maps.misfit >= LARGE:  # A wrong model must not make the values look surer.
        variance = np.maximum(variance, 1)
    elif is_strong and found.steady is not None:
        maps.notes, variance = (*maps.notes, _STEADY), found.steady
    elif found.alike and (is_strong or few.slowness < 2):
        maps.notes += (_ALIKE,)
    return np.sqrt(variance)


def _spread(indices: Indices, count: int) -> Indices:
    return indices[np.linspace(0, len(indices) - 1, min(count, len(indices))).astype(int)]
