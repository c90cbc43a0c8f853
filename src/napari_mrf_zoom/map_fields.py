"""What the result of a fit holds. ``io.results`` adds saving and loading to make ``Maps``."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .matching.parameters import PARAMETERS
from .physics import Schedule


class Status(enum.IntFlag):
    """Why a voxel is missing or doubtful. Zero is a clean fit. Saved files hold these values."""

    MASKED = 1
    NO_SIGNAL = 2
    NOT_FINITE = 4
    AT_EDGE = 8
    DF_AMBIGUOUS = 16
    BAD_B1 = 32
    BAD_DF = 64
    NOT_FITTED = 128
    MOVED = 256
    DF_OUTSIDE = 512


STATUS_WORDS = {
    Status.MASKED: "outside the mask",
    Status.NO_SIGNAL: "no signal",
    Status.NOT_FINITE: "the data is not finite",
    Status.AT_EDGE: "at the edge of a range",
    Status.DF_AMBIGUOUS: "another df fits as well",
    Status.BAD_B1: "no usable B1 value",
    Status.BAD_DF: "no usable value in the df map",
    Status.NOT_FITTED: "not fitted",
    Status.MOVED: "moved to the lobe of df that its neighbours are on",
    Status.DF_OUTSIDE: "a df outside the range fits better",
}

#: Every per-voxel array of Maps, with its type.
MAP_DTYPES: dict[str, type[np.generic]] = {
    **{name: np.float64 for each in PARAMETERS.values() for name in (each.name, each.sd_name)},
    "cc": np.float64,
    "error": np.float64,
    "m0": np.complex128,
    "status": np.uint16,
    "evaluations": np.int32,
}


def describe_status(status: int) -> str:
    """A voxel's flags in words."""
    return "; ".join(STATUS_WORDS[flag] for flag in Status(int(status))) or "fitted"


@dataclass(eq=False, repr=False, kw_only=True)
class MapFields:
    """The attributes of ``Maps``, which are described there."""

    t1: NDArray[np.float64]
    t2: NDArray[np.float64]
    df: NDArray[np.float64]
    m0: NDArray[np.complex128]
    cc: NDArray[np.float64]
    error: NDArray[np.float64]
    t1_sd: NDArray[np.float64]
    t2_sd: NDArray[np.float64]
    df_sd: NDArray[np.float64]
    status: NDArray[np.uint16]
    evaluations: NDArray[np.int32]
    schedule: Schedule
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    affine: NDArray[np.float64] | None = None
    b1: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    b1_sd: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    weights: NDArray[np.float64] | None = None
    misfit: float = np.nan
    # No array: scripts that the widget has written take any further array for a map.
    _shared_residual: tuple[complex, ...] = ()

    @property
    def shared_residual(self) -> NDArray[np.complex128] | None:
        return np.array(self._shared_residual, complex) if self._shared_residual else None

    def __post_init__(self) -> None:
        for name in "b1", "b1_sd":
            if not np.size(getattr(self, name)):
                setattr(self, name, np.full(np.shape(self.t1), np.nan))

    def __repr__(self) -> str:
        return f"<Maps: shape {self.t1.shape}, {np.isfinite(self.t1).sum()} voxels fitted>"


def unfitted_arrays(shape: tuple[int, ...]) -> dict[str, Any]:
    """The arrays of Maps before any voxel is fitted."""
    fill = {"status": Status.NOT_FITTED.value, "evaluations": 0}
    return {name: np.full(shape, fill.get(name, np.nan), kind) for name, kind in MAP_DTYPES.items()}
