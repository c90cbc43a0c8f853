"""Fingerprints of tissues, as a scan would store them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .bssfp import Bssfp
from .conventions import to_stored_frame
from .fisp import Fisp
from .schedule import Schedule
from .sequence import Sequence

MODELS: dict[str, type[Sequence]] = {model.name: model for model in (Bssfp, Fisp)}


def model_of(schedule: Schedule) -> type[Sequence]:
    """The sequence of a schedule. Ask it what it encodes, and what it is called."""
    return MODELS[schedule.sequence]


def simulate(
    schedule: Schedule, t1: ArrayLike, t2: ArrayLike, df: ArrayLike = 0.0, b1: ArrayLike = 1.0
) -> NDArray[np.complex128]:
    """The signal of tissues with M0 = 1, of shape (frames, ...).

    ``t1`` and ``t2`` (ms), ``df`` (Hz) and ``b1`` (the factor on every flip) broadcast together.
    A tissue with a NaN gives NaN. With M = Mx + iMy, a pulse of phase φ tips +z towards i·exp(iφ),
    free precession multiplies M by exp(2πi·df·t − t/T2), and Mz recovers towards M0. FISP's echo
    has only the phase that df adds in TE.

    Examples
    --------
    >>> simulate(Schedule(flip_deg=[30] * 100, tr_ms=10), t1=[800, 1400], t2=70).shape
    (100, 2)
    """
    if not isinstance(schedule, Schedule):
        raise ValueError(f"schedule is a {type(schedule).__name__}. Give a Schedule.")
    tissues = np.stack(np.broadcast_arrays(t1, t2, df, b1), axis=-1).astype(float)
    points = tissues.reshape(-1, 4)
    if (points[:, :2] <= 0).any() or np.isinf(points[:, 2:]).any():
        raise ValueError("T1 and T2 must be positive, in ms, and df and b1 finite.")
    known = ~np.isnan(points).any(axis=1)
    signals = np.full((schedule.frames, len(points)), np.nan, complex)
    sequence = model_of(schedule)(schedule)
    for rows in np.array_split(np.flatnonzero(known), 1 + len(points) // 512):
        chunk = sequence.signals(np.minimum(points[rows], 1e30))
        signals[:, rows] = to_stored_frame(schedule, chunk).T
    return signals.reshape(schedule.frames, *tissues.shape[:-1])
