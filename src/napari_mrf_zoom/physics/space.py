"""The space in which data and model are compared: conventions, weights, smoothing and basis."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..simd.types import Array
from .schedule import Schedule


class Treatment(NamedTuple):
    """What is done to a signal before it is correlated, in this order. None skips a step.

    ``comparison.compare`` does the same inside the kernels.
    """

    magnitude: bool | None = None
    gains: Array | None = None  # a factor on each frame: the root of its weight
    taps: Array | None = None  # (passes, points) of smoothing
    matrix: Array | None = None  # (size, frames)

    def __call__(self, signals: Array) -> Array:
        """Treat signals of shape (n, frames)."""
        if self.magnitude:
            signals = np.abs(signals)
        if self.gains is not None:  # a frame that is dropped may hold anything, NaN too
            signals = signals * self.gains.astype(np.result_type(signals.real, np.float32))
            signals[:, self.gains == 0] = 0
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
    return signals if _follows_rf(schedule) else signals * _carrier(schedule).conj()


def to_stored_frame(schedule: Schedule, signals: Array) -> Array:
    """The inverse of ``to_model_frame``."""
    signals = signals if _follows_rf(schedule) else signals * _carrier(schedule)
    return signals.conj() if schedule.conjugate else signals


def _follows_rf(schedule: Schedule) -> bool:
    return schedule.demodulated and schedule.receiver_phase_deg is None


def _carrier(schedule: Schedule) -> Array:
    """The phase of each frame's pulse, as the receiver sees it."""
    phase = np.zeros(schedule.pulses) if schedule.demodulated else schedule.phase_deg
    if schedule.receiver_phase_deg is not None:
        phase = phase - schedule.receiver_phase_deg
    return np.exp(1j * np.deg2rad(phase[schedule.acquired]))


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
        treatment, for a variance before of one over the weight.
    """

    def __init__(
        self,
        schedule: Schedule,
        smoothing: int = 0,
        basis: Array | None = None,
        values: str = "complex",
        rough: bool = False,
        weights: Array | None = None,
    ) -> None:
        """``values`` is what the data holds: "complex", signed "real", or "magnitude".

        A ``rough`` space serves one comparison of schedules, for which three digits will do.
        ``weights``, one for each frame and never with a basis, multiply the squared residuals.
        """
        self.values, self.rough = values, rough
        magnitude, self.real = values == "magnitude", values != "complex"
        self.schedule, self.basis, self.magnitude = schedule, basis, magnitude
        self.samples = schedule.frames if basis is None else basis.shape[1]
        self.noise_gain = float(self.samples)
        self.of_noise: Treatment | None = None
        taps = gaussian(smoothing)[None] if smoothing > 1 else None
        self.weights = None if weights is None else weights / weights[weights > 0].mean()
        gains = None if self.weights is None else np.sqrt(self.weights).astype(np.float32)
        self._smoothing = Treatment(gains=gains, taps=taps)
        if basis is None:
            used = np.ones(self.samples) if gains is None else (gains > 0).astype(float)
            self.of_model = Treatment(magnitude or None, gains, taps)
            self.noise_gain = used.sum()
            if taps is not None:
                self.of_noise = Treatment(magnitude or None, gains, np.vstack([taps, taps]))
                self.noise_gain = smooth(used, taps[0] ** 2).sum()
            return
        columns = np.real_if_close(to_model_frame(schedule, basis.T + 0j).T)  # real is faster
        span, self._of_coefficients = np.linalg.qr(columns)
        self.of_model = Treatment(matrix=np.ascontiguousarray(span.conj().T))
        if taps is not None:
            mixing = np.linalg.qr(self._smoothing(span.T).T).R
            self._of_coefficients = mixing @ self._of_coefficients
            self.of_model = Treatment(matrix=mixing @ span.conj().T)
            self.of_noise = Treatment(matrix=mixing.conj().T @ mixing @ span.conj().T)
            self.noise_gain = float(np.linalg.norm(mixing) ** 2)

    def of_data(self, voxels: Array) -> Array:
        """Treat stored voxels of shape (n, samples)."""
        if self.basis is not None:
            coefficients = voxels.conj() if self.schedule.conjugate else voxels
            return coefficients @ self._of_coefficients.T
        return self._smoothing(voxels if self.magnitude else to_model_frame(self.schedule, voxels))

    def key(self) -> tuple[Hashable, ...]:
        """Equal for spaces that treat the model alike."""
        taps = self._smoothing.taps
        basis = None if self.basis is None else self.basis.astype(complex).tobytes()
        weights = None if self.weights is None else self.weights.tobytes()
        return self.schedule, None if taps is None else taps.size, basis, self.values, weights
