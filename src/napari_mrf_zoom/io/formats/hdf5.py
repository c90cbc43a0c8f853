"""HDF5, with MATLAB 7.3's conventions and ISMRMRD's image series."""

import contextlib
import functools
import importlib
import math
import os
from pathlib import Path

import h5py
import numpy as np

from ..errors import FileError, cut_off, reading
from ..lazy import Box, Computed, LazyArray, Rearranged
from ..mapped import MappedArray, Unchanged
from ..parts import from_real_and_imaginary
from . import ismrmrd
from .attributes import attribute_variables, with_attributes
from .variable import OBJECT, Variable, Variables, as_text, without_objects

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))
_MAX_DEPTH = 16
_FILTER_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "Zstandard", 32026: "Blosc2"}
_Above = tuple[h5py.HLObject, ...]  # the parents of an item, to detect circular links


def read(path: Path) -> Variables:
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    if path.suffix.lower() == ".mrd" and not h5py.is_hdf5(path):
        raise FileError(
            f"{path.name} is no HDF5 file. It is damaged, or an MRD stream, or raw data of MR "
            "Solutions. Save the images as an ISMRMRD file in HDF5."
        )
    with _opened(path) as file:
        return without_objects(path, _read_group(path, file, "", matlab, ()))


def _opened(path: Path, cache_bytes: int | None = None) -> h5py.File:
    try:
        return h5py.File(path, "r", rdcc_nbytes=cache_bytes)
    except OSError as error:
        if "already open for write" in str(error):
            remedy = "If that program has crashed, clear its mark with 'h5clear -s'."
        elif "unable to lock" in str(error).lower():
            remedy = "If none has it open, set HDF5_USE_FILE_LOCKING=FALSE, as some disks need."
        else:
            raise
        raise FileError(
            f"{path.name} is locked by a program that has it open for writing. Close it there, "
            f"and try again. {remedy}"
        ) from None


def _read_group(
    path: Path, group: h5py.Group, prefix: str, matlab: bool, above: _Above
) -> Variables:
    found = {} if matlab else attribute_variables(group.attrs, prefix)
    series = {}
    for key in group:
        item = None if key.startswith("#") else group.get(key)
        if item is None or item in above or len(above) > _MAX_DEPTH:
            continue
        if isinstance(item, h5py.Group) and ismrmrd.is_image_series(item):
            attributes = item["attributes"][()] if "attributes" in item else ()
            stored = _array(path, item["data"])
            series[prefix + key] = ismrmrd.Series(item["header"][()], list(attributes), stored)
        else:
            found |= _read_item(path, item, prefix + key, matlab, (*above, group))
    if not series and ismrmrd.holds_raw_data(group):
        raise FileError(
            f"{path.name} holds ISMRMRD raw data (k-space), and no image series. "
            "Open it with reconstruct."
        )
    return found | ismrmrd.read_series(path, series)


def _read_item(
    path: Path, item: h5py.HLObject, name: str, matlab: bool, above: _Above
) -> Variables:
    matlab_class = as_text(item.attrs.get("MATLAB_class", ""))
    is_object = matlab_class in ("string", "function_handle")
    if is_object or "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
        return {name: OBJECT}
    if isinstance(item, h5py.Group):
        return _read_group(path, item, f"{name}/", matlab, above)
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return {}
    if item.attrs.get("MATLAB_empty", 0):
        return {name: Variable(np.empty(0))}
    if matlab_class == "char":
        return {name: Variable("".join(map(chr, item[()].ravel())))}
    if h5py.check_ref_dtype(item.dtype) and matlab and len(above) <= _MAX_DEPTH:
        found: Variables = {}
        for n, reference in enumerate(np.ravel(item[()]), start=1):
            element = name if item.size == 1 else f"{name}/{n}"
            if reference and (target := item.file[reference]) not in above:
                found |= _read_item(path, target, element, matlab, (*above, item))
        return found
    if h5py.check_string_dtype(item.dtype):
        return {name: Variable(as_text(item[()]))} if item.size == 1 else {}
    data, refusal = _array(path, item), _why_unreadable(path, item)
    if data.dtype.names and data.ndim == 1:
        return {f"{name}/{field}": Variable(item[field]) for field in _plain_fields(data.dtype)}
    if data.dtype.kind not in "biufc":
        return {}
    if matlab or matlab_class:  # MATLAB is column-major, so HDF5 lists its axes in reverse.
        return {name: Variable(Rearranged(data, range(data.ndim)[::-1]), refusal=refusal)}
    variable = with_attributes(data, item.attrs, _axis_names(item), f"'{name}' in {path.name}")
    variable.refusal = refusal
    return {name: variable} | attribute_variables(item.attrs, f"{name}/")


def _axis_names(dataset: h5py.Dataset) -> list[str]:
    """Each axis' label, or else the name of its dimension scale, as in netCDF-4."""
    scales = dataset.attrs.get("DIMENSION_LIST", [()] * dataset.ndim)
    return [
        axis.label or next((dataset.file[each].name.rpartition("/")[2] for each in scale), "")
        for axis, scale in zip(dataset.dims, scales, strict=True)
    ]


def _plain_fields(dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if dtype[name].kind in "biufc"]


def _array(path: Path, dataset: h5py.Dataset) -> LazyArray:
    """A dataset as a lazy array, with a compound of two parts as complex numbers."""
    _check_is_written(path, dataset)
    # Behind a user block, a dataset that was never written has an offset that means nothing.
    offset = dataset.id.get_storage_size() and dataset.id.get_offset()
    plain = dataset.dtype.kind in "iufc" or _plain_fields(dataset.dtype) == ["real", "imag"]
    here = Path(dataset.file.filename)  # An external link leads to another file.
    if offset and plain and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype):
        data: LazyArray = MappedArray(here, offset, dataset.shape, dataset.dtype, "C")
    else:
        data = _Dataset(here, dataset, _why_unreadable(path, dataset))
    fields = {name.lower(): name for name in _plain_fields(data.dtype)}
    for real, imaginary in _COMPLEX_FIELDS:
        if set(fields) == {real, imaginary}:
            dtype = np.result_type(data.dtype[0], np.complex64)
            return Computed(
                functools.partial(_joined, fields[real], fields[imaginary]), dtype, data
            )
    return data


def _filters(dataset: h5py.Dataset) -> dict[int, str]:
    settings = dataset.id.get_create_plist()
    filters = (settings.get_filter(n) for n in range(settings.get_nfilters()))
    return {code: name.decode(errors="replace") for code, _, _, name in filters}


def _lacking(filters: dict[int, str]) -> list[str]:
    """The filters that HDF5 cannot apply, even with those that hdf5plugin brings."""
    if not all(map(h5py.h5z.filter_avail, filters)):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")
    return [
        name.partition(";")[0][:40] or _FILTER_NAMES.get(code, f"filter {code}")
        for code, name in filters.items()
        if not h5py.h5z.filter_avail(code)
    ]


def _why_unreadable(path: Path, dataset: h5py.Dataset) -> str:
    where = f"'{dataset.name.lstrip('/')}' in {path.name}"
    if lacking := _lacking(_filters(dataset)):
        return (
            f"{where} is compressed with {lacking[0]}, which needs the package hdf5plugin. Install "
            "it with 'pip install hdf5plugin', or save the file with gzip."
        )
    folder = Path(dataset.file.filename).parent
    names = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
    for name in names:  # HDF5 would fill their place with zeros.
        places = folder / name, folder / Path(name).name, name
        if name != "." and "%" not in name and not any(map(os.path.exists, places)):
            return f"{where} lies partly in {name}, which is missing. Copy that file too."
    return ""


def _check_is_written(path: Path, dataset: h5py.Dataset) -> None:
    """Refuse a large dataset with next to no storage: HDF5 would make its values up."""
    if dataset.nbytes < 2**30 or dataset.is_virtual or dataset.external:
        return
    held = dataset.id.get_storage_size()
    if dataset.chunks:
        held = dataset.id.get_num_chunks() * math.prod(dataset.chunks) * dataset.dtype.itemsize
    if held < dataset.nbytes / 10_000:
        raise cut_off(path, dataset.nbytes, held)


def _joined(real: str, imaginary: str, compound: np.ndarray) -> np.ndarray:
    return from_real_and_imaginary(compound[real], compound[imaginary])


class _Dataset(LazyArray):
    """A dataset whose file is open only during a read, so that other programs can write it."""

    def __init__(self, path: Path, dataset: h5py.Dataset, refusal: str) -> None:
        self.refusal = refusal
        self._path, self._name, self._filters = Unchanged(path), dataset.name, _filters(dataset)
        # Rows of an unfiltered chunk can be read one by one, so such chunks constrain nothing.
        has_rows = dataset.chunks and dataset.chunks[-1] >= dataset.shape[-1] and not self._filters
        super().__init__(dataset.shape, dataset.dtype, chunks=None if has_rows else dataset.chunks)

    def _read(self, box: Box) -> np.ndarray:
        if self.refusal:
            raise FileError(self.refusal)
        path = self._path()
        _lacking(self._filters)  # Another process has yet to load the plugins.
        with reading(path), _opened(path, cache_bytes=0) as file:
            return file[self._name][box]
