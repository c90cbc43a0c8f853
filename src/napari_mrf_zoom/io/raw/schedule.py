"""The schedule of a raw scan, and the Pulseq file that played it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...notes import Caution, advice
from ...physics import Schedule
from ..errors import PathLike, existing
from ..folders import files_in
from ..pulseq.parser import signatures
from ..schedules import read_schedule_with_notes, schedule_files
from ..schedules.changes import stated
from ..schedules.files import is_pulseq
from .frames import paired
from .scan import RawScan
from .sequence import Sequence
from .timing import heartbeats
from .twix import is_twix


class Played(NamedTuple):
    """The schedule and the Pulseq file of a scan. ``files`` are those that were read.

    ``measured`` are the keywords of ``read_schedule`` that the scan gives for its Pulseq file.
    """

    schedule: Schedule
    sequence: Sequence | None
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    measured: dict[str, Any]


def schedule_and_sequence(
    scan: RawScan,
    schedule: Schedule | PathLike | None = None,
    pulseq: PathLike | None = None,
    options: Mapping[str, Any] | None = None,
) -> Played:
    """The schedule that was given, or else that of the Pulseq file, or that beside the scan.

    A Pulseq file that is read here gets the scan's heartbeats and field strength, unless the
    keywords of ``read_schedule`` in ``options`` give others.
    """
    notes: list[str] = []
    files: tuple[Path, ...] = ()
    if isinstance(schedule, str | os.PathLike):
        files = (existing(schedule),)
    elif not isinstance(schedule, Schedule | None):
        raise ValueError(f"schedule is a {type(schedule).__name__}. Give a Schedule, or its file.")
    named = existing(pulseq) if pulseq else next(filter(is_pulseq, files), None)
    is_needed = schedule is None or not scan.has_trajectory
    named = named or (_beside(scan, notes) if is_needed else None)
    sequence = Sequence(named, options or {}) if named else None
    if sequence and scan.signature and scan.signature not in signatures(sequence.path.read_bytes()):
        notes.append(
            Caution(
                f"{scan.path.name} was not played by {sequence.path.name} as it is now: the MD5 "
                f"signature in the scan, {scan.signature}, is not that file's. If the pulses or "
                "gradients differ, the maps are wrong. Give the file that was played."
            )
        )
    found = {"field_t": scan.field_t, "rr_ms": heartbeats(scan, sequence)} if sequence else {}
    measured = {name: value for name, value in found.items() if value}
    if isinstance(schedule, Schedule):
        files = (sequence.path,) if sequence else ()
        return Played(schedule, sequence, files, tuple(notes), measured)
    if not files:
        stem = scan.path.stem.lower()
        files = (sequence.path,) if sequence else schedule_files(scan.path, {}, [stem])
        files = tuple(file for file in files if not is_twix(file))
    if not files:
        remedy = advice("Give the Pulseq file that played it as {schedule}.")
        raise scan.refusal("has no schedule beside it. " + remedy)
    keywords = stated(options or {})
    if sequence and files == (sequence.path,):
        if "rr_ms" in measured.keys() - keywords.keys():
            notes.append(f"The heartbeats are taken from the time stamps of {scan.path.name}.")
        keywords = measured | keywords
    read, remarks = read_schedule_with_notes(*files, **keywords)
    return Played(read, sequence, files, (*remarks, *notes), measured)


def _beside(scan: RawScan, notes: list[str]) -> Path | None:
    """The Pulseq file with the scan's signature or name, or the only one if its ADCs fit."""
    files = [file for file in files_in(scan.path.parent) if is_pulseq(file) and file.is_file()]
    signed = (f for f in files if scan.signature and scan.signature in signatures(f.read_bytes()))
    named = (file for file in files if file.stem.lower() == scan.path.stem.lower())
    if found := next(signed, None) or next(named, None):
        return found
    if len(files) != 1:
        return None
    try:
        if not paired(scan, Sequence(files[0], {})):
            return None
    except ValueError:
        return None
    notes.append(f"{files[0].name} is taken for the sequence, as the only one in the folder.")
    return files[0]
