"""The temporal basis of a schedule: the few curves of which all its fingerprints are mixtures."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2
from ..notes import advice, named
from ..physics import Schedule, model_of, simulate
from ..search import Range
from ..simd.types import Array

#: The share of the fingerprints' energy that the basis holds if no rank is given.
ENERGY = 0.999

_TISSUES = 256  # for T1 and T2 alone
_MORE_FOR_B1, _MORE_FOR_DF = 3, 16
_TISSUES_PER_VECTOR = 4


def make_basis(
    schedule: Schedule,
    rank: int | None = None,
    t1: Range | ArrayLike = DEFAULT_T1,
    t2: Range | ArrayLike = DEFAULT_T2,
    df: Range | ArrayLike = DEFAULT_DF,
    b1: Range | ArrayLike | None = None,
    diffusion: float | None = None,
) -> Array:
    """An orthonormal basis of shape (frames, rank), for a subspace reconstruction.

    Its columns are the leading singular vectors of simulated fingerprints, each scaled to unit
    length. Frames are ``basis @ coefficients``. The basis is real if the fingerprints are, apart
    from a phase that they all share.

    Parameters
    ----------
    schedule
        The pulses that the scan played, with their slice profile and preparations.
    rank
        The number of columns. None takes as many as hold 99.9% of the fingerprints' energy.
    t1, t2, df, b1
        The values to cover, in ms, ms, Hz and as a factor on the flips. Each is a ``Range``, whose
        step is not used, one number, or a map. FISP does not encode df, and ignores a range of it.
        None for ``b1`` is 1.
    diffusion
        As in ``fit``.

    Examples
    --------
    >>> schedule = Schedule(flip_deg=np.linspace(5, 60, 200), tr_ms=12, sequence="fisp")
    >>> make_basis(schedule, rank=5).shape
    (200, 5)
    """
    return subspace_of(schedule, rank, t1=t1, t2=t2, df=df, b1=b1, diffusion=diffusion).basis


class Subspace(NamedTuple):
    """A basis, the coefficients (rank, tissues) of the fingerprints that gave it, and the share of
    their energy that it holds."""

    basis: Array
    fingerprints: Array
    energy: float


def subspace_of(
    schedule: Schedule,
    rank: int | None = None,
    *,
    t1: Range | ArrayLike = DEFAULT_T1,
    t2: Range | ArrayLike = DEFAULT_T2,
    df: Range | ArrayLike = DEFAULT_DF,
    b1: Range | ArrayLike | None = None,
    diffusion: float | None = None,
    tissues: int | None = None,
    lowest: int = 1,
) -> Subspace:
    """``make_basis`` from a given number of ``tissues``. A chosen rank is at least ``lowest``."""
    if not isinstance(schedule, Schedule):
        raise ValueError(f"schedule is a {type(schedule).__name__}. Give a Schedule.")
    check_rank(rank, schedule.frames)
    if isinstance(df, Range) and not model_of(schedule).encodes_df:
        df = 0.0
    given = {"t1": t1, "t2": t2, "df": df, "b1": 1.0 if b1 is None else b1}
    low, high = np.transpose([_limits(name, values) for name, values in given.items()])
    if tissues is None:
        more = _MORE_FOR_DF if high[2] > low[2] else _MORE_FOR_B1 if high[3] > low[3] else 1
        tissues = max(_TISSUES * more, _TISSUES_PER_VECTOR * (rank or 0))
    t1, t2, df, b1 = _spread(low, high, tissues).T
    signals = simulate(schedule, t1, t2, df, b1, diffusion=diffusion)
    lengths = np.linalg.norm(signals, axis=0)
    if not lengths.any():
        raise ValueError("The schedule gives no signal, so it has no basis. Check its flip angles.")
    signals = _real_if_possible(signals / np.where(lengths > 0, lengths, 1))
    if tissues <= schedule.frames:
        vectors, values, _ = np.linalg.svd(signals, full_matrices=False)
        energy = values**2
    else:
        energy, vectors = np.linalg.eigh(signals @ signals.conj().T)
        energy, vectors = np.maximum(energy[::-1], 0), vectors[:, ::-1]
    shares = np.cumsum(energy) / energy.sum()
    rank = rank or max(int(np.searchsorted(shares, ENERGY)) + 1, lowest)
    vectors = vectors[:, :rank]
    # A singular vector's phase is arbitrary. Fixing it makes the basis the same on every machine.
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    basis = np.ascontiguousarray(vectors * (np.abs(largest) / largest))
    return Subspace(basis, basis.conj().T @ signals, float(shares[rank - 1]))


def check_rank(rank: int | None, frames: int) -> None:
    is_whole = isinstance(rank, int | np.integer) and not isinstance(rank, bool)
    if rank is not None and not (is_whole and 1 <= rank <= frames):
        raise ValueError(
            f"The rank is {rank!r}. "
            + advice("Give {rank} as a whole number from 1 to {}, the number of frames.", frames)
        )


def _limits(name: str, given: Range | ArrayLike) -> tuple[float, float]:
    if isinstance(given, Range):
        values = np.array([given.min, given.max], float)
    else:
        values = np.asarray(given, float).ravel()
    values = values[np.isfinite(values) & ((values > 0) | (name == "df"))]
    if not values.size or (isinstance(given, Range) and values.size < 2):
        kind = "finite" if name == "df" else "positive"
        raise ValueError(named(name) + f" must be {kind}. Give a range, one number or a map.")
    if name == "b1" and values.max() > 5:
        raise ValueError(f"B1 reaches {values.max():g}. Give it as a factor on the flips, near 1.")
    return values.min(), values.max()


def _spread(low: Array, high: Array, count: int) -> Array:
    """Tissues (count, 4) that fill the ranges evenly, on a logarithmic scale for T1 and T2."""
    # Steps by the powers of the root of x⁵ = x + 1 fill four dimensions evenly.
    unit = (0.5 + np.outer(np.arange(8 * count), 1.1673039782614187 ** -np.arange(1, 5))) % 1
    tissues = low + (high - low) * unit
    tissues[:, :2] = low[:2] * (high[:2] / low[:2]) ** unit[:, :2]
    physical = tissues[tissues[:, 1] <= tissues[:, 0]]
    return (physical if len(physical) >= count else tissues)[:count]


def _real_if_possible(signals: Array) -> Array:
    turned = signals * np.exp(-0.5j * np.angle(np.sum(signals**2)))
    return turned.real if np.linalg.norm(turned.imag) < 1e-4 * np.linalg.norm(turned) else signals
