"""Whether a scan can be reconstructed at all, and whether the result can be trusted."""

import math

import numpy as np

from ..io.raw.encoding import Encoding
from ..io.raw.scan import RawScan
from ..notes import Caution, advice
from ..simd.types import Array
from ..statistics.misfit import LARGE
from . import coils


def virtual_coils(scan: RawScan) -> int:
    """The largest number of coils that can remain after compression."""
    return min(int(scan.coils.max()), coils.MOST)


def check_memory(
    scan: RawScan, shape: tuple[int, ...], frames: int, rank: int | None, samples: int = 0
) -> None:
    """For a slice of this ``shape``, with so many ``samples`` from each coil."""
    import psutil

    voxels, count = math.prod(shape), virtual_coils(scan)
    for_each_voxel = 3 * frames if rank is None else 4 * rank**2 + 100 * rank
    needed = 8 * (3 * samples * count + (for_each_voxel + 3 * count**2) * voxels)
    if needed > (free := psutil.virtual_memory().available):
        raise scan.refusal(
            f"is too large: a slice of {shape[0]} × {shape[1]} voxels and {rank or frames} "
            f"{'frames' if rank is None else 'coefficients'} needs about {needed / 1e9:,.1f} GB of "
            f"memory, and {free / 1e9:.1f} GB are free. Check the matrix in its header, or use a "
            "machine with more memory."
        )


def on_coverage(encoding: Encoding, basis: Array) -> list[str]:
    """A caution if the centre of k-space is visited too rarely to tell the coefficients apart."""
    slab = encoding.slabs[0]
    curves = basis[np.unique(slab.frame[encoding.is_central(slab)])]
    powers = np.linalg.eigvalsh(curves.conj().T @ curves)
    if powers[0] > 1e-3 * powers[-1]:
        return []
    return [
        Caution(
            f"Only {len(curves)} frames pass near the centre of k-space, which is too few to "
            f"determine {basis.shape[1]} coefficients, so the maps cannot be trusted. ",
            advice("If this is an ordinary image and no fingerprinting scan, give {rank=1}."),
        )
    ]


def on_misfit(share: float, rank: int) -> list[str]:
    if share < LARGE:
        return []
    return [
        Caution(
            f"The reconstruction has a misfit of {share:.0%}: that share of the signal at the "
            f"centre of k-space lies outside the schedule's subspace of rank {rank}. The fit "
            "cannot see that part. ",
            advice("Check the schedule and the order of the frames, or give a higher {rank}."),
        )
    ]
