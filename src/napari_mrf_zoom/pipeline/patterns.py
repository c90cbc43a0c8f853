"""Patterns that find a scan's own mask, B1 map or df map."""

import contextlib
import glob
import os
import re
from pathlib import Path

from ..io.errors import FileError, absolute, listed
from ..io.formats import split_name

_ENTITIES = ("sub", "ses", "task", "acq", "ce", "rec", "run", "echo", "chunk")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_VARIABLE = re.compile(r"(.{2,}):([^\\.:]+)")  # Not C:\..., and not a colon within a file's name.


def is_pattern(text: str) -> bool:
    """Whether a text stands for a different file for each scan. A file's exact name does not."""
    has_marks = bool(_PLACEHOLDER.search(text)) or "*" in text
    return has_marks and not os.path.exists(split_variable(text)[0])


def split_variable(text: str) -> tuple[str, str | None]:
    """``FILE:NAME`` as a path and a variable. A path may hold a colon itself."""
    path, _, name = text.rpartition(":")
    if os.path.exists(text) or not (os.path.exists(path) or _VARIABLE.fullmatch(text)):
        return text, None
    return path, name


def find(text: str, scan: Path | None, what: str) -> tuple[Path, str | None]:
    """The file and the variable that a name or a pattern gives for a scan."""
    pattern, variable = split_variable(text)
    if not is_pattern(text):
        return Path(pattern).expanduser(), variable
    if scan is None:
        raise ValueError(
            f"{pattern} is a pattern, which finds the {what} from a scan's file, but this scan is "
            f"in no file. Give the {what} itself."
        )
    words = _words(scan)
    for name in _PLACEHOLDER.findall(pattern):
        if name not in words:
            raise FileError(
                f"The pattern {pattern} needs {{{name}}}, which {scan.name} does not give. "
                f"It gives {listed(f'{{{word}}}' for word in words)}."
            )
    pattern = os.path.expanduser(pattern)
    start = "" if pattern.startswith("{folder}") else "{folder}"
    pattern = os.path.join(start, pattern)
    wild = "*".join(map(glob.escape, pattern.split("*")))
    matches = glob.glob(_PLACEHOLDER.sub(lambda match: glob.escape(words[match[1]]), wild))
    found = sorted({Path(os.path.normpath(match)) for match in matches})
    if "*" in pattern:  # It may also find the scan, and an image's sidecar or header.
        found = [path for path in found if path != scan]
        found = [path for path in found if path.suffix not in (".json", ".hdr")] or found
    if len(found) == 1:
        return found[0], variable
    sought = os.path.normpath(_PLACEHOLDER.sub(lambda match: words[match[1]], pattern))
    if not found:
        raise FileError(f"{scan.name} has no {what}: nothing matches {sought}. Check the pattern.")
    raise FileError(
        f"Several files could be the {what} of {scan.name}: {listed(p.name for p in found)} "
        f"match {sought}. Narrow the pattern."
    )


def generalised(text: str, scan: Path) -> str:
    """The pattern that finds this file for this scan, and its like for another.

    A file that is neither beside the scan nor named after it stays as it is.
    """
    file, variable = split_variable(text)
    path = absolute(file)
    if is_pattern(text) or path.anchor != scan.anchor:
        return text
    relative, words = Path(os.path.relpath(path, scan.parent)).as_posix(), _words(scan)
    entities = {f"{key}-{words[key]}": f"{key}-{{{key}}}" for key in _ENTITIES if key in words}
    pieces = {word: f"{{{key}}}" for key, word in words.items() if key.isdigit() and word}
    candidates = [
        _with_placeholders(relative, {words["name"]: "{name}"} | entities),
        _with_placeholders(relative, pieces),
        f"{{folder}}/{relative}" if path.parent == scan.parent else relative,
    ]
    for pattern in candidates:
        with contextlib.suppress(ValueError):
            if pattern != relative and find(pattern, scan, "file")[0] == path:
                return f"{pattern}:{variable}" if variable else pattern
    return text


def _with_placeholders(path: str, placeholders: dict[str, str]) -> str:
    """Only whole words are replaced: sub-1 is no part of sub-10."""
    either = "|".join(map(re.escape, placeholders)) or "(?!)"
    return re.sub(rf"(?<![^\W_])({either})(?![^\W_])", lambda match: placeholders[match[1]], path)


def _words(scan: Path) -> dict[str, str]:
    """What each placeholder stands for. BIDS entities come from the name, or else the folders."""
    name = split_name(scan)[0]
    entities = dict(
        re.findall("(?:^|_)([a-z]+)-([a-zA-Z0-9]+)", "_".join([*scan.parent.parts, name]))
    )
    known = {key: entities[key] for key in _ENTITIES if key in entities}
    pieces = {str(number): word for number, word in enumerate(name.split("_"), 1)}
    return {"folder": str(scan.parent), "name": name} | known | pieces
