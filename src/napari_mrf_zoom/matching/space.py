"""The space in which data and model are compared: conventions, weights, smoothing and basis."""

from collections.abc import Hashable

import numpy as np

from ..physics import Schedule, model_of
from ..physics.conventions import to_model_frame
from ..physics.sequence import Sequence
from ..simd.types import Array
from .frame_map import FrameMap, Magnitude, Treatment


def gaussian(points: int) -> Array:
    """A Gaussian with σ = points / 4 frames, which sums to one."""
    taps = np.exp(-0.5 * ((np.arange(points) - points // 2) / (points / 4)) ** 2)
    return taps / taps.sum()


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
    gains, taps
        The factor on each frame, which is the root of its weight, and the kernel of smoothing.
        Either may be None.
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
        diffusion: float = 0.0,
    ) -> None:
        """``values`` is what the data holds: "complex", signed "real", or "magnitude".

        A ``rough`` space serves one comparison of schedules, for which three digits will do.
        ``weights``, one for each frame and never with a basis, multiply the squared residuals.
        ``diffusion`` is the coefficient with which signals are simulated, in mm²/s.
        """
        self.values, self.rough, self.diffusion = values, rough, diffusion
        magnitude, self.real = values == "magnitude", values != "complex"
        self.schedule, self.basis, self.magnitude = schedule, basis, magnitude
        self.samples = schedule.frames if basis is None else basis.shape[1]
        self.noise_gain = float(self.samples)
        self.of_noise: Treatment | None = None
        self.taps = gaussian(smoothing) if smoothing > 1 else None
        self.weights = None if weights is None else weights / weights[weights > 0].mean()
        self.gains = None if self.weights is None else np.sqrt(self.weights).astype(np.float32)
        weighing = None if self.gains is None else FrameMap(self.gains)
        blur = None if self.taps is None else FrameMap.band(self.taps, schedule.frames)
        self._of_frames = Treatment(weighing, blur)
        if basis is None:
            used = np.ones(self.samples) if self.gains is None else (self.gains > 0).astype(float)
            self.of_model = Treatment(Magnitude() if magnitude else None, *self._of_frames.steps)
            self.noise_gain = used.sum()
            if blur is not None:
                self.of_noise = Treatment(*self.of_model.steps, blur)
                self.noise_gain = (blur.matrix**2 @ used).sum()
            return
        columns = np.real_if_close(to_model_frame(schedule, basis.T + 0j).T)  # real is faster
        span, self._of_coefficients = np.linalg.qr(columns)
        self.of_model = Treatment(FrameMap(span.conj().T))
        if blur is not None:
            mixing = np.linalg.qr(blur(span.T).T).R
            self._of_coefficients = mixing @ self._of_coefficients
            self.of_model = Treatment(*self.of_model.steps, FrameMap(mixing))
            self.of_noise = Treatment(*self.of_model.steps, FrameMap(mixing.conj().T))
            self.noise_gain = float(np.linalg.norm(mixing) ** 2)

    @property
    def used(self) -> int:
        """The number of frames, or coefficients, that no weight of zero drops."""
        return self.samples if self.weights is None else int(np.count_nonzero(self.weights))

    def sequence(self, early: bool = False, b1: float | None = None) -> Sequence:
        """The simulation of the schedule. ``Sequence`` explains the parameters."""
        return model_of(self.schedule)(self.schedule, early, self.rough, b1, self.diffusion)

    def of_data(self, voxels: Array) -> Array:
        """Treat stored voxels of shape (n, samples)."""
        if self.basis is not None:
            coefficients = voxels.conj() if self.schedule.conjugate else voxels
            return coefficients @ self._of_coefficients.T
        return self._of_frames(voxels if self.magnitude else to_model_frame(self.schedule, voxels))

    def key(self) -> tuple[Hashable, ...]:
        """Equal for spaces that treat the model alike."""
        taps = None if self.taps is None else self.taps.size
        basis = None if self.basis is None else self.basis.astype(complex).tobytes()
        weights = None if self.weights is None else self.weights.tobytes()
        return self.schedule, self.diffusion, taps, basis, self.values, weights
