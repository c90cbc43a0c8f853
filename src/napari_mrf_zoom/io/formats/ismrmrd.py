"""ISMRMRD image series: a header for each image, and data of (images, channels, z, y, x)."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from numpy.typing import NDArray

from ...notes import Caution
from ..errors import FileError
from ..lazy import Box, LazyArray, Rescaled
from ..orientation import LPS_TO_RAS
from ..units import UNKNOWN, unit_of
from .variable import (
    COIL,
    IMAGINARY,
    MAGNITUDE,
    PHASE,
    REAL,
    SPACE,
    TIME,
    Variable,
    Variables,
    as_text,
    key_of,
)

#: By a header's image_type.
_PARTS = {1: MAGNITUDE, 2: PHASE, 3: REAL, 4: IMAGINARY}
_PAIRS = ((1, 2), (3, 4))
_COUNTERS = ("contrast", "repetition", "set", "phase", "average")
#: The header has the directions of encoding. Those of an image that was turned are attributes.
_DIRECTIONS = {
    "slice_dir": ("imageslicedir", "imageslicenormdir"),
    "phase_dir": ("imagecolumndir",),
    "read_dir": ("imagerowdir",),
}
_PADDING = "\0 \t\r\n"

#: An image's MetaAttributes: the values under each name, as ``key_of`` gives it.
Meta = dict[str, list[str]]


@dataclass(frozen=True)
class Series:
    """A group of the file: for each image a header, its attributes as XML, and its values."""

    headers: np.ndarray
    attributes: list[bytes]
    data: LazyArray


def is_image_series(group: h5py.Group) -> bool:
    return "data" in group and "matrix_size" in fields_of(group, "header")


def holds_raw_data(group: h5py.Group) -> bool:
    return "traj" in fields_of(group, "data") and set(group) <= {
        "data",
        "xml",
        "waveforms",
        "config",
    }


def fields_of(group: h5py.Group, name: str) -> tuple[str, ...]:
    return getattr(getattr(group.get(name), "dtype", None), "names", None) or ()


def parsed_xml(text: str) -> ElementTree.Element:
    """Entities are refused, because a few of them can expand to fill the memory."""
    if "<!ENTITY" in text:
        raise ElementTree.ParseError("its XML defines entities")
    return ElementTree.fromstring(text.strip(_PADDING))


def read_series(path: Path, every: dict[str, Series]) -> Variables:
    """A variable for each series and type of image. A second part is tied to its first."""
    typed: dict[tuple[str, int], Variable] = {}
    indices = {}
    for name, series in every.items():
        where = f"{path.name}: {name}"
        headers, data, metas = _with_attributes(where, series)
        for kind in np.unique(headers["image_type"]).tolist():
            images = np.flatnonzero(headers["image_type"] == kind)
            variable = _arrange(where, headers[images], images, data)
            variable.part, variable.unit = _PARTS.get(kind, ""), _unit(metas[images[0]])
            variable.refusal = getattr(series.data, "refusal", "")
            typed[name, kind] = variable
        if "image_series_index" in (headers.dtype.names or ()) and len(headers):
            indices[name] = int(headers["image_series_index"][0])

    for first_kind, second_kind in _PAIRS:
        for name, _ in [key for key in typed if key[1] == second_kind]:
            second = typed[name, second_kind]
            matches = [
                other
                for (other, kind), first in typed.items()
                if kind == first_kind and first.shape == second.shape
                if first.data.dtype.kind != "c" and first.other_part is None
            ]
            before = [other for other in matches if indices.get(other) == indices.get(name, 0) - 1]
            matches = [name] if name in matches else before or matches
            if len(matches) > 1:
                raise FileError(
                    f"{path.name}: {name} holds {second.part} images, and {len(matches)} series "
                    "could be their other part. Export complex images, or one series of each part."
                )
            if matches:
                typed[matches[0], first_kind].other_part = name, typed.pop((name, second_kind))
    names = [name for name, _ in typed]
    return {
        name if names.count(name) == 1 else f"{name}/type{kind}": variable
        for (name, kind), variable in typed.items()
    }


def _with_attributes(where: str, series: Series) -> tuple[np.ndarray, LazyArray, list[Meta]]:
    """The headers with each image's own directions, the rescaled values, and the attributes."""
    headers, data, count = series.headers.copy(), series.data, len(series.headers)
    if data.ndim != 5 or count != len(data) or len(series.attributes) not in (0, count):
        raise FileError(
            f"{where} has {count} image headers and {len(series.attributes)} attributes for data "
            f"of shape {data.shape}. It is cut off or damaged. Export it again."
        )
    texts = [as_text(text) for text in series.attributes] or [""] * count
    parsed = {text: _meta(where, text) for text in set(texts)}
    metas = [parsed[text] for text in texts]
    for field, names in _DIRECTIONS.items():
        for n, meta in enumerate(metas):
            headers[field][n] = _numbers(where, meta, names, headers[field][n].tolist())
    slope, intercept = (
        np.reshape([_numbers(where, meta, (name,), [default]) for meta in metas], (-1, 1, 1, 1, 1))
        for name, default in (("rescaleslope", 1.0), ("rescaleintercept", 0.0))
    )
    if not slope.all():
        raise FileError(f"{where} has an image with a RescaleSlope of 0. Export it again.")
    if (slope != 1).any() or intercept.any():
        data = Rescaled(data, slope, intercept)
    return headers, data, metas


def _meta(where: str, text: str) -> Meta:
    try:
        entries = parsed_xml(text).iterfind(".//{*}meta") if text.strip(_PADDING) else ()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise FileError(
            f"{where} has an image whose attributes are no valid XML: {error}. They may state its "
            "scale. Export it again."
        ) from None
    return {
        key_of(entry.findtext("{*}name", "")): [v.text or "" for v in entry.iterfind("{*}value")]
        for entry in entries
    }


def _numbers(where: str, meta: Meta, names: tuple[str, ...], default: list[float]) -> list[float]:
    stated = next((meta[name] for name in names if meta.get(name)), None)
    if stated is None:
        return default
    try:
        numbers = [float(word) for word in " ".join(stated).replace("\\", " ").split()]
    except ValueError:
        numbers = []
    if len(numbers) != len(default) or not np.isfinite(numbers).all():
        raise FileError(
            f"{where} has an image whose {names[0]} is {' '.join(stated)[:60]!r}, and not "
            f"{len(default)} finite number(s). Export it again."
        )
    return numbers


def _unit(meta: Meta) -> str:
    """DICOM's RescaleType is the unit of the rescaled values, but often holds other things."""
    kinds = [kind for kind in meta.get("rescaletype", ()) if unit_of(kind).kind != UNKNOWN]
    return next(iter(meta.get("units") or meta.get("unit") or kinds), "")


def _arrange(where: str, headers: np.ndarray, images: np.ndarray, data: LazyArray) -> Variable:
    """Sort images, which may be stored in any order, into (frames, channels, z, y, x)."""
    if any(np.ptp(headers[field], axis=0).max() > 0.2 for field in _DIRECTIONS):
        raise FileError(
            f"{where} has images of different orientations, by their ImageRowDir and "
            "ImageColumnDir or their headers. Export each orientation as a series of its own."
        )
    depth = np.round(headers["position"] @ headers["slice_dir"][0], 2)
    labels = headers["slice"] if np.ptp(headers["slice"]) else depth
    slices = sorted(
        (np.flatnonzero(labels == s) for s in np.unique(labels)), key=lambda s: depth[s[0]]
    )
    if len({len(s) for s in slices}) > 1 or (len(slices) > 1 and data.shape[2] > 1):
        raise FileError(
            f"{where} has slices with different numbers of frames, or several 3D slabs. "
            "Export each as a series of its own."
        )
    ordered = [_in_time_order(where, headers[s]) for s in slices]
    table = np.column_stack(
        [images[s[order]] for s, (order, _) in zip(slices, ordered, strict=True)]
    )
    affine, oriented = _affine(headers[[s[0] for s in slices]], data.shape[2:])
    return Variable(
        _Series(data, table),
        roles={0: TIME, 1: COIL, 2: SPACE, 3: SPACE, 4: SPACE},
        affine=affine,
        affine_axes=(2, 3, 4),
        oriented=oriented,
        notes=(ordered[0][1],) if len(table) > 1 else (),
    )


def _in_time_order(where: str, headers: np.ndarray) -> tuple[NDArray[np.intp], str]:
    """The order of one slice's images, and a note on it."""
    varying = [counter for counter in _COUNTERS if np.ptp(headers[counter])]
    for counter in varying or ["image_index"]:
        numbers = np.unique(headers[counter])
        if len(numbers) == len(headers):
            note = f"The frames are in the order of the ISMRMRD counter '{counter}'."
            if len(set(steps := np.diff(numbers))) > 1:
                gap = numbers[np.argmax(steps)]
                note = Caution(f"{note} It has a gap after {gap}, so frames may be missing.")
            return np.argsort(headers[counter]), note
    if varying:
        raise FileError(
            f"{where} has several images for each {' and each '.join(varying)}, so the order of "
            "its frames is unknown. Export one image for each frame and slice."
        )
    return np.arange(len(headers)), "The frames are in the order of the file."


def _affine(headers: np.ndarray, shape: tuple[int, ...]) -> tuple[NDArray[np.float64] | None, bool]:
    """From (z, y, x) to RAS, and whether the directions are given.

    A header's position is the centre of its image, in LPS.
    """
    first = headers[0]
    size = first["field_of_view"][::-1] / np.array(shape, float)
    if not (size[1:] > 0).all():
        return None, False
    directions = np.column_stack([first[field] for field in _DIRECTIONS])
    if not directions[:, 0].any():
        directions[:, 0] = np.cross(directions[:, 2], directions[:, 1])
    oriented = bool(abs(np.linalg.det(directions)) >= 0.5)
    if not oriented:
        directions = np.eye(3)[::-1]
    affine = np.eye(4)
    affine[:3, :3] = directions * np.where(size > 0, size, 1.0)
    affine[:3, 3] = first["position"] - affine[:3, :3] @ ((np.array(shape) - 1) / 2)
    if (travel := headers[-1]["position"] - first["position"]).any():
        affine[:3, 0] = travel / (len(headers) - 1)
    return LPS_TO_RAS @ affine, oriented


class _Series(LazyArray):
    """The images that a table of (frames, slices) points to."""

    def __init__(self, data: LazyArray, table: NDArray[np.intp]) -> None:
        self._data, self._table = data, table
        _, channels, depth, rows, columns = data.shape
        shape = len(table), channels, depth * table.shape[1], rows, columns
        super().__init__(shape, data.dtype, chunks=data.chunks)

    def _read(self, box: Box) -> np.ndarray:
        frames, channels, z, *plane = box
        if self._table.shape[1] == 1:
            return self._images(self._table[frames, 0], (channels, z, *plane))
        columns = self._table[frames, z].T
        return np.concatenate([self._images(c, (channels, slice(1), *plane)) for c in columns], 2)

    def _images(self, indices: NDArray[np.intp], box: Box) -> np.ndarray:
        """One strided read, which for evenly spaced images holds no others."""
        low = indices.min()
        step = int(np.gcd.reduce(indices - low)) or 1
        return self._data[(slice(low, indices.max() + 1, step), *box)][(indices - low) // step]
