"""The shape of an excitation pulse, and what it does to spins across the slice.

Time runs from 0 to 1 over the pulse, and positions are in slice thicknesses from the slice's
centre. A spin at position u precesses by u × time-bandwidth turns during the pulse.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..notes import named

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
        raise ValueError(
            named("rf_shape") + " must be the pulse's samples, 'sinc:4' or 'none'."
        ) from None
    if samples.squeeze().ndim != 1 or not 2 <= samples.size <= MAX_SAMPLES:
        raise ValueError(
            named("rf_shape")
            + f" has shape {samples.shape}. Give a vector of 2 to {MAX_SAMPLES} evenly "
            "spaced samples of one pulse, or a name such as 'sinc:4'."
        )
    samples = samples.ravel() + 0.0
    if not np.isfinite(samples).all():
        raise ValueError(named("rf_shape") + " holds NaN or infinity. Give finite samples.")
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
            named("rf_shape")
            + f" is {name!r}. Give 'sinc:4' for a Hann-windowed sinc of time-bandwidth 4 "
            f"(1 to {_WIDEST_SINC:g}), the pulse's samples, or 'none' if there is no slice profile."
        )
    return f"sinc:{float(sinc[1]):.15g}"


class Response(NamedTuple):
    """A pulse of duration τ makes M into R·M + τ·(1/T2 − 1/T1)·``sparing``·M + τ/T1·``regrowth``.

    R is the rotation of ``quaternion``, (w, x, y, z). The other terms are what relaxation inside
    the pulse adds to that of the TRs on either side, which run to its centre.
    """

    quaternion: NDArray[np.float64]
    sparing: NDArray[np.float64]
    regrowth: NDArray[np.float64]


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

    def _key(self) -> tuple[bytes, float, float]:
        return self.samples.tobytes(), self.time_bandwidth, self.centre

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RfPulse) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def furthest(self) -> float:
        """The thicknesses beyond which no side lobe matters. A short pulse's lobes are wide."""
        return float(np.clip(20 / self.time_bandwidth, 3, 16))

    @property
    def is_real(self) -> bool:
        """Whether the pulse keeps to one axis, which makes its profile a mirror image of itself."""
        return bool(np.abs(self.samples.imag).sum() < 1e-4)

    def response(self, flips: NDArray[np.float64], offsets: NDArray[np.float64]) -> Response:
        """What the pulse does, for each of ``offsets`` (first axis) and ``flips`` (second).

        Both are in turns, and an offset is the precession during the whole pulse. That before and
        after the centre is taken back: the rephaser undoes it, or the TRs count it.

        In the frame that follows the rotation R(t), with n(t) = R(t)ᵀ·z, the Bloch equation is
        dM/dt = −M/T2 + (1/T2 − 1/T1)·n·nᵀ·M + n/T1. To first order in the duration, relaxation
        thus needs the means of n·nᵀ and n, less those of an instant pulse at the centre.
        """
        steps = self._steps(int(max(256, 16 * np.abs(offsets).max())))
        offset, flip = offsets[:, None], flips[None, :]
        # The Cayley-Klein parameters before the first step, and after each.
        a = np.empty((len(steps) + 1, len(offsets), len(flips)), complex)
        b = np.empty_like(a)
        a[0], b[0] = np.exp(1j * np.pi * self.centre * offset), 0
        for n, step in enumerate(steps):
            nutation, precession = flip * step, offset / len(steps)
            half = np.pi * np.sqrt(np.abs(nutation) ** 2 + precession**2 + 1e-60)
            sine = np.pi * np.sin(half) / half
            alpha, beta = np.cos(half) - 1j * precession * sine, 1j * nutation * sine
            a[n + 1] = alpha * a[n] - beta.conj() * b[n]
            b[n + 1] = beta * a[n] + alpha.conj() * b[n]
        shares = np.full(len(a), 1 / len(steps))  # the trapezium rule, less the instant pulse
        shares[[0, -1]] = shares[0] / 2 - np.array([self.centre, 1 - self.centre])
        axes = np.moveaxis(_axis(a, b), 0, -2)
        products, mean = (shares * axes.swapaxes(-1, -2)) @ axes, shares @ axes
        rewind = np.exp(1j * np.pi * (1 - self.centre) * offset)
        a, b = a[-1] * rewind, b[-1] * rewind.conj()
        quaternion = np.stack([a.real, -b.imag, b.real, -a.imag], axis=-1)
        rotation = rotation_matrix(quaternion)
        return Response(quaternion, rotation @ products, (rotation @ mean[..., None])[..., 0])

    def tip_deg(self, flip_deg: float, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The angle by which a pulse of ``flip_deg`` tips Mz at each position."""
        response = self.response(np.array([flip_deg / 360]), positions * self.time_bandwidth)
        _, x, y, _ = response.quaternion[:, 0].T
        return np.rad2deg(2 * np.arcsin(np.minimum(np.hypot(x, y), 1)))

    def _steps(self, least: int) -> NDArray[np.complex128]:
        """The pulse's area in each of ``least`` or more equal steps. Few samples are kept whole."""
        count = len(self.samples)
        count = least if count > 2 * least else count * -(-least // count)
        area = np.concatenate([[0], np.cumsum(self.samples)])
        return np.diff(np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(area)), area))


def _axis(a: NDArray[np.complex128], b: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The direction that a rotation takes to +z."""
    transverse = -2 * a * b
    return np.stack([transverse.real, transverse.imag, 1 - 2 * (b.real**2 + b.imag**2)], axis=-1)


def rotation_matrix(quaternion: NDArray[np.float64]) -> NDArray[np.float64]:
    """The matrices of unit quaternions (w, x, y, z) along the last axis."""
    w, vector = quaternion[..., :1, None], quaternion[..., 1:]
    cross = np.cross(np.eye(3), vector[..., None, :])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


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
