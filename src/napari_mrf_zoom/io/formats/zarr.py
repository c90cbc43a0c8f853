"""Zarr 2 and 3: an array, or a group of them, with OME's axes and voxel sizes."""

import functools
import math
import os
from pathlib import Path
from typing import Any

import zarr
from numpy.typing import NDArray

from ..errors import cut_off, reading
from ..lazy import Box, LazyArray, Once
from .variable import (
    MM_PER_UNIT,
    Variable,
    Variables,
    as_text,
    attribute_variables,
    roles_from_names,
    with_attributes,
)


def read(path: Path) -> Variables:
    return _read_node(path, zarr.open(path, mode="r"), "")


def _read_node(path: Path, node: Any, name: str) -> Variables:
    attributes, prefix = dict(node.attrs), f"{name}/" if name else ""
    found = attribute_variables(attributes, prefix)
    if isinstance(node, zarr.Array):
        if node.dtype.kind not in "biufc":
            return {name: Variable(as_text(node[...]))} if node.size == 1 else {}
        names = getattr(node.metadata, "dimension_names", None) or ()
        return found | {name: with_attributes(_Array(path, node), attributes, names)}
    if pyramids := attributes.get("ome", attributes).get("multiscales"):
        return found | _finest_level(path, node, pyramids[0], prefix)
    for key, member in sorted(node.members()):
        found |= _read_node(path, member, prefix + key)
    return found


def _finest_level(path: Path, group: Any, pyramid: dict[str, Any], prefix: str) -> Variables:
    level = pyramid["datasets"][0]
    data = _Array(path, group[level["path"]])
    axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", ())]
    spacing = {
        n: MM_PER_UNIT[a["unit"]] for n, a in enumerate(axes) if a.get("unit") in MM_PER_UNIT
    }
    for owner in (level, pyramid):
        for transform in owner.get("coordinateTransformations", ()):
            if "scale" in transform:
                spacing = {n: size * transform["scale"][n] for n, size in spacing.items()}
    roles = roles_from_names([axis["name"] for axis in axes], data.ndim)
    return {prefix + level["path"]: Variable(data, roles, spacing=spacing)}


class _Array(LazyArray):
    def __init__(self, path: Path, array: Any) -> None:
        if math.prod(array.shape) * array.dtype.itemsize >= 2**30:  # Zarr makes missing chunks up.
            files = sum(len(names) for *_, names in os.walk(path / array.path)) - 1
            held = files * math.prod(array.shards or array.chunks) * array.dtype.itemsize
            if held < array.nbytes / 10_000:
                raise cut_off(path, array.nbytes, held)
        self._path = path
        self._open = Once(
            functools.partial(zarr.open_array, path, path=array.path, mode="r"), array
        )
        super().__init__(array.shape, array.dtype, chunks=array.chunks)

    def _read(self, box: Box) -> NDArray[Any]:
        with reading(self._path):
            return self._open()[box]
