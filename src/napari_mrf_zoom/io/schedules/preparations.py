"""Inversions, T2 preparations and saturations, as tables and people state them."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from ...notes import Caution, advice, named
from ...physics import Schedule, take_pulses
from ..errors import AmbiguousInput, FileError

#: The values of the option ``first_row``, in words.
FIRST_ROWS = {
    "inversion": "It is the inversion, and gave no frame",
    "frame": "It is the inversion, and gave a frame",
    "pulse": "It is a pulse like the others",
}
#: Flips in this span invert as they stand. An adiabatic inversion integrates to more.
LEAST_INVERTING_DEG, MOST_INVERTING_DEG = 150, 210

_PLACED = re.compile(r"([0-9.]{1,25}(?:e[-+]?[0-9]{1,3})?)@([0-9]{1,9})")


def times_in_column(field: str, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A file's column with NaN where there is no preparation, or its one value for the first pulse.

    Tables fill the rows without one with zeros, unless they leave most of them empty. A TI that
    stands in every row is that of one inversion.
    """
    zeros, is_constant = values == 0, len(np.unique(values)) == 1
    if len(values) == 1 or (field == "ti_ms" and is_constant):
        return values[:1]
    if zeros.sum() > np.isnan(values).sum():
        values = np.where(zeros, np.nan, values)
    return values[:1] if np.isnan(values[1:]).all() else values


def times_in_text(field: str, text: str, pulses: int) -> NDArray[np.float64]:
    """The times of ``40@101,80@201``: 40 ms at pulse 101, and 80 ms at 201, counted from 1."""
    times = np.full(pulses, np.nan)
    for entry in re.split(r"[\s,;]+", "@".join(part.strip() for part in text.split("@"))):
        try:
            if not (match := _PLACED.fullmatch(entry.lower())):
                raise ValueError
            time, pulse = float(match[1]), int(match[2])
        except ValueError:
            raise ValueError(
                f"{field} holds '{entry[:40]}'. Give each time in ms with its pulse, counted from "
                "1, as in 40@101,80@201."
            ) from None
        if not 1 <= pulse <= pulses or not np.isnan(times[pulse - 1]):
            raise ValueError(
                f"{field} holds '{entry}'. Name each pulse once, by a number from 1 to {pulses}."
            )
        times[pulse - 1] = time
    return times


def times_as_text(times: NDArray[np.float64]) -> str:
    """The inverse of ``times_in_text``."""
    return " ".join(f"{float(times[n])!r}@{n + 1}" for n in np.flatnonzero(times >= 0))


def opens_with_inverting_pulse(schedule: Schedule) -> bool:
    first, *rest = np.abs(schedule.flip_deg)
    return bool(rest and first >= LEAST_INVERTING_DEG > np.median(rest))


def which_first_row(cause: str) -> AmbiguousInput:
    remedy = advice(
        "Give {first_row=inversion} if it gave no frame, frame if it gave one, or pulse if it is "
        "no inversion."
    )
    return AmbiguousInput(f"{cause} " + remedy, "first_row", FIRST_ROWS)


def with_first_row(
    schedule: Schedule, answer: str | None, stated: set[str], where: str, notes: list[str]
) -> Schedule:
    """The schedule with one inversion, where its table lists that as the first pulse.

    ``answer`` is one of ``FIRST_ROWS``, and ``stated`` names the fields that are no defaults.
    """
    flip, has_ti = abs(schedule.flip_deg[0]), "ti_ms" in stated and schedule.ti_ms is not None
    is_adiabatic, is_certain = flip > MOST_INVERTING_DEG, answer is not None
    found = f"The first row of {where} has a flip of {flip:g}°"
    if answer is None:
        if not opens_with_inverting_pulse(schedule) or ("ti_ms" in stated and not is_adiabatic):
            return schedule
        if is_adiabatic and "acquired" not in stated:
            raise which_first_row(f"{found}, so it seems to be the inversion.")
        is_certain = not is_adiabatic and not schedule.acquired[0]
        answer = "inversion" if is_adiabatic and not schedule.acquired[0] else "frame"
    elif not isinstance(answer, str) or answer not in FIRST_ROWS:
        raise ValueError(named("first_row") + f" is {answer!r}. Use {', '.join(FIRST_ROWS)}.")
    if answer == "pulse":
        return schedule

    times = schedule.preparation_times("ti_ms")
    if answer == "inversion":
        if schedule.pulses < 3 or not schedule.acquired[1:].any():
            raise FileError(f"{where} holds too few pulses after its inversion. Check the file.")
        times[1] = times[0] if has_ti and times[0] >= 0 else schedule.tr_ms[0]
        rest = take_pulses(schedule, slice(1, None))
        schedule = dataclasses.replace(rest, ti_ms=times[1:])
        taken = f"an ideal inversion, {times[1]:g} ms before the next row"
    else:
        times[0] = np.nan
        flips = np.r_[180 if is_adiabatic else schedule.flip_deg[0], schedule.flip_deg[1:]]
        schedule = dataclasses.replace(schedule, flip_deg=flips, ti_ms=times)
        taken = f"the inversion{', a pulse of 180°' * bool(is_adiabatic)}, and no other is added"
    note = f"{found}. It is taken for {taken}."
    remedy = advice("If it is no inversion, give {first_row=pulse}.")
    if "acquired" not in stated:
        remedy = "It is counted as a frame. " + advice(
            "If it gave none, give {first_row=inversion}."
        )
    notes.append(note if is_certain else Caution(f"{note} " + remedy))
    return schedule
