"""Real arrays that hold both parts of complex images: along time, or on an axis of length 2.

The user is asked about an array with twice the schedule's length, about one with an even number of
coefficients that does not match its basis, and about one with an axis of 2 whose values are signed
or span one turn. The real part comes first. A magnitude and a phase may come in either order,
because their values tell them apart.
"""

import numpy as np

from ...notes import Caution, advice, keyword
from ..errors import AmbiguousInput, FileError, listed
from ..formats import Variable
from ..formats.variable import BOTH, SPACE
from ..lazy import LazyArray, Rearranged, central_sample
from ..parts import combine_parts, filled_scales

#: The values of ``parts``, each with its description.
PARTS = {
    "none": "real values",
    "halves": "all real parts, then all imaginary parts",
    "interleaved": "real and imaginary parts in turn",
    "axis": "real and imaginary parts on an axis of length 2",
    "polar-halves": "magnitudes in one half, and phases in the other",
    "polar-interleaved": "magnitudes and phases in turn",
    "polar-axis": "magnitudes and phases on an axis of length 2",
}
ALONG_TIME = ("halves", "interleaved")
_POLAR = "polar-"
_SAMPLE = 2**18


def layout_of(parts: str | None) -> str:
    """``parts`` without "polar-": halves, interleaved, axis or none."""
    return (parts or "none").removeprefix(_POLAR)


def is_signed(data: LazyArray) -> bool:
    return bool(central_sample(data).min(initial=0) < 0)


def axes_of_two(variable: Variable, time: int) -> list[int]:
    """The axes that could hold the parts, outer and non-spatial ones first."""
    long = variable.long_axes
    axes = [axis for axis in reversed(long) if variable.shape[axis] == 2 and axis != time]
    ends = long[:1] + long[-1:]
    return sorted(axes, key=lambda axis: (variable.roles.get(axis) == SPACE, axis not in ends))


def _windows(variable: Variable, layout: str, time: int) -> list[dict[int, slice]]:
    half = variable.shape[time] // 2
    if layout == "halves":
        return [{time: slice(half)}, {time: slice(half, None)}]
    axis = time if layout == "interleaved" else axes_of_two(variable, time)[0]
    return [{axis: slice(0, None, 2)}, {axis: slice(1, None, 2)}]


def _phase_among(variable: Variable, layout: str, time: int) -> tuple[int | None, bool]:
    """The index of the part that could be a phase, and whether its values span one turn."""
    every = range(len(variable.shape))
    parts = (Rearranged(variable.data, every, each) for each in _windows(variable, layout, time))
    samples = [central_sample(part, _SAMPLE) for part in parts]
    signed = [bool(np.sum(sample < 0) > sample.size / 100) for sample in samples]
    if all(signed):
        return None, False
    fills = [bool(filled_scales(sample)) for sample in samples]
    if any(signed):
        return signed.index(True), fills[signed.index(True)]
    return (fills.index(True), True) if sum(fills) == 1 else (None, False)


def settled_parts(
    variable: Variable,
    where: str,
    time: int,
    is_doubled: bool,
    may_be_real: bool,
    is_own: bool,
    notes: list[str],
) -> str:
    """How a real array holds its numbers, where the user has not said. In doubt, this asks.

    ``is_doubled`` is for an axis of time that fits the schedule when it is halved, and
    ``may_be_real`` for one that fits as it is.
    """
    twos = axes_of_two(variable, time)
    layouts = list(ALONG_TIME) if is_doubled else ["axis"] if twos else []
    if not layouts:
        if variable.part == BOTH and may_be_real:
            notes.append(
                Caution(
                    f"{where} is marked as holding magnitudes and phases, but every value is taken "
                    "for a frame. If it holds both, it has too few for this schedule."
                )
            )
        return "none"
    phases = {layout: _phase_among(variable, layout, time) for layout in layouts}
    polar = [_POLAR + layout for layout, (phase, _) in phases.items() if phase is not None]
    evident = [_POLAR + layout for layout, (_, is_evident) in phases.items() if is_evident]
    if variable.part == BOTH:
        if len(polar) == 1:
            notes.append(f"{where} is marked as holding both parts: {PARTS[polar[0]]}.")
            return polar[0]
        choices = [_POLAR + layout for layout in layouts]
    elif is_signed(variable.data) or evident:
        choices = list(dict.fromkeys([*evident, *layouts, *polar]))
    elif may_be_real:
        return "none"
    else:
        choices = [_POLAR + layout for layout in layouts]
    options = listed((keyword("parts", choice) + f" ({PARTS[choice]})" for choice in choices), "or")
    doubt = (
        f"{where} is real, of shape {variable.shape}, but may hold complex numbers in two parts."
    )
    is_space = not is_doubled and (is_own or variable.roles.get(twos[0]) == SPACE)
    if is_space and not evident and variable.part != BOTH:
        remedy = advice("Otherwise give {}. {parts=none} confirms it.", options)
        notes.append(Caution(f"{doubt} Axis {twos[0]} is taken for space. " + remedy))
        return "none"
    choices += ["none"] * may_be_real
    remedy = advice("{parts=none} keeps the values as they are")
    if not may_be_real:
        remedy = advice(
            "If it holds twice the schedule's frames instead, choose some with {use_frames}"
        )
    message = f"{doubt} " + advice("Give {}. {}.", options, remedy)
    raise AmbiguousInput(message, "parts", {choice: PARTS[choice] for choice in choices})


def unfolded(
    variable: Variable,
    where: str,
    parts: str,
    axes: list[int | None],
    time: int,
    phase_unit: str | None,
    notes: list[str],
) -> LazyArray:
    """The complex array, with the file's ``axes`` in that order."""
    layout = layout_of(parts)
    if layout == "none":
        return Rearranged(variable.data, axes)
    halves = [Rearranged(variable.data, axes, each) for each in _windows(variable, layout, time)]
    phase, is_evident = _phase_among(variable, layout, time)
    if parts.startswith(_POLAR):
        if phase is None and all(map(is_signed, halves)):
            raise FileError(
                "With "
                + keyword("parts", parts)
                + f", both parts of {where} have negative values, so neither is a magnitude. "
                + advice("Choose other {parts}.")
            )
        if phase is None:
            notes.append(Caution(f"The magnitudes in {where} are assumed to precede the phases."))
        elif phase == 0:
            notes.append(f"The phases in {where} precede the magnitudes.")
            halves.reverse()
    elif is_evident:
        notes.append(
            Caution(
                f"{where} is read as real and imaginary parts, but one part looks like a magnitude "
                "and the other like a phase. "
                + advice("If so, give {parts}.", parts=f"{_POLAR}{layout}")
            )
        )
    kind = "phase" if parts.startswith(_POLAR) else "imaginary"
    data, said = combine_parts(halves[0], halves[1], kind, variable.unit, phase_unit=phase_unit)
    notes.extend(said)
    return data
