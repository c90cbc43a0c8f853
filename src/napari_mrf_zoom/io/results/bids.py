"""Maps as a BIDS derivative: a folder of NIfTI files with JSON sidecars.

Saving adds one scan's files to the folder, and leaves all others as they are.
"""

import json
import os
import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._version import __version__
from ...maps import MAP_DTYPES, STATUS_WORDS, Maps
from ...physics import Schedule
from ..atomic import replacing
from ..errors import FileError, existing, listed, reading
from ..formats import MARKER, read_variables, split_name
from ..schedules import FIELDS
from .record import FORMAT_VERSION, check_version, to_json

_NAME = "napari-mrf-zoom"
_DESCRIPTION = "dataset_description.json"
_RECORD = "mrfzoom"
_REFERENCE = (
    "Ze Wang, MRF-ZOOM: A Fast Dictionary Searching Algorithm for Magnetic Resonance Fingerprinting"
)
_ENTITIES = ("sub", "ses", "acq", "ce", "rec", "run")


class _Image(NamedTuple):
    field: str
    units: str
    description: str
    folder: str = "anat"


#: By suffix. BIDS defines the first four; ``.bidsignore`` lists the others.
_IMAGES = {
    "T1map": _Image("t1", "s", "Longitudinal relaxation time"),
    "T2map": _Image("t2", "s", "Transverse relaxation time"),
    "M0map": _Image("m0", "arbitrary", "Magnitude of the scale between data and model"),
    "fieldmap": _Image("df", "Hz", "Off-resonance frequency", "fmap"),
    "M0phase": _Image("m0", "rad", "Phase of the scale between data and model"),
    "error": _Image("error", "arbitrary", "Relative residual, sqrt(1 - cc^2)"),
    "cc": _Image("cc", "arbitrary", "Correlation between data and model"),
    "status": _Image("status", "arbitrary", "Sum of the flags in Flags; 0 is a clean fit"),
    "T1sd": _Image("t1_sd", "s", "Standard deviation of T1 due to noise"),
    "T2sd": _Image("t2_sd", "s", "Standard deviation of T2 due to noise"),
    "dfsd": _Image("df_sd", "Hz", "Standard deviation of the off-resonance due to noise"),
    "evaluations": _Image("evaluations", "arbitrary", "Number of signals simulated"),
}


def record_path(root: Path, sources: list[str]) -> Path:
    """The file that lists a scan's schedule and settings. All its maps are named like it."""
    stem = split_name(Path(sources[0]))[0] if sources else ""
    found = dict(re.findall("(?:^|_)([a-z]+)-([a-zA-Z0-9]+)", stem))
    if "sub" not in found:
        found = {"sub": re.sub("[^a-zA-Z0-9]", "", stem) or "01"}
    entities = [f"{key}-{found[key]}" for key in _ENTITIES if key in found]
    folder = root.joinpath(*entities[: 1 + ("ses" in found)], "anat")
    return folder / f"{'_'.join(entities)}_{_RECORD}.json"


def _image_path(record: Path, suffix: str, ending: str = ".nii.gz") -> Path:
    folder = "fmap" if suffix == "magnitude" else _IMAGES[suffix].folder
    return record.parent.with_name(folder) / f"{record.stem.removesuffix(_RECORD)}{suffix}{ending}"


def check_folder(root: Path) -> dict[str, Any]:
    """The description of an existing derivative. Another data set's folder is refused."""
    if root.is_file():
        raise FileError(f"{root} is a file. Name a folder, or a .npz or .mat file.")
    if not (root / _DESCRIPTION).exists():
        return {}
    try:
        description = json.loads((root / _DESCRIPTION).read_bytes())
        if description["GeneratedBy"][0]["Name"] == _NAME:
            return dict(description)
    except (ValueError, LookupError, TypeError):
        pass
    raise FileError(
        f"{root} holds another data set. Save the maps in a folder of their own, "
        f"such as {root / 'derivatives' / 'mrf-zoom'}."
    )


def save(maps: Maps, root: Path) -> None:
    if not root.exists():
        with replacing(root) as draft:
            draft.mkdir()
            _add(maps, draft)
    else:
        _add(maps, root)


def _add(maps: Maps, root: Path) -> None:
    description: dict[str, Any] = {
        "Name": "MRF-ZOOM maps",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _NAME, "Version": __version__}],
        "DatasetLinks": {},
    } | check_folder(root)
    sources = maps.settings.get("sources") or []
    uris = [_uri(Path(source), description["DatasetLinks"]) for source in sources]
    record = record_path(Path(), sources)
    subject = root / record.parts[0]
    with replacing(subject) as draft:  # The subject's other files are carried over.
        if subject.exists():
            shutil.copytree(subject, draft, symlinks=True, copy_function=_link)
        _write_scan(maps, draft.joinpath(*record.parts[1:]), uris)
    ignore = root / ".bidsignore"
    patterns = ignore.read_text("utf-8").splitlines() if ignore.exists() else []
    patterns += [f"*_{suffix}.*" for suffix in (*list(_IMAGES)[4:], _RECORD)]
    _write_text(ignore, "\n".join(dict.fromkeys(patterns)))
    _write_text(root / _DESCRIPTION, to_json(description, 2))


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(f"{text}\n", "utf-8")


def _uri(source: Path, links: dict[str, str]) -> str:
    """A BIDS URI. The source's data set, or else its folder, is added to ``links``."""
    source = source.absolute()
    home = next((p for p in source.parents if (p / _DESCRIPTION).exists()), source.parent)
    known = {uri: name for name, uri in links.items()}
    name = known.get(home.as_uri(), f"source{len(links) + 1}")
    links[name] = home.as_uri()
    return f"bids:{name}:{source.relative_to(home).as_posix()}"


def _write_scan(maps: Maps, record: Path, uris: list[str]) -> None:
    common = {
        "Sources": uris,
        "SkullStripped": False,
        "EstimationAlgorithm": "MRF-ZOOM",
        "EstimationReference": _REFERENCE,
        "EstimationSoftwareName": _NAME,
        "EstimationSoftwareVer": __version__,
        "Settings": maps.settings,
    }
    for suffix in (*_IMAGES, "magnitude"):  # BIDS wants a magnitude image beside a field map.
        for ending in (".nii.gz", ".json"):
            _image_path(record, suffix, ending).unlink(missing_ok=True)
        image = _IMAGES.get(suffix, _IMAGES["M0map"])
        if maps.schedule.sequence == "fisp" and suffix in ("fieldmap", "magnitude", "dfsd"):
            continue
        values = getattr(maps, image.field)
        if image.field == "m0":
            values = np.angle(values) if suffix == "M0phase" else np.abs(values)
        sidecar = {"Description": image.description, "Units": image.units} | common
        if suffix == "status":
            sidecar["Flags"] = {str(int(flag)): words for flag, words in STATUS_WORDS.items()}
        _write_text(_image_path(record, suffix, ".json"), to_json(sidecar, 2))
        values = values / 1000 if image.units == "s" else values
        _write_image(_image_path(record, suffix), values, maps.affine)
    content = {
        MARKER: FORMAT_VERSION,
        "shape": maps.t1.shape,
        "affine": maps.affine,
        "settings": maps.settings,
        "notes": maps.notes,
        "schedule": {name: getattr(maps.schedule, name) for name in FIELDS},
    }
    record.unlink(missing_ok=True)
    _write_text(record, to_json(content))


def _write_image(path: Path, values: Any, affine: Any) -> None:
    import nibabel

    kind: Any = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values.reshape((*values.shape, 1, 1)[:3]), None, dtype=values.dtype)
    image.header.set_xyzt_units("mm")
    if affine is not None:
        affine = np.array(affine, float)
        empty = np.flatnonzero(~affine[:3, :3].any(axis=0))
        if len(empty):  # A slice's affine may lack a direction through the slice.
            affine[:3, empty] = np.linalg.svd(affine[:3, :3])[0][:, -len(empty) :]
        image.set_qform(affine, "scanner")
        if not np.allclose(image.get_qform(), affine, atol=1e-3):  # It cannot hold a shear.
            image.header["qform_code"] = 0
        image.set_sform(affine, "scanner")
    image.to_filename(path)


def records_in(path: Path) -> list[Path]:
    """The records of the scans in a folder, or that of the scan which a file belongs to."""
    if path.is_dir():
        path = path.parent if path.name == "fmap" else path
        depths = ("", "anat/", "ses-*/anat/", "sub-*/anat/", "sub-*/ses-*/anat/")
        return sorted(found for depth in depths for found in path.glob(f"{depth}*_{_RECORD}.json"))
    if path.name == _DESCRIPTION:
        return records_in(path.parent)
    scan, _, suffix = split_name(path)[0].rpartition("_")
    record = path.parent.parent / "anat" / f"{scan}_{_RECORD}.json"
    return [record] if suffix in (*_IMAGES, "magnitude", _RECORD) and record.is_file() else []


def load(path: Path) -> Maps:
    records = [record.resolve() for record in records_in(path)]
    if not records:
        raise FileError(f"{path.name} holds no maps saved by napari-mrf-zoom. Check its name.")
    if len(records) > 1:
        scans = listed(record.stem.removesuffix(f"_{_RECORD}") for record in records)
        raise FileError(f"{path.name} holds the maps of {scans}. Open one scan's T1map instead.")
    with reading(records[0]):
        content = json.loads(records[0].read_bytes())
        check_version(content[MARKER], path)
        schedule, shape = Schedule(**content["schedule"]), content["shape"]
        arrays: dict[str, Any] = {}
        for suffix, image in _IMAGES.items():
            if schedule.sequence == "fisp" and suffix in ("fieldmap", "dfsd"):
                arrays[image.field] = np.full(shape, np.nan)
                continue
            file = existing(_image_path(records[0], suffix))
            values = np.reshape(read_variables(file)[""].data[...], shape)
            if suffix == "M0phase":
                values = arrays["m0"] * np.exp(1j * values)
            elif image.units == "s":  # Rounding restores the grid's values.
                values = values * 1000 if "sd" in suffix else np.round(values * 1000, 10)
            arrays[image.field] = values.astype(MAP_DTYPES[image.field], order="C")
        return Maps(
            **arrays,
            schedule=schedule,
            settings=content["settings"],
            notes=tuple(content["notes"]),
            affine=None if content["affine"] is None else np.array(content["affine"], float),
        )
