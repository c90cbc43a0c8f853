"""ISMRMRD acquisitions: a table in HDF5 with a header, a trajectory and samples in each row."""

import functools
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..errors import FileError, reading
from ..formats.ismrmrd import fields_of, holds_raw_data, parsed_xml
from ..formats.variable import as_text
from ..mapped import Unchanged
from .scan import LINE, OTHER_COUNTERS, PARTITION, SLICE, Grid, Kind, RawScan, Rows, tesla

# The flags, numbered from 1 as in the standard.
_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGE, _REVERSE = 19, 20, 21, 22
_NO_IMAGE = (23, 24, 26, 27, 28, 29, 30, 31)  # navigators, feedback, dummies and corrections
_ROWS_AT_ONCE = 64


def is_raw(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        groups = [file.get(name) for name in file]
        return any(isinstance(group, h5py.Group) and holds_raw_data(group) for group in groups)


def read(path: Path) -> RawScan:
    unchanged = Unchanged(path)
    with h5py.File(path, "r") as file:
        names = [n for n in file if "traj" in fields_of(file, f"{n}/data") and len(file[n]["data"])]
        if not names or (len(names) > 1 and "dataset" not in names):
            raise FileError(
                f"{path.name} holds {len(names)} sets of ISMRMRD acquisitions. Give a file with "
                "the k-space of one scan."
            )
        name = "dataset" if "dataset" in names else names[0]
        table = file[name]["data"]
        # Asking h5py for the headers alone would read the samples too, and never free them.
        starts = range(0, len(table), _ROWS_AT_ONCE)
        heads = np.concatenate([table[n : n + _ROWS_AT_ONCE]["head"].copy() for n in starts])
        header = parsed_xml(as_text(file[name]["xml"][()]))

    order = np.arange(len(heads))
    if len(np.unique(heads["scan_counter"])) == len(heads):
        order = np.argsort(heads["scan_counter"])
    heads = heads[order]

    def column(field: str) -> Rows:
        return heads[field].astype(np.intp)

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


def _values(
    path: Unchanged, table: str, field: str, rows: Rows, shape: tuple[int, int]
) -> np.ndarray:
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


def _number(element: ElementTree.Element, path: str) -> float:
    text = element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")))
    return float(text) if text and text.strip() else 0.0


def _grid(encoding: ElementTree.Element, name: str) -> Grid:
    matrix, fov = (
        np.array([_number(encoding, f"{name}/{size}/{axis}") for axis in "xyz"])
        for size in ("matrixSize", "fieldOfView_mm")
    )
    return Grid(np.clip(np.nan_to_num(matrix), 1, 2**20).astype(np.intp), fov)


def _centre(encoding: ElementTree.Element, step: int) -> int | None:
    limits = f"encodingLimits/kspace_encoding_step_{step}"
    return int(_number(encoding, f"{limits}/center")) or None
