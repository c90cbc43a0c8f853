"""Finding the other part of a complex stack, in the same file or in one beside it.

Parts are paired by their names, or by ``ImageType`` or ``ComplexImageComponent`` in their sidecars.
Sidecars count only if exactly one other file has the same size, position, protocol and time, in the
same series or the next. A phase or an imaginary part on its own is refused.
"""

import contextlib
import dataclasses
import difflib
import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...notes import Caution, advice
from ..errors import AmbiguousInput, FileError, about, place_in
from ..folders import can_be_listed, files_in
from ..formats import Variable, Variables, format_of, read_variables, split_name
from ..formats.variable import BOTH, IMAGINARY, MAGNITUDE, PHASE, REAL, images_in, key_of
from ..lazy import Computed, central_sample
from ..parts import combine_parts, filled_scales
from ..sidecars import described, numbers_in, part_in, sidecar_if_sound
from ..units import ANGLE, unit_in_name, unit_of
from .axes import Layout
from .part_names import FIRST_OF, clear_part, pairs_among, partner_names, readings

#: Sidecar keys that two parts of one scan share, with how many characters to compare (None is all).
_SHARED: dict[str, int | None] = {"acquisitiontime": len("hh:mm:ss")}
_SHARED |= dict.fromkeys(("protocolname", "echonumber", "echotime", "triggerdelaytime"))
_MOST_OPENED = 6  # the most files that are opened to look for an unused part
_HOW_TO_PAIR = "part-mag and part-phase, scan and scan_ph, or _real and _imaginary"


class LonePart(FileError):
    """A phase or an imaginary part without its other part."""


def paired_variables(variables: Variables) -> dict[str, tuple[str, str]]:
    """For each first part of two images such as ``mag`` and ``phase``, the second and its kind."""
    by_shape: dict[tuple[int, ...], list[str]] = {}
    for name, variable in variables.items():
        if variable.is_numeric and variable.data.dtype.kind != "c" and len(variable.long_axes) > 1:
            by_shape.setdefault(variable.shape, []).append(name)
    found: dict[str, tuple[str, str]] = {}
    for names in by_shape.values():
        pairs = pairs_among(names, {name: variables[name].part for name in names})
        if not pairs and len(names) == 2:
            pairs = [
                (first, second, PHASE)
                for first, second in (names, names[::-1])
                if key_of(unit_in_name(second)[1]) == "phase"
            ]
        found |= {first: (second, kind) for first, second, kind in pairs}
    return found


def with_other_part(
    path: Path, variables: Variables, name: str, layout: Layout
) -> tuple[Variable, tuple[Path, ...]]:
    """A variable joined with its other part, if there is one, and the files that hold them."""
    join = functools.partial(_joined, phase_unit=layout.phase_unit)
    for first, (second, kind) in paired_variables(variables).items():
        if name in (first, second):
            one, other = (described(path, variables, each) for each in (first, second))
            return join(one, other, kind, f"'{first}' in {path.name}", second), (path,)
    if variables[name].data.dtype.kind == "c" and format_of(path) != "bart":
        return variables[name], (path,)
    variable = _real_if_bart(path, described(path, variables, name))
    if variable.other_part is not None:
        second, other = variable.other_part
        return join(variable, other, other.part, f"'{name}' in {path.name}", second), (path,)
    if variable.data.dtype.kind == "c":
        return variable, (path,)
    stem = split_name(path)[0]
    part = clear_part(stem) or clear_part(name) or variable.part
    if BOTH in (clear_part(stem), clear_part(name)):
        return dataclasses.replace(variable, part=BOTH), (path,)

    folder = _Folder(path, part)
    if pair := folder.pair(variable, name):
        files, kind = pair[:2], pair[2]
        one, other = (variable if file == path else _part_in(file, name) for file in files)
        cautions = _check_pair(files, one, other, kind)
        joined = join(one, other, kind, files[0].name, files[1].name)
        return dataclasses.replace(joined, notes=(*joined.notes, *cautions)), files
    if part == BOTH:
        return variable, (path,)
    _check_is_of_use(path, variable, name, part, layout)
    notes = (*variable.notes, *_unused_parts(folder, variables, name, part))
    data = variables[name].data
    return dataclasses.replace(variable, data=data, notes=notes), (path,)


def _real_if_bart(path: Path, variable: Variable) -> Variable:
    """BART stores every array as complex, a magnitude and a phase too."""
    if format_of(path) != "bart" or central_sample(variable.data, 2**16).imag.any():
        return variable
    return dataclasses.replace(variable, data=Computed(np.real, np.float32, variable.data))


class _Folder:
    """The files of a stack's format that lie beside it, by their stems."""

    def __init__(self, path: Path, part: str) -> None:
        self.path, (self.stem, ending) = path, split_name(path)
        self.others = [other for other in files_in(path.parent) if other != path]
        if not can_be_listed(path.parent):
            guesses = (path.with_name(name + ending) for name in partner_names(self.stem, part))
            self.others = [guess for guess in guesses if guess.exists()]
        kind = format_of(path)
        self.others = [each for each in self.others if each.is_dir() == path.is_dir()]
        self.files = {
            split_name(other)[0]: other
            for other in sorted(self.others, key=lambda other: other.suffix == path.suffix)
            if format_of(other) == kind
        } | {self.stem: path}
        # Another scan's faulty sidecar is no reason to refuse this one.
        self.sidecars = {s: sidecar_if_sound(file, inherit=False) for s, file in self.files.items()}
        self.stated = {stem: part_in(sidecar) for stem, sidecar in self.sidecars.items()}
        self.pairs = [
            pair for pair in pairs_among(self.files, self.stated) if not self._differ(*pair[:2])
        ]
        self.unpaired = self.files.keys() - {stem for pair in self.pairs for stem in pair[:2]}

    def pair(self, variable: Variable, name: str) -> tuple[Path, Path, str] | None:
        """The files of the stack's first and second part, and the kind of the second."""
        pairs = [pair for pair in self.pairs if self.stem in pair[:2]]
        if not pairs:
            pairs = self._by_sidecars(variable, name)
        if len(pairs) != 1:
            return None
        first, second, kind = pairs[0]
        return self.files[first], self.files[second], kind

    def _by_sidecars(self, variable: Variable, name: str) -> list[tuple[str, str, str]]:
        """Pairs that only ``ImageType`` marks. More than one means that the partner is unclear."""

        def pairs_of(stem: str) -> Iterator[tuple[str, str, str]]:
            for other in self.unpaired - {stem}:
                for first, second in (stem, other), (other, stem):
                    if self._match(first, second) and _is_alike(self.files[other], variable, name):
                        yield first, second, self.stated[second]

        pairs = list(itertools.islice(pairs_of(self.stem), 2))
        if len(pairs) == 1:
            (partner,) = set(pairs[0][:2]) - {self.stem}
            pairs = list(itertools.islice(pairs_of(partner), 2))
        return pairs

    def _match(self, first: str, second: str) -> bool:
        part = self.stated[first] or clear_part(first) or MAGNITUDE
        return (
            part == FIRST_OF.get(self.stated[second])
            and self._series_apart(first, second) in (0, 1, None)
            and not self._differ(first, second)
        )

    def _series_apart(self, first: str, second: str) -> float | None:
        numbers = [numbers_in(self.sidecars[stem], "seriesnumber") for stem in (first, second)]
        return numbers[1][0] - numbers[0][0] if all(numbers) else None

    def _differ(self, first: str, second: str) -> bool:
        """Whether the sidecars show that two files belong to different scans."""
        one, other = self.sidecars[first], self.sidecars[second]
        if self._series_apart(first, second) in (0, None) and clear_part(second):
            return False
        shared = [key for key in _SHARED if key in one and key in other]
        return any(
            str(one[key])[: _SHARED[key]] != str(other[key])[: _SHARED[key]] for key in shared
        )


def _part_in(path: Path, name: str) -> Variable:
    variables = read_variables(path)
    images = images_in(variables)
    if name not in images and len(images) != 1:
        raise FileError(
            f"{path.name} is named as a part of the stack, but holds {len(images)} images. "
            "Give both parts' variables one name, or rename the file."
        )
    return _real_if_bart(path, described(path, variables, name if name in images else images[0]))


def _on_one_grid(one: Variable, other: Variable) -> bool:
    return (
        one.affine is None
        or other.affine is None
        or np.allclose(one.affine, other.affine, atol=1e-2)
    )


def _is_alike(path: Path, variable: Variable, name: str) -> bool:
    """Whether a file holds a real array of a variable's size and place."""
    with contextlib.suppress(OSError, ValueError):
        other = _part_in(path, name)
        is_real = other.is_numeric and other.data.dtype.kind != "c"
        return is_real and other.data.size == variable.data.size and _on_one_grid(variable, other)
    return False


def _check_pair(files: tuple[Path, Path], one: Variable, other: Variable, kind: str) -> list[str]:
    """Refuse two files that cannot be what their names say. Returns cautions on lesser faults."""
    if not _on_one_grid(one, other):
        raise FileError(
            f"{files[0].name} and {files[1].name} are named as two parts of one scan, but "
            "their affines differ. Export both on one grid, or rename one."
        )
    cautions: list[str] = []
    for file, variable, part in zip(files, (one, other), (FIRST_OF[kind], kind), strict=True):
        if variable.part in ("", part, BOTH):
            continue
        conflict = (
            f"By its name, {file.name} is the {part} part of a pair, but its sidecar's ImageType "
            f"says {variable.part}."
        )
        if variable.part != MAGNITUDE:  # A magnitude's sidecar is often copied for its partner.
            raise FileError(f"{conflict} Rename the file, or correct the sidecar.")
        cautions.append(Caution(f"{conflict} The name is followed."))
    return cautions


def _joined(
    first: Variable, second: Variable, kind: str, *names: str, phase_unit: str | None
) -> Variable:
    unit = second.unit or unit_in_name(names[1].partition(".")[0])[0].removesuffix("/s")
    with about(f"{names[0]} and {names[1]}"):
        data, notes = combine_parts(first.data, second.data, kind, unit, phase_unit=phase_unit)
        if kind == PHASE and _looks_like_a_phase(first) and not _looks_like_a_phase(second):
            raise FileError("The magnitude looks like the phase. Swap their names.")
    note = f"{names[0]} is joined with its {kind} part, {names[1]}."
    notes = tuple(dict.fromkeys((*first.notes, *second.notes, note, *notes)))
    refusal = first.refusal or second.refusal
    return dataclasses.replace(first, data=data, part="", notes=notes, refusal=refusal)


def _looks_like_a_phase(variable: Variable, *, is_hinted: bool = False) -> bool:
    """Whether the values span just −π to π, in radians or as a scanner's integers.

    If its name or unit suggests a phase (``is_hinted``), one turn in any unit is enough.
    """
    sample = central_sample(variable.data, 2**16, early=True)
    filled = set(filled_scales(sample))
    if is_hinted:
        return bool(filled)
    return bool(filled & {"rad", "mrad", "siemens"}) and sample.min() < 0


def _check_is_of_use(path: Path, variable: Variable, name: str, part: str, layout: Layout) -> None:
    """Refuse a phase or an imaginary part on its own."""
    stem, ending = split_name(path)
    if variable.part in FIRST_OF:
        part = variable.part
    is_folded = layout.parts is not None or 2 in variable.shape
    is_hinted = any(reading.part == PHASE for reading in readings(stem))
    is_hinted |= unit_of(variable.unit).kind == ANGLE
    if not part and is_hinted and not is_folded and _looks_like_a_phase(variable, is_hinted=True):
        part = PHASE
    if part not in FIRST_OF:
        return
    expected = [name + ending for name in partner_names(stem, part)]
    missing = f"the {FIRST_OF[part]} part" + (f", such as {expected[0]}" if expected else "")
    raise LonePart(
        f"{place_in(path, name)} is the {part} part of a stack, and the "
        f"other part is not there: {missing}. Put both in one folder, named alike: {_HOW_TO_PAIR}."
    )


def check_is_no_phase(variable: Variable, where: str) -> None:
    """Ask the user about a real stack whose values look like a phase."""
    if _looks_like_a_phase(variable):
        raise AmbiguousInput(
            f"{where} looks like a phase, as its values span just one turn, and its magnitude is "
            f"missing. Put both in one folder, named alike: {_HOW_TO_PAIR}. "
            + advice("If these are the signal's real values, give {parts=none}."),
            "parts",
            {"none": "real values"},
        )


def _unused_parts(folder: _Folder, variables: Variables, name: str, part: str) -> Iterator[str]:
    """Cautions for a real stack that probably has another part."""
    path, variable = folder.path, variables[name]
    seconds = {second for second, _ in paired_variables(variables).values()}
    unused = [
        f"'{key}'"
        for key, other in variables.items()
        if key != name and key not in seconds and len(other.long_axes) > 1
        if other.part in FIRST_OF or (other.shape == variable.shape and _may_be_second(key))
    ]
    unused += [
        str(file.relative_to(path.parent) if file.parent == path.parent else file)
        for file in _likely_partners(folder, variable, name)
    ]
    if unused:
        yield Caution(
            f"{unused[0]} may be the phase or the imaginary part of {path.name}, but is not used, "
            "so the stack is fitted as real values or magnitudes. To pair them, give them one "
            f"format, shape and folder, and name them alike: {_HOW_TO_PAIR}."
        )
    elif part == REAL:
        yield Caution(
            f"{path.name} is marked as the real part, but no imaginary part is beside it."
        )
    elif not can_be_listed(path.parent):
        yield Caution(
            f"The folder of {path.name} cannot be listed, so a phase there may be missed."
        )


def _may_be_second(name: str) -> bool:
    return any(reading.part in FIRST_OF for reading in readings(name) if reading.is_apart)


def _likely_partners(folder: _Folder, variable: Variable, name: str) -> Iterator[Path]:
    """Unpaired files of the stack's size whose name, sidecar or values suggest a second part."""
    path = folder.path
    paired = folder.files.keys() - folder.unpaired
    free = {
        other.name: other
        for other in folder.others
        if format_of(other) and split_name(other)[0] not in paired | {folder.stem}
    }
    marked = [
        key
        for key, file in free.items()
        if _may_be_second(stem := split_name(file)[0]) or folder.stated.get(stem) in FIRST_OF
    ]
    quick_to_read = [key for key in free if key.lower().endswith((".nii", ".nii.gz", ".npy"))]
    for some in marked, quick_to_read:
        for key in difflib.get_close_matches(path.name, some, _MOST_OPENED, cutoff=0):
            with contextlib.suppress(OSError, ValueError):
                if _is_alike(free[key], variable, name) and (
                    key in marked or _looks_like_a_phase(_part_in(free[key], name))
                ):
                    yield free[key]
    yield from _in_sibling_folders(path, variable, name)


def _in_sibling_folders(path: Path, variable: Variable, name: str) -> Iterator[Path]:
    """Second parts such as phase/scan.nii for mag/scan.nii, but not the scans of p01 and p02."""
    own = path.parent.name
    folders = files_in(path.parent.parent) if readings(own) else []
    marked = [each.name for each in folders if each.name != own and _may_be_second(each.name)]
    for other in difflib.get_close_matches(own, marked, _MOST_OPENED, cutoff=0):
        file = path.parent.with_name(other) / path.name
        kinds = [kind for first, _, kind in pairs_among([own, other], {}) if first == own]
        is_named_so = kinds == [IMAGINARY] or (kinds and clear_part(other))
        if _is_alike(file, variable, name) and (
            is_named_so or _looks_like_a_phase(_part_in(file, name), is_hinted=True)
        ):
            yield file
