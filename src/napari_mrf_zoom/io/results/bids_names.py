"""What a scan's files are called in a BIDS derivative, and how they are found again.

BIDS allows fewer entities on maps than on raw images, and fewer still on field maps. One that it
does not allow joins the ``acq`` label, so that scans which differ keep different names:
``sub-07_acq-spiral_echo-2_MRF.nii`` gives ``sub-07_acq-spiralEcho2_T1map.nii.gz``.

Earlier releases put ``chunk`` before ``space``. Such files still open, and saving the scan again
replaces them.
"""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ..folders import files_in
from ..formats import split_name

DESCRIPTION = "dataset_description.json"
RECORD = "mrfzoom"

#: Those allowed on parametric maps, in the order that BIDS prescribes.
_ENTITIES = ("sub", "ses", "task", "acq", "ce", "rec", "run", "space", "chunk", "res", "desc")
_INDICES = ("run", "chunk")
#: The suffixes that lie in ``fmap``, each with the entities that it may not carry.
_FIELD_MAPS = {
    "fieldmap": ("task", "ce", "rec"),
    "magnitude": ("task", "ce", "rec"),
    "TB1map": ("task",),
}


def stem_of(sources: Sequence[str], name: str | None = None) -> str:
    """The name of a scan: ``name``, or else its first file's name without the ending."""
    stem = name or (split_name(Path(sources[0]))[0] if sources else "")
    return re.sub("_part-[a-z]+", "", stem)


def scan_name(sources: Sequence[str], name: str | None = None) -> str:
    """How the names of a scan's maps begin, as in ``sub-07_run-1``.

    ``sources`` are its files. A ``name`` stands for the first one's, where that is not unique.
    """
    stem = unicodedata.normalize("NFKD", stem_of(sources, name))
    if not re.search("(^|_)sub-[a-zA-Z0-9]", stem):
        return f"sub-{_label(stem) or '01'}"
    pairs = [word.partition("-")[::2] for word in stem.split("_")]
    if not pairs[-1][1]:  # the suffix, such as MRF
        pairs.pop()
    return _joined(pairs)


def _label(text: str, also: str = "") -> str:
    return re.sub(f"[^a-zA-Z0-9{also}]", "", text)


def _joined(pairs: Sequence[tuple[str, str]], forbidden: Sequence[str] = ()) -> str:
    kept: dict[str, str] = {}
    others = ""
    for key, text in pairs:
        value = _label(text, "+")
        is_valid = value.isdigit() if key in _INDICES else bool(value)
        if key in _ENTITIES and key not in (*forbidden, *kept) and is_valid:
            kept[key] = value
        else:
            others += "".join(word[:1].upper() + word[1:] for word in (_label(key), value))
    if others:
        kept["acq"] = kept["acq"] + others if "acq" in kept else others[0].lower() + others[1:]
    return "_".join(f"{key}-{kept[key]}" for key in _ENTITIES if key in kept)


def record_path(root: Path, scan: str) -> Path:
    """The file that lists a scan's schedule and settings. All its maps are named after it."""
    folders = [word for word in scan.split("_")[:2] if word.startswith(("sub-", "ses-"))]
    return root.joinpath(*folders, "anat", f"{scan}_{RECORD}.json")


def former_name(name: str) -> str:
    """A name as earlier releases wrote it, with ``chunk`` before ``space``."""
    return re.sub("(_space-[^_]+)(_chunk-[0-9]+)", r"\2\1", name)


def saved_path(record: Path) -> Path:
    """Where a scan's record lies now, which may be under its former name."""
    former = record.with_name(former_name(record.name))
    return former if former.exists() and not record.exists() else record


def scan_of(record: Path) -> str:
    return record.name.removesuffix(f"_{RECORD}.json")


def image_path(record: Path, suffix: str, ending: str = ".nii.gz", version: int = 2) -> Path:
    """Version 1 left all of a scan's entities on its field map."""
    scan = scan_of(record)
    if suffix not in _FIELD_MAPS:
        return record.with_name(f"{scan}_{suffix}{ending}")
    if version > 1:
        scan = _joined([word.partition("-")[::2] for word in scan.split("_")], _FIELD_MAPS[suffix])
    if re.search("_chunk-[0-9]+_space-", record.name):
        scan = former_name(scan)
    return record.parent.with_name("fmap") / f"{scan}_{suffix}{ending}"


def records_in(path: Path, suffixes: Sequence[str]) -> list[Path]:
    """The records of the scans in a folder, or that of the scan which a file belongs to."""
    if path.name == DESCRIPTION or path.name == "fmap":
        path = path.parent
    if path.is_dir():
        return _records_under(path, ("sub-", "ses-", "anat"))
    scan, _, suffix = split_name(path)[0].rpartition("_")
    if suffix not in (*suffixes, RECORD) or path.name.startswith("."):
        return []
    if suffix not in _FIELD_MAPS:
        record = path.with_name(f"{scan}_{RECORD}.json")
        return [record] if record.is_file() else []
    return [
        record
        for record in _records_under(path.parent.parent / "anat", ())
        if scan in (scan_of(record), image_path(record, suffix, "").name.rpartition("_")[0])
    ]


def _records_under(folder: Path, levels: Sequence[str]) -> list[Path]:
    """``levels`` are the prefixes of the subfolders to search, from the outermost inwards."""
    found = []
    for entry in files_in(folder):
        if entry.name.endswith(f"_{RECORD}.json"):
            found.append(entry)
        for n, level in enumerate(levels):
            if entry.name.startswith(level):
                found += _records_under(entry, levels[n + 1 :])
    return sorted(found)
