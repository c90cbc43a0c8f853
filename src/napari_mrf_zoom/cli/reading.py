"""The flags that say how a stack and its schedule are read, shared by ``fit`` and ``info``."""

import argparse
import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from .. import io
from ..physics import Schedule
from .messages import FLAGS, describe_schedule, note_lines

_UNSET = argparse.SUPPRESS
_NUMBERS = {
    "te_ms": ("MS", "one echo time for all pulses (default: the file's, else TR/2)"),
    "tr_ms": ("MS", "one repetition time for all pulses"),
    "flip_deg": ("DEG", "one flip angle for all pulses"),
    "rf_duration_ms": ("MS", "length of the pulses (default: the file's, else 0)"),
    "nominal_flip_deg": ("DEG", "for flips stored as fractions of this angle"),
    "base_tr_ms": ("MS", "for TRs stored as extensions of this time"),
    "base_te_ms": ("MS", "for TEs stored as extensions of this time"),
}
_GIVEN = (*_NUMBERS, "ti_ms", "phase_deg", "sequence", "demodulated", "conjugate", "acquired")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("stack").add_argument
    add("--variable", metavar="NAME", help="the stack's name in a file of several arrays")
    add("--time-axis", type=int, metavar="N", help="the file's axis of time, from 0")
    add(
        "--parts",
        choices=("none", "halves", "interleaved", "axis"),
        help="how a real array holds complex numbers",
    )
    add("--basis", metavar="FILE[:NAME]", help="for a stack of subspace coefficients")

    add = parser.add_argument_group("schedule", "These override the schedule's file.").add_argument
    add(
        "--schedule",
        action="append",
        metavar="FILE",
        help="repeat it for a file per quantity (default: in the stack's file, or beside it)",
    )
    add(
        "--sequence",
        choices=("bssfp", "fisp"),
        type=str.lower,
        default=_UNSET,
        help="(default: the file's, else bssfp)",
    )
    add(
        "--ti",
        dest="ti_ms",
        type=inversion_time,
        metavar="MS",
        default=_UNSET,
        help="from the inversion to the first pulse, or 'none' (default: the file's, else 0)",
    )
    add(
        "--phase",
        dest="phase_deg",
        type=phases,
        metavar="DEG[,DEG...]",
        default=_UNSET,
        help="the RF phase, or a cycle such as 0,180 (default: the file's, else 0)",
    )
    for name, (metavar, text) in _NUMBERS.items():
        add(FLAGS[name], dest=name, type=float, metavar=metavar, default=_UNSET, help=text)
    add(
        "--demodulated",
        action=argparse.BooleanOptionalAction,
        default=_UNSET,
        help="whether the receiver's phase follows the RF phase, as on a scanner",
    )
    add(
        "--conjugate",
        action=argparse.BooleanOptionalAction,
        default=_UNSET,
        help="whether the data is the complex conjugate of the model",
    )
    add(
        "--all-acquired",
        dest="acquired",
        action="store_true",
        default=_UNSET,
        help="every pulse gives a frame, pauses too",
    )
    add("--units", help="for values that state none: 'rad,s', or 'flip=rad,tr=s'")
    add("--columns", metavar="NAMES", help="for a table without a header: 'flip,phase,tr,te'")
    add("--schedule-variable", metavar="NAMES", help="which to use of rival variables or structs")


def inversion_time(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def phases(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def schedule_keywords(options: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in _GIVEN if hasattr(options, name)}
    rest = {
        "units": options.units,
        "columns": options.columns,
        "variable": options.schedule_variable,
    }
    return given | {name: value for name, value in rest.items() if value is not None}


def read_schedule(
    paths: Sequence[str], options: argparse.Namespace
) -> tuple[Schedule, tuple[str, ...]]:
    with _variable_called("--schedule-variable "):
        return io.read_schedule_with_notes(*paths, **schedule_keywords(options))


def read_stack(path: str, options: argparse.Namespace) -> io.Stack:
    """The stack, with the schedule and the basis that the flags give."""
    basis = options.basis and read_named(io.read_basis, options.basis)
    layout = {"time_axis": options.time_axis, "variable": options.variable, "parts": options.parts}
    if not options.schedule:
        with _variable_called("--schedule-variable ", only_in="schedule's"):
            keywords = schedule_keywords(options)
            return io.read_stack(path, basis=basis, schedule_options=keywords, **layout)
    schedule, notes = read_schedule(options.schedule, options)
    stack = io.read_stack(path, schedule.frames, basis=basis, **layout)
    files = tuple(map(io.errors.existing, options.schedule))
    return replace(stack, schedule=schedule, schedule_notes=notes, schedule_files=files)


def split_name(argument: str) -> tuple[str, str | None]:
    """``FILE:NAME`` as a path and a variable. A path may hold a colon itself."""
    path, _, name = argument.rpartition(":")
    return (
        (path, name) if os.path.exists(path) and not os.path.exists(argument) else (argument, None)
    )


def read_named(read: Callable[..., Any], argument: str, **keywords: Any) -> Any:
    path, name = split_name(argument)
    with _variable_called(f"{path}:NAME"):
        return read(path, variable=name, **keywords)


@contextlib.contextmanager
def _variable_called(flag: str, only_in: str = "") -> Iterator[None]:
    """Each reader has a keyword ``variable``, for which the command has different spellings."""
    try:
        yield
    except io.AmbiguousInput as error:
        if only_in not in str(error):
            raise
        raise ValueError(str(error).replace("variable=", flag)) from None


def describe_stack(stack: io.Stack) -> list[str]:
    length, *shape = stack.data.shape
    size = " × ".join(f"{size:.4g}" for size in stack.voxel_size or ())
    lines = [
        f"Stack: {stack.path.name}, {length} {'frames' if stack.basis is None else 'coefficients'} "
        f"of {' × '.join(map(str, shape))} voxels{f' of {size} mm' if size else ''}, "
        f"{stack.data.dtype}",
        *note_lines(stack.notes),
    ]
    if stack.schedule is None:
        return lines
    files = ", ".join(path.name for path in stack.schedule_files)
    schedule = f"Schedule: {files}, {describe_schedule(stack.schedule)}"
    return [*lines, schedule, *note_lines(stack.schedule_notes)]
