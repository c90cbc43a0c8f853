"""A scan as a protocol reads it: its images, schedule and basis, and the maps that go with it."""

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import io
from ..notes import Caution
from ..physics import Schedule
from ..search import Range
from .document import SPATIAL
from .patterns import find
from .protocol import Protocol
from .values import AUTOMATIC, NONE, UNSAVED, WORDS, Array

Read = TypeVar("Read")


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """What is fitted. The images stay on disk.

    Attributes
    ----------
    data
        Array-like (frames or coefficients, ...).
    schedule
        None if neither the protocol nor the scan has one.
    stack
        What ``read_stack`` gave, for a scan from a file.
    notes, schedule_notes
        What was assumed about the images, and about the schedule.
    """

    data: Any
    schedule: Schedule | None = None
    basis: Array | None = None
    affine: Array | None = None
    stack: io.Stack | None = None
    notes: tuple[str, ...] = ()
    schedule_notes: tuple[str, ...] = ()

    @property
    def path(self) -> Path | None:
        return None if self.stack is None else self.stack.path


def open_scan(protocol: Protocol, scan: object) -> Scan:
    """A path, a ``Stack`` or an array-like, with the protocol's schedule and basis, or its own.

    The options for reading apply to a path alone.
    """
    if isinstance(scan, str | os.PathLike):
        path = io.errors.existing(scan)
        stack: io.Stack | None = _read_stack(protocol, path, _basis(protocol, path))
        basis = None
    else:
        stack = scan if isinstance(scan, io.Stack) else None
        basis = _basis(protocol, None if stack is None else stack.path)
    if stack is None:
        opened = Scan(data=scan, basis=basis)
    else:
        opened = Scan(
            data=stack.data,
            schedule=stack.schedule,
            basis=stack.basis if basis is None and not _is(protocol.basis, NONE) else basis,
            affine=stack.affine,
            stack=stack,
            notes=stack.notes,
            schedule_notes=stack.schedule_notes,
        )
    if opened.basis is None and _is(protocol.basis, UNSAVED):
        raise _unsaved("basis", "basis")
    if protocol.schedule is None:
        return opened
    notes = (*protocol.schedule_notes, *_rival_schedule(opened, protocol.schedule))
    return dataclasses.replace(opened, schedule=protocol.schedule, schedule_notes=notes)


def _read_stack(protocol: Protocol, path: Path, basis: Array | None) -> io.Stack:
    schedule = protocol.schedule
    return io.read_stack(
        path,
        None if schedule is None else schedule.frames,
        protocol.time_axis,
        protocol.variable,
        basis=basis,
        parts=protocol.parts,
        schedule_options=dict(protocol.schedule_options) if schedule is None else None,
    )


def _basis(protocol: Protocol, scan: Path | None) -> Array | None:
    if not isinstance(protocol.basis, str):
        return protocol.basis
    if protocol.basis in (NONE, UNSAVED):
        return None
    return _read("basis", io.read_basis, *find(protocol.basis, scan, "basis"))


def _rival_schedule(scan: Scan, used: Schedule) -> list[str]:
    """A protocol must not pass in silence over a scan that says it played other flips or TRs."""
    own = scan.schedule
    if own is None or scan.stack is None:
        return []
    if own.pulses == used.pulses and all(
        np.allclose(getattr(own, name), getattr(used, name), rtol=1e-3, atol=0.01)
        for name in ("flip_deg", "tr_ms")
    ):
        return []
    files = io.errors.listed(path.name for path in scan.stack.schedule_files)
    return [
        Caution(
            f"The scan's own schedule, in {files}, has other flips or TRs than the one given, "
            "which was used. Check which was played."
        )
    ]


def input_files(protocol: Protocol, scan: Scan) -> dict[str, Path]:
    """The file of each setting that names one."""
    return {
        name: find(value, scan.path, SPATIAL.get(name, name))[0]
        for name in (*SPATIAL, "basis")
        if isinstance(value := getattr(protocol, name), str) and value not in WORDS
    }


def known_map(
    name: str, protocol: Protocol, scan: Scan, notes: list[str]
) -> Array | Range | float | None:
    """The protocol's ``mask``, ``b1`` or ``df`` for this scan, as ``fit`` takes it."""
    value, what = getattr(protocol, name), SPATIAL[name]
    if value is None or _is(value, UNSAVED):
        own = getattr(scan.stack, name, None)
        if own is not None and scan.path is not None:
            notes.append(f"The {'B1' if name == 'b1' else name} in {scan.path.name} is used.")
        elif value is not None and name == "mask":
            notes.append("The mask of the saved maps is in no file, so all voxels are fitted.")
        elif value is not None:
            raise _unsaved(name, what)
        return own
    if not isinstance(value, str):
        return value
    if value == NONE and name != "df":
        return None
    if value in (AUTOMATIC, NONE):
        raise ValueError(f"{name} cannot be '{value}'. Give a range, a number or a map's file.")
    path, variable = find(value, scan.path, what)
    values = _read(name, io.read_map, path, variable, like=scan.stack, kind=name)
    notes.append(f"The {what} is {f'{variable!r} in ' if variable else ''}{path.name}.")
    return values


def _read(
    name: str, read: Callable[..., Read], path: Path, variable: str | None, **keywords: object
) -> Read:
    """A reader's question about ``variable`` becomes one about the setting that names the file."""
    try:
        return read(path, variable=variable, **keywords)
    except io.AmbiguousInput as error:
        if error.option != "variable":
            raise
        message = str(error).replace("variable=", f"{path}:NAME")
        choices = [f"{path}:{choice}" for choice in error.choices]
        raise io.AmbiguousInput(message, name, choices, error.labels) from None


def _unsaved(name: str, what: str) -> ValueError:
    return io.AmbiguousInput(
        f"The maps that serve as the protocol were fitted with a {what}, but do not name its file. "
        f"Give this scan's with {'df_map' if name == 'df' else name}=.",
        name,
    )


def _is(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word
