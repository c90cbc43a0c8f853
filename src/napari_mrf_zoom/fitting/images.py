"""The images of a fit, with what is known of each voxel."""

from typing import NamedTuple

from ..simd.types import Flags, Floats, Indices
from .arrays import Data


class Images(NamedTuple):
    """``data`` is (frames, ...). The others have its spatial shape, or are None if not known."""

    data: Data
    wanted: Flags
    b1: Floats | None
    df: Floats | None

    def known_at(self, places: Indices) -> tuple[Floats | None, Floats | None]:
        """B1 and df at some places in the flattened image."""
        b1, df = (None if known is None else known.flat[places] for known in (self.b1, self.df))
        return b1, df
