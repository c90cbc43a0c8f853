"""A study: many scans, one protocol, and one BIDS derivative."""

import collections
import dataclasses
import enum
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from .. import io
from ..io.errors import FileError, PathLike, listed
from ..io.formats import split_name
from ..maps import Maps
from ..notes import Caution, advice, cautions
from .digest import digest
from .document import SPATIAL, heartbeat_caution
from .protocol import Protocol
from .scan import Scan, input_files, open_scan, schedule_of

_MOST_FOLDERS = 4  # in a name


class State(enum.Enum):
    WAITING = "waiting"
    FITTED = "fitted"
    KEPT = "already fitted"
    FAILED = "failed"


@dataclass(eq=False)
class Entry:
    """One scan of a study: the path that was given, its maps' name, and how it went."""

    path: str
    name: str = ""
    state: State = State.WAITING
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None
    sources: list[str] = field(default_factory=list)
    inputs: dict[str, Path] = field(default_factory=dict)
    digest: str = ""
    stem: str | None = None
    misfit: float = math.nan

    def fail(self, error: Exception) -> None:
        self.state, self.error = State.FAILED, error.with_traceback(None)  # It holds the images.


def fit_study(
    protocol: Protocol,
    paths: Iterable[PathLike],
    folder: PathLike,
    fit: Callable[[Entry, Scan], Maps],
    overwrite: bool = False,
) -> Iterator[Entry]:
    """Have ``fit`` do each scan that the folder lacks, save its maps, and yield how it went.

    All scans are opened and named first. Both files of a pair count as one scan. Whatever goes
    wrong with a scan is kept in its entry, and the others go on.
    """
    io.replaced_by_saving(folder, [])  # raises if nothing can be saved there
    entries = _entries(protocol, paths)
    readable = [entry for entry in entries if entry.state is State.WAITING]
    saved = _saved_in(Path(folder).expanduser())
    _name(readable, saved)
    _warn_of_shared_maps(readable)
    for entry in entries:
        try:
            if entry.state is State.WAITING and (overwrite or not _is_there(entry, saved, folder)):
                scan = open_scan(protocol, entry.path)
                entry.warnings += heartbeat_caution(scan.schedule_notes) if len(entries) > 1 else []
                maps = fit(entry, dataclasses.replace(scan, notes=(*scan.notes, *entry.warnings)))
                if entry.stem is not None:
                    maps.settings["name"] = entry.stem
                maps.save(folder)
                entry.state, entry.warnings = State.FITTED, cautions(maps.notes)
                entry.misfit = maps.misfit
        except Exception as error:
            entry.fail(error)
        yield entry


def _entries(protocol: Protocol, paths: Iterable[PathLike]) -> list[Entry]:
    entries, seen = [], set()
    for path in dict.fromkeys(os.fspath(each) for each in paths):
        entry = Entry(path)
        try:
            scan = open_scan(protocol, path)
            if (files := frozenset(map(os.path.realpath, scan.sources))) in seen:
                continue
            seen.add(files)
            schedule_of(scan)
            entry.sources, entry.inputs = scan.sources, input_files(protocol, scan)
            entry.digest = digest(protocol, scan)
        except Exception as error:
            entry.fail(error)
        entries.append(entry)
    return entries


@dataclass(frozen=True)
class _Saved:
    """Maps that the folder holds already."""

    sources: list[str]
    digest: str | None
    stem: str | None
    warnings: list[str]

    def is_of(self, entry: Entry) -> bool:
        """Whether they are this scan's: from its files, or from the same before a move."""
        if self.sources and not os.path.exists(self.sources[0]):
            return self.digest == entry.digest
        return set(map(os.path.realpath, self.sources)) == set(map(os.path.realpath, entry.sources))


def _saved_in(folder: Path) -> dict[str, _Saved]:
    """By name, in lower case. Maps whose record cannot be read count as missing."""
    found = {}
    for path in io.saved_scans(folder) if folder.is_dir() else ():
        try:
            record = io.load_record(path)
        except (ValueError, OSError):
            continue
        sources, stem = record.settings.get("sources") or [], record.settings.get("name")
        saved = _Saved(sources, record.settings.get("digest"), stem, cautions(record.notes))
        found[io.scan_name(sources, stem).casefold()] = saved
    return found


def _name(entries: list[Entry], saved: dict[str, _Saved]) -> None:
    """Give each scan a name of its own: that of its earlier maps, or else after its file.

    Where files share a name, as s1/scan.nii and s2/scan.nii do, their folders join it.
    """
    unnamed = []
    for entry in entries:
        earlier = [maps for maps in saved.values() if maps.is_of(entry)]
        if earlier:
            entry.stem = earlier[0].stem
            entry.name = io.scan_name(earlier[0].sources, entry.stem)
        else:
            unnamed.append(entry)
    taken = set(saved)
    for depth in range(_MOST_FOLDERS + 1):
        for entry in unnamed:
            file = Path(entry.sources[0])
            folders = file.parts[1:-1][-depth:]
            is_plain = not re.search("(^|_)sub-", file.name)  # A BIDS name says who was scanned.
            entry.stem = "_".join([*folders, split_name(file)[0]]) if depth and is_plain else None
            entry.name = io.scan_name(entry.sources, entry.stem)
        counts = collections.Counter(entry.name.casefold() for entry in unnamed)
        free = {name for name, count in counts.items() if count == 1} - taken
        unnamed = [entry for entry in unnamed if entry.name.casefold() not in free]
        taken |= free
    for entry in unnamed:
        rivals = [
            e.path for e in entries if e is not entry and e.name.casefold() == entry.name.casefold()
        ]
        name = io.scan_name(entry.sources)
        if not rivals and name.casefold() in saved:
            rivals = saved[name.casefold()].sources[:1]
        entry.fail(
            FileError(
                f"Its maps would be named {name}, as are those of {listed(rivals)}. Rename one, "
                "for example with run-2, or fit it into another folder."
            )
        )
    for entry in unnamed:
        entry.name = ""


def _warn_of_shared_maps(entries: list[Entry]) -> None:
    """A field map holds for one session of one subject. A phantom's mask may serve many."""
    for name in ("b1", "df"):
        users = collections.defaultdict(list)
        for entry in entries:
            if name in entry.inputs and entry.name:
                users[entry.inputs[name].resolve()].append(entry)
        for path, sharing in users.items():
            if len({_session(entry.name) for entry in sharing}) > 1:
                caution = Caution(
                    f"The {SPATIAL[name]} {path.name} serves {len(sharing)} scans. If each has its "
                    f"own, give a pattern that finds it, such as {{name}}_{name}.nii.gz."
                )
                for entry in sharing:
                    entry.warnings.append(caution)


def _session(name: str) -> tuple[str, ...]:
    return tuple(part for part in name.split("_") if part.startswith(("sub-", "ses-")))


def _is_there(entry: Entry, saved: dict[str, _Saved], folder: PathLike) -> bool:
    """Whether the scan's maps exist. Those of other settings are neither kept nor replaced."""
    earlier = saved.get(entry.name.casefold())
    record = None if earlier is None else io.saved_record(folder, earlier.sources, earlier.stem)
    if earlier is None or record is None:
        return False
    if earlier.digest != entry.digest:
        raise FileError(
            f"{folder} holds maps of this scan from other settings or files. "
            + advice("Give {overwrite=True} to replace them, or choose another folder.")
        )
    entry.state, entry.warnings, entry.misfit = State.KEPT, earlier.warnings, record.misfit
    return True
