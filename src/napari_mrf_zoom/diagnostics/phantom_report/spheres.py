"""From the maps of a NIST plate to a label image of its spheres.

Spheres 1 to 10 lie on a ring that is 100 mm across, around a square of spheres 11 to 14. A sphere
that cannot be told from the water is placed from the others, with a warning. That is allowed for
sphere 1, for spheres near the top of the fit's ranges, and for one more. If the maps state no voxel
size, the voxels are taken to be square, and their size follows from the layout.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...io.references.nist import PLATES
from ...maps import Maps
from ...notes import Caution
from .comparison import fit_ranges, usable
from .layout import Layout, find_layout
from .numbering import NotThePlate, number_spheres

#: The smaller radius stays clear of the ringing at a sphere's wall. The larger one is NIST's, and
#: is used where voxels are so large that the smaller would hold too few.
_REGION_RADII_MM = (4.0, 5.0)
_PLATE_MM = 110.0  # A slice that is narrower than this cannot hold the plate.
_WIDEST_MM = 520.0
_LARGEST_VOXEL_MM = 4.5
_SLICE_STEP_MM = 3.0
_MOST_UNSIZED_SLICES = 48

#: A slice of a volume: the axis across it, its index, and a voxel size in its plane to try.
_Trial = tuple[int, int, NDArray[np.float64]]


@dataclass(frozen=True)
class _Match:
    axis: int
    index: int
    layout: Layout
    order: NDArray[np.intp]


def find_spheres(maps: Maps, plate: str) -> tuple[NDArray[np.uint8], tuple[str, ...]]:
    """Labels of the maps' shape, with a disc numbered 1 to 14 in each sphere, and notes on them.

    ``plate`` is "nicl2" or "mncl2". In a volume, the discs lie in the plate's middle slice.
    """
    sizes = _voxel_size(maps)
    volume = np.stack([np.atleast_3d(usable(values)) for values in (maps.t1, maps.t2)])
    ranges = fit_ranges(maps)
    matches: list[_Match] = []
    reason = ""
    if sizes is not None:
        matches, reason = _search(volume, _sized_trials(volume, sizes), plate, ranges)
    # Many files state voxels of exactly 1 mm when the size is not known.
    is_unsized = not (matches or reason) and (sizes is None or bool((sizes[:2] == 1).all()))
    if is_unsized:
        matches, reason = _search(volume, _unsized_trials(volume), plate, ranges)
    if not matches:
        raise ValueError(_refusal(plate, reason, None if is_unsized else sizes))

    best = max(matches, key=lambda match: match.layout.score)
    matches = [match for match in matches if match.axis == best.axis]
    middle = np.average([m.index for m in matches], weights=[m.layout.score**2 for m in matches])
    match = min(matches, key=lambda match: (abs(match.index - middle), -match.layout.score))
    labels = np.zeros(volume.shape[1:], np.uint8)
    plane = np.moveaxis(labels, match.axis, 0)[match.index]
    discs = _discs(match.layout, plane.shape)
    for number, place in enumerate(match.order, 1):
        plane[discs[place]] = number

    notes: list[str] = []
    if volume.shape[match.axis + 1] > 1:
        notes.append(f"The regions lie in slice {match.index} of axis {match.axis}, from 0.")
    if is_unsized:
        implied = f"the spheres imply voxels of {match.layout.spacing[0]:.3g} mm."
        stated = Caution(f"The maps state a voxel size of 1 mm, but {implied}")
        notes.append(f"The maps state no voxel size, and {implied}" if sizes is None else stated)
    for number in (np.flatnonzero(~match.layout.seen[match.order]) + 1).tolist():
        note = f"Sphere {number} cannot be seen, so its region is placed from the other spheres."
        notes.append(note if number == 1 else Caution(f"{note} Check it on the maps."))
    return labels.reshape(maps.t1.shape), tuple(notes)


def _voxel_size(maps: Maps) -> NDArray[np.float64] | None:
    """In mm along three axes, if the maps state it."""
    if maps.affine is None:
        return None
    sizes = np.linalg.norm(maps.affine[:3, :3], axis=0)
    return np.where(sizes > 0, sizes, 1.0) if sizes[: maps.t1.ndim].all() else None


def _sized_trials(volume: NDArray[np.float64], sizes: NDArray[np.float64]) -> Iterator[_Trial]:
    for axis, length in enumerate(volume.shape[1:]):
        spacing = np.delete(sizes, axis)
        extent = np.delete(volume.shape[1:], axis) * spacing
        if extent.min() >= _PLATE_MM and spacing.max() <= _LARGEST_VOXEL_MM:
            for index in range(0, length, max(1, int(_SLICE_STEP_MM / sizes[axis]))):
                yield axis, index, spacing


def _unsized_trials(volume: NDArray[np.float64]) -> Iterator[_Trial]:
    """Square voxels of every plausible size, in the slices across the shortest axis."""
    axis = 2 - int(np.argmin(volume.shape[:0:-1]))
    length, width = volume.shape[axis + 1], np.delete(volume.shape[1:], axis).min()
    for extent in np.geomspace(_PLATE_MM, _WIDEST_MM, 13):
        if extent / width <= _LARGEST_VOXEL_MM:
            for index in range(0, length, -(-length // _MOST_UNSIZED_SLICES)):
                yield axis, index, np.full(2, extent / width)


def _search(
    volume: NDArray[np.float64], trials: Iterator[_Trial], plate: str, ranges: NDArray[np.float64]
) -> tuple[list[_Match], str]:
    """The slices that show the plate, and why the best other one with its layout does not."""
    matches, reason = [], (0.0, "")
    for axis, index, spacing in trials:
        images = np.moveaxis(volume, axis + 1, 0)[index]
        if not np.isfinite(images).any():
            continue
        if (layout := find_layout(_logarithms(images, spacing), spacing)) is None:
            continue
        values = [[_median(image[d]) for image in images] for d in _discs(layout, images.shape[1:])]
        try:
            order = number_spheres(np.array(values), layout.seen, plate, ranges)
        except NotThePlate as error:
            reason = max(reason, (layout.score, str(error)))
        else:
            matches.append(_Match(axis, index, layout, order))
    return matches, reason[1]


def _logarithms(images: NDArray[np.float64], spacing: NDArray[np.float64]) -> NDArray[np.float64]:
    """Log T1 and log T2 without lone outliers. Voxels that were not fitted count as very long."""
    from skimage.filters import median

    logs = np.log(np.clip(np.nan_to_num(images, nan=np.inf), 1, 10_000))
    return median(logs, np.ones((1, 3, 3))) if spacing.max() <= 3 else logs


def _discs(layout: Layout, shape: tuple[int, ...]) -> list[tuple[NDArray[np.intp], ...]]:
    from skimage.draw import ellipse

    down, across = np.clip(2 * layout.spacing.max(), *_REGION_RADII_MM) / layout.spacing
    return [ellipse(centre.imag, centre.real, down, across, shape) for centre in layout.centres]


def _median(values: NDArray[np.float64]) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _refusal(plate: str, reason: str, sizes: NDArray[np.float64] | None) -> str:
    if reason:
        cause = f"There are circles in its layout, but {reason}. Check which plate was scanned"
    else:
        cause = "No slice has a ring of ten spheres, 100 mm across, around a square of four. "
        cause += "Check that a slice passes through the spheres"
        if sizes is not None:
            cause += f" and that the voxels measure {' × '.join(f'{s:.3g}' for s in sizes)} mm"
    return (
        f"The {PLATES[plate]} plate of the ISMRM/NIST phantom was not found in these maps. "
        f"{cause}, or draw the regions yourself and give them as labels."
    )
