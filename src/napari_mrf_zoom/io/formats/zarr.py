"""Zarr 2 and 3: an array, or a group of them, with the axes and scales of OME-Zarr 0.1 to 0.6."""

import functools
import itertools
import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..errors import FileError, cut_off, place_in, reading
from ..lazy import Box, LazyArray
from ..mapped import has_changed
from ..once import Once
from ..units import length_in_mm
from .attributes import attribute_variables, with_attributes
from .variable import COIL, SPACE, TIME, Variable, Variables, as_text, roles_from_names

Json = dict[str, Any]

_ROLES = {"time": TIME, "space": SPACE, "channel": COIL}


def read(path: Path) -> Variables:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")  # as .DS_Store
            return _read_node(path, zarr.open(path, mode="r"), "")
    except (KeyError, ValueError) as error:
        if not re.search("codec not available|Unknown codec", str(error), re.IGNORECASE):
            raise
        raise FileError(
            f"{path.name} needs a codec that is not installed ({str(error)[:80]}). Install its "
            "package, most likely imagecodecs, or save the store with Blosc or Zstandard."
        ) from None


def _read_node(path: Path, node: zarr.Array | zarr.Group, name: str) -> Variables:
    attributes: Json = dict(node.attrs)
    prefix = f"{name}/" if name else ""
    found = attribute_variables(attributes, prefix)
    if isinstance(node, zarr.Array):
        if node.dtype.kind not in "biufc":
            return {name: Variable(as_text(node[...]))} if node.size == 1 else {}
        return found | {name: _variable(path, node)}
    pyramids = attributes.get("ome", attributes).get("multiscales")
    if isinstance(pyramids, list) and pyramids:
        return found | _finest_level(path, node, pyramids[0], prefix)
    for key, member in sorted(node.members()):
        found |= _read_node(path, member, prefix + key)
    return found


def _variable(path: Path, array: zarr.Array) -> Variable:
    names = [name or "" for name in getattr(array.metadata, "dimension_names", None) or ()]
    return with_attributes(
        _Array(path, array), dict(array.attrs), names, place_in(path, array.path)
    )


def _finest_level(path: Path, group: zarr.Group, pyramid: Json, prefix: str) -> Variables:
    level = pyramid["datasets"][0]
    array = group[level["path"]]
    if not isinstance(array, zarr.Array):
        raise FileError(f"The finest level of {path.name} is no array. Export it again.")
    variable = _variable(path, array)
    axes, scale = _axes_and_scale(group, pyramid, level, array.ndim)
    if len(axes) == array.ndim:
        variable.roles = roles_from_names([axis.get("name", "") for axis in axes], array.ndim)
        for n, axis in enumerate(axes):
            if role := _ROLES.get(axis.get("type", "")):
                variable.roles[n] = role
            if size := length_in_mm(axis.get("unit") or ""):
                variable.spacing[n] = size * float(scale[n])
    return {prefix + level["path"]: variable}


def _axes_and_scale(
    group: zarr.Group, pyramid: Json, level: Json, ndim: int
) -> tuple[list[Json], np.ndarray]:
    """The axes of the space that a level is scaled into, and a voxel's size along each.

    Up to 0.5 a pyramid has one list of axes. From 0.6 it has named coordinate systems, and each
    transformation leads from an input to an output.
    """
    systems = {each["name"]: each["axes"] for each in pyramid.get("coordinateSystems", ())}
    implied = "tczyx" if ndim == 5 and pyramid.get("version") in ("0.1", "0.2") else ""
    axes = pyramid.get("axes") or next(iter(systems.values()), implied)
    scale, system = np.ones(ndim), None
    for owner in (level, pyramid):
        for transformation in owner.get("coordinateTransformations", ()):
            factors = _scale_of(group, transformation)
            follows = owner is level or _name(transformation.get("input")) in (system, None)
            output = _name(transformation.get("output"))
            if factors is not None and follows and (output in systems or output is None):
                scale, system = scale * factors, output or system
                axes = systems.get(system, axes)
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes], scale


def _name(system: Json | str | None) -> str | None:
    return system.get("name") if isinstance(system, dict) else system


def _scale_of(group: zarr.Group, transformation: Json) -> np.ndarray | float | None:
    """The factors of a transformation that only scales and shifts. None for any other."""
    kind = transformation.get("type")
    if kind == "sequence":
        total: np.ndarray | float = 1.0
        for step in transformation["transformations"]:
            if (factors := _scale_of(group, step)) is None:
                return None
            total = total * factors
        return total
    if "scale" in transformation:
        return np.abs(np.array(transformation["scale"], float))
    if kind == "scale":  # The factors are in an array of their own.
        return np.abs(np.array(group[transformation["path"]], float))
    return 1.0 if kind in ("identity", "translation") else None


class _Array(LazyArray):
    """An array that refuses to read chunks that were written after it was opened."""

    def __init__(self, path: Path, array: zarr.Array) -> None:
        self._path, self._folder = path, path / array.path
        self._in_a_file = array.shards or array.chunks
        written = _times_written(self._folder)
        if math.prod(array.shape) * array.dtype.itemsize >= 2**30:  # Zarr makes missing chunks up.
            held = (len(written) - 1) * math.prod(self._in_a_file) * array.dtype.itemsize
            if held < array.nbytes / 10_000:
                raise cut_off(path, array.nbytes, held)
        self._metadata = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
        self._created, self._newest = self._written(self._metadata), max(written)
        self._open = Once(
            functools.partial(zarr.open_array, path, path=array.path, mode="r"), array
        )
        super().__init__(array.shape, array.dtype, chunks=array.chunks)

    def _read(self, box: Box) -> np.ndarray:
        with reading(self._path):
            try:
                return self._open()[box]
            finally:  # Only afterwards, so that a change during the read counts too.
                self._check_is_unchanged(box)

    def _check_is_unchanged(self, box: Box) -> None:
        if self._written(self._metadata) != self._created:
            raise has_changed(self._path)
        spans = zip(box, self._in_a_file, strict=True)
        chunks = itertools.product(
            *({n // size for n in range(*s.indices(s.stop))} for s, size in spans)
        )
        key = self._open().metadata.encode_chunk_key
        if any(self._written(key(chunk)) > self._newest for chunk in chunks):
            raise has_changed(self._path)

    def _written(self, name: str) -> int:
        """When a file was written or, if it is missing, when its folder last changed."""
        file = self._folder / name
        while not file.exists():
            file = file.parent
        return file.stat().st_mtime_ns


def _times_written(folder: Path) -> list[int]:
    """For each file below a folder, when it or a folder above it was last changed."""
    own, times = folder.stat().st_mtime_ns, []
    for entry in os.scandir(folder):
        times += _times_written(Path(entry)) if entry.is_dir() else [entry.stat().st_mtime_ns]
    return [max(time, own) for time in times] or [own]
