"""The positions across a slice at which phase graphs are followed, and their place in registers.

A kernel works on the lanes of a register at once. With many points, each lane is one point, and the
sub-slices take turns. A few points would leave most lanes idle, so each then gets several lanes,
which follow different sub-slices.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...simd.lanes import aligned
from ...simd.types import Array, Floats, Groups, Indices, Indices1, Reals2, Reals3, Reals4
from ..axes import DF
from ..excitation import Excitation


class SubSlices(NamedTuple):
    """Where phase graphs are followed, and how they add up to the signal.

    Attributes
    ----------
    positions
        In slice thicknesses.
    weights
        Shape (sub-slices, orders): the weight of each state of order k ≥ 0. That of −k is its
        conjugate.
    seen, orders
        How many orders of each sub-slice have a weight, and the most that it keeps.
    negligible
        Orders are left out that decay by more than exp(−negligible) on their way out and back.
    mirrored
        These are one half of the slice. The other has the same My, and the opposite Mx.
    """

    positions: Floats
    weights: Array
    seen: Indices
    orders: Indices
    negligible: float
    mirrored: bool


class Passes(NamedTuple):
    """Sub-slices as a kernel reads them. In each pass through the train, each lane follows one.

    ``series`` is the pulse's, with a row for each group of lanes and each pass. If df does not act
    on it, all groups share the first rows. The other fields are those of ``SubSlices``.
    """

    positions: Reals2
    weights: Reals4
    seen: Indices1
    orders: Indices1
    series: Reals3


def lanes_for_each(points: int, cut: SubSlices, lanes: int) -> int:
    """The number of lanes for each point with which the fewest passes are needed."""
    alike = np.unique(cut.orders, return_counts=True)[1]
    shares = 2 ** np.arange(lanes.bit_length())
    passes = np.ceil(alike / shares[:, None]).sum(axis=1) + 0.5  # Each group has a cost of its own.
    return int(shares[np.argmin(np.ceil(points * shares / lanes) * passes)])


def passes_of(cut: SubSlices, share: int, pulse: Excitation, groups: Groups) -> Passes:
    """The passes for ``groups``, in which each point fills ``share`` lanes."""
    rows = []
    for orders in np.unique(cut.orders):  # so that a signal does not depend on the share
        alike = np.flatnonzero(cut.orders == orders)
        rows.append(np.pad(alike, (0, -len(alike) % share), constant_values=-1).reshape(-1, share))
    chosen = np.tile(np.concatenate(rows), groups.shape[2] // share)
    seen = np.where(chosen < 0, 0, cut.seen[chosen])
    weights = cut.weights[chosen] * (np.arange(cut.weights.shape[1]) < seen[..., None])

    terms = pulse.series.shape[1]
    in_df = chebvander(pulse.per_khz / 1000 * groups[: None if terms > 1 else 1, DF], terms - 1)
    series = np.einsum("glk,plktn->gptnl", in_df.astype(groups.dtype), pulse.series[chosen])

    def in_lanes(values: Array) -> Array:
        array = aligned(values.shape[:-1], groups.dtype)
        array[:] = values
        return array

    return Passes(
        in_lanes(cut.positions[chosen]),
        in_lanes(np.stack([weights.real, weights.imag]).transpose(1, 3, 0, 2)),
        seen.max(axis=1),
        cut.orders[chosen[:, 0]],
        in_lanes(series).reshape(*series.shape[:2], pulse.series[0, 0].size * groups.shape[2]),
    )
