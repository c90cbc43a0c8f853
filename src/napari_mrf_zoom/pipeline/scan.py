"""A scan as a protocol reads it: its images, schedule and basis, and the maps that go with it."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import io
from ..io.errors import listed
from ..io.formats import format_of
from ..io.schedules import text
from ..notes import Caution, advice, joined, keyword, message_of
from ..physics import Schedule
from ..reconstruction import Plan
from ..search import Range
from . import raw
from .document import SPATIAL
from .patterns import find
from .settings import FILE_SETTINGS, READING, Settings
from .values import AUTOMATIC, NONE, UNSAVED, Array, is_file, same

Read = TypeVar("Read")

#: The setting that gives the scale of a map.
_SCALES = {"b1": "b1_nominal", "df": "df_scale"}
#: Saved maps hold a digest of their files in this order. The files of later settings follow.
_DIGEST_ORDER = (*SPATIAL, "basis", "window", "weights", "pulseq", "trajectory")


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
    plan
        For a raw scan that is still to be reconstructed. ``data`` then has only the right shape.
    """

    data: Any
    schedule: Schedule | None = None
    basis: Array | None = None
    affine: Array | None = None
    stack: io.Stack | None = None
    notes: tuple[str, ...] = ()
    schedule_notes: tuple[str, ...] = ()
    plan: Plan | None = None

    @property
    def path(self) -> Path | None:
        return None if self.stack is None else self.stack.path

    @property
    def all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *self.schedule_notes)

    @property
    def is_from_raw(self) -> bool:
        return self.stack is not None and self.stack.format == "raw"

    @property
    def sources(self) -> list[str]:
        """The files that hold the images."""
        return [] if self.stack is None else [str(path) for path in self.stack.sources]

    @property
    def files(self) -> tuple[Path, ...]:
        """The file that was opened, and all that were read with it."""
        stack = self.stack
        return () if stack is None else (stack.path, *stack.sources, *stack.schedule_files)


def open_scan(protocol: Settings, scan: object) -> Scan:
    """A path, a ``Stack`` or an array-like, with the protocol's schedule and basis, or its own.

    The options for reading a stack apply to a path alone.
    """
    stack = scan if isinstance(scan, io.Stack) else None
    file = io.located(scan) if isinstance(scan, str | os.PathLike) else None
    if file is not None and io.is_raw(file):
        plan = raw.plan_for(protocol, file)
        return scan_of(plan.stack, protocol.schedule_notes, plan)
    path = file if stack is None else stack.path
    if protocol.pulseq and protocol.schedule is None:
        pulseq = raw.setting_for("pulseq", protocol, path)
        played, remarks = io.read_schedule_with_notes(pulseq, **protocol.schedule_options)
        protocol = dataclasses.replace(
            protocol, schedule=played, schedule_notes=remarks, schedule_options={}
        )
    basis = basis_of(protocol.basis, path)
    if file is not None:
        stack, basis = _read_stack(protocol, file, basis), None
    elif stack is not None and stack.schedule_files and protocol.schedule_options:
        own = io.read_schedule_with_notes(*stack.schedule_files, **protocol.schedule_options)
        stack = dataclasses.replace(stack, schedule=own[0], schedule_notes=own[1])
    opened = Scan(data=scan) if stack is None else scan_of(stack)
    if basis is not None or same(protocol.basis, NONE):
        opened = dataclasses.replace(opened, basis=basis)
    if opened.basis is None and same(protocol.basis, UNSAVED):
        raise _unsaved("basis", "basis")
    if protocol.schedule is None:
        return opened
    notes = (*protocol.schedule_notes, *_rival_schedule(opened, protocol.schedule))
    return dataclasses.replace(opened, schedule=protocol.schedule, schedule_notes=notes)


def scan_of(
    stack: io.Stack, schedule_notes: tuple[str, ...] = (), plan: Plan | None = None
) -> Scan:
    """A stack with all that came with it. ``schedule_notes`` go ahead of its own."""
    return Scan(
        data=stack.data,
        schedule=stack.schedule,
        basis=stack.basis,
        affine=stack.affine,
        stack=stack,
        notes=stack.notes,
        schedule_notes=(*schedule_notes, *stack.schedule_notes),
        plan=plan,
    )


def schedule_of(scan: Scan) -> Schedule:
    if scan.schedule is not None:
        return scan.schedule
    if scan.path is None:
        raise ValueError(
            "The scan is an array, which has no schedule. " + advice("Give one with {schedule}.")
        )
    cause = f"{scan.path.name} has no schedule, in it or beside it."
    raise ValueError(
        joined(" ", [cause, *scan.schedule_notes, advice("Give one with {schedule}.")])
    )


def _read_stack(protocol: Settings, path: Path, basis: Array | None) -> io.Stack:
    schedule = protocol.schedule
    return io.read_stack(
        path,
        None if schedule is None else schedule.frames,
        basis=basis,
        window=window_of(protocol.window, path),
        schedule_options=dict(protocol.schedule_options) if schedule is None else None,
        **{name: getattr(protocol, name) for name in READING},
    )


def basis_of(setting: Any, scan: Path | None) -> Array | None:
    """The ``basis`` of a protocol, as ``fit`` takes it. None is the stack's own, or none."""
    if not isinstance(setting, str):
        return setting
    if setting in (NONE, UNSAVED):
        return None
    return _read("basis", io.read_basis, *find(setting, scan, "basis"))


def window_of(setting: object, scan: Path | None) -> Any:
    """The ``window`` of a protocol, as ``fit`` takes it."""
    if not isinstance(setting, str):
        return setting
    if setting == NONE:
        return None
    if setting == UNSAVED:
        raise _unsaved("window", "matrix of windows")
    return _read("window", io.read_map, *find(setting, scan, "matrix of windows"))


def _rival_schedule(scan: Scan, used: Schedule) -> list[str]:
    """A protocol must not pass in silence over a scan that says it played other flips or TRs."""
    own = scan.schedule
    if own is None or scan.stack is None:
        return []
    frames = min(own.frames, used.frames)
    trains = [np.stack([np.abs(s.flip_deg), s.tr_ms])[:, s.acquired] for s in (own, used)]
    if np.allclose(trains[0][:, :frames], trains[1][:, :frames], rtol=1e-3, atol=0.01):
        return []
    files = listed(path.name for path in scan.stack.schedule_files)
    return [
        Caution(
            f"The scan's own schedule, in {files}, has other flips or TRs than the one given, "
            "which was used. Check which was played."
        )
    ]


def input_files(protocol: Settings, scan: Scan) -> dict[str, Path]:
    """The file of each setting that names one."""
    return {
        name: find(value, scan.path, SPATIAL.get(name, name))[0]
        for name in dict.fromkeys([*_DIGEST_ORDER, *FILE_SETTINGS])
        if is_file(value := getattr(protocol, name))
    }


def known_map(
    name: str, protocol: Settings, scan: Scan, notes: list[str]
) -> Array | Range | float | None:
    """The protocol's ``mask``, ``b1`` or ``df`` for this scan, as ``fit`` takes it."""
    value, what, scale = getattr(protocol, name), SPATIAL[name], _SCALES.get(name)
    scaling = {scale: getattr(protocol, scale)} if scale else {}
    volume = getattr(protocol, f"{name}_volume")
    if is_file(value):
        path, variable = find(value, scan.path, what)
        keywords = {"like": scan.stack, "kind": name, "volume": volume, **scaling}
        values, remarks = _read(name, io.read_map_with_notes, path, variable, **keywords)
        notes += [f"The {what} is {f'{variable!r} in ' if variable else ''}{path.name}.", *remarks]
        return values
    if volume is not None:
        idle = keyword(f"{name}_volume")
        notes.append(f"No file is given as the {what}, so " + idle + " has no effect.")
    if same(value, AUTOMATIC) or (same(value, NONE) and name == "df"):
        raise ValueError(f"{name} cannot be '{value}'. Give a range, a number or a map's file.")
    if value is None or isinstance(value, str):
        value = None if value == NONE else _own(name, scan, notes, was_used=value == UNSAVED)
    if scale is None or (factor := scaling[scale]) is None:
        return value
    if not isinstance(value, np.ndarray) and not (name == "df" and isinstance(value, float)):
        notes.append(f"There is no {what}, so " + keyword(scale) + " has no effect.")
        return value
    return value / factor if name == "b1" else value * factor


def _own(name: str, scan: Scan, notes: list[str], was_used: bool) -> Array | float | None:
    """The map in the stack's file. ``was_used`` says that saved maps were fitted with one."""
    own = getattr(scan.stack, name, None)
    if own is not None and scan.path is not None:
        notes.append(f"The {'B1' if name == 'b1' else name} in {scan.path.name} is used.")
    elif was_used and name == "mask":
        notes.append("The mask of the saved maps is in no file, so all voxels are fitted.")
    elif was_used:
        raise _unsaved(name, SPATIAL[name])
    return own


def frame_weights(protocol: Settings, scan: Scan) -> Array | str | None:
    """The protocol's ``weights``, as ``fit`` takes them."""
    value = protocol.weights
    if not isinstance(value, str) or value == AUTOMATIC:
        return value
    if value == NONE:
        return None
    path, variable = find(value, scan.path, "weights")
    if format_of(file := io.located(path)):
        return _read("weights", io.read_map, file, variable).squeeze()
    columns = [column for column in text.read(file, 1) if column.size > 1]
    if len(columns) != 1:
        raise io.FileError(
            f"{file.name} has {len(columns)} columns. Give one, with a weight for each frame."
        )
    return np.asarray(columns[0].values)


def _read(
    name: str, read: Callable[..., Read], path: Path, variable: str | None, **keywords: object
) -> Read:
    """A reader's question about ``variable`` or ``volume`` becomes one about this map's setting."""
    try:
        return read(path, variable=variable, **keywords)
    except io.AmbiguousInput as error:
        choices: Sequence[object] = error.choices
        if error.option == "volume":
            name = f"{name}_volume"
            answer: str = keyword(name)
        elif error.option == "variable":
            answer, choices = f"{path}:NAME", [f"{path}:{choice}" for choice in choices]
        else:
            raise
        remedy = advice(" Choose {} with {}.", listed(error.labels, "or"), answer)
        message = message_of(error).cause + remedy
        raise io.AmbiguousInput(message, name, choices, error.labels) from None


def _unsaved(name: str, what: str) -> ValueError:
    return io.AmbiguousInput(
        f"The saved maps that you gave as the protocol were fitted with a {what}, but do not name "
        "its file. "
        + advice("Give this scan's with {}.", keyword("df_map" if name == "df" else name)),
        name,
    )
