"""Which axis of an array is time, which of its frames are used, and which axes are space.

Time is the axis that the format names, or else the one with the schedule's length. Without a
schedule, the first or last axis is taken if it is twice as long as any other, or stands beside a
square image. Axes of length 1 are dropped, except in NIfTI and in the project's own file.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...matching.windows import hint
from ...notes import Caution, advice, keyword
from ..errors import AmbiguousInput, FileError, listed
from ..formats import Variable
from ..formats.variable import BOTH, COIL, SPACE, TIME
from ..lazy import LazyArray, Rearranged
from . import folding

_USUAL_RANK = 32
_LEAST_SHARE = 0.2  # of its schedule, for a short stack to pass for a scan that was stopped early


@dataclass(frozen=True)
class Length:
    """How long the time axis must be: the schedule's frames, or at most the rank of a basis.

    ``used`` are the frames that the user chose, which are counted in place of all. If the stack
    is ``windowed``, ``frames`` is the number of windows.
    """

    frames: int | None = None
    rank: int | None = None
    used: slice | None = None
    windowed: bool = False

    def fits(self, length: float) -> bool:
        if length % 1:
            return False
        if self.rank:
            return 1 < length <= self.rank
        return self.count(int(length)) == self.frames

    def count(self, length: int) -> int:
        """How many of an axis' frames are used: 0 if the chosen ones reach past its end."""
        if self.used is None:
            return length
        return 0 if (self.used.stop or 0) > length else len(range(length)[self.used])


@dataclass(frozen=True)
class Layout:
    """The user's choices of how an array is read: keywords of ``read_stack``."""

    time_axis: int | None = None
    parts: str | None = None
    phase_unit: str | None = None


def frames_chosen(use_frames: str | slice | None) -> slice | None:
    """``"5:205"`` as a slice."""
    if isinstance(use_frames, slice):
        ends = use_frames.start, use_frames.stop, use_frames.step
        use_frames = ":".join("" if end is None else str(end) for end in ends)
    if use_frames is None:
        return None
    number = r"\s*(-?[0-9]{1,9})?\s*"
    match = re.fullmatch(rf"{number}:{number}(?::\s*([1-9][0-9]{{0,8}})?\s*)?", str(use_frames))
    if match is None:
        raise ValueError(
            keyword("use_frames")
            + f" is {use_frames!r}. Give START:STOP or START:STOP:STEP, counted from 0 and without "
            "STOP, such as 5:205."
        )
    return slice(*(None if end is None else int(end) for end in match.groups()))


def arrange(
    variable: Variable, where: str, length: Length, layout: Layout, is_own: bool, notes: list[str]
) -> tuple[LazyArray, int, list[int], list[int]]:
    """The data with time first, the file's time axis, its other axes, and those of them kept.

    ``is_own`` is for this project's stack file, whose first axis is time.
    """
    shape, parts, is_real = variable.shape, layout.parts, variable.data.dtype.kind != "c"
    if parts is not None and parts not in folding.PARTS:
        raise ValueError(keyword("parts") + f" is {parts!r}. Use {listed(folding.PARTS, 'or')}.")
    if 0 in shape or not shape:
        raise FileError(f"{where} has shape {shape}, and holds no images. Export it again.")
    if not is_real and parts not in (None, "none"):
        raise FileError(f"{where} is complex already. " + advice("Leave out {parts}."))
    may_fold = is_real and parts is None
    if layout.time_axis is None:
        time = _time_axis(variable, where, length, _folds(parts), may_fold, is_own, notes)
    elif isinstance(layout.time_axis, int | np.integer) and layout.time_axis in range(
        -len(shape), len(shape)
    ):
        time = int(layout.time_axis) % len(shape)
    else:
        raise _which_axis(f"{where} has no axis {layout.time_axis!r}.", shape, variable.long_axes)
    if may_fold:
        size = shape[time]
        as_it_is = length.frames is None or length.fits(size)
        if length.frames is None or length.used:
            is_doubled = variable.part == BOTH and size % 2 == 0
        else:
            is_doubled = length.fits(size / 2) and size != length.rank and not (is_own and as_it_is)
        parts = folding.settled_parts(variable, where, time, is_doubled, as_it_is, is_own, notes)

    others = [axis for axis in range(len(shape)) if axis != time]
    if folding.layout_of(parts) == "axis":
        others.remove(_axis_of_parts(variable, where, time, notes))
    folds = _folds(parts)
    if shape[time] % folds or (length.frames and not length.fits(shape[time] / folds)):
        raise _mismatch(variable, where, length, time, folds)
    space = _spatial_axes(variable, where, others, is_own or variable.keeps_singletons)
    axes: list[int | None] = [time, *space] if space else [time, None]
    data = folding.unfolded(variable, where, parts or "none", axes, time, layout.phase_unit, notes)
    return _used_frames(data, where, length, notes), time, others, space


def _folds(parts: str | None) -> int:
    """How many values along the time axis make up one frame."""
    return 2 if folding.layout_of(parts) in folding.ALONG_TIME else 1


def _axis_of_parts(variable: Variable, where: str, time: int, notes: list[str]) -> int:
    axes = folding.axes_of_two(variable, time)
    if not axes:
        raise FileError(
            f"{where} has shape {variable.shape}, with no axis of length 2 for "
            + keyword("parts")
            + "."
        )
    if len(axes) > 1 and variable.roles.get(axes[1]) != SPACE:
        notes.append(
            Caution(
                f"{where} has several axes of length 2, and axis {axes[0]} of {variable.shape} is "
                "taken for the parts. If they lie on another, save the images as complex numbers."
            )
        )
    return axes[0]


def _used_frames(data: LazyArray, where: str, length: Length, notes: list[str]) -> LazyArray:
    if length.used is None:
        return data
    if not length.count(len(data)):
        raise FileError(
            f"{where} has {len(data)} frames. "
            + advice("Give {use_frames} within 0:{}.", len(data))
        )
    used = range(len(data))[length.used]
    steps = f" in steps of {used.step}" if used.step > 1 else ""
    notes.append(f"Of {len(data)} frames, {used[0]} to {used[-1]} are used{steps}, counted from 0.")
    return Rearranged(data, range(data.ndim), {0: length.used})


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
    evident = 0 if is_own else _evident_axis(shape, free)
    if length.frames is None:
        if evident is None:
            cause = f"Without a schedule, the time axis of {where} is unknown."
            raise _which_axis(cause, shape, free)
        if not is_own:
            notes.append(f"With no schedule to go by, axis {evident} of {shape} is taken for time.")
        return evident

    fitting = [axis for axis in free if length.fits(shape[axis] / folds)]
    if not fitting and may_fold:
        fitting = [axis for axis in free if length.fits(shape[axis] / 2)]
    if is_own and (0 in fitting or not fitting):
        return 0
    if length.rank and length.rank <= _USUAL_RANK:
        fitting = [axis for axis in fitting if shape[axis] == folds * length.rank] or fitting
    if length.used and evident in fitting:
        fitting = [evident]
    if len(fitting) > 1:
        what = "the basis' coefficients" if length.rank else f"the {length.frames} frames"
        raise _which_axis(f"Several axes of {where} could hold {what}.", shape, fitting)
    if not fitting:
        nearest = min(free, key=lambda axis: abs(shape[axis] / folds - (length.frames or 0)))
        likely = nearest if evident is None else evident
        raise _mismatch(variable, where, length, None if length.rank else likely, folds)
    reason = "it has a frame for each window" if length.windowed else "it has the schedule's length"
    reason = "it holds the chosen frames" if length.used else reason
    notes.append(
        f"Axis {fitting[0]} of {shape} is taken for "
        + ("the coefficients." if length.rank else f"time, as {reason}.")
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


def _spatial_axes(variable: Variable, where: str, others: list[int], keep: bool) -> list[int]:
    shape, roles = variable.shape, variable.roles
    long = [axis for axis in others if shape[axis] > 1]
    remedy = "Combine the coils first, into one complex image for each frame."
    for axis in long:
        if roles.get(axis) == COIL:
            raise FileError(
                f"{where} has an uncombined coil axis: axis {axis} of {shape}. {remedy} "
                + advice("If that axis is time, give {time_axis}.", time_axis=axis)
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
    shape, frames = variable.shape, length.frames
    if frames is None or (time is not None and shape[time] % folds):
        return FileError(
            f"{where} has an odd number of values in time. " + advice("Check {parts}.")
        )
    wanted = f"the schedule gives {frames} frames"
    if length.windowed:
        wanted = f"the schedule's windows give {frames} frames"
    if length.rank:
        wanted = f"the basis has {length.rank} columns, one for each coefficient"
    others = [
        axis for axis in variable.long_axes if axis != time and length.fits(shape[axis] / folds)
    ]
    if others and not length.used:
        cause = f"The axis taken for time in {where} does not fit: {wanted}."
        if variable.roles.get(others[0]) == COIL:
            cause = f"In {where}, only an uncombined coil axis fits: {wanted}."
        return _which_axis(cause, shape, others)
    if time is None:
        return FileError(f"{where} has shape {shape}, but {wanted}. Use the basis of this scan.")
    held = shape[time] // folds
    found = f"{where} has {held} frames, on axis {time} of {shape}"
    if length.used:
        return FileError(
            f"{found}. "
            + keyword("use_frames")
            + f" chooses {length.count(held)} of them, but {wanted}. Give START:STOP within "
            f"0:{held}, which leaves out STOP."
        )
    if length.windowed and not length.rank:
        return FileError(f"{found}, but {wanted}. " + advice("Check {window} and the schedule."))
    cause = (
        f"{found}, but {wanted}. Use the schedule of this scan; a column 'acquired' can mark "
        "pulses that give no frame with 0. For subspace coefficients, give their basis."
    ) + hint(held, frames)
    if length.rank or held < _LEAST_SHARE * frames:
        return FileError(cause)
    if held == frames - 1:
        cause += advice(
            " If its first row is the inversion and gave no frame, give {first_row=inversion}."
        )
    if held < frames:
        return AmbiguousInput(
            cause
            + advice(" If the scan was stopped early, give {first_frames}.", first_frames=held),
            "first_frames",
            {held: f"the scan was stopped after {held} frames"},
        )
    choices = {f"0:{frames}": f"the first {frames} frames"}
    choices[f"{held - frames}:{held}"] = f"the last {frames} frames"
    if held % frames == 0:
        count = held // frames
        cause = (
            f"{found}, which is {count} times the schedule's {frames}. It may hold {count} echoes, "
            "slices or repetitions, either in turn or one after the other. Find out which, because "
            "the wrong frames give plausible, wrong maps."
        )
        in_turn = {f"{n}:{held}:{count}": f"number {n + 1} of {count} in turn" for n in range(2)}
        choices = in_turn | choices
    options = [keyword("use_frames", choice) + f" for {what}" for choice, what in choices.items()]
    remedy = advice("If the scan has extra frames, give {}.", listed(options, "or"))
    return AmbiguousInput(f"{cause} " + remedy, "use_frames", choices)


def _which_axis(cause: str, shape: tuple[int, ...], axes: Sequence[int]) -> AmbiguousInput:
    choices = {axis: f"axis {axis} (length {shape[axis]})" for axis in axes}
    remedy = advice("Give {time_axis}.", time_axis=listed(axes, "or"))
    return AmbiguousInput(f"{cause} Its shape is {shape}. " + remedy, "time_axis", choices)
