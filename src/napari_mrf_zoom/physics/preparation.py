"""A preparation as it was played: RF pulses, waits and crushers."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_STEPS = 500_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Preparation:
    """Steps of constant RF that all spins of a voxel feel alike. B1, df, T1 and T2 act on them.

    Parameters
    ----------
    duration_ms
        The length of each step.
    rf_hz
        The complex RF amplitude γB1/2π in each step, in the frame of df = 0, and zero in a wait.
        A phase φ tips +z towards i·exp(iφ), and a pulse for spins at df turns as exp(2πi·df·t).
    crusher_turns
        The signed turns that gradients wind across the voxel at the end of each step. If both
        ends are crushed, only those between two pulses matter.
    name
        What it is for, such as "inversion". It is shown, and has no effect.
    crushed_before, crushed_after
        Transverse magnetization is destroyed before the first step, and after the last. bSSFP
        always takes it so. If either is False, FISP follows what the crushers only hide:
        ``crusher_turns`` then lie along the spoiler, in the unit of ``spoiler_turns`` (1 if that is
        None), and the phase of ``rf_hz`` is counted from that of the pulse that follows.

    Examples
    --------
    >>> Preparation([1, 19], [500, 0], name="inversion")
    <Preparation: inversion, 20 ms in 2 steps>
    """

    duration_ms: NDArray[np.float64]
    rf_hz: NDArray[np.complex128]
    crusher_turns: NDArray[np.float64]
    name: str
    crushed_before: bool
    crushed_after: bool

    def __init__(
        self,
        duration_ms: ArrayLike,
        rf_hz: ArrayLike,
        crusher_turns: ArrayLike = 0.0,
        name: str = "preparation",
        crushed_before: bool = True,
        crushed_after: bool = True,
    ) -> None:
        try:
            if np.iscomplexobj(duration_ms) or np.iscomplexobj(crusher_turns):
                raise TypeError
            columns = np.broadcast_arrays(
                np.array(duration_ms, float, ndmin=1),
                np.array(rf_hz, complex),
                np.array(crusher_turns, float),
            )
        except (TypeError, ValueError):
            raise ValueError(
                "A preparation needs duration_ms, rf_hz and crusher_turns as numbers, one for each "
                "step. Only rf_hz may be complex."
            ) from None
        durations = columns[0]
        if durations.ndim != 1 or not 0 < durations.size <= MAX_STEPS:
            raise ValueError(
                f"A preparation has shape {durations.shape}. Give 1 to {MAX_STEPS} steps in a row."
            )
        if not np.isfinite(columns).all() or durations.min() < 0:
            raise ValueError("A preparation's steps must be finite, and last 0 ms or more.")
        if not isinstance(name, str):
            raise ValueError(f"A preparation's name is {name!r}. Give text.")
        for field, column in zip(("duration_ms", "rf_hz", "crusher_turns"), columns, strict=True):
            self.__dict__[field] = column + 0.0
            self.__dict__[field].flags.writeable = False
        if not all(isinstance(end, bool | np.bool_) for end in (crushed_before, crushed_after)):
            raise ValueError(
                "A preparation's crushed_before and crushed_after must be true or false."
            )
        self.__dict__.update(
            name=name, crushed_before=bool(crushed_before), crushed_after=bool(crushed_after)
        )

    @property
    def total_ms(self) -> float:
        """The time from its start to the pulse, or the preparation, that follows."""
        return float(self.duration_ms.sum())

    def simplified(self) -> "Preparation":
        """The same preparation in fewer steps, which changes Mz by under 0.05% of M0.

        Each step costs time in every simulation, and a scanner's raster has thousands to a pulse.
        """
        exact, best = self._outcomes(), self._merged(0.0)
        for width_ms in 0.005 * 2 ** np.arange(0, 7, 0.5):
            candidate = self._merged(width_ms)
            if np.abs(candidate._outcomes() - exact).max() > 5e-4:
                break
            best = candidate
        return best

    def _merged(self, width_ms: float) -> "Preparation":
        """Join equal steps, and average each pulse over spans of about ``width_ms``."""
        time, rf, crusher = self.duration_ms, self.rf_hz, self.crusher_turns
        kind = np.where(rf == 0, 0, np.where(time < width_ms, 1, 2))  # a wait, short or long RF
        starts = np.ones(len(time), bool)
        starts[1:] = (kind[1:] != kind[:-1]) | ((crusher[:-1] != 0) & (kind[1:] != 0))
        elapsed = np.cumsum(time) - time
        elapsed -= np.maximum.accumulate(np.where(starts, elapsed, 0))
        span = (elapsed + time / 2) // (width_ms or 1.0)
        starts[1:] |= np.where(kind[1:] == 1, span[1:] != span[:-1], rf[1:] != rf[:-1])
        first = np.flatnonzero(starts)
        area = np.add.reduceat(time * rf, first)
        time, crusher = np.add.reduceat(time, first), np.add.reduceat(crusher, first)
        mean = np.asarray(area / np.where(time > 0, time, 1), complex)
        return replace(self, duration_ms=time, rf_hz=mean, crusher_turns=crusher)

    def _outcomes(self) -> NDArray[np.float64]:
        """What becomes of Mz in a range of spins, if relaxation is left out."""
        b1, khz, position = np.array(
            [
                [0.7, 0.7, 0.85, 1.0, 1.0, 1.0, 1.15, 1.3],
                [0.0, 0.1, -0.05, 0.0, -0.22, -0.44, 0.05, -0.1],
                [0.0, 0.13, 0.29, 0.0, 0.41, 0.07, 0.19, 0.37],
            ]
        )[:, :, None]
        nutation, precession = 1e-3 * b1 * self.rf_hz * self.duration_ms, khz * self.duration_ms
        angle = np.hypot(np.abs(nutation), precession)
        sine = np.pi * np.sinc(angle)
        crushed = np.exp(-1j * np.pi * position * self.crusher_turns)
        a = (np.cos(np.pi * angle) - 1j * precession * sine) * crushed  # Cayley-Klein parameters
        b = 1j * nutation * sine * crushed.conj()
        while a.shape[1] > 1:
            if a.shape[1] % 2:
                a, b = np.pad(a, ((0, 0), (0, 1)), constant_values=1), np.pad(b, ((0, 0), (0, 1)))
            a1, b1, a2, b2 = a[:, ::2], b[:, ::2], a[:, 1::2], b[:, 1::2]
            a, b = a2 * a1 - b2.conj() * b1, b2 * a1 + a2.conj() * b1
        return 1 - 2 * np.abs(b[:, 0]) ** 2

    def _key(self) -> tuple[bytes | str | bool, ...]:
        columns = self.duration_ms, self.rf_hz, self.crusher_turns
        return (
            *(column.tobytes() for column in columns),
            self.name,
            self.crushed_before,
            self.crushed_after,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Preparation) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Preparation, tuple(vars(self).values())

    def __repr__(self) -> str:
        return f"<Preparation: {self.name}, {self.total_ms:g} ms in {len(self.duration_ms)} steps>"
