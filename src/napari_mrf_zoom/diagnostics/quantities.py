"""The maps that can be shown: their titles, their kinds of colours, and their values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..maps import Maps
from ..matching.parameters import PARAMETERS

#: Known maps, such as a simulation's, by the name of their parameter.
Truth = Mapping[str, NDArray[np.float64]]


class Quantity(NamedTuple):
    """``kind`` is a key of ``colours.COLOUR_MAPS``, or "status"."""

    label: str
    unit: str
    kind: str

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


SEARCHABLE = {name: Quantity(each.label, each.unit, name) for name, each in PARAMETERS.items()}
QUANTITIES = {
    **SEARCHABLE,
    "error": Quantity("Error", "", "error"),
    **{
        f"{name}_difference": Quantity(f"{each.label} − true", each.unit, "difference")
        for name, each in SEARCHABLE.items()
    },
    "m0": Quantity("M0", "", "m0"),
    "cc": Quantity("CC", "", "cc"),
    **{f"{n}_sd": Quantity(f"{each.label} SD", each.unit, "sd") for n, each in SEARCHABLE.items()},
    "status": Quantity("Status", "", "status"),
}


def is_searched(maps: Maps, name: str) -> bool:
    """Whether a parameter was searched over a range, and not given or left out."""
    return isinstance(maps.settings.get(name), list | tuple)


def available(maps: Maps, truth: Truth) -> list[str]:
    """The keys of the quantities that these maps have."""
    absent = set()
    for name in SEARCHABLE:
        if PARAMETERS[name].usual is not None and maps.settings.get(name) is None:
            absent |= {name, f"{name}_sd", f"{name}_difference"}
        if name not in truth or truth[name].shape != maps.t1.shape:
            absent.add(f"{name}_difference")
    absent |= set() if is_searched(maps, "b1") else {"b1_sd"}
    return [name for name in QUANTITIES if name not in absent]


def main_maps(maps: Maps, truth: Truth) -> list[str]:
    """Those that are shown without being asked for: the parameters, and how well they fit."""
    names = [name for name in SEARCHABLE if name != "b1" or is_searched(maps, name)]
    names += ["error", *(f"{name}_difference" for name in names)]
    return [name for name in available(maps, truth) if name in names]


def values_of(maps: Maps, name: str, truth: Truth) -> NDArray[Any]:
    """A quantity in the maps' own voxel order. M0 is its magnitude."""
    parameter = name.removesuffix("_difference")
    values = getattr(maps, parameter)
    if parameter != name:
        return values - truth[parameter]
    return np.abs(values) if name == "m0" else values
