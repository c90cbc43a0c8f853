"""Narrowing the search of df to the lobes that other voxels were found on.

Every voxel still scores one cheap band of T2 over all of df. So a voxel that is unlike its
neighbours, as one of fat is, finds its own lobe if that is clearly better than theirs.
"""

from typing import NamedTuple

import numpy as np

from ..physics.axes import DF
from ..simd.types import Flags, Floats
from . import tuning
from .starts import POSITION, ROW, SCORE
from .survey import ScoreBounds
from .walkers import best_of_each


class Guided(NamedTuple):
    """The starts that are kept, and the spans of df that are searched further: (n, any, 2)."""

    starts: Floats
    spans: Floats


def follow_hints(starts: Floats, hints: Floats, bounds: ScoreBounds, omega: float) -> Guided:
    """``starts`` are those of the cheap band. ``bounds`` are lowered to fit those kept."""
    rows, df = starts[:, ROW].astype(np.intp), starts[:, POSITION + DF].copy()
    unguided = np.asarray(np.isnan(hints).all(axis=1))

    def is_near(hint: Floats) -> Flags:
        return np.abs(hint.take(rows) - df) < tuning.HINT_REACH * omega

    hinted = np.logical_or.reduce([unguided[rows], *map(is_near, hints.T)])
    per_odds = bounds.ambiguity / tuning.AMBIGUOUS_ODDS * np.abs(1 - bounds.best)[rows]
    handicap = tuning.OWN_LOBE_ODDS * per_odds * ~hinted
    best, own = best_of_each(rows, starts[:, SCORE] - handicap), np.full(len(hints), np.nan)
    own[rows[best]] = df[best]
    shortfall = bounds.best[rows[best]] - starts[best, SCORE]
    bounds.best[rows[best]] -= shortfall
    bounds.sure[rows[best]] -= shortfall

    hints = np.column_stack([hints, own])
    spans = hints[..., None] + tuning.HINT_REACH * omega * np.array([-1, 1])
    spans[unguided | np.isnan(own)] = -np.inf, np.inf
    return Guided(starts.compress(hinted | is_near(own), axis=0), spans)
