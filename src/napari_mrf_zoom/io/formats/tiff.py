"""TIFF, with ImageJ's and OME's axes and voxel sizes."""

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..errors import FileError, cut_off, listed, reading
from ..lazy import Box, LazyArray, Rescaled
from ..mapped import MappedArray, Unchanged
from ..units import length_in_mm, mm_per
from .variable import COIL, TIME, Variable, Variables

_STRAIGHT_LINE = 0  # among ImageJ's calibration functions


def read(path: Path) -> Variables:
    with _quiet(), tifffile.TiffFile(path) as file:
        _check_is_whole(path, file)
        _check_has_parts(path, file)
        every = file.series
        _check_can_be_decoded(path, every[0].keyframe)
        if len(every) == len(file.pages) > 1 and len({(s.shape, s.dtype) for s in every}) == 1:
            # Written a page at a time, which makes each frame a series.
            shape = (len(every), *every[0].shape)
            return {"": Variable(_Pages(path, list(file.pages), shape, every[0]))}
        return {
            f"series{n}" if len(every) > 1 else "": _series(path, file, n)
            for n in range(len(every))
        }


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence tifffile's log line for each faulty page. Faults that matter raise errors here."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logging.getLogger("tifffile").addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(drop)


def _check_has_parts(path: Path, file: tifffile.TiffFile) -> None:
    """An OME-TIFF may name other files, for some of its frames or for its metadata."""
    if not file.ome_metadata:
        return
    root = ElementTree.fromstring(file.ome_metadata)
    if (elsewhere := root.find("{*}BinaryOnly")) is not None:
        raise FileError(
            f"{path.name} is a part of an OME-TIFF whose layout is in "
            f"{elsewhere.get('MetadataFile')}. Open that if it is a TIFF, or join the parts."
        )
    parts = [part for part in root.iterfind(".//{*}UUID") if part.text != root.get("UUID")]
    names = dict.fromkeys(part.get("FileName", path.name) for part in parts)
    if missing := [name for name in names if not (path.parent / name).is_file()]:
        raise FileError(
            f"{path.name} is an OME-TIFF in several files, and {listed(missing)} is missing. Put "
            "all of them in one folder, under the names that they were saved with."
        )


def _check_can_be_decoded(path: Path, page: tifffile.TiffPage) -> None:
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        method = getattr(page.compression, "name", page.compression)
    elif page.predictor not in tifffile.TIFF.UNPREDICTORS:
        method = "a floating-point predictor"
    else:
        try:  # tifffile's own stand-ins for some codecs fail only when they are called.
            if page.compression != tifffile.COMPRESSION.NONE and page.nbytes < 2**26:
                page.asarray()
            return
        except (ImportError, NotImplementedError):
            method = getattr(page.compression, "name", page.compression)
    raise FileError(
        f"{path.name} is compressed with {method}, which needs the package imagecodecs. Install it "
        "with 'pip install imagecodecs', or save the file uncompressed or with zlib."
    )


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


def _series(path: Path, file: tifffile.TiffFile, index: int) -> Variable:
    series = file.series[index]
    if series.dataoffset is None or series.is_multifile:
        data: LazyArray = _Pages(path, list(series), series.shape, series)
    else:
        dtype = series.dtype.newbyteorder(file.byteorder)
        data = MappedArray(path, series.dataoffset, series.shape, dtype, "C")
    imagej = file.imagej_metadata or {}
    if "cf" in imagej:  # ImageJ also stores signed 16-bit values so, with an intercept of −32768.
        if imagej["cf"] != _STRAIGHT_LINE:
            raise FileError(
                f"{path.name} has a calibration that is no straight line. Convert it to 32-bit in "
                "ImageJ, which applies that, and save it again."
            )
        data = Rescaled(data, float(imagej.get("c1", 1)), float(imagej.get("c0", 0)))
    # Writers label a plain stack Z or C, and a last axis of 3 or 4 as colours: only T is trusted.
    roles = {}
    if "T" in series.axes:
        roles = {n: {"T": TIME, "C": COIL}[a] for n, a in enumerate(series.axes) if a in "TC"}
    sizes = _voxel_size(path, file, series.keyframe, index)
    spacing = {n: sizes[axis] for n, axis in enumerate(series.axes) if axis in sizes}
    return Variable(data, roles, str(imagej.get("vunit", "")), spacing=spacing)


def _voxel_size(
    path: Path, file: tifffile.TiffFile, page: tifffile.TiffPage, index: int
) -> dict[str, float]:
    if file.ome_metadata:
        images = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
        pixels = images[index].attrib if index < len(images) else {}
        units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
        return {
            axis: float(pixels[f"PhysicalSize{axis}"]) * mm_per(unit, path)
            for axis, unit in units.items()
            if f"PhysicalSize{axis}" in pixels and unit not in ("pixel", "reference frame")
        }
    imagej = file.imagej_metadata or {}
    unit = "cm" if page.resolutionunit == tifffile.RESUNIT.CENTIMETER else imagej.get("unit", "")
    if not all(page.resolution):
        return {}
    sizes = {"X": 1 / page.resolution[0], "Y": 1 / page.resolution[1], "Z": imagej.get("spacing")}
    mm = {axis: length_in_mm(str(imagej.get(f"{axis.lower()}unit", unit))) for axis in sizes}
    return {axis: size * scale for axis, size in sizes.items() if size and (scale := mm[axis])}


class _Pages(LazyArray):
    """Compressed or scattered pages, in one file or in several, decoded one by one."""

    def __init__(
        self, path: Path, pages: list[Any], shape: tuple[int, ...], series: tifffile.TiffPageSeries
    ) -> None:
        self._outer = next(
            n for n in range(len(shape) + 1) if math.prod(shape[n:]) == series.keyframe.size
        )
        needed = math.prod(shape[: self._outer])
        if len(pages) < needed or any(page is None for page in pages):
            raise FileError(
                f"{path.name} describes {needed} images, and some are not in its files. Copy or "
                "export all of them again."
            )
        self._places = [(Path(page.parent.filehandle.path), page.index) for page in pages]
        self._files = {file: Unchanged(file) for file in {file for file, _ in self._places}}
        super().__init__(shape, series.dtype, chunks=(1,) * self._outer + shape[self._outer :])

    def _read(self, box: Box) -> np.ndarray:
        outer, plane = self.shape[: self._outer], self.shape[self._outer :]
        numbers = np.arange(math.prod(outer)).reshape(outer)[box[: self._outer]]
        wanted: dict[Path, list[tuple[tuple[int, ...], int]]] = {}
        for place, number in np.ndenumerate(numbers):
            path, index = self._places[number]
            wanted.setdefault(path, []).append((place, index))
        block = np.empty([len(range(s.start, s.stop, s.step)) for s in box], self.dtype)
        for path, pages in wanted.items():
            with reading(path), _quiet(), tifffile.TiffFile(self._files[path]()) as file:
                for place, index in pages:
                    block[place] = file.pages[index].asarray().reshape(plane)[box[self._outer :]]
        return block
