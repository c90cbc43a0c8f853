"""A df map's values, from whatever it is stored in to Hz.

A field is multiplied by 42.577 MHz/T, and a phase difference is divided by 2π times the difference
of the echo times. A map without a unit is taken for Hz. It is asked about if its median size is
over 3,000, and gets a caution if all its values are within ±1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...notes import Caution, advice, keyword, message_of
from ..errors import AmbiguousInput, FileError
from ..formats.variable import Metadata
from ..parts import in_radians, phase_scale
from ..sidecars import numbers_in
from ..units import ANGLE, FIELD, FREQUENCY, PPM, UNSTATED, unit_of

Map = NDArray[np.float64]

_HZ_PER_TESLA = 42.577478e6  # the proton's γ / 2π
_PLAUSIBLE_HZ = (1.0, 3000.0)  # the lowest 95th percentile of |df|, and the highest median
_FACTORS = {1.0: "Hz", 1 / (2 * math.pi): "rad/s", 1e-3: "mHz"}
_REMEDY = advice("Give the Hz that each stored unit stands for, with {df_scale}.")


def is_phase(unit: str, is_marked_so: bool) -> bool:
    """Whether a field map is a difference of phases, which wraps, and no frequency."""
    kind = unit_of(unit).kind
    return kind == ANGLE or (kind == UNSTATED and is_marked_so)


def in_hz(
    values: Map,
    unit: str,
    metadata: Metadata,
    is_wrapped: bool,
    scale: float | None,
    where: str,
    notes: list[str],
) -> Map:
    """df in Hz.

    ``scale`` multiplies the map after the conversion that its file calls for. Where the file does
    not say enough for one, it multiplies the stored values.
    """
    is_number = isinstance(scale, int | float | np.number) and 0 < abs(scale) < math.inf
    if scale is not None and not is_number:
        raise ValueError(
            keyword("df_scale") + f" is {scale!r}. Give a factor, such as -1 or 0.159155."
        )
    factor = _hz_per_unit(unit, metadata)
    if is_wrapped and (gap := _echo_gap(metadata)):
        values = _from_phase(values, unit, gap, where, notes)
    elif factor is None or is_wrapped:
        if scale is None:
            raise AmbiguousInput(f"{where} {_lacking(unit, is_wrapped)} " + _REMEDY, "df_scale")
    elif factor != 1:
        values = values * factor
        notes.append(f"{where} is converted from '{unit}' to Hz, by a factor of {factor:.6g}.")
    if scale is None:
        _check_is_plausible(values, unit, where, notes)
        return values
    if scale != 1:
        notes.append(f"{where} is multiplied by {scale:.6g}, as given.")
    return values * scale


def _hz_per_unit(unit: str, metadata: Metadata) -> float | None:
    stated = unit_of(unit)
    if stated.kind == PPM:
        fields = numbers_in(metadata, "magneticfieldstrength")
        megahertz = numbers_in(metadata, "imagingfrequency")
        megahertz = megahertz or [field * _HZ_PER_TESLA / 1e6 for field in fields]
        is_known = len(megahertz) == 1 and megahertz[0] < 2000
        return stated.size * megahertz[0] if is_known else None
    sizes = {UNSTATED: 1.0, FREQUENCY: stated.size, FIELD: stated.size * _HZ_PER_TESLA}
    return sizes.get(stated.kind)


def _lacking(unit: str, is_wrapped: bool) -> str:
    if is_wrapped:
        return "is a phase, and its sidecar has no EchoTime1 and EchoTime2, in seconds."
    if unit_of(unit).kind == PPM:
        return f"is in '{unit}', and its sidecar has no ImagingFrequency or MagneticFieldStrength."
    return f"is in '{unit[:40]}', which is no unit of frequency or field."


def _echo_gap(metadata: Metadata) -> float | None:
    """The seconds between the echoes of a BIDS ``phasediff``."""
    first, second = (numbers_in(metadata, f"echotime{n}") for n in (1, 2))
    gap = second[0] - first[0] if first and second else 0
    return gap if 1e-5 < abs(gap) < 0.05 else None


def _from_phase(values: Map, unit: str, gap: float, where: str, notes: list[str]) -> Map:
    """df = Δφ / (2π ΔTE)."""
    try:
        scale, _ = phase_scale(values[np.isfinite(values)], unit, None)
    except AmbiguousInput as question:
        cause = message_of(question).cause
        raise FileError(f'{where}: {cause} State its "Units" in its sidecar.') from None
    notes.append(
        Caution(
            f"{where} is a phase difference over {1000 * gap:.4g} ms, in {scale.label}. It is not "
            f"unwrapped, so df beyond ±{abs(0.5 / gap):.0f} Hz comes out wrong."
        )
    )
    return in_radians(scale, values) / (2 * math.pi * gap)


def _check_is_plausible(values: Map, unit: str, where: str, notes: list[str]) -> None:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return
    is_stated = unit_of(unit).kind != UNSTATED
    read = f"{where}, in Hz as stated," if is_stated else f"{where} states no unit, and as Hz it"
    if (median := float(np.median(sizes))) > _PLAUSIBLE_HZ[1]:
        factors = {1.0: "it is right"} if is_stated else _FACTORS
        raise AmbiguousInput(
            f"{read} has a median |df| of {median:.4g}, which is not plausible. "
            + advice("Give a factor for it with {df_scale}, which is 1 if it is right."),
            "df_scale",
            factors,
        )
    if not is_stated and (high := float(np.percentile(sizes, 95))) < _PLAUSIBLE_HZ[0]:
        notes.append(
            Caution(f"{read} stays within about ±{high:.2g}. It may be in kHz or ppm. " + _REMEDY)
        )
