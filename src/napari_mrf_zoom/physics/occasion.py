"""What a model is built for, which decides how much set-up is worth while."""

from collections.abc import Callable
from typing import NamedTuple

#: Up to so many voxels of an ideal sequence are cheaper to simulate than a table across B1 or df.
FEW = 512


class Occasion(NamedTuple):
    """The defaults ask for a model that serves any number of voxels, built in silence.

    Attributes
    ----------
    voxels
        How many will be matched, if that is known and B1 is not searched.
    threads
        How many the set-up may use.
    report
        Called as ``report(done, total)``, in signals, on any of them. An exception in it ends the
        set-up.
    """

    voxels: int | None = None
    threads: int = 1
    report: Callable[[int, int], object] = lambda done, total: None

    @staticmethod
    def rounded(voxels: int) -> int | None:
        """A number of voxels for which the same model is built, and which more fits share."""
        return None if voxels > FEW else 1 << max(voxels - 1, 0).bit_length()
