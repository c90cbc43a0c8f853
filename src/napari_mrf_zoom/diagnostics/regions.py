"""Statistics of the maps in labelled regions, and a fit of each region's mean signal."""

import csv
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import io
from ..fitting import Progress, quiet_fit
from ..fitting.arguments import keywords_of
from ..io.atomic import replacing
from ..maps import Maps, describe_status
from ..physics import model_of, simulate
from ..search import Range
from .figure import is_oriented
from .quantities import QUANTITIES, SEARCHABLE, available

#: How the columns of each map begin, as ``t1_ms`` does.
COLUMNS = {
    name: "_".join(filter(None, (name, QUANTITIES[name].unit.lower())))
    for name in (*SEARCHABLE, "m0", "cc", "error")
}
_TILE_SAMPLES = 4_000_000
_DF_QUANTILES = (np.arange(64) + 0.5) / 64
_TOLERATED_BIAS = 0.05
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}+"
_NOT_TEXT = re.compile(
    rf"\s*[=+\-@]|[\t\r]|(true|false)$|(?=.*\d)([\d\s.,:/%e+-]|{_MONTH})+$", re.IGNORECASE
)

Row = dict[str, Any]
#: The indices of some voxels, along each axis.
Voxels = tuple[NDArray[np.intp], ...]


def region_table(
    labels: NDArray[Any],
    maps: Maps,
    data: Any = None,
    *,
    basis: ArrayLike | None = None,
    progress: Progress | None = None,
) -> list[Row]:
    """One row for each positive label. ``count`` and all statistics are of its fitted voxels.

    Given the fit's ``data`` and ``basis``, the rows also hold a fit of the mean signal, with the
    fit's ranges and weights, and the region's mean of a known B1 or df.
    ``note`` flags a region whose spread of df alone moves that fit's T1 or T2 by over 5%.
    """
    from skimage.measure import regionprops

    if labels.shape != maps.t1.shape:
        raise ValueError(f"The labels have shape {labels.shape}, but the maps {maps.t1.shape}.")
    if not (labels > 0).any():
        raise ValueError("The labels are empty. Paint a region first.")
    values, dense = np.unique(np.append(np.maximum(labels, 0), 0), return_inverse=True)
    names = [name for name in COLUMNS if name in available(maps, {})]
    rows, members = [], []
    for region in regionprops(np.atleast_2d(dense[:-1].reshape(labels.shape))):
        voxels = tuple(region.coords.T[-labels.ndim :])
        fitted = tuple(axis[np.isfinite(maps.t1[voxels])] for axis in voxels)
        row: Row = {"label": int(values[region.label]), "count": fitted[0].size}
        row["not_fitted"] = voxels[0].size - row["count"]
        for name in names:
            row |= _statistics(COLUMNS[name], getattr(maps, name)[fitted])
        rows.append(row)
        members.append(fitted)
    if data is not None:
        _fit_means(rows, members, maps, data, basis, progress)
    return rows


def read_labels(
    path: Path, maps: Maps, variable: str | None = None
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """A file of labels on the grid of some maps, by its position, and what was assumed."""
    like = io.Stack(
        data=np.broadcast_to(0, (1, *maps.t1.shape)),
        affine=maps.affine,
        oriented=is_oriented(maps),
        path=Path((maps.settings.get("sources") or ["the scan"])[0]),
        format="maps",
        file_shape=(1, *maps.t1.shape),
    )
    values = np.nan_to_num(io.read_map(path, like, variable))
    if (values != np.rint(values)).any():
        raise ValueError(f"{path.name} holds fractions. Give labels, which are whole numbers.")
    return values.astype(np.int64), io.read_map_with_notes(path, like, variable, "mask")[1]


def write_csv(path: str | os.PathLike[str], rows: list[Row]) -> None:
    """A column for each key of any row. Text stays text when a spreadsheet opens the file."""
    rows = [{name: _as_text(value) for name, value in row.items()} for row in rows]
    encoding = "utf-8" if repr(rows).isascii() else "utf-8-sig"  # Excel needs the mark
    with replacing(Path(path)) as draft, draft.open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, columns_of(rows))
        writer.writeheader()
        writer.writerows(rows)


def columns_of(rows: list[Row]) -> list[str]:
    """The keys of all rows. Those of the fullest row keep their order."""
    return list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))


def _as_text(value: object) -> object:
    """An apostrophe goes before text that would be taken for a formula, a number or a date."""
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value


def _statistics(column: str, values: NDArray[Any]) -> Row:
    values = np.abs(values) if np.iscomplexobj(values) else values
    return {
        f"{column}_mean": float(values.mean()) if values.size else math.nan,
        f"{column}_sd": float(values.std(ddof=1)) if values.size > 1 else math.nan,
        f"{column}_median": float(np.median(values)) if values.size else math.nan,
    }


def _fit_means(
    rows: list[Row],
    members: list[Voxels],
    maps: Maps,
    data: Any,
    basis: ArrayLike | None,
    progress: Progress | None,
) -> None:
    names = [name for name in SEARCHABLE if name in available(maps, {})]
    options = keywords_of(maps)
    for name in set(names) - options.keys():  # They were known.
        values = getattr(maps, name)
        options[name] = np.array([values[at].mean() if at[0].size else np.nan for at in members])
    signals = np.transpose([_mean_signal(data, maps, at, progress) for at in members])
    fit = quiet_fit(signals, maps.schedule, progress, basis=basis, **options)
    spread = np.zeros(len(rows), bool)
    if model_of(maps.schedule).encodes_df:
        spread = _df_spread_matters(members, maps, progress)
    for n, row in enumerate(rows):
        row |= {f"fit_{COLUMNS[name]}": float(getattr(fit, name)[n]) for name in (*names, "cc")}
        notes = ["df varies too much for one fit"] * bool(spread[n])
        notes += [describe_status(fit.status[n])] * bool(fit.status[n])
        row["note"] = "; ".join(notes) if row["count"] else "no fitted voxel"


def _mean_signal(data: Any, maps: Maps, voxels: Voxels, progress: Progress | None) -> NDArray[Any]:
    """The mean after each voxel's phase, that of its M0, is removed. It reads bounded boxes."""
    is_complex = np.issubdtype(data.dtype, np.complexfloating)
    total = np.zeros(data.shape[0], complex)
    boxes = [np.array(voxels)] if voxels[0].size else []
    while boxes:
        points = boxes.pop()
        low, extent = points.min(axis=1), np.ptp(points, axis=1) + 1
        if extent.prod() > max(1, _TILE_SAMPLES // len(total)):
            axis = extent.argmax()
            lower = points[axis] < low[axis] + extent[axis] // 2
            boxes += [points[:, lower], points[:, ~lower]]
            continue
        if progress is not None:
            progress(0, 0)
        box = np.asarray(data[:, *map(slice, low.tolist(), (low + extent).tolist())])
        phase = np.exp(-1j * np.angle(maps.m0[*points]))
        total += box[:, *(points - low[:, None])] @ (phase if is_complex else _sign(phase))
    return (total if is_complex else total.real) / max(voxels[0].size, 1)


def _sign(phase: NDArray[np.complex128]) -> NDArray[np.float64]:
    """What is left of a phase in real data, whose M0 is real, or imaginary if the model is."""
    return np.where(phase.real + phase.imag < 0, -1.0, 1.0)


def _df_spread_matters(
    members: list[Voxels], maps: Maps, progress: Progress | None
) -> NDArray[np.bool_]:
    """Fit the mean signal of each region's median tissue over its values of df, free of noise."""
    occupied = np.array([voxels[0].size > 0 for voxels in members])
    tissues, signals = [], []
    for voxels in (voxels for voxels in members if voxels[0].size):
        tissues.append([np.median(maps.t1[voxels]), np.median(maps.t2[voxels])])
        df = np.quantile(maps.df[voxels], _DF_QUANTILES, method="inverted_cdf")
        each = simulate(maps.schedule, tissues[-1][0], tissues[-1][1], df)
        signals.append(np.mean(np.abs(each) if maps.settings["magnitude"] else each, axis=1))
    if not tissues:
        return occupied
    t1, t2 = np.transpose(tissues)
    fit = quiet_fit(
        np.transpose(signals),
        maps.schedule,
        progress,
        t1=Range(t1.min() / 2, t1.max() * 2, t1.min() / 1000),
        t2=Range(t2.min() / 2, t2.max() * 2, t2.min() / 1000),
        df=Range(np.nanmin(maps.df) - 1, np.nanmax(maps.df) + 1, 0.01),
    )
    occupied[occupied] = np.maximum(abs(fit.t1 / t1 - 1), abs(fit.t2 / t2 - 1)) > _TOLERATED_BIAS
    return occupied
