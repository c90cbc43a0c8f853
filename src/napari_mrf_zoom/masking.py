"""Telling the subject from the background.

Darkness alone does not make background: bSSFP's bands and short-T2 tissue are dark too. A voxel is
removed only if it is dark, its signal is as shapeless in time as noise, and tissue does not
enclose it. In undersampled frames the background is full of aliasing, which is neither dark nor
shapeless. There it is what averages out over time.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy  # Its parts load on first use, which keeps the import of this package short.

from .io.lazy import layout_of
from .simd.types import Array, Flags, Floats
from .statistics import aliasing

if TYPE_CHECKING:
    from .fitting.arrays import Data

_TILE_SAMPLES = 2_000_000
_SHORTEST_RUN = 32
_LAGS = (1, 2, 3, 4)  # RF phases cycle with periods of up to four pulses
_FEWEST_FRAMES = 64  # fewer are subspace coefficients, or too few to show an autocorrelation
_STREAKS = 0.1  # of the bright voxels' level
_ROUNDING = 1e-5  # of the bright voxels' level

Progress = Callable[[int, int], object]


def automatic_mask(data: "Data", progress: Progress | None = None) -> Flags:
    """True for all but the background of a (frames, ...) array-like, which is read in tiles."""
    level, structure = _measure(data, progress)
    live = level > 0
    if not live.any():
        return np.ones(level.shape, bool)  # the fit then says why each voxel fails
    live &= level > _ROUNDING * np.percentile(level[live], 90)
    mask = _fill_holes(live & ~_noise(level, structure, live, data.shape[0]))
    can_average = data.dtype.kind == "c" and data.shape[0] >= aliasing.FEWEST_FRAMES
    if can_average and _share_of_border(mask) > 0.1:
        steady = _steady_level(data, level.max(), progress)
        return _without_aliasing(mask, steady, level, data.shape[0]) if steady.any() else mask
    return mask


def without_streaks(mask: Flags, coefficients: "Data") -> Flags:
    """The mask without the faint streaks and ringing that a reconstruction leaves around tissue.

    They have the time course of the tissue that causes them, so they are found by their level.
    """
    from skimage.filters import threshold_otsu

    level = np.linalg.norm(np.asarray(coefficients), axis=0)
    bright = level[level > threshold_otsu(level.ravel())]
    return mask & _fill_holes(level > _STREAKS * np.median(bright)) if bright.size else mask


def _without_aliasing(mask: Flags, steady: Floats, level: Floats, frames: int) -> Flags:
    """The mask without what averages out over time, if that is a background around the head."""
    from skimage.filters import threshold_otsu

    sides = [1 if axis == _across(mask.shape) else 3 for axis in range(mask.ndim)]
    square = np.ones(sides, bool)
    power = scipy.ndimage.uniform_filter((steady / steady.max()) ** 2, sides)
    smooth = np.sqrt(np.maximum(power, 0))
    bright = threshold_otsu(np.minimum(smooth, np.quantile(smooth[mask], 0.8)).ravel())
    inside = mask & _fill_holes(smooth > bright)
    outside = mask & ~scipy.ndimage.binary_dilation(inside, square, iterations=2)
    if not inside.any() or outside.sum() < 0.05 * mask.sum():
        return mask
    stays = steady / np.where(level > 0, level, 1)
    chance = np.linalg.norm(aliasing.averages(frames)[0, 0])  # what is left of white noise
    if not np.median(stays[outside]) < 1.15 * chance < np.median(stays[inside]):
        return mask

    floor = np.quantile(smooth[outside], 0.9)
    cores = smooth > min(bright, 4 * floor)
    head = _around(cores, smooth > np.clip(1.25 * floor, 0.25 * bright, bright))
    # A dark band is as faint as a streak of aliasing, but it lies between clear tissue.
    head &= _convex_hull(_around(cores, smooth > min(2 * floor, 0.5 * bright)))
    margin = [(side - 1, side - 1) for side in sides]  # or closing would eat into the border
    closed = scipy.ndimage.binary_closing(np.pad(head, margin, mode="edge"), square, iterations=2)
    head = closed[
        tuple(slice(n, n + size) for (n, _), size in zip(margin, mask.shape, strict=True))
    ]
    head = _fill_holes(head & (level > 0))
    return head if _share_of_border(head) < 0.6 * _share_of_border(mask) else mask


def _around(cores: Flags, candidates: Flags) -> Flags:
    """The connected regions of ``candidates`` that hold several voxels of ``cores``."""
    islands, _ = scipy.ndimage.label(candidates)
    return candidates & (np.bincount(islands.ravel(), cores.ravel()) >= 8)[islands]


def _convex_hull(mask: Flags) -> Flags:
    """The convex hull of a mask within each slice."""
    from skimage.morphology import convex_hull_image

    if (across := _across(mask.shape)) is not None:
        return np.stack([_convex_hull(each) for each in np.moveaxis(mask, across, 0)], across)
    return convex_hull_image(mask) if mask.any() else mask


def _across(shape: tuple[int, ...]) -> int | None:
    """The axis across the slices of a volume."""
    return int(np.argmin(shape)) if len(shape) == 3 else None


def _share_of_border(mask: Flags) -> float:
    """How much of the slices' border a mask holds. A mere list of voxels has none."""
    if np.count_nonzero(np.array(mask.shape) > 1) < 2:
        return 0.0
    axes = [axis for axis in range(mask.ndim) if axis != _across(mask.shape)]
    return float(np.mean([mask.take([0, -1], axis).mean() for axis in axes]))


def _steady_level(data: "Data", unit: float, progress: Progress | None) -> Floats:
    frames, *shape = data.shape
    averages = aliasing.averages(frames)
    means = np.zeros((*averages.shape[:2], *shape), np.complex64)
    for run, slab, tile in _read(data, progress):
        means[:, :, *slab] += np.tensordot(averages[..., run] / unit, tile, 1)
    return unit * aliasing.steady_level(means, np.indices(shape, sparse=True), shape)


def _noise(level: Floats, structure: Floats, live: Flags, frames: int) -> Flags:
    """The live voxels that hold noise alone."""
    from skimage.filters import threshold_otsu
    from skimage.measure import label

    nothing = np.zeros_like(live)
    log_level = np.log(level[live])
    if np.ptp(log_level) < 1e-6:
        return nothing
    dark = live & (level <= np.exp(threshold_otsu(log_level)))
    bright = live & ~dark
    if not dark.any() or not bright.any():
        return nothing
    darkest = np.median(structure[live & (level <= np.percentile(level[live], 3))])
    tissue = np.median(structure[bright])
    if frames >= _FEWEST_FRAMES:
        chance = 1.4 / math.sqrt(frames)
        limit = max(1.25 * chance, 0.12 * tissue)
    else:
        chance = np.sum(1 / np.arange(1, frames + 1)) / frames
        limit = chance + 0.25 * (tissue - chance)
    floor = np.median(level[dark])
    if darkest > limit or (tissue <= limit and np.median(level[bright]) < 2 * floor):
        return nothing

    chance = max(chance, float(darkest))
    noise = dark & (level < 2.5 * floor) & (structure < 2.3 * chance)
    if frames >= _FEWEST_FRAMES:  # faint tissue shows in the mean over neighbours
        weight = scipy.ndimage.uniform_filter(noise.astype(float), 3, mode="constant")
        total = scipy.ndimage.uniform_filter(structure * noise, 3, mode="constant")
        noise &= total <= 1.5 * chance * weight
    islands = label(live & ~noise, connectivity=1)
    specks = (np.bincount(islands.ravel()) < 4)[islands]
    return noise | (specks & (level < 1.5 * floor) & (structure < 3.5 * chance))


def _fill_holes(mask: Flags) -> Flags:
    """Fill what is enclosed within a slice, as a dark band may run through all slices."""
    if np.count_nonzero(np.array(mask.shape) > 1) < 2:
        return mask
    neighbours = scipy.ndimage.generate_binary_structure(mask.ndim, 1)
    if (across := _across(mask.shape)) is not None:
        np.moveaxis(neighbours, across, 0)[::2] = False
    return scipy.ndimage.binary_fill_holes(mask, neighbours)


def _measure(data: "Data", progress: Progress | None) -> tuple[Floats, Floats]:
    """Each voxel's root mean square, and its structure in time, from 0 to 1.

    Structure is the largest autocorrelation at a short lag or, for coefficients, the share of the
    energy in the largest one.
    """
    frames, *shape = data.shape
    energy, variation, shaped = np.zeros((3, *shape))
    products = np.zeros((len(_LAGS), *shape), complex)
    for _, slab, tile in _read(data, progress):
        energy[*slab] += _over_time(tile, tile).real
        if frames < _FEWEST_FRAMES:
            shaped[*slab] = np.maximum(shaped[*slab], np.abs(tile).max(axis=0) ** 2)
            continue
        if not np.iscomplexobj(tile):
            tile -= tile.mean(axis=0)  # noise in a magnitude image has a mean
        variation[*slab] += _over_time(tile, tile).real
        for product, lag in zip(products, _LAGS, strict=True):
            product[*slab] += _over_time(tile[:-lag], tile[lag:])
    if frames >= _FEWEST_FRAMES:
        shaped = np.abs(products).max(axis=0)
    whole = variation if frames >= _FEWEST_FRAMES else energy
    return np.sqrt(energy / frames), np.divide(shaped, whole, np.ones(shape), where=whole > 0)


def _over_time(a: Array, b: Array) -> Array:
    """Each voxel's inner product."""
    return np.vecdot(np.moveaxis(a, 0, -1), np.moveaxis(b, 0, -1))


def _read(data: "Data", progress: Progress | None) -> Iterator[tuple[slice, list[slice], Array]]:
    """Each tile's frames, place and samples, of which those that are not finite become zero."""
    tiles = list(_tiles(data))
    for done, (run, *slab) in enumerate(tiles):
        if progress is not None:
            progress(done, len(tiles))
        tile = np.asarray(data[run, *slab])
        yield run, slab, np.where(np.isfinite(tile), tile, 0).astype(np.result_type(tile, float))


def _tiles(data: "Data") -> Iterator[tuple[slice, ...]]:
    """Tiles of bounded size, long in the axes along which the data is stored."""
    shape, (strides, chunks) = data.shape, layout_of(data)
    extent = [min(shape[0], _SHORTEST_RUN)] + [1] * (len(shape) - 1)
    if isinstance(chunks, tuple) and all(isinstance(size, int) for size in chunks):
        extent = [max(pair) for pair in zip(extent, chunks, strict=True)]
    for axis in np.argsort(np.abs(strides or range(len(shape), 0, -1))):
        times = max(1, _TILE_SAMPLES // math.prod(extent))
        extent[axis] = min(shape[axis], extent[axis] * times)
    return itertools.product(
        *(
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(shape, extent, strict=True)
        )
    )
