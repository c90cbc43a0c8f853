"""How a raw scan encodes its images: the readouts of each slice, and where the voxels lie.

Only an ISMRMRD file with its own trajectory or with Cartesian lines gets its header's position.
Other scans get only a voxel size, because we cannot verify how their axes lie.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...notes import Caution, advice
from ...physics import Schedule
from ..errors import PathLike
from ..orientation import LPS_TO_RAS
from .frames import Frames, frames_of
from .scan import PARTITION, SLICE, Floats, RawScan, Rows
from .sequence import Sequence
from .timing import check_timing
from .trajectory import Trajectory, trajectory_of


class Slab(NamedTuple):
    """The readouts of one excited slice or slab, as (partitions, readouts).

    Those of one column share an ``arm`` and a ``frame``. ``shift`` is how far the centre of the
    field of view has to be moved, in voxels along y and x.
    """

    rows: Rows
    arm: Rows
    frame: Rows
    shift: Floats


@dataclass(frozen=True, eq=False)
class Encoding:
    """All that a reconstruction needs to know, but the samples themselves.

    Attributes
    ----------
    arms
        (arms, samples, 2): ky and kx in cycles per voxel, for the ``samples`` that are kept.
    to_slices
        (slices, partitions): the Fourier transform along a slab, or one 1 for a slice.
    shape, affine, oriented
        Of the images, as (y, x) or (slices, y, x), with y along the phase direction.
    """

    scan: RawScan
    slabs: list[Slab]
    noise: Rows
    samples: slice
    arms: Floats
    to_slices: np.ndarray
    shape: tuple[int, ...]
    affine: Floats
    oriented: bool

    def is_central(self, slab: Slab) -> np.ndarray:
        """Which readouts pass near the centre of k-space, where most of the signal lies."""
        nearest = np.linalg.norm(self.arms * self.shape[-2:], axis=2).min(axis=1)[slab.arm]
        return nearest < nearest.min() + 2


def encoding_of(
    scan: RawScan,
    schedule: Schedule,
    sequence: Sequence | None,
    notes: list[str],
    *,
    trajectory: PathLike | ArrayLike | None = None,
    trajectory_unit: str | None = None,
    recentre: bool = False,
) -> Encoding:
    frames = frames_of(scan, sequence, schedule.frames, notes)
    rows, samples = frames.rows, _kept_samples(scan, frames.rows)
    path = trajectory_of(scan, frames, sequence, np.r_[samples], trajectory, trajectory_unit, notes)
    if sequence is not None and frames.adcs is not None:
        notes += _other_flips(sequence, schedule)
    voxel = path.grid.fov / np.r_[path.grid.matrix[:2], 1]
    partition, to_slices, thickness = _partitions(scan, rows, path)
    groups, depths = _slices(scan, frames, sequence)
    if len(groups) > 1 and to_slices.shape[1] > 1:
        raise scan.refusal("has several 3D slabs. Export each as a file of its own.")
    slabs, cautions = [], list[str]()
    for group in groups:
        table = _by_partition(scan, group, partition, frames.frame, path.arm)
        first = rows[table[0, 0]]
        shift = scan.directions[first, :2] @ scan.position[first] / voxel[:2] * recentre
        slabs.append(Slab(rows[table], path.arm[table[0]], frames.frame[table[0]], shift[::-1]))
        cautions = cautions or check_timing(scan, frames, rows[table[0]], schedule)
    notes += [*cautions, *_on_centring(scan, rows[0], path, recentre)]

    count = len(slabs) * len(to_slices)
    steps = np.diff(depths)
    is_even = not len(steps) or (steps.min() > 0 and np.ptp(steps) < 0.01 * steps.max())
    if not is_even:
        notes.append("The slices are not evenly spaced, so the maps have no position.")
    voxel[2] = steps[0] if len(steps) and is_even else thickness or voxel[2] or 1.0
    shape: tuple[int, ...] = (count, int(path.grid.matrix[1]), int(path.grid.matrix[0]))
    first = slabs[0].rows[0, 0]
    directions = scan.directions[first]
    is_stated = np.allclose(directions @ directions.T, np.eye(3), atol=0.01)
    oriented = bool(scan.is_placed and path.has_own_axes and is_stated and is_even)
    affine = np.diag([*voxel[::-1], 1.0])
    if oriented:
        centre = np.array([len(to_slices) // 2, shape[1] // 2, shape[2] // 2])
        affine[:3, :3] = directions[::-1].T * voxel[::-1]
        if len(slabs) > 1:
            affine[:3, 0] = scan.position[slabs[1].rows[0, 0]] - scan.position[first]
        affine[:3, 3] = scan.position[first] - affine[:3, :3] @ centre
        affine = LPS_TO_RAS @ affine
    if count == 1:
        shape, affine = shape[1:], affine[:, [1, 2, 0, 3]]
        affine = affine if oriented else np.diag([*voxel[[1, 0, 2]], 1.0])
    noise = frames.noise[scan.coils[frames.noise] == scan.coils[rows[0]]]
    arms = (path.arms * voxel[:2])[..., ::-1].astype(np.float32)
    return Encoding(scan, slabs, noise, samples, arms, to_slices, shape, affine, oriented)


def _kept_samples(scan: RawScan, rows: Rows) -> slice:
    if np.ptp(scan.samples[rows]) or np.ptp(scan.coils[rows]):
        raise scan.refusal(
            "has imaging readouts that differ in their number of samples or coils. If some are "
            "navigators or noise scans, flag them, or give the Pulseq file that played the scan."
        )
    before, after = scan.discard[rows].max(axis=0).tolist()
    end = int(scan.samples[rows[0]]) - after
    if end - before < 2 or not scan.coils[rows[0]]:
        raise scan.refusal("has readouts with no samples left to use. Export it again.")
    return slice(before, end)


def _other_flips(sequence: Sequence, schedule: Schedule) -> list[str]:
    played = sequence.flip_deg[: schedule.frames]
    stated = np.abs(schedule.flip_deg[schedule.acquired])
    tolerance = 0.01 * played.max() * stated.max()
    if np.allclose(played * stated.max(), stated * played.max(), atol=tolerance):
        return []
    return [
        Caution(
            f"The schedule has other flip angles than {sequence.path.name}, whose ADCs were paired "
            "with the readouts. Check which was played."
        )
    ]


def _partitions(scan: RawScan, rows: Rows, path: Trajectory) -> tuple[Rows, np.ndarray, float]:
    """Each readout's partition, the transform to slices, and their thickness in mm if known."""
    counter, order = scan.counters[PARTITION][rows], np.argsort(path.kz)
    gaps = np.diff(path.kz[order])
    fov, count = scan.encoded.fov[2], scan.encoded.matrix[2]
    if np.ptp(path.kz) > 1e-5 * (np.abs(path.arms).max() if path.has_own_axes else 1):
        step = gaps[gaps > 1e-3 * np.ptp(path.kz)].min(initial=np.inf)
        index = path.kz / step
        fov, count = (fov, count) if path.has_own_axes else (1 / step, 1)
    elif np.ptp(counter):
        index = (counter - (scan.centre_partition or (counter.max() + 1) // 2)).astype(float)
    else:
        return np.zeros(len(rows), np.intp), np.ones((1, 1), np.complex64), 0.0
    steps = index - index.min()
    partition = np.round(steps).astype(np.intp)
    found = len(np.unique(partition))
    is_even = np.abs(steps - partition).max() < 0.1 and partition.max() + 1 == found
    if not (is_even and abs(index.min() + index.max()) < 1.2 and found >= count):
        raise _not_a_stack(scan, "its partitions do not cover k-space evenly, from edge to edge")
    is_oversampled = path.has_own_axes and 0 < scan.reconstructed.fov[2] < fov
    kept = max(round(found * scan.reconstructed.fov[2] / fov), 1) if is_oversampled else found
    turns = np.outer(np.arange(kept) - kept // 2, index.min() + np.arange(found)) / found
    return partition, (np.exp(2j * np.pi * turns) / found).astype(np.complex64), fov / found


def _not_a_stack(scan: RawScan, cause: str) -> ValueError:
    return scan.refusal(
        f"is a 3D scan that is not fully sampled along the slab: {cause}. Reconstruct it with "
        "another program, such as BART, and the basis from 'mrf-zoom basis'."
    )


def _by_partition(scan: RawScan, group: Rows, partition: Rows, frame: Rows, arm: Rows) -> Rows:
    """A slab's readouts as (partitions, readouts), with one frame and arm in each column."""
    ordered = group[np.lexsort((arm[group], frame[group], partition[group]))]
    counts = np.bincount(partition[group])
    if not np.ptp(counts):
        table = ordered.reshape(len(counts), -1)
        if not (np.ptp(frame[table], axis=0).any() or np.ptp(arm[table], axis=0).any()):
            return table
    raise _not_a_stack(scan, "a frame does not have the same readouts in every partition")


def _slices(scan: RawScan, frames: Frames, sequence: Sequence | None) -> tuple[list[Rows], Floats]:
    """Indices into ``frames.rows`` for each slice, in the order of their positions in mm."""
    directions = scan.directions[frames.rows]
    if not np.ptp(directions, axis=0).max() < 0.01:
        raise scan.refusal(
            "has readouts of different orientations. Export each orientation as a file of its "
            "own, with any rotation of the arms in the trajectory."
        )
    depth = np.nan_to_num(scan.position[frames.rows] @ directions[0, 2])
    if sequence is not None and frames.adcs is not None and np.ptp(depth) < 0.01:
        depth = sequence.offset_mm[sequence.excitation[frames.adcs]]
    labels = scan.counters[SLICE][frames.rows]
    labels = labels if np.ptp(labels) else depth.round(2)
    groups: list[Rows] = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    if len({len(np.unique(frames.frame[group])) for group in groups}) > 1:
        raise scan.refusal("has slices that lack some of the frames. Export it again, whole.")
    groups.sort(key=lambda group: depth[group[0]])
    return groups, depth[[group[0] for group in groups]]


def _on_centring(scan: RawScan, row: int, path: Trajectory, recentre: bool) -> list[str]:
    offset = np.linalg.norm(scan.directions[row, :2] @ scan.position[row])
    if recentre:
        return [f"The samples are shifted by {offset:.3g} mm, to the centre of the field of view."]
    if not offset > 1 or scan.is_cartesian or not path.has_own_axes:
        return []
    return [
        f"The field of view is {offset:.3g} mm off centre, and the samples are taken to have been "
        "shifted to it. " + advice("If the images are off centre, give {recentre=True}.")
    ]
