"""Maps in files."""

import os
from pathlib import Path

from ...maps import Maps
from ..errors import FileError, PathLike, existing
from ..formats import FORMATS, split_name
from . import archive, bids

_NOT_FOLDERS = (*FORMATS, ".png", ".csv", ".json", ".txt", ".gz", ".zip", ".dcm")


def save_maps(maps: Maps, path: PathLike) -> None:
    """Write a ``.npz`` or ``.mat`` file, or else a BIDS folder, atomically."""
    target = _target(path)
    (archive if _is_archive(target) else bids).save(maps, target)


def replaced_by_saving(path: PathLike, sources: list[str]) -> Path | None:
    """What saving the maps of ``sources`` would overwrite. Raises if it could not save at all."""
    target = _target(path)
    folder = next(
        p for p in (target, *target.parents) if p.exists() and (p != target or p.is_dir())
    )
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise FileError(f"Cannot write in {folder}. Choose another place for the maps.")
    if not _is_archive(target):
        bids.check_folder(target)
        target = bids.record_path(target, sources)
        target = next(target.parent.glob(f"{target.stem.rpartition('_')[0]}_T1map.*"), target)
    return target if target.exists() else None


def load_maps(path: PathLike) -> Maps:
    """Read what ``save_maps`` wrote. For a BIDS folder, any of a scan's files will do."""
    file = existing(path)
    return (archive if _is_archive(file) else bids).load(file)


def is_saved_maps(path: PathLike) -> bool:
    """Whether ``load_maps`` is the reader for a path."""
    try:
        file = existing(path)
        return archive.is_saved(file) if _is_archive(file) else bool(bids.records_in(file))
    except (OSError, ValueError):
        return False


def _is_archive(path: Path) -> bool:
    return path.suffix.lower() in archive.SUFFIXES


def _target(path: PathLike) -> Path:
    target = Path(os.path.abspath(os.path.expanduser(path)))
    if _is_archive(target) and target.is_dir():
        raise FileError(f"{target} is an existing folder. Choose another name.")
    if not _is_archive(target) and split_name(target)[1].lower() in _NOT_FOLDERS:
        raise FileError(
            f"Maps cannot be saved as {target.name}. Name a .npz or .mat file, or a folder, "
            "which gets a NIfTI file for each map."
        )
    return target
