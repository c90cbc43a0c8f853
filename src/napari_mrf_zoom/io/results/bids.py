"""Maps as a BIDS derivative: a folder of NIfTI files with JSON sidecars.

Saving adds one scan's files to the folder, and leaves all others as they are.
"""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._version import __version__
from ...map_fields import MAP_DTYPES, STATUS_WORDS, MapFields
from ...matching.parameters import PARAMETERS
from ...matching.windows import ROWS
from ...physics import model_of
from ..atomic import replacing
from ..errors import FileError, listed, reading
from ..formats import MARKER, read_variables
from ..formats.variable import fits
from ..geometry import completed, is_oriented
from ..schedules import schedule_from_json, schedule_to_json
from . import bids_names as names
from .bids_names import DESCRIPTION, RECORD, image_path
from .record import (
    FORMAT_VERSION,
    Record,
    assembled,
    checked_record,
    checked_shape,
    entries_of,
    to_json,
    version_of,
)

#: What a JSON file holds.
Content = dict[str, Any]

_NAME = "napari-mrf-zoom"
_REFERENCE = (
    "Ze Wang, MRF-ZOOM: A Fast Dictionary Searching Algorithm for Magnetic Resonance Fingerprinting"
)
#: For each unit in the table of parameters, the one in which BIDS stores such a map.
_BIDS_UNITS = {"ms": "s", "Hz": "Hz", "": "percent"}


class _Image(NamedTuple):
    field: str
    description: str
    other_units: str = "arbitrary"

    @property
    def units(self) -> str:
        """As BIDS wants them. A parameter and its standard deviation share theirs."""
        parameter = PARAMETERS.get(self.field.removesuffix("_sd"))
        return _BIDS_UNITS[parameter.unit] if parameter else self.other_units


#: By suffix. BIDS wants a magnitude image beside a field map.
_DEFINED_BY_BIDS = {
    "T1map": _Image("t1", "Longitudinal relaxation time"),
    "T2map": _Image("t2", "Transverse relaxation time"),
    "M0map": _Image("m0", "Magnitude of the scale between data and model"),
    "fieldmap": _Image("df", "Off-resonance frequency"),
    "magnitude": _Image("m0", "Magnitude of the scale between data and model"),
    "TB1map": _Image("b1", "Actual flip angle, in percent of the nominal one"),
}
#: ``.bidsignore`` lists these.
_OUR_OWN = {
    "M0phase": _Image("m0", "Phase of the scale between data and model", "rad"),
    "error": _Image("error", "Relative residual, sqrt(1 - cc^2)"),
    "cc": _Image("cc", "Correlation between data and model"),
    "status": _Image("status", "Sum of the flags in Flags; 0 is a clean fit"),
    "T1sd": _Image("t1_sd", "Standard deviation of T1"),
    "T2sd": _Image("t2_sd", "Standard deviation of T2"),
    "dfsd": _Image("df_sd", "Standard deviation of the off-resonance"),
    "TB1sd": _Image("b1_sd", "Standard deviation of the actual flip angle"),
    "evaluations": _Image("evaluations", "Number of signals simulated"),
}
_IMAGES = _DEFINED_BY_BIDS | _OUR_OWN
_OF_DF, _OF_B1 = ("fieldmap", "magnitude", "dfsd"), ("TB1map", "TB1sd")


def records_in(path: Path) -> list[Path]:
    return names.records_in(path, list(_IMAGES))


def check_folder(root: Path) -> Content:
    """The description of an existing derivative. Another data set's folder is refused."""
    if root.is_file():
        raise FileError(f"{root} is a file. Name a folder, or a .npz or .mat file.")
    if not (root / DESCRIPTION).exists():
        return {}
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        description = json.loads((root / DESCRIPTION).read_bytes())
        links = description.get("DatasetLinks", {}).values()
        if description["GeneratedBy"][0]["Name"] == _NAME and all(type(x) is str for x in links):
            return dict(description)
    raise FileError(
        f"{root} holds another data set. Save the maps in a folder of their own, "
        f"such as {root / 'derivatives' / 'mrf-zoom'}."
    )


def place_of(root: Path, sources: Sequence[str], name: str | None) -> Path:
    """Where a scan's record belongs. Raises if that would replace another scan's maps."""
    check_folder(root)
    record = names.record_path(root, names.scan_name(sources, name))
    try:
        settings = json.loads(names.saved_path(record).read_bytes())["settings"]
        theirs = names.stem_of(settings.get("sources") or [], settings.get("name"))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return record
    if theirs != (ours := names.stem_of(sources, name)) and theirs and ours:
        raise FileError(
            f"The maps of {ours} would be called {names.scan_of(record)}, as those of {theirs} in "
            f"{root} are. Save them in another folder, or tell the scans apart in their names, as "
            "acq-a and acq-b do."
        )
    return record


def save(maps: MapFields, root: Path) -> None:
    sources = maps.settings.get("sources") or []
    record = place_of(root, sources, maps.settings.get("name"))
    suffixes = [suffix for suffix in _IMAGES if _is_written(maps, suffix)]
    with _drafts_in(root) as drafts:
        images = [image_path(record, suffix) for suffix in suffixes]
        for suffix, image in zip(suffixes, images, strict=True):
            _write_image(drafts / image.name, _stored(maps, suffix), maps)
        description = _description(root)  # Only now, as another process may have added to it.
        uris = [_uri(Path(source), description["DatasetLinks"]) for source in sources]
        texts = {image_path(record, s, ".json"): _sidecar(maps, s, uris) for s in suffixes}
        texts[record] = _record(maps, suffixes)
        for path, text in texts.items():
            (drafts / path.name).write_text(f"{text}\n", "utf-8")
        _describe(root, description)
        _exchange(_files_of(record), [*images, *texts], drafts)


def _is_written(maps: MapFields, suffix: str) -> bool:
    if suffix in _OF_DF:
        is_known = np.isfinite(maps.df).any() or np.isfinite(maps.df_sd).any()
        return bool(model_of(maps.schedule).encodes_df or is_known)
    return suffix not in _OF_B1 or bool(np.isfinite(getattr(maps, _IMAGES[suffix].field)).any())


def _stored(maps: MapFields, suffix: str) -> np.ndarray:
    image = _IMAGES[suffix]
    values = np.asarray(getattr(maps, image.field), MAP_DTYPES[image.field])
    if image.field == "m0":
        return np.angle(values) if suffix == "M0phase" else np.abs(values)
    if image.units == "percent":
        return values * 100
    return values / 1000 if image.units == "s" else values


def _restored(values: np.ndarray, units: str) -> np.ndarray:
    """In the units of Maps, and with the grid's own values where conversion has rounded them."""
    if units not in ("s", "percent"):
        return values
    values = values * 1000.0 if units == "s" else values / 100.0
    rounded = np.round(values, 10)
    return np.where(np.isclose(rounded, values, rtol=1e-15, atol=0), rounded, values)


def _write_image(path: Path, values: np.ndarray, maps: MapFields) -> None:
    import nibabel

    kind = nibabel.Nifti1Image if max(values.shape, default=1) < 2**15 else nibabel.Nifti2Image
    image = kind(values.reshape((*values.shape, 1, 1, 1)[:3]), None, dtype=values.dtype)
    image.header.set_xyzt_units("mm" if maps.affine is not None else "unknown")
    if maps.affine is not None:
        affine = completed(maps.affine)
        if maps.settings.get("oriented", is_oriented(maps.affine)):
            image.set_qform(affine, "scanner")
            if not np.allclose(image.get_qform(), affine, atol=1e-3):  # It cannot hold a shear.
                image.header["qform_code"] = 0
            image.set_sform(affine, "scanner")
        else:  # The codes stay 0, by which NIfTI says that left and right are not known.
            image.header.set_zooms(np.linalg.norm(affine[:3, :3], axis=0))
    image.to_filename(path)


def _sidecar(maps: MapFields, suffix: str, uris: list[str]) -> str:
    sidecar = {
        "Description": _IMAGES[suffix].description,
        "Units": _IMAGES[suffix].units,
        "Sources": uris,
        "SkullStripped": False,
        "EstimationAlgorithm": "MRF-ZOOM",
        "EstimationReference": _REFERENCE,
        "EstimationSoftwareName": _NAME,
        "EstimationSoftwareVer": __version__,
        "Settings": {name: value for name, value in maps.settings.items() if name != ROWS},
    }
    if suffix == "status":
        sidecar["Flags"] = {str(int(flag)): words for flag, words in STATUS_WORDS.items()}
    return to_json(sidecar, 2)


def _record(maps: MapFields, suffixes: list[str]) -> str:
    own = {"images": suffixes, "schedule": schedule_to_json(maps.schedule)}
    return to_json({MARKER: FORMAT_VERSION} | entries_of(maps) | own)


def _description(root: Path) -> Content:
    return {
        "Name": "MRF-ZOOM maps",
        "BIDSVersion": "1.10.1",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _NAME, "Version": __version__}],
        "DatasetLinks": {},
    } | check_folder(root)


def _describe(root: Path, description: Content) -> None:
    ignore = root / ".bidsignore"
    patterns = ignore.read_text("utf-8", "replace").splitlines() if ignore.exists() else []
    patterns += [f"*_{suffix}.*" for suffix in (*_OUR_OWN, RECORD)]
    texts = {
        ignore: "\n".join(dict.fromkeys(patterns)),
        root / DESCRIPTION: to_json(description, 2),
    }
    for path, text in texts.items():
        with replacing(path) as draft:
            draft.write_text(f"{text}\n", "utf-8")


def _uri(source: Path, links: dict[str, str]) -> str:
    """A BIDS URI. The source's data set, or else its folder, is added to ``links``."""
    source = source.absolute()
    home = next((p for p in source.parents if os.path.exists(p / DESCRIPTION)), source.parent)
    free = next(name for n in range(len(links) + 1) if (name := f"source{n + 1}") not in links)
    name = {uri: name for name, uri in links.items()}.get(home.as_uri(), free)
    links[name] = home.as_uri()
    return f"bids:{name}:{source.relative_to(home).as_posix()}"


def _files_of(record: Path) -> list[Path]:
    """Every file that any release may have written for a scan, with its record first."""
    records = record, record.with_name(names.former_name(record.name))
    paths = (
        image_path(each, suffix, ending, version)
        for each in records
        for suffix in _IMAGES
        for ending in (".nii.gz", ".json")
        for version in (1, 2)
    )
    return list(dict.fromkeys([*records, *paths]))


@contextlib.contextmanager
def _drafts_in(root: Path) -> Iterator[Path]:
    """A hidden folder in ``root``. If that is new, and nothing was put in it, it goes too."""
    is_new, drafts = not root.exists(), root / f".{secrets.token_hex(6)}.part"
    drafts.mkdir(parents=True)
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
        if is_new:
            with contextlib.suppress(OSError):
                root.rmdir()


def _exchange(old: list[Path], new: list[Path], drafts: Path) -> None:
    """Move the drafts into place, or else put back what was there.

    The record leaves first and arrives last, so a scan that has one is whole. Other scans' files
    are not touched, even those of the same subject, which another process may be saving.
    """
    moves = [(path, drafts / f"old{n}") for n, path in enumerate(old) if os.path.lexists(path)]
    moves += [(drafts / path.name, path) for path in new]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            shutil.move(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                shutil.move(target, source)
        raise


def load(path: Path) -> MapFields:
    file = _only_record(path)
    with reading(file):
        content, record, images = _read_record(file)
        shape, arrays = checked_shape(content["shape"]), dict[str, np.ndarray]()
        for suffix, image in images.items():
            values = _read_image(image, shape, file)
            field = _IMAGES[suffix].field
            if suffix == "M0phase":
                values = arrays[field] * np.exp(1j * values)
            with np.errstate(over="ignore", invalid="ignore"):
                values = _restored(values, _IMAGES[suffix].units)
                arrays[field] = values.astype(MAP_DTYPES[field], order="C")
        arrays |= {name: np.full(shape, np.nan) for name in MAP_DTYPES if name not in arrays}
        if "affine" not in content:
            raise ValueError("'affine' is missing")
        return assembled(arrays, record, content)


def load_record(path: Path) -> Record:
    file = _only_record(path)
    with reading(file):
        return _read_record(file)[1]


def whole_record(file: Path) -> Record | None:
    """What a record says, if it can be read and all its images are there."""
    try:
        with reading(file):
            _, record, images = _read_record(file)
        return record if all(image.stat().st_size for image in images.values()) else None
    except (OSError, ValueError):
        return None


def _only_record(path: Path) -> Path:
    records = records_in(path)
    if not records:
        raise FileError(f"{path.name} holds no maps saved by napari-mrf-zoom. Check its name.")
    if len(records) > 1:
        scans = listed(map(names.scan_of, records))
        raise FileError(f"{path.name} holds the maps of {scans}. Open one scan's T1map instead.")
    return records[0]


def _read_record(file: Path) -> tuple[Content, Record, dict[str, Path]]:
    """With the files of the scan's images, by suffix."""
    content = json.loads(file.read_bytes())
    version = version_of(content[MARKER], file)
    schedule = schedule_from_json(content["schedule"])
    record = checked_record(content, version, schedule)
    optional = _OF_DF if model_of(schedule).encodes_df else ()
    if version > 1:  # It lists which of the optional images it has.
        optional = content["images"]
    suffixes = [s for s in _IMAGES if s in optional or s not in (*_OF_DF, *_OF_B1)]
    images = {s: image_path(file, s, version=version) for s in suffixes if s != "magnitude"}
    return content, record, images


def _read_image(path: Path, shape: tuple[int, ...], record: Path) -> np.ndarray:
    if not path.exists():
        raise FileError(
            f"{path.name} is missing from the maps of {names.scan_of(record)}. Put it back in "
            f"{path.parent}, or fit the scan again."
        )
    data = read_variables(path)[""].data
    if not fits(data.shape, shape):
        raise FileError(
            f"{path.name} has shape {data.shape}, but was saved with {shape}. Another program has "
            "changed it. Put the original back, or fit the scan again."
        )
    return np.reshape(data[...], shape)
