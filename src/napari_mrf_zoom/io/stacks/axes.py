"""Which axis of an array is time, which are space, and where complex numbers are folded in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import AmbiguousInput, FileError, listed
from ..formats import Variable
from ..formats.variable import COIL, SPACE, TIME
from ..lazy import Computed, LazyArray, Rearranged, central_sample
from ..parts import from_real_and_imaginary

PARTS = {
    "none": "real values",
    "halves": "all real parts, then all imaginary parts",
    "interleaved": "real and imaginary parts in turn",
    "axis": "real and imaginary parts on an axis of length 2",
}
_USUAL_RANK = 32


@dataclass(frozen=True)
class Length:
    """What the time axis must measure: the schedule's frames, or at most the rank of a basis."""

    frames: int | None = None
    rank: int | None = None

    def fits(self, length: float) -> bool:
        if length % 1:
            return False
        return 1 < length <= self.rank if self.rank else length == self.frames


def arrange(
    variable: Variable,
    where: str,
    length: Length,
    time_axis: int | None,
    parts: str | None,
    notes: list[str],
    *,
    is_own: bool,
    keeps_singletons: bool,
) -> tuple[LazyArray, int, list[int], list[int]]:
    """The data with time first, the file's time axis, its other axes, and those of them kept.

    ``is_own`` is for this project's stack file, whose first axis is time.
    """
    if parts is not None and parts not in PARTS:
        raise ValueError(f"parts= is {parts!r}. Use {listed(PARTS, 'or')}.")
    shape, is_real = variable.shape, variable.data.dtype.kind != "c"
    if 0 in shape or not shape:
        raise FileError(f"{where} has shape {shape}, and holds no images. Export it again.")
    if not is_real and parts not in (None, "none"):
        raise FileError(f"{where} is complex already. Leave out parts=.")
    folds = 2 if parts in ("halves", "interleaved") else 1
    if time_axis is None:
        may_fold = is_real and parts is None
        time = _time_axis(variable, where, length, folds, may_fold, is_own, notes)
    elif isinstance(time_axis, int | np.integer) and -len(shape) <= time_axis < len(shape):
        time = int(time_axis) % len(shape)
    else:
        raise _which_axis(f"{where} has no axis {time_axis!r}.", shape, variable.long_axes)
    others = [axis for axis in range(len(shape)) if axis != time]
    pair = [axis for axis in others if shape[axis] == 2 and axis not in variable.roles]
    pair = [axis for axis in pair if axis in (variable.long_axes[0], variable.long_axes[-1])] or (
        pair if parts == "axis" else []
    )
    if is_real and parts is None:
        _check_is_real(variable, where, length, time, bool(pair) and not is_own, is_own)
    if parts == "axis":
        if not pair:
            raise FileError(f"{where} has shape {shape}, with no axis of length 2 for parts=axis.")
        others.remove(pair[-1])
    if shape[time] % folds or (length.frames and not length.fits(shape[time] / folds)):
        raise _mismatch(variable, where, length, time, folds)

    space = _spatial_axes(variable, where, others, keeps_singletons)
    axes: list[int | None] = [time, *space] if space else [time, None]
    if parts in (None, "none"):
        return Rearranged(variable.data, axes), time, others, space
    half = shape[time] // 2
    windows = {
        "halves": ({time: slice(half)}, {time: slice(half, None)}),
        "interleaved": ({time: slice(0, None, 2)}, {time: slice(1, None, 2)}),
    }.get(parts) or ({pair[-1]: slice(1)}, {pair[-1]: slice(1, 2)})
    dtype = np.result_type(variable.data.dtype, np.complex64)
    halves = (Rearranged(variable.data, axes, window) for window in windows)
    return Computed(from_real_and_imaginary, dtype, *halves), time, others, space


def _time_axis(
    variable: Variable,
    where: str,
    length: Length,
    folds: int,
    may_fold: bool,
    is_own: bool,
    notes: list[str],
) -> int:
    shape, long = variable.shape, variable.long_axes
    stated = [axis for axis in long if variable.roles.get(axis) == TIME]
    if len(stated) == 1:
        return stated[0]
    free = stated or [axis for axis in long if variable.roles.get(axis) not in (SPACE, COIL)]
    if not free:
        raise _which_axis(f"{where} has no axis that is marked as time.", shape, long)
    if length.frames is None:
        axis = 0 if is_own else _evident_axis(shape, free)
        if axis is None:
            cause = f"Without a schedule, the time axis of {where} is unknown."
            raise _which_axis(cause, shape, free)
        if not is_own:
            notes.append(f"With no schedule to go by, axis {axis} of {shape} is taken for time.")
        return axis

    fitting = [axis for axis in free if length.fits(shape[axis] / folds)]
    if not fitting and may_fold:
        fitting = [axis for axis in free if length.fits(shape[axis] / 2)]
        fitting = [axis for axis in fitting if length.rank or _is_signed(variable)]
    if is_own and (0 in fitting or not fitting):
        return 0
    if length.rank and length.rank <= _USUAL_RANK:
        fitting = [axis for axis in fitting if shape[axis] == folds * length.rank] or fitting
    if len(fitting) > 1:
        what = "the basis' coefficients" if length.rank else f"the {length.frames} frames"
        raise _which_axis(f"Several axes of {where} could hold {what}.", shape, fitting)
    if not fitting:
        raise _mismatch(variable, where, length, None, folds)
    notes.append(
        f"Axis {fitting[0]} of {shape} is taken for "
        + ("the coefficients." if length.rank else "time, as it has the schedule's length.")
    )
    return fitting[0]


def _evident_axis(shape: tuple[int, ...], free: list[int]) -> int | None:
    """The first or last axis, if it is by far the longest, or stands beside a square image."""
    if len(free) == 1:
        return free[0]
    for axis in (free[0], free[-1]):
        rest = [shape[other] for other in free if other != axis]
        is_square = len(rest) == 2 and rest[0] == rest[1] != shape[axis]
        if is_square or shape[axis] >= 2 * max(rest):
            return axis
    return None


def _is_signed(variable: Variable) -> bool:
    return bool(central_sample(variable.data).min(initial=0) < 0)


def _check_is_real(
    variable: Variable, where: str, length: Length, time: int, has_pair: bool, is_own: bool
) -> None:
    """Ask about real values that may be the parts of complex ones."""
    size = variable.shape[time]
    choices = []
    if length.fits(size / 2) and size != length.rank and not (is_own and length.fits(size)):
        choices = ["halves", "interleaved"]
    elif has_pair:
        choices = ["axis"]
    if not choices or not _is_signed(variable):
        return
    if length.frames is None or length.fits(size):
        choices.append("none")
    labels = [PARTS[choice] for choice in choices]
    options = listed((f"parts={choice} ({PARTS[choice]})" for choice in choices), "or")
    needed = (
        f" The schedule gives {length.frames} frames." if length.frames and not length.rank else ""
    )
    raise AmbiguousInput(
        f"{where} is real, of shape {variable.shape}, but may hold complex numbers in two parts."
        f"{needed} Give {options}.",
        "parts",
        choices,
        labels,
    )


def _spatial_axes(variable: Variable, where: str, others: list[int], keep: bool) -> list[int]:
    shape, roles = variable.shape, variable.roles
    long = [axis for axis in others if shape[axis] > 1]
    remedy = "Combine the coils first, into one complex image for each frame."
    for axis in long:
        if roles.get(axis) == COIL:
            raise FileError(
                f"{where} has an uncombined coil axis: axis {axis} of {shape}. {remedy} "
                f"If that axis is time, give time_axis={axis}."
            )
    space_is_full = [roles.get(axis) for axis in others].count(SPACE) == 3
    if len(long) > 3 or (space_is_full and any(roles.get(axis) != SPACE for axis in long)):
        raise FileError(
            f"{where} has shape {shape}, with more axes than time and three of space. "
            f"One is probably an uncombined coil axis. {remedy}"
        )
    stated = [axis for axis in long if roles.get(axis) == TIME]
    if stated and SPACE not in roles.values():
        raise FileError(
            f"{where} has shape {shape}, where axis {stated[0]} is neither time nor space. "
            "Export one series of frames."
        )
    if keep and not set(long) - set(others[:3]):
        return others[:3]
    return long


def _mismatch(
    variable: Variable, where: str, length: Length, time: int | None, folds: int
) -> FileError:
    shape = variable.shape
    found = f"has shape {shape}" if time is None else f"has {shape[time] / folds:g} frames"
    if length.frames is None:
        return FileError(f"{where} has an odd number of values in time. Check parts=.")
    wanted = f"the schedule gives {length.frames} frames"
    if length.rank:
        wanted = f"the basis has {length.rank} columns, one for each coefficient"
    others = [
        axis for axis in variable.long_axes if axis != time and length.fits(shape[axis] / folds)
    ]
    if others:
        if variable.roles.get(others[0]) == COIL:
            return _which_axis(
                f"In {where}, only an uncombined coil axis fits: {wanted}.", shape, others
            )
        return _which_axis(
            f"The axis taken for time in {where} does not fit: {wanted}.", shape, others
        )
    return FileError(
        f"{where} {found}, but {wanted}. Use the schedule of this scan; a column 'acquired' can "
        "mark pulses that give no frame with 0. For subspace coefficients, give their basis."
    )


def _which_axis(cause: str, shape: tuple[int, ...], axes: list[Any]) -> AmbiguousInput:
    return AmbiguousInput(
        f"{cause} Its shape is {shape}. Give time_axis={listed(axes, 'or')}.",
        "time_axis",
        axes,
        [f"axis {axis} (length {shape[axis]})" for axis in axes],
    )
