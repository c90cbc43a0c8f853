"""Finding, in one slice, circles that lie as the spheres of a NIST plate do.

Points are complex numbers, column + i·row, so that a turn and a scaling are one multiplication.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...io.references.nist import CENTRES

Points = NDArray[np.complex128]

_GRID_MM = (
    1.25  # Slices are resampled to this spacing, so that all sizes below hold for every scan.
)
_EDGE_RADIUS_MM, _EDGE_WIDTH_MM = 8.0, 1.5  # between a sphere's solution and the end of its shell
_FAINTEST_EDGE = 0.01  # A relative change per mm that is smaller than this is not an edge.
_LEAST_ROUNDNESS = 0.45  # A clear sphere has about 1, and a straight edge about 0.2.
_MOST_CIRCLES = 30
_SCALE_TOLERANCE = 0.1
_POSITION_TOLERANCE_MM = 3.0
_SPHERE_RADIUS_MM = 10.0
_FEWEST_SPHERES = 9


@dataclass(frozen=True)
class Layout:
    """The 14 places, in the order of ``CENTRES`` or of one of its mirror images and half turns.

    ``centres`` are in voxels. ``seen`` marks the places at which there is a circle; the others
    follow from those. ``spacing`` is the voxel size in mm that the distances between them imply.
    """

    centres: Points
    seen: NDArray[np.bool_]
    spacing: NDArray[np.float64]
    score: float


def find_layout(logs: NDArray[np.float64], spacing: NDArray[np.float64]) -> Layout | None:
    """``logs`` holds log T1 and log T2 as (2, rows, columns). ``spacing`` may be off by a tenth."""
    from skimage.feature import peak_local_max
    from skimage.transform import resize

    shape = np.rint(logs.shape[1:] * spacing / _GRID_MM).astype(int)
    roundness = _roundness([resize(image, shape, order=1, mode="edge") for image in logs])
    peaks = peak_local_max(
        roundness,
        min_distance=round(_EDGE_RADIUS_MM / _GRID_MM),
        threshold_abs=_LEAST_ROUNDNESS,
        num_peaks=_MOST_CIRCLES,
        exclude_border=1,
    )
    if len(peaks) < _FEWEST_SPHERES:
        return None
    circles = _between_voxels(peaks, roundness) * _GRID_MM
    places = _likeliest_places(circles)
    if places is None:
        return None
    for tolerance in 1.5 * _POSITION_TOLERANCE_MM, _POSITION_TOLERANCE_MM:
        nearest = np.abs(places[:, None] - circles).argmin(axis=1)
        seen = np.abs(places - circles[nearest]) < tolerance
        if seen.sum() < _FEWEST_SPHERES:
            return None
        turn, shift = np.polyfit(CENTRES[seen], circles[nearest[seen]], 1)
        places = turn * CENTRES + shift
    strengths = roundness[*peaks[nearest].T]
    is_clear = strengths > 0.8 * np.median(strengths[seen])
    if (~seen & is_clear & (np.abs(places - circles[nearest]) < _SPHERE_RADIUS_MM)).any():
        return None  # That sphere is not hidden, but in the wrong place.
    centres = np.where(seen, circles[nearest], places) / _GRID_MM + (0.5 + 0.5j)
    rows, columns = logs.shape[1:] / shape
    return Layout(
        centres=centres.real * columns + 1j * centres.imag * rows - (0.5 + 0.5j),
        seen=seen,
        spacing=spacing / abs(turn),
        score=float(strengths[seen].sum()),
    )


def _roundness(images: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    """How well the edges around each point follow a circle of a sphere's size.

    This is a circular Hough transform that uses the direction of edges. Squaring the gradient
    drops its sign, so a sphere may be lighter or darker than its surroundings. Dividing by the
    local contrast lets a faint sphere count as much as a strong one. Noise has no direction.
    """
    from scipy.signal import fftconvolve
    from skimage.filters import gaussian

    slopes = [np.gradient(gaussian(image, 1), _GRID_MM) for image in images]
    squares = np.array([(across + 1j * down) ** 2 for down, across in slopes])
    contrast = gaussian(np.abs(squares).sum(axis=0), 1.5) + _FAINTEST_EDGE**2
    reach = round((_EDGE_RADIUS_MM + 3 * _EDGE_WIDTH_MM) / _GRID_MM)
    steps = np.arange(-reach, reach + 1) * _GRID_MM
    offsets = steps + 1j * steps[:, None]
    ring = np.exp(-(((np.abs(offsets) - _EDGE_RADIUS_MM) / _EDGE_WIDTH_MM) ** 2) / 2)
    kernel = ring * np.exp(-2j * np.angle(offsets)) / ring.sum()
    return fftconvolve(squares.sum(axis=0) / contrast, kernel, mode="same").real


def _between_voxels(peaks: NDArray[np.intp], image: NDArray[np.float64]) -> Points:
    """The peaks, each moved to the top of a parabola through it and its neighbours."""
    moved = peaks.astype(float)
    for axis, step in enumerate(np.eye(2, dtype=int)):
        before, at, after = (image[*(peaks + n * step).T] for n in (-1, 0, 1))
        moved[:, axis] += (after - before) / np.maximum(2 * (2 * at - before - after), 1e-12)
    return moved[:, 1] + 1j * moved[:, 0]


def _likeliest_places(circles: Points) -> Points | None:
    """Take every pair of circles for every pair of distant spheres, and keep what explains most."""
    from scipy.spatial import KDTree

    first, second = np.nonzero(np.abs(CENTRES[:5, None] - CENTRES) > 75)  # Half the ring will do.
    start, end = (circles[index, None] for index in np.nonzero(~np.eye(len(circles), dtype=bool)))
    turns = (end - start) / (CENTRES[second] - CENTRES[first])
    shifts = start - turns * CENTRES[first]
    possible = np.abs(np.abs(turns) - 1) < _SCALE_TOLERANCE
    if not possible.any():
        return None
    places = turns[possible, None] * CENTRES + shifts[possible, None]
    limit = 1.5 * _POSITION_TOLERANCE_MM
    distances = KDTree(np.c_[circles.real, circles.imag]).query(
        np.stack([places.real, places.imag], axis=-1), distance_upper_bound=limit
    )[0]
    return places[(np.minimum(distances, limit) ** 2).sum(axis=1).argmin()]
