"""Finding the other part of a complex stack, in the same file or in one beside it."""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..formats import Variable, Variables, format_of, read_variables, split_name
from ..formats.variable import key_of
from ..parts import combine_parts

#: The words in names for the first part and for the second, by the kind of the second.
_WORDS = {
    "phase": (("mag", "magnitude", "magn", "abs"), ("phase", "ph", "pha", "phs")),
    "imaginary": (("real", "re"), ("imag", "imaginary", "im")),
}


def paired_variables(variables: Variables) -> dict[str, tuple[str, str]]:
    """For each first part of two images such as ``mag`` and ``phase``, the second and its kind."""
    real = {
        name.lower(): name
        for name, variable in variables.items()
        if variable.is_numeric and variable.data.dtype.kind != "c" and len(variable.long_axes) > 1
    }
    found: dict[str, tuple[str, str]] = {}
    for lower, name in real.items():
        like = [key for key in real if variables[real[key]].shape == variables[name].shape]
        pairs = [pair for pair in _pairs_with(_spaced(name)) if pair[1] == _spaced(name)]
        firsts = [
            (key, kind) for first, _, kind in pairs for key in like if _spaced(real[key]) == first
        ]
        if not firsts and key_of(name) == "phase" and len(like) == 2:
            firsts = [(key, "phase") for key in like if key != lower]
        if firsts:
            found.setdefault(real[firsts[0][0]], (name, firsts[0][1]))
    return found


def with_other_part(
    path: Path, variables: Variables, name: str
) -> tuple[Variable, tuple[Path, ...]]:
    """A variable joined with its other part, if there is one, and the files that hold them."""
    for first, (second, kind) in paired_variables(variables).items():
        if name in (first, second):
            labels = f"'{first}' in {path.name}", f"'{second}'"
            return _joined(variables[first], variables[second], kind, *labels), (path,)
    variable = variables[name]
    if variable.data.dtype.kind == "c":
        return variable, (path,)
    stem = split_name(path)[0].lower()
    beside = {
        split_name(other)[0].lower(): other
        for other in sorted(path.parent.iterdir(), key=lambda p: p.suffix == path.suffix)
        if format_of(other) == format_of(path)
    } | {stem: path}
    for first, second, kind in _pairs_with(stem):
        if first not in beside or second not in beside:
            continue
        if second.removesuffix("_ph") in beside.keys() - {first, second}:
            continue  # The next series' phase belongs to that series' own magnitude.
        files = beside[first], beside[second]
        one, other = (variable if file == path else _part_in(file, name) for file in files)
        if (
            one.affine is not None
            and other.affine is not None
            and not np.allclose(one.affine, other.affine, atol=1e-2)
        ):
            raise FileError(
                f"{files[0].name} and {files[1].name} are named as two parts of one scan, but "
                "their affines differ. Export both on one grid, or rename one."
            )
        return _joined(one, other, kind, files[0].name, files[1].name), files
    part = _lone_part(stem) or _lone_part(name.lower())
    if part in ("phase", "imaginary"):
        raise FileError(
            f"{path.name} is named as the {part} part of a stack, and the other part is not there. "
            "Put both in one folder, named alike: part-mag and part-phase, or _real and _imaginary."
        )
    if part:
        note = f"{path.name} is named as the real part, but no imaginary part is beside it."
        return dataclasses.replace(variable, notes=(*variable.notes, note)), (path,)
    return variable, (path,)


def _part_in(path: Path, name: str) -> Variable:
    images = {key: v for key, v in read_variables(path).items() if len(v.long_axes) > 1}
    if name not in images and len(images) != 1:
        raise FileError(
            f"{path.name} is named as a part of the stack, but holds {len(images)} images. "
            "Give both parts' variables one name, or rename the file."
        )
    return images.get(name) or images.popitem()[1]


def _joined(first: Variable, second: Variable, kind: str, *names: str) -> Variable:
    try:
        data, notes = combine_parts(first.data, second.data, kind, second.unit)
    except FileError as error:
        raise FileError(f"{names[0]} and {names[1]}: {error}") from None
    note = f"{names[0]} is joined with its {kind} part, {names[1]}."
    return dataclasses.replace(first, data=data, notes=(*first.notes, note, *notes))


def _spaced(name: str) -> str:
    """``imgReal`` as ``img_real``."""
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _pairs_with(name: str) -> Iterator[tuple[str, str, str]]:
    """The (first, second, kind) of the pairs that a name could be part of, the likeliest first.

    That covers BIDS (``part-mag``, ``part-phase``, ``part-real``, ``part-imag``) and dcm2niix
    (``_ph``, ``_real``, ``_imaginary``). Names are in lower case.
    """
    for word in reversed(list(re.finditer("[a-z]+", name))):
        before, after = name[: word.start()], name[word.end() :]
        for kind, (firsts, seconds) in _WORDS.items():
            if word[0] in firsts:
                yield from ((name, before + other + after, kind) for other in seconds)
            if word[0] in seconds:
                yield from ((before + other + after, name, kind) for other in firsts)
    # A magnitude may go unmarked, and Siemens numbers its series one below the phase's.
    bare = re.sub(r"_part-phase|_(ph|phase)$", "", name)
    if bare != name:
        earlier = _renumbered(bare, -1), _renumbered(bare, -1, padded=False)
        yield from ((first, name, "phase") for first in (bare, *earlier))
        return
    head, _, tail = name.rpartition("_")
    seconds = (
        f"{name}_ph",
        f"{name}_phase",
        f"{head}_part-phase_{tail}",
        f"{_renumbered(name, 1)}_ph",
    )
    yield from ((name, second, "phase") for second in seconds)


def _renumbered(name: str, change: int, padded: bool = True) -> str:
    """The name with another series number, which dcm2niix puts last, or before the echo's."""

    def other(number: re.Match[str]) -> str:
        return str(int(number[0]) + change).zfill(padded * len(number[0]))

    return re.sub(r"(?<=_)\d+(?=(_e\d+)?$)", other, name)


def _lone_part(name: str) -> str | None:
    """The part that a name clearly stands for, if that is of no use, or of less, by itself."""
    match = re.search(r"part-(phase|imag|real)|(?:^|[_/])(ph|phase|imag|imaginary|real)$", name)
    return match and {"p": "phase", "i": "imaginary", "r": "real"}[(match[1] or match[2])[0]]
