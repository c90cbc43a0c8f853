"""The shape of an excitation pulse, and what it does to spins across the slice.

Time runs from 0 to 1 over the pulse, and positions are in slice thicknesses from the slice's
centre. A spin at position u precesses by u × time-bandwidth turns during the pulse.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: The ``rf_shape`` which states that every spin in a voxel gets the nominal flip.
NO_PROFILE = "none"
MAX_SAMPLES = 100_000
_WIDEST_SINC = 32.0
_SINC_SAMPLES = 1024

Shape = str | NDArray[np.float64] | NDArray[np.complex128]


def checked_shape(shape: str | ArrayLike | None) -> Shape | None:
    """``rf_shape`` in the form that a schedule keeps: a name in one spelling, or samples."""
    if shape is None:
        return None
    if isinstance(shape, str):
        return _checked_name(shape)
    try:
        samples = np.array(shape, dtype=np.complex128)
    except (TypeError, ValueError):
        raise ValueError("rf_shape must be the pulse's samples, 'sinc:4' or 'none'.") from None
    if samples.squeeze().ndim != 1 or not 2 <= samples.size <= MAX_SAMPLES:
        raise ValueError(
            f"rf_shape has shape {samples.shape}. Give a vector of 2 to {MAX_SAMPLES} evenly "
            "spaced samples of one pulse, or a name such as 'sinc:4'."
        )
    samples = samples.ravel() + 0.0
    if not np.isfinite(samples).all():
        raise ValueError("rf_shape holds NaN or infinity. Give finite samples.")
    if not abs(samples.sum()) > 0.05 * np.abs(samples).sum():
        raise ValueError(
            "The samples of rf_shape cancel, so the pulse has no flip angle at the slice's centre. "
            "Give an excitation pulse, without the frequency offset that moves its slice."
        )
    kept = samples if samples.imag.any() else samples.real.copy()
    kept.flags.writeable = False
    return kept


def _checked_name(name: str) -> str:
    text = name.strip().lower()
    if text in (NO_PROFILE, "ideal"):
        return NO_PROFILE
    sinc = re.fullmatch(r"sinc\s*:\s*(\d+\.?\d*)", text)
    if sinc is None or not 1 <= float(sinc[1]) <= _WIDEST_SINC:
        raise ValueError(
            f"rf_shape is {name!r}. Give 'sinc:4' for a Hann-windowed sinc of time-bandwidth 4 "
            f"(1 to {_WIDEST_SINC:g}), the pulse's samples, or 'none' if there is no slice profile."
        )
    return f"sinc:{float(sinc[1]):.15g}"


@dataclass(frozen=True, eq=False)
class RfPulse:
    """An excitation pulse of unit area.

    Attributes
    ----------
    samples
        The complex amplitude in equal steps of time. They sum to one.
    time_bandwidth
        Duration × gradient × slice thickness.
    centre
        The fraction of the pulse that lies before its nominal time.
    """

    samples: NDArray[np.complex128]
    time_bandwidth: float
    centre: float

    @classmethod
    def of(cls, shape: Shape, centre: float | None = None) -> "RfPulse":
        """The pulse of a checked ``rf_shape``. Its default centre is its group delay."""
        if isinstance(shape, str):
            width = float(shape.partition(":")[2])
            time = _midpoints(_SINC_SAMPLES) - 0.5
            samples = np.sinc(width * time) * np.cos(np.pi * time) ** 2 + 0j
        else:
            samples, width = shape + 0j, time_bandwidth(shape)
        samples = samples / samples.sum()
        if centre is None:
            centre = round(float(np.clip((_midpoints(len(samples)) @ samples).real, 0, 1)), 12)
        return cls(samples, width, centre)

    def rotations(
        self, flips: NDArray[np.float64], positions: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The rotations of (Mx, My, Mz) by ``flips`` in radians, of shape (flips, positions, 3, 3).

        The precession before and after the pulse's centre is taken back, as rephasing does.
        """
        from scipy.spatial.transform import Rotation

        steps = self._steps(128)
        flip, position = (grid.ravel() for grid in np.meshgrid(flips, positions, indexing="ij"))
        precession = 2 * np.pi * self.time_bandwidth * np.outer(position, [0, 0, 1])
        total = Rotation.from_rotvec(-self.centre * precession)
        for step in steps:
            nutation = np.outer(flip, [-step.real, -step.imag, 0])
            total = Rotation.from_rotvec(nutation + precession / len(steps)) * total
        total = Rotation.from_rotvec((self.centre - 1) * precession) * total
        return total.as_matrix().reshape(len(flips), len(positions), 3, 3)

    def _steps(self, count: int) -> NDArray[np.complex128]:
        """The pulse's area in each of ``count`` equal steps."""
        area = np.concatenate([[0], np.cumsum(self.samples)])
        return np.diff(np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(area)), area))


def time_bandwidth(samples: ArrayLike) -> float:
    """The width at half height of a pulse's small-angle profile, in turns during the pulse.

    The slice is this / (duration × gradient) thick.

    Examples
    --------
    >>> round(time_bandwidth([1, 1]), 3)
    1.207
    """
    steps = np.asarray(samples, complex)
    steps = np.repeat(steps, -(-256 // len(steps)))
    size = 1 << int(np.ceil(np.log2(min(64 * len(steps), 1 << 21))))
    turns = np.fft.fftshift(np.fft.fftfreq(size, 1 / len(steps)))
    profile = np.abs(np.fft.fftshift(np.fft.fft(steps, size)) * np.sinc(turns / len(steps)))
    half = profile.max() / 2
    above = np.flatnonzero(profile[1:-1] >= half) + 1
    low, high = (
        np.interp(half, profile[[edge + outward, edge]], turns[[edge + outward, edge]])
        for edge, outward in ((above[0], -1), (above[-1], 1))
    )
    return float(high - low)


def _midpoints(steps: int) -> NDArray[np.float64]:
    return (np.arange(steps) + 0.5) / steps
