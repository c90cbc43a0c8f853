"""ISMRMRD image series: a header for each image, and data of (images, channels, z, y, x)."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError
from ..lazy import Box, LazyArray
from ..parts import combine_parts
from .variable import COIL, SPACE, TIME, Variable, Variables

_MAGNITUDE, _PHASE, _REAL, _IMAGINARY = 1, 2, 3, 4
_PAIRS = ((_MAGNITUDE, _PHASE, "phase"), (_REAL, _IMAGINARY, "imaginary"))
_COUNTERS = ("contrast", "repetition", "set", "phase", "average")
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def is_image_series(group: Any) -> bool:
    return "data" in group and "matrix_size" in _fields(group, "header")


def holds_raw_data(group: Any) -> bool:
    return "traj" in _fields(group, "data") and set(group) <= {"data", "xml", "waveforms", "config"}


def _fields(group: Any, name: str) -> tuple[str, ...]:
    return getattr(getattr(group.get(name), "dtype", None), "names", None) or ()


def read_series(path: Path, series: dict[str, tuple[NDArray[Any], LazyArray]]) -> Variables:
    """A variable for each series of (headers, data), with two parts joined into complex images."""
    typed: dict[tuple[str, int], Variable] = {}
    for name, (headers, data) in series.items():
        if data.ndim != 5 or len(headers) != len(data):
            raise FileError(
                f"{path.name}: {name} has {len(headers)} image headers for data of shape "
                f"{data.shape}. It is cut off or damaged. Export it again."
            )
        for kind in np.unique(headers["image_type"]).tolist():
            images = np.flatnonzero(headers["image_type"] == kind)
            typed[name, kind] = _arrange(f"{path.name}: {name}", headers[images], images, data)

    for first_kind, second_kind, word in _PAIRS:
        for name, _ in [key for key in typed if key[1] == second_kind]:
            second = typed.pop((name, second_kind))
            matches = [
                key
                for key, first in typed.items()
                if key[1] == first_kind and first.data.shape == second.data.shape
                if first.data.dtype.kind != "c"
            ]
            matches = [key for key in matches if key[0] == name] or matches
            if len(matches) != 1:
                raise FileError(
                    f"{path.name}: {name} holds {word} images, and {len(matches)} series could be "
                    "their other part. Export complex images, or one series of each part."
                )
            first = typed[matches[0]]
            first.data, notes = combine_parts(first.data, second.data, word)
            first.notes += (f"The {word} images of {name} were joined to {matches[0][0]}.", *notes)
    names = [name for name, _ in typed]
    return {
        name if names.count(name) == 1 else f"{name}/type{kind}": variable
        for (name, kind), variable in typed.items()
    }


def _arrange(where: str, headers: NDArray[Any], images: NDArray[Any], data: LazyArray) -> Variable:
    """Sort images, which may be stored in any order, into (frames, channels, z, y, x)."""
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
    return Variable(
        _Series(data, table),
        roles={0: TIME, 1: COIL, 2: SPACE, 3: SPACE, 4: SPACE},
        affine=_affine(headers[[s[0] for s in slices]], data.shape[2:]),
        affine_axes=(2, 3, 4),
        notes=(f"The frames are in the order of {ordered[0][1]}.",),
    )


def _in_time_order(where: str, headers: NDArray[Any]) -> tuple[NDArray[np.intp], str]:
    varying = [counter for counter in _COUNTERS if np.ptp(headers[counter])]
    for counter in varying or ["image_index"]:
        if len(np.unique(headers[counter])) == len(headers):
            return np.argsort(headers[counter]), f"the ISMRMRD counter '{counter}'"
    if varying:
        raise FileError(
            f"{where} has several images for each {' and each '.join(varying)}, so the order of "
            "its frames is unknown. Export one image for each frame and slice."
        )
    return np.arange(len(headers)), "the file"


def _affine(headers: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.float64] | None:
    """From (z, y, x) to RAS. A header's position is the centre of its image, in LPS."""
    first = headers[0]
    size = first["field_of_view"][::-1] / np.array(shape, float)
    if not (size[1:] > 0).all():
        return None
    directions = np.column_stack([first[f"{axis}_dir"] for axis in ("slice", "phase", "read")])
    if abs(np.linalg.det(directions)) < 0.5:
        directions = np.eye(3)[::-1]
    affine = np.eye(4)
    affine[:3, :3] = directions * np.where(size > 0, size, 1.0)
    affine[:3, 3] = first["position"] - affine[:3, :3] @ ((np.array(shape) - 1) / 2)
    if (travel := headers[-1]["position"] - first["position"]).any():
        affine[:3, 0] = travel / (len(headers) - 1)
    return _LPS_TO_RAS @ affine


class _Series(LazyArray):
    """The images that a table of (frames, slices) points to."""

    def __init__(self, data: LazyArray, table: NDArray[np.intp]) -> None:
        self._data, self._table = data, table
        _, channels, depth, rows, columns = data.shape
        shape = len(table), channels, depth * table.shape[1], rows, columns
        super().__init__(shape, data.dtype, chunks=data.chunks)

    def _read(self, box: Box) -> NDArray[Any]:
        frames, channels, z, *plane = box
        if self._table.shape[1] == 1:
            return self._images(self._table[frames, 0], (channels, z, *plane))
        columns = self._table[frames, z].T
        return np.concatenate([self._images(c, (channels, slice(1), *plane)) for c in columns], 2)

    def _images(self, indices: NDArray[np.intp], box: Box) -> NDArray[Any]:
        """One strided read, which for evenly spaced images holds no others."""
        low = indices.min()
        step = int(np.gcd.reduce(indices - low)) or 1
        return self._data[(slice(low, indices.max() + 1, step), *box)][(indices - low) // step]
