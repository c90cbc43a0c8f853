"""Stacks, schedules and maps in files."""

import csv
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..maps import MAP_DTYPES, Maps
from ..physics import Schedule
from .atomic import replacing
from .errors import AmbiguousInput, existing, reading  # noqa: F401

STACK_SUFFIXES = (".npz",)
SCHEDULE_SUFFIXES = (".csv",)
_FIELDS = [f.name for f in dataclasses.fields(Schedule)]


@dataclasses.dataclass
class Stack:
    data: Any
    path: Path
    format: str
    schedule: Schedule | None = None
    affine: Any = None
    voxel_size: Any = None
    mask: Any = None
    basis: Any = None
    b1: Any = None
    truth: Any = None
    notes: tuple[str, ...] = ()


def _pack(schedule: Schedule) -> dict[str, Any]:
    return {n: np.nan if getattr(schedule, n) is None else getattr(schedule, n) for n in _FIELDS}


def _unpack(file: Any) -> Schedule:
    values = {n: file[n][()] for n in _FIELDS if n in file}
    if np.isnan(values.get("ti_ms", 0)):
        values["ti_ms"] = None
    return Schedule(**values)


def read_stack(path: Any, frames: Any = None, time_axis: Any = None, variable: Any = None) -> Stack:
    path = existing(path)
    with reading(path), np.load(path) as f:
        data, affine = f["stack"], f.get("affine")
        size = None if affine is None else np.linalg.norm(affine[:3, : data.ndim - 1], axis=0)
        return Stack(
            data, path, "npz", _unpack(f) if "flip_deg" in f else None, affine,
            None if size is None else tuple(size.tolist()), f.get("mask"), f.get("basis"),
            f.get("b1"), {n: f[f"{n}_true"] for n in ("t1", "t2", "df") if f"{n}_true" in f},
        )  # fmt: skip


def read_schedule_with_notes(*paths: Any, **given: Any) -> tuple[Schedule, tuple[str, ...]]:
    with existing(paths[0]).open() as file:
        rows = list(csv.DictReader(file))
    return Schedule(**{n: [float(r[n]) for r in rows] for n in rows[0]} | given), ()


def read_schedule(*paths: Any, **given: Any) -> Schedule:
    return read_schedule_with_notes(*paths, **given)[0]


def write_stack(
    path: Any, data: Any, schedule: Schedule, *, truth: Any = None, **rest: Any
) -> None:
    rest |= {f"{n}_true": v for n, v in (truth or {}).items()}
    with replacing(Path(path)) as draft, draft.open("wb") as file:
        np.savez(
            file, stack=data, **_pack(schedule), **{n: v for n, v in rest.items() if v is not None}
        )


def write_schedule_csv(path: Any, schedule: Schedule) -> None:
    names = ["flip_deg", "phase_deg", "tr_ms", "te_ms", "acquired"]
    table = np.column_stack([getattr(schedule, n) for n in names])
    np.savetxt(path, table, "%.17g", ",", header=",".join(names), comments="")


def save_maps(maps: Maps, path: Any) -> None:
    arrays = {n: getattr(maps, n) for n in MAP_DTYPES} | _pack(maps.schedule)
    if maps.affine is not None:
        arrays["affine"] = maps.affine
    with replacing(Path(path)) as draft, draft.open("wb") as file:
        np.savez(
            file,
            mrf_zoom_maps=1,
            settings=json.dumps(maps.settings),
            notes=json.dumps(maps.notes),
            **arrays,
        )


def load_maps(path: Any) -> Maps:
    with np.load(existing(path)) as f:
        return Maps(
            **{n: f[n] for n in MAP_DTYPES}, schedule=_unpack(f), affine=f.get("affine"),
            settings=json.loads(str(f["settings"])), notes=tuple(json.loads(str(f["notes"]))),
        )  # fmt: skip


def is_saved_maps(path: Any) -> bool:
    with np.load(path) as f:
        return "mrf_zoom_maps" in f
