"""What ``read_stack`` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..physics import Schedule


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stack:
    """A stack of images, with what its files say about it.

    Attributes
    ----------
    data
        (frames, ...), with the spatial axes in the file's order. It is read as it is indexed;
        ``np.asarray`` reads it all.
    schedule
        The schedule in the file or beside it. None if there is none, or if it needs an option.
    affine, voxel_size
        From the spatial indices to mm, and the size along each spatial axis, if known.
    oriented
        Whether ``affine`` leads to the subject's right, anterior and superior. If not, it holds
        no more than the voxel size.
    mask, b1, basis, truth
        What else the file holds. ``truth`` has the known ``t1``, ``t2`` and ``df`` maps.
    notes, schedule_notes
        What was assumed about the stack, and about its schedule.
    path, sources, schedule_files
        The file that was opened, those that hold the images, and those that hold the schedule.
    format, variable, file_shape, time_axis
        How the file was read.
    metadata
        What the file or its sidecar says of the scan. The keys are in lower case, without
        separators.
    misfit
        For coefficients that were reconstructed here, the share of the scan's signal that lay
        outside their basis. A fit of the coefficients cannot see it.
    """

    data: Any
    schedule: Schedule | None = None
    affine: NDArray[np.float64] | None = None
    voxel_size: tuple[float, ...] | None = None
    oriented: bool = False
    mask: NDArray[np.bool_] | None = None
    b1: NDArray[np.float64] | float | None = None
    basis: np.ndarray | None = None
    truth: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    schedule_notes: tuple[str, ...] = ()
    path: Path
    sources: tuple[Path, ...] = ()
    schedule_files: tuple[Path, ...] = ()
    format: str
    variable: str = ""
    file_shape: tuple[int, ...] = ()
    time_axis: int = 0
    misfit: float = 0.0
    metadata: dict[str, object] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Stack: {self.path.name}, shape {self.data.shape}, {self.data.dtype}>"
