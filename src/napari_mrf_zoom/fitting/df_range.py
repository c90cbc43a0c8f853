"""Voxels whose df lies outside the range that was searched.

bSSFP's signal nearly repeats from one lobe of df to the next. So such a voxel seldom ends at the
edge of the range. It settles on the nearest lobe inside, where it fits almost as well, with a wrong
T1 and T2. A few voxels are therefore tried on the next lobe outside. Only if that fits some of them
better are all the voxels near an edge fitted again, over a wider range.

Aliasing can favour a wrong lobe too. So in strong noise or aliasing, a voxel is flagged only if its
new df continues smoothly from the rest of the object.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..maps import Maps, Status
from ..matching.parameters import to_points, to_positions
from ..notes import Caution, advice, named
from ..physics.axes import DF
from ..search import Grid, Range
from ..simd.types import Array, Flags, Floats, Indices
from ..statistics.misfit import LARGE
from ..statistics.residuals import FAINT
from .blocks import Region
from .images import Images
from .kept import KeptVoxels
from .matcher import Matcher, Values, points_at
from .neighbours import ASTRAY, median_df
from .settings import FitSettings
from .sweep import sweep

# The starting points, how many of the likeliest are followed, and for how many further steps.
_TRIED, _FOLLOWED, _STEPS = 96, 16, 3
_NEAR, _WIDER = 2, 2  # lobes: from an edge, and beyond it
# Log-likelihood ratios. Aliasing lets a wrong lobe win by under 3 as a rule, and rarely by 15.
_BY_CHANCE, _SUSPECT, _ALONE, _TOGETHER = 3.0, 10.0, 25.0, 100.0
_SMOOTH = 0.2  # lobes: the most that df changes from one voxel to the next
_AT_EDGE = 0.03  # lobes
_LARGE_PART = 0.2  # of a connected object
_ROUNDING = 1e-4  # of the energy


def flag_df_outside(
    maps: Maps,
    matcher: Matcher,
    images: Images,
    kept: KeptVoxels,
    tick: Callable[[], None],
    threads: int,
) -> None:
    """Flag the voxels that clearly fit better outside the range of df, and add a caution."""
    settings, period = matcher.settings, matcher.settings.df_period
    low, high = settings.grid.low[DF], settings.grid.high[DF]
    if low == high or (period is not None and high - low >= period - settings.grid.step[DF]):
        return
    if not _is_suspect(maps, matcher, kept):
        return
    near = np.minimum(maps.df - low, high - maps.df) < _NEAR * settings.omega
    df, left = _fitted_wider(settings, images._replace(wanted=near), tick, threads)
    evidence = np.where((df < low) | (df > high), _evidence(settings, maps.error**2, left), 0)
    outside = _continuing(evidence, np.where(near, df, maps.df), settings.omega)
    outside |= (evidence > _ALONE) & (left < FAINT)
    if maps.misfit >= LARGE:  # Whatever else is wrong, some lobe will happen to explain a little.
        outside &= left < maps.error**2 / 2
    if outside.any():
        maps.status[outside] |= np.uint16(Status.DF_OUTSIDE)
        maps.notes += (_caution(df[outside], low, high),)


def _is_suspect(maps: Maps, matcher: Matcher, kept: KeptVoxels) -> bool:
    """Whether some voxels near an edge fit better one lobe further out."""
    settings, model, places = matcher.settings, matcher.model, kept.tissue(maps)
    grid, df = settings.grid, maps.df.take(places)
    # A voxel that ended at an edge may only have to climb on, so it starts just beyond it.
    starts = df + np.outer([-1, 1], [settings.omega, grid.step[DF]]).reshape(4, 1)
    which, voxel = np.nonzero((starts < grid.low[DF]) | (starts > grid.high[DF]))
    if not len(voxel):
        return False
    tried = _worst_and_others(maps.error.take(places[voxel]))
    places = places[voxel[tried]]
    points = points_at(maps, places)
    points[:, DF] = starts[which[tried], voxel[tried]]

    voxels, left = model.load(kept.at(places).stored), maps.error.take(places) ** 2
    rows, evidence, axes = np.arange(len(places)), np.zeros(len(places)), len(grid.axes)
    reach = np.array([0.3, 0.3, settings.omega / 16, 0.1])[:axes]
    for _ in range(1 + _STEPS):  # of the Gauss-Newton method
        match = model.match(voxels, rows, points, np.float32, grid.axes)
        is_outside = (points[:, DF] < grid.low[DF]) | (points[:, DF] > grid.high[DF])
        found = _evidence(settings, left[rows], 1 - match.score) * is_outside
        evidence[rows] = np.fmax(evidence[rows], found)
        step = np.linalg.solve(match.curvature + 1e-9 * np.eye(axes), match.gradient[..., None])
        step = np.clip(np.nan_to_num(step[..., 0]), -reach, reach)
        gain = match.score + np.vecdot(match.gradient, step) - (1 - left[rows])
        positions = to_positions(points)
        positions[:, :axes] += step
        positions[:, 3] = np.clip(positions[:, 3], *model.b1_span)
        likeliest = np.argsort(-gain / (left[rows] + _ROUNDING))[:_FOLLOWED]
        rows, points = rows[likeliest], to_points(positions)[likeliest]
    if ((evidence > _ALONE) & (left * np.exp(-evidence / _freedom(settings)) < FAINT)).any():
        return True
    if np.maximum(evidence - _BY_CHANCE, 0).sum() < _SUSPECT:
        return False
    # Aliasing gives so much evidence too. It does not take the object's smooth df to an edge.
    df = maps.df[np.isfinite(maps.df)]
    at_edge = np.minimum(df - grid.low[DF], grid.high[DF] - df) < _AT_EDGE * settings.omega
    reaches = at_edge.any() and (at_edge & _smooth_parts(maps.df, settings.omega)[1]).sum() > 2
    return bool(reaches or np.mean(evidence > _BY_CHANCE) > 0.5)


def _worst_and_others(error: Floats) -> Indices:
    """A wrong lobe raises the error, unless noise or aliasing hides that."""
    worst, others = np.split(np.argsort(-error, kind="stable"), [_TRIED // 2])
    others = np.sort(others)[:: max(math.ceil(len(others) / (_TRIED // 2)), 1)]
    return np.concatenate([worst, others])


def _evidence(settings: FitSettings, left: Array, other_left: Array) -> Floats:
    """The log-likelihood ratio in favour of another fit, from the energy that each leaves."""
    return _freedom(settings) * np.log((left + _ROUNDING) / (np.maximum(other_left, 0) + _ROUNDING))


def _freedom(settings: FitSettings) -> float:
    space = settings.space
    return max(space.used / space.overlap / (2 if space.real else 1) - 2.5, 0.5)


def _fitted_wider(
    settings: FitSettings, images: Images, tick: Callable[[], None], threads: int
) -> tuple[Floats, Floats]:
    """The df of the wanted voxels in a wider range, and the share of the energy that it leaves."""
    t1, t2, df, *b1 = settings.grid.ranges
    more = math.ceil(_WIDER * settings.omega / df.step) * df.step
    grid = Grid(t1, t2, Range(df.min - more, df.max + more, df.step), *b1)
    matcher = Matcher(dataclasses.replace(settings, grid=grid, method="zoom", neighbours=False))
    found = {name: np.full(images.wanted.shape, np.nan) for name in ("df", "error")}

    def keep(region: Region, values: Values) -> None:
        for name, array in found.items():
            array[region][images.wanted[region]] = values[name]

    matcher.prepare(lambda *_: tick(), threads)
    sweep(matcher, images, keep, tick, threads)
    return found["df"], found["error"] ** 2


def _continuing(evidence: Floats, df: Floats, omega: float) -> Flags:
    """The voxels with evidence that continue the smooth df of a large part of their object.

    Aliasing can clearly favour a wrong lobe too, but then df jumps on the way there.
    """
    fitted = np.isfinite(df)
    smooth, is_large = _smooth_parts(df, omega)
    beyond_chance = np.where(evidence > 0, np.minimum(evidence, _ALONE) - _BY_CHANCE, 0)[fitted]
    support = np.bincount(smooth, beyond_chance * is_large)[smooth]
    found = np.zeros(df.shape, bool)
    found[fitted] = is_large & (support > _TOGETHER)
    return found & (evidence > 0)


def _smooth_parts(df: Floats, omega: float) -> tuple[Indices, Flags]:
    """For each fitted voxel, the label of its part with a smooth df, and whether it is large.

    Voxels that are off their neighbours' lobe belong to no large part, but do not break one up.
    """
    median = median_df(df)[0]
    astray = np.abs(df - median) > ASTRAY * omega
    mended = np.where(astray, median, df)
    smooth, objects = (_connected(mended, most) for most in (_SMOOTH * omega, np.inf))
    is_large = np.bincount(smooth)[smooth] > _LARGE_PART * np.bincount(objects)[objects]
    return smooth, is_large & ~astray[np.isfinite(df)]


def _connected(df: Floats, most: float) -> Indices:
    """A label for each fitted voxel. Neighbours share it if their df differs by under ``most``."""
    from scipy.sparse import coo_array, csgraph

    numbers, links = np.isfinite(df).cumsum().reshape(df.shape) - 1, []
    for axis in range(df.ndim):
        number, value = np.moveaxis(numbers, axis, 0), np.moveaxis(df, axis, 0)
        linked = np.abs(np.diff(value, axis=0)) < most
        links.append([number[:-1][linked], number[1:][linked]])
    ends, count = np.hstack(links), numbers.max() + 1
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def _caution(found: Floats, low: float, high: float) -> Caution:
    voxels = "1 voxel fits" if len(found) == 1 else f"{len(found):,} voxels fit"
    least, most = np.quantile(found, (0.01, 0.99), method="nearest")
    return Caution(
        f"{voxels} clearly better with a df outside the range of {low:g} to {high:g} Hz. Inside "
        "the range, df, T1 and T2 may all be wrong. Such voxels were flagged, but noise and "
        "aliasing can hide others. ",
        advice(
            "Widen the range of {}, at least to {} to {} Hz.",
            named("df"),
            f"{min(low, 10 * math.floor(least / 10 - 0.5)):g}",
            f"{max(high, 10 * math.ceil(most / 10 + 0.5)):g}",
        ),
    )
