"""The ISMRM/NIST system phantom: where its spheres lie, and their published T1 and T2.

The layout is that of Stupic et al., "A standard system phantom for magnetic resonance imaging"
(doi:10.1002/mrm.28779). ``nist.toml`` holds the values and names their sources.
"""

import functools
import re
import tomllib
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import listed
from .table import Reference

PLATES = {"nicl2": "NiCl2", "mncl2": "MnCl2"}
#: The centres of spheres 1 to 14, as x + iy in mm: a ring of ten, around a square of four.
CENTRES = np.r_[50j * np.exp(-2j * np.pi * np.arange(10) / 10), (-20 + 20j) * (-1j) ** np.arange(4)]
RING, SQUARE = np.arange(10), np.arange(10, 14)

_FIELD_TOLERANCE = 0.05  # Some scanners that are sold as 3 T have 2.89 T.
_OWN_TABLE = "or give a table of your own reference values."


def nist_reference(plate: str, serial: int | str, field: float, temperature: float) -> Reference:
    """The values of one plate, at a field in tesla, interpolated to a temperature in °C."""
    number = _serial_number(serial)
    name = f"130-{number:04}"
    calibrations = _calibrations()[plate]
    own = [each for each in calibrations if each["serials"][0] <= number <= each["serials"][1]]
    if not own:
        last = max(each["serials"][1] for each in calibrations)
        raise ValueError(
            f"No reference values are known for the serial number {name}, only for 130-0001 to "
            f"130-{last:04}. The solutions differ between batches. Check the number, {_OWN_TABLE}"
        )
    found = next((c for c in own if abs(field / c["field_t"] - 1) <= _FIELD_TOLERANCE), None)
    if found is None:
        fields = listed(f"{each['field_t']:g} T" for each in own)
        raise ValueError(
            f"Phantom {name} has reference values at {fields}, but not at {field:g} T. "
            f"Check the field strength, {_OWN_TABLE}"
        )
    temperatures = found["temperatures_c"]
    low, high = temperatures[0], temperatures[-1]
    if not low <= temperature <= high:
        span = f"at {low} °C only" if low == high else f"from {low} to {high} °C"
        raise ValueError(
            f"Phantom {name} has reference values {span}, and they are not extrapolated to "
            f"{temperature:g} °C. Scan it at a calibrated temperature, {_OWN_TABLE}"
        )
    t1, t2 = (
        [round(float(np.interp(temperature, temperatures, row)), 6) for row in found[key]]
        for key in ("t1_ms", "t2_ms")
    )
    return Reference(
        dict(enumerate(zip(t1, t2, strict=True), 1)),
        f"ISMRM/NIST phantom {name}, {PLATES[plate]} plate, {found['field_t']:g} T, "
        f"{temperature:g} °C ({found['source']})",
    )


def typical_values(plate: str) -> NDArray[np.float64]:
    """T1 and T2 of a plate's spheres, as (14, 2), roughly as they are in every batch."""
    return np.array(list(nist_reference(plate, 1, 3, 20).values.values()))


def _serial_number(serial: int | str) -> int:
    match = re.fullmatch(r"(?:130[-– ]?(?=[0-9]{4})|130-)?([0-9]{1,4})", str(serial).strip())
    if match is None:
        raise ValueError(
            f"{str(serial)[:40]!r} is not a serial number of the ISMRM/NIST phantom. "
            "Give the one on its label, such as 130-0085 or 85."
        )
    return int(match[1])


@functools.cache
def _calibrations() -> dict[str, list[dict[str, Any]]]:
    return tomllib.loads(resources.files(__package__).joinpath("nist.toml").read_text("utf-8"))
