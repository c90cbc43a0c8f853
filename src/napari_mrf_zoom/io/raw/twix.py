"""Siemens' twix files (.dat) of the software lines VB to XA, which pymapvbvd lists."""

import functools
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError, cut_off
from ..mapped import Unchanged
from .extra import needed
from .scan import LINE, OTHER_COUNTERS, PARTITION, SLICE, Grid, Kind, RawScan, Rows, tesla

#: pymapvbvd's names of the loop counters.
_COUNTERS = dict(
    zip(
        (LINE, PARTITION, SLICE, *OTHER_COUNTERS),
        ("Lin", "Par", "Sli", "Eco", "Rep", "Phs", "Set", "Seg", "Ave"),
        strict=True,
    )
)
#: The bytes before a readout, and before each coil's samples.
_HEADER_BYTES = {"vb": (0, 128), "vd": (192, 32)}
_ENTRY_BYTES = 152  # for each measurement, in the table with which VD and later files begin
_CARTESIAN = 1


def is_twix(path: Path) -> bool:
    """A schedule may be named .dat too, but is text."""
    if path.suffix.lower() != ".dat":
        return False
    with path.open("rb") as file:
        head = file.read(8)
    return len(head) == 8 and 1 <= struct.unpack("<II", head)[1] <= 64


def read(path: Path) -> RawScan:
    _check_length(path)
    unchanged = Unchanged(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=UserWarning, module="mapvbvd")
        try:
            found = needed("mapvbvd").mapVBVD(str(path), quiet=True)
        except UserWarning:  # It would go on with the readouts that are there.
            raise FileError(
                f"{path.name} is cut off: it ends before the mark that closes a measurement. Copy "
                "or export it again."
            ) from None
    *adjustments, scan = found if isinstance(found, list) else [found]
    kinds = {"image": Kind.IMAGE, "noise": Kind.NOISE}
    parts = [(kinds.get(name, Kind.OTHER), scan[name]) for name in scan.MDH_flags()]
    if not parts:
        raise ValueError("its last measurement has no readouts")
    parts += [(Kind.NOISE, earlier["noise"]) for earlier in adjustments if "noise" in earlier]
    parts.sort(key=lambda pair: pair[0])  # A readout that is listed twice counts as an image.
    places, first = np.unique(np.concatenate([p.memPos for _, p in parts]), return_index=True)

    def column(name: str, dtype: type = np.intp) -> np.ndarray:
        values = [np.asarray(getattr(part, name)) for _, part in parts]
        return np.concatenate(values)[first].astype(dtype)

    def of_part(values: list[Any]) -> Rows:
        return np.repeat(values, [len(part.memPos) for _, part in parts])[first].astype(np.intp)

    version = parts[0][1].softwareVersion
    samples, coils = _sizes(path, version, places := places.astype(np.int64))
    header, placement = scan["hdr"], column("slicePos", float)
    protocol = header.get("MeasYaps", {})
    variant = str(header.get("Meas", {}).get("tSequenceVariant", "")).strip('" ').lower()
    signature = variant if re.fullmatch("[0-9a-f]{32}", variant) else None
    is_pulseq = signature or "pulseq" in str(protocol.get(("tSequenceFileName",), "")).lower()
    grid, kind = _grid(protocol), of_part([kind for kind, _ in parts])
    image = np.argmin(kind)
    return RawScan(
        path=path,
        format="Siemens twix",
        kind=kind,
        samples=samples,
        coils=coils,
        dimensions=np.zeros_like(samples),
        discard=column("cutOff"),
        centre=column("centerCol"),
        is_reversed=column("IsReflected", bool),
        stamps=column("timestamp", float),
        counters={name: column(own) for name, own in _COUNTERS.items()},
        position=placement[:, :3],
        directions=_directions(placement[:, 3:]),
        is_placed=False,
        # Pulseq's interpreter says so of any trajectory.
        is_cartesian=not is_pulseq and _number(protocol, "sKSpace", "ucTrajectory") == _CARTESIAN,
        encoded=grid._replace(fov=grid.fov * [1 if is_pulseq else 2, 1, 1]),
        reconstructed=grid,
        centre_line=int(column("centerLin")[image]) or None,
        centre_partition=int(column("centerPar")[image]) or None,
        signature=signature,
        field_t=tesla(_number(protocol, "sTXSPEC", "asNucleusInfo", "0", "lFrequency")),
        read=functools.partial(_samples, unchanged, version, places, samples, coils),
    )


def _check_length(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(8 + 64 * _ENTRY_BYTES)
    end, count = struct.unpack_from("<II", head)
    if end < 10_000:  # VD and later. In VB it is the length of the header.
        end = sum(struct.unpack_from("<QQ", head, 16 + (count - 1) * _ENTRY_BYTES))
    if end > (held := path.stat().st_size) + 512:  # The last block may lack its padding.
        raise cut_off(path, end, held)


def _sizes(path: Path, version: str, places: NDArray[np.int64]) -> tuple[Rows, Rows]:
    """The samples and coils of each readout, of which pymapvbvd keeps only the first."""
    with path.open("rb", buffering=0) as file:
        sizes = []
        for place in places.tolist():
            file.seek(place + (48 if version == "vd" else 28))
            sizes.append(struct.unpack("<HH", file.read(4)))
    samples, coils = np.array(sizes, np.intp).T
    return samples, coils


def _samples(
    path: Unchanged, version: str, places: Rows, samples: Rows, coils: Rows, rows: Rows
) -> NDArray[np.complex64]:
    before_readout, before_coil = _HEADER_BYTES[version]
    skipped = before_coil // 8
    result = np.empty((len(rows), coils[rows[0]], skipped + samples[rows[0]]), "<c8")
    with path().open("rb") as file:
        for readout, place in zip(result, places[rows].tolist(), strict=True):
            file.seek(place + before_readout)
            if file.readinto(readout.view(np.uint8)) < readout.nbytes:
                raise cut_off(path(), place + readout.nbytes, file.tell())
    return result[..., skipped:]


def _number(protocol: dict[tuple[str, ...], Any], *key: str) -> float:
    value = protocol.get(key, 0)
    return int(value, 16) if isinstance(value, str) else value


def _grid(protocol: dict[tuple[str, ...], Any]) -> Grid:
    sides = ("dReadoutFOV", "dPhaseFOV", "dThickness")
    fov = np.array(
        [_number(protocol, "sSliceArray", "asSlice", "0", side) for side in sides], float
    )
    base = _number(protocol, "sKSpace", "lBaseResolution")
    lines = round(base * fov[1] / fov[0]) if fov[0] else 1
    return Grid(np.array([base, lines, 1], np.intp), fov)


def _directions(quaternions: NDArray[np.float64]) -> NDArray[np.float64]:
    """A rotation, stored as (w, x, y, z), has the phase, read and slice directions as columns."""
    from scipy.spatial.transform import Rotation

    stated = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01
    directions = np.zeros((len(quaternions), 3, 3))
    if stated.any():
        matrices = Rotation.from_quat(quaternions[stated], scalar_first=True).as_matrix()
        directions[stated] = matrices.swapaxes(1, 2)[:, [1, 0, 2]]
    return directions
