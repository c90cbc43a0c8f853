"""A B1 map's values, from whatever it is stored in to the ratio of actual to nominal flip.

A nominal value that would make the median less than 0.3 or more than 3 is asked about. A map
without a unit may be an angle, so there is a caution if its median is within 15% of its sidecar's
``FlipAngle``. It is then read as that angle, unless it is also a plausible ratio or percentage.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...notes import Caution, advice, keyword
from ..errors import AmbiguousInput, listed
from ..formats.variable import Metadata
from ..sidecars import numbers_in
from ..units import ANGLE, RATIO, UNSTATED, unit_of

Map = NDArray[np.float64]

#: The medians that are accepted for B1 as a ratio: if its unit is stated, and if that is guessed.
_POSSIBLE, _PLAUSIBLE = (0.3, 3.0), (0.5, 1.5)
_USUAL = (0.85, 1.15)
#: A map without a unit is a ratio or in percent within these, whatever its sidecar suggests.
_UNMARKED = {1: _PLAUSIBLE, 100: (0.7, 1.5)}
_NOMINAL = "(nominal|target|ref(erence)?)"
_NOMINAL_FLIP = (
    f"(b1)?{_NOMINAL}(flip(angle)?|fa)(deg)?|(flip(angle)?|fa){_NOMINAL}(deg)?"
    "|(sat(uration)?|prep(aration)?)(pulse)?flipangle"
)
_NOMINAL_VALUE = (
    f"{_NOMINAL}(b1[+]?|field|value)(amplitude|value|field|peak)?(ut)?"
    f"|b1[+]?{_NOMINAL}(ut)?|nominal"
)
_REMEDY = advice("Give the stored value that stands for the nominal flip angle, with {b1_nominal}.")


def as_ratio(
    values: Map, unit: str, metadata: Metadata, nominal: float | None, where: str, notes: list[str]
) -> Map:
    """B1 as a ratio. A map that states no unit, and looks like a ratio or percent, is unchanged.

    ``nominal`` is the stored value that stands for the nominal flip, if the user gave it.
    """
    if nominal is not None and not (isinstance(nominal, int | float | np.number) and nominal > 0):
        raise ValueError(keyword("b1_nominal") + f" is {nominal!r}. Give a positive number.")
    medians = _medians(values)
    if not medians:
        return values
    stated, source = unit_of(unit), "as given"
    if nominal is None and stated.kind == UNSTATED:
        return _guessed(values, medians, metadata, where, notes)
    if nominal is None:
        options = _nominals(unit, metadata)
        if len(options) != 1:
            told = f"the nominal value could be {listed(options, 'or')}" if options else ""
            cause = f"{where} is in '{unit[:40]}', and {told or 'its nominal value is not stated'}."
            raise _which_nominal(f"{cause} Its median is {medians[0]:.4g}.", options)
        nominal, source = options[0], "as stated"
    if not _within(medians, nominal, _POSSIBLE):
        likely = [nominal * factor for factor in (10, 100, 0.1, 0.01, 180 / math.pi)]
        cause = (
            f"{where} has a median of {medians[0]:.4g}, and a nominal value of {nominal:g} "
            f"{source}, which makes B1 {medians[0] / nominal:.3g}."
        )
        if stated.kind == ANGLE and source != "as given":
            cause += " A sidecar's FlipAngle is often that of the readout, not of the mapped pulse."
        raise _which_nominal(cause, [n for n in likely if _within(medians, n, _PLAUSIBLE)])
    if nominal != 1:
        in_unit = f" {unit}" if stated.kind != UNSTATED else ""
        notes.append(
            f"B1 in {where} is divided by its nominal value, {nominal:g}{in_unit}, {source}."
        )
    return values / nominal


def _medians(values: Map) -> list[float]:
    """The medians of the positive values in the middle of the map, and in all of it."""
    middle = values[tuple(slice(n // 4, n - n // 4) for n in values.shape)]
    usable = (part[np.isfinite(part) & (part > 0)] for part in (np.asarray(middle), values))
    return [float(np.median(part)) for part in usable if part.size]


def _within(medians: list[float], nominal: float, limits: tuple[float, float]) -> bool:
    return any(limits[0] * nominal <= median <= limits[1] * nominal for median in medians)


def _flips(metadata: Metadata) -> list[float]:
    """The nominal flip angles that are stated, in degrees as BIDS has them."""
    return numbers_in(metadata, _NOMINAL_FLIP) or numbers_in(metadata, "(b1)?flipangle(deg)?")


def _nominals(unit: str, metadata: Metadata) -> list[float]:
    """The stored values that could stand for the nominal flip, in a map that states its unit."""
    stated = unit_of(unit)
    if stated.kind == RATIO:
        return [1 / stated.size]
    flips = _flips(metadata) if stated.kind == ANGLE else []
    in_unit = [round(math.radians(flip) / stated.size, 9) for flip in flips]
    return numbers_in(metadata, _NOMINAL_VALUE) or [value for value in in_unit if value]


def _guessed(
    values: Map, medians: list[float], metadata: Metadata, where: str, notes: list[str]
) -> Map:
    """A map without a unit. ``fit`` tells a ratio from percent."""
    found = f"{where} states no unit, and has a median of {medians[0]:.4g}."
    flips = _flips(metadata)
    rivals = dict.fromkeys(numbers_in(metadata, _NOMINAL_VALUE), "relative to its nominal value")
    for size, name in (1, "degrees"), (10, "tenths of a degree"), (math.pi / 180, "radians"):
        rivals |= {flip * size: f"{name}, for a nominal {flip:g}°" for flip in flips}
    rivals = {value: name for value, name in rivals.items() if _within(medians, value, _USUAL)}
    plain = next((n for n, limits in _UNMARKED.items() if _within(medians, n, limits)), None)
    if plain is None and len(rivals) == 1:
        ((nominal, name),) = rivals.items()
        notes.append(
            Caution(
                f"{found} It is read as {name}, by its sidecar. "
                + advice("Otherwise give {b1_nominal}.")
            )
        )
        return values / nominal
    if not (_within(medians, 1, (0.1, _POSSIBLE[1])) or _within(medians, 100, _PLAUSIBLE)):
        usual = [*rivals, *(10 * flip for flip in flips), 100, 60, 800, 900, 1000]
        likely = [value for value in dict.fromkeys(usual) if _within(medians, value, _PLAUSIBLE)]
        raise _which_nominal(f"{found} That is no plausible ratio or percentage.", likely)
    if plain is not None and not _within(medians, plain, (0.95, 1.05)):
        notes.extend(
            Caution(
                f"{found} It is read as {'a ratio' if plain == 1 else 'percent'}, but could be "
                f"{name}. " + advice("If so, give {b1_nominal}.", b1_nominal=f"{nominal:g}")
            )
            for nominal, name in rivals.items()
            if abs(medians[0] - nominal) < abs(medians[0] - plain)
        )
    return values


def _which_nominal(cause: str, likely: list[float]) -> AmbiguousInput:
    choices = {value: f"{value:g} is nominal" for value in likely}
    return AmbiguousInput(f"{cause} " + _REMEDY, "b1_nominal", choices)
