"""The pulses and readouts that a file plays, and the voxel that they encode.

Both a schedule and the trajectory of a raw scan are worked out from these. The size of a voxel
decides whether a gradient moment is large enough to be a spoiler.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .excitation import find_excitation, frames_of_one_slice, refuse_spin_echoes
from .gradients import Moments
from .parser import SeqFile
from .pulses import find_pulses
from .readouts import Readouts

_UNKNOWN_SIZE_M = 0.005


@dataclass(frozen=True)
class Voxel:
    """A box of ``size`` (m) along the excitation's ``axes``.

    ``in_slice`` says that the pulse alone bounds it along the last of them, so that it holds the
    whole slice profile. Otherwise it is the centre of a slab, and ``partition`` is k along that
    axis for each of the file's frames, in turns across the slab.
    """

    axes: NDArray[np.float64]
    size: NDArray[np.float64]
    in_slice: bool
    partition: NDArray[np.float64]

    def turns(self, moments: NDArray[np.float64]) -> NDArray[np.float64]:
        """Moments along x, y and z as turns across the voxel's three sides."""
        return moments @ self.axes.T * self.size

    @property
    def encoded(self) -> NDArray[np.float64]:
        """The axes along which a readout samples k."""
        return self.axes[:2] if self.in_slice else self.axes


class Events:
    """``starts`` are the times of the blocks. ``frames`` are the pulses that give a frame."""

    def __init__(self, file: SeqFile, starts: NDArray[np.float64], field_t: float | None) -> None:
        self.file, self.moments = file, Moments(file)
        self.pulses = find_pulses(file, self.moments, starts, field_t)
        self.readouts = Readouts(self.pulses, self.moments, starts, field_t)
        refuse_spin_echoes(self.pulses, self.readouts)
        self.frames = frames_of_one_slice(self.pulses, self.readouts.frames)
        self.excitation = find_excitation(self.pulses, self.moments, self.frames)
        self.voxel = self._voxel()

    def _voxel(self) -> Voxel:
        axes, thickness = self.excitation.axes, self.excitation.thickness
        pulses, readouts, frames = self.pulses, self.readouts, self.frames
        sampled = readouts.some_trajectories() @ axes.T
        reach = float(np.linalg.norm(sampled[..., :2], axis=-1).max())
        width = 0.5 / reach if reach > 5 else _UNKNOWN_SIZE_M
        depth = thickness or _field_of_view(self.file)
        first = readouts.trajectory(readouts.opening[: len(frames)], 1)[:, 0]
        partition = np.where(pulses.silent[frames], np.nan, first @ axes[2] * depth)
        spread = float(np.nanmax(partition) - np.nanmin(partition))
        share_off_centre = np.mean(np.abs(partition - np.nanmedian(partition)) > 0.25)
        partitioned = spread > 0.9 and share_off_centre > 0.2
        if partitioned and thickness:
            self.file.notes.append(
                "The slab is divided into partitions, and its centre is modelled. Towards its "
                "edges the flips are smaller, which you can allow for with a B1 map."
            )
        size = np.array([width, width, depth / (1 + spread) if partitioned else depth])
        return Voxel(axes, size, thickness is not None and not partitioned, partition)


def _field_of_view(file: SeqFile) -> float:
    """Along z, for a pulse that selects nothing."""
    try:
        depth = float(file.definitions["FOV"][2])
    except (KeyError, IndexError, ValueError):
        return _UNKNOWN_SIZE_M
    return depth if 1e-4 <= depth <= 1 else _UNKNOWN_SIZE_M
