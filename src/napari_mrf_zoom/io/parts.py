"""Complex images that were stored as two real parts."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import FileError
from .lazy import Computed, central_sample

_TURN = 2 * np.pi + 1e-3
_REMEDY = 'Convert it to radians, or state "Units": "deg" or "rad" in its sidecar or attributes.'

#: For each way to store phase: the lowest and highest value, the value of 0, radians per unit.
_PHASE_SCALES = {
    "radians": (-_TURN, _TURN, 0, 1.0),
    "radians, as stated": (-np.inf, np.inf, 0, 1.0),
    "degrees, as stated": (-np.inf, np.inf, 0, np.pi / 180),
    "Siemens integers (−4096…4094 for −π…π)": (-4096, 4096, 0, np.pi / 4096),
    "raw Siemens integers (0…4095 for −π…π)": (0, 4096, 2048, np.pi / 2048),
}
_RADIANS, _STATED_RADIANS, _STATED_DEGREES, _SIEMENS, _RAW_SIEMENS = _PHASE_SCALES


def combine_parts(
    first: Any, second: Any, kind: str, unit: str = ""
) -> tuple[Any, tuple[str, ...]]:
    """A lazy complex array from magnitude and "phase", or real and "imaginary", with notes.

    The phase's scale is one of a few fixed ones. It is never stretched to the values observed.
    """
    if kind not in ("phase", "imaginary"):
        raise ValueError(f"kind is {kind!r}. Use 'phase' or 'imaginary'.")
    if tuple(first.shape) != tuple(second.shape):
        raise FileError(
            f"The {kind} part has shape {tuple(second.shape)}, but the other part has "
            f"{tuple(first.shape)}. Use the two parts of one scan."
        )
    if "c" in (first.dtype.kind, second.dtype.kind):
        raise FileError(f"The images are complex already, and need no {kind} part.")
    dtype = np.result_type(first.dtype, second.dtype, np.complex64)
    if kind == "imaginary":
        return Computed(from_real_and_imaginary, dtype, first, second), ()
    scale = _phase_scale(central_sample(second), unit.lower())
    data = Computed(functools.partial(_from_polar, scale), dtype, first, second)
    return data, (f"The phase is read as {scale}.",)


def from_real_and_imaginary(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    values = real.astype(np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.imag = imaginary
    return values


def _phase_scale(sample: NDArray[Any], unit: str) -> str:
    if unit.startswith("deg"):
        return _STATED_DEGREES
    values = sample.astype(float)
    small = not values.size or np.abs(values).max() <= _TURN
    if small and sample.dtype.kind == "f":
        return _STATED_RADIANS if unit.startswith("rad") else _RADIANS
    if np.abs(values - np.rint(values)).max() < 1e-3 and np.abs(values).max() <= 4096:
        if len(np.unique(values)) > 100 and np.abs(values).max() <= 360:
            raise FileError(f"The phase looks like whole degrees. {_REMEDY}")
        if values.size > 10_000 and values.min() in (-3141, -3142) and values.max() in (3141, 3142):
            raise FileError(f"The phase looks like milliradians. {_REMEDY}")
        # Scaling, 2·raw − 4096, leaves even numbers only.
        all_even = len(np.unique(values)) > 20 and not (np.rint(values) % 2).any()
        return _SIEMENS if values.min() < 0 or all_even else _RAW_SIEMENS
    if unit.startswith("rad"):
        return _STATED_RADIANS
    raise FileError(
        f"The phase runs from {values.min():g} to {values.max():g}, which is neither radians nor "
        f"Siemens integers. {_REMEDY}"
    )


def _from_polar(scale: str, magnitude: NDArray[Any], phase: NDArray[Any]) -> NDArray[Any]:
    low, high, zero, factor = _PHASE_SCALES[scale]
    phase = phase.astype(np.result_type(magnitude.dtype, phase.dtype, np.float32))
    outside = phase[np.isfinite(phase) & ((phase < low) | (phase > high))]
    if outside.size:
        raise FileError(
            f"The phase was taken for {scale}, but holds {outside[0]:g}. Convert it to radians."
        )
    phase = (phase - zero) * factor
    with np.errstate(invalid="ignore"):
        return from_real_and_imaginary(magnitude * np.cos(phase), magnitude * np.sin(phase))
