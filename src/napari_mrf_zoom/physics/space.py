"""The space in which data and model are compared: conventions, magnitude, smoothing and basis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .schedule import Schedule

Array = NDArray[Any]


@dataclass(frozen=True)
class Treatment:
    """What is done to a signal before it is correlated, in this order. None skips a step.

    ``comparison.compare`` does the same inside the kernels.
    """

    magnitude: bool | None = None
    taps: Array | None = None  # (passes, points) of smoothing
    matrix: Array | None = None  # (size, frames)

    def __call__(self, signals: Array) -> Array:
        """Treat signals of shape (n, frames)."""
        if self.magnitude:
            signals = np.abs(signals)
        for taps in () if self.taps is None else self.taps:
            signals = smooth(signals, taps)
        return signals if self.matrix is None else signals @ self.matrix.T


def gaussian(points: int) -> Array:
    """A Gaussian with σ = points / 4 frames, which sums to one."""
    taps = np.exp(-0.5 * ((np.arange(points) - points // 2) / (points / 4)) ** 2)
    return taps / taps.sum()


def smooth(signals: Array, taps: Array) -> Array:
    """Smooth along the last axis, with zeros beyond its ends."""
    from scipy.ndimage import correlate1d

    return correlate1d(signals.astype(np.result_type(signals, float)), taps, mode="constant")


def to_model_frame(schedule: Schedule, signals: Array) -> Array:
    """Signals (..., frames) as stored, made as the kernels give them: demodulated, unconjugated."""
    signals = signals.conj() if schedule.conjugate else signals
    return signals if schedule.demodulated else signals * _carrier(schedule).conj()


def to_stored_frame(schedule: Schedule, signals: Array) -> Array:
    """The inverse of ``to_model_frame``."""
    signals = signals if schedule.demodulated else signals * _carrier(schedule)
    return signals.conj() if schedule.conjugate else signals


def _carrier(schedule: Schedule) -> Array:
    return np.exp(1j * np.deg2rad(schedule.phase_deg[schedule.acquired]))


class Space:
    """How a fit's options turn stored data and simulated signals into comparable vectors.

    Smoothing acts on demodulated signals, as it would cancel those that alternate in sign.
    With a basis, both sides are coefficients in an orthonormal basis of its span.

    Attributes
    ----------
    of_model
        The treatment of simulated signals.
    of_noise
        ``of_model`` followed by the adjoint of what smoothing does to white noise, or None if the
        noise stays white. Standard deviations need it.
    samples, noise_gain
        The number of stored values in a voxel, and the trace of their noise covariance after
        treatment, for unit variance before.
    """

    def __init__(
        self,
        schedule: Schedule,
        smoothing: int = 0,
        basis: Array | None = None,
        values: str = "complex",
        rough: bool = False,
    ) -> None:
        """``values`` is what the data holds: "complex", signed "real", or "magnitude".

        A ``rough`` space serves one comparison of schedules, for which three digits will do.
        """
        self.values, self.rough = values, rough
        magnitude, self.real = values == "magnitude", values != "complex"
        self.schedule, self.basis, self.magnitude = schedule, basis, magnitude
        self.samples = schedule.frames if basis is None else basis.shape[1]
        self.noise_gain = float(self.samples)
        self.of_noise: Treatment | None = None
        taps = gaussian(smoothing)[None] if smoothing > 1 else None
        self._smoothing = Treatment(taps=taps)
        if basis is None:
            self.of_model = Treatment(magnitude or None, taps)
            if taps is not None:
                self.of_noise = Treatment(magnitude or None, np.vstack([taps, taps]))
                self.noise_gain = smooth(np.ones(self.samples), taps[0] ** 2).sum()
            return
        columns = np.real_if_close(to_model_frame(schedule, basis.T + 0j).T)  # real is faster
        span, self._of_coefficients = np.linalg.qr(columns)
        self.of_model = Treatment(matrix=np.ascontiguousarray(span.conj().T))
        if taps is not None:
            weights = np.linalg.qr(self._smoothing(span.T).T).R
            self._of_coefficients = weights @ self._of_coefficients
            self.of_model = Treatment(matrix=weights @ span.conj().T)
            self.of_noise = Treatment(matrix=weights.conj().T @ weights @ span.conj().T)
            self.noise_gain = float(np.linalg.norm(weights) ** 2)

    def of_data(self, voxels: Array) -> Array:
        """Treat stored voxels of shape (n, samples)."""
        if self.basis is not None:
            coefficients = voxels.conj() if self.schedule.conjugate else voxels
            return coefficients @ self._of_coefficients.T
        return self._smoothing(voxels if self.magnitude else to_model_frame(self.schedule, voxels))

    def key(self) -> tuple[Any, ...]:
        """Equal for spaces that treat the model alike."""
        taps = self._smoothing.taps
        basis = None if self.basis is None else self.basis.astype(complex).tobytes()
        return self.schedule, None if taps is None else taps.size, basis, self.values
