"""TIFF, with ImageJ's and OME's axes and voxel sizes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ..errors import FileError, cut_off, reading
from ..lazy import Box, LazyArray
from ..mapped import MappedArray, Unchanged
from .variable import COIL, MM_PER_UNIT, TIME, Variable, Variables


def read(path: Path) -> Variables:
    with tifffile.TiffFile(path) as file:
        _check_is_whole(path, file)
        every = file.series
        if len(every) == len(file.pages) > 1 and len({(s.shape, s.dtype) for s in every}) == 1:
            # Written a page at a time, which makes each frame a series.
            return {"": Variable(_Pages(path, None, (len(every), *every[0].shape), every[0]))}
        return {
            f"series{n}" if len(every) > 1 else "": _series(path, file, n)
            for n in range(len(every))
        }


def _check_is_whole(path: Path, file: Any) -> None:
    """tifffile only logs a list of pages that leads past the end of the file."""
    size = path.stat().st_size
    last = file.pages[-1]
    end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
    if end > size:
        raise cut_off(path, end, size)
    file.filehandle.seek(file.pages.next_page_offset)
    if any(file.filehandle.read(file.tiff.offsetsize)):
        raise FileError(f"{path.name} is cut off: pages are missing. Copy or export it again.")


def _series(path: Path, file: Any, index: int) -> Variable:
    series = file.series[index]
    if series.dataoffset is None:
        data: LazyArray = _Pages(path, index, series.shape, series)
    else:
        dtype = series.dtype.newbyteorder(file.byteorder)
        data = MappedArray(path, series.dataoffset, series.shape, dtype, "C")
    # Writers label a plain stack Z or C, and a last axis of 3 or 4 as colours: only T is trusted.
    roles = {}
    if "T" in series.axes:
        roles = {n: {"T": TIME, "C": COIL}[a] for n, a in enumerate(series.axes) if a in "TC"}
    sizes = _voxel_size(file, series.keyframe, index)
    spacing = {n: sizes[axis] for n, axis in enumerate(series.axes) if axis in sizes}
    return Variable(data, roles, spacing=spacing)


def _voxel_size(file: Any, page: Any, index: int) -> dict[str, float]:
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (images[index] if isinstance(images, list) else images)["Pixels"]
        return {
            axis: pixels[key] * MM_PER_UNIT.get(pixels.get(f"{key}Unit", "µm"), 1.0)
            for axis in "XYZ"
            if (key := f"PhysicalSize{axis}") in pixels
        }
    imagej = file.imagej_metadata or {}
    unit = "cm" if page.resolutionunit == tifffile.RESUNIT.CENTIMETER else imagej.get("unit")
    if unit not in MM_PER_UNIT or not all(page.resolution):
        return {}
    sizes = {"X": 1 / page.resolution[0], "Y": 1 / page.resolution[1], "Z": imagej.get("spacing")}
    return {axis: size * MM_PER_UNIT[unit] for axis, size in sizes.items() if size}


class _Pages(LazyArray):
    """Compressed or scattered pages, of one series or (None) of the file, decoded one by one."""

    def __init__(self, path: Path, index: int | None, shape: tuple[int, ...], series: Any) -> None:
        self._path, self._index = Unchanged(path), index
        self._outer = next(
            n for n in range(len(shape) + 1) if math.prod(shape[n:]) == series.keyframe.size
        )
        super().__init__(shape, series.dtype, chunks=(1,) * self._outer + shape[self._outer :])

    def _read(self, box: Box) -> NDArray[Any]:
        path, outer = self._path(), self.shape[: self._outer]
        numbers = np.arange(math.prod(outer)).reshape(outer)[box[: self._outer]]
        block = np.empty([len(range(s.start, s.stop, s.step)) for s in box], self.dtype)
        with reading(path), tifffile.TiffFile(path) as file:
            pages: Any = file.pages if self._index is None else file.series[self._index]
            for place, number in np.ndenumerate(numbers):
                page = pages[int(number)].asarray().reshape(self.shape[self._outer :])
                block[place] = page[box[self._outer :]]
        return block
