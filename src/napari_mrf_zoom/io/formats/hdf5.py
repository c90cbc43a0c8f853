"""HDF5, with MATLAB 7.3's conventions and ISMRMRD's image series."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..errors import FileError, cut_off, reading
from ..lazy import Box, Computed, LazyArray, Rearranged
from ..mapped import MappedArray, Unchanged
from ..parts import from_real_and_imaginary
from . import ismrmrd
from .variable import Variable, Variables, as_text, attribute_variables, with_attributes

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))
_MAX_DEPTH = 16


def read(path: Path) -> Variables:
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        return _read_group(path, file, "", matlab, ())


def _read_group(path: Path, group: Any, prefix: str, matlab: bool, above: tuple) -> Variables:
    found = {} if matlab else attribute_variables(group.attrs, prefix)
    series = {}
    for key in group:
        item = group.get(key)
        if key.startswith("#") or item is None or item in above or len(above) > _MAX_DEPTH:
            continue
        if isinstance(item, h5py.Group) and ismrmrd.is_image_series(item):
            series[prefix + key] = item["header"][()], _array(path, item["data"])
        else:
            found |= _read_item(path, item, prefix + key, matlab, (*above, group))
    if not series and ismrmrd.holds_raw_data(group):
        raise FileError(
            f"{path.name} holds ISMRMRD raw data (k-space), and no image series. "
            "Reconstruct one coil-combined image for each frame first."
        )
    return found | ismrmrd.read_series(path, series)


def _read_item(path: Path, item: Any, name: str, matlab: bool, above: tuple) -> Variables:
    if isinstance(item, h5py.Group):
        return _read_group(path, item, f"{name}/", matlab, above)
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return {}
    matlab_class = as_text(item.attrs.get("MATLAB_class", ""))
    if item.attrs.get("MATLAB_empty", 0):
        return {name: Variable(np.empty(0))}
    if matlab_class == "char":
        return {name: Variable("".join(map(chr, item[()].ravel())))}
    if h5py.check_ref_dtype(item.dtype) and matlab and len(above) <= _MAX_DEPTH:
        found: Variables = {}
        for n, reference in enumerate(np.ravel(item[()]), start=1):
            element = name if item.size == 1 else f"{name}/{n}"
            found |= _read_item(path, item.file[reference], element, matlab, (*above, item))
        return found
    if h5py.check_string_dtype(item.dtype):
        return {name: Variable(as_text(item[()]))} if item.size == 1 else {}
    data = _array(path, item)
    if data.dtype.names and data.ndim == 1:
        return {f"{name}/{field}": Variable(item[field]) for field in _plain_fields(data.dtype)}
    if data.dtype.kind not in "biufc":
        return {}
    if matlab or matlab_class:  # MATLAB is column-major, so HDF5 lists its axes in reverse.
        return {name: Variable(Rearranged(data, range(data.ndim)[::-1]))}
    variable = with_attributes(data, item.attrs, [axis.label for axis in item.dims])
    return {name: variable} | attribute_variables(item.attrs, f"{name}/")


def _plain_fields(dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if dtype[name].kind in "biufc"]


def _array(path: Path, dataset: Any) -> LazyArray:
    """A dataset as a lazy array, with a compound of two parts as complex numbers."""
    _check_is_written(path, dataset)
    offset = dataset.id.get_offset()
    plain = dataset.dtype.kind in "iufc" or _plain_fields(dataset.dtype) == ["real", "imag"]
    here = Path(dataset.file.filename)  # An external link leads to another file.
    if offset and plain and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype):
        data: LazyArray = MappedArray(here, offset, dataset.shape, dataset.dtype, "C")
    else:
        data = _Dataset(here, dataset)
    fields = {name.lower(): name for name in _plain_fields(data.dtype)}
    for real, imaginary in _COMPLEX_FIELDS:
        if set(fields) == {real, imaginary}:
            dtype = np.result_type(data.dtype[0], np.complex64)
            return Computed(_Fields(fields[real], fields[imaginary]), dtype, data)
    return data


def _check_is_written(path: Path, dataset: Any) -> None:
    """Refuse a large dataset with next to no storage: HDF5 would make its values up."""
    if dataset.nbytes < 2**30 or dataset.is_virtual or dataset.external:
        return
    held = dataset.id.get_storage_size()
    if dataset.chunks:
        held = dataset.id.get_num_chunks() * math.prod(dataset.chunks) * dataset.dtype.itemsize
    if held < dataset.nbytes / 10_000:
        raise cut_off(path, dataset.nbytes, held)


class _Fields:
    def __init__(self, real: str, imaginary: str) -> None:
        self._real, self._imaginary = real, imaginary

    def __call__(self, compound: NDArray[Any]) -> NDArray[Any]:
        return from_real_and_imaginary(compound[self._real], compound[self._imaginary])


class _Dataset(LazyArray):
    """A dataset whose file is open only during a read, so that other programs can write it."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._name = Unchanged(path), dataset.name
        # Rows of an unfiltered chunk can be read one by one, so such chunks constrain nothing.
        is_filtered = dataset.id.get_create_plist().get_nfilters() > 0
        has_rows = dataset.chunks and dataset.chunks[-1] >= dataset.shape[-1] and not is_filtered
        super().__init__(dataset.shape, dataset.dtype, chunks=None if has_rows else dataset.chunks)

    def _read(self, box: Box) -> NDArray[Any]:
        path = self._path()
        with reading(path), h5py.File(path, "r", rdcc_nbytes=0) as file:
            return file[self._name][box]
