"""Complex images that were stored as two real parts.

A phase is never stretched to the range that it happens to cover. A stated unit is used, unless the
values span exactly one turn in another unit, in which case the user is asked. Without a unit:

* Values that span one turn in degrees, tenths of a degree or mrad are asked about.
* Values within ±2π are radians.
* Whole numbers within ±4096, some negative or all even, are Siemens' scaled ones: × π/4096.
* Other whole numbers from 0 to 4095 are Siemens' raw ones: (value − 2048) × π/2048.
* Anything else is asked about.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..notes import Caution, advice, keyword
from .errors import AmbiguousInput, FileError, listed
from .lazy import Computed, Indexable, central_sample
from .units import ANGLE, UNSTATED, unit_of


@dataclass(frozen=True)
class PhaseScale:
    """phase = (value − zero) × 2π / turn. A guessed scale holds only for values within ±limit."""

    label: str
    turn: float
    zero: float = 0.0
    limit: float = math.inf


_SCALES = {
    "rad": PhaseScale("radians", 2 * math.pi),
    "deg": PhaseScale("degrees", 360),
    "mrad": PhaseScale("milliradians", 2000 * math.pi),
    "0.1deg": PhaseScale("tenths of a degree", 3600),
    "pi": PhaseScale("multiples of π", 2),
    "turns": PhaseScale("turns", 1),
    "siemens": PhaseScale("Siemens integers (−4096…4094 for −π…π)", 8192, limit=4096),
    "siemens-raw": PhaseScale("raw Siemens integers (0…4095 for −π…π)", 4096, 2048, 4096),
}
#: The values of ``phase_unit``, each with its description.
PHASE_UNITS = {name: scale.label for name, scale in _SCALES.items()}

#: Many other images also span 0 to 1, or −1 to 1, so those ranges only hint at a unit.
_ROUND = ("pi", "turns")
_DISTINCT = tuple(name for name in _SCALES if name not in _ROUND)
_GUESSED_RADIANS = PhaseScale("radians", 2 * math.pi, limit=2 * math.pi + 1e-3)
_FEWEST_VALUES = 100  # for the range of a sample to say anything


def combine_parts(
    first: Indexable, second: Indexable, kind: str, unit: str = "", *, phase_unit: str | None = None
) -> tuple[Computed, tuple[str, ...]]:
    """A lazy complex array from magnitude and "phase", or real and "imaginary", with notes.

    ``unit`` is what the phase's file states, and ``phase_unit``, a key of ``PHASE_UNITS``,
    overrides it. The scale is one of a few fixed ones, never stretched to the values observed.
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
        return Computed(from_real_and_imaginary, dtype, first, second), _offsets(first, second)
    scale, note = phase_scale(central_sample(second), unit, phase_unit)
    return Computed(functools.partial(_from_polar, scale), dtype, first, second), (note,)


def from_real_and_imaginary(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = real.astype(np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.imag = imaginary
    return values


def _offsets(real: Indexable, imaginary: Indexable) -> tuple[str, ...]:
    if real.dtype.kind != "u" or imaginary.dtype.kind != "u":
        return ()
    return (
        Caution(
            "The real and imaginary parts are unsigned, so they have an offset, but the file "
            "states no intercept. Subtract it from both, or the maps will be wrong."
        ),
    )


def filled_scales(sample: np.ndarray, among: Iterable[str] = _DISTINCT) -> list[str]:
    """The units in which the values span exactly one turn, centred on 0 or starting at 0."""
    if sample.size < _FEWEST_VALUES:
        return []
    low, high = float(sample.min()), float(sample.max())
    slack = max(0.004, min(8 / sample.size, 0.03))  # of a turn: few values may miss its ends
    filled = []
    for name in among:
        scale = _SCALES[name]
        rounding = 0.51 / scale.turn if scale.turn > 100 else 1e-4
        for start in (0,) if scale.zero else (-0.5, 0):
            gaps = low / scale.turn - start, start + 1 - high / scale.turn
            if all(-rounding <= gap <= slack + rounding for gap in gaps):
                filled.append(name)
    return filled


def phase_scale(sample: np.ndarray, unit: str, chosen: str | None) -> tuple[PhaseScale, str]:
    """The scale of a phase, from the user's choice, its stated unit or its values, with a note."""
    if chosen is not None:
        if chosen not in _SCALES:
            raise ValueError(
                keyword("phase_unit") + f" is {chosen!r}. Use {listed(_SCALES, 'or')}."
            )
        return _SCALES[chosen], f"The phase is read as {_SCALES[chosen].label}, as given."
    values = sample.astype(float) if sample.size else np.zeros(1)
    stated, filled = unit_of(unit), filled_scales(values)
    largest = float(np.abs(values).max())
    is_whole = bool(np.abs(values - np.rint(values)).max() < 1e-3)
    if stated.kind == UNSTATED:
        return _guessed(values, filled, is_whole)
    if stated.kind != ANGLE:
        raise _which_unit(f"The phase is stated to be in '{unit[:40]}', which is no angle.", filled)
    scale = PhaseScale(f"'{unit}', as stated", 2 * math.pi / stated.size)
    if stated.size == 1 and is_whole and 100 < largest <= 4096:
        # BIDS asks for radians, and converters write that over the scanner's integers.
        scale, _ = _guessed(values, filled, is_whole)
        return scale, Caution(
            f"The phase is stated to be in radians, but holds whole numbers up to {largest:g}. It "
            f"is read as {scale.label}. " + advice("If that is wrong, give {phase_unit}.")
        )
    if filled and not any(math.isclose(_SCALES[name].turn, scale.turn) for name in filled):
        raise _which_unit(
            f"The phase is stated to be in '{unit}', but runs from {values.min():g} to "
            f"{values.max():g}, which is one turn in {_SCALES[filled[0]].label}.",
            filled,
        )
    return scale, f"The phase is read as {scale.label}."


def _guessed(values: np.ndarray, filled: list[str], is_whole: bool) -> tuple[PhaseScale, str]:
    largest, distinct = float(np.abs(values).max()), len(np.unique(values))
    span = f"The phase runs from {values.min():g} to {values.max():g}"
    # Siemens' scaling, 2·raw − 4096, leaves even numbers only.
    all_even = is_whole and distinct > 20 and largest <= 4096 and not (np.rint(values) % 2).any()
    if filled and filled[0] not in ("rad", "siemens", "siemens-raw") and not all_even:
        raise _which_unit(f"{span}, which looks like {_SCALES[filled[0]].label}.", filled)
    if largest <= _GUESSED_RADIANS.limit:
        note = "The phase is read as radians."
        for name in filled_scales(values, _ROUND):
            note = Caution(
                f"{span}, and is read as radians. "
                + advice("If it is in {}, give {phase_unit}.", _SCALES[name].label, phase_unit=name)
            )
        return _GUESSED_RADIANS, note
    if not is_whole or largest > 4096:
        raise _which_unit(f"{span}, which is neither radians nor Siemens integers.", filled)
    if largest <= 360 and distinct > 100:
        raise _which_unit(f"{span}, which looks like whole degrees.", ["deg"])
    scale = _SCALES["siemens" if values.min() < 0 or all_even else "siemens-raw"]
    note = f"The phase is read as {scale.label}."
    if all_even or largest > (3142 if values.min() < 0 else 3600):
        return scale, note
    return scale, Caution(
        f"{note} It states no unit, and could be in milliradians or tenths of a degree too. "
        + advice("If so, give {phase_unit}.")
    )


def _which_unit(cause: str, likely: list[str]) -> AmbiguousInput:
    choices = {name: PHASE_UNITS[name] for name in [*likely, *_SCALES]}
    remedy = advice("Give its unit with {phase_unit}.", phase_unit=listed(choices, "or"))
    return AmbiguousInput(f"{cause} " + remedy, "phase_unit", choices)


def in_radians(scale: PhaseScale, phase: np.ndarray) -> np.ndarray:
    outside = phase[np.isfinite(phase) & (np.abs(phase - scale.zero) > scale.limit - scale.zero)]
    if outside.size:
        raise FileError(
            f"The phase was taken for {scale.label}, but holds {outside[0]:g}. "
            + advice("Give its unit with {phase_unit}, or convert it to radians.")
        )
    return (phase - scale.zero) * (2 * math.pi / scale.turn)


def _from_polar(scale: PhaseScale, magnitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    precision = np.result_type(magnitude.dtype, phase.dtype, np.float32)
    phase = in_radians(scale, phase.astype(precision))
    with np.errstate(invalid="ignore"):
        return from_real_and_imaginary(magnitude * np.cos(phase), magnitude * np.sin(phase))
