"""What every raw file says about its readouts. Nothing about the patient or the date is kept."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError

Rows = NDArray[np.integer[Any]]
Floats = NDArray[Any]

#: The loop counters of a readout, by their names in ISMRMRD.
LINE, PARTITION, SLICE = "kspace_encode_step_1", "kspace_encode_step_2", "slice"
OTHER_COUNTERS = ("contrast", "repetition", "phase", "set", "segment", "average")

MHZ_PER_TESLA = 42.576


class Kind(enum.IntEnum):
    IMAGE = 0
    NOISE = 1
    OTHER = 2  # navigators, dummies, and scans for calibration or correction


class Grid(NamedTuple):
    """A matrix and its field of view in mm, along the read, phase and slice directions."""

    matrix: Rows
    fov: Floats

    @property
    def is_valid(self) -> bool:
        return bool((self.matrix[:2] > 1).all() and ((self.fov > 0) & (self.fov < 1e4))[:2].all())


@dataclass(frozen=True, eq=False, kw_only=True)
class RawScan:
    """A file's readouts. Each array has one row for each readout, in the order of acquisition.

    Attributes
    ----------
    samples, coils, dimensions
        The size of each readout, and the number of columns of its trajectory, which may be 0.
    discard, centre, is_reversed
        The samples to leave out at the start and at the end, and for a Cartesian line the sample
        at k = 0 and whether it ran backwards.
    stamps
        The time of each readout, in ticks of the scanner's clock.
    position, directions
        The centre of the slice in mm, and the read, phase and slice directions as rows.
    is_placed
        Whether the format defines how the samples relate to those directions.
    encoded, reconstructed, centre_line, centre_partition
        The grids that the header describes, and the counters at k = 0 if it states them.
    read, positions
        They return the samples (readouts, coils, samples), and the trajectory (readouts, samples,
        dimensions), of readouts that have one size.
    """

    path: Path
    format: str
    kind: Rows
    samples: Rows
    coils: Rows
    dimensions: Rows
    discard: Rows
    centre: Rows
    is_reversed: NDArray[np.bool_]
    stamps: Floats
    counters: dict[str, Rows]
    position: Floats
    directions: Floats
    is_placed: bool
    is_cartesian: bool
    encoded: Grid
    reconstructed: Grid
    centre_line: int | None = None
    centre_partition: int | None = None
    signature: str | None = None
    field_t: float | None = None
    read: Callable[[Rows], NDArray[np.complex64]]
    positions: Callable[[Rows], NDArray[np.float32]] | None = None

    def refusal(self, cause: str) -> FileError:
        return FileError(f"{self.path.name} " + cause)

    def rows(self, *kinds: Kind) -> Rows:
        return np.flatnonzero(np.isin(self.kind, kinds))

    @property
    def has_trajectory(self) -> bool:
        return bool((self.dimensions > 1).any())

    def without_trajectory(self) -> "RawScan":
        return replace(self, dimensions=0 * self.dimensions, is_cartesian=False)

    def summary(self) -> str:
        rows = self.rows(Kind.IMAGE)
        size = f" of {self.samples[rows[-1]]} samples" if len(rows) else ""
        coils = self.coils[rows[-1] if len(rows) else 0]
        flagged = [
            f", {count:,} flagged as {what}"
            for kind, what in ((Kind.NOISE, "noise"), (Kind.OTHER, "navigators or dummies"))
            if (count := len(self.rows(kind)))
        ]
        return (
            f"{self.path.name} is a raw scan ({self.format}) with {len(self.kind):,} readouts"
            f"{size} from {coils} coil{'s' * int(coils != 1)}{''.join(flagged)}."
        )


def tesla(hertz: float) -> float | None:
    field = hertz / 1e6 / MHZ_PER_TESLA
    return field if 0.001 <= field <= 30 else None
