"""Fingerprints of tissues, as a scan would store them."""

import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..notes import advice, named
from .bssfp import Bssfp
from .conventions import to_stored_frame
from .fisp import Fisp
from .schedule import Schedule
from .sequence import Sequence

MODELS: dict[str, type[Sequence]] = {model.name: model for model in (Bssfp, Fisp)}
_DIFFUSION = (1e-7, 1e-2)  # mm²/s: from below that of oils to above that of boiling water


def model_of(schedule: Schedule) -> type[Sequence]:
    """The sequence of a schedule. Ask it what it encodes, and what it is called."""
    return MODELS[schedule.sequence]


def checked_diffusion(diffusion: object, schedule: Schedule) -> float:
    """The coefficient that acts on a schedule, in mm²/s. It is zero if there is none."""
    if diffusion is None:
        return 0.0
    is_number = isinstance(diffusion, numbers.Real) and not isinstance(diffusion, bool)
    value = float(diffusion) if is_number else np.nan  # type: ignore[arg-type]
    if not (value == 0 or _DIFFUSION[0] <= value <= _DIFFUSION[1]):
        stated = f"{value:g}" if is_number else f"a {type(diffusion).__name__}"
        unit = ", evidently in another unit" if 0 < value < np.inf else ""
        raise ValueError(
            named("diffusion")
            + f" is {stated}{unit}. Give one coefficient in mm²/s. Water at 20 °C has 0.002 mm²/s, "
            "which is 2 µm²/ms or 2e-9 m²/s."
        )
    if not value or model_of(schedule) is not Fisp:
        return 0.0
    if schedule.spoiler_per_mm is None:
        raise ValueError(
            "Diffusion acts through the spoiler, and the schedule does not say how strong that is. "
            + advice(
                "Give its dephasing in one TR as the schedule's {spoiler_per_mm}, in turns per mm: "
                "four turns across a slice of 5 mm are 0.8. A Pulseq file states it."
            )
        )
    return value


def simulate(
    schedule: Schedule,
    t1: ArrayLike,
    t2: ArrayLike,
    df: ArrayLike = 0.0,
    b1: ArrayLike = 1.0,
    diffusion: float | None = None,
) -> NDArray[np.complex128]:
    """The signal of tissues with M0 = 1, of shape (frames, ...).

    ``t1`` and ``t2`` (ms), ``df`` (Hz) and ``b1`` (the factor on every flip) broadcast together.
    A tissue with a NaN gives NaN. With M = Mx + iMy, a pulse of phase φ tips +z towards i·exp(iφ),
    free precession multiplies M by exp(2πi·df·t − t/T2), and Mz recovers towards M0. FISP's echo
    has only the phase that df adds in TE.

    ``diffusion`` is one coefficient for all tissues, in mm²/s. It weakens FISP's echoes, and needs
    the schedule's ``spoiler_per_mm``. It has no effect on bSSFP.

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
    sequence = model_of(schedule)(schedule, diffusion=checked_diffusion(diffusion, schedule))
    for rows in np.array_split(np.flatnonzero(known), 1 + len(points) // 512):
        chunk = sequence.signals(np.minimum(points[rows], 1e30))
        signals[:, rows] = to_stored_frame(schedule, chunk).T
    return signals.reshape(schedule.frames, *tissues.shape[:-1])
