"""The space in which data and model are compared: conventions, windows, weights and basis."""

import math
from collections.abc import Hashable

import numpy as np

from ..physics import Schedule, model_of
from ..physics.conventions import to_model_frame, to_stored_frame
from ..physics.sequence import Sequence
from ..simd.types import Array
from .frame_map import FrameMap, Magnitude, Treatment
from .voxels import Voxels, normalise
from .windows import Windows


def gaussian(points: int) -> Array:
    """A Gaussian with σ = points / 4 frames, which sums to one."""
    taps = np.exp(-0.5 * ((np.arange(points) - points // 2) / (points / 4)) ** 2)
    return taps / taps.sum()


class Space:
    """How a fit's options turn stored data and simulated signals into comparable vectors.

    Smoothing acts on demodulated signals, as it would cancel those that alternate in sign.
    With a basis, both sides are coefficients in an orthonormal basis of its span.

    Windows come first, and all the rest acts on the frames that they give. Those mix several
    phases of the receiver, so they are not demodulated. The noise is then taken to have been white
    before the windows, whatever the weights are.

    Attributes
    ----------
    of_model
        The treatment of simulated signals. ``windowed`` is its first part, the windows alone.
    of_noise
        ``of_model`` followed by the adjoint of what windows and smoothing do to white noise, or
        None if the noise stays white. Standard deviations need it.
    frames, overlap
        The number of stored frames, and how many of the compared values share their noise.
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
        windows: Windows | None = None,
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
        self.windows, self.frames = windows, len(windows) if windows else schedule.frames
        self.samples = self.frames if basis is None else basis.shape[1]
        self.overlap = windows.overlap if windows and basis is None else 1.0
        self.taps = gaussian(smoothing) if smoothing > 1 else None
        self.weights = None if weights is None else weights / weights[weights > 0].mean()
        self.gains = None if self.weights is None else np.sqrt(self.weights).astype(np.float32)
        weighing = None if self.gains is None else FrameMap(self.gains)
        blur = None if self.taps is None else FrameMap.band(self.taps, self.frames)
        self._of_frames = Treatment(weighing, blur)
        self.windowed = Treatment(_averaging(schedule, windows) if windows else None)

        # `colour` is a matrix A for which the treated noise has the covariance Aᴴ·A.
        if basis is None:
            steps = [Magnitude() if magnitude else None, *self._of_frames.steps]
            colour = None if blur is None else blur.matrix
            used = np.ones(self.samples) if self.gains is None else (self.gains > 0).astype(float)
            if windows:
                colour = Treatment(FrameMap(windows.noise), weighing, blur).steps[0].matrix.T  # type: ignore[union-attr]
                used = np.ones(self.samples)
            self.noise_gain = float(used.sum() if colour is None else (colour**2 @ used).sum())
        else:
            columns = np.real_if_close(self.as_modelled(basis.T + 0j).T)  # real is faster
            span, self._of_coefficients = np.linalg.qr(columns)
            projection, colour = span.conj().T, None
            if blur is not None:
                mixing = np.linalg.qr(blur(span.T).T).R
                self._of_coefficients = mixing @ self._of_coefficients
                projection, colour = mixing @ projection, mixing.conj().T
            if windows:
                colour = np.linalg.qr(windows.noise.T @ projection.conj().T).R
            steps = [FrameMap(projection)]
            self.noise_gain = float(self.samples if colour is None else np.linalg.norm(colour) ** 2)
        self.of_model = Treatment(*self.windowed.steps, *steps)
        self.of_noise = (
            None if colour is None else Treatment(*self.of_model.steps, FrameMap(colour))
        )

    @property
    def used(self) -> int:
        """The number of frames, or coefficients, that no weight of zero drops."""
        return self.samples if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def stride(self) -> int:
        """The distance between stored frames whose windows hardly overlap."""
        return math.ceil(self.overlap - 0.01)

    def sequence(self, early: bool = False, b1: float | None = None) -> Sequence:
        """The simulation of the schedule. ``Sequence`` explains the parameters."""
        return model_of(self.schedule)(self.schedule, early, self.rough, b1, self.diffusion)

    def of_data(self, voxels: Array) -> Array:
        """Treat stored voxels of shape (n, samples)."""
        if self.basis is not None:
            coefficients = voxels.conj() if self.schedule.conjugate else voxels
            return coefficients @ self._of_coefficients.T
        return self._of_frames(voxels if self.magnitude else self.as_modelled(voxels))

    def load(self, stored: Array) -> Voxels:
        """Treat and normalise stored voxels. Both take one pass if there are only weights."""
        if self.gains is None or self.taps is not None or self.magnitude:
            return normalise(stored, self.of_data)
        return normalise(stored, self.as_modelled, self.gains)

    def as_modelled(self, stored: Array) -> Array:
        """Stored frames, (..., frames), with the phases that ``windowed`` signals have."""
        if self.windows:
            return stored.conj() if self.schedule.conjugate else stored
        return to_model_frame(self.schedule, stored)

    def as_stored(self, signals: Array) -> Array:
        """Simulated signals, (n, acquired frames), as the frames that a scan stores."""
        signals = to_stored_frame(self.schedule, signals)
        return FrameMap(self.windows.matrix)(signals) if self.windows else signals

    def key(self) -> tuple[Hashable, ...]:
        """Equal for spaces that treat the model alike."""
        taps = None if self.taps is None else self.taps.size
        basis = None if self.basis is None else self.basis.astype(complex).tobytes()
        weights = None if self.weights is None else self.weights.tobytes()
        windows = (self.windows.key,) if self.windows else ()
        return self.schedule, self.diffusion, taps, basis, self.values, weights, *windows


def _averaging(schedule: Schedule, windows: Windows) -> FrameMap:
    """Windows average frames that still have the receiver's phase. Conjugation commutes."""
    carrier = to_model_frame(schedule, np.ones(schedule.frames, complex)).conj()
    return FrameMap(np.real_if_close(carrier, 1e5)).then(FrameMap(windows.matrix))
