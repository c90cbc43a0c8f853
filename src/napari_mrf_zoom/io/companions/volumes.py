"""One map out of a file that holds several along an axis, such as a flip angle and its phase."""

import dataclasses

import numpy as np

from ...notes import advice
from ..errors import AmbiguousInput, listed
from ..formats import Variable
from ..formats.variable import fits
from ..lazy import Rearranged, central_sample

_MOST_DESCRIBED = 12  # volumes whose values are shown in the question


def one_volume(
    stored: Variable,
    shape: tuple[int, ...] | None,
    volume: int | None,
    where: str,
    notes: list[str],
) -> Variable:
    """The chosen volume of a map, for a stack whose images have ``shape``. Asks if need be."""
    axis = _axis_of_volumes(stored, shape)
    if axis is None:
        if volume:
            message = f"{where} holds one volume. " + advice("Give {volume=0}.")
            raise AmbiguousInput(message, "volume", {0: "volume 0"})
        return stored
    count = stored.shape[axis]
    if not (isinstance(volume, int | np.integer) and 0 <= volume < count):
        choices = {number: _label(stored, axis, number) for number in range(count)}
        raise AmbiguousInput(
            f"{where} holds {count} volumes, but only one can be used as the map. Its shape is "
            f"{stored.shape}. "
            + advice("Choose {} with {volume}.", listed(choices.values(), "or")),
            "volume",
            choices,
        )
    notes.append(f"Of the {count} volumes in {where}, number {volume} is used, counted from 0.")
    return dataclasses.replace(stored, data=_volume(stored, axis, volume))


def _axis_of_volumes(stored: Variable, shape: tuple[int, ...] | None) -> int | None:
    """The one axis that is not space: by the format, or else the last or the first."""
    long = stored.long_axes
    if stored.affine_axes:
        others = [axis for axis in long if axis not in stored.affine_axes]
        if others or stored.oriented:
            return others[0] if len(others) == 1 else None
    for axis in long[-1:] + long[:1]:
        if shape and fits(stored.shape[:axis] + stored.shape[axis + 1 :], shape):
            return axis
    return long[-1] if len(long) == 4 else None


def _volume(stored: Variable, axis: int, number: int) -> Rearranged:
    return Rearranged(stored.data, range(len(stored.shape)), {axis: slice(number, number + 1)})


def _label(stored: Variable, axis: int, number: int) -> str:
    if stored.shape[axis] <= _MOST_DESCRIBED:
        values = central_sample(_volume(stored, axis, number)).real
        if values.size:
            return f"volume {number} (values from {values.min():.4g} to {values.max():.4g})"
    return f"volume {number}"
