"""Statistics of the maps in labelled regions, and a fit of each region's mean signal."""

import csv
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..fitting import Job
from ..maps import Maps, describe_status
from ..physics import simulate
from ..search import Range

_COLUMNS = {"t1": "t1_ms", "t2": "t2_ms", "df": "df_hz", "m0": "m0", "cc": "cc", "error": "error"}
_TILE_SAMPLES = 4_000_000
_DF_QUANTILES = (np.arange(64) + 0.5) / 64
_TOLERATED_BIAS = 0.05

Row = dict[str, Any]


def region_table(
    labels: NDArray[Any],
    maps: Maps,
    data: Any = None,
    *,
    b1: Any = None,
    basis: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """One row for each positive label. ``count`` and all statistics are of its fitted voxels.

    Given the fit's ``data``, ``b1`` and ``basis``, the rows also hold a fit of the mean signal.
    ``note`` flags a region whose spread of df alone moves that fit's T1 or T2 by over 5%.
    """
    from skimage.measure import regionprops

    if labels.shape != maps.t1.shape:
        raise ValueError(f"The labels have shape {labels.shape}, but the maps {maps.t1.shape}.")
    if not (labels > 0).any():
        raise ValueError("The labels are empty. Paint a region first.")
    values, dense = np.unique(np.append(np.maximum(labels, 0), 0), return_inverse=True)
    names = [name for name in _COLUMNS if name != "df" or maps.schedule.sequence != "fisp"]
    rows, members = [], []
    for region in regionprops(np.atleast_2d(dense[:-1].reshape(labels.shape))):
        voxels = tuple(region.coords.T[-labels.ndim :])
        fitted = tuple(axis[np.isfinite(maps.t1[voxels])] for axis in voxels)
        row: Row = {"label": int(values[region.label]), "count": fitted[0].size}
        row["not_fitted"] = voxels[0].size - row["count"]
        for name in names:
            row |= _statistics(_COLUMNS[name], getattr(maps, name)[fitted])
        rows.append(row)
        members.append(fitted)
    if data is not None:
        _fit_means(rows, members, maps, data, b1, basis, progress)
    return rows


def write_csv(path: str | os.PathLike[str], rows: list[Row]) -> None:
    from ..io.atomic import replacing

    with replacing(Path(path)) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _statistics(column: str, values: NDArray[Any]) -> Row:
    values = np.abs(values) if np.iscomplexobj(values) else values
    return {
        f"{column}_mean": float(values.mean()) if values.size else math.nan,
        f"{column}_sd": float(values.std(ddof=1)) if values.size > 1 else math.nan,
        f"{column}_median": float(np.median(values)) if values.size else math.nan,
    }


def _fit_means(
    rows: list[Row], members: list[Any], maps: Maps, data: Any, b1: Any, basis: Any, progress: Any
) -> None:
    settings, has_df = maps.settings, maps.schedule.sequence != "fisp"

    def region_means(values: NDArray[Any]) -> NDArray[np.float64]:
        return np.array([values[at].mean() if at[0].size else np.nan for at in members])

    options: dict[str, Any] = {name: Range(*settings[name]) for name in ("t1", "t2")}
    known: dict[str, Any] = {"b1": region_means(np.asarray(b1)) if np.ndim(b1) else b1}
    if has_df:
        searched = isinstance(settings["df"], list | tuple)
        known["df"] = Range(*settings["df"]) if searched else region_means(maps.df)
    signals = np.transpose([_mean_signal(data, maps, at, progress) for at in members])
    job = Job(
        signals, maps.schedule, smoothing=settings["smoothing"], basis=basis, **options, **known
    )
    fit = job.run(progress=progress)
    spread = _df_spread_matters(members, maps, progress) if has_df else np.zeros(len(rows), bool)
    for n, row in enumerate(rows):
        for name in ("t1", "t2", "df", "cc"):
            if name != "df" or has_df:
                row[f"fit_{_COLUMNS[name]}"] = float(getattr(fit, name)[n])
        notes = ["df varies too much for one fit"] * bool(spread[n])
        notes += [describe_status(fit.status[n])] * bool(fit.status[n])
        row["note"] = "; ".join(notes) if row["count"] else "no fitted voxel"


def _mean_signal(data: Any, maps: Maps, voxels: Any, progress: Any) -> NDArray[Any]:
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


def _df_spread_matters(members: list[Any], maps: Maps, progress: Any) -> NDArray[np.bool_]:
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
    fit = Job(
        np.transpose(signals),
        maps.schedule,
        t1=Range(t1.min() / 2, t1.max() * 2, t1.min() / 1000),
        t2=Range(t2.min() / 2, t2.max() * 2, t2.min() / 1000),
        df=Range(np.nanmin(maps.df) - 1, np.nanmax(maps.df) + 1, 0.01),
    ).run(progress=progress)
    occupied[occupied] = np.maximum(abs(fit.t1 / t1 - 1), abs(fit.t2 / t2 - 1)) > _TOLERATED_BIAS
    return occupied
