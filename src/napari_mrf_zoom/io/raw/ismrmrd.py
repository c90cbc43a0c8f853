"""ISMRMRD acquisitions: a table in HDF5 with a header, a trajectory and samples in each row."""

import functools
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import FileError, reading
from ..mapped import Unchanged
from .scan import LINE, OTHER_COUNTERS, PARTITION, SLICE, Grid, Kind, RawScan, Rows, tesla

_ENDINGS = (".mrd", ".ismrmrd", ".h5", ".hdf5", ".hdf")
# The flags, numbered from 1 as in the standard.
_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGE, _REVERSE = 19, 20, 21, 22
_NO_IMAGE = (23, 24, 26, 27, 28, 29, 30, 31)  # navigators, feedback, dummies and corrections
_ROWS_AT_ONCE = 64


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def is_raw(path: Path) -> bool:
    if path.suffix.lower() not in _ENDINGS:
        return False
    import h5py

    from ..formats.ismrmrd import holds_raw_data

    with h5py.File(path, "r") as file:
        groups = [file.get(name) for name in file]
        return any(isinstance(group, h5py.Group) and holds_raw_data(group) for group in groups)


def read(path: Path) -> RawScan:
    import h5py

    unchanged = Unchanged(path)
    with h5py.File(path, "r") as file:
        tables = {name: file.get(f"{name}/data") for name in file}
        names = [n for n, table in tables.items() if "traj" in _fields(table) and len(table)]
        if not names or (len(names) > 1 and "dataset" not in names):
            raise FileError(
                f"{path.name} holds {len(names)} sets of ISMRMRD acquisitions. Give a file with "
                "the k-space of one scan."
            )
        name = "dataset" if "dataset" in names else names[0]
        table = tables[name]
        # Asking h5py for the headers alone would read the samples too, and never free them.
        starts = range(0, len(table), _ROWS_AT_ONCE)
        heads = np.concatenate([table[n : n + _ROWS_AT_ONCE]["head"].copy() for n in starts])
        header = _parsed(np.ravel(file[name]["xml"][()])[0])

    order = np.arange(len(heads))
    if len(np.unique(heads["scan_counter"])) == len(heads):
        order = np.argsort(heads["scan_counter"])
    heads = heads[order]

    def column(*fields: str) -> Rows:
        return np.stack([heads[field] for field in fields], -1).squeeze(-1).astype(np.intp)

    def flagged(*numbers: int) -> np.ndarray:
        return heads["flags"] & np.uint64(sum(1 << (number - 1) for number in numbers)) != 0

    other = flagged(*_NO_IMAGE) | (flagged(_CALIBRATION) & ~flagged(_CALIBRATION_AND_IMAGE))
    kind = np.select([flagged(_NOISE), other], [Kind.NOISE, Kind.OTHER], Kind.IMAGE)
    spaces = heads["encoding_space_ref"][kind == Kind.IMAGE]
    space = int(np.bincount(spaces, minlength=1).argmax())
    kind[(kind == Kind.IMAGE) & (heads["encoding_space_ref"] != space)] = Kind.OTHER
    encoding = header.findall("{*}encoding")[space]
    directions = [heads[f"{axis}_dir"] for axis in ("read", "phase", "slice")]
    samples, coils = column("number_of_samples"), column("active_channels")
    dimensions = column("trajectory_dimensions")
    values = functools.partial(_values, unchanged, f"{name}/data")
    return RawScan(
        path=path,
        format="ISMRMRD",
        kind=kind,
        samples=samples,
        coils=coils,
        dimensions=dimensions,
        discard=np.column_stack([column("discard_pre"), column("discard_post")]),
        centre=column("center_sample"),
        is_reversed=flagged(_REVERSE),
        stamps=heads["acquisition_time_stamp"].astype(float),
        counters={
            n: heads["idx"][n].astype(np.intp) for n in (LINE, PARTITION, SLICE, *OTHER_COUNTERS)
        },
        position=heads["position"].astype(float),
        directions=np.stack(directions, axis=1).astype(float),
        is_placed=True,
        is_cartesian=encoding.findtext("{*}trajectory", "").strip().lower() == "cartesian",
        encoded=_grid(encoding, "encodedSpace"),
        reconstructed=_grid(encoding, "reconSpace"),
        centre_line=_centre(encoding, 1),
        centre_partition=_centre(encoding, 2),
        field_t=tesla(_number(header, "experimentalConditions/H1resonanceFrequency_Hz")),
        read=lambda rows: values("data", order[rows], (coils[rows[0]], 2 * samples[rows[0]])).view(
            "c8"
        ),
        positions=lambda rows: values("traj", order[rows], (samples[rows[0]], dimensions[rows[0]])),
    )


def _fields(table: Any) -> tuple[str, ...]:
    return getattr(getattr(table, "dtype", None), "names", None) or ()


def _values(
    path: Unchanged, table: str, field: str, rows: Rows, shape: tuple[int, int]
) -> np.ndarray:
    import h5py

    result = np.empty((len(rows), *shape), np.float32)
    order = np.argsort(rows)
    with reading(path()), h5py.File(path(), "r") as file:
        stored = file[table]
        for run in np.split(order, np.flatnonzero(np.diff(rows[order]) != 1) + 1):
            for start in range(0, len(run), _ROWS_AT_ONCE):
                some = run[start : start + _ROWS_AT_ONCE]
                found = stored[rows[some[0]] : rows[some[-1]] + 1][field]
                for place, values in zip(some, found, strict=True):
                    result[place] = values.reshape(shape)
    return result


def _parsed(text: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in text:
        raise ValueError("its header defines entities")
    return ElementTree.fromstring(text.strip(b"\0 \t\r\n"))


def _number(element: ElementTree.Element, path: str, default: float = 0.0) -> float:
    text = element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")))
    return float(text) if text and text.strip() else default


def _grid(encoding: ElementTree.Element, name: str) -> Grid:
    matrix, fov = (
        np.array([_number(encoding, f"{name}/{size}/{axis}") for axis in "xyz"])
        for size in ("matrixSize", "fieldOfView_mm")
    )
    return Grid(np.clip(np.nan_to_num(matrix), 1, 2**20).astype(np.intp), fov)


def _centre(encoding: ElementTree.Element, step: int) -> int | None:
    limits = f"encodingLimits/kspace_encoding_step_{step}"
    return int(_number(encoding, f"{limits}/center")) or None
