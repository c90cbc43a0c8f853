"""Maps in files."""

import os
from collections.abc import Sequence
from pathlib import Path

from ...map_fields import MapFields
from ..errors import FileError, PathLike, absolute, existing
from ..formats import FORMATS, split_name
from . import archive, bids
from .bids_names import image_path, record_path, saved_path, scan_name
from .record import Record

_NOT_FOLDERS = (*FORMATS, ".png", ".csv", ".json", ".txt", ".gz", ".zip", ".dcm")


class Maps(MapFields):
    """Arrays of the data's spatial shape, NaN where a voxel was not fitted, and their origin.

    Attributes
    ----------
    t1, t2, df
        The best grid point, in ms, ms and Hz. FISP does not encode df, which is then NaN
        unless it was given.
    b1
        The factor on every flip, searched or given. NaN if it was neither, and so taken as 1.
    m0
        The complex scale: the data is about ``m0 * simulate(schedule, t1, t2, df)``.
    cc, error
        The correlation |⟨data, model⟩| / (‖data‖·‖model‖), and the relative residual √(1 − cc²).
    t1_sd, t2_sd, df_sd, b1_sd
        Standard deviations due to noise and aliasing. They are NaN at the edge of a range, for a
        value that was fixed or known, and where fewer than three degrees of freedom are left.
    status
        ``Status`` flags.
    evaluations
        The number of signals simulated for the voxel, apart from dictionaries that all share.
    schedule, settings
        What the fit was given. ``settings`` holds only what JSON can.
    notes
        What the fit assumed or noticed, in sentences.
    affine
        From voxel indices to millimetres, as in ``Stack.affine``, if known. ``save`` writes it.
    weights
        The weight of each frame, if the fit had any.
    misfit
        The share of the signal that the fit leaves unexplained in the same way across voxels,
        beyond what noise, undersampling and ordinary partial volume account for. NaN if no voxel
        was fitted, and in maps that were saved without it.
    shared_residual
        For each frame, the residual that the voxels share, as a share of the signal. Its real part
        is an error of amplitude, and its imaginary part one of phase. None if the misfit is NaN.
    """

    def save(self, path: PathLike) -> None:
        """Write a ``.npz`` or ``.mat`` file, or a folder of NIfTI files, atomically."""
        save_maps(self, path)

    @staticmethod
    def load(path: PathLike) -> "Maps":
        """Read what ``save`` wrote."""
        return load_maps(path)


def save_maps(maps: Maps, path: PathLike) -> None:
    """Write a ``.npz`` or ``.mat`` file, or else a BIDS folder, atomically."""
    target = _target(path)
    (archive if _is_archive(target) else bids).save(maps, target)


def replaced_by_saving(
    path: PathLike, sources: Sequence[str], name: str | None = None
) -> Path | None:
    """What saving the maps of ``sources`` would overwrite. Raises if it could not save at all.

    ``name`` is ``Maps.settings["name"]``, as in ``scan_name``.
    """
    target = _target(path)
    folder = next(
        p for p in (target, *target.parents) if p.exists() and (p != target or p.is_dir())
    )
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise FileError(f"Cannot write in {folder}. Choose another place for the maps.")
    if not _is_archive(target):
        record = saved_path(bids.place_of(target, sources, name))
        target = image if (image := image_path(record, "T1map")).exists() else record
    return target if target.exists() else None


def load_maps(path: PathLike) -> Maps:
    """Read what ``save_maps`` wrote. For a BIDS folder, any of a scan's files will do."""
    file = existing(path)
    return Maps(**vars((archive if _is_archive(file) else bids).load(file)))


def load_record(path: PathLike) -> Record:
    """The settings, notes and schedule of saved maps, without their images."""
    file = existing(path)
    return (archive if _is_archive(file) else bids).load_record(file)


def saved_record(
    folder: PathLike, sources: Sequence[str], name: str | None = None
) -> Record | None:
    """The settings, notes and schedule of a scan's maps in a BIDS folder, if they are whole."""
    return bids.whole_record(saved_path(record_path(_target(folder), scan_name(sources, name))))


def saved_scans(path: PathLike) -> list[Path]:
    """For each scan whose maps a file or a BIDS folder holds, a path that ``load_maps`` takes."""
    if not is_saved_maps(path):
        return []
    file = existing(path)
    return [file] if _is_archive(file) else bids.records_in(file)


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
    target = absolute(path)
    if _is_archive(target) and target.is_dir():
        raise FileError(f"{target} is an existing folder. Choose another name.")
    if not _is_archive(target) and split_name(target)[1].lower() in _NOT_FOLDERS:
        raise FileError(
            f"Maps cannot be saved as {target.name}. Name a .npz or .mat file, or a folder, "
            "which gets a NIfTI file for each map."
        )
    return target
