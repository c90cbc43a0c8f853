"""What the rest of the package asks of a sequence. A new one subclasses ``Sequence``."""

import abc

import numpy as np
from numpy.typing import DTypeLike

from ..simd.types import Array, Floats
from .excitation import cautions
from .schedule import Schedule


class Sequence(abc.ABC):
    """Simulates one schedule. It is immutable, so threads may share it.

    Parameters
    ----------
    early
        Sample each echo as much earlier as only scales the whole signal. That saves work in a fit,
        which solves for the scale anyway.
    rough
        Three digits will do.
    b1
        The B1 that nearly all points will have, if there is one.
    diffusion
        The diffusion coefficient, in mm²/s. It acts only through a ``spoiler_per_mm``.

    Attributes
    ----------
    name, label
        The sequence, as ``Schedule.sequence`` states it and as people write it.
    encodes_df
        Whether df can be searched.
    early_ms
        How long before TE the samples are taken.
    """

    name: str
    label: str
    encodes_df: bool
    early_ms: float

    @abc.abstractmethod
    def __init__(
        self,
        schedule: Schedule,
        early: bool = False,
        rough: bool = False,
        b1: float | None = None,
        diffusion: float = 0.0,
    ) -> None: ...

    @abc.abstractmethod
    def signals(self, points: Floats, dtype: DTypeLike = np.float64) -> Array:
        """The demodulated signals of points (n, 4), for M0 = 1, of shape (n, frames)."""

    @staticmethod
    def df_matters(schedule: Schedule) -> bool:
        """Whether df does more to the signal than give all frames one phase."""
        return True

    @staticmethod
    def df_period(schedule: Schedule, magnitude: bool) -> float | None:
        """The shift of df, in Hz, that leaves the signal or its ``magnitude`` as it is, if any."""
        return None

    @staticmethod
    def mirrors_df(schedule: Schedule) -> bool:
        """Whether the signal at −df is the complex conjugate of that at df, apart from a scale."""
        return False

    @staticmethod
    def cautions(schedule: Schedule) -> list[str]:
        """What the simulation leaves out of a schedule, in sentences."""
        return cautions(schedule)
