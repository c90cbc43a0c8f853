"""The train of RF pulses that a scan played, and the conventions of its data."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..notes import named
from .preparation import Preparation
from .rf_pulse import NO_PROFILE, RfPulse, Shape, checked_shape

SEQUENCES = ("bssfp", "fisp")
#: The fields of the ideal preparations with their names, in the order in which they are played.
IDEAL_PREPARATIONS = {
    "saturation_ms": "saturation",
    "ti_ms": "inversion",
    "t2_prep_ms": "T2 preparation",
}
MAX_PULSES = 50_000
_SHORTEST_MEDIAN_TR_MS = 0.5
_LONGEST_TIME_MS = 600_000.0
_MOST_TURNS_PER_MM = 100.0  # 80 mT/m for 30 ms. A larger number is in another unit.


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Schedule:
    """An immutable pulse schedule, checked when built.

    Each per-pulse field takes one value for each pulse or one number for all, and reads back as a
    read-only array. ``dataclasses.replace`` makes a changed copy.

    A preparation takes its own time, after the TR before it, and crushes transverse magnetization.
    Before one pulse the order is ``preparations``, saturation, inversion, T2 preparation.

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
        Time from an ideal inversion to the first pulse. None is no inversion. Or one time for each
        pulse, NaN where no inversion comes before it; that reads back as an array only if there is
        an inversion after the first pulse.
    demodulated
        The receiver's phase follows the RF phase, as on a scanner.
    conjugate
        The data is the complex conjugate of this model.
    acquired
        False for dummy pulses and pauses, which give no frame. None is True for all.
    rf_duration_ms
        Length of the pulses, which are rectangular without an ``rf_shape``: one number, or one for
        each pulse. Zero is a hard pulse.
    sequence
        ``"bssfp"`` (balanced) or ``"fisp"`` (a spoiler gradient in each TR).
    rf_shape
        The pulse that selects the slice: its evenly spaced samples, real or complex and of any
        scale, or ``"sinc:4"`` for a Hann-windowed sinc of time-bandwidth 4. ``"none"`` states that
        there is no slice profile. None is modelled alike, but states nothing.
    spoiler_turns
        FISP's net turns of phase in a TR across the slice, negative if they oppose the slice
        gradient. None is an ideal spoiler.
    inversion_efficiency
        Each inversion of ``ti_ms`` makes Mz into −efficiency × Mz.
    t2_prep_ms
        Mz is multiplied by exp(−t / T2) just before each pulse that has a time t, and not NaN.
        One number is for the first pulse alone. It reads back as an array, or None.
    saturation_ms
        Time from a saturation, Mz = 0, to each pulse, in the same form.
    recovery_ms
        The train repeats after this wait, and the signal is its steady state. None is one train
        from equilibrium.
    preparations
        Pairs of a pulse's index, from 0, and a ``Preparation`` whose waveform is played before it.
    rf_centre
        The fraction of a shaped pulse that lies before its nominal time, to which the slice
        gradient is rephased. None is the pulse's group delay: 0.5 if it is symmetric.
    slab
        A voxel sees only the centre of what ``rf_shape`` excites, as in a 3D scan. The shape then
        matters only off resonance.
    receiver_phase_deg
        A further phase of the receiver, for a scan where it neither follows the RF phase nor
        stands still: each sample is multiplied by exp(−i·phase). None if it is zero throughout.
    spoiler_per_mm
        FISP's net dephasing in one TR, along all axes together, in turns per mm. It decides how
        much diffusion weakens the echoes, and matters only where a diffusion coefficient is given.

    Examples
    --------
    >>> Schedule(flip_deg=[10, 20, 30], tr_ms=12).te_ms
    array([6., 6., 6.])
    """

    flip_deg: NDArray[np.float64]
    tr_ms: NDArray[np.float64]
    phase_deg: NDArray[np.float64]
    te_ms: NDArray[np.float64]
    ti_ms: float | NDArray[np.float64] | None
    demodulated: bool
    conjugate: bool
    acquired: NDArray[np.bool_]
    rf_duration_ms: float | NDArray[np.float64]
    sequence: str
    rf_shape: Shape | None
    spoiler_turns: float | None
    inversion_efficiency: float
    t2_prep_ms: NDArray[np.float64] | None
    saturation_ms: NDArray[np.float64] | None
    recovery_ms: float | None
    preparations: tuple[tuple[int, Preparation], ...]
    rf_centre: float | None
    slab: bool
    receiver_phase_deg: NDArray[np.float64] | None
    spoiler_per_mm: float | None

    def __init__(
        self,
        flip_deg: ArrayLike,
        tr_ms: ArrayLike,
        phase_deg: ArrayLike = 0.0,
        te_ms: ArrayLike | None = None,
        ti_ms: ArrayLike | None = 0.0,
        demodulated: bool = True,
        conjugate: bool = False,
        acquired: ArrayLike | None = None,
        rf_duration_ms: ArrayLike = 0.0,
        sequence: str = "bssfp",
        rf_shape: str | ArrayLike | None = None,
        spoiler_turns: float | None = None,
        inversion_efficiency: float = 1.0,
        t2_prep_ms: ArrayLike | None = None,
        saturation_ms: ArrayLike | None = None,
        recovery_ms: float | None = None,
        preparations: Iterable[tuple[int, Preparation]] = (),
        rf_centre: float | None = None,
        slab: bool = False,
        receiver_phase_deg: ArrayLike | None = None,
        spoiler_per_mm: float | None = None,
    ) -> None:
        if not isinstance(sequence, str) or sequence.lower() not in SEQUENCES:
            raise ValueError(f"sequence is {sequence!r}. Use 'bssfp' or 'fisp'.")
        arrays = _per_pulse(
            flip_deg=_numbers("flip_deg", flip_deg),
            tr_ms=_numbers("tr_ms", tr_ms),
            phase_deg=_numbers("phase_deg", phase_deg),
            te_ms=_numbers("tr_ms", tr_ms) / 2 if te_ms is None else _numbers("te_ms", te_ms),
            acquired=_numbers("acquired", True if acquired is None else acquired),
            rf_duration_ms=_numbers("rf_duration_ms", rf_duration_ms),
            ti_ms=_preparation_times("ti_ms", ti_ms),
            t2_prep_ms=_preparation_times("t2_prep_ms", t2_prep_ms),
            saturation_ms=_preparation_times("saturation_ms", saturation_ms),
            receiver_phase_deg=_numbers(
                "receiver_phase_deg", 0 if receiver_phase_deg is None else receiver_phase_deg
            ),
        )
        if not np.isin(arrays["acquired"], (0, 1)).all():
            raise ValueError("acquired must hold True or False (1 or 0) for each pulse.")
        values: dict[str, object] = {**arrays, "acquired": arrays["acquired"] == 1}
        if np.ptp(arrays["rf_duration_ms"]) == 0:
            values["rf_duration_ms"] = float(arrays["rf_duration_ms"][0])
        if not arrays["receiver_phase_deg"].any():
            values["receiver_phase_deg"] = None
        if np.isnan(arrays["ti_ms"][1:]).all():
            values["ti_ms"] = float(arrays["ti_ms"][0])
        values.update({name: None for name in IDEAL_PREPARATIONS if np.isnan(arrays[name]).all()})
        values.update(
            demodulated=_flag("demodulated", demodulated),
            conjugate=_flag("conjugate", conjugate),
            sequence=str(sequence).lower(),
            rf_shape=checked_shape(rf_shape),
            spoiler_turns=_optional("spoiler_turns", spoiler_turns, -1e6, 1e6),
            inversion_efficiency=_between("inversion_efficiency", inversion_efficiency, 0, 1),
            recovery_ms=_optional("recovery_ms", recovery_ms, 0, _LONGEST_TIME_MS),
            preparations=_waveforms(preparations, len(arrays["flip_deg"])),
            rf_centre=_optional("rf_centre", rf_centre, 0, 1),
            slab=_flag("slab", slab),
            spoiler_per_mm=_optional("spoiler_per_mm", spoiler_per_mm, 0, _MOST_TURNS_PER_MM),
        )
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(values)
        self._check_gradients()
        self._check_timing()

    @property
    def pulses(self) -> int:
        """The number of pulses, those that give no frame included."""
        return len(self.flip_deg)

    @property
    def frames(self) -> int:
        """The number of frames that the schedule gives."""
        return int(self.acquired.sum())

    @property
    def states_profile(self) -> bool:
        """Whether the schedule gives a slice profile, or says that there is none."""
        return self.rf_shape is not None or self.slab

    @cached_property
    def rf_pulse(self) -> RfPulse | None:
        """The pulse of ``rf_shape``, or None if the pulses have no shape."""
        shape = self.rf_shape
        if shape is None or (isinstance(shape, str) and shape == NO_PROFILE):
            return None
        return RfPulse.of(shape, self.rf_centre)

    def preparation_times(self, field: str) -> NDArray[np.float64]:
        """``ti_ms``, ``t2_prep_ms`` or ``saturation_ms`` for each pulse, with NaN for none."""
        return _from_the_first(np.array(getattr(self, field), float, ndmin=1), self.pulses)

    def _values(self) -> tuple[object, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def _key(self) -> tuple[object, ...]:
        """All that the schedule holds, in built-in types whose repr is complete."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["preparations"] = tuple((n, each._key()) for n, each in self.preparations)
        return tuple(
            (v.size, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values.values()
        )

    @cached_property
    def _kept_key(self) -> tuple[object, ...]:
        return self._key()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._kept_key == other._kept_key

    def __hash__(self) -> int:
        return hash(self._kept_key)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Schedule, self._values()

    def __repr__(self) -> str:
        inversion = "no inversion" if self.ti_ms is None else f"TI {span(self.ti_ms, 6)} ms"
        if self.ti_ms is None and self.preparations:
            inversion = "no ideal inversion"
        stated = ("rf_shape", "spoiler_turns", "t2_prep_ms", "saturation_ms", "recovery_ms")
        more = [name for name in stated if getattr(self, name) is not None]
        more += ["preparations"] if self.preparations else []
        return (
            f"<Schedule: {self.sequence}, {self.frames} frames of {self.pulses} pulses, "
            f"flip {span(self.flip_deg)}°, TR {span(self.tr_ms)} ms, "
            f"TE {span(self.te_ms)} ms, {inversion}, "
            f"{'' if self.demodulated else 'not '}demodulated"
            f"{', conjugate' if self.conjugate else ''}"
            f"{', with ' if more else ''}{', '.join(more)}>"
        )

    def _check_gradients(self) -> None:
        for name, without in (
            ("spoiler_turns", "for an ideal spoiler"),
            ("spoiler_per_mm", "if it is not known"),
        ):
            if getattr(self, name) is not None and self.sequence != "fisp":
                raise ValueError(
                    named(name) + " is given, but a balanced sequence has no spoiler. "
                    "Leave it out, or set sequence to 'fisp'."
                )
            if getattr(self, name) == 0:
                raise ValueError(
                    named(name)
                    + f" is 0, which is a balanced sequence. Set sequence to 'bssfp', or "
                    f"leave {name} out {without}."
                )

    def _check_timing(self) -> None:
        tr, te = self.tr_ms, self.te_ms
        if self.frames == 0:
            raise ValueError("No pulse gives a frame. Set acquired to True for those that do.")
        if tr.min() > 0 and np.median(tr) < _SHORTEST_MEDIAN_TR_MS:
            raise ValueError(
                f"The median TR is {np.median(tr):g}, evidently in seconds. "
                "Give TR and TE in milliseconds (multiply by 1000)."
            )
        duration, slack = np.broadcast_to(self.rf_duration_ms, self.pulses), 1e-9
        head = duration * (0.5 if self.rf_pulse is None else self.rf_pulse.centre)
        tail = duration - head
        inside = (te + slack < tail) | (tr - te + slack < head)
        for faulty, cause in (
            (tr <= 0, "TR must be positive"),
            (tr > _LONGEST_TIME_MS, f"TR is past the limit of {_LONGEST_TIME_MS:g} ms"),
            (te < 0, "TE must not be negative"),
            (te > tr + slack, "TE is past TR, but the sample must come before the next pulse"),
            (duration < 0, named("rf_duration_ms") + " must not be negative"),
            (tail + np.roll(head, -1) > tr + slack, named("rf_duration_ms") + " is longer than TR"),
            (self.acquired & inside, "the sample falls inside a pulse of rf_duration_ms"),
        ):
            if faulty.any():
                n = int(np.argmax(faulty))
                raise ValueError(
                    f"Pulse {n + 1} (TR {tr[n]:g} ms, TE {te[n]:g} ms): "
                    + cause
                    + ". Check the values, and that all times are in milliseconds."
                )


def _numbers(name: str, value: ArrayLike, gaps: bool = False) -> NDArray[np.float64]:
    """One finite number, or a vector of them, which may be stored as a row or a column.

    With ``gaps``, NaN is let through.
    """
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            named(name) + " must hold real numbers: one, or one for each pulse."
        ) from None
    if array.size == 0 or array.squeeze().ndim > 1:
        raise ValueError(
            named(name) + f" has shape {array.shape}. Give one number, or one for each pulse."
        )
    array = array.ravel() + 0.0  # -0.0 becomes 0.0, so that equal schedules have equal bytes
    faulty = np.isinf(array) if gaps else ~np.isfinite(array)
    if faulty.any():
        n = int(np.argmax(faulty))
        raise ValueError(named(name) + f" is {array[n]} at pulse {n + 1}. Give a finite number.")
    return array


def _per_pulse(**arrays: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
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
    return {
        name: _from_the_first(array, pulses)
        if name in IDEAL_PREPARATIONS
        else np.broadcast_to(array, pulses).copy()
        for name, array in arrays.items()
    }


def _from_the_first(times: NDArray[np.float64], pulses: int) -> NDArray[np.float64]:
    return np.pad(times, (0, pulses - len(times)), constant_values=np.nan)


def _preparation_times(name: str, value: ArrayLike | None) -> NDArray[np.float64]:
    if value is None:
        return np.array([np.nan])
    times = _numbers(name, value, gaps=True)
    faulty = (times < 0) | (times > _LONGEST_TIME_MS) | (np.isnan(times) & (np.ndim(value) == 0))
    if faulty.any():
        n = int(np.argmax(faulty))
        raise ValueError(
            named(name)
            + f" is {times[n]:g}{f' at pulse {n + 1}' if times.size > 1 else ''}. Give one "
            f"time, 0 ms or more, or None for no {IDEAL_PREPARATIONS[name]}, or a time for each "
            "pulse with NaN where there is none."
        )
    return np.where(np.isnan(times), np.nan, times)  # every NaN with the same bytes


def _waveforms(
    given: Iterable[tuple[int, Preparation]], pulses: int
) -> tuple[tuple[int, Preparation], ...]:
    try:
        # dataclasses.asdict turns each into a dict.
        pairs = [(n, Preparation(**p) if isinstance(p, dict) else p) for n, p in given]
        if not all(
            isinstance(n, int | np.integer) and isinstance(p, Preparation) for n, p in pairs
        ):
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            "preparations must hold pairs of a pulse's index and a Preparation."
        ) from None
    for index, preparation in pairs:
        if not 0 <= index < pulses:
            raise ValueError(
                f"A {preparation.name} comes before the pulse of index {index}, but the schedule's "
                f"pulses are 0 to {pulses - 1}."
            )
    return tuple(sorted(((int(n), p) for n, p in pairs), key=lambda pair: pair[0]))


def _between(name: str, value: float, low: float, high: float) -> float:
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "iuf" or not low <= number.item() <= high:
        raise ValueError(named(name) + f" is {value!r}. Give one number from {low:g} to {high:g}.")
    return float(number.item()) + 0.0


def _optional(name: str, value: float | None, low: float, high: float) -> float | None:
    return None if value is None else _between(name, value, low, high)


def _flag(name: str, value: ArrayLike) -> bool:
    if np.size(value) != 1 or np.asarray(value).item() not in (True, False):
        raise ValueError(named(name) + f" is {value!r}. Give True or False.")
    return bool(np.asarray(value).item())


def span(values: ArrayLike, digits: int = 4) -> str:
    """The least and greatest of some numbers, as "5 to 70", or the one value of them all."""
    low, high = (f"{end(np.asarray(values)):.{digits}g}" for end in (np.nanmin, np.nanmax))
    return low if low == high else f"{low} to {high}"
