"""The train of RF pulses that a scan played, and the conventions of its data."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

SEQUENCES = ("bssfp", "fisp")
MAX_PULSES = 50_000
_SHORTEST_MEDIAN_TR_MS = 0.5
_LONGEST_TIME_MS = 600_000.0


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Schedule:
    """An immutable pulse schedule, checked when built.

    Each per-pulse field takes one value for each pulse or one number for all, and reads back as a
    read-only array. ``dataclasses.replace`` makes a changed copy.

    Parameters
    ----------
    flip_deg
        Flip angles. A negative angle is a pulse of the opposite phase.
    tr_ms
        Time from each pulse to the next.
    phase_deg
        RF phases. A pulse of phase φ tips +z towards i·exp(iφ).
    te_ms
        Time from each pulse to its sample. None is half of each TR.
    ti_ms
        Time from an ideal inversion to the first pulse. None is no inversion.
    demodulated
        The receiver's phase follows the RF phase, as on a scanner.
    conjugate
        The data is the complex conjugate of this model.
    acquired
        False for dummy pulses and pauses, which give no frame. None is True for all.
    rf_duration_ms
        Length of the rectangular pulses, centred on their nominal times: one number, or one for
        each pulse. Zero is a hard pulse.
    sequence
        ``"bssfp"`` (balanced) or ``"fisp"`` (a spoiler gradient in each TR).

    Examples
    --------
    >>> Schedule(flip_deg=[10, 20, 30], tr_ms=12).te_ms
    array([6., 6., 6.])
    """

    flip_deg: NDArray[np.float64]
    tr_ms: NDArray[np.float64]
    phase_deg: NDArray[np.float64]
    te_ms: NDArray[np.float64]
    ti_ms: float | None
    demodulated: bool
    conjugate: bool
    acquired: NDArray[np.bool_]
    rf_duration_ms: float | NDArray[np.float64]
    sequence: str

    def __init__(
        self,
        flip_deg: ArrayLike,
        tr_ms: ArrayLike,
        phase_deg: ArrayLike = 0.0,
        te_ms: ArrayLike | None = None,
        ti_ms: float | None = 0.0,
        demodulated: bool = True,
        conjugate: bool = False,
        acquired: ArrayLike | None = None,
        rf_duration_ms: ArrayLike = 0.0,
        sequence: str = "bssfp",
    ) -> None:
        values: dict[str, Any] = _per_pulse(
            flip_deg=flip_deg,
            tr_ms=tr_ms,
            phase_deg=phase_deg,
            te_ms=_numbers("tr_ms", tr_ms) / 2 if te_ms is None else te_ms,
            acquired=True if acquired is None else acquired,
            rf_duration_ms=rf_duration_ms,
        )
        if not np.isin(values["acquired"], (0, 1)).all():
            raise ValueError("acquired must hold True or False (1 or 0) for each pulse.")
        values["acquired"] = values["acquired"] == 1
        for array in values.values():
            array.flags.writeable = False
        if np.ptp(values["rf_duration_ms"]) == 0:
            values["rf_duration_ms"] = float(values["rf_duration_ms"][0])
        if not isinstance(sequence, str) or sequence.lower() not in SEQUENCES:
            raise ValueError(f"sequence is {sequence!r}. Use 'bssfp' or 'fisp'.")
        values.update(
            ti_ms=_inversion_time(ti_ms),
            demodulated=_flag("demodulated", demodulated),
            conjugate=_flag("conjugate", conjugate),
            sequence=str(sequence).lower(),
        )
        self.__dict__.update(values)
        self._check_timing()

    @property
    def pulses(self) -> int:
        """The number of pulses, those that give no frame included."""
        return len(self.flip_deg)

    @property
    def frames(self) -> int:
        """The number of frames that the schedule gives."""
        return int(self.acquired.sum())

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def _key(self) -> tuple[Any, ...]:
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in self._values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, self._values()

    def __repr__(self) -> str:
        inversion = "no inversion" if self.ti_ms is None else f"TI {self.ti_ms:g} ms"
        return (
            f"<Schedule: {self.sequence}, {self.frames} frames of {self.pulses} pulses, "
            f"flip {_span(self.flip_deg)}°, TR {_span(self.tr_ms)} ms, "
            f"TE {_span(self.te_ms)} ms, {inversion}, "
            f"{'' if self.demodulated else 'not '}demodulated"
            f"{', conjugate' if self.conjugate else ''}>"
        )

    def _check_timing(self) -> None:
        tr, te, half_pulse = self.tr_ms, self.te_ms, np.asarray(self.rf_duration_ms) / 2
        if self.frames == 0:
            raise ValueError("No pulse gives a frame. Set acquired to True for those that do.")
        if tr.min() > 0 and np.median(tr) < _SHORTEST_MEDIAN_TR_MS:
            raise ValueError(
                f"The median TR is {np.median(tr):g}, evidently in seconds. "
                "Give TR and TE in milliseconds (multiply by 1000)."
            )
        slack = 1e-9
        for faulty, cause in (
            (tr <= 0, "TR must be positive"),
            (tr > _LONGEST_TIME_MS, f"TR is past the limit of {_LONGEST_TIME_MS:g} ms"),
            (te < 0, "TE must not be negative"),
            (te > tr + slack, "TE is past TR, but the sample must come before the next pulse"),
            (half_pulse < 0, "rf_duration_ms must not be negative"),
            (half_pulse + np.roll(half_pulse, -half_pulse.ndim) > tr + slack,
             "rf_duration_ms is longer than TR"),
            (self.acquired & (np.minimum(te, tr - te) + slack < half_pulse),
             "the sample falls inside a pulse of rf_duration_ms"),
        ):  # fmt: skip
            if faulty.any():
                n = int(np.argmax(faulty))
                raise ValueError(
                    f"Pulse {n + 1} (TR {tr[n]:g} ms, TE {te[n]:g} ms): {cause}. "
                    "Check the values, and that all times are in milliseconds."
                )


def _numbers(name: str, value: ArrayLike) -> NDArray[np.float64]:
    """One finite number, or a vector of them, which may be stored as a row or a column."""
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers: one, or one for each pulse.") from None
    if array.size == 0 or array.squeeze().ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}. Give one number, or one for each pulse.")
    array = array.ravel() + 0.0  # -0.0 becomes 0.0, so that equal schedules have equal bytes
    if not np.isfinite(array).all():
        n = int(np.argmin(np.isfinite(array)))
        raise ValueError(f"{name} is {array[n]} at pulse {n + 1}. Give a finite number.")
    return array


def _per_pulse(**given: ArrayLike) -> dict[str, NDArray[np.float64]]:
    arrays = {name: _numbers(name, value) for name, value in given.items()}
    lengths = {name: array.size for name, array in arrays.items() if array.size > 1}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        raise ValueError(f"The lengths differ: {listed}. Give one value for each pulse in all.")
    pulses = max(lengths.values(), default=1)
    if pulses > MAX_PULSES:
        raise ValueError(
            f"The schedule has {pulses} pulses, past the limit of {MAX_PULSES}. "
            "Give the pulses of one slice or partition."
        )
    return {name: np.broadcast_to(array, pulses).copy() for name, array in arrays.items()}


def _inversion_time(ti_ms: float | None) -> float | None:
    if ti_ms is None:
        return None
    value = _numbers("ti_ms", ti_ms) if np.size(ti_ms) == 1 and ti_ms == ti_ms else None
    if value is None or not 0 <= value[0] <= _LONGEST_TIME_MS:
        raise ValueError(
            f"ti_ms is {ti_ms}. Give one time, 0 ms or more, or None for no inversion."
        )
    return float(value[0])


def _flag(name: str, value: Any) -> bool:
    if np.size(value) != 1 or np.asarray(value).item() not in (True, False):
        raise ValueError(f"{name} is {value!r}. Give True or False.")
    return bool(np.asarray(value).item())


def _span(values: NDArray[np.float64]) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"
