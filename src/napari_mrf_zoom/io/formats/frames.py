"""A folder with a numbered file for each frame.

The names differ in one number, which gives their order, so ``scan_2`` comes before ``scan_10``.
Other files may lie among them. A gap, a repeated number, and frames of different shape or position
are refused. Only dcm2niix's trigger times (``_t20``) may be unevenly spaced. Several series in one
folder are offered like the variables of a file, under names such as ``scan_#`` and ``scan_#_ph``.
"""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...notes import Caution
from ..errors import FileError, listed
from ..folders import files_in
from ..lazy import Box, Indexable, LazyArray
from .endings import FORMATS, split_name
from .variable import TIME, Variable, Variables, key_of

_NUMBER = re.compile("([0-9]{1,18})")
#: A series' files with their numbers, in order, under their name with # for the number.
Series = dict[str, list[tuple[int, Path]]]


def series_in(folder: Path) -> Series:
    """The sets of files whose names differ only in a number. A lone file is in none."""
    alike: dict[tuple[str, ...], list[Path]] = {}
    for file in files_in(folder):
        stem, ending = split_name(file)
        if ending.lower() in FORMATS and ending.lower() not in (".hdr", ".zarr"):
            words = _NUMBER.split(stem)[::2]
            alike.setdefault((*words, FORMATS[ending.lower()]), []).append(file)
    found: Series = {}
    for files in alike.values():
        found |= _series_among(files)
    return found


def _series_among(files: list[Path]) -> Series:
    """The frame's number is the one that takes the most values. Others tell series apart."""
    pieces = [_NUMBER.split(split_name(file)[0]) for file in files]
    places = range(1, len(pieces[0]), 2)
    values = {place: {int(each[place]) for each in pieces} for place in places}
    most = max(map(len, values.values()), default=0)
    if most < 2:
        return {}
    # Numbers that count along with the frame's, such as a time, are part of no series' name.
    counting = [place for place in places if len(values[place]) == most]
    counter = min(counting, key=lambda place: max(values[place]) - min(values[place]))
    if len(files) != most:
        counting = [counter]
    found: Series = {}
    for file, each in zip(files, pieces, strict=True):
        name = "".join("#" if place in counting else piece for place, piece in enumerate(each))
        found.setdefault(name, []).append((int(each[counter]), file))
    return {name: sorted(members) for name, members in found.items()}


def read(path: Path, read_file: Callable[[Path], Variables]) -> Variables:
    series = series_in(path)
    longest = max(map(len, series.values()))
    found: Variables = {}
    for name, members in series.items():
        if len(members) < longest / 10:  # such as two echoes of a field map
            continue
        notes = _check_numbers(path, name, [number for number, _ in members])
        files = [file for _, file in members]
        contents = [read_file(file) for file in files]
        for key, first in contents[0].items():
            if first.is_numeric and first.long_axes and (not key or len(first.long_axes) > 1):
                if key_of(key) == "affine":
                    continue
                frames = [content.get(key) for content in contents]
                found[f"{name}/{key}".rstrip("/")] = _stacked(path, files, first, frames, notes)
    if not found:
        raise FileError(f"The numbered files in {path.name} hold no images. Check the folder.")
    return found


def _check_numbers(folder: Path, name: str, numbers: list[int]) -> tuple[str, ...]:
    """Refuse a gap or a repeat in a series' numbers. Returns the notes on its order."""
    where = f"In {folder.name}, the files {name}"
    steps = Counter(after - before for before, after in itertools.pairwise(numbers))
    if 0 in steps:
        twice = [number for number, count in Counter(numbers).items() if count > 1]
        raise FileError(f"{where} have the number {listed(twice)} twice. Keep one file for each.")
    note = f"{where} are the frames, in the order of their numbers, {numbers[0]} to {numbers[-1]}."
    step = min(steps, default=1)
    if len(steps) > 1 and step > 1 and re.search("_t#", name):  # dcm2niix's trigger times
        return (
            Caution(
                f"{note} The numbers are unevenly spaced times, so a missing frame cannot be "
                "detected."
            ),
        )
    if len(steps) > 1:
        gaps = [
            str(before + step)
            if after - before <= 2 * step
            else f"{before + step} to {after - step}"
            for before, after in itertools.pairwise(numbers)
            if after - before > step
        ]
        raise FileError(
            f"{where} have a gap: number {listed(gaps)} is missing. Copy the missing frames, or "
            "number the files without gaps."
        )
    if step == 1 and 1 < numbers[0] < len(numbers):
        return (Caution(f"{note} They do not start at 0 or 1, so the first may be missing."),)
    return (note,)


def _stacked(
    folder: Path,
    files: list[Path],
    first: Variable,
    frames: list[Variable | None],
    notes: tuple[str, ...],
) -> Variable:
    if any(first.roles.get(axis) == TIME for axis in first.long_axes):
        raise FileError(
            f"{files[0].name} has a time axis of its own, so {folder.name} is no folder of frames. "
            "Open the files in it instead."
        )
    for file, frame in zip(files, frames, strict=True):
        if frame is None or not frame.is_numeric or frame.shape != first.shape:
            raise FileError(
                f"In {folder.name}, {file.name} holds no image like that of {files[0].name}, of "
                f"shape {first.shape}. Keep only the frames of one scan there."
            )
        if first.affine is not None and not np.allclose(frame.affine, first.affine, atol=1e-2):  # type: ignore[arg-type]
            raise FileError(
                f"In {folder.name}, {file.name} lies elsewhere than {files[0].name}: their "
                "affines differ. The files may be slices, not frames. Join them in one file."
            )
    return dataclasses.replace(
        first,
        data=_Frames([frame.data for frame in frames if frame]),
        roles={0: TIME} | {axis + 1: role for axis, role in first.roles.items() if role != TIME},
        affine_axes=tuple(axis + 1 for axis in first.affine_axes),
        spacing={axis + 1: size for axis, size in first.spacing.items()},
        notes=(*notes, *first.notes),
        other_part=_second_parts(folder, files, first, frames),
        first_file=files[0],
    )


def _second_parts(
    folder: Path, files: list[Path], first: Variable, frames: list[Variable | None]
) -> tuple[str, Variable] | None:
    if first.other_part is None:
        return None
    name, second = first.other_part
    seconds = [frame.other_part[1] if frame and frame.other_part else None for frame in frames]
    return name, _stacked(folder, files, second, seconds, ())


class _Frames(LazyArray):
    """Arrays of one shape, one after the other on a new first axis."""

    def __init__(self, frames: list[Indexable]) -> None:
        self._frames, shape = frames, frames[0].shape
        dtype = np.result_type(*{frame.dtype for frame in frames})
        super().__init__((len(frames), *shape), dtype, chunks=(1, *shape))

    def _read(self, box: Box) -> np.ndarray:
        return np.stack([frame[box[1:]] for frame in self._frames[box[0]]])
